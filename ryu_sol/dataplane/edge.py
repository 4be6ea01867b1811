"""The rules about ports and hosts, which do not depend on the plan."""

from collections.abc import Iterable, Iterator
from ipaddress import ip_address

from ryu_sol.dataplane.pipeline import EGRESS_BITS, Table, egress_tag, mac_number
from ryu_sol.dataplane.rules import (
    ARP,
    ICMPV6,
    IPV6,
    LLDP,
    NEIGHBOUR_SOLICITATION,
    OWN_METERS,
    TAGGED,
    TO_CONTROLLER,
    Entry,
    Features,
    Fields,
    FlowAction,
    FlowEntry,
    Meter,
    fields,
)
from ryu_sol.dataplane.wiring import Wiring
from ryu_sol.network.topology import Host

PUNTS_PER_SECOND = 400
"""What each meter lets through: one a host port, and two that the other ports share."""
PORT_METERS, CLASS_METERS = OWN_METERS[:1000], OWN_METERS[1000:-1000]
ACCESS_METERS = OWN_METERS[-1000:]
_STRANGERS, _PROBES = PORT_METERS[:2]
_BY_PORT = PORT_METERS[1:]
_HOST, _INTERNAL, _PROBE = 2, 3, 5
ANY_SOURCE = FlowEntry(Table.PORT, 1, fields(vlan_vid=0), goto=Table.DESTINATION)
"""Takes the place of the entry for strangers on a switch that does not check sources."""


def base_entries(features: Features) -> Iterator[Entry]:
    """Yield what a switch needs before anything is known: probes and strangers come to us."""
    metered = features.packet_in and features.meters >= _PROBES
    meter, probes = (_STRANGERS, _PROBES) if metered else (None, None)
    yield from (Meter(number, PUNTS_PER_SECOND, "pktps") for number in (meter, probes) if number)
    yield FlowEntry(Table.PORT, _PROBE, fields(eth_type=LLDP), TO_CONTROLLER, meter=probes)
    # Priority 0 is left to other applications' table-miss flows, which ours would overwrite.
    yield FlowEntry(Table.PORT, 1, fields(vlan_vid=0), TO_CONTROLLER, meter=meter)
    yield FlowEntry(Table.DESTINATION, 0, (), TO_CONTROLLER, meter=meter)


def port_meter(port: int, features: Features) -> int | None:
    """Return the meter for what a host port sends to the controller, if there is one to spare."""
    return _BY_PORT[port] if port < len(_BY_PORT) and _BY_PORT[port] <= features.meters else None


def shared_meter(features: Features) -> int | None:
    """Return the meter for what the other ports send to the controller."""
    return _STRANGERS if features.meters >= _PROBES else None


def box_meter(features: Features) -> int | None:
    """Return the meter for what middleboxes send to the controller, which hosts cannot fill."""
    return _PROBES if features.packet_in and features.meters >= _PROBES else None


def port_entries(wiring: Wiring, switch: str, features: Features) -> Iterator[Entry]:
    """Yield the flows that take labels only from links and boxes, and the rest only from hosts."""
    for out in wiring.exits[switch].values():
        if out.is_box and out.name in wiring.untagged:
            continue
        back = out.arrives_on if out.is_box else out.port
        labelled = fields(in_port=back, vlan_vid=(TAGGED, TAGGED))
        yield FlowEntry(Table.PORT, _INTERNAL, labelled, goto=Table.LABEL)
        if features.packet_in and not out.is_box:  # past the meter, so that no flood hides a link
            probe = fields(in_port=out.port, eth_type=LLDP)
            yield FlowEntry(Table.PORT, _PROBE + 1, probe, TO_CONTROLLER)
    yield from _source_flows(wiring, switch, features)
    for port in {host.port or 0 for host in wiring.hosts[switch]} if features.packet_in else ():
        if meter := port_meter(port, features):
            yield Meter(meter, PUNTS_PER_SECOND, "pktps")
            for table, priority, match in (
                (Table.PORT, _PROBE + 1, fields(in_port=port, eth_type=LLDP)),
                (Table.DESTINATION, _HOST, fields(in_port=port)),
            ):
                yield FlowEntry(table, priority, match, TO_CONTROLLER, meter=meter)
            if features.check_sources:
                yield _stranger_flow(port, meter)


def _source_flows(wiring: Wiring, switch: str, features: Features) -> Iterator[FlowEntry]:
    """Yield what admits hosts' frames: from each host on its port, or else from any host port."""
    if features.check_sources:
        for host in wiring.hosts[switch]:
            source = fields(in_port=host.port or 0, eth_src=mac_number(host.mac or ""), vlan_vid=0)
            yield FlowEntry(Table.PORT, _INTERNAL, source, goto=Table.DESTINATION)
    elif wiring.hosts[switch]:
        yield ANY_SOURCE
        meter = shared_meter(features) if features.packet_in else None
        for out in wiring.exits[switch].values():
            if not (out.is_box and out.name in wiring.untagged):
                yield _stranger_flow(out.arrives_on if out.is_box else out.port, meter)


def _stranger_flow(port: int, meter: int | None) -> FlowEntry:
    match = fields(in_port=port, vlan_vid=0)
    return FlowEntry(Table.PORT, _HOST, match, TO_CONTROLLER, meter=meter)


def destination_flows(
    wiring: Wiring, resolve: bool, hosts: Iterable[Host] | None = None
) -> Iterator[FlowEntry]:
    """Yield what finds a packet's egress; with `resolve`, for address queries as well."""
    for host in wiring.network.hosts if hosts is None else hosts:
        tag = egress_tag(wiring.dpids[host.switch]), EGRESS_BITS
        yield destination_flow(mac_number(host.mac or ""), tag[0])
        for ip in host.ips if resolve else ():
            yield FlowEntry(
                Table.DESTINATION, _HOST + 1, _query(ip), goto=Table.POLICY, metadata=tag
            )


def destination_flow(mac: int, egress: int) -> FlowEntry:
    """Return what gives the packets for one host the tag of its switch."""
    match, tag = fields(eth_dst=mac), (egress, EGRESS_BITS)
    return FlowEntry(Table.DESTINATION, _HOST + 2, match, goto=Table.POLICY, metadata=tag)


def delivery_flows(wiring: Wiring, switch: str, resolve: bool) -> Iterator[FlowEntry]:
    """Yield what hands packets to a switch's hosts; with `resolve`, address queries as well."""
    for host in wiring.hosts[switch]:
        mac, output = mac_number(host.mac or ""), FlowAction("output", host.port or 0)
        yield FlowEntry(Table.DELIVER, 2, fields(eth_dst=mac), (output,))
        for ip in host.ips if resolve else ():
            yield FlowEntry(Table.DELIVER, 1, _query(ip), (FlowAction("set_eth_dst", mac), output))


def _query(ip: str) -> Fields:
    """Return what matches the ARP request or neighbour solicitation for an address."""
    address = ip_address(ip)
    if address.version == 4:
        return fields(eth_type=ARP, arp_tpa=int(address))
    kind = NEIGHBOUR_SOLICITATION
    return fields(eth_type=IPV6, ip_proto=ICMPV6, icmpv6_type=kind, ipv6_nd_target=int(address))
