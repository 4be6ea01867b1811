"""Frames as hosts send them, packed by hand so that they owe nothing to the code under test."""

import struct
from ipaddress import ip_address

BROADCAST = "ff:ff:ff:ff:ff:ff"


def ethernet(src, dst, ethertype, payload=b""):
    return bytes.fromhex((dst + src).replace(":", "")) + ethertype.to_bytes(2) + payload


def arp(src, src_ip, dst_ip, dst=BROADCAST, operation=1):
    sender = bytes.fromhex(src.replace(":", "")) + ip_address(src_ip).packed
    body = struct.pack("!HHBBH", 1, 0x0800, 6, 4, operation) + sender
    return ethernet(src, dst, 0x0806, body + bytes(6) + ip_address(dst_ip).packed)


def ip(src, dst, protocol, payload, src_ip="10.0.0.1", dst_ip="10.0.0.2", fragment=0):
    ends = ip_address(src_ip).packed + ip_address(dst_ip).packed
    if ":" in src_ip:
        head = struct.pack("!IHBB", 6 << 28, len(payload), protocol, 255)
        return ethernet(src, dst, 0x86DD, head + ends + payload)
    head = struct.pack("!BBHHHBBH", 0x45, 0, 20 + len(payload), 0, fragment, 64, protocol, 0)
    return ethernet(src, dst, 0x0800, head + ends + payload)


def udp(src, dst, port, payload=b"", src_port=40_000, **options):
    datagram = struct.pack("!HHHH", src_port, port, 8 + len(payload), 0) + payload
    return ip(src, dst, 17, datagram, **options)


def solicitation(src, src_ip, target):
    body = bytes([135]) + bytes(7) + ip_address(target).packed
    return ip(src, "33:33:ff:00:00:01", 58, body, src_ip, "ff02::1:ff00:1")


def tagged(frame, vlan, priority=0):
    return frame[:12] + struct.pack("!HH", 0x8100, priority << 13 | vlan) + frame[12:]
