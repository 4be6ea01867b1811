"""The ids of one switch's groups."""

from collections.abc import Iterator
from itertools import count

from ryu_sol.dataplane.rules import BYPASS_IDS, OWN_IDS, Bucket, FlowAction, Group, SwitchRules


class GroupIds:
    """Gives one switch's groups their ids, never one that a different group still has.

    A class's select group is changed in place. Any other group is known by its buckets.
    """

    def __init__(self, previous: SwitchRules) -> None:
        old = [entry for entry in previous.values() if isinstance(entry, Group)]
        self._failover = {group.buckets: group.id for group in old if group.kind == "failover"}
        self._bypass = {group.buckets: group.id for group in old if group.id in BYPASS_IDS}
        taken = {group.id for group in old}
        self._free, self._free_for_bypass = _unused(OWN_IDS, taken), _unused(BYPASS_IDS, taken)
        self.used: dict[int, Group] = {}

    def failover(self, buckets: tuple[Bucket, ...]) -> FlowAction:
        """Return the action that leads to a fast-failover group of these buckets."""
        if buckets not in self._failover:
            self._failover[buckets] = next(self._free)
        return self._use(Group(self._failover[buckets], "failover", buckets))

    def select(self, buckets: tuple[Bucket, ...], replaced: Group | None) -> FlowAction:
        """Return the action that leads to a select group, which takes the place of `replaced`."""
        return self._use(Group(replaced.id if replaced else next(self._free), "select", buckets))

    def bypass(self, buckets: tuple[Bucket, ...]) -> FlowAction:
        """Return the action that leads to the select group that splits a bypass."""
        if buckets not in self._bypass:
            self._bypass[buckets] = next(self._free_for_bypass)
        return self._use(Group(self._bypass[buckets], "select", buckets))

    def _use(self, group: Group) -> FlowAction:
        self.used[group.id] = group
        return FlowAction("group", group.id)


def _unused(ids: range, taken: set[int]) -> Iterator[int]:
    return (number for number in count(ids.start) if number not in taken)
