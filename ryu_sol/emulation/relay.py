"""Carries connections from the caller's loopback to a port inside the sandbox."""

import select
import socket
import socketserver
import threading
from contextlib import suppress

from ryu_sol.emulation.sandbox import Sandbox


class Relay(socketserver.ThreadingTCPServer):
    """Listens on `outer_port` of 127.0.0.1, or on a free port where that is 0 or taken."""

    daemon_threads = True
    allow_reuse_address = True
    request_queue_size = 64

    def __init__(self, sandbox: Sandbox, inner_port: int, outer_port: int = 0) -> None:
        self._sandbox, self._inner_port = sandbox, inner_port
        try:
            super().__init__(("127.0.0.1", outer_port), socketserver.BaseRequestHandler)
        except OSError:
            super().__init__(("127.0.0.1", 0), socketserver.BaseRequestHandler)
        self.url = f"http://127.0.0.1:{self.server_address[1]}"
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def finish_request(self, request: object, _address: object) -> None:
        assert isinstance(request, socket.socket)
        with suppress(OSError):
            with self._sandbox.inside():
                inner = socket.create_connection(("127.0.0.1", self._inner_port))
            with inner:
                _copy({request: inner, inner: request})

    def close(self) -> None:
        """Stop listening."""
        self.shutdown()
        self.server_close()


def _copy(peers: dict[socket.socket, socket.socket]) -> None:
    poller = select.poll()
    sources = {source.fileno(): source for source in peers}
    for descriptor in sources:
        poller.register(descriptor, select.POLLIN)
    while sources:
        for descriptor, _ in poller.poll():
            source = sources[descriptor]
            if data := source.recv(65536):
                peers[source].sendall(data)
            else:
                peers[source].shutdown(socket.SHUT_WR)
                poller.unregister(sources.pop(descriptor))
