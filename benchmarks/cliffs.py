"""Solves that are hard for column generation, each as a ratio to an easy one in the same run."""

import argparse
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import ryu_sol.solver.solve  # noqa: F401  (so that no solve pays for importing cvxpy)
from benchmarks.common import data_dir, measure, table
from benchmarks.shapes import shaped
from ryu_sol import (
    Network,
    Settings,
    TrafficClass,
    baselines,
    load_recipe,
    make_plan,
    read_demands,
    read_topology,
    traffic_classes,
)

Build = Callable[[], tuple[Network, Sequence[TrafficClass]]]
REPEAT_BELOW, REPEATS = 2.0, 3
"""A solve of under two seconds is noisy, so the least of three counts."""


def repetita(name: str, scale: float = 1.0):
    graph = data_dir() / "repetita" / f"{name}.graph"
    network = read_topology(graph)
    demands = read_demands(graph.with_suffix(".demands"), network)
    return network, traffic_classes({pair: scale * volume for pair, volume in demands.items()})


def with_gravity(file: Path, load: float = 0.5, **reading):
    network = read_topology(file, **reading)
    return network, traffic_classes(read_demands(f"gravity:{load}", network))


def kdl(load: float = 0.5):
    return with_gravity(data_dir() / "zoo" / "Kdl.graphml", load, link_capacity=1e9)


class Solve(NamedTuple):
    app: str
    name: str
    build: Build
    with_building: bool = False

    def __str__(self) -> str:
        return f"`{self.app}` on {self.name}"


def cliffs(asn: Path | None) -> Iterator[tuple[Solve, Solve, float]]:
    """Yield each hard solve, the solve to measure it against, and the highest ratio wanted."""
    cogentco, rf1239 = (Solve("te", n, partial(repetita, n)) for n in ("Cogentco", "rf1239"))
    yield Solve("te", "fattree:16", partial(shaped, "fattree", 320, 0.5)), cogentco, 4
    yield Solve("te", "synth100", partial(repetita, "synth100")), rf1239, 3
    overloaded = {
        "G(30, 0.5), ECMP at 3.6": partial(shaped, "dense", 30, 3.6),
        "G(60, 0.5), ECMP at 6": partial(shaped, "dense", 60, 6.0),
        "synth100 × 3": partial(repetita, "synth100", 3),
        "rf6461 × 3": partial(repetita, "rf6461", 3),
    }
    for name, build in overloaded.items():
        yield Solve("maxflow", name, build), Solve("te", name, build), 5
    on_kdl = Solve("te", "Kdl", kdl)
    yield Solve("maxflow", "Kdl", kdl), on_kdl, 2
    yield Solve("maxflow", "Kdl, ECMP at 5", partial(kdl, 5)), on_kdl, 2
    yield Solve("te", "1,000 scale-free nodes", partial(shaped, "scalefree", 1000, 0.5)), on_kdl, 5
    if asn:
        yield Solve("te", "ASN2k, with building", partial(with_gravity, asn), True), on_kdl, 4


def _timed(solve: Solve) -> tuple[float, str, float | None]:
    """Return the processor seconds, status and gap of a solve."""
    start = time.process_time()
    network, classes = solve.build()
    building, times = (time.process_time() - start) * solve.with_building, []
    while len(times) < REPEATS and min(times, default=0) < REPEAT_BELOW:
        start = time.process_time()
        plan = make_plan(load_recipe(solve.app), network, classes)
        times.append(time.process_time() - start)
    return building + min(times), plan.status, plan.gap


def ratios(asn: Path | None, only: str, cap: float) -> Iterator[list[object]]:
    runs = {}
    for hard, easy, wanted in cliffs(asn):
        if only not in str(hard):
            continue
        for solve in (hard, easy):
            runs[solve] = runs.get(solve) or measure(partial(_timed, solve), cap)
        if runs[hard].capped or runs[easy].capped:
            yield [hard, f">{cap:g}", "", "", easy, "", "", wanted]
            continue
        (seconds, status, gap), against = runs[hard].value, runs[easy].value[0]
        proof = f"{gap:.2%}" if status == "optimal" else status
        mebibytes = runs[hard].peak_bytes >> 20
        yield [hard, seconds, proof, mebibytes, easy, against, f"{seconds / against:.2f}", wanted]


def _stopped(solve: Solve, part: float) -> list[object]:
    """Return what a solve gives, and how long it takes, with a part of the time that it needs."""
    (network, classes), recipe = solve.build(), load_recipe(solve.app)
    whole = make_plan(recipe, network, classes)
    limit, start = part * whole.seconds, time.perf_counter()
    plan = make_plan(recipe, network, classes, settings=Settings(time_limit=limit))
    taken = (time.perf_counter() - start) / limit
    ecmp = baselines(network, classes).ecmp / whole.objective if solve.app == "te" else ""
    return [solve, limit, f"{taken:.2f}", plan.objective / whole.objective, ecmp]


def limits(parts: Sequence[float]) -> Iterator[list[object]]:
    solves = [
        Solve("te", "synth100", partial(repetita, "synth100")),
        Solve("te", "fattree:16", partial(shaped, "fattree", 320, 0.5)),
        Solve("maxflow", "Cogentco × 3", partial(repetita, "Cogentco", 3)),
        Solve("te", "Kdl", kdl),
    ]
    return (measure(partial(_stopped, solve, part)).value for solve in solves for part in parts)


def main(argv: list[str] | None = None) -> None:
    """Print the ratios, and what is left of a plan under a time limit."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=["ratios", "limits"])
    parser.add_argument("--asn", type=Path, help="topologies/ASN2k.json of harvard-cns/teal")
    parser.add_argument("--only", default="", help="only the ratios whose solve has this text")
    parser.add_argument("--cap", type=float, default=120, help="seconds for each solve")
    given = parser.parse_args(argv)
    parts = {
        "ratios": (
            ["solve", "s", "gap", "MiB", "against", "s", "ratio", "wanted"],
            ratios(given.asn, given.only, given.cap),
        ),
        "limits": (
            ["solve", "limit s", "time ÷ limit", "objective ÷ final", "ECMP ÷ final"],
            limits([0.3, 0.6]),
        ),
    }
    for part in given.parts or parts:
        table(f"cliffs-{part}", *parts[part])


if __name__ == "__main__":
    main()
