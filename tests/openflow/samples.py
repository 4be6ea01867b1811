"""Entries that use every field, action and instruction."""

from ryu_sol.dataplane.rules import (
    ARP,
    CONTROLLER,
    ICMPV6,
    IN_PORT,
    IPV4,
    IPV6,
    OWN_IDS,
    OWN_METERS,
    SCTP,
    TAGGED,
    TCP,
    UDP,
    Bucket,
    FlowAction,
    FlowEntry,
    Group,
    Meter,
    fields,
)

_LABELLED = (FlowAction("push_vlan"), FlowAction("set_vlan", 4094), FlowAction("output", 3))
_PREFIX6 = 0xFD << 120, 0xFFFF << 112
FLOWS = [
    FlowEntry(0, 0, ()),
    FlowEntry(0, 1, fields(vlan_vid=0), (FlowAction("output", CONTROLLER),), meter=OWN_METERS[0]),
    FlowEntry(0, 2, fields(in_port=7, vlan_vid=(TAGGED, TAGGED)), goto=6),
    FlowEntry(1, 3, fields(eth_src=2**47, eth_dst=1), goto=2, metadata=(2**62, 2**64 - 2**32)),
    FlowEntry(1, 4, fields(eth_type=ARP, arp_tpa=1), (FlowAction("set_eth_dst", 2**41),)),
    FlowEntry(1, 5, fields(eth_type=IPV6, ip_proto=ICMPV6, icmpv6_type=135, ipv6_nd_target=2**127)),
    FlowEntry(2, 6, fields(eth_type=IPV4, ip_dscp=46, ipv4_src=(10 << 24, 255 << 24), ipv4_dst=9)),
    FlowEntry(2, 7, fields(eth_type=IPV6, ipv6_src=_PREFIX6, ipv6_dst=1, ip_proto=TCP, tcp_dst=80)),
    FlowEntry(2, 8, fields(eth_type=IPV4, ip_proto=TCP, tcp_src=0)),
    FlowEntry(2, 9, fields(eth_type=IPV4, ip_proto=SCTP, sctp_src=1, sctp_dst=2)),
    FlowEntry(4, 1, fields(metadata=2**64 - 1), (FlowAction("group", OWN_IDS[1]),)),
    FlowEntry(
        4,
        2,
        fields(eth_type=IPV4, ip_proto=UDP, udp_src=1, udp_dst=2),
        (FlowAction("hash", 64),),
        5,
    ),
    FlowEntry(5, 1, fields(metadata=(5, 2**32 - 1), reg0=(2, 3)), _LABELLED),
    FlowEntry(
        6,
        65535,
        fields(vlan_vid=TAGGED | 9),
        (FlowAction("pop_vlan"), FlowAction("output", IN_PORT)),
    ),
]
GROUPS = [
    Group(OWN_IDS[0], "failover", (Bucket(_LABELLED, 3), Bucket((FlowAction("output", 4),), 4))),
    Group(
        OWN_IDS[1],
        "select",
        (Bucket((FlowAction("group", OWN_IDS[0]),)), Bucket(_LABELLED, 3)) * 32,
    ),
]
METERS = [Meter(OWN_METERS[0], 400, "pktps"), Meter(OWN_METERS[-1], 10_000, "kbps")]
ENTRIES = [*FLOWS, *GROUPS, *METERS]
