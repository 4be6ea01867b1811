"""Traffic engineering on public networks: quality, speed against baselines, re-planning, scale."""

import argparse
import random
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from statistics import geometric_mean, median

import ryu_sol.solver.solve  # noqa: F401  (so that no solve pays for importing cvxpy)
from benchmarks.common import Measured, data_dir, measure, table
from benchmarks.te_baselines import arc_flow, five_shortest, judge
from ryu_sol.formats.reading import read_demands, read_topology
from ryu_sol.model.plan import Plan
from ryu_sol.model.settings import Settings
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import TrafficClass, traffic_classes
from ryu_sol.recipes.te import te

KNOWN = {
    "Abilene": (0.90000, 1.021),
    "Quest": (0.89999, 1.030),
    "Geant2012": (0.89999, 1.045),
    "Bellcanada": (0.89988, 1.035),
    "Dfn": (0.89996, 1.030),
    "rf1755": (0.76069, 1.033),
    "synth100": (0.57217, 1.135),
    "Ion": (0.89941, 1.068),
    "rf6461": (0.69820, 1.031),
    "Cogentco": (0.89849, 1.027),
    "rf1239": (0.76805, 1.003),
}
"""The least utilisation, and the least stretch within 0.5% of it, both computed independently."""

LARGE = ["synth100", "Ion", "rf6461", "Cogentco"]
Rows = Iterator[list[object]]


@cache
def load(name: str) -> tuple[Network, Sequence[TrafficClass]]:
    """Return a REPETITA instance, or Kdl with a gravity matrix."""
    if name == "Kdl":
        network = read_topology(data_dir() / "zoo" / "Kdl.graphml", link_capacity=1e9)
        return network, traffic_classes(read_demands("gravity", network))
    graph = data_dir() / "repetita" / f"{name}.graph"
    network = read_topology(graph)
    return network, traffic_classes(read_demands(graph.with_suffix(".demands"), network))


def _solve(network: Network, classes: Sequence[TrafficClass], previous: Plan | None = None):
    start = time.perf_counter()
    plan = te(network, classes).solve(Settings(best_effort=True), previous)
    return plan, time.perf_counter() - start


def _ours(name: str) -> Measured:
    """Return the gap and the judged figures of a plan, with the time of the solve alone."""
    network, classes = load(name)

    def work():
        plan, seconds = _solve(network, classes)
        return seconds, plan.gap, *judge(network, plan)

    run = measure(work)
    return replace(run, seconds=run.value[0], value=run.value[1:])


def quality(names: Sequence[str]) -> Rows:
    for name in names:
        run, (optimum, least_stretch) = _ours(name), KNOWN[name]
        gap, utilisation, stretch, paths = run.value
        excesses = gap, utilisation / optimum - 1, stretch / least_stretch - 1
        figures = [f"{excess:.2%}" for excess in excesses]
        yield [name, len(load(name)[1]), run.seconds, run.peak_bytes >> 20, *figures, paths]


def against(baseline, names: Sequence[str], cap: float) -> Rows:
    ratios = {}
    for name in names:
        ours, theirs = _ours(name), measure(partial(baseline, *load(name)), cap)
        ratios[name], over = theirs.seconds / ours.seconds, ">" * theirs.capped
        reached = "" if theirs.capped else f"{theirs.value / KNOWN[name][0] - 1:.1%}"
        yield [
            name,
            ours.seconds,
            f"{over}{theirs.seconds:.3g}",
            reached,
            f"{over}{ratios[name]:.3g}",
        ]
    if set(LARGE) <= ratios.keys():
        yield [
            f"geometric mean of {', '.join(LARGE)}",
            "",
            "",
            "",
            geometric_mean(map(ratios.get, LARGE)),
        ]


def _speedups(name: str, trials: int) -> list[float]:
    """Return the cold time, and the median of cold over warm after drifts and after failures."""
    (network, classes), draw = load(name), random.Random(0)
    before, cold = _solve(network, classes)

    def speedup(*changed):
        (_, from_cold), (plan, from_warm) = _solve(*changed), _solve(*changed, before)
        assert plan.status == "optimal"
        return from_cold / from_warm

    def drifted():
        return [replace(c, volume=c.volume * draw.uniform(0.9, 1.1)) for c in classes]

    drifts = [speedup(network, drifted()) for _ in range(trials)]
    failed = (network.without(links=[link.name]) for link in draw.sample(network.links, trials))
    failures = [speedup(rest, classes) for rest in failed]
    return [cold, median(drifts), min(drifts), median(failures), min(failures)]


def replanning(names: Sequence[str], trials: int) -> Rows:
    rows = []
    for name in names:
        rows.append(measure(partial(_speedups, name, trials)).value)
        yield [name, *rows[-1]]
    yield ["geometric mean", *map(geometric_mean, zip(*rows, strict=True))]


def scale() -> Rows:
    runs = {name: _ours(name) for name in ("rf1239", "Kdl")}
    for name, run in runs.items():
        gap, _, stretch, paths = run.value
        ratio, mebibytes = run.seconds / runs["rf1239"].seconds, run.peak_bytes >> 20
        yield [
            name,
            len(load(name)[1]),
            run.seconds,
            ratio,
            mebibytes,
            f"{gap:.2%}",
            stretch,
            paths,
        ]


def main(argv: list[str] | None = None) -> None:
    """Print a table for each part that is asked for."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--parts", nargs="+", choices=["quality", "paths", "arcs", "replan", "scale"]
    )
    parser.add_argument("--instances", nargs="+", choices=KNOWN)
    parser.add_argument("--cap", type=float, default=120, help="seconds for each baseline")
    parser.add_argument("--trials", type=int, default=15, help="drifts, and failures, to re-plan")
    given = parser.parse_args(argv)
    every, large = given.instances or list(KNOWN), given.instances or LARGE
    versus = ["ours s", "baseline s", "baseline over optimum", "times faster"]
    parts = {
        "quality": (
            ["pairs", "s", "MiB", "gap", "over optimum", "over least stretch", "paths a pair"],
            quality(every),
        ),
        "paths": (versus, against(five_shortest, every, given.cap)),
        "arcs": (versus, against(arc_flow, large, given.cap)),
        "replan": (
            ["cold s", "drift: median ×", "least ×", "failure: median ×", "least ×"],
            replanning(large, given.trials),
        ),
        "scale": (["pairs", "s", "× rf1239", "MiB", "gap", "stretch", "paths a pair"], scale()),
    }
    for part in given.parts or parts:
        header, rows = parts[part]
        table(f"te-{part}", ["instance", *header], rows)


if __name__ == "__main__":
    main()
