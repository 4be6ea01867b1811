"""The broadcast probes that find a legacy bridge between two host ports."""

from ryu_sol.control.discovery.links import Probe, SwitchPort
from ryu_sol.dataplane.access import BRIDGE_PROBE
from ryu_sol.openflow.frames import OWN_MAC
from ryu_sol.openflow.probes import Probes

_GROUP = bytes([OWN_MAC[0] | 1]) + OWN_MAC[1:]
"""A group address of our own: bridges flood it, and hosts' interfaces filter it out."""
_HEADER = _GROUP + OWN_MAC + BRIDGE_PROBE.to_bytes(2)


def is_bridge_probe(frame: bytes) -> bool:
    """Return whether a frame claims to be one."""
    return frame.startswith(_HEADER)


class BridgeProbes:
    """They carry what link probes do, under another key, so that neither passes for the other."""

    def __init__(self) -> None:
        self._signed = Probes()

    def frame(self, sender: SwitchPort, now: float) -> bytes:
        """Return the probe to send from a port."""
        return _HEADER + self._signed.frame(Probe(sender), now)[len(_HEADER) :]

    def sender(self, frame: bytes, now: float) -> SwitchPort | None:
        """Return the port that a frame was sent from, if it is a fresh probe of ours."""
        found = self._signed.read(frame, now)
        return found[0].at if found else None
