"""The rules that count a class at its ingress and put each of its packets on a path."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from ipaddress import ip_address

from ryu_sol.dataplane.edge import PORT_METERS
from ryu_sol.dataplane.fabric import Fabric
from ryu_sol.dataplane.labels import Hop, Labels, primary
from ryu_sol.dataplane.pipeline import SLOTS, Table, egress_tag, policy_tag
from ryu_sol.dataplane.rules import (
    ANY,
    IPV4,
    IPV6,
    OWN_METERS,
    UDP,
    Action,
    Actions,
    Bucket,
    Entry,
    Features,
    Flow,
    Meter,
    SwitchRules,
    fields,
    flows_of,
    group_of,
)
from ryu_sol.dataplane.splitting import (
    assign_hosts,
    assign_slots,
    prefixes,
    slot_counts,
    slot_patterns,
)
from ryu_sol.dataplane.steering import Steering
from ryu_sol.network.path import Path
from ryu_sol.network.topology import Host

SELECT, HASH, PREFIX = 1, 2, 3
"""Priorities in the split table; a prefix's length is added to the last."""
FAMILIES = ((4, 32, IPV4), (6, 128, IPV6))
_PUSH = Action("push_vlan")
_Step = tuple[int, int]


def class_tag(fabric: Fabric, steering: Steering) -> int:
    """Return the metadata that a steering's packets have in the class table."""
    return policy_tag(steering.policy, steering.reply) | egress_tag(fabric.dpids[steering.dst])


class Before:
    """How a switch steered its classes until now."""

    def __init__(self, rules: SwitchRules) -> None:
        self.rules = rules
        self._flows: dict[int | None, list[Flow]] = defaultdict(list)
        for flow in flows_of(rules):
            if flow.table in (Table.CLASS, Table.SPLIT):
                self._flows[flow.value_of("metadata")].append(flow)

    def flow(self, table: Table, tag: int, priority: int = 1) -> Flow | None:
        """Return a class's flow that matches nothing but its tag."""
        found = self.rules.get(("flow", table, priority, fields(metadata=tag)))
        return found if isinstance(found, Flow) else None

    def slots(self, tag: int) -> list[_Step | None]:
        """Return the first step that each of a class's hash slots took."""
        select = self.flow(Table.SPLIT, tag, SELECT)
        if select and (group := group_of(self.rules, select.actions)):
            return [primary(self.rules, bucket.actions) for bucket in group.buckets]
        return []

    def step(self, tag: int, host: Host, end: str) -> _Step | None:
        """Return the first step that a class took for one host, where its address decided."""
        known = {f"ipv{a.version}_{end}": int(a) for a in map(ip_address, reversed(host.ips))}
        fitting = [
            flow
            for flow in self._flows[tag]
            if flow.actions
            and all(
                name in known and known[name] & mask == value
                for name, value, mask in flow.match
                if name.startswith("ip")
            )
        ]
        best = max(fitting, key=lambda flow: flow.priority, default=None)
        return primary(self.rules, best.actions) if best else None


class Ingress:
    """Compiles the steerings that start at one switch."""

    def __init__(
        self,
        fabric: Fabric,
        labels: Labels,
        features: Features,
        previous: SwitchRules,
        host_volumes: Mapping[str, float],
    ) -> None:
        self._fabric, self._labels, self._features = fabric, labels, features
        self._host_volumes = host_volumes
        self.before = Before(previous)
        self._select_groups = 0
        self._free_meters = (
            number
            for number in OWN_METERS[len(PORT_METERS) :]
            if ("meter", number) not in previous and number <= features.meters
        )
        self.splits_by_address = False

    def entries(
        self, steering: Steering, hops: Mapping[Path, Hop], ways: Mapping[str, Path] | None = None
    ) -> Iterator[Entry]:
        """Yield a steering's rules. With no path it is dropped, but still counted."""
        tag = class_tag(self._fabric, steering)
        counter = Flow(Table.CLASS, 1, fields(metadata=tag))
        if steering.limit is not None and (meter := self._meter(tag, steering.limit)):
            yield meter
            counter = counter._replace(meter=meter.id)
        first = next(iter(hops.values()), None)
        if first is None:
            yield counter
        elif not all(hop.out for hop in hops.values()):
            yield counter._replace(goto=Table.DELIVER)
        elif len(hops) == 1:
            yield counter._replace(actions=self._sending(first))
        else:
            yield counter._replace(goto=Table.SPLIT)
            if ways is None and self._select_groups < self._features.select_groups:
                yield from self._by_hash(tag, {hops[p]: steering.fractions[p] for p in hops})
            else:
                ways = self.host_ways(steering, hops) if ways is None else ways
                yield from self._by_address(
                    tag, steering, {h: hops[p] for h, p in ways.items()}, first
                )

    def host_ways(self, steering: Steering, hops: Mapping[Path, Hop]) -> dict[str, Path]:
        """Return the path for each host at the end that the steering is split by."""
        end, hosts = self._splitting_end(steering)
        tag = class_tag(self._fabric, steering)
        by_step = {_first_step(hop): path for path, hop in hops.items()}
        before = {host.name: by_step.get(self.before.step(tag, host, end)) for host in hosts}
        measured = {host.name: self._host_volumes.get(host.name, 0.0) for host in hosts}
        # Idle hosts weigh a little, so that they too are spread before they wake.
        least = sum(measured.values()) / (20 * len(hosts) or 1) or 1.0
        volumes = {name: volume + least for name, volume in measured.items()}
        return assign_hosts(volumes, {path: steering.fractions[path] for path in hops}, before)

    def _splitting_end(self, steering: Steering) -> tuple[str, list[Host]]:
        at = {
            end: [host for host in self._fabric.hosts[switch] if host.ips]
            for end, switch in (("src", steering.src), ("dst", steering.dst))
        }
        end = steering.pinned_by or ("src" if len(at["src"]) >= len(at["dst"]) else "dst")
        return end, at[end]

    def _by_address(
        self, tag: int, steering: Steering, ways: Mapping[str, Hop], default: Hop
    ) -> Iterator[Flow]:
        self.splits_by_address = True
        end, hosts = self._splitting_end(steering)
        yield Flow(Table.SPLIT, PREFIX, fields(metadata=tag), self._sending(default))
        owned = [(ip_address(ip), ways[h.name]) for h in hosts if h.name in ways for ip in h.ips]
        for version, bits, eth_type in FAMILIES:
            addresses = {int(address): hop for address, hop in owned if address.version == version}
            for prefix, length, hop in prefixes(addresses, bits):
                if length or hop is not default:
                    net = {f"ipv{version}_{end}": (prefix, (1 << bits) - (1 << bits - length))}
                    match = fields(metadata=tag, eth_type=eth_type, **net)
                    yield Flow(Table.SPLIT, PREFIX + 1 + length, match, self._sending(hop))

    def _by_hash(self, tag: int, fractions: Mapping[Hop, float]) -> Iterator[Flow]:
        self._select_groups += 1
        by_step = {_first_step(hop): hop for hop in fractions}
        before = [by_step.get(step) for step in self.before.slots(tag)]
        slots = assign_slots(slot_counts(fractions), before)
        buckets = {hop: self._bucket(hop) for hop in set(slots)}
        old = self.before.flow(Table.SPLIT, tag, SELECT)
        replaced = group_of(self.before.rules, old.actions) if old else None
        groups = self._labels.groups[slots[0].switch]
        select = groups.select(tuple(buckets[hop] for hop in slots), replaced)
        yield Flow(Table.SPLIT, SELECT, fields(metadata=tag), (select,))
        if self._features.hashing:
            # Open vSwitch's select groups do not hash UDP ports, so UDP takes the slots by flows.
            for _, _, eth_type in FAMILIES:
                match = fields(metadata=tag, eth_type=eth_type, ip_proto=UDP)
                yield Flow(Table.SPLIT, HASH, match, (Action("hash", SLOTS),), Table.SLOT)
            for low_bits, length, hop in slot_patterns(slots):
                match = fields(metadata=tag, reg0=(low_bits, (1 << length) - 1))
                yield Flow(Table.SLOT, 1 + length, match, self._sending(hop))

    def _sending(self, hop: Hop) -> Actions:
        return _PUSH, *self._labels.actions(hop)

    def _bucket(self, hop: Hop) -> Bucket:
        actions = self._labels.actions(hop, backup=self._features.chaining)
        # With no backup of its own, a dead bucket hands its flows to the others.
        watched = hop.out.port if hop.out and actions[-1].kind == "output" else ANY
        return Bucket((_PUSH, *actions), watched)

    def _meter(self, tag: int, limit: float) -> Meter | None:
        old = self.before.flow(Table.CLASS, tag)
        number = (old and old.meter) or next(self._free_meters, None)
        return Meter(number, min(max(1, round(limit / 1000)), ANY), "kbps") if number else None


def _first_step(hop: Hop) -> _Step | None:
    return (hop.out.port, hop.next.label or 0) if hop.out and hop.next else None
