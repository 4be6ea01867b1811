"""The frames between the controller and middleboxes: heartbeats, and routers' questions.

To a routed box the fabric is one link with every host on it. It asks for its next hop as usual,
and is told the host's own MAC address, so what it returns is addressed like any other frame. If no
host has the next hop's address, the fabric itself is that gateway.
"""

from collections.abc import Iterator
from ipaddress import ip_address
from typing import Any, NamedTuple

from ryu_sol.control.discovery.health import Beat
from ryu_sol.control.discovery.links import SwitchPort
from ryu_sol.control.discovery.middleboxes import Heartbeat
from ryu_sol.control.loop import Loop
from ryu_sol.dataplane.boxes import (
    HEARTBEAT_MAC,
    HEARTBEAT_SOURCES,
    NEXT_HOP_MAC,
    heartbeat_sources,
)
from ryu_sol.dataplane.pipeline import mac_number, mac_text
from ryu_sol.dataplane.rules import ARP, ICMP, ICMPV6, IPV4, IPV6, TCP, UDP
from ryu_sol.network.topology import Middlebox
from ryu_sol.network.traffic import Match
from ryu_sol.openflow import frames
from ryu_sol.openflow.edge import PIPELINE, Output
from ryu_sol.openflow.frames import Address, Frame
from ryu_sol.openflow.limits import Allowance
from ryu_sol.openflow.runtime import load

_SENDER = mac_text(HEARTBEAT_MAC)
_NOBODY = mac_text(HEARTBEAT_MAC + 1)
"""No frame comes from it, so a bridge never learns it and passes each heartbeat on."""
_NEXT_HOP = mac_text(NEXT_HOP_MAC)
_BROADCAST, _NO_MAC = "ff:ff:ff:ff:ff:ff", "00:00:00:00:00:00"
_LINK_LOCAL = "fe80::c53:4fff:fe4c:2"
_SOURCE_PORT, _DISCARD_PORT = 49152, 9
_ON_LINK = 255
_SOLICITED_AND_OVERRIDE = 0b011
_ANSWER_TAKES = 0.5
"""Seconds that a question waits for its host; well within the three tries that routers make."""
_SEARCHES = 20, 100
"""For unknown addresses, a second and at once: each is a broadcast to all hosts."""
_arp, _ethernet, _icmp, _icmpv6, _ipv4, _ipv6, _tcp, _udp = (
    load(f"lib.packet.{name}")
    for name in ("arp", "ethernet", "icmp", "icmpv6", "ipv4", "ipv6", "tcp", "udp")
)


class _Lookup(NamedTuple):
    """A router's question, or a packet for its gateway, that needs the MAC of an address."""

    at: SwitchPort
    box: Middlebox
    frame: Frame
    wanted: Address
    since: float


class BoxPorts:
    """It does no I/O: each method returns the frames to send."""

    def __init__(self, loop: Loop) -> None:
        self._loop = loop
        self._searches = Allowance(*_SEARCHES)
        self._refused = loop.journal.counter(
            "router_questions_refused",
            "Routed boxes' questions for unknown hosts, beyond the limit",
        )
        self._undelivered = loop.journal.counter(
            "router_packets_dropped", "Packets from routed boxes for addresses that no host has"
        )
        self._waiting: list[_Lookup] = []

    def heartbeats(self) -> list[Output]:
        """Return the heartbeats that are due."""
        due = self._loop.heartbeats_due()
        return [self._into(beat.at, data) for beat in due for data in _heartbeat_frames(beat)]

    def take(self, at: SwitchPort, box: Middlebox, data: bytes, now: float) -> list[Output]:
        """Take a frame from a box's port."""
        frame = frames.parse(data)
        is_routers_own = bool(frame and frame.resolves and box.kind == "routed")
        mac = frame.src if frame and is_routers_own else None
        self._loop.box_heard(at, frame and _beat(box, frame), mac)
        if not frame or self._loop.scenario.observe_only:
            return []
        if is_routers_own and (wanted := frame.asks_for):
            # One that is making sure that an address of its own is free must get no answer.
            is_own = str(frame.src_ip) in ("::", str(wanted)) or str(wanted) in box.ips
            return [] if is_own else self._resolve(_Lookup(at, box, frame, wanted, now))
        if frame.dst == _NEXT_HOP and frame.dst_ip and not (frame.resolves or _beat(box, frame)):
            return self._resolve(_Lookup(at, box, frame, frame.dst_ip, now))
        return []

    def release(self, now: float) -> list[Output]:
        """Return what to send for the frames whose hosts have been found since, or never will."""
        waiting, self._waiting, outputs = self._waiting, [], []
        for lookup in waiting:
            at, box, frame, wanted, since = lookup
            if found := self._found(lookup):
                outputs.append(found)
            elif now - since < _ANSWER_TAKES:
                self._waiting.append(lookup)
            elif not frame.resolves:
                notice = f"middlebox {box.name} routes packets for {wanted} to a gateway that no "
                self._undelivered.warn(box.name, f"{notice}host is, and no host has that address")
            elif not _is_probe(frame):
                outputs.append(self._into(at, _answer(frame, _NEXT_HOP)))
        return outputs

    def _resolve(self, lookup: _Lookup) -> list[Output]:
        if found := self._found(lookup):
            return [found]
        if not self._searches.spend(lookup.at, lookup.since):
            notice = f"middlebox {lookup.box.name} looks for too many addresses that no host has"
            self._refused.warn(lookup.box.name, notice)
            return []
        self._waiting.append(lookup)
        question = _question(str(lookup.wanted), frames.OWN_MAC.hex(":"))
        return [Output(end.dpid, (end.port,), question) for end in self._loop.view.edge_ports()]

    def _found(self, lookup: _Lookup) -> Output | None:
        """Return the answer to a question, or a packet as if the router had addressed its host."""
        at, box, frame, wanted, _ = lookup
        is_ours = str(wanted) in (_LINK_LOCAL, *heartbeat_sources(box).values())
        if not (mac := _SENDER if is_ours else self._loop.view.mac_of(str(wanted))):
            return None
        if frame.resolves:
            return self._into(at, _answer(frame, mac))
        return Output(at.dpid, (PIPELINE,), mac_number(mac).to_bytes(6) + frame.data[6:], at.port)

    def _into(self, at: SwitchPort, data: bytes) -> Output:
        self._loop.box_sent(at)
        return Output(at.dpid, (at.port,), data)


def _is_probe(question: Frame) -> bool:
    """Return whether it may only be checking that an address is free, as in RFC 5227."""
    return question.src_ip is None or question.src_ip.is_unspecified


def _answer(question: Frame, mac: str) -> bytes:
    if question.headers["eth_type"] == ARP:
        return frames.arp_reply(question, mac)
    wanted, option = str(question.asks_for), _icmpv6.nd_option_tla(hw_src=mac)
    answer = _icmpv6.nd_neighbor(_SOLICITED_AND_OVERRIDE, wanted, option)
    return frames.built(
        _ethernet.ethernet(question.src, mac, IPV6),
        _ipv6.ipv6(nxt=ICMPV6, hop_limit=_ON_LINK, src=wanted, dst=str(question.src_ip)),
        _icmpv6.icmpv6(_icmpv6.ND_NEIGHBOR_ADVERT, data=answer),
    )


def _beat(box: Middlebox, frame: Frame) -> Beat | None:
    """Return which heartbeat a frame is, if any. Refusing one shows life, as answering ARP does."""
    if not frame.resolves and str(frame.src_ip) in heartbeat_sources(box).values():
        return "packet"
    if frame.src == frame.dst == _SENDER:
        return "to_sender"
    return "arp" if _SENDER in (frame.src, frame.dst) else None


def _heartbeat_frames(beat: Heartbeat) -> Iterator[bytes]:
    box = beat.box
    if beat.packet is None and box.kind == "routed":
        yield from (_question(ip, _SENDER) for ip in box.ips)
    elif beat.packet is None:
        source = HEARTBEAT_SOURCES[4]
        request = _arp.arp_ip(_arp.ARP_REQUEST, _SENDER, source, _NO_MAC, source)
        destination = _SENDER if beat.to_sender else _NOBODY
        yield frames.built(_ethernet.ethernet(destination, _SENDER, ARP), request)
    elif mac := next(iter(box.macs), None) if box.kind == "routed" else _NOBODY:
        yield _packet(beat.packet, mac)


def _question(ip: str, sender: str) -> bytes:
    """Return the broadcast or multicast that asks who has an address, and changes no ARP cache."""
    address = ip_address(ip)
    if address.version == 4:
        request = _arp.arp_ip(_arp.ARP_REQUEST, sender, "0.0.0.0", _NO_MAC, ip)
        return frames.built(_ethernet.ethernet(_BROADCAST, sender, ARP), request)
    group = ip_address("ff02::1:ff00:0") + int.from_bytes(address.packed[-3:])
    asking = _icmpv6.nd_neighbor(dst=ip, option=_icmpv6.nd_option_sla(hw_src=sender))
    source = _LINK_LOCAL if sender == _SENDER else frames.OWN_IPV6
    return frames.built(
        _ethernet.ethernet(f"33:33:{group.packed[-4:].hex(':')}", sender, IPV6),
        _ipv6.ipv6(nxt=ICMPV6, hop_limit=_ON_LINK, src=source, dst=str(group)),
        _icmpv6.icmpv6(_icmpv6.ND_NEIGHBOR_SOLICIT, data=asking),
    )


def _packet(headers: Match, mac: str) -> bytes:
    """Return a TCP SYN or a UDP datagram with these headers, or else a ping."""
    is_ipv6 = ":" in (headers.src_ip or "")
    ports = headers.src_port or _SOURCE_PORT, headers.dst_port or _DISCARD_PORT
    has_ports = headers.src_port or headers.dst_port
    protocol = headers.ip_proto or (TCP if has_ports else None)
    upper: Any
    if protocol == TCP:
        upper = _tcp.tcp(*ports, seq=1, bits=_tcp.TCP_SYN, window_size=0xFFFF)
    elif protocol == UDP:
        upper = _udp.udp(*ports)
    elif is_ipv6:
        protocol, upper = ICMPV6, _icmpv6.icmpv6(_icmpv6.ICMPV6_ECHO_REQUEST, data=_icmpv6.echo())
    else:
        protocol, upper = ICMP, _icmp.icmp(_icmp.ICMP_ECHO_REQUEST, data=_icmp.echo())
    ends, tos = {"src": headers.src_ip, "dst": headers.dst_ip}, (headers.dscp or 0) << 2
    if is_ipv6:
        ip = _ipv6.ipv6(traffic_class=tos, nxt=protocol, **ends)
    else:
        ip = _ipv4.ipv4(tos=tos, proto=protocol, **ends)
    return frames.built(_ethernet.ethernet(mac, _SENDER, IPV6 if is_ipv6 else IPV4), ip, upper)
