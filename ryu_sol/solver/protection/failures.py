"""The failures to plan for, and the bypasses that they call on.

A switch knows only that its own port is down. So a link direction has one bypass for all the
failures that take it down, and that bypass must keep off every link that shares a risk group with
it. Classes that `avoid` different switches have a bypass each.
"""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ryu_sol.errors import some
from ryu_sol.network.arrays import Flags, Floats, Ints
from ryu_sol.network.instance import Instance
from ryu_sol.network.traffic import TrafficClass
from ryu_sol.paths.forest import shortest_paths_by_class
from ryu_sol.paths.layers import barred_elements, layered_graph
from ryu_sol.paths.table import PathTable

_CLOSED = 1e100
"""The cost of an arc that may not be taken. Infinity would give NaN in a product of matrices."""
_SEARCHES_AT_ONCE = 128
"""Searches share a call's overhead, but the matrix of their costs must stay small."""
_WIDTH_TIE_BREAK = 1e-4
"""The most that a narrow link adds to the cost of a hop, so that it only decides between equals."""


class Block(NamedTuple):
    """Failures that share bypasses, and so are optimised together; mostly that of one link."""

    down: Flags
    """Which arcs (columns) each failure (rows) takes down."""
    bypasses: Ints


class Failures:
    """Every link and risk group that can be protected, and the bypasses for them.

    Bypass `cohort × arcs + arc` takes the traffic that the classes of a cohort have on an arc from
    the arc's tail to its head. A *cohort* is the classes that avoid the same switches.
    """

    def __init__(self, instance: Instance) -> None:
        network, self.instance = instance.network, instance
        self.capacities = np.array([arc.capacity for arc in network.arcs], float)
        self.hop_costs = (
            1 + _WIDTH_TIE_BREAK * self.capacities.min(initial=np.inf) / self.capacities
        )
        avoids = [tuple(sorted(set(policy.avoid))) for policy in instance.policies]
        self.avoids = list(dict.fromkeys(avoids)) or [()]
        self.cohort_of_class = np.array(list(map(self.avoids.index, avoids)), int)[instance.policy]
        self.count = len(self.avoids) * instance.arc_count
        self.cohort, self.arc = np.divmod(np.arange(self.count), max(instance.arc_count, 1))
        ends = enumerate(network.arcs * len(self.avoids))
        self.ends = Instance(network, [TrafficClass(a.src, a.dst, 1, name=str(n)) for n, a in ends])
        """An instance whose classes are the bypasses."""
        arcs_only = np.arange(instance.element_count) < instance.arc_count
        self._graph = layered_graph(instance, (), arcs_only)
        self._arcs_of: dict[str, list[int]] = {link.name: [] for link in network.links}
        for position, arc in enumerate(network.arcs):
            self._arcs_of[arc.link].append(position)
        self._shunned = [self._arcs_of[network.arcs[arc].link] for arc in self.arc]
        self.exists = self._has_path(np.arange(self.count))
        """Which bypasses there are. Traffic that has none is lost with its link."""
        self._unplanned_groups: list[str] = []
        groups = [name for name in network.risk_groups if self._shun_group(name)]
        self.blocks = list(self._blocks(groups))

    def usable(self, bypass: int) -> Flags:
        """Return the arcs that a bypass may take."""
        instance, arc = self.instance, self.arc[bypass]
        ends = int(instance.tail[arc]), int(instance.head[arc])
        barred = barred_elements(instance, self.avoids[self.cohort[bypass]], ends)
        barred[self._shunned[bypass]] = True
        return ~barred[: instance.arc_count]

    def shortest(self, bypasses: Ints, costs: Floats) -> tuple[PathTable, Floats]:
        """Return the cheapest path of each bypass that has one, and its cost.

        `costs` are by arc, in one row for all or in a row for each; infinity closes an arc.
        """
        costs = np.broadcast_to(costs, (len(bypasses), self.instance.arc_count))
        tables, distances = [PathTable.of(self.ends)], [np.zeros(0)]
        for first in range(0, len(bypasses), _SEARCHES_AT_ONCE):
            rows = slice(first, first + _SEARCHES_AT_ONCE)
            usable = np.array([self.usable(bypass) for bypass in bypasses[rows]])
            own = np.where(usable, np.minimum(costs[rows], _CLOSED), _CLOSED)
            for forest in shortest_paths_by_class(
                self._graph,
                self.ends,
                bypasses[rows],
                np.eye(len(own)),
                own[:, self._graph.element],
            ):
                found = forest.only(forest.distance < _CLOSED)
                tables.append(found.paths(self.ends))
                distances.append(found.distance)
        return PathTable.joined(tables), np.concatenate(distances)

    def warnings(self, amounts: Floats) -> Iterator[str]:
        """Yield what is not protected, given the bit/s that each bypass would have to carry."""
        arcs, exposed = self.instance.network.arcs, np.flatnonzero(~self.exists & (amounts > 0))
        for cohort, bypasses in groupby(exposed.tolist(), self.cohort.__getitem__):
            links = some(list(dict.fromkeys(arcs[self.arc[bypass]].link for bypass in bypasses)))
            if avoid := ", ".join(self.avoids[cohort]):
                yield f"unprotected: no way round {links} avoids {avoid}"
            else:
                yield f"unprotected: the network is cut in two by a failure of {links}"
        if self._unplanned_groups:
            groups = some(self._unplanned_groups)
            yield f"unprotected: a link would be left with no bypass by risk group {groups}"

    def _has_path(self, bypasses: Ints) -> Flags:
        return np.isin(bypasses, self.shortest(bypasses, self.hop_costs)[0].owner)

    def _shun_group(self, name: str) -> bool:
        """Keep the bypasses of a risk group's links off all of it, unless one then has no path."""
        arcs, before = self._group_arcs(name), list(self._shunned)
        bypasses = np.flatnonzero(np.isin(self.arc, arcs) & self.exists)
        for bypass in bypasses:
            self._shunned[bypass] = [*self._shunned[bypass], *arcs]
        if not (possible := bool(self._has_path(bypasses).all())):
            self._shunned = before
            self._unplanned_groups.append(name)
        return possible

    def _group_arcs(self, name: str) -> list[int]:
        links = self.instance.network.risk_groups[name]
        return [arc for link in links for arc in self._arcs_of[link]]

    def _blocks(self, groups: Sequence[str]) -> Iterator[Block]:
        failures = [*self._arcs_of.values(), *map(self._group_arcs, groups)]
        rows = np.repeat(np.arange(len(failures)), np.array(list(map(len, failures)), int))
        places = rows, np.array([arc for arcs in failures for arc in arcs], int)
        shape = len(failures), self.instance.arc_count
        down = sparse.csr_array((np.ones(len(rows)), places), shape)
        count, block_of = connected_components(down @ down.T, directed=False)
        for number in range(count):
            own = down[np.flatnonzero(block_of == number)].toarray() > 0
            if len(bypasses := np.flatnonzero(own.any(axis=0)[self.arc] & self.exists)):
                yield Block(own, bypasses)
