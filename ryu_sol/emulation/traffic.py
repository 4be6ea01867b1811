"""Test traffic between emulated hosts. All of it is bounded in time."""

import itertools
import math
import selectors
import socket
import struct
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from typing import Self

from ryu_sol.emulation.nodes import EndHost
from ryu_sol.emulation.openvswitch import SO_RCVBUFFORCE
from ryu_sol.emulation.ping import Pair
from ryu_sol.emulation.sandbox import wait_until

_STAMP = struct.Struct("!4sII")
_MAGIC = b"SOL#"
_SEGMENT, _CHUNK = 1448, 1 << 18
_ZEROS = memoryview(bytes(_CHUNK))
_stream_ids = itertools.count(1)


class Activity:
    """Serves sockets in a thread, until `seconds` pass, `stop` is called or its `with` ends."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._resources = ExitStack()
        self._selector = self._resources.enter_context(selectors.DefaultSelector())
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def _watch(self, source: socket.socket, serve: Callable[[], object]) -> None:
        source.setblocking(False)
        self._selector.register(self._resources.enter_context(source), selectors.EVENT_READ, serve)

    def _serve(self, timeout: float) -> bool:
        ready = self._selector.select(timeout)
        for key, _ in ready:
            with suppress(OSError):
                key.data()
        return bool(ready)

    def _run(self) -> None:
        start = time.monotonic()
        with self._resources:
            while not self._stopping.is_set() and time.monotonic() - start < self._seconds:
                self._step(time.monotonic() - start)
            self._finish()

    def _step(self, _elapsed: float) -> None:
        self._serve(0.02)

    def _finish(self) -> None:
        pass

    def wait(self) -> Self:
        """Let it run to its end."""
        self._thread.join()
        return self

    def stop(self) -> Self:
        """End it now."""
        self._stopping.set()
        return self.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.stop()


class UdpStream(Activity):
    """Numbered datagrams at `rate` a second, dealt over `flows` source ports.

    `size` is that of an IP packet. A `port` of 0 gives each flow a free one. `rate` may be changed
    while it runs. The counts are final once it has ended.
    """

    def __init__(
        self,
        src: EndHost,
        dst: EndHost,
        rate: float = 1000,
        *,
        size: int = 100,
        port: int = 0,
        flows: int = 1,
        ipv6: bool = False,
        seconds: float = 600,
    ) -> None:
        super().__init__(seconds)
        self.id, self.rate = next(_stream_ids), rate
        self.sent = self.duplicates = 0
        self.arrived: set[int] = set()
        self._payload = size - (48 if ipv6 else 28)
        self._due = self._last = 0.0
        self._senders = [self._open_flow(src, dst, port, ipv6) for _ in range(flows)]
        self._thread.start()

    @property
    def received(self) -> int:
        """How many different datagrams have arrived."""
        return len(self.arrived)

    @property
    def lost(self) -> int:
        """How many were sent and have not arrived."""
        return self.sent - self.received

    def wait_received(self, more: int = 200, timeout: float = 20) -> None:
        """Return once this many more datagrams have arrived."""
        enough = self.received + more
        wait_until(lambda: self.received >= enough, f"{more} more datagrams", timeout, pause=0.01)

    def _open_flow(self, src: EndHost, dst: EndHost, port: int, ipv6: bool) -> socket.socket:
        family = socket.AF_INET6 if ipv6 else socket.AF_INET
        sender, receiver = (host.socket(family, socket.SOCK_DGRAM) for host in (src, dst))
        # Connected sockets can share a port, so streams to one service stay apart.
        receiver.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, bool(port))
        receiver.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 4 << 20)
        sender.bind((src.address(ipv6), 0))
        receiver.bind((dst.address(ipv6), port))
        sender.connect(receiver.getsockname())
        receiver.connect(sender.getsockname())
        sender.setblocking(False)
        self._watch(receiver, partial(self._receive, receiver))
        return self._resources.enter_context(sender)

    def _receive(self, receiver: socket.socket) -> None:
        while stamp := read_stamp(receiver.recv(_STAMP.size)):
            self.duplicates += stamp[1] in self.arrived
            self.arrived.add(stamp[1])

    def _step(self, elapsed: float) -> None:
        self._due += (elapsed - self._last) * self.rate
        self._last = elapsed
        while self.sent < self._due:
            datagram = _STAMP.pack(_MAGIC, self.id, self.sent).ljust(self._payload, b"\0")
            with suppress(OSError):
                self._senders[self.sent % len(self._senders)].send(datagram)
            self.sent += 1
        time.sleep(min(0.02, (self.sent - self._due) / max(self.rate, 1)))
        self._serve(0)

    def _finish(self) -> None:
        while self.lost and self._serve(0.3):
            pass


class TcpFlows(Activity):
    """One new connection for each of `pairs`, each sending at `rate` bit/s or as fast as it can.

    `rates` may be changed while it runs.
    """

    def __init__(
        self,
        pairs: Sequence[Pair],
        seconds: float,
        *,
        rate: float = math.inf,
        port: int = 5001,
        ipv6: bool = False,
    ) -> None:
        super().__init__(seconds)
        self.rates = [rate] * len(pairs)
        self._owed = [0.0] * len(pairs)
        self._senders: list[socket.socket] = []
        self._last = 0.0
        self.received = [0] * len(pairs)
        """The bytes that have arrived on each connection."""
        self._flow_from: dict[tuple[str, int], int] = {}
        family = socket.AF_INET6 if ipv6 else socket.AF_INET
        for dst in {dst for _, dst in pairs}:
            with dst.inside():
                listener = socket.create_server(("", port), family=family, backlog=len(pairs))
            self._watch(listener, partial(self._accept, listener))
        for index, (src, dst) in enumerate(pairs):
            sender = src.socket(family, socket.SOCK_STREAM)
            # Closing then drops what is still queued, which would disturb the next measurement.
            sender.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            # Nor does a backlog go on flowing long after the rate has fallen.
            sender.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, _CHUNK // 2)
            sender.setblocking(False)
            self._senders.append(self._resources.enter_context(sender))
            sender.connect_ex((dst.address(ipv6), port))
            self._flow_from[sender.getsockname()[:2]] = index
        self._thread.start()

    @property
    def throughput(self) -> float:
        """The bit/s of payload that all connections delivered over the full `seconds`."""
        return 8 * sum(self.received) / self._seconds

    def _accept(self, listener: socket.socket) -> None:
        receiver, origin = listener.accept()
        if (index := self._flow_from.get(origin[:2])) is None:
            receiver.close()
        else:
            self._watch(receiver, partial(self._receive, receiver, index))

    def _step(self, elapsed: float) -> None:
        for index, sender in enumerate(self._senders):
            owed = min(_CHUNK, self._owed[index] + (elapsed - self._last) * self.rates[index] / 8)
            if owed >= _SEGMENT:
                with suppress(OSError):
                    owed -= sender.send(_ZEROS[: int(owed) // _SEGMENT * _SEGMENT])
            self._owed[index] = owed
        self._last = elapsed
        time.sleep(0.005)
        self._serve(0)

    def _receive(self, receiver: socket.socket, index: int) -> None:
        data = receiver.recv(1 << 20)
        self.received[index] += len(data)
        if not data:
            self._selector.unregister(receiver)


def read_stamp(data: bytes) -> tuple[int, int] | None:
    """Return the stream and the number that a datagram carries."""
    start = data.find(_MAGIC)
    if not 0 <= start <= len(data) - _STAMP.size:
        return None
    return _STAMP.unpack_from(data, start)[1:]
