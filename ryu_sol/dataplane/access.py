"""The rules for access ports: hosts' own VLAN tags, and the standby ports of legacy bridges."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from ryu_sol.dataplane.edge import ACCESS_METERS, PUNTS_PER_SECOND, port_meter
from ryu_sol.dataplane.pipeline import EGRESS_BITS, Table, egress_tag, mac_number, mac_text
from ryu_sol.dataplane.rules import (
    TAGGED,
    TO_CONTROLLER,
    VLAN,
    Entry,
    Features,
    FlowAction,
    FlowEntry,
    Meter,
    SwitchRules,
    fields,
    flows_of,
)
from ryu_sol.dataplane.wiring import Wiring
from ryu_sol.network.topology import Host

BRIDGE_PROBE = 0x88B6
"""The ethertype of the broadcasts that find legacy bridges: IEEE's second one for local use."""
SERVICE_VLAN = 0x88A8
PRIORITY_TAG = 0
"""The VLAN id of a tag that carries only a priority."""

_ANY_TAG = fields(vlan_vid=(TAGGED, TAGGED))
_TAGGED_METER = ACCESS_METERS[0]
# Priorities in the port table, among those of `edge`.
_STRANGER, _ADMITTED, _STANDBY, _STANDBY_PROBE = 1, 3, 4, 5
# Priorities in the destination table. Those of `edge` lie below, and those of `multicast` between
# the last two.
_NO_MEMBER, _MEMBER, _DOUBLE_TAG = 5, 6, 10


class Access(NamedTuple):
    """What a controller knows of the ports that are neither links nor middleboxes'."""

    ports: Mapping[int, frozenset[int]]
    """The ports that hosts may be on, by dpid. Broadcasts leave by all of them."""
    standby: Mapping[int, frozenset[int]]
    """The ports that lead to a legacy bridge which is reached by another port, by dpid."""
    vlans: Mapping[str, frozenset[int]]
    """The VLAN ids that hosts have sent, by MAC."""
    storm_limit: float
    """The bit/s of multicast and broadcast that one port may send."""


def access_entries(
    access: Access, dpid: int, hosts: Collection[Host], features: Features
) -> Iterator[Entry]:
    """Yield what one switch does with tagged frames from its hosts, and with its standby ports."""
    meter = _TAGGED_METER if features.meters >= _TAGGED_METER else None
    if hosts or access.ports.get(dpid):
        if meter:
            yield Meter(meter, PUNTS_PER_SECOND, "pktps")
        yield FlowEntry(Table.PORT, _STRANGER, _ANY_TAG, TO_CONTROLLER, meter=meter)
    for port in sorted(access.standby.get(dpid, ())):
        yield from _standby_entries(port, features)
    tags = [(host, vlan) for host in hosts for vlan in access.vlans.get(host.mac or "", ())]
    for host, vlan in tags:
        mac = mac_number(host.mac or "")
        match = fields(in_port=host.port or 0, eth_src=mac, vlan_vid=TAGGED | vlan)
        actions = (FlowAction("pop_vlan"),) if vlan == PRIORITY_TAG else ()
        yield FlowEntry(Table.PORT, _ADMITTED, match, actions, Table.DESTINATION)
    if tags:
        yield FlowEntry(Table.DESTINATION, _NO_MEMBER, _ANY_TAG, TO_CONTROLLER, meter=meter)
        # A second tag may hide the headers that policies match, and so take a frame past a chain.
        for inner in (VLAN, SERVICE_VLAN):
            yield FlowEntry(Table.DESTINATION, _DOUBLE_TAG, fields(eth_type=inner))


def member_flows(access: Access, wiring: Wiring) -> dict[str, list[FlowEntry]]:
    """Return, by switch, what finds the egress of a tagged frame among its VLAN's members."""
    flows: dict[str, list[FlowEntry]] = defaultdict(list)
    for vlan, hosts in members(access, wiring).items():
        finding = [
            FlowEntry(
                Table.DESTINATION,
                _MEMBER,
                fields(eth_dst=mac_number(host.mac or ""), vlan_vid=TAGGED | vlan),
                goto=Table.POLICY,
                metadata=(egress_tag(wiring.dpids[host.switch]), EGRESS_BITS),
            )
            for host in hosts
        ]
        for switch in {host.switch for host in hosts}:
            flows[switch] += finding
    return flows


def members(access: Access, wiring: Wiring) -> dict[int, list[Host]]:
    """Return the hosts of each VLAN."""
    found: dict[int, list[Host]] = defaultdict(list)
    for host in wiring.network.hosts if access.vlans else ():
        for vlan in access.vlans.get(host.mac or "", ()):
            if vlan != PRIORITY_TAG:
                found[vlan].append(host)
    return found


def vlans_in(rules: SwitchRules) -> Iterator[tuple[str, int]]:
    """Yield each host's MAC with each VLAN id that a switch admits from it."""
    for flow in flows_of(rules, Table.PORT):
        mac, tag = flow.value_of("eth_src"), flow.value_of("vlan_vid")
        if mac is not None and tag:
            yield mac_text(mac), tag & ~TAGGED


def standby_in(rules: SwitchRules) -> set[int]:
    """Return the ports that a switch holds on standby."""
    probed = (f for f in flows_of(rules, Table.PORT) if f.value_of("eth_type") == BRIDGE_PROBE)
    return {flow.value_of("in_port") or 0 for flow in probed}


def _standby_entries(port: int, features: Features) -> Iterator[Entry]:
    """The bridge repeats every broadcast to this port; only probes are of interest there."""
    if meter := port_meter(port, features):
        yield Meter(meter, PUNTS_PER_SECOND, "pktps")
    yield FlowEntry(Table.PORT, _STANDBY, fields(in_port=port))
    probe = fields(in_port=port, eth_type=BRIDGE_PROBE, vlan_vid=0)
    yield FlowEntry(Table.PORT, _STANDBY_PROBE, probe, TO_CONTROLLER, meter=meter)
