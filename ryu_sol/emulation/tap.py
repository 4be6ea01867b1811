"""Recording the frames on a switch's port, with the kernel's time for each."""

import socket
import struct
import time
from functools import partial
from typing import Any, NamedTuple

from ryu_sol.emulation.openvswitch import SO_RCVBUFFORCE
from ryu_sol.emulation.sandbox import wait_until
from ryu_sol.emulation.traffic import Activity, UdpStream, read_stamp

_SO_TIMESTAMPNS, _ETH_P_ALL = 35, 3


class Frame(NamedTuple):
    """A frame that a switch port sent or received, at the kernel's time in nanoseconds."""

    time: int
    outgoing: bool
    data: bytes

    @property
    def ethertype(self) -> int:
        """Its type; on a frame that a switch received, the kernel has taken any label off."""
        return int.from_bytes(self.data[12:14])


class Tap(Activity):
    """Records the start of every frame on an interface of the namespace that it is made in."""

    def __init__(self, interface: str, seconds: float = 600) -> None:
        super().__init__(seconds)
        self.frames: list[Frame] = []
        source = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        source.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 16 << 20)
        source.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        wait_until(_stamps_on_arrival, "the kernel to stamp packets", pause=0.001)
        source.bind((interface, _ETH_P_ALL))
        self._watch(source, partial(self._record, source))
        self._thread.start()

    def _record(self, source: socket.socket) -> None:
        while True:
            when, data, origin = _timed_packet(source)
            self.frames.append(Frame(when, origin[2] == socket.PACKET_OUTGOING, data))

    def _finish(self) -> None:
        self._serve(0)

    def datagrams(self, stream: UdpStream) -> dict[int, int]:
        """Return when each numbered datagram of a stream was first seen."""
        stamps = ((read_stamp(frame.data), frame.time) for frame in reversed(self.frames))
        return {stamp[1]: when for stamp, when in stamps if stamp and stamp[0] == stream.id}


def _timed_packet(source: socket.socket) -> tuple[int, bytes, Any]:
    data, [(_, _, when)], _, origin = source.recvmsg(128, 64)
    seconds, nanoseconds = struct.unpack("ll", when)
    return seconds * 10**9 + nanoseconds, data, origin


def _stamps_on_arrival() -> bool:
    """The kernel turns stamps on in the background, and until then gives the time of reading."""
    with socket.socket(type=socket.SOCK_DGRAM) as echo:
        echo.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        echo.bind(("127.0.0.1", 0))
        echo.sendto(b"?", echo.getsockname())
        sent = time.time_ns()
        return _timed_packet(echo)[0] < sent
