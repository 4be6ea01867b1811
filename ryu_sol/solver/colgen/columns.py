"""Turning routings into the master's columns, and its weights back into paths."""

import numpy as np
from scipy import sparse

from ryu_sol.network.arrays import Floats, Ints
from ryu_sol.paths.table import PathTable
from ryu_sol.solver.colgen.master import RestrictedMaster
from ryu_sol.solver.colgen.pricing import PricingResult, Routing
from ryu_sol.solver.matrix.program import Program

_ROUNDING = 1e-9
"""A reduced cost below this part of a price's terms may be the same column, summed anew."""

_WORTH_ADDING = 0.7
"""Trees enter until they hold this part of all reduced cost; the rest gain too little."""

_ENTERING, _CLASSES_PER_ENTERING = 500, 200
"""New paths in a round: at most 500, or one for each 200 classes. More slow the master down."""


class PathColumns:
    """A column is one path of one class, or its rejection. Its tag is the path's number, or -1.

    A class that has just one path has no column until pricing finds it another. Until then its
    load is a constant, the master's `background`.
    """

    def __init__(self, program: Program, master: RestrictedMaster, routing: Routing) -> None:
        self._program, self._master = program, master
        paths, fractions = routing.paths(program.allowed)
        self._tables, count = [paths], len(program.allowed)
        self.entering = max(_ENTERING, count // _CLASSES_PER_ENTERING)
        """The most classes that get a new path at once."""
        alone = program.required & (np.bincount(paths.owner, minlength=count) == 1)
        self._implicit = alone[paths.owner]
        self._amounts = {feature: feature.on(paths) for feature in master.system.features}
        self._add_first(np.flatnonzero(~self._implicit), fractions[~self._implicit])
        optional = np.flatnonzero(program.allowed & ~program.required)
        rejected = np.maximum(1 - np.bincount(paths.owner, fractions, count)[optional], 0)
        nothing = sparse.csc_array((len(master.system), len(optional)))
        master.add(nothing, optional, np.full(len(optional), -1), rejected)
        # Without a path to start on, refused classes would be priced in one at a time.
        master.first_tag_to_drop = len(paths) if len(optional) else 0

    def extend(self, priced: PricingResult, prices: Floats) -> bool:
        """Add the paths of most negative reduced cost; return whether there are any."""
        master, owner = self._master, self._tables[0].owner
        paid = _least_paid(master, prices, len(priced.costs))
        terms = master.system.terms
        parts = [prices @ terms[feature] @ own for feature, own in self._amounts.items()]
        costs = sum(part - _ROUNDING * abs(part) for part in parts)
        paid[owner[self._implicit]] = np.broadcast_to(costs, len(owner))[self._implicit]
        reduced_costs = _reduced_costs(priced.costs, paid)
        better = reduced_costs < 0
        if better.sum() > self.entering:
            better[np.argpartition(reduced_costs, self.entering)[self.entering :]] = False
        if not better.any():
            return False
        added = np.flatnonzero(self._implicit & better[owner])
        self._implicit[added] = False
        self._add_first(added, 1.0)
        paths, _ = priced.routing.paths(better)
        tags = sum(map(len, self._tables)) + np.arange(len(paths))
        self._tables.append(paths)
        master.add(master.system.on(paths), paths.owner, tags)
        return True

    def routing(self, spare: bool) -> tuple[PathTable, Floats]:
        """Return the paths that carry traffic, with the `spare` ones if asked, and fractions."""
        master, paths = self._master, PathTable.joined(self._tables)
        real = np.flatnonzero((master.tag >= 0) & ((master.weights > 0) | spare))
        implicit = np.flatnonzero(self._implicit)
        fractions = np.append(np.ones(len(implicit)), master.weights[real])
        return paths.take(np.append(implicit, master.tag[real])), fractions

    def _add_first(self, tags: Ints, weights: Floats | float) -> None:
        """Make columns of some of the first paths, and background of those that have no column."""
        master, paths = self._master, self._tables[0].take(tags)
        master.add(master.system.on(paths), paths.owner, tags, weights)
        master.background = np.zeros(len(master.system))
        for feature, amounts in self._amounts.items():
            master.background += master.system.terms[feature] @ (amounts @ self._implicit)


class SourceColumns:
    """A column routes all the classes of one source node. Its tag is the number of its routing."""

    def __init__(self, program: Program, master: RestrictedMaster, routing: Routing) -> None:
        self._program, self._master = program, master
        self._routings: dict[int, Routing] = {}
        self._add(routing, np.unique(program.instance.src), 1.0)

    def extend(self, priced: PricingResult, prices: Floats) -> bool:
        """Add the trees of most negative reduced cost; return whether there are any."""
        instance = self._program.instance
        paid = np.where(self._program.required, priced.costs, np.minimum(priced.costs, 0))
        totals = np.bincount(instance.src, paid, len(instance.network.nodes)).astype(float)
        reduced_costs = _reduced_costs(totals, _least_paid(self._master, prices, len(totals)))
        order = np.argsort(reduced_costs)
        better = order[
            np.cumsum(reduced_costs[order]) - reduced_costs[order]
            > _WORTH_ADDING * reduced_costs.sum()
        ]
        if len(better):
            self._add(priced.routing, better, 0.0)
        return len(better) > 0

    def routing(self, spare: bool) -> tuple[PathTable, Floats]:
        """Return the paths that carry traffic, and their fractions; trees leave none to spare."""
        master, instance = self._master, self._program.instance
        tables, fractions = [PathTable.of(instance)], [np.zeros(0)]
        for tag in np.unique(master.tag[master.weights > 0]):
            weights = np.zeros(len(instance.network.nodes))
            weights[master.group[master.tag == tag]] = master.weights[master.tag == tag]
            paths, parts = self._routings[tag].paths(weights[instance.src] > 0)
            tables.append(paths)
            fractions.append(parts * weights[instance.src[paths.owner]])
        paths, merged = PathTable.joined(tables).distinct()
        return paths, np.bincount(merged, np.concatenate(fractions), len(paths)).astype(float)

    def _add(self, routing: Routing, sources: Ints, weight: float) -> None:
        tag = max(self._routings, default=0) + 1
        self._routings = {old: self._routings[old] for old in np.unique(self._master.tag).tolist()}
        self._routings[tag] = routing
        usage = routing.usage(self._master.system)[:, sources]
        self._master.add(usage, sources, np.full(len(sources), tag), weight)


def _least_paid(master: RestrictedMaster, prices: Floats, groups: int) -> Floats:
    """Return the price of each group's cheapest column, less rounding, or NaN where it has none."""
    least = np.full(groups, np.inf)
    np.minimum.at(
        least, master.group, prices @ master.usage - _ROUNDING * (prices @ abs(master.usage))
    )
    return np.where(np.isinf(least), np.nan, least)


def _reduced_costs(costs: Floats, paid: Floats) -> Floats:
    """Return what each new column costs less its group's cheapest, where that is negative."""
    return np.where(costs < paid, costs - paid, 0)
