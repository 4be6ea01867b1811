"""Opening a long series of matrices, beside `numpy.loadtxt` on the same file."""

import argparse
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.common import measure, table
from ryu_sol.formats.reading import read_series

NODES, MATRICES_A_DAY = 23, 288
PAIRS = [(src, dst) for src in range(NODES) for dst in range(NODES)]
LAYOUTS = ("bare", "floats", "wide", "list")


def _lines(layout: str, days: int) -> Iterator[str]:
    day = np.random.default_rng(0).integers(1000, 10**6, (MATRICES_A_DAY, len(PAIRS))).tolist()
    if layout == "list":
        yield "time,src,dst,volume\n"
        cells = ([f"@,{a},{b},{v}\n" for (a, b), v in zip(PAIRS, row, strict=True)] for row in day)
        rows = list(map("".join, cells))
    elif layout == "wide":
        yield ",".join(["time", *(f"{src}->{dst}" for src, dst in PAIRS)]) + "\n"
        rows = [",".join(["@", *map(str, row)]) + "\n" for row in day]
    else:
        written = "{:.7e}" if layout == "floats" else "{}"
        rows = [" ".join(map(written.format, row)) + "\n" for row in day]
    for number in range(days * MATRICES_A_DAY):
        yield rows[number % MATRICES_A_DAY].replace("@", str(1_900_000_000 + 300 * number))


def _cpu_seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def _row(layout: str, days: int) -> list[object]:
    headed = {"delimiter": ",", "skiprows": 1} if layout in ("wide", "list") else {}
    with tempfile.TemporaryDirectory() as folder:
        with (file := Path(folder, "series")).open("w") as stream:
            stream.writelines(_lines(layout, days))
        ours = measure(partial(_cpu_seconds, partial(read_series, file, None)))
        numpy = measure(partial(_cpu_seconds, partial(np.loadtxt, file, **headed)))
        sizes = file.stat().st_size // 10**6, ours.peak_bytes // 10**6
    return [layout, *sizes, ours.value, numpy.value, ours.value / numpy.value]


def main(argv: list[str] | None = None) -> None:
    """Print the memory and the time of each layout."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("layouts", nargs="*", default=LAYOUTS, help=f"of {', '.join(LAYOUTS)}")
    parser.add_argument("--days", type=int, default=365)
    given = parser.parse_args(argv)
    header = ["layout", "file MB", "peak MB", "CPU s", "loadtxt CPU s", "over loadtxt"]
    table("series", header, (_row(layout, given.days) for layout in given.layouts))


if __name__ == "__main__":
    main()
