"""The order in which rules change, so that every packet follows the old ones or the new."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

from ryu_sol.dataplane.pipeline import Table
from ryu_sol.dataplane.rules import Entry, Flow, Group, Rules, SwitchRules


class Change(NamedTuple):
    """One message to a switch."""

    verb: Literal["add", "modify", "delete"]
    entry: Entry


Steps = Sequence[Sequence[Change]]
"""One switch's changes. Those of one step commute; a barrier parts each step from the next."""
Phase = Mapping[int, Steps]


class Update(NamedTuple):
    """Each phase must be complete on all switches before the next begins."""

    prepare: Phase
    """Adds what no packet reaches yet."""
    switch: Phase
    """Turns packets onto the new paths."""
    clean: Phase
    """Removes the old paths, once their packets have drained."""

    @property
    def size(self) -> int:
        """The number of changes."""
        return sum(len(step) for phase in self for steps in phase.values() for step in steps)


def plan_update(old: Rules, new: Rules) -> Update:
    """Return the differences on the switches of `new`, in make-before-break order."""
    phases: tuple[dict[int, Steps], ...] = ({}, {}, {})
    for dpid, rules in new.items():
        steps: dict[tuple[int, int], list[Change]] = defaultdict(list)
        for change in _differences(old.get(dpid, {}), rules):
            steps[_turn(change)].append(change)
        for number, phase in enumerate(phases):
            if own := [steps[turn] for turn in sorted(steps) if turn[0] == number]:
                phase[dpid] = own
    return Update(*phases)


def applied(rules: SwitchRules, steps: Steps) -> SwitchRules:
    """Return a switch's rules after these changes."""
    after = dict(rules)
    for step in steps:
        for verb, entry in step:
            if verb == "delete":
                after.pop(entry.key, None)
            else:
                after[entry.key] = entry
    return after


def _differences(old: SwitchRules, new: SwitchRules) -> Iterator[Change]:
    if old is new:
        return
    for key, entry in new.items():
        if (before := old.get(key)) != entry:
            yield Change("add" if before is None else "modify", entry)
    yield from (Change("delete", entry) for key, entry in old.items() if key not in new)


def _turn(change: Change) -> tuple[int, int]:
    """Return a change's phase, and its step in it: nothing may point at what is not there."""
    verb, entry = change
    if not isinstance(entry, Flow):
        depth = int(isinstance(entry, Group) and entry.kind == "select")
        if verb == "delete":
            return 2, 3 - depth
        return (0 if verb == "add" else 1), depth - 2
    # Packets already on their way need the way out, however the ingress has changed.
    if entry.table >= Table.LABEL or entry.goto == Table.LABEL:
        if verb == "delete":
            return 2, int(entry.priority == 1)
        return (0 if verb == "add" else 1), 0
    if verb == "delete":
        return 1, len(Table) + 1 + entry.table
    return 1, len(Table) - entry.table
