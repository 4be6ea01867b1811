"""Networks of several families, with gravity traffic at a chosen load."""

from collections.abc import Callable, Sequence
from functools import cache

import networkx as nx

from ryu_sol.network.generators import fat_tree, gravity
from ryu_sol.network.topology import Link, Network, Node
from ryu_sol.network.traffic import TrafficClass, traffic_classes

CAPACITY = 1e9


def network_of(graph: nx.Graph) -> Network:
    """Return a graph as a network of equal links."""
    graph = nx.convert_node_labels_to_integers(graph)
    links = [Link(f"n{src}", f"n{dst}", CAPACITY) for src, dst in graph.edges]
    return Network([Node(f"n{node}") for node in graph], links)


def backbone(size: int, seed: int) -> Network:
    """Return cities on a plane, joined by a spanning tree and to their two nearest neighbours."""
    places = nx.random_geometric_graph(size, 2, seed=seed)
    for src, dst, data in places.edges(data=True):
        (x, y), (u, v) = places.nodes[src]["pos"], places.nodes[dst]["pos"]
        data["weight"] = (x - u) ** 2 + (y - v) ** 2
    graph = nx.minimum_spanning_tree(places)
    for city, around in places.adjacency():
        nearest = sorted(around, key=lambda other, around=around: around[other]["weight"])
        graph.add_edges_from((city, other) for other in nearest[:2])
    return network_of(graph)


SHAPES: dict[str, Callable[[int, int], Network]] = {
    "backbone": backbone,
    "fattree": lambda size, _: fat_tree(2 * round((size / 5) ** 0.5)),
    "dense": lambda size, seed: network_of(nx.gnp_random_graph(size, 0.5, seed=seed)),
    "grid": lambda size, _: network_of(nx.grid_2d_graph(*[round(size**0.5)] * 2)),
    "scalefree": lambda size, seed: network_of(nx.barabasi_albert_graph(size, 2, seed=seed)),
    "ring": lambda size, _: network_of(nx.cycle_graph(size)),
}
"""Each makes a network of about so many switches, from a seed."""


@cache
def shaped(
    shape: str, size: int, load: float, seed: int = 1
) -> tuple[Network, Sequence[TrafficClass]]:
    """Return a network, and classes for all its pairs that ECMP would carry at this utilisation."""
    network = SHAPES[shape](size, seed)
    return network, traffic_classes(gravity(network, load=load, seed=seed))
