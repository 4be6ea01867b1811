"""Trying TCP connections, to see which of them the middleboxes let through."""

import socket
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from typing import Literal, NamedTuple

from ryu_sol.emulation.nodes import EndHost

Verdict = Literal["answered", "unanswered", "blocked"]
"""An unanswered request has reached the server; a blocked one has not."""

_RESPONSE = b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\nConnection: close\r\n\r\nok"


class Attempt(NamedTuple):
    """An HTTP request from one host to another."""

    src: EndHost
    dst: EndHost
    port: int
    ipv6: bool = False
    target: str = "/"


def verdicts(attempts: Sequence[Attempt], timeout: float = 2) -> list[Verdict]:
    """Make all the requests at once, and return what became of each."""
    arrived: set[bytes] = set()
    with ExitStack() as sockets, ThreadPoolExecutor(2 * len(attempts)) as threads:

        def opened(host: EndHost, ipv6: bool) -> socket.socket:
            made = host.socket(socket.AF_INET6 if ipv6 else socket.AF_INET, socket.SOCK_STREAM)
            made.settimeout(timeout)
            return sockets.enter_context(made)

        servers = {}
        for dst, port, ipv6 in dict.fromkeys(attempt[1:4] for attempt in attempts):
            server = servers[dst, port, ipv6] = opened(dst, ipv6)
            server.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            server.bind((dst.address(ipv6), port))
            server.listen(len(attempts))
        requests, asking = [], []
        for number, (src, dst, port, ipv6, target) in enumerate(attempts):
            requests.append(f"GET {target} HTTP/1.1\r\nHost: test{number}\r\n\r\n".encode())
            threads.submit(_serve, servers[dst, port, ipv6], arrived, timeout)
            address = dst.address(ipv6), port
            asking.append(threads.submit(_ask, opened(src, ipv6), address, requests[-1]))
    return [
        "answered" if asked.result() else "unanswered" if request in arrived else "blocked"
        for request, asked in zip(requests, asking, strict=True)
    ]


def _serve(server: socket.socket, arrived: set[bytes], timeout: float) -> None:
    with suppress(OSError), server.accept()[0] as connection:
        connection.settimeout(timeout)
        arrived.add(connection.recv(1024))
        connection.sendall(_RESPONSE)


def _ask(client: socket.socket, address: tuple[str, int], request: bytes) -> bool:
    with suppress(OSError):
        client.connect(address)
        client.sendall(request)
        return client.recv(1024) == _RESPONSE
    return False
