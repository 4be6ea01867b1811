"""Echo requests between many hosts at once."""

import itertools
import selectors
import socket
import struct
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress

from ryu_sol.emulation.nodes import EndHost

Pair = tuple[EndHost, EndHost]

_ECHO = struct.Struct("!BBHI")
_REQUEST, _REPLY = {False: 8, True: 128}, {False: 0, True: 129}
_RETRY = 0.25
_BURST = 32
_numbers = itertools.count()


def unanswered(pairs: Iterable[Pair], ipv6: bool, size: int, timeout: float) -> list[Pair]:
    """Ping each pair with IP packets of `size` bytes, until it answers or time runs out."""
    waiting = {next(_numbers): pair for pair in pairs}
    family = (socket.AF_INET6, socket.IPPROTO_ICMPV6) if ipv6 else (socket.AF_INET, 1)
    deadline = time.monotonic() + timeout
    with ExitStack() as stack:
        selector = stack.enter_context(selectors.DefaultSelector())
        sockets = {}
        for src in {src for src, _ in waiting.values()}:
            sockets[src] = stack.enter_context(src.socket(family[0], socket.SOCK_RAW, family[1]))
            sockets[src].setblocking(False)
            selector.register(sockets[src], selectors.EVENT_READ)

        def listen(seconds: float) -> None:
            end = time.monotonic() + seconds
            while waiting and (left := end - time.monotonic()) > 0:
                for number in _replies(selector, ipv6, left):
                    waiting.pop(number, None)

        while waiting and time.monotonic() < deadline:
            for count, (number, (src, dst)) in enumerate(list(waiting.items()), 1):
                with suppress(OSError):
                    sockets[src].sendto(_request(number, ipv6, size), (dst.address(ipv6), 0))
                if count % _BURST == 0:
                    listen(0.005)
            listen(_RETRY)
    return list(waiting.values())


def _request(number: int, ipv6: bool, size: int) -> bytes:
    # The kernel sums IPv6 itself. The padding is zeros, and so adds nothing.
    checksum = -((_REQUEST[ipv6] << 8) + number) % 0xFFFF
    return _ECHO.pack(_REQUEST[ipv6], 0, checksum, number).ljust(size - (40 if ipv6 else 20), b"\0")


def _replies(selector: selectors.BaseSelector, ipv6: bool, timeout: float) -> Iterator[int]:
    for key, _ in selector.select(timeout):
        assert isinstance(key.fileobj, socket.socket)
        with suppress(OSError, struct.error):
            kind, _, _, number = _ECHO.unpack_from(key.fileobj.recv(64), 0 if ipv6 else 20)
            if kind == _REPLY[ipv6]:
                yield number
