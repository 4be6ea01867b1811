"""Single shortest walks that need no solver: for repairs, backups and the way back."""

from dataclasses import replace
from functools import cached_property
from operator import attrgetter

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, dijkstra

from ryu_sol.network.arrays import Flags, starts
from ryu_sol.network.instance import Instance
from ryu_sol.network.path import Path
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import Policy
from ryu_sol.paths.layers import (
    LATENCY_SLACK,
    Stages,
    avoided_nodes,
    barred_elements,
    layered_graph,
    stages_of,
)
from ryu_sol.paths.table import path_of

_TIE_BREAK = 1e-12
"""Seconds added to each step, so that among equally fast walks the fewest hops win."""

_Tree = tuple[list[int], list[int]]
"""The parent of each vertex, or a negative number, and the element that leads from it."""


class Walks:
    """Finds walks in one network. Each search is kept, and serves all destinations of its source.

    Of equally short walks, the one wins that first stops at a middlebox, then the one that first
    takes a wider link, and then names decide. The order in which switches, links and middleboxes
    were discovered never does, so a restart changes no walk.
    """

    def __init__(self, network: Network) -> None:
        self._network = network
        self._graphs: dict[Stages, _OrderedGraph] = {}
        self._trees: dict[tuple[object, ...], _Tree] = {}
        self._avoided: dict[tuple[str, ...], Flags] = {}

    def stages(self, policy: Policy) -> Stages:
        """Return the instances of each service of a chain, less those that may be skipped."""
        return stages_of(policy, self._network)

    def under(self, policy: Policy, src: str, dst: str) -> Path | None:
        """Return the walk of fewest hops under a policy or, if that is too slow, the fastest."""
        stages, limit = self.stages(policy), policy.max_latency
        for by_latency in (False, True):
            path = self.find(src, dst, stages, policy.avoid, by_latency=by_latency)
            if not path or limit is None or path.latency(self._network) <= limit * LATENCY_SLACK:
                return path
        return None

    def find(
        self,
        src: str,
        dst: str,
        stages: Stages = (),
        avoid: tuple[str, ...] = (),
        without_link: str | None = None,
        by_latency: bool = False,
    ) -> Path | None:
        """Return the shortest walk that stops at one box of each stage; it may end in `avoid`."""
        instance = self._instance
        root, end = map(instance.network.node_index.get, (src, dst))
        if stages not in self._graphs:
            self._graphs[stages] = _OrderedGraph(instance, stages)
        graph = self._graphs[stages]
        if root is None or end is None or graph.exit is None:
            return None
        if avoid not in self._avoided:
            self._avoided[avoid] = avoided_nodes(avoid, instance.network)
        key = (root, stages, avoid, end if self._avoided[avoid][end] else None)
        if (tree := self._trees.get((*key, without_link, by_latency))) is None:
            usable = ~barred_elements(instance, avoid, (root, end))
            usable[self._arcs_of.get(without_link, [])] = False
            tree = graph.search(root, usable, by_latency)
            self._trees[*key, without_link, by_latency] = tree
        (parent, element), vertex, steps = tree, graph.exit + end, []
        while parent[vertex] >= 0:
            steps.append(element[vertex])
            vertex = parent[vertex]
        return path_of(instance, src, reversed(steps)) if vertex == root else None

    @cached_property
    def _instance(self) -> Instance:
        """The network with its nodes in order of name, which no search can then depend on."""
        nodes = sorted(self._network.nodes, key=attrgetter("id"))
        return Instance(replace(self._network, nodes=nodes, hosts=()))

    @cached_property
    def _arcs_of(self) -> dict[str | None, list[int]]:
        arcs: dict[str | None, list[int]] = {}
        for position, arc in enumerate(self._network.arcs):
            arcs.setdefault(arc.link, []).append(position)
        return arcs


class _OrderedGraph:
    """A layered graph whose edges leave each vertex in the order in which they win ties."""

    def __init__(self, instance: Instance, stages: Stages) -> None:
        network, everything = instance.network, np.ones(instance.element_count, bool)
        graph = layered_graph(instance, stages, everything, by_factor=False)
        preference = [(-arc.capacity, arc.dst, arc.link) for arc in network.arcs]
        preference += [(-np.inf, "", box.name) for box in network.middleboxes]
        rank = np.argsort(sorted(range(len(preference)), key=preference.__getitem__))
        order = np.lexsort((rank[graph.element], graph.tail))
        self._tail, self._head = graph.tail[order], graph.head[order].astype(np.int32)
        self._element, self._size = graph.element[order], graph.size
        self._latency = graph.latency[order] + _TIE_BREAK
        self.exit = int(graph.exits[0]) if len(graph.exits) else None

    def search(self, root: int, usable: Flags, by_latency: bool) -> _Tree:
        """Return the tree of shortest walks from a vertex over the usable elements."""
        edges = np.flatnonzero(usable[self._element])
        tail, head, latency = self._tail[edges], self._head[edges], self._latency[edges]
        first = starts(np.bincount(tail, minlength=self._size)).astype(np.int32)
        matrix = sparse.csr_array((latency, head, first), (self._size, self._size))
        if by_latency:
            distance, parent = dijkstra(matrix, indices=root, return_predecessors=True)
            taken = (parent[head] == tail) & (distance[tail] + latency <= distance[head])
        else:  # every whole walk stops equally often, so a stop may count as a hop
            _, parent = breadth_first_order(matrix, root)
            taken = parent[head] == tail
        element = np.full(self._size, -1)
        reached, preferred = np.unique(head[taken], return_index=True)
        element[reached] = self._element[edges[taken][preferred]]
        return parent.tolist(), element.tolist()
