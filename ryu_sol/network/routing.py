"""What ordinary routing protocols would do, to compare plans with and to scale traffic by."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import Demands

LEAST_WEIGHT = 1e-6
"""What a link of weight 0 counts as, so that shortest paths have no loops."""


def distances(network: Network) -> NDArray[np.float64]:
    """Return the summed link `weight` of the shortest path between all nodes."""
    size = len(network.nodes)
    lightest = np.full((size, size), np.inf)
    tails, heads, weights = _arcs(network)
    np.minimum.at(lightest, (tails, heads), weights)
    return dijkstra(csr_array(np.where(np.isfinite(lightest), lightest, 0)))


def routed_utilisation(network: Network, demands: Demands, *, ecmp: bool) -> float:
    """Return the highest link utilisation on shortest paths by link `weight`.

    With `ecmp` each switch splits evenly over its equally short next hops; otherwise it takes the
    first. Demand with no path is left out.
    """
    if not network.arcs:
        return 0.0
    size, index = len(network.nodes), network.node_index
    tails, heads, weights = _arcs(network)
    far = distances(network)
    by_arc = weights[:, None] + far[heads]
    on_path = np.isclose(by_arc, far[tails], rtol=1e-12, atol=0) & np.isfinite(by_arc)
    if not ecmp:
        taken = np.zeros((size, size), dtype=bool)
        for arc, tail in enumerate(tails):
            on_path[arc] &= ~taken[tail]
            taken[tail] |= on_path[arc]
    ones, arcs = np.ones(len(tails)), np.arange(len(tails))
    leaving = csr_array((ones, (tails, arcs)), shape=(size, len(arcs)))
    entering = csr_array((ones, (heads, arcs)), shape=(size, len(arcs)))
    shares = on_path / np.maximum(leaving @ on_path, 1)[tails]
    waiting = np.zeros((size, size))
    for (src, dst), volume in demands.items():
        waiting[index[src], index[dst]] += volume
    loads = np.zeros(len(arcs))
    for _ in range(size):
        moving = shares * waiting[tails]
        if not moving.any():
            break
        loads += moving.sum(axis=1)
        waiting = entering @ moving
    return float(max(loads / [arc.capacity for arc in network.arcs]))


def _arcs(network: Network) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.float64]]:
    index = network.node_index
    return (
        np.array([index[arc.src] for arc in network.arcs], dtype=np.intp),
        np.array([index[arc.dst] for arc in network.arcs], dtype=np.intp),
        np.maximum([network.link(a.link).weight_from(a.src) for a in network.arcs], LEAST_WEIGHT),
    )
