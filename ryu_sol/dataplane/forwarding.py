"""The actions and flow entries that send a labelled packet on from a hop."""

from collections.abc import Iterator
from functools import lru_cache

from ryu_sol.dataplane.boxes import alias, handing_over, is_aliased, lookups
from ryu_sol.dataplane.bypass_splits import split_flows, split_slots
from ryu_sol.dataplane.hops import Hop
from ryu_sol.dataplane.pipeline import (
    BYPASS_HASH_TABLE,
    ENTERED,
    Table,
    entry_priority,
    label_match,
    label_priority,
)
from ryu_sol.dataplane.rules import (
    IN_PORT,
    TAGGED,
    Bucket,
    Entry,
    Features,
    Fields,
    FlowAction,
    FlowActions,
    FlowEntry,
    fields,
)
from ryu_sol.dataplane.tables import SwitchTable
from ryu_sol.dataplane.wiring import Wiring

_POP = (FlowAction("pop_vlan"),)
_SHARED = 2**16
"""Equal parts of entries are made once and shared, which saves both time and memory."""


class Forwarding:
    """Makes one switch's actions and label entries for hops that have their labels."""

    def __init__(self, wiring: Wiring, features: Features, table: SwitchTable) -> None:
        self._network, self._features, self.table = wiring.network, features, table

    def actions(self, hop: Hop, in_port: int | None = None, backup: bool = True) -> FlowActions:
        """Return what sends a tagged packet on from a hop."""
        usual = self._bucket(hop, in_port)
        instead = self._backup_buckets(hop, in_port) if backup and hop.backups else None
        return (self.table.failover((usual, *instead)),) if instead else usual.actions

    def entries(self, hop: Hop) -> Iterator[Entry]:
        """Yield the flow entries of a hop's label."""
        if hop.label is None or hop.label >= ENTERED:
            return
        label, priority = (
            hop.label,
            entry_priority(hop.end) if hop.visit else label_priority(hop.plane),
        )
        if hop.looks_up and hop.visit:
            box = self._network.middlebox(hop.visit.box)
            yield FlowEntry(Table.LABEL, priority, label_match(label), self.actions(hop))
            for higher, addresses, actions in lookups(box, hop.visit.number, self._network.hosts):
                narrower = fields(vlan_vid=TAGGED | label, **addresses)
                yield FlowEntry(Table.LABEL, higher, narrower, actions)
        elif self._features.single_table:
            # Only for the label's own ports, or flattening would copy it for every link.
            for port in sorted(set(hop.in_ports)):
                flow = FlowEntry(
                    Table.LABEL, priority + 1, _arriving(port, label), _POP, Table.DELIVER
                )
                yield flow._replace(actions=self.actions(hop, port), goto=None) if hop.out else flow
        elif not hop.out:
            yield FlowEntry(Table.LABEL, 1, label_match(label), _POP, Table.DELIVER)
        else:
            yield FlowEntry(Table.LABEL, priority, label_match(label), self.actions(hop))
            by_flows = len(hop.backups) > 1 and self._features.hashes_bypasses
            if by_flows:
                yield from split_flows(hop.switch, label, self._split(hop), hop.in_ports)
            for way in (hop, *(() if by_flows else hop.backups)):
                if way.out and (port := way.out.port) in hop.in_ports:
                    match = _arriving(port, label)
                    yield FlowEntry(Table.LABEL, priority + 1, match, self.actions(hop, port))

    def _backup_buckets(self, hop: Hop, in_port: int | None) -> list[Bucket]:
        """Return the buckets that follow a hop's own in its fast-failover group."""
        split = self._split(hop, in_port)
        if len(split) < 2:
            return list(split)
        if self._features.hashes_bypasses:
            own_label = FlowAction("set_vlan", hop.label or 0)
            actions: FlowActions = own_label, FlowAction("resubmit", BYPASS_HASH_TABLE)
        else:
            actions = (self.table.bypass(split_slots(split)),)
        # A bucket can watch only one port, and the split works while any of its ports does.
        return [Bucket(actions, port) for port in dict.fromkeys(way.watch_port for way in split)]

    def _split(self, hop: Hop, in_port: int | None = None) -> dict[Bucket, int]:
        """Return the slots of each backup that a packet which came in on a port can take."""
        return {
            self._bucket(way, in_port): slots
            for way, slots in hop.backups.items()
            if way.out and (self._features.in_port or way.out.port != in_port)
        }

    def _bucket(self, hop: Hop, in_port: int | None) -> Bucket:
        assert hop.out and hop.next and hop.next.label
        if visit := hop.visit:
            box = self._network.middlebox(visit.box)
            # Known hosts are looked up. Any other address must not pass for that of a first visit.
            unknown = alias(0, visit.number) if is_aliased(box, visit.number) else None
            return Bucket(handing_over(box, hop.out.port, unknown), hop.out.port)
        port = hop.out.port
        return _swapping(port, hop.next.label, port == in_port and self._features.in_port)


@lru_cache(_SHARED)
def _swapping(port: int, label: int, turns_back: bool) -> Bucket:
    # OpenFlow only sends a packet back where it came from when told so by name.
    output = FlowAction("output", IN_PORT if turns_back else port)
    return Bucket((FlowAction("set_vlan", label), output), port)


@lru_cache(_SHARED)
def _arriving(port: int, label: int) -> Fields:
    return fields(in_port=port, vlan_vid=TAGGED | label)
