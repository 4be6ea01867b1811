"""Protection and upgrades on public networks: quality, and speed against the arc-flow LP."""

import argparse
import time
from collections.abc import Callable, Iterator, Sequence
from statistics import median

import cvxpy as cp
import networkx as nx
import numpy as np
from scipy import sparse

import ryu_sol.solver.solve  # noqa: F401  (so that no solve pays for importing cvxpy)
from benchmarks.common import table
from benchmarks.te import load
from ryu_sol import Network, Plan, TrafficClass, make_plan, upgrade
from ryu_sol.analysis.immediate import FastFailover

SMALL = ["Abilene", "Quest", "Geant2012", "Dfn"]
LARGE = ["Bellcanada", "rf1755", "Ion", "rf6461", "Cogentco"]
Rows = Iterator[list[object]]


def timed(work: Callable[..., object], *arguments: object, **options: object) -> tuple:
    """Return what a call gives, and its CPU seconds."""
    start = time.process_time()
    return work(*arguments, **options), time.process_time() - start


def survivable(network: Network) -> list[str]:
    """Return the links whose failure leaves the network connected."""
    bridges = set(map(frozenset, nx.bridges(nx.MultiGraph((k.src, k.dst) for k in network.links))))
    return [link.name for link in network.links if frozenset((link.src, link.dst)) not in bridges]


def on_backups(plan: Plan, network: Network) -> float:
    """Return the highest utilisation right after any survivable failure, by the compiled hops."""
    switches = FastFailover(plan, network)
    return max(switches.after(network.without(links=[k])).utilisation for k in survivable(network))


def arc_flow(network: Network, classes: Sequence[TrafficClass]) -> float:
    """Return the optimum by one LP: a flow for each source, and a bypass for each direction."""
    index, arcs, failing = network.node_index, network.arcs, survivable(network)
    capacities = np.array([arc.capacity for arc in arcs])
    unit = capacities.mean()
    incidence = sparse.csr_array([[(a.dst == n) - (a.src == n) for a in arcs] for n in index])
    arriving = np.zeros((len(index), len(index)))
    for traffic in classes:
        arriving[index[traffic.dst], index[traffic.src]] += traffic.volume / unit
        arriving[index[traffic.src], index[traffic.src]] -= traffic.volume / unit
    down = np.array([[arc.link == name for name in failing] for arc in arcs])
    protected = np.flatnonzero(down.any(axis=1))
    closed = down @ down[protected].T
    flows, loads = cp.Variable((len(arcs), len(index)), nonneg=True), cp.Variable(len(arcs))
    bypasses = cp.Variable(closed.shape, bounds=[0 * closed, np.where(closed, 0, np.inf)])
    peak = cp.Variable()
    room = (peak * capacities / unit - loads)[:, None]
    constraints = [
        incidence @ flows == arriving,
        loads == cp.sum(flows, axis=1),
        incidence @ bypasses == incidence[:, protected] @ cp.diag(loads[protected]),
        bypasses @ sparse.csr_array(1.0 * down[protected]) <= room @ np.ones((1, len(failing))),
    ]
    return cp.Problem(cp.Minimize(peak), constraints).solve(cp.HIGHS)


def quality(names: Sequence[str]) -> Rows:
    for name in names:
        network, classes = load(name)
        te, plan = (make_plan(app, network, classes) for app in ("te", "protect"))
        damaged = (network.without(links=[link]) for link in survivable(network))
        replanned = max(make_plan("te", each, classes, previous=te).bound for each in damaged)
        worst = on_backups(te, network), on_backups(plan, network)
        yield [name, *worst, replanned, te.objective, plan.utilisation(network)]


def speed(names: Sequence[str]) -> Rows:
    for name in names:
        network, classes = load(name)
        te_seconds = median(timed(make_plan, "te", network, classes)[1] for _ in range(3))
        plan, seconds = timed(make_plan, "protect", network, classes)
        paths = sum(len(bypass.shares) for bypass in plan.bypasses) / len(plan.bypasses)
        row = [name, plan.objective, f"{plan.gap:.2%}", paths, seconds, seconds / te_seconds]
        if name in SMALL:
            optimum, lp_seconds = timed(arc_flow, network, classes)
            yield [*row, optimum, lp_seconds, lp_seconds / seconds]
        else:
            yield [*row, "", "", ""]


def upgrades(names: Sequence[str]) -> Rows:
    """The module is a quarter of the median link, and 1.3 times the demand must fit in 80%."""
    for name in names:
        network, classes = load(name)
        module = median(link.capacity for link in network.links) / 4
        found, seconds = timed(upgrade, network, classes, module, growth=1.3, limit=0.8)
        yield [name, len(network.links), found.cost, found.bound, f"{found.gap:.2%}", seconds]


TABLES = {
    "quality": (
        quality,
        SMALL,
        "te on backups, protect on bypasses, bound on a full re-plan, te intact, protect intact",
    ),
    "speed": (
        speed,
        SMALL + LARGE,
        "objective, gap, paths a bypass, s, times te, LP optimum, LP s, times faster",
    ),
    "upgrade": (upgrades, SMALL, "links, modules, bound, gap, s"),
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.protection", description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"of {', '.join(TABLES)}; by default all")
    parser.add_argument("--on", nargs="+", metavar="NAME", help="other REPETITA instances")
    given = parser.parse_args()
    for name in given.tables or TABLES:
        rows, instances, columns = TABLES[name]
        table(f"protection-{name}", ["instance", *columns.split(", ")], rows(given.on or instances))


if __name__ == "__main__":
    main()
