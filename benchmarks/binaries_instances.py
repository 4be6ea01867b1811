"""The instances that the recipes with binaries are measured on."""

import math
from collections import Counter
from dataclasses import replace

import networkx as nx
import numpy as np

from benchmarks.common import data_dir
from benchmarks.shapes import network_of
from ryu_sol import Middlebox, Model, Network, PerClass, Plan, Policy, TrafficClass, make_plan
from ryu_sol.formats.reading import read_demands, read_topology
from ryu_sol.network.generators import fat_tree, gravity
from ryu_sol.network.traffic import traffic_classes
from ryu_sol.recipes.simple import simple

Case = tuple[Network, list[TrafficClass]]

NETWORKS = ("Abilene", "Quest", "Geant2012", "Bellcanada", "Dfn", "Ion")
LEAST_POWER = {4: 14.5, 6: 29.25, 8: 65.75, 10: 100.25, 12: 149.25}
"""By counting the uplinks that each edge switch and each pod needs."""


def backbone(name: str, scale: float = 0.5) -> Case:
    """Return a REPETITA network. Its matrix fills links to 0.9, so `scale` makes room to detour."""
    network = read_topology(data_dir() / "repetita" / f"{name}.graph")
    demands = read_demands(data_dir() / "repetita" / f"{name}.demands", network)
    return network, [TrafficClass(*pair, scale * volume) for pair, volume in demands.items()]


def chained(name: str) -> Case:
    """Return a backbone with a firewall and IDS on every switch, and a rule limit that binds."""
    network, plain = backbone(name)
    policy = Policy(chain=("fw", "ids"))
    classes = [replace(traffic, policy=policy) for traffic in plain]
    even = 2 * sum(traffic.volume for traffic in classes) / len(network.nodes)
    sizes = np.random.default_rng(0).uniform(1, 3, len(network.nodes)) * even
    boxes = [
        Middlebox(node.id, ("fw", "ids"), node.id, size)
        for node, size in zip(network.nodes, sizes.tolist(), strict=True)
    ]
    network = replace(network, middleboxes=boxes)
    unlimited = most_rules(make_plan(simple, network, classes))
    limit = math.ceil((unlimited + _fewest_rules(network, plain)) / 2)
    return replace(network, nodes=[replace(node, tcam=limit) for node in network.nodes]), classes


def most_rules(plan: Plan) -> int:
    """Return the most paths that cross one switch."""
    crossings = Counter(
        node for _, shares in plan.routes for path, _ in shares for node in set(path.nodes)
    )
    return max(crossings.values())


def _fewest_rules(network: Network, classes: list[TrafficClass]) -> float:
    """Return the lowest limit that any routing could keep to."""
    model = Model(network, classes)
    model.route_all()
    model.link_capacity()
    model.node_capacity("rules", cost=PerClass(lambda _: 1), switches=True, enforce=False)
    model.min_max_node_load("rules")
    return model.solve().objective


def data_centre(k: int) -> Case:
    """Return a fat tree in which each edge switch sends 0.3 × k/2 links' worth, spread evenly."""
    network = fat_tree(k, capacity=1e9)
    ends = network.endpoints
    volume = 0.3e9 * k / 2 / (len(ends) - 1)
    return network, [TrafficClass(a, b, volume) for a in ends for b in ends if a != b]


def mesh(load: float) -> Case:
    """Return G(30, 0.25), with gravity traffic that ECMP would carry at this utilisation."""
    network = network_of(nx.gnp_random_graph(30, 0.25, seed=1))
    return network, list(traffic_classes(gravity(network, load=load, seed=1)))
