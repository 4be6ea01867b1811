"""Plans made from a series' history, loaded with the matrix that follows, and what they cost."""

import argparse
import time
from collections.abc import Callable, Iterator, Sequence
from statistics import median

import numpy as np

from benchmarks.common import data_dir, table
from ryu_sol import (
    DemandSeries,
    Network,
    make_plan,
    next_matrices,
    read_series,
    read_topology,
    replay,
    traffic_classes,
)
from ryu_sol.network.forecast import HISTORY

Row = tuple[object, ...]
_LAST_SCORED = 448
_DRIFT, _NOISE = 0.03, 0.2
"""Cogentco has one matrix. In its series, each node's traffic drifts and each pair's is noisy."""


def measured(name: str) -> tuple[Network, DemandSeries]:
    """Return a public series and its network, at rates that the network can carry."""
    topology, series, unit = {
        "abilene": ("links.tsv", "day.txt", 8 / 3),
        "pod": ("topology.json", "series.txt", None),
    }[name]
    network = read_topology(data_dir() / name / topology)
    read = read_series(data_dir() / name / series, network)
    return network, read.scaled(unit or 0.5 / make_plan("te", network, read.peak()).objective)


def cogentco() -> tuple[Network, DemandSeries]:
    """Return Cogentco, and a series made up around its matrix."""
    network = read_topology(data_dir() / "repetita/Cogentco.graph")
    one = read_series(data_dir() / "repetita/Cogentco.demands", network)
    random = np.random.default_rng(1)
    ends = np.array([[network.node_index[node] for node in pair] for pair in one.pairs])
    drift = random.normal(0, _DRIFT, (HISTORY + 1, len(network.nodes))).cumsum(axis=0)
    noise = random.normal(0, _NOISE, (HISTORY + 1, len(ends)))
    factors = np.exp(drift[:, ends].sum(axis=2) + noise)
    return network, DemandSeries(one.pairs, 0.7 * one.volumes * factors)


def quality(name: str, every: int) -> Iterator[Row]:
    """Yield each scheme's highest utilisation over the optimum, and the traffic that it moves."""
    network, series = measured(name)
    scored = {"first": HISTORY + 1, "last": min(len(series), _LAST_SCORED), "every": every}
    done = replay(network, series, ("ecmp", "last", "history"), history=HISTORY, **scored)
    for scheme, figures in done.summary().items():
        if scheme != "optimal":
            yield name, scheme, *figures["ratio"].values(), f"{figures['moved']['mean']:.1%}"


def cost(name: str, starts: Sequence[int]) -> Row:
    """Return the median time of a plan from the history, forecast included, and of a plain one."""
    network, series = cogentco() if name == "Cogentco" else measured(name)
    one, many, gaps = [], [], []

    def seconds(work: Callable[[], object]) -> float:
        began = time.process_time()
        work()
        return time.process_time() - began

    make_plan("te", network, series[0])  # loads the solver
    for start in starts:
        past = series[start : start + HISTORY]
        one.append(seconds(lambda p=past: make_plan("te", network, traffic_classes(p[-1]))))
        many.append(
            seconds(lambda p=past: gaps.append(make_plan("te", network, next_matrices(p)).gap))
        )
    return name, median(one), median(many), median(many) / median(one), f"{max(gaps):.2%}"


def main(argv: Sequence[str] | None = None) -> None:
    """Print the two tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--every", type=int, default=8, help="score every nth matrix")
    parser.add_argument("--only", choices=("quality", "time"))
    asked = parser.parse_args(argv)
    if asked.only != "time":
        header = "series", "scheme", "mean", "95th percentile", "worst", "traffic moved"
        rows = (row for name in ("abilene", "pod") for row in quality(name, asked.every))
        table("forecast", header, rows)
    if asked.only != "quality":
        starts = {"abilene": range(0, 240, 24), "pod": range(0, 400, 40), "Cogentco": [0]}
        header = "series", "one matrix, s", "from history, s", "ratio", "widest gap"
        table("forecast-time", header, (cost(*each) for each in starts.items()))


if __name__ == "__main__":
    main()
