"""Solving in a child process, so that discovery and echo replies never wait for a solver."""

import contextlib
import ctypes
import os
import pickle
import select
import signal
import struct
import subprocess
import sys
import time

from ryu_sol.control.actions import Solve, Solved
from ryu_sol.control.solving import answer

_HEADER = struct.Struct("!Q")
_GRACE = 15.0
"""Beyond its time limit, the child gets this long to start and to answer."""
_PR_SET_PDEATHSIG = 1


class SolverProcess:
    """The parent's side. Its waits go through `select`, and so are green under eventlet."""

    def __init__(self) -> None:
        self._child: subprocess.Popen[bytes] | None = None

    def start(self) -> subprocess.Popen[bytes]:
        """Start the child if it is not running; it then loads the solvers ahead of need."""
        if self._child is None or self._child.poll() is not None:
            self.stop()
            self._child = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                bufsize=0,
                start_new_session=True,
                env={**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            )
        return self._child

    def solve(self, request: Solve) -> Solved:
        """Return the result, or why there is none."""
        limit = request.settings.time_limit
        deadline = None if limit is None else time.monotonic() + limit + _GRACE
        try:
            child = self.start()
            assert child.stdin and child.stdout
            _write(child.stdin.fileno(), request, deadline)
            return pickle.loads(_read(child.stdout.fileno(), deadline))
        except TimeoutError:
            error = f"the solver was still running {_GRACE:g} s past its time limit of {limit:g} s"
        except (OSError, EOFError):
            error = "the solver process died"
        self.stop()
        return Solved(None, error=error)

    def stop(self) -> None:
        """End the child, and whatever it has started."""
        child, self._child = self._child, None
        if child:
            with contextlib.suppress(ProcessLookupError), child:
                if child.returncode is None:
                    os.killpg(child.pid, signal.SIGKILL)


def _wait(readable: list[int], writable: list[int], deadline: float | None) -> None:
    left = None if deadline is None else max(0.0, deadline - time.monotonic())
    if not any(select.select(readable, writable, [], left)):
        raise TimeoutError


def _write(pipe: int, value: object, deadline: float | None = None) -> None:
    body = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
    left = memoryview(_HEADER.pack(len(body)) + body)
    while left:
        _wait([], [pipe], deadline)
        left = left[os.write(pipe, left[:4096]) :]  # this much always fits in a writable pipe


def _read(pipe: int, deadline: float | None = None) -> bytes:
    def exactly(size: int) -> bytes:
        data = bytearray()
        while len(data) < size:
            _wait([pipe], [], deadline)
            if not (chunk := os.read(pipe, min(size - len(data), 2**16))):
                raise EOFError
            data += chunk
        return bytes(data)

    return exactly(_HEADER.unpack(exactly(_HEADER.size))[0])


def _serve() -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    answers = os.dup(1)
    os.dup2(2, 1)  # GLPK and users' recipes print
    os.nice(5)
    import ryu_sol.model.solve  # noqa: F401

    with contextlib.suppress(EOFError, BrokenPipeError):
        while True:
            _write(answers, answer(pickle.loads(_read(0))))


if __name__ == "__main__":
    _serve()
