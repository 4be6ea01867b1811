"""The flow entries that hand a frame to an untagged middlebox, and take it back.

A learning bridge drops a frame whose destination it has learned on the port that the frame came
in by. So it gets an alias as the destination address: no frame ever comes from an alias, and the
bridge passes everything on. An alias also marks a later visit to the same box.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import cache
from hashlib import sha256
from ipaddress import ip_address, ip_network

from ryu_sol.dataplane.edge import box_meter
from ryu_sol.dataplane.pipeline import (
    ALL_BITS,
    EGRESS_BITS,
    LOOKUP_PRIORITY,
    POLICY_BITS,
    RETURNED,
    Table,
    class_priority,
    egress_tag,
    mac_number,
    mac_text,
    return_tag,
)
from ryu_sol.dataplane.policies import ETH_TYPES, fallback_matches
from ryu_sol.dataplane.rules import (
    ARP,
    ICMP,
    ICMPV6,
    IPV4,
    IPV6,
    NEIGHBOUR_ADVERTISEMENT,
    NEIGHBOUR_SOLICITATION,
    TO_CONTROLLER,
    Conditions,
    Features,
    Fields,
    FlowAction,
    FlowActions,
    FlowEntry,
    Group,
    SwitchRules,
    fields,
    flows_of,
)
from ryu_sol.dataplane.segments import Visit
from ryu_sol.dataplane.wiring import Wiring
from ryu_sol.errors import SolError
from ryu_sol.network.topology import Host, Middlebox
from ryu_sol.network.traffic import Match, Policy

HEARTBEAT_MAC = 0x0E534F4C0002
"""The locally administered address that heartbeats come from."""
NEXT_HOP_MAC = HEARTBEAT_MAC + 2
"""What a router is told for a next hop that no host has. The IP destination then decides."""
HEARTBEAT_SOURCES = {4: "198.18.0.1", 6: "2001:2::1"}
"""From the ranges that are set aside for testing network devices, so no host has them."""

_MULTICAST = 1 << 40
_FROM_BOX = RETURNED, RETURNED
_ICMP_REDIRECT, _ICMPV6_REDIRECT = 5, 137
_PORT, _UNKNOWN, _NEXT_HOP, _BY_IP, _KNOWN, _OWN = 2, 100, 101, 102, 103, 104
"""Priorities: below labelled packets in the port table, and above all else in the next."""


def alias(mac: int, number: int) -> int:
    """Return the destination address that stands for `mac` on one visit, or the other way round."""
    return mac ^ _alias_mask(number)


@cache
def _alias_mask(number: int) -> int:
    """Arbitrary bits, so that only by design is one host's alias another's address or alias."""
    return int.from_bytes(sha256(b"alias %d" % number).digest()[:6]) & ~_MULTICAST


def lookalikes(mac: int, visits: int) -> set[int]:
    """Return the addresses that a box could confuse with this one, over so many visits."""
    forms = {mac, *(alias(mac, number) for number in range(visits))}
    return (forms | {alias(form, n) for form in forms for n in range(visits)}) - {mac}


def is_aliased(box: Middlebox, number: int) -> bool:
    """Return whether a visit's frames have an alias as their destination."""
    return box.kind == "bridge" or number > 0


def needs_lookup(box: Middlebox, number: int) -> bool:
    """Return whether entering a box depends on a packet's addresses, as no bucket can."""
    return is_aliased(box, number) or bool(box.inside)


def can_serve(box: Middlebox, number: int, features: Features) -> bool:
    """Return whether a box's switch can address frames as a visit needs.

    A later visit is marked in the destination address, which a router would overwrite.
    """
    if box.kind == "routed" and number:
        return False
    return features.sets_macs or not (is_aliased(box, number) or box.kind == "routed")


def router_mac(box: Middlebox, port: int) -> int | None:
    """Return the address that a routed box has on a switch port, if it is known."""
    mac = dict(zip(box.ports, box.macs, strict=False)).get(port)
    return mac_number(mac) if mac and box.kind == "routed" else None


def router_macs_in(rules: SwitchRules, ports: Collection[int]) -> set[tuple[int, str]]:
    """Return each of these ports with the address that a switch's rules send frames to there."""
    buckets = (b for entry in rules.values() if isinstance(entry, Group) for b in entry.buckets)
    found = set()
    for actions in {flow.actions for flow in flows_of(rules)} | {b.actions for b in buckets}:
        match actions:
            case (*_, ("set_eth_dst", mac), ("output", port)) if port in ports:
                found.add((int(port), mac_text(int(mac))))
    return found


def heartbeat_sources(box: Middlebox) -> dict[int, str]:
    """Return the address that a box's heartbeats come from, for each IP version they may have."""
    given = box.heartbeat if isinstance(box.heartbeat, Match) else Match()
    if given.src_ip or given.dst_ip:
        net = ip_network(given.src_ip or given.dst_ip or "", strict=False)
        return {net.version: str(net[0]) if given.src_ip else HEARTBEAT_SOURCES[net.version]}
    return HEARTBEAT_SOURCES if box.heartbeat else {}


def handing_over(box: Middlebox, port: int, destination: int | None = None) -> FlowActions:
    """Return what takes the label off a packet, and sends it into a box by one of its ports.

    A router whose address is not yet known gets the frame as it is, and ignores it.
    """
    mac = router_mac(box, port) or destination
    addressing = [] if mac is None else [FlowAction("set_eth_dst", mac)]
    return FlowAction("pop_vlan"), *addressing, FlowAction("output", port)


def lookups(
    box: Middlebox, number: int, hosts: Sequence[Host]
) -> Iterator[tuple[int, Conditions, FlowActions]]:
    """Yield the priority, match and actions of the entries that enter a box by address.

    What matches none of them enters by the box's exit in the wiring: the outside, if it has one.
    """
    sides: list[tuple[Conditions, int]] = [({}, box.ports[-1 if box.inside else 0])]
    for net in map(ip_network, box.inside):
        source = {f"ipv{net.version}_src": (int(net.network_address), int(net.netmask))}
        sides.append(({"eth_type": ETH_TYPES[net.version], **source}, box.ports[0]))
    for match, port in sides:
        priority = LOOKUP_PRIORITY + bool(match)
        if is_aliased(box, number):
            for mac in (mac_number(host.mac or "") for host in hosts):
                actions = handing_over(box, port, alias(mac, number))
                yield priority, {**match, "eth_dst": mac}, actions
        elif match:
            yield priority, match, handing_over(box, port)


def port_flows(boxes: Sequence[Middlebox], features: Features) -> Iterator[FlowEntry]:
    """Yield what takes frames from one switch's untagged boxes, whatever the plan.

    Either port of a box may return them: a router chooses for itself, and a firewall sends its
    refusals back the way that the packet came.
    """
    if not boxes:
        return
    own: list[Conditions] = [{"eth_dst": (_MULTICAST, _MULTICAST)}, {"eth_src": HEARTBEAT_MAC}]
    own.append({"eth_dst": HEARTBEAT_MAC})  # a firewall's refusal of a heartbeat
    for box in boxes:
        for port in box.ports:
            tag = return_tag(0, box.ports[0], 0), ALL_BITS
            yield FlowEntry(Table.PORT, _PORT, fields(in_port=port), (), Table.DESTINATION, tag)
            yield FlowEntry(Table.CLASS, 0, fields(in_port=port, metadata=_FROM_BOX))
        if box.kind == "routed" and features.packet_in:
            own += (match for match in _routers_own(box) if features.can_match(*match))
    # What a box says for itself is for the controller, which answers routers and hears heartbeats.
    for conditions in own:
        match = fields(metadata=_FROM_BOX, **conditions)
        yield FlowEntry(Table.DESTINATION, _OWN, match, TO_CONTROLLER, meter=box_meter(features))
    if features.packet_in and any(box.kind == "routed" for box in boxes):
        match = fields(metadata=_FROM_BOX, eth_dst=NEXT_HOP_MAC)
        yield FlowEntry(
            Table.DESTINATION, _NEXT_HOP, match, TO_CONTROLLER, meter=box_meter(features)
        )
    unknown = fields(metadata=_FROM_BOX)
    yield FlowEntry(Table.DESTINATION, _UNKNOWN, unknown, (), Table.CLASS, (RETURNED, ALL_BITS))


def returning_flow(came: int, mac: int, tag: int) -> FlowEntry:
    """Return what gives a box's frames for one host, which have the metadata `came`, their tag."""
    match = fields(metadata=came, eth_dst=mac)
    return FlowEntry(Table.DESTINATION, _KNOWN, match, (), Table.POLICY, (tag, ALL_BITS))


def unmatched_port(flow: FlowEntry) -> int | None:
    """Return the box's port if this is the entry that drops, and counts, what fits no class."""
    is_drop = flow.table == Table.CLASS and flow.value_of("metadata") == RETURNED
    return flow.value_of("in_port") if is_drop else None


def _routers_own(box: Middlebox) -> Iterator[Conditions]:
    yield {"eth_type": ARP}
    yield {"eth_type": IPV4, "ip_proto": ICMP, "icmpv4_type": _ICMP_REDIRECT}
    for kind in (NEIGHBOUR_SOLICITATION, NEIGHBOUR_ADVERTISEMENT, _ICMPV6_REDIRECT):
        yield {"eth_type": IPV6, "ip_proto": ICMPV6, "icmpv6_type": kind}
    for net in map(ip_network, heartbeat_sources(box).values()):
        yield {"eth_type": ETH_TYPES[net.version], f"ipv{net.version}_src": int(net[0])}


def return_flows(
    tags: Iterable[tuple[Visit, int]],
    rules: SwitchRules,
    wiring: Wiring,
    policies: tuple[Policy, ...],
) -> Iterator[FlowEntry]:
    """Yield what leads returning packets to a switch's class entries, which have these tags."""
    by_egress = {egress_tag(dpid): node for node, dpid in wiring.dpids.items()}
    counters: dict[tuple[Visit, str], list[FlowEntry]] = defaultdict(list)
    owners: dict[int, Visit] = {}
    for visit, tag in tags:
        box = wiring.network.middlebox(visit.box)
        if owners.setdefault(tag & EGRESS_BITS, visit) != visit:
            raise SolError(f"{box.name} and another box have the same digest; change its in_port")
        egress = by_egress[return_tag(tag, box.ports[0], visit.number) & EGRESS_BITS]
        counter = rules["flow", Table.CLASS, class_priority(tag), fields(metadata=tag)]
        assert isinstance(counter, FlowEntry)
        counters[visit, egress].append(counter)
    for (visit, egress), own in counters.items():
        box = wiring.network.middlebox(visit.box)
        yield from _destination_flows(box, visit.number, egress, wiring)
        yield from _fallback_flows(box, visit.number, own, policies)


def _destination_flows(
    box: Middlebox, number: int, egress: str, wiring: Wiring
) -> Iterator[FlowEntry]:
    """Yield what finds the visit and the egress of a returning packet, from its destination."""
    came = return_tag(0, box.ports[0], 0)
    tag = return_tag(egress_tag(wiring.dpids[egress]), box.ports[0], number), ALL_BITS
    for host in wiring.hosts[egress]:
        mac = mac_number(host.mac or "")
        restoring = (FlowAction("set_eth_dst", mac),)
        for ip in map(ip_address, host.ips) if box.kind == "routed" else ():
            address = {"eth_type": ETH_TYPES[ip.version], f"ipv{ip.version}_dst": int(ip)}
            match = fields(metadata=came, **address)
            yield FlowEntry(Table.DESTINATION, _BY_IP, match, restoring, Table.POLICY, tag)
        if not number:  # even from a bridge, which addresses its refusals to the sender
            yield returning_flow(came, mac, tag[0])
        if is_aliased(box, number):
            match = fields(metadata=came, eth_dst=alias(mac, number))
            yield FlowEntry(Table.DESTINATION, _KNOWN, match, restoring, Table.POLICY, tag)


def _fallback_flows(
    box: Middlebox, number: int, counters: Iterable[FlowEntry], policies: tuple[Policy, ...]
) -> Iterator[FlowEntry]:
    """Yield what continues the packets whose headers a box has changed.

    `counters` are the class entries of one visit and one egress. A packet that none of them takes
    goes on like the first that it still resembles in every field that could matter.
    """
    by_policy = {(flow.value_of("metadata") or 0) & POLICY_BITS: flow for flow in counters}
    taken: set[Fields] = set()
    for place, (policy_bits, matches) in enumerate(fallback_matches(policies, box, number)):
        if not (counter := by_policy.get(policy_bits)):
            continue
        tag = counter.value_of("metadata") or 0
        priority = max(1, counter.priority - 1 - place)
        for match in matches:
            if match not in taken:
                taken.add(match)
                headers: Mapping[str, tuple[int, int]] = {n: (v, mask) for n, v, mask in match}
                wider = fields(metadata=(tag, ALL_BITS & ~POLICY_BITS), **headers)
                written = (tag, ALL_BITS) if counter.goto == Table.SPLIT else None
                yield counter._replace(priority=priority, match=wider, metadata=written)
