"""The order in which rules change, so that every packet follows the old ones or the new."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Literal, NamedTuple

from ryu_sol.dataplane.differences import Revision, copied, differing_keys
from ryu_sol.dataplane.pipeline import BYPASS_SLOT_TABLE, Table, class_priority, is_return
from ryu_sol.dataplane.rules import BYPASS_IDS, Entry, FlowEntry, Group, Rules, SwitchRules, fields

_PREPARE, _SWITCH, _CLEAN = range(3)
_TABLES = len(Table)
_OVERLAPPING = (Table.POLICY, Table.SPLIT, Table.SLOT)


class Mod(NamedTuple):
    """One message to a switch."""

    verb: Literal["add", "modify", "delete"]
    entry: Entry


Steps = Sequence[Sequence[Mod]]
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


class _Held:
    """One switch's rules before an update, or after it."""

    def __init__(self, rules: SwitchRules) -> None:
        self._rules = rules

    @cached_property
    def has_policies(self) -> bool:
        return any(key[:2] == ("flow", Table.POLICY) for key in self._rules)

    def splits_bypass(self, flow: FlowEntry) -> bool:
        """Return whether the label of an entry of the bypass table has a split there."""
        every_slot = fields(vlan_vid=flow.value_of("vlan_vid") or 0)
        return ("flow", BYPASS_SLOT_TABLE, 1, every_slot) in self._rules

    def counter(self, flow: FlowEntry) -> FlowEntry | None:
        """Return the class entry that leads to an entry of a later table."""
        tag = flow.value_of("metadata") or 0
        found = self._rules.get(("flow", Table.CLASS, class_priority(tag), fields(metadata=tag)))
        return found if isinstance(found, FlowEntry) else None


def plan_update(old: Rules, new: Rules, known: Mapping[int, Revision] | None = None) -> Update:
    """Return the differences on the switches of `new`, in make-before-break order.

    Where a switch's change is `known`, only the entries that it names are compared.
    """
    phases: tuple[dict[int, Steps], ...] = ({}, {}, {})
    for dpid, rules in new.items():
        steps: dict[tuple[int, int, int], list[Mod]] = defaultdict(list)
        before = old.get(dpid, {})
        sides = _Held(before), _Held(rules)
        for mod in _differences(before, rules, known.get(dpid) if known else None):
            steps[_turn(mod, *sides)].append(mod)
        for number, phase in enumerate(phases):
            if own := [steps[turn] for turn in sorted(steps) if turn[0] == number]:
                phase[dpid] = own
    return Update(*phases)


def applied(rules: SwitchRules, steps: Steps) -> SwitchRules:
    """Return a switch's rules after these changes."""
    after = copied(rules)
    for step in steps:
        for verb, entry in step:
            if verb == "delete":
                after.pop(entry.key, None)
            else:
                after[entry.key] = entry
    return after


def _differences(old: SwitchRules, new: SwitchRules, known: Revision | None) -> Iterator[Mod]:
    for key in differing_keys(old, new, known):
        before, after = old.get(key), new.get(key)
        if before and not after:
            yield Mod("delete", before)
        elif after and after != before:
            yield Mod("modify" if before else "add", after)


def _turn(mod: Mod, old: _Held, new: _Held) -> tuple[int, int, int]:
    """Return a change's phase, and its step in it: nothing may point at what is not there."""
    verb, entry = mod
    if not isinstance(entry, FlowEntry):
        depth = int(isinstance(entry, Group) and entry.kind == "select")
        if isinstance(entry, Group) and entry.id in BYPASS_IDS:
            depth = -1
        if verb == "delete":
            return _CLEAN, 3 - depth, 0
        return (_PREPARE if verb == "add" else _SWITCH), depth - 2, 0
    # An old entry of a split that stays would hide the new ones until the clean phase.
    if entry.table == BYPASS_SLOT_TABLE and old.splits_bypass(entry) and new.splits_bypass(entry):
        return _SWITCH, 0, 0
    # Packets already on their way need the way out, however the ingress has changed.
    if entry.table >= Table.LABEL or (entry.table, entry.goto) == (Table.PORT, Table.LABEL):
        return {"add": _PREPARE, "modify": _SWITCH, "delete": _CLEAN}[verb], 0, 0
    if verb == "add" and _is_out_of_reach(entry, old):
        return _PREPARE, 0, 0
    # Where matches overlap, adding from the top and deleting from the bottom leaves each packet
    # with its old best match or its new one, never a third.
    priority = entry.priority if entry.table in _OVERLAPPING else 0
    # What untagged boxes return is on its way too: its entries come early, and go late.
    if verb == "add" and _is_only_for_returns(entry, old):
        return _PREPARE, _TABLES - entry.table, 0
    if verb == "delete" and _is_only_for_returns(entry, new):
        return _CLEAN, 0, 1 + entry.table
    if verb == "delete":
        return _SWITCH, _TABLES + 1 + entry.table, priority
    return _SWITCH, _TABLES - entry.table, -priority


def _is_out_of_reach(flow: FlowEntry, old: _Held) -> bool:
    """Return whether a flow splits a class that is not split yet."""
    if flow.table not in (Table.SPLIT, Table.SLOT):
        return False
    counter = old.counter(flow)
    return not (counter and counter.goto == Table.SPLIT)


def _is_only_for_returns(flow: FlowEntry, other: _Held) -> bool:
    """Return whether an entry serves returns that the `other` rules do not have at all."""
    if flow.table == Table.POLICY:  # a switch with no hosts has the table only for its boxes
        return not other.has_policies
    return is_return(flow) and (flow.table <= Table.CLASS or other.counter(flow) is None)
