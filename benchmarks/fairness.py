"""What exact max-min fairness costs, as the time of `maxflow` with `fair` over that without."""

import argparse
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import ryu_sol.solver.solve  # noqa: F401  (so that no timing includes importing cvxpy)
from benchmarks.binaries_instances import Case, backbone
from benchmarks.cliffs import REPEATS, with_gravity
from benchmarks.common import table
from benchmarks.shapes import CAPACITY, shaped
from ryu_sol import load_recipe, make_plan

LOADS = 3, 15
"""A given network is run with traffic that ECMP would carry at these utilisations."""


def _rows(files: Sequence[Path]) -> Iterator[list[object]]:
    for shape, size in (("scalefree", 60), ("backbone", 158)):
        network, classes = shaped(shape, size, 3.0)
        yield _row(f"{shape} of {size}", (network, list(classes)))
    for name in ("Geant2012", "Ion", "Cogentco"):
        yield _row(name, backbone(name, scale=3))
    for file in files:
        for load in LOADS:
            case = with_gravity(file, load, link_capacity=CAPACITY)
            yield _row(f"{file.stem}, ECMP at {load}", case)


def _row(name: str, case: Case) -> list[object]:
    seconds: dict[bool, list[float]] = {False: [], True: []}
    for fair in (False, True) * REPEATS:
        began = time.process_time()
        plan = make_plan(load_recipe("maxflow"), *case, options={"fair": fair})
        seconds[fair].append(time.process_time() - began)
    plain, fairly = map(min, seconds.values())
    return [name, len(case[1]), plain, fairly, fairly / plain, plan.fairness_factor]


def main(argv: list[str] | None = None) -> None:
    """Print the least of three times for each network."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--networks", nargs="+", type=Path, default=[], help="further topologies")
    header = ["network", "classes", "plain s", "fair s", "ratio", "factor"]
    table("fairness", header, _rows(parser.parse_args(argv).networks))


if __name__ == "__main__":
    main()
