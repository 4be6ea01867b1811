"""Column generation for large programs, with the restricted master solved by PDHG.

A round prices all classes, gives new paths to those that gain most, and takes some PDHG steps on
the classes that have a choice. Its prices give a Lagrangian bound as the simplex method's do. The
point is not a vertex: many classes are split, and limits hold only nearly. `FirstOrder.thin_out`
and `FirstOrder.cross_over` mend that.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ryu_sol.network.arrays import Flags, Floats, Ints
from ryu_sol.solver import backend
from ryu_sol.solver.colgen import pdhg
from ryu_sol.solver.colgen.columns import PathColumns
from ryu_sol.solver.colgen.master import RestrictedMaster
from ryu_sol.solver.colgen.objective import Dual, MasterObjective
from ryu_sol.solver.colgen.pricing import PricingResult
from ryu_sol.solver.colgen.scaling import absolute
from ryu_sol.solver.matrix.linear import Matrix

_STEPS, _MORE_STEPS = 30, 2
"""PDHG steps in the first round, and more in each next one, as prices must grow more precise."""
_STEPS_FOR_A_MEAN = 2
"""A mean over matrices needs this many times the steps, since each has its own tight rows."""
_ACTIVE_SHARE, _FEWEST_ACTIVE, _ACTIVE_STEPS = 0.15, 1000, 200_000
"""The classes that get a new path in a round, and that keep their choice from the last.

They are a share of all classes, but no more than have so many steps in their paths.
"""
_ACTIVE_PER_ROW, _GROWTH = 8, 1.3
"""Rounding must be small beside each tight row, so more classes stay active where it is not."""
_MOST_GROWTH, _ALWAYS_AFFORDABLE = 3, 8000
"""They grow to this many times their first number, or to so many, before rounds get too slow."""
_WIDEST, _NARROWING = 0.5, 0.6
"""Rows within half of the peak have a price at first. That band narrows so in each round."""
_LIMIT_SOFTNESS = 0.2
"""The part of the band by which a limit gives way at its typical price."""
_PRIMAL_WEIGHT, _WEIGHT_RANGE = 3.0, (0.3, 10.0)
"""PDHG's primal weight over |prices| ÷ |loads|, and how far it may adapt. Found by trial."""
_LARGEST_PRICES = 5
"""|prices| counts only up to this, or those of limits that cannot be met would overflow."""
_HEAVIER_UNDER_LIMITS = 5
"""Prices on rows that hold an earlier result may have to grow far, so they may move faster."""
_EARLIER_PRICES = 3
"""Those rows start at the prices that proved that result, scaled to this sum."""
_FEWER_ON_RESUMING = 3
"""A previous routing needs few moves, so this many times fewer classes are active."""
_NEAR = 0.1
"""Rounding a few classes may make a row tight that is this part of its size from its limit."""
_CROSSOVER_SOLVES = 8
"""The simplex method is run again while it breaks lazy rows, which it seldom does."""


class _Rows(NamedTuple):
    """The rows that get prices, peak rows first, each over its size and the objective's `unit`."""

    at: Ints
    sizes: Floats
    peak_rows: int
    unit: float
    value: Floats
    """Each row's activity less its limit."""
    load: Floats
    typical_price: float
    """The price at which a path that crosses one priced row pays all that it is worth."""

    @property
    def slack(self) -> Floats:
        peak, count = self.value[: self.peak_rows], self.peak_rows
        return np.append(peak.max(initial=-np.inf) - peak, -self.value[count:])

    def only(self, kept: Flags) -> "_Rows":
        by_row = {name: getattr(self, name)[kept] for name in ("at", "sizes", "value", "load")}
        return self._replace(peak_rows=int(kept[: self.peak_rows].sum()), **by_row)


class FirstOrder:
    """The prices and step sizes of PDHG, over the columns of a master that has no variables.

    PDHG meets limits only nearly, so it aims at the part `inside` of their size within them.
    """

    def __init__(self, master: RestrictedMaster, columns: PathColumns, inside: float) -> None:
        self._master, self._columns = master, columns
        self._inside = self._most_inside = inside
        self._volume = columns.program.instance.volume
        self._random = np.random.default_rng(0)
        self._hops = self._unit = 1.0
        self.prices = np.zeros(len(master.system))
        self.active = self._most_active = 0
        self._band, self._steps, self._weight = 0.0, 0, 1.0

    def begin(self, objective: MasterObjective, behind: float, known: Dual | None) -> None:
        """Start on an objective that is about the part `behind` of its size from its optimum.

        The first prices fall on the rows that must come down, mixed with the `known` ones.
        """
        self._hops, self._inside = self._columns.mean_length(), self._most_inside
        share = min(_ACTIVE_SHARE * len(self._volume), _ACTIVE_STEPS / self._hops)
        self.active = max(_FEWEST_ACTIVE, int(share))
        self._most_active = max(_MOST_GROWTH * self.active, _ALWAYS_AFFORDABLE)
        self._band, self._steps, self._weight = min(2 * behind, _WIDEST), _STEPS, 1.0
        self._steps *= _STEPS_FOR_A_MEAN if self._master.means else 1
        rows, guess = self._rows(objective), np.zeros(len(self.prices))
        y = np.clip(-rows.slack, 0, 1) * rows.typical_price / 2
        if count := rows.peak_rows:
            y[:count] = (
                np.maximum(self._band - rows.slack[:count], 0)
                if behind
                else rows.slack[:count] == 0
            )
            y[:count] /= y[:count].sum()
        if self._inside:
            earlier = (self.prices[rows.at] * rows.sizes / self._unit)[count:]
            earlier *= _EARLIER_PRICES / max(float(earlier.sum()), 1)
            y[count:] += earlier * (rows.slack[count:] < _NEAR)
        guess[rows.at], self._unit = y * rows.unit / rows.sizes, rows.unit
        for own in self._master.means:
            own.balance(guess, self._master.activity())
        self.prices = guess
        if known and known.prices[objective.peak].any():
            self.prices = (known.prices + guess) / 2 if behind else known.prices.copy()
        if not count:
            self.prices[objective.peak] = 1 / objective.units

    def resume(self, objective: MasterObjective, known: Floats) -> None:
        """Start from a previous solve's prices, raised on the rows that are over the ceiling."""
        master = self._master
        over = (master.peak(objective) - objective.ceiling) / master.magnitude(objective)
        self.begin(objective, over / 2, None)
        self.prices, self._band = known + self.prices, 0
        self.active //= _FEWER_ON_RESUMING

    def dual(self, objective: MasterObjective) -> Dual:
        """Return the present prices, scaled to give a bound on an objective."""
        dual = self._master.dual_from(self.prices, objective)
        assert dual, "the peak rows' prices sum to 1 or more"
        return dual

    def price(
        self,
        objective: MasterObjective,
        price: Callable[[Floats], PricingResult],
        thin: bool = True,
    ) -> tuple[float, Callable[[], None]]:
        """Return the bound on what PDHG aims at, and a call that adds the paths found."""
        backend.check_time(self._master.deadline)
        prices, offset = self.dual(objective)
        prices[-1] += objective.tie
        priced = price(prices)

        def add_columns() -> None:
            # Chance lets small classes in too, and keeps large ones from all moving at once.
            luck = self._random.exponential(size=len(self._volume))
            self.thin_out(self.active if thin else len(luck), self._volume * luck)
            self._columns.extend(priced, prices, self.active, luck)

        return offset + priced.total + self._inside * self._price_of_limits(objective), add_columns

    def aim_closer(self, objective: MasterObjective, affordable: float) -> None:
        """Aim so near to the limits that staying inside them costs only what is `affordable`."""
        price = self._price_of_limits(objective)
        self._inside = min(self._most_inside, affordable / price) if price else self._most_inside

    def _price_of_limits(self, objective: MasterObjective) -> float:
        rows, sizes = self._master.limited_rows(objective)
        return float(self.prices[rows] @ sizes)

    def peak(self, objective: MasterObjective) -> float:
        """Return the peak, plus about what it will cost to meet the limits that are exceeded."""
        rows = self._rows(objective)
        prices = np.maximum(self.prices[rows.at] * rows.sizes, rows.typical_price * rows.unit)
        return self._master.peak(objective) + float(prices @ np.maximum(-rows.slack, 0))

    def step(self, objective: MasterObjective) -> None:
        """Improve the master's weights, and the prices."""
        backend.check_time(self._master.deadline)
        master, rows = self._master, self._rows(objective)
        keys, moves, group = master.key_columns()
        changes, x = master.changes(keys, moves, group), master.weights[moves]
        y = self.prices[rows.at] * rows.sizes / rows.unit
        size = max(min(math.sqrt(y @ y), _LARGEST_PRICES), rows.typical_price)
        size /= math.sqrt(rows.load @ rows.load) or 1
        needed = (y > 0) | _within_reach(changes, rows, self._band + _NEAR)
        for own in master.means:
            needed |= np.isin(rows.at, own.tops(master.activity()))
        rows, y = rows.only(needed), y[needed]
        means = [mean for own in master.means if (mean := own.among(rows.at))]
        matrix = _scaled(changes, rows)
        worth = np.zeros(len(self.prices))
        worth[objective.peak] = 0 if rows.peak_rows else 1 / objective.units
        worth[-1] += objective.tie
        softness = np.full(len(rows.at), _LIMIT_SOFTNESS * self._band / rows.typical_price)
        softness[: rows.peak_rows] = np.maximum(self._band - rows.slack[: rows.peak_rows], 0).sum()
        cost, room = worth @ changes / rows.unit, matrix @ x - rows.value
        ceiling = objective.ceiling / rows.unit
        problem = pdhg.Saddle(matrix, cost, room, group, rows.peak_rows, ceiling, softness, means)
        usual = _PRIMAL_WEIGHT * size
        x, y, suited = pdhg.iterate(problem, x, y, self._weight * usual, self._steps)
        least, most = _WEIGHT_RANGE
        most *= _HEAVIER_UNDER_LIMITS if self._inside and len(rows.at) > rows.peak_rows else 1
        self._weight = float(np.clip(np.sqrt(self._weight * suited / usual), least, most))
        self._band, self._steps = self._band * _NARROWING, self._steps + _MORE_STEPS
        self.prices[rows.at] = y * rows.unit / rows.sizes
        master.move(keys, moves, group, x)

    def widen(self, objective: MasterObjective, stalled: bool) -> None:
        """Keep more classes active, if the tight rows are many or the last round gained little."""
        grown = int(self.active * (_GROWTH if stalled else 1))
        wanted = max(grown, _ACTIVE_PER_ROW * self.tight_rows(objective))
        self.active = max(self.active, min(wanted, self._most_active))

    def choices(self) -> int:
        """Return how many classes have more than one column."""
        return int(np.count_nonzero(np.bincount(self._master.group) > 1))

    def tight_rows(self, objective: MasterObjective) -> int:
        """Return how many rows have a price. A vertex splits about as many classes."""
        return int(np.count_nonzero(self.prices[self._rows(objective).at]))

    def leverage(self, objective: MasterObjective) -> Floats:
        """Return each class's part in the traffic that can be moved on nearly tight rows."""
        master, rows = self._master, self._rows(objective)
        keys, moves, group = master.key_columns()
        changes = absolute(_scaled(master.changes(keys, moves, group), rows))
        movable = master.weights[moves] + _NEAR
        near = np.exp(-np.maximum(rows.slack, 0) / _NEAR) / np.maximum(changes @ movable, _NEAR)
        parts = near @ changes * movable
        return np.bincount(master.group[moves], parts, len(self._volume)).astype(float)

    def thin_out(self, count: int, importance: Floats) -> None:
        """Leave a choice to the `count` most important classes, and round the others at random."""
        master = self._master
        master.drop_idle()
        choosing = np.flatnonzero(np.bincount(master.group) > 1)
        if len(choosing) <= count:
            return
        fixed = np.zeros(len(self._volume), bool)
        fixed[choosing[np.argpartition(-importance[choosing], count)[count:]]] = True
        own = np.flatnonzero(fixed[master.group])
        # The first of exponential clocks, each as fast as its weight, is a fair draw.
        speed = master.weights[own] / self._random.exponential(size=len(own))
        own = own[np.lexsort((-speed, master.group[own]))]
        drawn = np.diff(master.group[own], prepend=-1) > 0
        master.weights, kept = master.weights.copy(), np.ones(len(master.weights), bool)
        master.weights[own], kept[own] = drawn, drawn
        master.keep(np.flatnonzero(kept))

    def keep_heaviest(self, count: int) -> None:
        """Leave each class at most `count` columns, which share the weight of the others."""
        master = self._master
        order = np.lexsort((-master.weights, master.group))
        rank = np.arange(len(order)) - np.searchsorted(master.group[order], master.group[order])
        master.keep(np.sort(order[rank < count]))
        master.weights = master.weights / np.bincount(master.group, master.weights)[master.group]

    def cross_over(self, objective: MasterObjective) -> None:
        """Move to a vertex by the simplex method, if the columns left can meet the limits."""
        master, rows = self._master, self._rows(objective)
        keys, moves, group = master.key_columns()
        changes = master.changes(keys, moves, group)
        # Going back to its key column may also add a class's load to a row.
        relieved = np.maximum(-(changes @ master.weights[moves])[rows.at], 0) / rows.sizes
        master.lazy_rows.activate(rows.at[_within_reach(changes, rows, _NEAR + relieved)])
        # The caller checks the point, and has one to go back to.
        with suppress(backend.SolverError):
            for _ in range(_CROSSOVER_SOLVES):
                master.solve(objective, retry=False)
                if master.settled:
                    return

    def _rows(self, objective: MasterObjective) -> _Rows:
        master, limits = self._master, objective.limits.copy()
        activity, constant = master.activity(), master.system.constant
        limited, sizes = master.limited_rows(objective)
        limits[limited] -= self._inside * sizes
        units = np.broadcast_to(objective.units, len(objective.peak))
        top = np.argmax(activity[objective.peak] / units)
        unit = abs((activity - constant)[objective.peak[top]] / units[top])
        unit = float(unit) or master.magnitude(objective)
        count = len(units) if len(units) > 1 else 0  # one peak row is just a linear objective
        at, sizes = (
            np.append(objective.peak[:count], limited),
            np.append(units[:count] * unit, sizes),
        )
        limits[objective.peak] = 0
        value, load = (activity - limits)[at] / sizes, abs(activity - constant)[at] / sizes
        return _Rows(at, sizes, count, unit, value, load, self._hops / max(float(load.sum()), 1))


def _within_reach(changes: Matrix, rows: _Rows, margin: Floats | float) -> Flags:
    """Return the rows that these changes can bring within `margin` of being tight."""
    most = np.bincount(changes.indices, np.maximum(changes.data, 0), changes.shape[0])
    return rows.slack < most[rows.at] / rows.sizes + margin


def _scaled(columns: Matrix, rows: _Rows) -> Matrix:
    """Return the priced rows of some columns, each over its size."""
    shape = len(rows.at), columns.shape[0]
    return sparse.csc_array((1 / rows.sizes, (np.arange(len(rows.at)), rows.at)), shape) @ columns
