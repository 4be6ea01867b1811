"""Finding the few items that differ between two large collections, without hashing the rest."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence, ValuesView
from itertools import chain, compress, count
from operator import is_not
from typing import NamedTuple, TypeVar

from ryu_sol.dataplane.rules import Entry, Key, SwitchRules

T = TypeVar("T")


class Revision(NamedTuple):
    """Says that one switch's `rules` are its `base` but for these keys."""

    base: SwitchRules
    rules: SwitchRules
    keys: Collection[Key]


class Draining(Mapping[Key, Entry]):
    """What a switch holds before the clean phase: the `rules` in force, and the `retired` ones."""

    def __init__(self, rules: SwitchRules, retired: SwitchRules) -> None:
        self.rules, self.retired = rules, retired

    def __getitem__(self, key: Key) -> Entry:
        return self.rules.get(key) or self.retired[key]

    def __iter__(self) -> Iterator[Key]:
        return chain(self.rules, self.retired)

    def __len__(self) -> int:
        return len(self.rules) + len(self.retired)

    def values(self) -> ValuesView[Entry]:
        """Return the entries, without looking each one up."""
        return copied(self).values()


def differing_keys(
    old: SwitchRules, new: SwitchRules, known: Revision | None = None
) -> Iterable[Key]:
    """Return the keys whose entries may differ, in an order that is the same in every run."""
    if old is new:
        return ()
    if isinstance(old, Draining):
        return dict.fromkeys([*differing_keys(old.rules, new, known), *old.retired])
    if len(old) < len(new) // 2:  # most differ
        return [*new, *(key for key in old if key not in new)]
    if known and known.base is old and known.rules is new:
        return known.keys
    # A dict's own `^` compares by the hashes that it has stored.
    return sorted({key for key, _ in old.items() ^ new.items()})


def copied(rules: SwitchRules) -> dict[Key, Entry]:
    """Return rules to change. `dict()` is several times slower on one that has had deletions."""
    if isinstance(rules, Draining):
        whole = copied(rules.rules)
        whole.update(rules.retired)
        return whole
    return rules.copy() if isinstance(rules, dict) else dict(rules)


def gone_and_fresh(old: Sequence[T], new: Sequence[T]) -> tuple[list[T], list[T]]:
    """Return the objects that only `old` has, and those that only `new` has.

    It is quick where most keep their place.
    """
    if old is new:
        return [], []
    moved, common = list(compress(count(), map(is_not, old, new))), min(len(old), len(new))
    before, after = (
        {id(item): item for item in (*map(items.__getitem__, moved), *items[common:])}
        for items in (old, new)
    )
    gone = [item for number, item in before.items() if number not in after]
    return gone, [item for number, item in after.items() if number not in before]
