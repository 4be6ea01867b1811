"""What `ryu-sol plan --json` costs beyond its solve, as a whole process."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from statistics import median

from benchmarks.common import data_dir, table


def _run(cache: str, *arguments: object) -> tuple[float, bytes]:
    """Time Python with its bytecode kept in `cache`, as an installed package has it."""
    env = {**os.environ, "PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": cache}
    command = [sys.executable, *map(str, arguments)]
    start = time.perf_counter()
    done = subprocess.run(command, capture_output=True, check=True, env=env)
    return time.perf_counter() - start, done.stdout


def _row(name: str, repeats: int) -> list[object]:
    graph = data_dir() / "repetita" / f"{name}.graph"
    command = ("plan", graph, "--demands", graph.with_suffix(".demands"), "--json")
    runs = []
    with tempfile.TemporaryDirectory() as cache:
        for _ in range(1 + repeats):  # in turns, so that a busy spell slows both sides
            whole, printed = _run(cache, "-m", "ryu_sol.cli.main", *command)
            cvxpy, _printed = _run(cache, "-c", "import cvxpy")
            runs.append((whole, json.loads(printed)["seconds"], cvxpy))
    whole, solve, cvxpy = map(median, zip(*runs[1:], strict=True))
    return [name, whole, solve, cvxpy, whole / (solve + cvxpy), whole / (2 * solve + cvxpy)]


def main(argv: list[str] | None = None) -> None:
    """Print the median times of each instance."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("instances", nargs="*", default=["Cogentco"], help="REPETITA names")
    parser.add_argument("--repeats", type=int, default=5)
    given = parser.parse_args(argv)
    times = ["process s", "solve s", "import cvxpy s"]
    header = ["instance", *times, "over solve + import", "over 2 × solve + import"]
    table("command", header, (_row(name, given.repeats) for name in given.instances))


if __name__ == "__main__":
    main()
