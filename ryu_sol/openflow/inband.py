"""Finding out whether Open vSwitch has in-band control on.

It then holds flows that outrank ours and that no OpenFlow request shows. They flood some ARP
packets, which circle for ever where links form a loop. So two ARP requests are sent through the
switch's tables, alike but for their source: those flows take the one from the bridge's own
address, and ours return the other. Both are addressed as LLDP is, so neither is flooded.
"""

from collections.abc import Iterator

from ryu_sol.dataplane.rules import ARP
from ryu_sol.openflow.frames import OWN_MAC

CURE = "ovs-vsctl set bridge BRIDGE other-config:disable-in-band=true"
_NEAREST_BRIDGE = bytes.fromhex("0180c200000e")
_REQUEST = ARP.to_bytes(2) + bytes.fromhex("0001080006040001") + OWN_MAC + bytes(14)
_ROUNDS = 2
"""One frame may be lost to a full meter, but hardly the same one twice running."""


def is_check(frame: bytes) -> bool:
    """Return whether a frame is one of those that `InBandCheck` sends."""
    return frame.startswith(_NEAREST_BRIDGE) and frame.startswith(_REQUEST, 12)


class InBandCheck:
    """The evidence from one switch."""

    def __init__(self) -> None:
        self._returned: set[bytes] = set()
        self._suspicious_rounds = 0

    @property
    def is_on(self) -> bool:
        """Whether the switch has been shown to have in-band control."""
        return self._suspicious_rounds >= _ROUNDS

    def take(self, frame: bytes) -> None:
        """Note a frame that has come back."""
        self._returned.add(frame[6:12])

    def next_round(self, bridge_mac: bytes) -> Iterator[bytes]:
        """Judge the last round, and yield the frames to send through the tables for the next."""
        if bridge_mac in self._returned:
            self._suspicious_rounds = 0
        elif self._returned:
            self._suspicious_rounds += 1
        self._returned = set()
        yield from (_NEAREST_BRIDGE + source + _REQUEST for source in (bridge_mac, OWN_MAC))
