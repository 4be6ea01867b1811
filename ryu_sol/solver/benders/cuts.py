"""Benders cuts: those known from the start, and those from each design that is routed."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ryu_sol.network.arrays import Flags, Floats, Ints
from ryu_sol.solver import backend
from ryu_sol.solver.benders import placement
from ryu_sol.solver.benders.cutsets import Cutsets
from ryu_sol.solver.benders.master import BendersMaster
from ryu_sol.solver.benders.peak_cuts import PeakCuts, is_peak_load
from ryu_sol.solver.colgen.generation import length_of
from ryu_sol.solver.colgen.pricing import Pricer, overcharges
from ryu_sol.solver.matrix.linear import Feature, Linear, Load, constant
from ryu_sol.solver.matrix.program import Cone, Goal, Program, Rows, Solution, Waypoints
from ryu_sol.solver.mip.design import LinkingConstraint

OVERLOAD = 1e-7
"""A relative excess of capacity that is more than rounding."""

_CUT_PRECISION = 0.1
"""A cut that would raise the bound by less than this part of the gap is not separated."""
_LEAST_GAP = 1e-6
"""Cuts are no finer than for this gap, since the solvers' own rounding would break them again."""
_LENGTH_PRECISION = 0.01
"""Length only breaks ties between designs, so it need be known no better than this."""


class Cuts:
    """Adds valid rows to the master. `opened` is its program with every path open."""

    def __init__(self, master: BendersMaster, opened: Program, gap: float, deadline: float) -> None:
        self._master, self._design, self._opened = master, master.design, opened
        self._gap, self._deadline = gap, deadline
        some = any(not linking.every for linking in self._design.linkings)
        rules = (*opened.waypoints, *[Waypoints(opened.allowed, opened.closed)] * some)
        self._can_price = not overcharges(replace(opened, waypoints=rules))
        """Whether what each class pays is known exactly, which most of the cuts rest on."""
        self._choices = list(placement.choices(self._design)) if self._can_price else []
        linkings = (n for n in self._design.linkings if n.every and n.part != "middleboxes")
        linking = min(linkings, key=lambda linking: linking.part != "links", default=None)
        self.cutsets = (
            Cutsets(self._design, linking) if linking and opened.instance.arc_count else None
        )
        if self.cutsets:
            master.add(self.cutsets.first())
            master.separators.append(self.cutsets)
        self._peak_cuts = None
        if is_peak_load(opened.goals[0]) and self._can_price:
            self._peak_cuts = PeakCuts(self._design, opened, master.cost)
            master.separators.append(self._peak_cuts)
        self.are_strong = master.is_exact or bool(self._choices)
        """Whether they can be expected to close the gap without trying design after design."""
        own = set(self._design.variables)
        routed = [rows.linear for rows in opened.rows if not set(rows.linear.terms) <= own]
        routed += [cone.linear * sign for cone in opened.cones for sign in (1.0, -1.0)]
        self._is_monotone = not any((self._design.matrix(rows) > 0).nnz for rows in routed)
        """Whether switching more on leaves every routing valid."""

    def start(self, root: Solution) -> Linear:
        """Add the relaxation's cuts; return by what part a design lengthens paths, if known."""
        goal = self._opened.goals[0].linear
        is_sum = len(goal) == 1 and bool(goal.features)
        if not self._master.is_exact:
            self._benders(self._opened, root, self._master.cost, by_place=is_sum)
        if is_sum or not self._choices:
            return constant(0)
        prices = placement.prices_in(length_of(self._opened.instance))
        base = placement.payments(self._opened, prices)
        detours = self._detours(prices, base, _LENGTH_PRECISION * base.sum())
        return sum(detours, constant(0)) * (1 / (base.sum() or 1))

    def _benders(
        self, program: Program, found: Solution, above: Linear, by_place: bool = True
    ) -> None:
        """Add the Benders cut of a solve: under its prices, no design costs less than `above`."""
        if not (np.isfinite(found.bound) and found.complete and self._can_price):
            return
        design, row = self._design, _priced_row(found.duals, found)
        prices, slopes = placement.prices_in(row), design.matrix(row)
        if not Pricer(self._opened).price(prices).exact:
            return
        ends = zip(*map(program.range_of, design.variables), strict=True)
        least = np.min([slopes.toarray()[0] * np.concatenate(end) for end in ends], axis=0).sum()
        rest = found.bound - least - placement.payments(program, prices).sum()
        base = placement.payments(self._opened, prices)
        cut = design.rows(slopes) + float(rest + base.sum()) - above
        tolerance = _CUT_PRECISION * max(self._gap, _LEAST_GAP) * abs(found.bound)
        detours = self._detours(prices, base, tolerance) if by_place else []
        self._master.add(Linear.stacked(cut + extra for extra in [constant(0), *detours]))

    def routed(self, program: Program, found: Solution, on: Flags) -> None:
        """Add optimality cuts, from the duals of the routing of a design."""
        has_peak_cuts = self._peak_cuts is not None and self._peak_cuts.is_linked
        self._benders(program, found, self._master.cost, by_place=not has_peak_cuts)
        if not self._peak_cuts or not has_peak_cuts:
            return
        # A place that is off has no price, and would seem able to take all the work for nothing.
        goal, limits = program.goals[0], [r for r in program.rows if not r.linear.variables]
        weights, paid = found.duals[goal], _priced_row(limits, found)
        prices = placement.prices_in(goal.linear.combined(weights[None]) + paid)
        now = placement.payments(program, prices)
        for linking, places in self._choices:
            off = places[~on[places]]
            table = self._table(linking, off, prices)
            savings = np.maximum(now[linking.classes, None] - table, 0)
            weights = weights + self._peak_cuts.deterring(
                off, savings, np.flatnonzero(linking.classes)
            )
        self._peak_cuts.add(weights, paid)

    def overloaded(self, program: Program, found: Solution, on: Flags) -> None:
        """Add feasibility cuts, from the duals that prove a design to lack capacity."""
        if self.cutsets:
            prices = placement.prices_in(_priced_row(found.duals, found))
            loads = [price for feature, price in prices.items() if isinstance(feature, Load)]
            if loads:
                self._master.add(self.cutsets.metric(np.sum(loads, axis=0), on))
        if self._choices or not self.cutsets:
            self._benders(program, found, constant(OVERLOAD))

    def exclude(self, on: Flags, *, with_subsets: bool) -> None:
        """Rule out a design and, if that is valid, all that have less on."""
        leaving = on & ~self._design.forced & (not (with_subsets and self._is_monotone))
        self._master.add(self._design.rows((leaving * 1.0 - ~on)[None]) + (1.0 - leaving.sum()))

    def _detours(
        self, prices: dict[Feature, Floats], base: Floats, tolerance: float
    ) -> list[Linear]:
        totals = []
        for linking, places in self._choices:
            design = self._design
            table = self._table(linking, places, prices)
            detours = placement.Detours(
                design, linking, places, table, base[linking.classes], tolerance
            )
            self._master.add(detours.first())
            self._master.separators.append(detours)
            totals.append(detours.total)
        return totals

    def _table(
        self, linking: LinkingConstraint, places: Ints, prices: dict[Feature, Floats]
    ) -> Floats:
        """Return what each of the constraint's classes (rows) pays by way of each place."""
        table = np.zeros((linking.classes.sum(), len(places)))
        for column, place in enumerate(places):
            backend.check_time(self._deadline)
            rule = self._design.through(linking, np.arange(len(self._design.vector)) == place)
            costs = placement.payments(replace(self._opened, waypoints=(rule,)), prices)
            table[:, column] = costs[linking.classes]
        return table


def _priced_row(parts: Iterable[Rows | Goal | Cone], found: Solution) -> Linear:
    return sum((part.linear.combined(found.duals[part][None]) for part in parts), constant(0))
