"""Calling native code that may overrun its time limit, print, or crash."""

import ctypes
import math
import os
import signal
import sys
import time
import warnings
from collections.abc import Callable
from multiprocessing import Pipe
from typing import TypeVar

Result = TypeVar("Result")

_PR_SET_PDEATHSIG = 1


def call_until(deadline: float, work: Callable[[], Result]) -> Result | None:
    """Return `work()` from a silenced child process, or None if it fails or is late."""
    results, sender = Pipe(duplex=False)
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        child = os.fork()
    if not child:
        try:
            _detach()
            sender.send(work())
        finally:
            os._exit(0)
    try:
        sender.close()
        left = None if math.isinf(deadline) else max(deadline - time.monotonic(), 0)
        result: Result | None = results.recv() if results.poll(left) else None
    except (EOFError, OSError):
        result = None
    finally:
        results.close()
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)
    return result


def _detach() -> None:
    """Keep off the parent's standard output, and end when the parent does."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
