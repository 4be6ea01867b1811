"""A day of Abilene traffic, seen through port counters alone.

The controller's estimator gets each port's byte counters, a plan is made from its estimate, and
that plan is then loaded with the matrix that follows. Live, each plan routes the traffic that is
measured next; the other rows measure under OSPF all day, and plan from nothing each time.
"""

import argparse
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise, permutations, starmap
from pathlib import Path as File
from statistics import fmean

import networkx as nx
import numpy as np

from benchmarks.common import data_dir, table
from ryu_sol.control.demand.counters import Reading
from ryu_sol.control.demand.estimator import Estimator
from ryu_sol.control.demand.history import History
from ryu_sol.control.replan.request import request
from ryu_sol.control.workers.solving import answer
from ryu_sol.dataplane.rules import Features
from ryu_sol.dataplane.wiring import Wiring
from ryu_sol.formats.scenario import Scenario
from ryu_sol.model.plan import Plan, Route, Share
from ryu_sol.model.settings import Settings
from ryu_sol.network.path import Path
from ryu_sol.network.topology import Link, Network, Node
from ryu_sol.network.traffic import TrafficClass
from ryu_sol.network.wiring import wired
from ryu_sol.planning import make_plan
from ryu_sol.recipes.te import te

Volumes = Mapping[str, float]
Replay = Iterator[tuple[Volumes, Plan]]
_ROW_SECONDS = 300


def abilene(folder: File) -> tuple[Network, Plan]:
    """Return the network, and its OSPF routes."""
    arcs = np.loadtxt(folder / "links.tsv", skiprows=2, dtype=int).tolist()
    links = [Link(a, b, kbps * 1e3, weight=weight) for _, a, b, weight, kbps in arcs if a < b]
    network = wired(Network([Node(str(n)) for n in range(12)], links))
    graph = nx.Graph((k.src, k.dst, {"weight": k.weight, "name": k.name}) for k in network.links)
    routes = []
    for src, dst in permutations(network.node_index, 2):
        nodes = nx.shortest_path(graph, src, dst, "weight")
        path = Path(tuple(nodes), tuple(graph.edges[hop]["name"] for hop in pairwise(nodes)))
        routes.append(Route(TrafficClass(src, dst, 0), (Share(path, 1),)))
    return network, Plan(routes, 0)


def carrying(plan: Plan, volumes: Volumes) -> Plan:
    """Return a plan's paths and fractions under other volumes."""
    routes = [Route(replace(t, volume=volumes[t.name]), shares) for t, shares in plan.routes]
    return Plan(routes, 0)


def estimate(network: Network, routing: Plan, true: Volumes, use_links: bool) -> Volumes:
    """Return what the estimator makes of the port counters that this traffic leaves."""
    fabric = Wiring(network)
    rates: Counter[tuple[str, int | None, str]] = Counter()
    for traffic, shares in routing.routes:
        for end, way in (traffic.src, "rx"), (traffic.dst, "tx"):
            rates[end, fabric.hosts[end][0].port, way] += round(true[traffic.name])
        for path, fraction in shares:
            for switch, out in fabric.exits_of(path):
                rates[switch, out.port, "tx"] += round(true[traffic.name] * fraction)
    estimator = Estimator()
    for now in (0, _ROW_SECONDS):
        for switch, dpid in fabric.dpids.items():
            read = {key: Reading(rate * now // 8, now) for key, rate in rates.items()}
            idle = Reading(0, now)
            counters = {
                port: (read.get((switch, port, "rx"), idle), read.get((switch, port, "tx"), idle))
                for port in (*fabric.exits[switch], fabric.hosts[switch][0].port or 0)
            }
            estimator.ports_read(dpid, counters)
    estimator.estimate(network, routing, routed=use_links)
    return estimator.measured


def planned(network: Network, ospf: Plan, volumes: Volumes, settings: Settings) -> Plan:
    """Return the plan for these volumes, made from nothing."""
    classes = [route.traffic for route in carrying(ospf, volumes).routes]
    return make_plan(te, network, classes, settings=settings)


def under_ospf(network: Network, ospf: Plan, day: Sequence[Volumes], use_links: bool) -> Replay:
    """Yield each estimate and its plan, where no plan is ever put in force."""
    for true in day:
        guess = estimate(network, ospf, true, use_links)
        yield guess, planned(network, ospf, guess, Settings())


def live(network: Network, ospf: Plan, day: Sequence[Volumes], forecast: bool) -> Replay:
    """Yield each estimate and its plan, asked for and solved as the controller does."""
    plan, classes = ospf, [route.traffic for route in ospf.routes]
    features = {node.dpid or 0: Features() for node in network.nodes}
    history = History()
    for true in day:
        history.add(guess := estimate(network, plan, true, use_links=True))
        past = history.to_plan_from() if forecast else ()
        solved = answer(
            request("te", Scenario(), network, features, classes, guess, plan, False, past)
        )
        assert solved.plan, solved.error
        plan = solved.plan
        yield guess, plan


def main(argv: Sequence[str] | None = None) -> None:
    """Print the means over the day."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--matrices", type=int, default=288, help="use only the day's first")
    count, folder = parser.parse_args(argv).matrices, data_dir() / "abilene"
    network, ospf = abilene(folder)
    day = [
        {t.name: float(matrix[int(t.src), int(t.dst)]) for t, _ in ospf.routes}
        for matrix in np.loadtxt(folder / "day.txt")[:count].reshape(-1, 12, 12) * 8 / 3
    ]
    measured, following = day[:-1], day[1:]
    optima = [planned(network, ospf, true, Settings(gap=1e-4)).objective for true in following]

    def row(name: str, replay: Replay) -> tuple[object, ...]:
        errors, ratios = [], []
        for (guess, plan), true, then, optimum in zip(
            replay, measured, following, optima, strict=True
        ):
            errors.append(sum(abs(guess[c] - true[c]) for c in true) / sum(true.values()))
            ratios.append(carrying(plan, then).utilisation(network) / optimum)
        return name, f"{fmean(errors):.1%}" if any(errors) else "", fmean(ratios), max(ratios)

    replays = {
        "nothing (OSPF)": ((true, ospf) for true in measured),
        "gravity": under_ospf(network, ospf, measured, use_links=False),
        "tomogravity under OSPF": under_ospf(network, ospf, measured, use_links=True),
        "tomogravity, live, with no forecast": live(network, ospf, measured, forecast=False),
        "tomogravity, live": live(network, ospf, measured, forecast=True),
    }
    header = "planned from", "L1 error", "utilisation over the optimum", "at worst"
    table("estimation", header, starmap(row, replays.items()))


if __name__ == "__main__":
    main()
