"""What an outline can know from the start, and what it learns from each design that is routed."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ryu_sol.paths.pricing.instance import Flags, Floats, Ints
from ryu_sol.solver import backend
from ryu_sol.solver.benders import placement
from ryu_sol.solver.benders.cutsets import Cutsets
from ryu_sol.solver.benders.master import Outline
from ryu_sol.solver.benders.peak_cuts import Spread, is_peak_load
from ryu_sol.solver.colgen.generation import length_of
from ryu_sol.solver.matrix.linear import Feature, Linear, Load, constant
from ryu_sol.solver.matrix.program import Goal, Program, Rows, Solution
from ryu_sol.solver.mip.design import Need


class Cuts:
    """Adds valid rows to an outline. `opened` is its program with every path open."""

    def __init__(self, outline: Outline, opened: Program, gap: float, deadline: float) -> None:
        self._outline, self._gates, self._opened = outline, outline.gates, opened
        self._gap, self._deadline = gap, deadline
        self._choices = list(placement.choices(self._gates))
        needs = (n for n in self._gates.needs if n.every and n.part != "middleboxes")
        need = min(needs, key=lambda need: need.part != "links", default=None)
        self._cutsets = Cutsets(self._gates, need) if need and opened.instance.arc_count else None
        if self._cutsets:
            outline.add(self._cutsets.first())
            outline.separators.append(self._cutsets)
        self._spread = None
        if is_peak_load(opened.goals[0]):
            self._spread = Spread(self._gates, opened, outline.cost)
            outline.separators.append(self._spread)
        self.are_strong = outline.is_exact or bool(self._choices)
        """Whether they can be expected to close the gap without trying design after design."""
        own = set(self._gates.variables)
        routed = [rows.linear for rows in opened.rows if not set(rows.linear.terms) <= own]
        self._is_monotone = not any((self._gates.matrix(rows) > 0).nnz for rows in routed)
        """Whether switching more on leaves every routing valid."""

    def start(self, root: Solution) -> Linear:
        """Learn from the relaxation; return by what part a design lengthens paths, if known."""
        goal = self._opened.goals[0].linear
        is_sum = len(goal) == 1 and bool(goal.features)
        if not self._outline.is_exact:
            self._benders(self._opened, root, self._outline.cost, by_place=is_sum)
        if is_sum or not self._choices:
            return constant(0)
        prices = placement.prices_in(length_of(self._opened.instance))
        base = placement.payments(self._opened, prices)
        detours = self._detours(prices, base, 0.01 * base.sum())
        return sum(detours, constant(0)) * (1 / (base.sum() or 1))

    def _benders(
        self, program: Program, found: Solution, above: Linear, by_place: bool = True
    ) -> None:
        """Add the Benders cut of a solve: under its prices, no design costs less than `above`."""
        if not np.isfinite(found.bound) or (not found.complete and program.pool is None):
            return
        gates, row = self._gates, _priced_row((*program.rows, *program.goals), found)
        prices, slopes = placement.prices_in(row), gates.matrix(row)
        ends = zip(*map(program.range_of, gates.variables), strict=True)
        least = np.min([slopes.toarray()[0] * np.concatenate(end) for end in ends], axis=0).sum()
        rest = found.bound - least - placement.payments(program, prices).sum()
        base = placement.payments(self._opened, prices)
        cut = gates.rows(slopes) + float(rest + base.sum()) - above
        tolerance = 0.1 * max(self._gap, 1e-6) * abs(found.bound)
        detours = self._detours(prices, base, tolerance) if by_place else []
        self._outline.add(Linear.stacked(cut + extra for extra in [constant(0), *detours]))

    def routed(self, program: Program, found: Solution, on: Flags) -> None:
        """Learn from the prices that prove how good a design is."""
        is_spread = self._spread is not None and self._spread.is_gated
        self._benders(program, found, self._outline.cost, by_place=not is_spread)
        if not self._spread or not is_spread:
            return
        # A place that is off has no price, and would seem able to take all the work for nothing.
        goal, limits = program.goals[0], [r for r in program.rows if not r.linear.variables]
        weights, paid = found.duals[goal], _priced_row(limits, found)
        prices = placement.prices_in(goal.linear.combined(weights[None]) + paid)
        now = placement.payments(program, prices)
        for need, places in self._choices:
            off = places[~on[places]]
            table = self._table(need, off, prices)
            savings = np.maximum(now[need.classes, None] - table, 0)
            weights = weights + self._spread.deterring(off, savings, np.flatnonzero(need.classes))
        self._spread.add(weights, paid)

    def overloaded(self, program: Program, found: Solution, on: Flags) -> None:
        """Learn from the prices that prove a design to lack capacity."""
        if self._cutsets:
            prices = placement.prices_in(_priced_row((*program.rows, *program.goals), found))
            loads = [price for feature, price in prices.items() if isinstance(feature, Load)]
            if loads:
                self._outline.add(self._cutsets.metric(np.sum(loads, axis=0), on))
        if self._choices or not self._cutsets:
            self._benders(program, found, constant(1e-7))

    def exclude(self, on: Flags, *, with_subsets: bool) -> None:
        """Rule out a design and, if that is valid, all that have less on."""
        leaving = on & ~self._gates.forced & (not (with_subsets and self._is_monotone))
        self._outline.add(self._gates.rows((leaving * 1.0 - ~on)[None]) + (1.0 - leaving.sum()))

    def _detours(
        self, prices: dict[Feature, Floats], base: Floats, tolerance: float
    ) -> list[Linear]:
        totals = []
        for need, places in self._choices:
            gates = self._gates
            table = self._table(need, places, prices)
            detours = placement.Detours(gates, need, places, table, base[need.classes], tolerance)
            self._outline.add(detours.first())
            self._outline.separators.append(detours)
            totals.append(detours.total)
        return totals

    def _table(self, need: Need, places: Ints, prices: dict[Feature, Floats]) -> Floats:
        """Return what each of a need's classes (rows) pays by way of each place (columns)."""
        table = np.zeros((need.classes.sum(), len(places)))
        for column, place in enumerate(places):
            backend.check_time(self._deadline)
            rule = self._gates.through(need, np.arange(len(self._gates.vector)) == place)
            costs = placement.payments(replace(self._opened, waypoints=(rule,)), prices)
            table[:, column] = costs[need.classes]
        return table


def _priced_row(parts: Iterable[Rows | Goal], found: Solution) -> Linear:
    return sum((part.linear.combined(found.duals[part][None]) for part in parts), constant(0))
