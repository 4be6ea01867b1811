"""Turning routings into the master's columns, and its weights back into paths."""

import numpy as np
from scipy import sparse

from ryu_sol.paths.pricing.instance import Floats, Ints
from ryu_sol.paths.pricing.table import PathTable
from ryu_sol.solver.colgen.master import Master
from ryu_sol.solver.colgen.pricing import Offer, Quote
from ryu_sol.solver.matrix.program import Program

_ROUNDING = 1e-9
"""A gain below this part of a price's terms may be the same column, summed in another order."""

_WORTH_ADDING = 0.7
"""The part of all gain that the trees which enter the master must account for."""


class PathColumns:
    """A column is one path of one class, or its rejection. Its tag is the path's number, or -1.

    A class that has just one path rests in the master's background until it is offered another.
    """

    def __init__(self, program: Program, master: Master, offer: Offer) -> None:
        self._program, self._master = program, master
        paths, fractions = offer.paths(program.allowed)
        self._tables, count = [paths], len(program.allowed)
        self.entering = max(500, count // 200)
        """The most classes that get a new path at once."""
        alone = program.required & (np.bincount(paths.owner, minlength=count) == 1)
        self._resting = alone[paths.owner]
        self._amounts = {feature: feature.on(paths) for feature in master.system.features}
        self._add_first(np.flatnonzero(~self._resting), fractions[~self._resting])
        optional = np.flatnonzero(program.allowed & ~program.required)
        rejected = np.maximum(1 - np.bincount(paths.owner, fractions, count)[optional], 0)
        nothing = sparse.csc_array((len(master.system), len(optional)))
        master.add(nothing, optional, np.full(len(optional), -1), rejected)
        # Without a path to start on, refused classes would be priced in one at a time.
        master.first_tag_to_drop = len(paths) if len(optional) else 0

    def extend(self, quote: Quote, prices: Floats) -> bool:
        """Add the quoted paths that gain most on their class's own; return whether any does."""
        master, owner = self._master, self._tables[0].owner
        paid = _least_paid(master, prices, len(quote.costs))
        terms = master.system.terms
        parts = [prices @ terms[feature] @ own for feature, own in self._amounts.items()]
        costs = sum(part - _ROUNDING * abs(part) for part in parts)
        paid[owner[self._resting]] = np.broadcast_to(costs, len(owner))[self._resting]
        gains = _gains(quote.costs, paid)
        better = gains > 0
        if better.sum() > self.entering:
            better[np.argpartition(-gains, self.entering)[self.entering :]] = False
        if not better.any():
            return False
        woken = np.flatnonzero(self._resting & better[owner])
        self._resting[woken] = False
        self._add_first(woken, 1.0)
        paths, _ = quote.offer.paths(better)
        tags = sum(map(len, self._tables)) + np.arange(len(paths))
        self._tables.append(paths)
        master.add(master.system.on(paths), paths.owner, tags)
        return True

    def routing(self, spare: bool) -> tuple[PathTable, Floats]:
        """Return the paths that carry traffic, with the `spare` ones if asked, and fractions."""
        master, paths = self._master, PathTable.joined(self._tables)
        real = np.flatnonzero((master.tag >= 0) & ((master.weights > 0) | spare))
        resting = np.flatnonzero(self._resting)
        fractions = np.append(np.ones(len(resting)), master.weights[real])
        return paths.take(np.append(resting, master.tag[real])), fractions

    def _add_first(self, tags: Ints, weights: Floats | float) -> None:
        """Make columns of some of the first paths, and background of those that still rest."""
        master, paths = self._master, self._tables[0].take(tags)
        master.add(master.system.on(paths), paths.owner, tags, weights)
        master.background = np.zeros(len(master.system))
        for feature, amounts in self._amounts.items():
            master.background += master.system.terms[feature] @ (amounts @ self._resting)


class SourceColumns:
    """A column routes all the classes of one source node. Its tag is the number of its offer."""

    def __init__(self, program: Program, master: Master, offer: Offer) -> None:
        self._program, self._master = program, master
        self._offers: dict[int, Offer] = {}
        self._add(offer, np.unique(program.instance.src), 1.0)

    def extend(self, quote: Quote, prices: Floats) -> bool:
        """Add the quoted trees that gain on their source's own; return whether any does."""
        instance = self._program.instance
        paid = np.where(self._program.required, quote.costs, np.minimum(quote.costs, 0))
        totals = np.bincount(instance.src, paid, len(instance.network.nodes)).astype(float)
        gains = _gains(totals, _least_paid(self._master, prices, len(totals)))
        order = np.argsort(-gains)
        better = order[np.cumsum(gains[order]) - gains[order] < _WORTH_ADDING * gains.sum()]
        if len(better):
            self._add(quote.offer, better, 0.0)
        return len(better) > 0

    def routing(self, spare: bool) -> tuple[PathTable, Floats]:
        """Return the paths that carry traffic, and their fractions; trees leave none to spare."""
        master, instance = self._master, self._program.instance
        tables, fractions = [PathTable.of(instance)], [np.zeros(0)]
        for tag in np.unique(master.tag[master.weights > 0]):
            weights = np.zeros(len(instance.network.nodes))
            weights[master.group[master.tag == tag]] = master.weights[master.tag == tag]
            paths, parts = self._offers[tag].paths(weights[instance.src] > 0)
            tables.append(paths)
            fractions.append(parts * weights[instance.src[paths.owner]])
        paths, merged = PathTable.joined(tables).distinct()
        return paths, np.bincount(merged, np.concatenate(fractions), len(paths)).astype(float)

    def _add(self, offer: Offer, sources: Ints, weight: float) -> None:
        tag = max(self._offers, default=0) + 1
        self._offers = {old: self._offers[old] for old in np.unique(self._master.tag).tolist()}
        self._offers[tag] = offer
        usage = offer.usage(self._master.system)[:, sources]
        self._master.add(usage, sources, np.full(len(sources), tag), weight)


def _least_paid(master: Master, prices: Floats, groups: int) -> Floats:
    """Return the price of each group's cheapest column, less rounding, or NaN where it has none."""
    least = np.full(groups, np.inf)
    np.minimum.at(
        least, master.group, prices @ master.usage - _ROUNDING * (prices @ abs(master.usage))
    )
    return np.where(np.isinf(least), np.nan, least)


def _gains(costs: Floats, paid: Floats) -> Floats:
    return np.where(costs < paid, paid - costs, 0)
