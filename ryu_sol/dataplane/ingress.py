"""The rules that count a class at its ingress and put each of its packets on a path."""

from collections.abc import Iterator, Mapping

from ryu_sol.dataplane.edge import CLASS_METERS
from ryu_sol.dataplane.installed import Installed
from ryu_sol.dataplane.labels import Hop, Labels
from ryu_sol.dataplane.pipeline import HASH, PREFIX, SELECT, SLOTS, Table
from ryu_sol.dataplane.rules import (
    ANY,
    IPV4,
    IPV6,
    UDP,
    Bucket,
    Entry,
    Features,
    FlowAction,
    FlowActions,
    FlowEntry,
    Meter,
    fields,
)
from ryu_sol.dataplane.splitting import slot_patterns
from ryu_sol.dataplane.steering import ADDRESS_BITS, Steering
from ryu_sol.network.path import Path

_ETH_TYPES = {4: IPV4, 6: IPV6}
_PUSH = FlowAction("push_vlan")


class Ingress:
    """Compiles the steerings that start at one switch."""

    def __init__(
        self, switch: str, features: Features, labels: Labels, installed: Installed
    ) -> None:
        self._switch, self._features = switch, features
        self._labels, self._installed = labels, installed
        self._free_meters = (
            number
            for number in CLASS_METERS
            if number <= features.meters and ("meter", number) not in installed.rules[switch]
        )

    def entries(self, steering: Steering, hops: Mapping[Path, Hop]) -> Iterator[Entry]:
        """Yield a steering's rules. With no path it is dropped, but still counted."""
        counter = FlowEntry(Table.CLASS, 1, fields(metadata=steering.tag))
        if meter := self._meter(steering):
            yield meter
            counter = counter._replace(meter=meter.id)
        slots = [hops[path] for path in steering.slots]
        if not slots:
            yield counter
        elif not slots[0].out:
            yield counter._replace(goto=Table.DELIVER)
        elif len(hops) == 1:
            yield counter._replace(actions=self._sending(slots[0]))
        else:
            yield counter._replace(goto=Table.SPLIT)
            if steering.prefixes:
                yield from self._by_address(steering, hops)
            else:
                yield from self._by_hash(steering.tag, slots)

    def _by_address(self, steering: Steering, hops: Mapping[Path, Hop]) -> Iterator[FlowEntry]:
        default = self._sending(hops[steering.slots[0]])
        yield FlowEntry(Table.SPLIT, PREFIX, fields(metadata=steering.tag), default)
        for end, version, address, length, path in steering.prefixes:
            bits = ADDRESS_BITS[version]
            net = {f"ipv{version}_{end}": (address, (1 << bits) - (1 << bits - length))}
            match = fields(metadata=steering.tag, eth_type=_ETH_TYPES[version], **net)
            yield FlowEntry(Table.SPLIT, PREFIX + 1 + length, match, self._sending(hops[path]))

    def _by_hash(self, tag: int, slots: list[Hop]) -> Iterator[FlowEntry]:
        buckets = {hop: self._bucket(hop) for hop in dict.fromkeys(slots)}
        replaced = self._installed.select_group(self._switch, tag)
        select = self._labels.groups[self._switch].select(
            tuple(map(buckets.__getitem__, slots)), replaced
        )
        yield FlowEntry(Table.SPLIT, SELECT, fields(metadata=tag), (select,))
        if self._features.hashing:
            # Open vSwitch's select groups do not hash UDP ports, so UDP takes the slots by flows.
            for eth_type in _ETH_TYPES.values():
                match = fields(metadata=tag, eth_type=eth_type, ip_proto=UDP)
                yield FlowEntry(Table.SPLIT, HASH, match, (FlowAction("hash", SLOTS),), Table.SLOT)
            for low_bits, length, hop in slot_patterns(slots):
                match = fields(metadata=tag, reg0=(low_bits, (1 << length) - 1))
                yield FlowEntry(Table.SLOT, 1 + length, match, self._sending(hop))

    def _sending(self, hop: Hop) -> FlowActions:
        return _PUSH, *self._labels.actions(hop)

    def _bucket(self, hop: Hop) -> Bucket:
        actions = self._labels.actions(hop, backup=self._features.chaining)
        # With no backup of its own, a dead bucket hands its flows to the others.
        watched = hop.out.port if hop.out and actions[-1].kind == "output" else ANY
        return Bucket((_PUSH, *actions), watched)

    def _meter(self, steering: Steering) -> Meter | None:
        if steering.limit is None:
            return None
        old = self._installed.meter(self._switch, steering.tag)
        number = old.id if old else next(self._free_meters, None)
        kbps = min(max(1, round(steering.limit / 1000)), ANY)
        return Meter(number, kbps, "kbps") if number else None
