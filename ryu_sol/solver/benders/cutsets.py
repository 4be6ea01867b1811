"""Cuts for switching links off: what leaves a set of nodes needs a whole number of its links."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, csgraph_from_dense, dijkstra

from ryu_sol.network.arrays import Flags, Floats, Ints
from ryu_sol.solver.matrix.linear import Linear, Load, Values, constant, ones
from ryu_sol.solver.matrix.program import Program
from ryu_sol.solver.mip.design import DesignVariables, LinkingConstraint

_BROKEN = 1e-3
"""A cut that is violated by less than this is not worth a row."""
_HAIR = 1e-6
"""Demand is understated by this part, so that rounding never asks for a link too many."""
_NOTHING = 1e-12
"""Stands for 0 in a length, where scipy would read no arc, and in a demand that is divided by."""
_GROWTH_WORK = 2e6
"""Sets are grown from as many nodes as keep their number × nodes² below this."""
_FEWEST_SEEDS = 4
"""However large the network, sets are grown from this many nodes."""
_NO_NEIGHBOUR = 1e6
"""More links than any cut has, so that a set grows by its neighbours while it has any."""


class Cutsets:
    """The cuts for classes that need all their links or, failing that, all their switches."""

    def __init__(self, design: DesignVariables, linking: LinkingConstraint) -> None:
        self._design, self._linking = design, linking
        self.are_on_links = linking.part == "links"
        program, instance = design.program, design.program.instance
        self._count, arcs = len(instance.network.nodes), instance.arc_count
        self.tail, self.head = instance.tail[:arcs], instance.head[:arcs]
        capacity, weights = _arc_capacities(program)
        certain = np.flatnonzero(linking.classes & program.required)
        self._ends = instance.src[certain], instance.dst[certain]
        self.demand = self._by_pair(weights[certain], *self._ends)
        self._talks = self._by_pair(np.ones(len(certain)), *self._ends)
        self.capacity = np.minimum(capacity, self.demand.sum() or 1)
        self._random = np.random.default_rng(0)

    def first(self) -> Linear:
        """Return the rows to start from: each node's own cut, and those that count all links."""
        alone = self._cuts(np.eye(self._count, dtype=bool), np.zeros(len(self._design.vector)))
        if not self.are_on_links:
            return alone
        return Linear.stacked([alone, *self._joining(), self._partition()])

    def __call__(self, values: Values) -> Linear:
        """Return cuts that a fractional design breaks."""
        on = self._design.read(values)
        open_ = on[self.arc_binaries(on)]
        pieces = [self._pieces(open_ > level) for level in (_HAIR, 0.5)]
        return self._cuts(np.vstack([*pieces, self._grown(open_)]), on)

    def metric(self, prices: Floats, on: Flags) -> Linear:
        """Return the cut that prices on the arcs prove: capacity × length covers demand × distance.

        An arc that is off is as long as the way round it, so that it shortens nothing.
        """
        binary, lengths = self.arc_binaries(on), prices[: len(self.tail)]
        if not lengths.max(initial=0) > 0:
            return constant([])
        lengths, graph = lengths / lengths.max(), np.full((self._count, self._count), np.inf)
        np.minimum.at(
            graph, (self.tail, self.head), np.where(on[binary], lengths + _NOTHING, np.inf)
        )
        distance = np.minimum(dijkstra(csgraph_from_dense(graph, null_value=np.inf)), lengths.sum())
        lengths = np.where(on[binary], lengths, distance[self.tail, self.head])
        work = float((self.demand * distance).sum()) * (1 - _HAIR)
        offered = np.bincount(binary, self.capacity * lengths, len(on))
        lacking = work - offered @ on
        if lacking <= 0:
            return constant([])
        # No binary can do more than make up for what the others lack.
        plain, clipped = np.minimum(offered, work) / work, np.minimum(offered / lacking, 1) * ~on
        return self._design.rows(-np.array([plain, clipped])) + 1.0

    def arc_binaries(self, on: Floats | Flags) -> Ints:
        """Return a binary that each arc needs: its link's, or that of its less open end."""
        if self.are_on_links:
            return np.asarray(self._linking.passes.tocsc().indices)
        return np.where(on[self.tail] <= on[self.head], self.tail, self.head)

    def _cuts(self, sets: Flags, on: Floats) -> Linear:
        """Return the cuts of these sets of nodes, in both directions, that a design breaks."""
        sets = np.unique(np.vstack([sets, ~sets]), axis=0)
        sets = sets[((sets @ self._talks) * ~sets).any(axis=1)]
        demand = ((sets @ self.demand) * ~sets).sum(axis=1, keepdims=True) * (1 - _HAIR)
        order = np.argsort(-self.capacity)
        crossing = sets[:, self.tail[order]] & ~sets[:, self.head[order]]
        capacity = crossing * self.capacity[order]
        fewest = 1 + ((capacity.cumsum(axis=1) < demand) & crossing).sum(axis=1, keepdims=True)
        shares = np.minimum(capacity / np.where(demand > 0, demand, np.inf), 1)[demand[:, 0] > 0]
        binary = ones(np.arange(len(order)), self.arc_binaries(on)[order], (len(order), len(on)))
        rows = np.minimum(np.vstack([crossing / fewest, shares]) @ binary, 1)
        rows = rows[rows @ on < 1 - _BROKEN]
        rows = rows[np.unique(rows @ np.sqrt(np.arange(len(on)) + np.pi), return_index=True)[1]]
        return self._design.rows(-rows) + 1.0

    def _pieces(self, usable: Flags) -> Flags:
        graph = ones(self.tail[usable], self.head[usable], (self._count, self._count))
        count, piece = connected_components(graph, connection="strong")
        return np.asarray(piece == np.arange(count)[:, None])

    def _grown(self, open_: Floats) -> Flags:
        """Grow sets by the neighbour that leaves least room; return each where it was tightest."""
        seeds = self._random.permutation(np.unique(self._ends))
        seeds = seeds[: max(_FEWEST_SEEDS, int(_GROWTH_WORK / self._count**2))]
        unit, each = self.capacity.max(initial=0) or 1, np.arange(len(seeds))
        demand = self.demand / unit + _HAIR * self._talks / max(self._talks.sum(), 1)
        links = self._by_pair(open_, self.tail, self.head)
        room = self._by_pair(open_ * self.capacity / unit, self.tail, self.head)
        # Each array below has a row for each of these four, as they leave a set.
        weights = np.stack([links, room, demand, demand.T])
        both_ways, leaving = weights + weights.transpose(0, 2, 1), weights.sum(axis=2)
        inside = np.zeros((len(seeds), self._count), bool)
        attached, cut = np.zeros((4, *inside.shape)), np.zeros((4, len(seeds)))
        best, worst, added = inside.copy(), np.full(len(seeds), -np.inf), seeds
        for _ in range(self._count // 2 + 1):
            cut += leaving[:, added] - attached[:, each, added]
            attached += both_ways[:, added]
            inside[each, added] = True
            wanted = np.maximum(cut[2:].max(axis=0), _NOTHING)
            lack = np.maximum(
                1 - cut[0] / np.ceil(wanted - _NOTHING).clip(1), 1 - cut[1] / (wanted + _HAIR)
            )
            tighter = (lack > worst) & (wanted > _NOTHING)
            best[tighter], worst[tighter] = inside[tighter], lack[tighter]
            change = leaving[1] - leaving[2] - attached[1] + attached[2]
            change += _NO_NEIGHBOUR * (attached[0] < _HAIR)
            added = np.argmin(np.where(inside, np.inf, change), axis=1)
        return np.asarray(best[worst > _BROKEN])

    def _joining(self) -> Iterator[Linear]:
        """Yield two kinds of row: a link is on only if its ends are; n nodes need n - 1 links."""
        design, program = self._design, self._design.program
        link, optional = self.arc_binaries(design.forced), ~design.forced & ~design.rewarded
        spanning = np.zeros(len(optional))
        spanning[link] = -1
        for other in design.linkings:
            if (
                other.every
                and other.part == "switches"
                and (other.classes == self._linking.classes).all()
            ):
                pairs = np.unique([np.tile(link, 2), np.append(self.tail, self.head)], axis=1)
                pairs = pairs[:, optional[pairs[0]] & ~design.forced[pairs[1]]]
                yield design.vector[pairs[0]] - design.vector[pairs[1]]
                if (program.required | ~other.classes).all():
                    spanning[: self._count] = optional[: self._count]
        groups = connected_components(sparse.csr_array(self._talks), directed=False)[0]
        yield design.rows(spanning[None]) + float(self._count - groups)

    def _partition(self) -> Linear:
        """Return the partition inequality of Grötschel, Monma and Stoer, over single nodes.

        Call a node heavy if its own traffic needs two links or more. Strip the light leaves off a
        design, over and over: each takes one link with it. Each light node that is left has two
        links or more, and each heavy one needs enough for itself and the leaves that it lost. So
        there is a link for each light node, and half of one for each that a heavy node needs.
        """
        widest = self.capacity.max(initial=0) or 1
        demands = np.stack([self.demand, self.demand.T]) * (1 - _HAIR) / widest
        heavy = demands.sum(axis=2).max(axis=0) > 1
        needed = np.zeros(heavy.sum())
        for demand in demands:
            # A light node's traffic crosses a heavy node's cut whichever side the light one is on.
            to_others = demand[~heavy][:, heavy].sum(axis=1) - demand[~heavy][:, heavy].T
            least = np.minimum(demand[heavy][:, ~heavy], to_others).sum(axis=1)
            needed = np.maximum(needed, np.ceil(demand[heavy][:, heavy].sum(axis=1) + least))
        _, group = connected_components(sparse.csr_array(self._talks), directed=False)
        light = np.isin(group, group[heavy]) & ~heavy
        links = np.bincount(self.arc_binaries(self._design.forced), None, len(self._design.vector))
        return self._design.rows(-1.0 * (links > 0)[None]) + (
            light.sum() + np.ceil(needed.sum() / 2)
        )

    def _by_pair(self, amounts: Floats, tails: Ints, heads: Ints) -> Floats:
        total = np.zeros((self._count, self._count))
        np.add.at(total, (tails, heads), amounts * (tails != heads))
        return total


def _arc_capacities(program: Program) -> tuple[Floats, Floats]:
    """Return each arc's capacity, and the least that each class uses of it on any arc."""
    instance = program.instance
    capacity = np.full(instance.arc_count, np.inf)
    for rows in program.rows:
        (load, *others) = (*rows.linear.terms, None)
        if not isinstance(load, Load) or len(others) > 1 or load.cohort is not None:
            continue
        entries = sparse.coo_array(rows.linear.terms[load][:, : instance.arc_count])
        entries.eliminate_zeros()
        if entries.nnz and (rows.linear.terms[load].data >= 0).all():
            row, arc = entries.coords
            np.minimum.at(capacity, arc, -rows.linear.constant[row] / entries.data)
            stops = max(
                [
                    len(instance.factor) - instance.arc_count,
                    *(len(p.chain) for p in instance.policies),
                ]
            )
            return capacity, load.weights * float(instance.factor.min(initial=1)) ** stops
    return capacity, np.zeros(len(instance.classes))
