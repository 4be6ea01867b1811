"""One switch's flow tables as a single table that treats every packet alike.

Each way through the tables becomes one flow entry, which matches what all the entries on that way
match and does what they all do. Metadata is followed here, so none is left for the switch. Nothing
in this module knows what the tables are for.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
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

_Conditions = Mapping[str, tuple[int, int]]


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


def flatten(rules: SwitchRules) -> dict[Key, Flat]:
    """Return a switch's flow entries as one table, by key.

    They must not use `hash`, nor look under a VLAN tag that they pop. Of several meters on one
    way, the last is kept.
    """
    found = list(_Tables(flows_of(rules)).walk(0, _Way({}, {"metadata": 0}, ()), 1))
    if any(flat.flow.priority > HIGHEST_PRIORITY for flat in found):
        used = sorted({flat.flow.priority for flat in found})
        ranks = {priority: rank for rank, priority in enumerate(used, 1)}
        found = [Flat(flow._replace(priority=ranks[flow.priority]), way) for flow, way in found]
    return {flat.flow.key: flat for flat in found}


def overlap(one: Fields, other: Fields) -> bool:
    """Return whether some packet fits both matches."""
    return _narrowed(_Way({n: (v, mask) for n, v, mask in one}, {}, ()), other) is not None


class _Tables:
    """Gives each priority of a table a range of flat priorities, for all that it leads to."""

    def __init__(self, flows: Sequence[FlowEntry]) -> None:
        self._gotos: dict[int, dict[int, set[int]]] = defaultdict(lambda: defaultdict(set))
        # Entries are looked up by their first field, so that a way visits few that it cannot match.
        self._index: dict[int, dict[str, dict[int, list[FlowEntry]]]] = defaultdict(dict)
        for flow in flows:
            self._gotos[flow.table][flow.priority].update({flow.goto} if flow.goto else ())
            name, value, mask = flow.match[0] if flow.match else ("", 0, 0)
            by_value = self._index[flow.table].setdefault(name if mask == EXACT else "", {})
            by_value.setdefault(value, []).append(flow)
        self._layout = cache(self._lay_out)

    def walk(self, table: int, way: _Way, base: int) -> Iterator[Flat]:
        """Yield the entries for the packets that reach a table by one way."""
        starts, _ = self._layout(table)
        seen = set()
        for flow in self._candidates(table, way):
            if (match := _narrowed(way, flow.match)) is None or frozenset(match.items()) in seen:
                continue
            seen.add(frozenset(match.items()))
            sources, start = (*way.sources, flow), base + starts[flow.priority]
            if flow.goto is None:
                yield _entry(match, sources, start + _MISSES + min(flow.priority, _SMALL - 1))
            else:
                yield from self.walk(flow.goto, _Way(match, _written(way, flow), sources), start)
            # The first table's entries always get one for a miss, by which they can be read back.
            if match == way.match:
                if len(way.sources) != 1:
                    return
                break
        if way.sources:
            yield _entry(way.match, way.sources, base + len(way.sources))

    def _candidates(self, table: int, way: _Way) -> list[FlowEntry]:
        found: list[FlowEntry] = []
        for name, by_value in self._index[table].items():
            value, mask = way.match.get(name, (0, 0))
            if name in way.written or mask == EXACT:
                found += by_value.get(way.written.get(name, value), ())
            else:
                found += (flow for flows in by_value.values() for flow in flows)
        return sorted(found, key=lambda flow: (-flow.priority, flow.match))

    def _lay_out(self, table: int) -> tuple[dict[int, int], int]:
        """Return where the range of each priority starts, and the width of all of them."""
        starts, width, is_shared = {}, 0, False
        for priority, gotos in sorted(self._gotos[table].items()):
            can_share = not gotos and priority < _SMALL
            if can_share and is_shared:
                starts[priority] = width - _BLOCK
            else:
                starts[priority], is_shared = width, can_share
                width += max([_BLOCK, *(self._layout(goto)[1] for goto in gotos)])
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


def _entry(match: _Conditions, sources: tuple[FlowEntry, ...], priority: int) -> Flat:
    actions: FlowActions = ()
    meter = None
    for flow in sources:
        actions += flow.actions
        meter = flow.meter or meter
    return Flat(FlowEntry(0, priority, fields(**match), actions, meter=meter), sources)
