"""One switch's compiled rules, kept from one compile to the next and changed a part at a time."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import filterfalse

from ryu_sol.dataplane.differences import Revision, copied
from ryu_sol.dataplane.pipeline import BYPASS_HASH_TABLE
from ryu_sol.dataplane.rules import (
    BYPASS_IDS,
    OWN_IDS,
    Bucket,
    Entry,
    FlowAction,
    FlowEntry,
    Group,
    Key,
    SwitchRules,
)


class SwitchTable:
    """Each entry belongs to one class, label or named part, but for the few that `_is_shared`.

    A class's select group is changed in place. Any other group is known by its buckets, and never
    takes an id that a different group still has.
    """

    def __init__(self) -> None:
        self.rules: SwitchRules = {}
        """As of the last `commit`. It is replaced, never changed, so callers may keep it."""
        self._parts: dict[str, tuple[object, tuple[Entry, ...]]] = {}
        self._removed: dict[Key, None] = {}
        self._added: dict[Key, Entry] = {}
        self._uses: dict[Key, int] = {}
        self._let_go: dict[Key, Entry] = {}
        self._ids: set[int] = set()
        self._by_buckets: dict[tuple[Bucket, ...], Group] = {}
        self.begin({})

    def begin(self, leftover: SwitchRules) -> None:
        """Start a compile. `leftover` is what the switch holds beyond `rules`."""
        groups = [entry for entry in leftover.values() if isinstance(entry, Group)]
        self._kept = {g.buckets: g for g in groups if g.kind == "failover" or g.id in BYPASS_IDS}
        taken = {group.id for group in groups}
        self._free, self._free_for_bypass = (
            self._unused(ids, taken) for ids in (OWN_IDS, BYPASS_IDS)
        )
        self._groups: list[Group] = []

    def failover(self, buckets: tuple[Bucket, ...]) -> FlowAction:
        """Return the action that leads to a fast-failover group of these buckets."""
        return self._use(self._known(buckets) or Group(next(self._free), "failover", buckets))

    def bypass(self, buckets: tuple[Bucket, ...]) -> FlowAction:
        """Return the action that leads to the select group that splits a bypass."""
        return self._use(
            self._known(buckets) or Group(next(self._free_for_bypass), "select", buckets)
        )

    def select(self, buckets: tuple[Bucket, ...], replaced: Group | None) -> FlowAction:
        """Return the action that leads to a select group, which takes the place of `replaced`."""
        self._groups.append(Group(replaced.id if replaced else next(self._free), "select", buckets))
        self._ids.add(self._groups[-1].id)
        return FlowAction("group", self._groups[-1].id)

    def replace(self, old: tuple[Entry, ...], entries: Iterable[Entry]) -> tuple[Entry, ...]:
        """Put entries in place of `old`, and return them with the groups made for them."""
        new = (*entries, *self._groups)
        self._groups.clear()
        if new == old:
            return old
        for entry in old:
            if _is_shared(entry):
                self._uses[key := entry.key] -= 1
                self._let_go[key] = entry
            else:
                self._removed[entry.key] = None
        for entry in new:
            self._added[key := entry.key] = entry
            if _is_shared(entry):
                self._uses[key] = self._uses.get(key, 0) + 1
        return new

    def put(self, part: str, made_from: object, make: Callable[[], Iterable[Entry]]) -> None:
        """Make a named part anew, unless what it is `made_from` is as it was."""
        before, old = self._parts.get(part, (self, ()))
        if before != made_from:
            self._parts[part] = made_from, self.replace(old, make())

    def change(self, removed: Sequence[Key], added: SwitchRules) -> None:
        """Remove and add flow entries that many switches share."""
        self._removed.update(dict.fromkeys(removed))
        self._added.update(added)

    def commit(self) -> Revision | None:
        """End a compile, and return how `rules` has changed, if it has."""
        for key, entry in self._let_go.items():
            if not self._uses[key]:
                del self._uses[key]
                self._removed[key] = None
                if isinstance(entry, Group):
                    self._ids.remove(entry.id)
                    self._by_buckets.pop(entry.buckets, None)
        self._let_go.clear()
        self.begin({})
        if not (self._removed or self._added):
            return None
        rules = copied(self.rules)
        for key in self._removed:
            rules.pop(key, None)
        rules.update(self._added)
        revision = Revision(self.rules, rules, (self._added | self._removed).keys())
        self.rules, self._removed, self._added = rules, {}, {}
        return revision

    def _known(self, buckets: tuple[Bucket, ...]) -> Group | None:
        return self._by_buckets.get(buckets) or (self._kept.get(buckets) if self._kept else None)

    def _use(self, group: Group) -> FlowAction:
        if group.id not in self._ids:
            self._ids.add(group.id)
            self._by_buckets[group.buckets] = group
        self._groups.append(group)
        return FlowAction("group", group.id)

    def _unused(self, ids: range, leftover: set[int]) -> Iterator[int]:
        """An id stays in `_ids` until the commit, so no group takes one that is just let go."""
        return filterfalse(leftover.__contains__, filterfalse(self._ids.__contains__, ids))


def _is_shared(entry: Entry) -> bool:
    return (
        entry.table == BYPASS_HASH_TABLE
        if isinstance(entry, FlowEntry)
        else isinstance(entry, Group)
    )
