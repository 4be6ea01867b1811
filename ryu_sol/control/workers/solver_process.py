"""Solving in a child process, so that discovery and echo replies never wait for a solver."""

import contextlib
import ctypes
import gc
import os
import pickle
import select
import signal
import subprocess
import sys
import time
from typing import Any, NamedTuple

from ryu_sol.control.actions import Solve, Solved
from ryu_sol.control.workers.solving import answer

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
            # So a write takes all that fits. Each wait costs a turn of every other green thread.
            os.set_blocking(child.stdin.fileno(), False)
            _Pipe(child.stdin.fileno(), deadline).send(request)
            return _Pipe(child.stdout.fileno(), deadline).receive()
        except TimeoutError:
            error = f"the solver was still running {_GRACE:g} s past its time limit of {limit:g} s"
        except (OSError, EOFError, pickle.UnpicklingError):
            error = "the solver process died"
        except Exception as fault:  # with no answer, the loop would never solve again
            error = f"the solver process could not be asked, or not understood: {fault!r}"
        self.stop()
        return Solved(None, error=error)

    def stop(self) -> None:
        """End the child, and whatever it has started."""
        child, self._child = self._child, None
        if child:
            with contextlib.suppress(ProcessLookupError), child:
                if child.returncode is None:
                    os.killpg(child.pid, signal.SIGKILL)


class _Pipe(NamedTuple):
    """Pickles go through it a frame at a time, so a large one holds up no other green thread."""

    descriptor: int
    deadline: float | None = None

    def send(self, value: object) -> None:
        pickle.dump(value, self, pickle.HIGHEST_PROTOCOL)

    def receive(self) -> Any:
        return pickle.load(self)

    def write(self, data: bytes) -> None:
        left = memoryview(data)
        while left:
            self._wait([], [self.descriptor])
            left = left[os.write(self.descriptor, left) :]

    def read(self, size: int) -> bytes:
        data = bytearray()
        while len(data) < size:
            self._wait([self.descriptor], [])
            if not (chunk := os.read(self.descriptor, size - len(data))):
                raise EOFError
            data += chunk
        return bytes(data)

    def readline(self) -> bytes:
        raise pickle.UnpicklingError("binary pickles have no lines")

    def _wait(self, readable: list[int], writable: list[int]) -> None:
        left = None if self.deadline is None else max(0.0, self.deadline - time.monotonic())
        if not any(select.select(readable, writable, [], left)):
            raise TimeoutError


def _serve() -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    requests, answers = _Pipe(0), _Pipe(os.dup(1))
    os.dup2(2, 1)  # GLPK and users' recipes print
    os.nice(5)
    import ryu_sol.solver.solve  # noqa: F401

    gc.freeze()  # so that collecting does not go through the libraries' objects each time
    with contextlib.suppress(EOFError, BrokenPipeError):
        while True:
            answers.send(answer(requests.receive()))
            gc.collect()  # an idle process would keep a solve's arrays for as long as it waits


if __name__ == "__main__":
    _serve()
