"""The paper's evaluation: quality and time against arc flows, and sensitivity to path selection."""

import argparse
import importlib.util
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import matplotlib.pyplot as plt

import ryu_sol.solver.integer
import ryu_sol.solver.solve  # noqa: F401  loaded before any timing
from benchmarks.common import RESULTS, ROOT, Measured, data_dir, measure, table
from ryu_sol import Middlebox, Network, NoPlanError, Policy, Settings, load_recipe, traffic_classes
from ryu_sol.formats.reading import read_topology
from ryu_sol.network.generators import fat_tree, gravity, uniform
from ryu_sol.paths.generation import generate_paths
from ryu_sol.paths.selection import STRATEGIES, select_paths

CHAINS = {"simple": ("fw", "ids"), "merlin": ("ids",)}
CASES = [
    *(
        f"{app}:{net}"
        for app in (*CHAINS, "panopticon")
        for net in ("Abilene", "Quest", "Geant2012")
    ),
    "scaling:Abilene",
    "elastictree:k4",
    "elastictree:Abilene",
]
SENSITIVE = ("simple:Quest", "merlin:Quest", "panopticon:Quest")
COUNTS = (1, 2, 3, 5, 10)
GENERATED = 50

# The formulations that the tests check optima with; the tests are not an importable package.
_spec = importlib.util.spec_from_file_location("arcflow", ROOT / "tests/oracle/arcflow.py")
arcflow = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(arcflow)


@dataclass(frozen=True)
class Case:
    """One application on one network."""

    name: str
    app: str
    network: Network
    classes: Sequence[Any]
    options: dict[str, Any] = field(default_factory=dict)

    def model(self) -> Any:
        return load_recipe(self.app)(self.network, self.classes, **self.options)

    @cached_property
    def generated(self) -> Any:
        model = self.model()
        return generate_paths(model.network, model.classes, limit=GENERATED)

    def solve(self, cap: float, paths: Any = None) -> float | None:
        model = self.model()
        model.paths = paths
        try:
            return model.solve(Settings(time_limit=cap)).objective
        except NoPlanError:
            return None

    def selected(self, cap: float, count: int, strategy: str) -> Measured:
        return measure(partial(self.solve, cap, select_paths(self.generated, count, strategy)))

    def by_arc_flows(self) -> float | None:
        return getattr(arcflow, self.app)(self.network, self.classes, **self.options)


def case(name: str) -> Case:
    """Return `app:network`, with gravity traffic on Topology Zoo and uniform on a fat tree."""
    app, where = name.split(":")
    if where[1:].isdecimal():
        network = fat_tree(int(where[1:]))
        demands = uniform(network, load=0.3)
    else:
        network = read_topology(data_dir() / "zoo" / f"{where}.graphml", 1e9)
        links = [replace(link, capacity=1e9, reverse_capacity=None) for link in network.links]
        network = replace(network, links=links)
        demands = gravity(network, load=0.3)
    if chain := CHAINS.get(app, ()):
        size = sum(demands.values()) * 8 / len(network.nodes)
        boxes = [
            Middlebox(f"box{n}", chain[n % len(chain)], node.id, size * (1 + n % 3))
            for n, node in enumerate(network.nodes[::3])
        ]
        sized = boxes if app == "simple" else [replace(box, capacity=None) for box in boxes]
        network = replace(network, middleboxes=sized)
    options = {"budget": len(network.nodes) // 3} if app in ("panopticon", "scaling") else {}
    classes = traffic_classes(demands, [Policy(chain=chain)])
    return Case(name, "te" if app == "merlin" else app, network, classes, options)


def ratio(result: Measured, best: float | None) -> float | str:
    return result.value / best if result.value and best else "no plan"


def against_arc_flows(names: Sequence[str], cap: float) -> Iterator[list[Any]]:
    for each in map(case, names):
        exact, grown = measure(each.by_arc_flows, cap), measure(partial(each.solve, cap))
        five = each.selected(cap, 5, "shortest" if each.app == "panopticon" else "random")
        best = exact.value or grown.value
        ratios = ratio(five, best), ratio(grown, best) if exact.value else "reference"
        yield [
            each.name,
            *ratios,
            f"> {cap:g}" if exact.capped else exact.seconds,
            five.seconds,
            grown.seconds,
        ]


def sensitivity(names: Sequence[str], cap: float) -> Iterator[list[Any]]:
    for each in map(case, names):
        grown = measure(partial(each.solve, cap))
        for strategy in STRATEGIES:
            results = [each.selected(cap, count, strategy) for count in COUNTS]
            ratios = [ratio(result, grown.value) for result in results]
            yield [each.name, strategy, *ratios, *(result.seconds for result in results)]


def plot_times(rows: Sequence[Sequence[Any]], cap: float) -> None:
    figure, axes = plt.subplots(figsize=(7, 1.5 + 0.4 * len(rows)), layout="constrained")
    for n, method in enumerate((f"arc flows (stopped at {cap:g} s)", "5 paths", "grown paths")):
        seconds = [cap if isinstance(row[3 + n], str) else row[3 + n] for row in rows]
        axes.barh([y + (n - 1) / 4 for y in range(len(rows))], seconds, 0.25, label=method)
    axes.set_yticks(range(len(rows)), [row[0] for row in rows])
    axes.set(xscale="log", xlabel="seconds")
    axes.invert_yaxis()
    figure.legend(loc="outside upper center", ncols=3)
    figure.savefig(RESULTS / "paper-times.png")


def plot_sensitivity(rows: Sequence[Sequence[Any]]) -> None:
    names = list(dict.fromkeys(row[0] for row in rows))
    figure, grid = plt.subplots(2, len(names), figsize=(11, 6), layout="constrained", squeeze=False)
    for name, strategy, *figures in rows:
        quality, time = grid[:, names.index(name)]
        ratios = [float("nan") if isinstance(r, str) else r for r in figures[: len(COUNTS)]]
        quality.plot(COUNTS, ratios, marker="o", label=strategy)
        quality.set(title=name, ylabel="objective over that of grown paths")
        time.plot(COUNTS, figures[len(COUNTS) :], marker="o")
        time.set(xlabel="paths a class", ylabel="seconds")
    grid[0, 0].legend()
    figure.savefig(RESULTS / "paper-sensitivity.png")


def _noting(rows: Iterator[list[Any]], kept: list[list[Any]]) -> Iterator[list[Any]]:
    for row in rows:
        kept.append(row)
        yield row


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="*", default=CASES, metavar="APP:NETWORK")
    parser.add_argument("--sensitivity", nargs="*", default=SENSITIVE, metavar="APP:NETWORK")
    parser.add_argument("--cap", type=float, default=12, help="seconds for any one solve")
    asked = parser.parse_args(argv)
    plt.switch_backend("agg")
    if asked.cases:
        header = ["ratio, 5 paths", "ratio, grown", "arc flows s", "5 paths s", "grown s"]
        rows = _noting(against_arc_flows(asked.cases, asked.cap), kept := [])
        table("paper-optimality", ["case", *header], rows)
        plot_times(kept, asked.cap)
    if asked.sensitivity:
        header = [f"{what}, {count}" for what in ("ratio", "s") for count in COUNTS]
        rows = _noting(sensitivity(asked.sensitivity, asked.cap / 3), kept := [])
        table("paper-sensitivity", ["case", "strategy", *header], rows)
        plot_sensitivity(kept)


if __name__ == "__main__":
    main()
