"""Listening for the dashboard and the API. Under eventlet its threads are green."""

import errno
import logging
import socket
import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from socketserver import TCPServer, ThreadingMixIn
from typing import Any
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer

from ryu_sol.control.loop import Loop
from ryu_sol.errors import InputError
from ryu_sol.formats.scenario import Scenario
from ryu_sol.web.access import TOKEN_VARIABLE, Access, is_loopback, read_token
from ryu_sol.web.site import Site

log = logging.getLogger("ryu_sol")

_MAX_CONNECTIONS = 64
_RETRY_SECONDS = 1.0


class _Handler(WSGIRequestHandler):
    timeout = 10

    def log_message(self, format: str, *args: Any) -> None:
        log.debug("web: %r", format % args)


class Server(ThreadingMixIn, WSGIServer):
    """A running web server."""

    daemon_threads = True
    request_queue_size = _MAX_CONNECTIONS

    def __init__(
        self, host: str, port: int, site: Site, turned_away: Callable[[], None] = lambda: None
    ) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self._open: set[object] = set()
        self._turned_away = turned_away
        super().__init__((host, port), _Handler)
        self.set_app(site)
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{self.server_port}"
        threading.Thread(target=self.serve_forever, args=(0.1,), daemon=True).start()

    def stop(self) -> None:
        """Stop listening."""
        self.shutdown()
        self.server_close()

    def server_bind(self) -> None:
        """Bind without the reverse look-up of the base class, which can hang for seconds."""
        TCPServer.server_bind(self)
        self.server_name, self.server_port = self.socket.getsockname()[:2]
        self.setup_environ()

    def verify_request(self, request: Any, client_address: Any) -> bool:
        """Turn away connections past a limit, so that they cannot use up the switches' files."""
        self._open.add(request)
        if is_full := len(self._open) > _MAX_CONNECTIONS:
            self._turned_away()
        return not is_full

    def close_request(self, request: Any) -> None:
        """Free a connection's place."""
        self._open.discard(request)
        super().close_request(request)

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A client that hangs up is no news."""
        log.debug("web: a connection from %s failed", client_address[0], exc_info=True)


def start_server(
    current: Callable[[], Loop], scenario: Scenario, lock: AbstractContextManager[Any] | None = None
) -> Server | None:
    """Serve a loop as the scenario says. With real threads, pass the `lock` that guards it.

    If no interface has the address yet, as at boot, it returns None and serves once one has.
    """
    web = scenario.web
    if not web.enabled:
        return None
    token = read_token(web.token_file and scenario.beside(web.token_file))
    if token is None and not is_loopback(web.host):
        mend = f"set {TOKEN_VARIABLE} or web.token_file"
        raise InputError(f"{scenario.file}: listening on {web.host} needs a token; {mend}")
    guard = lock or nullcontext()
    site = Site(current, Access(token, is_loopback(web.host)), guard)

    def warn(notice: str | None) -> None:
        with guard:
            current().journal.warn("web", notice)

    def turned_away() -> None:
        notice = f"the dashboard has {_MAX_CONNECTIONS} connections, and turns more away"
        meaning = "Connections to the dashboard beyond its limit"
        with guard:
            current().journal.counter("web_connections_refused", meaning).warn(web.port, notice)

    def listen() -> Server | OSError:
        try:
            server = Server(web.host, web.port, site, turned_away)
        except OSError as fault:
            cause = f"no dashboard or API on {web.host}:{web.port} ({fault.strerror})"
            mend = "Waiting for that address" if _is_early(fault) else "web.port sets another port"
            warn(f"{cause}; routing carries on. {mend}")
            return fault
        warn(None)
        log.info("dashboard on %s", server.url)
        return server

    def listen_once_up() -> None:
        while _is_early(listen()):
            time.sleep(_RETRY_SECONDS)

    if _is_early(outcome := listen()):
        threading.Thread(target=listen_once_up, daemon=True).start()
    return outcome if isinstance(outcome, Server) else None


def _is_early(outcome: Server | OSError) -> bool:
    """Return whether listening failed for an address, or a name, that may yet come up."""
    return isinstance(outcome, OSError) and outcome.errno in (errno.EADDRNOTAVAIL, socket.EAI_AGAIN)
