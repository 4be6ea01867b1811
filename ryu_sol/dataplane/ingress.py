"""The rules that count a class and put each of its packets on a path, or on its next segment."""

import zlib
from collections.abc import Iterator, Mapping

from ryu_sol.dataplane.edge import CLASS_METERS
from ryu_sol.dataplane.forwarding import Forwarding
from ryu_sol.dataplane.hops import Hop
from ryu_sol.dataplane.installed import Installed
from ryu_sol.dataplane.pipeline import (
    EGRESS_BITS,
    HASH,
    PREFIX,
    RETURNED,
    SELECT,
    SLOTS,
    Table,
    class_priority,
)
from ryu_sol.dataplane.policies import ETH_TYPES
from ryu_sol.dataplane.rules import (
    ANY,
    UDP,
    Bucket,
    Entry,
    Features,
    FlowAction,
    FlowActions,
    FlowEntry,
    Meter,
    fields,
    hash_action,
)
from ryu_sol.dataplane.splitting import slot_patterns
from ryu_sol.dataplane.steering import ADDRESS_BITS, Steering
from ryu_sol.network.path import Path

_PUSH = FlowAction("push_vlan")


class Ingress:
    """Compiles the steerings that start at one switch."""

    def __init__(
        self, switch: str, features: Features, forwarding: Forwarding, installed: Installed
    ) -> None:
        self._switch, self._features = switch, features
        self._forwarding, self._installed = forwarding, installed
        self._free_meters = (
            number
            for number in CLASS_METERS
            if number <= features.meters and ("meter", number) not in installed.rules[switch]
        )

    def entries(self, steering: Steering, hops: Mapping[Path, Hop]) -> Iterator[Entry]:
        """Yield a steering's rules. With no path it is dropped, but still counted."""
        counter = FlowEntry(
            Table.CLASS, class_priority(steering.tag), fields(metadata=steering.tag)
        )
        if meter := self._meter(steering):
            yield meter
            counter = counter._replace(meter=meter.id)
        slots = [hops[path] for path in steering.slots]
        if not hops:
            yield counter
        elif slots and len(hops) == 1:
            yield self._sending(counter, slots[0])
        else:
            yield counter._replace(goto=Table.SPLIT)
            if steering.prefixes:
                yield from self._by_address(steering, hops)
            else:
                yield from self._by_hash(steering.tag, slots)

    def _by_address(self, steering: Steering, hops: Mapping[Path, Hop]) -> Iterator[FlowEntry]:
        for path in steering.slots:
            default = FlowEntry(Table.SPLIT, PREFIX, fields(metadata=steering.tag))
            yield self._sending(default, hops[path])
        for end, version, address, length, path, sender in steering.prefixes:
            match: dict[str, int | tuple[int, int]] = {}
            priority = PREFIX + bool(sender)
            if version:
                bits, priority = ADDRESS_BITS[version], priority + 1 + length
                match["eth_type"] = ETH_TYPES[version]
                match[f"ipv{version}_{end}"] = address, (1 << bits) - (1 << bits - length)
            if sender:
                match[sender.name] = sender.value
            flow = FlowEntry(Table.SPLIT, priority, fields(metadata=steering.tag, **match))
            yield self._sending(flow, hops[path])

    def _by_hash(self, tag: int, slots: list[Hop]) -> Iterator[FlowEntry]:
        """Open vSwitch's select groups do not hash UDP ports, and hash alike on every switch.

        So there UDP takes the slots by flow entries, and after a box all traffic does.
        """
        ways, hashing = dict.fromkeys(slots), self._features.hashing
        in_buckets = all(hop.out and not hop.looks_up for hop in ways)
        every = FlowEntry(Table.SPLIT, SELECT, fields(metadata=tag))
        if hashing and (tag & RETURNED or not in_buckets):
            basis = zlib.crc32(f"{self._switch} {tag & EGRESS_BITS}".encode()) % 0xFFFF + 1
            yield every._replace(actions=(hash_action(SLOTS, basis),), goto=Table.SLOT)
        else:
            buckets = {hop: self._bucket(hop) for hop in ways}
            replaced = self._installed.select_group(self._switch, tag)
            select = self._forwarding.table.select(tuple(map(buckets.__getitem__, slots)), replaced)
            yield every._replace(actions=(select,))
            for eth_type in ETH_TYPES.values() if hashing else ():
                match = fields(metadata=tag, eth_type=eth_type, ip_proto=UDP)
                yield FlowEntry(Table.SPLIT, HASH, match, (hash_action(SLOTS),), Table.SLOT)
        for low_bits, length, hop in slot_patterns(slots) if hashing else ():
            match = fields(metadata=tag, reg0=(low_bits, (1 << length) - 1))
            yield self._sending(FlowEntry(Table.SLOT, 1 + length, match), hop)

    def _sending(self, flow: FlowEntry, hop: Hop) -> FlowEntry:
        """Return an entry that puts its packets on the way from a hop."""
        if not hop.out:
            return flow._replace(goto=Table.DELIVER)
        if hop.looks_up:
            labelling = _PUSH, FlowAction("set_vlan", hop.label or 0)
            return flow._replace(actions=labelling, goto=Table.LABEL)
        return flow._replace(actions=_from_bare(self._forwarding.actions(hop)))

    def _bucket(self, hop: Hop) -> Bucket:
        actions = self._forwarding.actions(hop, backup=self._features.chaining)
        # With no backup of its own, a dead bucket hands its flows to the others.
        watched = hop.out.port if hop.out and actions[-1].kind == "output" else ANY
        return Bucket(_from_bare(actions), watched)

    def _meter(self, steering: Steering) -> Meter | None:
        if steering.limit is None:
            return None
        old = self._installed.meter(self._switch, steering.tag)
        number = old.id if old else next(self._free_meters, None)
        kbps = min(max(1, round(steering.limit / 1000)), ANY)
        return Meter(number, kbps, "kbps") if number else None


def _from_bare(actions: FlowActions) -> FlowActions:
    """Return what does to a packet with no label what these actions do to one with a label."""
    return actions[1:] if actions[0].kind == "pop_vlan" else (_PUSH, *actions)
