"""LLDP probes that only this process can make, and that soon go stale."""

import hmac
import secrets
import struct
from functools import lru_cache

from ryu_sol.control.discovery.links import SwitchPort
from ryu_sol.dataplane.rules import LLDP
from ryu_sol.openflow.frames import OWN_MAC, built
from ryu_sol.openflow.runtime import load

FRESH_FOR = 5.0
_CLAIM = struct.Struct("!QId")
_SIGNATURE_SIZE = 16
_TOKEN_SIZE = _CLAIM.size + _SIGNATURE_SIZE
_END_TLV = bytes(2)
_TTL = 10
_lldp, _ethernet = load("lib.packet.lldp"), load("lib.packet.ethernet")


class Probes:
    """The key is never stored: a restarted or standby controller hears only its own probes."""

    def __init__(self) -> None:
        self._key = secrets.token_bytes(32)
        self._epoch = secrets.randbelow(2**30)  # keeps this machine's uptime from the hosts

    def frame(self, sender: SwitchPort, now: float) -> bytes:
        """Return the probe to send from a port."""
        claim = _CLAIM.pack(*sender, now + self._epoch)
        return _head(sender) + claim + self._signature(claim) + _END_TLV

    def sender(self, frame: bytes, now: float) -> SwitchPort | None:
        """Return the port that a frame was sent from, if it is a fresh probe of ours."""
        token = frame[_HEAD_SIZE : _HEAD_SIZE + _TOKEN_SIZE]
        claim, signature = token[: _CLAIM.size], token[_CLAIM.size :]
        if not hmac.compare_digest(signature, self._signature(claim)):
            return None
        dpid, port, sent = _CLAIM.unpack(claim)
        return SwitchPort(dpid, port) if now + self._epoch - sent <= FRESH_FOR else None

    def _signature(self, claim: bytes) -> bytes:
        return hmac.digest(self._key, claim, "sha256")[:_SIGNATURE_SIZE]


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
