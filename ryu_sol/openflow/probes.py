"""LLDP probes that only this process can make, and that soon go stale."""

import hmac
import secrets
import struct
from collections import deque
from functools import lru_cache

from ryu_sol.control.discovery.links import Probe, SwitchPort
from ryu_sol.dataplane.rules import LLDP, VLAN
from ryu_sol.openflow.frames import OWN_MAC, built
from ryu_sol.openflow.runtime import load

FRESH_FOR = 5.0
"""Seconds for which a probe counts. Behind a longer queue, counters show that a link lives."""
_CLAIM = struct.Struct("!QI?d")
_SIGNATURE_SIZE = 16
_TOKEN_SIZE = _CLAIM.size + _SIGNATURE_SIZE
_END_TLV = bytes(2)
_TTL = 10
_ROUND_TRIPS = 8
"""The least of this many is taken for a control channel's own delay."""
_TAG = struct.Struct("!HH")
_ADDRESSES_SIZE, _ETHERNET_SIZE = 12, 14
_lldp, _ethernet = load("lib.packet.lldp"), load("lib.packet.ethernet")


def is_lldp(frame: bytes) -> bool:
    """Return whether a frame is LLDP, with or without a VLAN tag."""
    return _untagged(frame)[_ADDRESSES_SIZE:_ETHERNET_SIZE] == LLDP.to_bytes(2)


class Probes:
    """The key is never stored: a restarted or standby controller hears only its own probes."""

    def __init__(self) -> None:
        self._key = secrets.token_bytes(32)
        self._epoch = secrets.randbelow(2**30)  # keeps this machine's uptime from the hosts

    def frame(self, probe: Probe, now: float, mtu: int = 1500, label: int = 1) -> bytes:
        """Return a probe's frame.

        A full-size one needs a real tag, since ports allow 4 bytes beyond their MTU only for that.
        """
        claim = _CLAIM.pack(*probe.at, probe.full_size, now + self._epoch)
        frame = _head(probe.at) + claim + self._signature(claim) + _END_TLV
        if not probe.full_size:
            return frame
        frame = frame.ljust(_ETHERNET_SIZE + mtu, b"\0")
        return frame[:_ADDRESSES_SIZE] + _TAG.pack(VLAN, label) + frame[_ADDRESSES_SIZE:]

    def read(self, frame: bytes, now: float) -> tuple[Probe, float] | None:
        """Return which probe a frame is and its age in seconds, if it is a fresh one of ours."""
        token = _untagged(frame)[_HEAD_SIZE : _HEAD_SIZE + _TOKEN_SIZE]
        claim, signature = token[: _CLAIM.size], token[_CLAIM.size :]
        if not hmac.compare_digest(signature, self._signature(claim)):
            return None
        dpid, port, full_size, sent = _CLAIM.unpack(claim)
        age = now + self._epoch - sent
        return (Probe(SwitchPort(dpid, port), full_size), age) if age <= FRESH_FOR else None

    def _signature(self, claim: bytes) -> bytes:
        return hmac.digest(self._key, claim, "sha256")[:_SIGNATURE_SIZE]


def _untagged(frame: bytes) -> bytes:
    if not frame.startswith(VLAN.to_bytes(2), _ADDRESSES_SIZE):
        return frame
    return frame[:_ADDRESSES_SIZE] + frame[_ADDRESSES_SIZE + _TAG.size :]


@lru_cache(2**16)
def _head(sender: SwitchPort) -> bytes:
    """Return a probe up to its token. Ryu's own discovery ignores ids that lack `dpid:`."""
    chassis, port = b"sol:%016x" % sender.dpid, b"%010d" % sender.port
    tlvs = (
        _lldp.ChassisID(subtype=_lldp.ChassisID.SUB_LOCALLY_ASSIGNED, chassis_id=chassis),
        _lldp.PortID(subtype=_lldp.PortID.SUB_LOCALLY_ASSIGNED, port_id=port),
        _lldp.TTL(ttl=_TTL),
        _lldp.OrganizationallySpecific(oui=OWN_MAC[:3], subtype=1, info=bytes(_TOKEN_SIZE)),
        _lldp.End(),
    )
    ethernet = _ethernet.ethernet(_lldp.LLDP_MAC_NEAREST_BRIDGE, OWN_MAC.hex(":"), LLDP)
    return built(ethernet, _lldp.lldp(tlvs))[: -_TOKEN_SIZE - len(_END_TLV)]


_HEAD_SIZE = len(_head(SwitchPort(0, 0)))


class ControlDelays:
    """The round trips to switches, which a probe's time in transit includes half of at each end."""

    def __init__(self) -> None:
        self._round_trips: dict[int, deque[float]] = {}

    def record(self, dpid: int, seconds: float) -> None:
        """Record how long a switch took to answer a barrier."""
        self._round_trips.setdefault(dpid, deque(maxlen=_ROUND_TRIPS)).append(seconds)

    def on_link(self, age: float, sender: int, receiver: int) -> float | None:
        """Return how much of a probe's age it spent between two switches, if that is known."""
        ends = [self._round_trips.get(dpid) for dpid in (sender, receiver)]
        return age - sum(min(trips) for trips in ends if trips) / 2 if all(ends) else None
