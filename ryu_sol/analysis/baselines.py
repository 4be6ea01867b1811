"""What shortest-path routing and ECMP would make of the same traffic."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ryu_sol.formats.reading import read_classes, read_topology
from ryu_sol.network.instance import Instance
from ryu_sol.network.path import Path
from ryu_sol.network.routing import LEAST_WEIGHT, routed_utilisation
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import Policy, TrafficClass
from ryu_sol.paths.forest import shortest_paths
from ryu_sol.paths.layers import layered_classes, services_of

_BOX_ORDER = 1e-3 * LEAST_WEIGHT
"""A cost too small to change a route, which makes the first of equally near middleboxes win."""


class Baselines(NamedTuple):
    """The highest link utilisation under each kind of routing, by link `weight`."""

    shortest_path: float
    ecmp: float


def baselines(network: Network | Any, classes: Iterable[TrafficClass] | Any) -> Baselines:
    """Return the utilisations that a plan has to beat.

    A chained class goes through the instances that make its route shortest. Classes with no route
    are left out, and `avoid`, `max_latency` and box capacities are ignored, as a router would.
    """
    network = read_topology(network)
    listed = list(read_classes(classes, network))
    demands: dict[tuple[str, str], float] = defaultdict(float)
    for owner, src, dst, factor in legs(network, listed):
        demands[src, dst] += listed[owner].volume * factor
    return Baselines(*(routed_utilisation(network, demands, ecmp=ecmp) for ecmp in (False, True)))


def legs(
    network: Network, classes: Sequence[TrafficClass]
) -> Iterator[tuple[int, str, str, float]]:
    """Yield the legs between each class's source, nearest middleboxes and destination.

    Each is the position of its class, its two ends, and the part of the volume that crosses it.
    """
    chained: list[TrafficClass] = []
    for owner, traffic in enumerate(classes):
        if traffic.src in network.node_index and traffic.dst in network.node_index:
            if chain := services_of(traffic.policy, network) if traffic.policy.chain else ():
                chained.append(replace(traffic, policy=Policy(chain=chain), name=str(owner)))
            else:
                yield owner, traffic.src, traffic.dst, 1.0
    for traffic, path in _shortest_walks(network, chained):
        at, factor = traffic.src, 1.0
        for box in map(network.middlebox, path.middleboxes):
            yield int(traffic.name), at, box.switch, factor
            at, factor = box.switch, factor * box.volume_factor
        yield int(traffic.name), at, traffic.dst, factor


def _shortest_walks(
    network: Network, classes: Sequence[TrafficClass]
) -> Iterator[tuple[TrafficClass, Path]]:
    """Yield each class that has a walk, with its shortest one by link `weight`."""
    instance = Instance(network, classes)
    costs = np.maximum(instance.weight, LEAST_WEIGHT)
    costs[instance.arc_count :] = _BOX_ORDER * np.arange(len(network.middleboxes))
    for graph, members in layered_classes(instance, np.zeros(instance.element_count, bool)):
        if len(graph.exits):
            paths = shortest_paths(graph, instance, members, costs[graph.element]).paths(instance)
            yield from zip((classes[owner] for owner in paths.owner), paths, strict=True)
