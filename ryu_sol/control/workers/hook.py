"""Running the operator's scaling hook. Its waits are green under eventlet."""

import contextlib
import os
import signal
import subprocess
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

_POLL = 0.05
"""Seconds between looks at the hook; a blocking wait would stop the other green threads."""


def run_hook(command: Sequence[str], folder: Path, seconds: float = 120) -> str | None:
    """Run a command in a folder, with no shell; return what went wrong, if anything did."""
    # A pipe would stay open for as long as any daemon that the hook starts.
    with tempfile.TemporaryFile() as errors:
        try:
            child = subprocess.Popen(
                command, cwd=folder, stdin=subprocess.DEVNULL, stderr=errors, start_new_session=True
            )
        except OSError as fault:
            return f"cannot run {command[0]}: {fault.strerror}"
        for _ in range(round(seconds / _POLL)):
            if child.poll() is not None:
                break
            time.sleep(_POLL)
        else:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(child.pid, signal.SIGKILL)
            child.wait()
            return f"it was still running after {seconds:g} s"
        errors.seek(max(0, errors.seek(0, os.SEEK_END) - 200))
        last_words = errors.read().decode(errors="replace").strip().splitlines()[-1:]
    ending = [f"it ended with status {child.returncode}", *map(repr, last_words)]
    return ": ".join(ending) if child.returncode else None
