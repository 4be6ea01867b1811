"""Shortest paths in a layered graph, kept as the trees that the search found them in."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from ryu_sol.network.arrays import Flags, Floats, Ints, starts
from ryu_sol.network.instance import Instance
from ryu_sol.paths.layers import LATENCY_SLACK, LayeredGraph
from ryu_sol.paths.table import PathTable

_VERTICES_AT_ONCE = 20_000
"""Copies of a graph are searched together up to this size; beyond it the heap grows slow."""


@dataclass(frozen=True, eq=False)
class Forest:
    """Shortest-path trees, which hold a path for each of `classes`: from a root to its `leaf`.

    `parent`, `edge` (of the graph) and `source` (the node at the root) are given for each vertex
    of each tree. A root's parent and edge are -1. The trees follow each other in order of source.
    """

    graph: LayeredGraph
    parent: Ints
    edge: Ints
    source: Ints
    classes: Ints
    leaf: Ints
    distance: Floats

    def only(self, keep: Flags) -> "Forest":
        """Return the same trees, for only the flagged ones of `classes`."""
        if keep.all():
            return self
        return replace(
            self, classes=self.classes[keep], leaf=self.leaf[keep], distance=self.distance[keep]
        )

    def loads(self, instance: Instance, weights: Floats, scaled: bool) -> sparse.csc_array:
        """Return the classes' summed weights on each element (rows) from each source node."""
        count = len(self.parent)
        load = np.bincount(self.leaf, weights[self.classes], count).astype(float)
        # Each round hands sums twice as far up, so a tree of depth d takes log d rounds.
        above = np.append(np.where(self.parent < 0, count, self.parent), count)
        while (above < count).any():
            load += np.bincount(above[:count], load, count + 1)[:count]
            above = above[above]
        used = np.flatnonzero((self.edge >= 0) & (load != 0))
        edges, nodes = self.edge[used], len(instance.network.nodes)
        amounts = load[used] * self.graph.factor[edges] if scaled else load[used]
        start = np.searchsorted(self.source[used], np.arange(nodes + 1))
        shape = instance.element_count, nodes
        return sparse.csc_array((amounts, self.graph.element[edges], start), shape)

    def paths(self, instance: Instance) -> PathTable:
        """Return the classes' paths."""
        lengths = np.zeros(len(self.leaf), int)
        climbing, at, levels = np.arange(len(self.leaf)), self.leaf, []
        while len(at := at[going := self.edge[at] >= 0]):
            climbing = climbing[going]
            levels.append((climbing, self.graph.element[self.edge[at]]))
            lengths[climbing] = len(levels)
            at = self.parent[at]
        start = starts(lengths)
        steps = np.empty(start[-1], np.int32)
        for height, (paths, elements) in enumerate(levels, 1):
            steps[start[1:][paths] - height] = elements
        return PathTable(instance, self.classes, start, steps)


def shortest_paths(graph: LayeredGraph, instance: Instance, classes: Ints, costs: Floats) -> Forest:
    """Return the cheapest paths of the classes that have one, under one cost for each edge."""
    wanted = np.bincount(instance.src[classes], minlength=len(instance.network.nodes)) > 0
    roots, tree = np.flatnonzero(wanted), (np.cumsum(wanted) - 1)[instance.src[classes]]
    if graph.max_latency is not None:
        return _within_latency(graph, instance, classes, costs, roots, tree)
    matrix, edges = _cheapest_edges(graph, costs[None])
    distance, before = dijkstra(matrix, indices=roots, return_predecessors=True)
    before = before.ravel()
    edge = _edges_taken(matrix, edges, before, np.tile(np.arange(graph.size), len(roots)))
    offset = np.repeat(np.arange(len(roots), dtype=np.int32) * graph.size, graph.size)
    parent = np.where(before < 0, -1, before + offset)
    return _forest(graph, instance, classes, roots, tree, parent, edge, distance.ravel())


def shortest_paths_by_class(
    graph: LayeredGraph,
    instance: Instance,
    classes: Ints,
    weights: Floats,
    costs: Floats,
    kinds: Ints | None = None,
) -> Iterator[Forest]:
    """Yield cheapest paths where the edges cost each class its own row of `weights @ costs`.

    Classes of one kind have equal rows, and those of them that have one source share a tree.
    """
    kinds = np.arange(len(classes)) if kinds is None else kinds
    order = np.lexsort((kinds, instance.src[classes]))
    classes, sources = classes[order], instance.src[classes[order]]
    is_first = (np.diff(sources, prepend=-1) != 0) | (np.diff(kinds[order], prepend=-1) != 0)
    firsts, trees = np.flatnonzero(is_first), np.cumsum(is_first) - 1
    step = 1 if graph.max_latency is not None else max(1, _VERTICES_AT_ONCE // graph.size)
    for first in range(0, len(firsts), step):
        leaders = firsts[first : first + step]
        served = slice(*np.searchsorted(trees, [first, first + step]))
        own, own_costs = classes[served], weights[order[leaders]] @ costs
        if len(leaders) == 1:
            yield shortest_paths(graph, instance, own, own_costs[0])
            continue
        # One search over a copy of the graph for each tree saves a call's overhead for each.
        matrix, edges = _cheapest_edges(graph, own_costs)
        roots, tree = sources[leaders], trees[served] - first
        indices = np.arange(len(roots)) * graph.size + roots
        distance, before, _ = dijkstra(
            matrix, indices=indices, return_predecessors=True, min_only=True
        )
        edge = _edges_taken(matrix, edges, before, np.arange(len(before)))
        yield _forest(graph, instance, own, roots, tree, np.maximum(before, -1), edge, distance)


def _cheapest_edges(graph: LayeredGraph, costs: Floats) -> tuple[sparse.csr_array, Ints]:
    """Return a copy of the graph for each row of costs, with the cheapest of parallel edges."""
    bundles, edges = graph.bundles, np.broadcast_to(np.arange(costs.shape[1]), costs.shape)
    if len(bundles) < costs.shape[1]:
        least = np.minimum.reduceat(costs, bundles, axis=1)
        best = costs == np.repeat(least, np.diff(bundles, append=costs.shape[1]), axis=1)
        edges = np.minimum.reduceat(np.where(best, edges, costs.shape[1]), bundles, axis=1)
        costs = least
    heads = (graph.head[bundles] + np.arange(len(costs))[:, None] * graph.size).astype(np.int32)
    degrees = np.tile(np.bincount(graph.tail[bundles], minlength=graph.size), len(costs))
    arrays = costs.ravel(), heads.ravel(), starts(degrees).astype(np.int32)
    return sparse.csr_array(arrays, (len(degrees), len(degrees))), edges.ravel().astype(np.int32)


def _edges_taken(matrix: sparse.csr_array, edges: Ints, before: Ints, vertices: Ints) -> Ints:
    numbered = sparse.csr_array((edges, matrix.indices, matrix.indptr), matrix.shape)
    return np.where(before < 0, -1, numbered[np.maximum(before, 0), vertices])


def _forest(
    graph: LayeredGraph,
    instance: Instance,
    classes: Ints,
    roots: Ints,
    tree: Ints,
    parent: Ints,
    edge: Ints,
    distance: Floats,
) -> Forest:
    ends = tree * graph.size + instance.dst[classes]
    leaf = ends + graph.exits[0]
    for other in graph.exits[1:]:
        leaf = np.where(distance[ends + other] < distance[leaf], ends + other, leaf)
    source = np.repeat(roots.astype(np.int32), graph.size)
    forest = Forest(graph, parent, edge, source, classes, leaf, distance[leaf])
    return forest.only(np.isfinite(forest.distance))


def _within_latency(
    graph: LayeredGraph, instance: Instance, classes: Ints, costs: Floats, roots: Ints, tree: Ints
) -> Forest:
    """Solve the constrained shortest-path problem exactly, by label setting.

    Each vertex keeps a label for every path that is faster than all cheaper ones.
    """
    assert graph.max_latency is not None
    limit, nodes = graph.max_latency * LATENCY_SLACK, len(instance.network.nodes)
    leaving: list[list[tuple[int, int, float, float]]] = [[] for _ in range(graph.size)]
    columns = (array.tolist() for array in (graph.tail, graph.head, costs, graph.latency))
    for edge, (tail, head, cost, latency) in enumerate(zip(*columns, strict=True)):
        leaving[tail].append((edge, head, cost, latency))
    exits = set(graph.exits.tolist())
    labels: list[tuple[int, int, int, float]] = []
    first = np.full((len(roots), nodes), -1)
    for number, root in enumerate(roots.tolist()):
        fastest, heap = [np.inf] * graph.size, [(0.0, 0.0, root, -1, -1)]
        while heap:
            spent, delay, vertex, parent, taken = heapq.heappop(heap)
            if delay >= fastest[vertex]:
                continue
            fastest[vertex], node = delay, vertex % nodes
            if vertex - node in exits and first[number, node] < 0:
                first[number, node] = len(labels)
            for edge, head, cost, latency in leaving[vertex]:
                if limit >= delay + latency < fastest[head]:
                    heapq.heappush(heap, (spent + cost, delay + latency, head, len(labels), edge))
            labels.append((parent, taken, root, spent))
    parents, edges, sources, distances = map(np.array, zip(*labels, strict=True))
    leaf = first[tree, instance.dst[classes]]
    return Forest(graph, parents, edges, sources, classes, leaf, distances[leaf]).only(leaf >= 0)
