"""The recipes with binaries, against their bounds and the paper's formulations in GLPK_MI."""

import argparse
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import product

import numpy as np
from scipy import sparse

import ryu_sol.solver.solve  # noqa: F401  (so that no timing includes importing cvxpy)
from benchmarks import binaries_instances as instances
from benchmarks import binaries_paper as paper
from benchmarks.binaries_instances import LEAST_POWER, NETWORKS, Case
from benchmarks.common import Measured, measure, table
from ryu_sol import Settings, TimeLimitError, load_recipe, make_plan
from ryu_sol.solver.mip import milp
from ryu_sol.solver.mip.scaled import Milp

Rows = Iterator[list[object]]

_OURS = ["objective", "bound", "gap %", "scope", "seconds", "MiB"]
_BASELINE = ["paper's objective", "paper's seconds"]
PARTS = ("simple", "elastictree", "panopticon", "scaling", "mesh", "limits", "solvers")


def main(argv: Sequence[str] | None = None) -> None:
    """Print a table for each part that is asked for."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=PARTS, help=f"any of {', '.join(PARTS)}")
    parser.add_argument("--networks", nargs="+", default=NETWORKS, choices=NETWORKS)
    parser.add_argument("--sizes", nargs="+", type=int, default=[*LEAST_POWER], choices=LEAST_POWER)
    parser.add_argument("--cap", type=float, default=120, help="seconds for a baseline; 0 skips it")
    asked = parser.parse_args(argv)
    tables = {
        "simple": (
            ["network", "rule limit", *_OURS, *_BASELINE],
            _simple(asked.networks, asked.cap),
        ),
        "elastictree": (["k", "optimum", *_OURS, *_BASELINE], _elastictree(asked.sizes, asked.cap)),
        "panopticon": (["network", "budget", *_OURS], _budgeted("panopticon", asked.networks)),
        "scaling": (["network", "budget", *_OURS], _budgeted("scaling", asked.networks)),
        "mesh": (["load", "links on", "power", "bound", "gap %", "seconds"], _mesh()),
        "limits": (
            ["app", "network", "limit", "seconds", "status", "objective", "bound"],
            _limits(),
        ),
        "solvers": (["binaries", "GLPK_MI seconds", "HiGHS seconds"], _solvers()),
    }
    if unknown := set(asked.parts) - set(tables):
        parser.error(f"unknown part {unknown.pop()!r}")
    for part in asked.parts:
        table(f"binaries-{part}", *tables[part])


def _ours(app: str, case: Case, **options: float) -> list[object]:
    def figures() -> list[object]:
        plan = make_plan(load_recipe(app), *case, options=options)
        return [plan.objective, plan.bound, round(100 * (plan.gap or 0), 2), plan.bound_scope]

    timed = measure(figures)
    return [*timed.value, round(timed.seconds, 2), timed.peak_bytes >> 20]


def _baseline(timed: Measured | None) -> list[object]:
    if timed is None:
        return ["", ""]
    return (
        ["none", f"> {timed.seconds:g}"] if timed.capped else [timed.value, round(timed.seconds, 2)]
    )


def _simple(networks: Sequence[str], cap: float) -> Rows:
    for name in networks:
        case = instances.chained(name)
        ours = _ours("simple", case)
        theirs = measure(partial(paper.simple, case), cap) if cap else None
        yield [name, case[0].nodes[0].tcam, *ours, *_baseline(theirs)]


def _elastictree(sizes: Sequence[int], cap: float) -> Rows:
    for k in sizes:
        case = instances.data_centre(k)
        ours = _ours("elastictree", case)
        theirs = measure(partial(paper.elastictree, case), cap) if cap and k == 4 else None
        yield [
            k,
            f"{LEAST_POWER[k]:g}",
            f"{ours[0]:g}",
            f"{ours[1]:g}",
            *ours[2:],
            *_baseline(theirs),
        ]


def _budgeted(app: str, networks: Sequence[str]) -> Rows:
    """No baseline is needed where the plan's own bound over all paths shows how good it is."""
    for name in networks:
        case = instances.backbone(name)
        for part in (2, 10 if app == "panopticon" else 4):
            budget = len(case[0].nodes) // part
            yield [name, budget, *_ours(app, case, budget=budget)]


def _mesh(seconds: float = 28.0) -> Rows:
    """Run `elastictree` on a random mesh, where capacity and not connectivity sets the optimum."""
    for load in (0.2, 0.6):
        case, settings = instances.mesh(load), Settings(time_limit=seconds)
        plan = make_plan(load_recipe("elastictree"), *case, settings=settings)
        on = len(case[0].links) - len(plan.disabled_links)
        yield [load, on, plan.objective, plan.bound, 100 * (plan.gap or 0), plan.seconds]


def _limits() -> Rows:
    """Stop each application long before it is done, to see what it has and how late it is."""
    cases = [
        ("elastictree", "G(30, 0.25)", instances.mesh(0.6)),
        ("elastictree", "fattree:12", instances.data_centre(12)),
        ("panopticon", "Ion", instances.backbone("Ion")),
        ("scaling", "Ion", instances.backbone("Ion")),
        ("simple", "Dfn", instances.chained("Dfn")),
    ]
    for (app, name, case), limit in product(cases, (1.0, 4.0)):
        began, result = time.monotonic(), ["no plan", "", ""]
        with suppress(TimeLimitError):
            plan = make_plan(load_recipe(app), *case, settings=Settings(time_limit=limit))
            result = [plan.status, plan.objective, plan.bound]
        yield [app, name, limit, time.monotonic() - began, *result]


def _solvers(cap: float = 3.0) -> Rows:
    """Time both solvers on giving each class one of four random paths, to a gap of 1%."""
    for classes in (6, 12, 25, 50, 100):
        seconds = np.zeros((3, 2))
        for seed, column in np.ndindex(3, 2):
            problem, began = _assignment(classes, seed), time.monotonic()
            milp.search(problem, Settings(solver=("GLPK_MI", "HIGHS")[column]), 0.01, began + cap)
            seconds[seed, column] = time.monotonic() - began
        yield [4 * classes, *np.median(seconds, axis=0).round(2).tolist()]


def _assignment(classes: int, seed: int, links: int = 12) -> Milp:
    rng, paths = np.random.default_rng(seed), 4 * classes
    loads = (rng.random((links, paths)) < 0.25) * np.repeat(rng.lognormal(size=classes), 4)
    chosen = sparse.kron(sparse.eye_array(classes), -np.ones((1, 4)))
    matrix = sparse.block_array([[sparse.csr_array(loads), -np.ones((links, 1))], [chosen, None]])
    is_path = np.arange(paths + 1) < paths
    limits, upper = np.append(np.zeros(links), -np.ones(classes)), np.where(is_path, 1, np.inf)
    return Milp(1.0 * ~is_path, matrix.tocsr(), limits, np.zeros(paths + 1), upper, is_path)


if __name__ == "__main__":
    main()
