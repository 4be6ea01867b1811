"""What the benchmarks share: where data and results live, measuring, and tables."""

import multiprocessing
import os
import resource
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]
RESULTS = ROOT / "benchmarks" / "results"


def data_dir() -> Path:
    """Return the folder of public data sets, or exit saying how to name it."""
    folder = Path(os.environ.get("RYU_SOL_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        sys.exit("no public data sets: set RYU_SOL_DATA to their folder (see docs/benchmarks.md)")
    return folder


@dataclass(frozen=True)
class Measured:
    """One timed call. `value` is None and `capped` is true where it was stopped at its cap."""

    value: Any
    seconds: float
    peak_bytes: int
    capped: bool = False


def measure(work: Callable[[], Any], cap: float | None = None) -> Measured:
    """Run `work` in a forked child, so that its peak memory is its own and a cap can end it."""
    context = multiprocessing.get_context("fork")
    results, sender = context.Pipe(duplex=False)
    child = context.Process(target=_timed, args=(work, sender))
    child.start()
    sender.close()
    try:
        return results.recv() if results.poll(cap) else Measured(None, cap or 0, 0, capped=True)
    finally:
        os.killpg(child.pid, signal.SIGKILL)
        child.join()


def _timed(work: Callable[[], Any], sender: Connection) -> None:
    os.setpgid(0, 0)  # so that its own children end with it
    threading.Thread(target=_end_with_parent, daemon=True).start()
    start = time.perf_counter()
    value = work()
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    sender.send(Measured(value, seconds, peak))


def _end_with_parent() -> None:
    """Ctrl-C and signals to the parent's process group no longer reach this one."""
    multiprocessing.parent_process().join()
    os.killpg(0, signal.SIGKILL)


def table(name: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table row by row, and keep it as results/NAME.md."""
    RESULTS.mkdir(exist_ok=True)
    with (RESULTS / f"{name}.md").open("w") as kept:

        def write(cells: Iterable[object]) -> None:
            texts = [f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in cells]
            for stream in (sys.stdout, kept):
                print("|", " | ".join(texts), "|", file=stream, flush=True)

        print(f"\n{name}")
        write(header)
        write("---" for _ in header)
        for row in rows:
            write(row)
