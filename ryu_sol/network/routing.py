"""What ordinary routing protocols would do, to compare plans with and to scale traffic by."""

from operator import itemgetter

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from ryu_sol.network.arrays import Floats, Ints, starts
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import Demands

LEAST_WEIGHT = 1e-6
"""What a link of weight 0 counts as, so that shortest paths have no loops."""
_EQUAL_COST = 1 + 1e-12
"""Sums of weights that differ by less than this factor are the same sum, rounded."""
_ENTRIES_AT_ONCE = 500_000
"""Edges are tested for this many pairs of edge and destination at once, to bound memory."""


class NextHops:
    """The forwarding tables of shortest-path routing in a graph, towards some `targets`.

    Entry `target's position × size + vertex` lists the edges `edge[first[entry]:first[entry + 1]]`:
    with `ecmp` all that start a shortest path, and otherwise the first of them.
    """

    def __init__(
        self, size: int, tail: Ints, head: Ints, weight: Floats, targets: Ints, *, ecmp: bool
    ) -> None:
        weight, order = np.maximum(weight, LEAST_WEIGHT), np.argsort(tail, kind="stable")
        far = dijkstra(_adjacency(size, head, tail, weight), indices=targets)
        step = max(1, _ENTRIES_AT_ONCE // max(len(tail), 1))
        entries, edges = [np.zeros(0, int)], [np.zeros(0, int)]
        for at in range(0, len(targets), step):
            after, before = far[at : at + step, head[order]], far[at : at + step, tail[order]]
            shortest = (after < before) & (after + weight[order] <= before * _EQUAL_COST)
            target, edge = np.nonzero(shortest)
            entries.append((target + at) * size + tail[order[edge]])
            edges.append(order[edge])
        entry, self.edge = np.concatenate(entries), np.concatenate(edges)
        if not ecmp:
            kept = np.diff(entry, prepend=-1) > 0
            entry, self.edge = entry[kept], self.edge[kept]
        self.first = starts(np.bincount(entry, minlength=len(targets) * size))
        self.following = entry - tail[self.edge] + head[self.edge]
        """For each listed edge, the entry that its traffic meets next."""
        self._edge_count = len(tail)

    def loads(self, entering: Floats) -> Floats:
        """Return the load on each edge, given the traffic that enters the graph at each entry."""
        ways, count = np.diff(self.first), len(entering)
        passing, waiting = entering.astype(float), np.bincount(self.following, minlength=count)
        ready, last = np.flatnonzero(waiting == 0), np.zeros(count, int)
        # An entry passes its traffic on once all the entries that feed it have done so.
        while len(ready):
            own, offsets = ways[ready], starts(ways[ready])
            at = np.repeat(self.first[ready] - offsets[:-1], own) + np.arange(offsets[-1])
            fed = self.following[at]
            np.add.at(passing, fed, np.repeat(passing[ready] / np.maximum(own, 1), own))
            np.subtract.at(waiting, fed, 1)
            last[fed] = at  # so that an entry that several feed is taken once
            ready = fed[(waiting[fed] == 0) & (last[fed] == at)]
        carried = np.repeat(passing / np.maximum(ways, 1), ways)
        return np.bincount(self.edge, carried, self._edge_count).astype(float)


def distances(network: Network) -> Floats:
    """Return the summed link `weight` of the shortest path between all nodes."""
    return dijkstra(_adjacency(len(network.nodes), *_arcs(network)))


def routed_loads(network: Network, demands: Demands | Floats, *, ecmp: bool) -> Floats:
    """Return the bit/s on each of `network.arcs`, on shortest paths by link `weight`.

    With `ecmp` each switch splits evenly over its equally short next hops; otherwise it takes the
    first. Demand with no path is left out. An array of demands is by source and destination node.
    """
    size, index = len(network.nodes), network.node_index
    if not isinstance(demands, np.ndarray):
        src, dst = ([index[node] for node in map(itemgetter(end), demands)] for end in (0, 1))
        volumes, demands = list(demands.values()), np.zeros((size, size))
        demands[src, dst] = volumes
    targets = np.flatnonzero(demands.any(axis=0))
    if not len(targets) or not network.arcs:
        return np.zeros(len(network.arcs))
    return NextHops(size, *_arcs(network), targets, ecmp=ecmp).loads(demands.T[targets].ravel())


def routed_utilisation(network: Network, demands: Demands | Floats, *, ecmp: bool) -> float:
    """Return the highest link utilisation under `routed_loads`."""
    capacities = [arc.capacity for arc in network.arcs]
    return float((routed_loads(network, demands, ecmp=ecmp) / capacities).max(initial=0))


def _adjacency(size: int, tail: Ints, head: Ints, weight: Floats) -> csr_array:
    """Return the matrix of a graph, with the lightest of parallel edges."""
    order = np.lexsort((weight, head, tail))
    kept = order[np.diff(tail[order].astype(int) * size + head[order], prepend=-1) > 0]
    ends = tail[kept].astype(np.int32), head[kept].astype(np.int32)
    return csr_array((weight[kept], ends), (size, size))


def _arcs(network: Network) -> tuple[Ints, Ints, Floats]:
    index = network.node_index
    return (
        np.array([index[arc.src] for arc in network.arcs], dtype=np.intp),
        np.array([index[arc.dst] for arc in network.arcs], dtype=np.intp),
        np.maximum([network.link(a.link).weight_from(a.src) for a in network.arcs], LEAST_WEIGHT),
    )
