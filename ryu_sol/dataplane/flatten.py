"""One switch's flow tables as a single table that treats every packet alike.

Each way through the tables becomes one flow entry, which matches what all the entries on that way
match and does what they all do. Metadata is followed here, so none is left for the switch. Nothing
in this module knows what the tables are for.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from ryu_sol.dataplane.rules import (
    EXACT,
    TAGGED,
    Fields,
    FlowActions,
    FlowEntry,
    Key,
    SwitchRules,
    fields,
    flows_of,
)

HIGHEST_PRIORITY = 60_000
"""Of flat entries. Those above are left to other applications."""
_MISSES = 16
"""Priorities at the bottom of a block, for packets that a later table has no entry for."""
_SMALL = 256
"""Priorities below this keep their distance, so that a new one moves no other entry."""
_BLOCK = _MISSES + _SMALL
_BRANCHES_AT = 2
"""What follows this many entries is remembered. Two tell a pair of hosts, and so few classes."""

_Conditions = Mapping[str, tuple[int, int]]
_Slot = tuple[int, str, int | None]
"""The entries of a table whose first field has this name and this value, or else any value."""


class Flat(NamedTuple):
    """An entry of the single table."""

    flow: FlowEntry
    sources: tuple[FlowEntry, ...]
    """The entries that it stands for, in the order that a packet meets them."""


class _Way(NamedTuple):
    """The way through the tables so far."""

    match: _Conditions
    written: Mapping[str, int]
    """The fields whose values no longer depend on the packet, such as the metadata."""
    sources: tuple[FlowEntry, ...]


class _Branch(NamedTuple):
    """What one way through the first two tables leads to."""

    flats: dict[Key, Flat]
    looked_at: set[_Slot]


class Flattener:
    """Flattens one switch's rules again and again, and redoes only the ways that a change touches.

    `finish` gives each entry its last touches, and must leave its priority and its match alone.
    """

    def __init__(self, finish: Callable[[Flat], FlowEntry] = lambda flat: flat.flow) -> None:
        self._finish, self._tables = finish, _Tables(())
        self._branches: dict[tuple[FlowEntry, ...], _Branch] = {}
        self._kept: dict[tuple[FlowEntry, ...], _Branch] = {}

    def flatten(self, rules: SwitchRules) -> dict[Key, Flat]:
        """Return a switch's flow entries as one table, by key.

        They must not use `hash`, nor look under a VLAN tag that they pop. Of several meters on one
        way, the last is kept.
        """
        before, self._tables = self._tables, _Tables(flows_of(rules))
        changed = self._tables.changes_since(before)
        self._kept = {
            way: branch
            for way, branch in self._branches.items()
            if changed is not None and changed.isdisjoint(branch.looked_at)
        }
        self._branches, found = {}, dict[Key, Flat]()
        self._walk(0, _Way({}, {"metadata": 0}, ()), 1, _Branch(found, set()))
        used = {flat.flow.priority for flat in found.values()}
        if max(used, default=0) <= HIGHEST_PRIORITY:
            return found
        ranks = {priority: rank for rank, priority in enumerate(sorted(used), 1)}
        packed = (Flat(f._replace(priority=ranks[f.priority]), way) for f, way in found.values())
        return {flat.flow.key: flat for flat in packed}

    def _walk(self, table: int, way: _Way, base: int, into: _Branch) -> None:
        """Add the entries for the packets that reach a table by one way."""
        starts, seen = self._tables.layout(table)[0], set()
        for flow in self._tables.candidates(table, way, into.looked_at):
            if (match := _narrowed(way, flow.match)) is None or frozenset(match.items()) in seen:
                continue
            seen.add(frozenset(match.items()))
            sources, start = (*way.sources, flow), base + starts[flow.priority]
            if flow.goto is None:
                self._add(match, sources, start + _MISSES + min(flow.priority, _SMALL - 1), into)
            elif len(sources) == _BRANCHES_AT:
                if (branch := self._kept.get(sources)) is None:
                    branch = _Branch({}, set())
                    self._walk(flow.goto, _Way(match, _written(way, flow), sources), start, branch)
                self._branches[sources] = branch
                into.flats.update(branch.flats)
            else:
                self._walk(flow.goto, _Way(match, _written(way, flow), sources), start, into)
            if match == way.match:  # nothing is left for lower entries, nor for a miss
                # The first table's entries get one all the same, by which they can be read back.
                if len(way.sources) != 1:
                    return
                break
        if way.sources:
            self._add(way.match, way.sources, base + len(way.sources), into)

    def _add(
        self, match: _Conditions, sources: tuple[FlowEntry, ...], priority: int, into: _Branch
    ) -> None:
        actions: FlowActions = ()
        meter = None
        for source in sources:
            actions, meter = actions + source.actions, source.meter or meter
        flow = FlowEntry(0, priority, fields(**match), actions, meter=meter)
        flow = self._finish(Flat(flow, sources))
        into.flats[flow.key] = Flat(flow, sources)


def overlap(one: Fields, other: Fields) -> bool:
    """Return whether some packet fits both matches."""
    return _narrowed(_Way({n: (v, mask) for n, v, mask in one}, {}, ()), other) is not None


class _Tables:
    """Gives each priority of a table a range of flat priorities, for all that it leads to."""

    def __init__(self, flows: Sequence[FlowEntry]) -> None:
        self._flows = set(flows)
        self._gotos: dict[int, dict[int, set[int]]] = {}
        # Entries are looked up by their first field, so that a way visits few that it cannot match.
        self._index: dict[int, dict[str, dict[int, list[FlowEntry]]]] = {}
        for flow in flows:
            gotos = self._gotos.setdefault(flow.table, {}).setdefault(flow.priority, set())
            gotos.update({flow.goto} if flow.goto else ())
            table, name, value = _slot(flow)
            by_value = self._index.setdefault(table, {}).setdefault(name, {})
            by_value.setdefault(value, []).append(flow)
        self._layouts: dict[int, tuple[dict[int, int], int]] = {}

    def candidates(self, table: int, way: _Way, looked_at: set[_Slot]) -> list[FlowEntry]:
        """Return the entries that a way may match, best first, and note where they were sought."""
        found: list[FlowEntry] = []
        for name, by_value in self._index.get(table, {}).items():
            value, mask = way.match.get(name, (0, 0))
            if name in way.written or mask == EXACT:
                value = way.written.get(name, value)
                found += by_value.get(value, ())
                looked_at.add((table, name, value))
            else:
                found += (flow for flows in by_value.values() for flow in flows)
                looked_at.add((table, name, None))
        return sorted(found, key=lambda flow: (-flow.priority, flow.match))

    def changes_since(self, before: "_Tables") -> set[_Slot] | None:
        """Return where entries differ from some earlier tables'; None if that may be anywhere."""
        for table, index in self._index.items():
            starts, earlier = self.layout(table)[0], before.layout(table)[0]
            has_moved = any(earlier.get(priority, at) != at for priority, at in starts.items())
            if has_moved or not index.keys() <= before._index.get(table, {}).keys():
                return None
        slots = set(map(_slot, self._flows ^ before._flows))
        return {*slots, *((table, name, None) for table, name, _ in slots)}

    def layout(self, table: int) -> tuple[dict[int, int], int]:
        """Return where the range of each priority starts, and the width of all of them."""
        if table not in self._layouts:
            self._layouts[table] = self._lay_out(table)
        return self._layouts[table]

    def _lay_out(self, table: int) -> tuple[dict[int, int], int]:
        starts, width, is_shared = {}, 0, False
        for priority, gotos in sorted(self._gotos.get(table, {}).items()):
            can_share = not gotos and priority < _SMALL
            if can_share and is_shared:
                starts[priority] = width - _BLOCK
            else:
                starts[priority], is_shared = width, can_share
                width += max([_BLOCK, *(self.layout(goto)[1] for goto in gotos)])
        return starts, width


def _narrowed(way: _Way, match: Fields) -> _Conditions | None:
    """Return what packets must have come in with to take a way and then match, if any can."""
    narrowed = dict(way.match)
    for name, value, mask in match:
        if name in way.written:
            if way.written[name] & mask != value:
                return None
            continue
        old_value, old_mask = narrowed.get(name, (0, 0))
        if (value ^ old_value) & mask & old_mask:
            return None
        narrowed[name] = value | old_value, mask | old_mask
    return narrowed


def _written(way: _Way, flow: FlowEntry) -> Mapping[str, int]:
    written = dict(way.written)
    for kind, value in flow.actions:
        if kind == "hash":
            raise ValueError("a hash needs a later table, and cannot be flattened")
        if kind.endswith("_vlan"):
            written["vlan_vid"] = 0 if kind == "pop_vlan" else TAGGED | value
        elif kind.startswith("set_"):
            written[kind.removeprefix("set_")] = value
    if flow.metadata:
        value, mask = flow.metadata
        written["metadata"] = written["metadata"] & ~mask | value
    return written


def _slot(flow: FlowEntry) -> tuple[int, str, int]:
    name, value, mask = flow.match[0] if flow.match else ("", 0, 0)
    return flow.table, name if mask == EXACT else "", value
