"""What exact max-min fairness costs, as the time of `maxflow` with `fair` over that without."""

import time
from collections.abc import Iterator

import ryu_sol.solver.solve  # noqa: F401  (so that no timing includes importing cvxpy)
from benchmarks.binaries_instances import Case, backbone
from benchmarks.common import table
from benchmarks.shapes import shaped
from ryu_sol import load_recipe, make_plan


def _rows() -> Iterator[list[object]]:
    for shape, size in (("scalefree", 60), ("backbone", 158)):
        network, classes = shaped(shape, size, 3.0)
        yield _row(f"{shape} of {size}", (network, list(classes)))
    for name in ("Geant2012", "Ion"):
        yield _row(name, backbone(name, scale=3))


def _row(name: str, case: Case) -> list[object]:
    seconds = []
    for fair in (False, True):
        began = time.process_time()
        plan = make_plan(load_recipe("maxflow"), *case, options={"fair": fair})
        seconds.append(time.process_time() - began)
    return [name, len(case[1]), *seconds, seconds[1] / seconds[0], plan.fairness_factor]


if __name__ == "__main__":
    table("fairness", ["network", "classes", "plain s", "fair s", "ratio", "factor"], _rows())
