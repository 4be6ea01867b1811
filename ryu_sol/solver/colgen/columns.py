"""Turning routings into the master's columns, and its weights back into paths."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from scipy import sparse

from ryu_sol.network.arrays import Flags, Floats, Ints, starts
from ryu_sol.paths.table import PathTable
from ryu_sol.solver.colgen.master import RestrictedMaster
from ryu_sol.solver.colgen.pricing import PricingResult, Routing
from ryu_sol.solver.colgen.scaling import absolute
from ryu_sol.solver.matrix.program import Program

_ROUNDING = 1e-9
"""A reduced cost below this part of a price's terms may be the same column, summed anew."""

_WORTH_ADDING = 0.7
"""Trees enter until they hold this part of all reduced cost; the rest gain too little."""

_ENTERING, _CLASSES_PER_ENTERING = 500, 200
"""New paths in a round: at most 500, or one for each 200 classes. More slow the master down."""


class PathColumns:
    """A column is one path of one class, or its refusal. Its tag is the path's number, or -1.

    A class that has just one path, for all its volume, has no column until pricing finds it a
    better one. Until then its load is a constant, the master's `background`. If `lazy_refusal`,
    that goes for classes that may be refused too, and for those that are refused whole.
    """

    def __init__(
        self,
        program: Program,
        master: RestrictedMaster,
        routing: Routing,
        lazy_refusal: bool = False,
    ) -> None:
        self.program, self._master, self._lazy_refusal = program, master, lazy_refusal
        self._optional = program.allowed & ~program.required
        self.entering = max(_ENTERING, len(program.allowed) // _CLASSES_PER_ENTERING)
        """The most classes that get a new path at once, unless `extend` is told otherwise."""
        self.reset(routing)

    def reset(self, routing: Routing) -> None:
        """Replace all columns by those of a routing."""
        program, master = self.program, self._master
        paths, fractions = routing.paths(program.allowed)
        count, owner = len(program.allowed), paths.owner
        own, admitted = np.bincount(owner, minlength=count), np.bincount(owner, fractions, count)
        whole = program.required | (self._lazy_refusal & (admitted == 1))
        self._tables, self._implicit = [paths], (whole & (own == 1))[owner]
        self._amounts = {feature: feature.on(paths) for feature in master.system.features}
        master.keep(np.zeros(0, int))
        self._add_first(np.flatnonzero(~self._implicit), fractions[~self._implicit])
        listed = ~(whole & (own == 1)) & (own > 0) if self._lazy_refusal else True
        optional = np.flatnonzero(self._optional & listed)
        self._add_refusals(optional, np.maximum(1 - admitted[optional], 0))
        # Without a path to start on, refused classes would be priced in one at a time.
        master.first_tag_to_drop = -1 if self._lazy_refusal else len(paths) * bool(len(optional))

    def extend(
        self,
        priced: PricingResult,
        prices: Floats,
        entering: int | None = None,
        luck: Floats | float = 1.0,
    ) -> bool:
        """Add the columns of most negative reduced cost × `luck`; return whether there are any."""
        master, owner, entering = self._master, self._tables[0].owner, entering or self.entering
        paid = _least_paid(master, prices, len(priced.costs))
        terms = master.system.terms
        parts = [prices @ terms[feature] @ own for feature, own in self._amounts.items()]
        costs = sum(part - _ROUNDING * abs(part) for part in parts)
        paid[owner[self._implicit]] = np.broadcast_to(costs, len(owner))[self._implicit]
        absent = self._optional & np.isnan(paid)
        paid[absent] = 0
        refusing = self._optional & (priced.costs >= 0)
        reduced_costs = _reduced_costs(np.where(refusing, 0, priced.costs), paid)
        better = reduced_costs < 0
        if len(gaining := np.flatnonzero(better)) > entering:
            ranked = np.argpartition((reduced_costs * luck)[gaining], entering)
            better[gaining[ranked[entering:]]] = False
        if not len(gaining):
            return False
        added = np.flatnonzero(self._implicit & better[owner])
        self._implicit = self._implicit & ~better[owner]
        self._add_first(added, 1.0)
        refused = np.flatnonzero(better & (absent | refusing))
        self._add_refusals(refused, absent[refused].astype(float))
        paths, _ = priced.routing.paths(better & ~refusing)
        tags = sum(map(len, self._tables)) + np.arange(len(paths))
        self._tables = [*self._tables, paths]
        master.add(master.system.on(paths), paths.owner, tags)
        return True

    def mean_length(self) -> float:
        """Return the mean number of steps in the first paths, or 1 if that is less."""
        return max(1.0, len(self._tables[0].steps) / max(len(self._tables[0]), 1))

    def routing(self, spare: bool) -> tuple[PathTable, Floats]:
        """Return the paths that carry traffic, with the `spare` ones if asked, and fractions."""
        master, first = self._master, starts(np.array(list(map(len, self._tables))))
        real = np.flatnonzero((master.tag >= 0) & ((master.weights > 0) | spare))
        fractions = np.full(first[-1], -1.0)
        fractions[np.flatnonzero(self._implicit)] = 1
        fractions[master.tag[real]] = master.weights[real]
        parts = zip(self._tables, np.split(fractions >= 0, first[1:-1]), strict=True)
        paths = PathTable.joined([table.take(np.flatnonzero(kept)) for table, kept in parts])
        return paths, fractions[fractions >= 0]

    @contextmanager
    def undone_unless(self, valid: Callable[[], bool]) -> Iterator[Callable[[], bool]]:
        """Undo what the block does if it is not `valid` afterwards, however the block ends.

        The value is a call that tells, after the block, whether it was undone.
        """
        own, restore, undone = dict(vars(self)), self._master.checkpoint(), False
        try:
            yield lambda: undone
        finally:
            if undone := not valid():
                vars(self).update(own)
                restore()

    def _add_first(self, tags: Ints, weights: Floats | float) -> None:
        """Make columns of some of the first paths, and background of those that have no column."""
        master, paths = self._master, self._tables[0].take(tags)
        master.add(master.system.on(paths), paths.owner, tags, weights)
        master.background = np.zeros(len(master.system))
        for feature, amounts in self._amounts.items():
            master.background += master.system.terms[feature] @ (amounts @ self._implicit)

    def _add_refusals(self, classes: Ints, weights: Floats) -> None:
        if len(classes):
            nothing = sparse.csc_array((len(self._master.system), len(classes)))
            self._master.add(nothing, classes, np.full(len(classes), -1), weights)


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
        used = master.weights > 0
        is_split = (np.bincount(master.group, used) > 1)[master.group]
        whole, parts = self._listed(used & ~is_split)
        # Only the trees of one source can have a path in common, and finding those takes time.
        tables, shares = self._listed(used & is_split)
        split, merged = PathTable.joined([PathTable.of(instance), *tables]).distinct()
        summed = np.bincount(merged, np.concatenate([[], *shares]), len(split))
        return PathTable.joined([*whole, split]), np.concatenate([*parts, summed], dtype=float)

    def _listed(self, columns: Flags) -> tuple[list[PathTable], list[Floats]]:
        """Return the paths of some columns and their fractions, one table for each routing."""
        master, instance = self._master, self._program.instance
        tables, fractions = [], []
        for tag in np.unique(master.tag[columns]):
            weights, own = np.zeros(len(instance.network.nodes)), columns & (master.tag == tag)
            weights[master.group[own]] = master.weights[own]
            paths, parts = self._routings[tag].paths(weights[instance.src] > 0)
            tables.append(paths)
            fractions.append(parts * weights[instance.src[paths.owner]])
        return tables, fractions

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
        least, master.group, prices @ master.usage - _ROUNDING * (prices @ absolute(master.usage))
    )
    return np.where(np.isinf(least), np.nan, least)


def _reduced_costs(costs: Floats, paid: Floats) -> Floats:
    """Return what each new column costs less its group's cheapest, where that is negative."""
    return np.where(costs < paid, costs - paid, 0)
