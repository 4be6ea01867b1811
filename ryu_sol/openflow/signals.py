"""Prompt stops and reloads. A signal handler may run inside eventlet's hub, so it only wakes it."""

import logging
import os
import signal
import socket
import sys
from collections.abc import Callable
from functools import cache
from typing import NoReturn

from ryu_sol.openflow.runtime import app_manager, hub

log = logging.getLogger(__name__)

_GRACE_SECONDS = 0.6
on_hangup: list[Callable[[], None]] = []


@cache
def install() -> None:
    """Stop on SIGINT and SIGTERM, and call `on_hangup` on SIGHUP."""
    reader, writer = socket.socketpair()
    os.set_blocking(writer.fileno(), False)
    signal.set_wakeup_fd(writer.detach())
    signal.signal(signal.SIGHUP, lambda *_: None)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: _exit_soon(0))
    hub.spawn(_dispatch, reader)


def stop(status: int) -> None:
    """Let the apps close, for a moment at most, and end the process."""
    _exit_soon(status)
    try:
        app_manager.AppManager.get_instance().close()
    finally:
        _exit(status)


def _dispatch(reader: socket.socket) -> None:
    while True:
        number = reader.recv(1)[0]
        if number in (signal.SIGINT, signal.SIGTERM):
            log.info("stopping; the switches keep their rules")
            stop(0)
        for callback in on_hangup if number == signal.SIGHUP else ():
            hub.spawn(callback)


def _exit_soon(status: int) -> None:
    """End even if an app never yields, or never finishes closing."""
    if not signal.getitimer(signal.ITIMER_REAL)[0]:
        signal.signal(signal.SIGALRM, lambda *_: _exit(status))
        signal.setitimer(signal.ITIMER_REAL, _GRACE_SECONDS)


def _exit(status: int) -> NoReturn:
    try:
        sys.stdout.flush()
    finally:
        os._exit(status)  # an ordinary exit would wait for every green thread
