"""The socket that switches connect to, in place of the runtime's own.

Ryu 4.34's serves TLS to the first connection only, and both runtimes share a busy port with its
owner in silence, so that each controller gets some of the switches.
"""

import errno
import logging
import socket
import ssl
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ryu_sol.errors import InputError
from ryu_sol.openflow import signals
from ryu_sol.openflow.runtime import CONF, hub, load

log = logging.getLogger(__name__)

_BACKLOG = 1024
_HANDSHAKE_SECONDS = 10
_RETRY_SECONDS = 1
_FIRST_XID = int.from_bytes(b"SOL0")
"""Mininet tries the port with telnet, and reads the hello as a shell's output. It crashes on bytes
that are not UTF-8, and takes bytes 1 and 127 for its own markers."""


def _log_refusal(address: str, cause: str) -> None:
    log.warning("a switch at %s is refused: %s", address, cause)


on_refusal: Callable[[str, str], None] = _log_refusal
"""Is told the address of a switch that is turned away, and the cause."""


def install() -> None:
    """Have the runtime listen through `Listener`, once the TLS flags are known to be sound."""
    _tls_context()
    controller = load("controller.controller")
    if controller.StreamServer is Listener:
        return
    controller.StreamServer = Listener
    serve = controller.Datapath.serve

    def serve_with_printable_xid(datapath: Any) -> None:
        datapath.xid = _FIRST_XID
        serve(datapath)

    controller.Datapath.serve = serve_with_printable_xid


class Listener:
    """Accepts switches, by TLS if Ryu's flags ask for it."""

    def __init__(self, address: tuple[str, int], handle: Callable[..., None], **_: Any) -> None:
        self._address, self._handle, self._tls = address, handle, _tls_context()

    def serve_forever(self) -> None:
        """Listen, or end the process if that cannot be done."""
        host, port = self._address
        try:
            server = self._listen_once_up()
        except (OSError, OverflowError) as fault:
            cause = getattr(fault, "strerror", None) or fault
            flag = f"--ofp-{'ssl' if self._tls else 'tcp'}-listen-port"
            mend = f"stop what holds it, or change {flag} or --ofp-listen-host"
            log.error("cannot listen on %s:%s: %s; %s", host, port, cause, mend)
            signals.stop(2)
            return
        log.info("listening for switches on %s:%s%s", host, port, " (TLS)" if self._tls else "")
        while True:
            try:
                hub.spawn(self._serve, *server.accept())
            except OSError as fault:  # out of descriptors, say; the connected switches carry on
                log.warning("cannot accept a switch: %s", fault.strerror)
                hub.sleep(_RETRY_SECONDS)

    def _listen_once_up(self) -> Any:
        """Listen, waiting for the address if need be: at boot, it may come up after we do."""
        warned = False
        while True:
            try:
                return self._listen()
            except OSError as fault:
                if fault.errno != errno.EADDRNOTAVAIL:
                    raise
            if not warned:
                waiting = "no interface has the address %s (--ofp-listen-host); waiting for it"
                log.warning(waiting, self._address[0])
                warned = True
            hub.sleep(_RETRY_SECONDS)

    def _listen(self) -> Any:
        host = self._address[0]
        if Path(host).is_absolute():
            return hub.listen(host, socket.AF_UNIX, _BACKLOG, reuse_port=False)
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return hub.listen(self._address, family, _BACKLOG, reuse_port=False)

    def _serve(self, connection: Any, peer: Any) -> None:
        if self._tls:
            connection.settimeout(_HANDSHAKE_SECONDS)
            try:
                connection = self._tls.wrap_socket(connection, server_side=True)
                connection.do_handshake()
            except OSError as fault:
                on_refusal(peer[0], f"its TLS handshake failed: {fault}")
                connection.close()
                return
        self._handle(connection, peer)


def _tls_context() -> ssl.SSLContext | None:
    files = {"--ctl-cert": CONF.ctl_cert, "--ctl-privkey": CONF.ctl_privkey}
    if not any((*files.values(), CONF.ca_certs, CONF.ofp_ssl_listen_port)):
        return None
    for flag, file in {**files, "--ca-certs": CONF.ca_certs or CONF.ctl_cert}.items():
        if not file:
            raise InputError(f"TLS needs {flag} as well")
        if not Path(file).is_file():
            raise InputError(f"{flag}: there is no file {file}")
    if CONF.ofp_tcp_listen_port and not CONF.ofp_ssl_listen_port:
        raise InputError("with TLS, give the port as --ofp-ssl-listen-port")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(CONF.ctl_cert, CONF.ctl_privkey)
        if CONF.ca_certs:
            context.load_verify_locations(CONF.ca_certs)
            context.verify_mode = ssl.CERT_REQUIRED
        if "ciphers" in CONF and CONF.ciphers:
            context.set_ciphers(CONF.ciphers)
    except OSError as fault:
        named = ", ".join(filter(None, (*files.values(), CONF.ca_certs)))
        raise InputError(f"cannot use {named} for TLS: {fault}") from None
    return context
