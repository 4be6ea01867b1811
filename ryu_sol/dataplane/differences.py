"""Finding the few items that differ between two large collections, without hashing the rest."""

from collections.abc import Collection, Iterable, Sequence
from itertools import compress
from operator import is_not
from typing import NamedTuple, TypeVar

from ryu_sol.dataplane.rules import Entry, Key, SwitchRules

T = TypeVar("T")


class Revision(NamedTuple):
    """Says that one switch's `rules` are its `base` but for these keys."""

    base: SwitchRules
    rules: SwitchRules
    keys: Collection[Key]


def differing_keys(old: SwitchRules, new: SwitchRules, known: Revision | None) -> Iterable[Key]:
    """Return, in an order that is always the same, the keys whose entries may differ."""
    if old is new:
        return ()
    if len(old) < len(new) // 2:  # most differ
        return [*new, *(key for key in old if key not in new)]
    if known and known.base is old and known.rules is new:
        return sorted(known.keys)
    # A dict's own `^` compares by the hashes that it has stored.
    return sorted({key for key, _ in old.items() ^ new.items()})


def copied(rules: SwitchRules) -> dict[Key, Entry]:
    """Return rules to change. `dict()` is several times slower on one that has had deletions."""
    return rules.copy() if isinstance(rules, dict) else dict(rules)


def gone_and_fresh(old: Sequence[T], new: Sequence[T]) -> tuple[list[T], list[T]]:
    """Return the objects that only `old` has, and those that only `new` has.

    It is quick where most keep their place.
    """
    moved = list(map(is_not, old, new))
    before, after = (
        {id(item): item for item in (*compress(items, moved), *items[len(moved) :])}
        for items in (old, new)
    )
    gone = [item for number, item in before.items() if number not in after]
    return gone, [item for number, item in after.items() if number not in before]
