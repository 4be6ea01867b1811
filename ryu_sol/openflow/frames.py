"""The few headers that the controller reads from hosts' frames, and the frames that it makes.

Ryu's parser is not used here: it follows a payload into dozens of protocols, on a host's say-so.
"""

import struct
from ipaddress import IPv4Address, IPv6Address
from typing import Any, NamedTuple

from ryu_sol.dataplane.access import PRIORITY_TAG, SERVICE_VLAN
from ryu_sol.dataplane.multicast import DHCP, RARP
from ryu_sol.dataplane.rules import ARP, ICMPV6, IPV4, IPV6, SCTP, TCP, UDP, VLAN
from ryu_sol.openflow.runtime import load

Address = IPv4Address | IPv6Address

OWN_MAC = bytes.fromhex("0e534f4c0001")
"""A locally administered address, which our probes and questions come from."""
OWN_IPV6 = "fe80::c53:4fff:fe4c:1"
_ETHERNET_SIZE, _ADDRESSES_SIZE, _TAG_SIZE, _LEAST_SIZE = 14, 12, 4, 60
_VLAN_ID_BITS = _RESERVED_VLAN = 0xFFF
_LOOPBACK = 0x9000
_ARP = struct.Struct("!6sH6s4s6s4s")
_ARP_FOR_IPV4 = bytes.fromhex("000108000604")
_REQUEST, _REPLY = 1, 2
_SOLICITATION, _ADVERTISEMENT = 135, 136
_NEIGHBOUR_DISCOVERY = range(133, 138)
_ON_LINK = 255
_AUTHENTICATION = 51
_EXTENSIONS = (0, 43, _AUTHENTICATION, 60)
_TRANSPORTS = {TCP: "tcp", UDP: "udp", SCTP: "sctp"}
_arp, _ethernet, _icmpv6, _ipv6, _packet = (
    load(f"lib.packet.{name}") for name in ("arp", "ethernet", "icmpv6", "ipv6", "packet")
)


class Frame(NamedTuple):
    """A frame from a host."""

    data: bytes
    headers: dict[str, int]
    """What policies match on, by OpenFlow field name."""
    src_ip: Address | None = None
    dst_ip: Address | None = None
    resolves: bool = False
    """Whether it is ARP, RARP or neighbour discovery, where `src_ip` is the sender's own."""
    asks_for: Address | None = None
    vlan: int | None = None
    """The id in the tag that it came with. A priority tag has id 0, and is not in `data`."""
    names_other_mac: bool = False
    """Whether it is ARP that gives `src_ip` another MAC than its source's, as a VRRP router may."""

    @property
    def dst(self) -> str:
        """The destination MAC."""
        return self.data[:6].hex(":")

    @property
    def src(self) -> str:
        """The source MAC."""
        return self.data[6:12].hex(":")

    @property
    def is_multicast(self) -> bool:
        """Whether it is for a group, or for everyone."""
        return bool(self.data[0] & 1)

    @property
    def is_dhcp(self) -> bool:
        """Whether it passes between a DHCP client and server."""
        return tuple(map(self.headers.get, ("eth_type", "udp_src", "udp_dst"))) in DHCP


def parse(data: bytes) -> Frame | None:
    """Return a frame's headers, or None if it is malformed or cannot be from a host."""
    if len(data) < _ETHERNET_SIZE or data[6] & 1 or data[6:12] in (bytes(6), OWN_MAC):
        return None
    vlan, plain = None, data
    if int.from_bytes(data[12:14]) == VLAN:
        vlan = int.from_bytes(data[14:16]) & _VLAN_ID_BITS
        plain = data[:_ADDRESSES_SIZE] + data[_ADDRESSES_SIZE + _TAG_SIZE :]
        if vlan == _RESERVED_VLAN or len(plain) < _ETHERNET_SIZE:
            return None
    kind = int.from_bytes(plain[12:14])
    frame = Frame(plain if vlan == PRIORITY_TAG else data, {"eth_type": kind}, vlan=vlan)
    try:
        return _READERS[kind](frame, plain[_ETHERNET_SIZE:]) if kind in _READERS else frame
    except (struct.error, IndexError, ValueError):
        return None


def arp_reply(request: Frame, mac: str) -> bytes:
    """Return the answer to an ARP request."""
    reply = _arp.arp_ip(_REPLY, mac, str(request.asks_for), request.src, str(request.src_ip))
    return built(_ethernet.ethernet(request.src, mac, ARP), reply)


def question(mac: str, ip: Address) -> bytes:
    """Return a frame that the host with these addresses will answer."""
    own = OWN_MAC.hex(":")
    if ip.version == 4:  # with no sender address, it changes nobody's cache
        request = _arp.arp_ip(_REQUEST, own, "0.0.0.0", "00:00:00:00:00:00", str(ip))
        return built(_ethernet.ethernet(mac, own, ARP), request)
    asking = _icmpv6.nd_neighbor(dst=str(ip), option=_icmpv6.nd_option_sla(hw_src=own))
    return built(
        _ethernet.ethernet(mac, own, IPV6),
        _ipv6.ipv6(nxt=ICMPV6, hop_limit=_ON_LINK, src=OWN_IPV6, dst=str(ip)),
        _icmpv6.icmpv6(_SOLICITATION, data=asking),
    )


def tagged(data: bytes, vlan: int | None) -> bytes:
    """Return an untagged frame as it goes into a VLAN, if it is for one."""
    tag = struct.pack("!HH", VLAN, vlan) if vlan else b""
    return data[:_ADDRESSES_SIZE] + tag + data[_ADDRESSES_SIZE:]


def station_update(mac: str) -> bytes:
    """Return a frame that teaches a learning bridge where an address is.

    It is addressed to its own source, so the bridge passes it on to nobody.
    """
    return (2 * bytes.fromhex(mac.replace(":", "")) + _LOOPBACK.to_bytes(2)).ljust(
        _LEAST_SIZE, b"\0"
    )


def built(*layers: Any) -> bytes:
    """Return the frame of some of Ryu's protocol headers."""
    packet = _packet.Packet(protocols=list(layers))
    packet.serialize()
    return bytes(packet.data)


def _read_arp(frame: Frame, body: bytes) -> Frame | None:
    form, operation, mac, sender, _, target = _ARP.unpack_from(body)
    if form != _ARP_FOR_IPV4:
        return None
    asks_for = IPv4Address(target) if operation == _REQUEST else None
    frame = frame._replace(names_other_mac=mac != frame.data[6:12])
    return frame._replace(src_ip=IPv4Address(sender), resolves=True, asks_for=asks_for)


def _read_rarp(frame: Frame, _body: bytes) -> Frame | None:
    return frame._replace(resolves=True)


def _read_ipv4(frame: Frame, body: bytes) -> Frame | None:
    first, tos, fragment, protocol, src, dst = struct.unpack_from("!BB4xHxB2xII", body)
    if not 0x45 <= first <= 0x4F:
        return None
    frame.headers.update(ip_dscp=tos >> 2, ipv4_src=src, ipv4_dst=dst)
    _read_ports(frame, protocol, b"" if fragment & 0x3FFF else body[4 * (first & 15) :])
    return frame._replace(src_ip=IPv4Address(src), dst_ip=IPv4Address(dst))


def _read_ipv6(frame: Frame, body: bytes) -> Frame | None:
    first, protocol, hops, src, dst = struct.unpack_from("!H4xBB16s16s", body)
    if first >> 12 != 6:
        return None
    src, dst, rest = IPv6Address(src), IPv6Address(dst), body[40:]
    frame.headers.update(ip_dscp=first >> 6 & 63, ipv6_src=int(src), ipv6_dst=int(dst))
    frame = frame._replace(src_ip=src, dst_ip=dst)
    if protocol == ICMPV6 and hops == _ON_LINK and rest[0] in _NEIGHBOUR_DISCOVERY:
        frame = frame._replace(resolves=True)
        if rest[0] == _SOLICITATION:
            frame = frame._replace(asks_for=IPv6Address(rest[8:24]))
        elif rest[0] == _ADVERTISEMENT:
            frame = frame._replace(src_ip=IPv6Address(rest[8:24]))
    while protocol in _EXTENSIONS:
        size = 4 * (rest[1] + 2) if protocol == _AUTHENTICATION else 8 * (rest[1] + 1)
        protocol, rest = rest[0], rest[size:]
    _read_ports(frame, protocol, rest)
    return frame


def _read_ports(frame: Frame, protocol: int, segment: bytes) -> None:
    """Like a switch, show fragments and truncated segments with ports of 0."""
    frame.headers["ip_proto"] = protocol
    if protocol == ICMPV6 and segment and frame.headers["eth_type"] == IPV6:
        frame.headers["icmpv6_type"] = segment[0]
    if (name := _TRANSPORTS.get(protocol)) and len(segment) >= 4:
        src, dst = struct.unpack_from("!HH", segment)
        frame.headers.update({f"{name}_src": src, f"{name}_dst": dst})


def _read_tagged(_frame: Frame, _body: bytes) -> Frame | None:
    """Refuse a second tag, or a provider's: it may hide the headers that policies match."""
    return None


_READERS = {
    ARP: _read_arp,
    RARP: _read_rarp,
    IPV4: _read_ipv4,
    IPV6: _read_ipv6,
    VLAN: _read_tagged,
    SERVICE_VLAN: _read_tagged,
}
