"""Single shortest walks that need no solver: for repairs, backups and the way back."""

from collections.abc import Collection
from dataclasses import replace
from functools import cache, cached_property, partial
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, dijkstra

from ryu_sol.network.arrays import Flags, Ints, starts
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


class _Tree(NamedTuple):
    """The parent of each vertex that a search reached, and the elements that it could take."""

    parent: Ints
    usable: Flags


class Walks:
    """Finds walks in one network. Each search is kept, and serves all destinations of its source.

    Of equally short walks, the one wins that first stops at a middlebox, then the one that first
    takes a wider link, and then names decide. The order in which switches, links and middleboxes
    were discovered never does, so a restart changes no walk. Nor does a walk of fewest hops change
    when a part that it does not use is taken away.
    """

    def __init__(self, network: Network) -> None:
        self._network = network
        nodes = sorted(network.nodes, key=attrgetter("id"))
        self._instance = Instance(replace(network, nodes=nodes, hosts=()))
        self._graphs: dict[Stages, _OrderedGraph] = {}
        self._trees: dict[tuple[object, ...], _Tree] = {}
        self._avoided = cache(partial(avoided_nodes, network=self._instance.network))

    def stages(self, policy: Policy) -> Stages:
        """Return the instances of each service of a chain, less those that may be skipped."""
        return stages_of(policy, self._network)

    def under(self, policy: Policy, src: str, dst: str, boxes: Collection[str] = ()) -> Path | None:
        """Return the walk of fewest hops under a policy or, if that is too slow, the fastest.

        For each service that one of `boxes` gives, it takes that instance.
        """
        stages, limit = self.stages(policy), policy.max_latency
        if boxes:
            stages = tuple(tuple(box for box in own if box in boxes) or own for own in stages)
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
        key = (root, stages, avoid, end if avoid and self._avoided(avoid)[end] else None)
        if (tree := self._trees.get((*key, without_link, by_latency))) is None:
            usable = ~barred_elements(instance, avoid, (root, end))
            usable[self._arcs_of.get(without_link, [])] = False
            tree = graph.search(root, usable, by_latency)
            self._trees[*key, without_link, by_latency] = tree
        vertex, steps = graph.exit + end, []
        while (parent := tree.parent.item(vertex)) >= 0:
            parallel = [step for step in graph.between[parent, vertex] if tree.usable[step]]
            steps.append(min(parallel, key=instance.latency.item) if by_latency else parallel[0])
            vertex = parent
        return path_of(instance, src, reversed(steps)) if vertex == root else None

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
        self._tail, self._head = (ends[order].astype(np.int32) for ends in (graph.tail, graph.head))
        self._element = graph.element[order]
        first = starts(np.bincount(self._tail, minlength=graph.size)).astype(np.int32)
        arrays = graph.latency[order] + _TIE_BREAK, self._head, first
        self._matrix = sparse.csr_array(arrays, (graph.size, graph.size))
        self.exit = int(graph.exits[0]) if len(graph.exits) else None
        self.between: dict[tuple[int, int], list[int]] = {}
        """The elements that lead from one vertex to another, in order of preference."""
        for tail, head, element in np.c_[self._tail, self._head, self._element].tolist():
            self.between.setdefault((tail, head), []).append(element)

    def search(self, root: int, usable: Flags, by_latency: bool) -> _Tree:
        """Return the tree of shortest walks from a vertex over the usable elements."""
        # An edge that leads back to its tail is never taken, and the matrix need not be rebuilt.
        self._matrix.indices = np.where(usable[self._element], self._head, self._tail)
        if by_latency:
            return _Tree(dijkstra(self._matrix, indices=root, return_predecessors=True)[1], usable)
        # Every whole walk stops equally often, so a stop may count as a hop.
        return _Tree(breadth_first_order(self._matrix, root)[1], usable)
