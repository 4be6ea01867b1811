"""The restricted master: the linear programme over the columns that have been found so far.

A column is one way to route a *group* of classes, and each group takes a convex combination of its
columns (Dantzig–Wolfe). Two things keep the problem that the solver sees small. Each group's
heaviest column is its key column, and is substituted out. Rows on paths are lazy: the solver gets
one only while it is nearly tight.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from ryu_sol.model.settings import Settings
from ryu_sol.network.arrays import Flags, Floats, Ints, starts
from ryu_sol.solver import backend
from ryu_sol.solver.colgen.lazy_rows import LazyRows
from ryu_sol.solver.colgen.means import MeanRows
from ryu_sol.solver.colgen.objective import Dual, MasterObjective
from ryu_sol.solver.colgen.scaling import absolute, column_scales, largest, row_and_variable_sizes
from ryu_sol.solver.matrix.linear import Admitted, Linear, Matrix, Values
from ryu_sol.solver.matrix.program import Goal, Program

_IDLE_SOLVES = 3
"""A column that is unused for this many solves is dropped; pricing can find it again."""
_DRIFT = 1e-6
"""The part of a row's size by which rounding may have taken the present point over its limit."""
_BROKEN = 1e-5
"""An answer that is over a row by this part of its size would fail the plan's check."""
_MET = 1e-9
"""The solver's own tolerance, to which the rows that it did not see are held too."""
_ROUNDED = 1e-8
"""A row that is over by less than this part of its size is met."""
_PARTIAL_STEPS = 0, 0.2, 0.4, 0.6, 0.8, 1
"""Under a time limit, these parts of the way to an answer that breaks lazy rows are tried."""
_IMPRECISE = 1e-13, 0.01
"""An answer within this range of the unit that it was found in is solved again in its own unit."""


class _Frame(NamedTuple):
    """An objective's rows, `row − peak × per_peak ≤ limits`, and the units to state them in."""

    limits: Floats
    per_peak: Floats
    sizes: Floats
    spans: Floats
    unit: float


class RestrictedMaster:
    """The columns, their weights and the other variables, for one stack of rows."""

    def __init__(
        self,
        program: Program,
        system: Linear,
        spans: Mapping[Goal, Ints],
        settings: Settings,
        deadline: float,
    ) -> None:
        self.system = system
        self._settings, self.deadline = settings, deadline
        variables = program.variables
        first = starts(np.array([variable.size for variable in variables], int))
        self._places = {v: slice(*first[at : at + 2]) for at, v in enumerate(variables)}
        self._lower, self._upper, self._point = np.zeros((3, first[-1]))
        for variable, at in self._places.items():
            self._lower[at], self._upper[at] = program.range_of(variable)
        self._point = np.clip(self._point, self._lower, self._upper)
        empty = sparse.csr_array((len(system), 0))
        self._others = sparse.hstack([empty, *map(system.matrix, variables)], format="csr")
        self.means = [
            MeanRows(mean, rows.reshape(len(mean.weights), -1), self._places[mean.offsets])
            for goal, rows in spans.items()
            if (mean := goal.mean)
        ]
        free = np.ones(len(self._point))
        for own in self.means:
            free[own.offsets] = 0
        self.has_variables: Flags = absolute(self._others) @ free > 0
        """The rows with variables other than the offsets of `means`."""
        on_paths = (f for f in system.features if not isinstance(f, Admitted))
        has_paths = sum(np.diff(system.terms[f].indptr) for f in on_paths) > 0
        self.lazy_rows = LazyRows(~self.has_variables & has_paths)
        self.usage, self.weights = empty.tocsc(), np.zeros(0)
        self.group, self.tag, self._idle = np.zeros((3, 0), int)
        self._product = self.usage, self.weights, np.zeros(len(system))
        self.first_tag_to_drop = 0
        self.background = np.zeros(len(system))
        """What the classes that have no columns add to each row."""
        self.settled = True
        """Whether the last solve's answer met every row, shown or not, and was precise."""

    def add(self, usage: Matrix, group: Ints, tag: Ints, weights: Floats | float = 0.0) -> None:
        """Add columns, each with its group and a tag by which the caller knows it."""
        self.usage = sparse.hstack([self.usage, usage], format="csc")
        self.group, self.tag = np.append(self.group, group), np.append(self.tag, tag)
        self.weights = np.append(self.weights, np.broadcast_to(weights, len(group)))
        self._idle = np.append(self._idle, np.zeros(len(group), int))

    def drop_idle(self) -> None:
        """Forget the columns that the last few solves did not use."""
        wanted = (
            (self._idle < _IDLE_SOLVES) | (self.weights > 0) | (self.tag < self.first_tag_to_drop)
        )
        if not wanted.all():
            self.keep(np.flatnonzero(wanted))

    def keep(self, kept: Ints) -> None:
        """Forget all other columns."""
        self.usage, self.weights = self.usage[:, kept], self.weights[kept]
        self.group, self.tag, self._idle = self.group[kept], self.tag[kept], self._idle[kept]

    def checkpoint(self) -> Callable[[], None]:
        """Return a call that brings the columns and their weights back to what they are now."""
        names = "usage", "weights", "group", "tag", "_idle", "background", "settled"
        return partial(vars(self).update, {name: getattr(self, name) for name in names})

    def move(self, keys: Ints, moves: Ints, group: Ints, moved: Floats) -> None:
        """Give these weights to the columns that are not keys, as `key_columns` lists them."""
        self.weights = self._moved(keys, moves, group, moved, _MET)
        self._idle = np.where(self.weights > 0, 0, self._idle + 1)
        self.settled = False

    def activity(self) -> Floats:
        """Return the value of each row."""
        loads = self.system.constant + self._routed(self.weights)
        for own in self.means:
            self._point[own.offsets] = 0
            own.level(self._point, loads + self._others @ self._point)
        return loads + self._others @ self._point

    def is_split(self) -> bool:
        """Return whether some group has weight on several columns."""
        return bool(((self.weights > 0) & (self.weights < 1)).any())

    def values(self) -> Values:
        """Return the variables that are not weights."""
        self.activity()  # which levels the offsets
        return {variable: self._point[at].copy() for variable, at in self._places.items()}

    def peak(self, objective: MasterObjective) -> float:
        """Return the largest of the objective's peak rows."""
        return max(
            objective.floor, float((self.activity()[objective.peak] / objective.units).max())
        )

    def value(self, objective: MasterObjective) -> float:
        """Return the objective's peak plus its tie-break."""
        return self.peak(objective) + objective.tie * self.activity()[-1]

    def magnitude(self, objective: MasterObjective) -> float:
        """Return the size of the terms that make up the peak, against which errors are small."""
        at = int(np.argmax(self.activity()[objective.peak] / objective.units))
        terms = abs(self.system.constant) + abs(self._routed(self.weights))
        terms += abs(self._others) @ abs(self._point) * self.has_variables
        for own in self.means:
            terms[own.rows] = own.mean.weights @ terms[own.tops(self.activity())]
        size = terms[objective.peak[at]] or self.row_sizes()[objective.peak[at]]
        return max(
            float(size / np.broadcast_to(objective.units, len(objective.peak))[at]),
            objective.floor,
        )

    def row_sizes(self) -> Floats:
        """Return a natural unit for each row."""
        return self._sizes(np.zeros(len(self.system)))[0]

    def limited_rows(self, objective: MasterObjective) -> tuple[Ints, Floats]:
        """Return the rows that an objective keeps within limits, and the size of each."""
        limited = np.isfinite(objective.limits)
        limited[objective.peak] = False
        sizes = abs(objective.limits - self.system.constant)[limited]
        if not sizes.all():
            sizes = np.where(sizes > 0, sizes, self.row_sizes()[limited])
        return np.flatnonzero(limited), sizes

    def meets(self, objective: MasterObjective, activity: Floats | None = None) -> bool:
        """Return whether the rows' values, by default the present ones, keep limits and ceiling."""
        activity = self.activity() if activity is None else activity
        rows, sizes = self.limited_rows(objective)
        above = (activity[objective.peak] / objective.units).max() - objective.ceiling
        within = activity[rows] - objective.limits[rows] <= _ROUNDED * sizes
        return bool(within.all() and above <= _ROUNDED * self.magnitude(objective))

    def dual_from(self, guess: Floats, objective: MasterObjective) -> Dual | None:
        """Return guessed prices, scaled to be dual feasible; None if no peak row has a price."""
        usable = np.isfinite(objective.limits)
        usable[objective.peak] = True
        prices = np.where(usable & ~self.has_variables, guess, 0)
        for own in self.means:
            own.balance(prices, self.activity())
        on_peak = float(
            prices[objective.peak] @ np.broadcast_to(objective.units, len(objective.peak))
        )
        if not on_peak:
            return None
        if on_peak < 1 or objective.ceiling == np.inf:
            prices, on_peak = prices / on_peak, 1
        limits = np.where(np.isfinite(objective.limits), objective.limits, 0)
        limits[objective.peak] = 0
        offset = float(prices @ (self.system.constant - limits))
        return Dual(prices, offset + ((1 - on_peak) * objective.ceiling if on_peak > 1 else 0))

    def solve(self, objective: MasterObjective, retry: bool = True) -> tuple[Dual, float]:
        """Return the prices and value of the best mix of the columns; move to it if it is valid."""
        activity, unit = self.activity(), self.magnitude(objective)
        sizes, spans = self._sizes(objective.limits)
        # Rounding must not make the present point infeasible.
        hair = (activity > objective.limits) & (activity <= objective.limits + _DRIFT * sizes)
        limits, per_peak = np.where(hair, activity, objective.limits), np.zeros(len(activity))
        limits[objective.peak], per_peak[objective.peak] = 0, objective.units
        sizes[objective.peak] = per_peak[objective.peak] * unit
        over = (activity - limits - self.peak(objective) * per_peak) / sizes
        self.lazy_rows.activate_nearest(over)
        possible = np.isfinite(limits)
        shown = self.lazy_rows.shown(possible)
        top = objective.peak[np.argmax(activity[objective.peak] / objective.units)]
        shown[top] = True  # or nothing bounds the peak
        for own in self.means:
            shown[own.tops(activity)] = possible[own.tops(activity)]
        frame = _Frame(limits, per_peak, sizes, spans, unit)
        dual, weights, point, level = self._solve_rows(
            objective, np.flatnonzero(shown), frame, retry
        )

        activity = self.system.constant + self._routed(weights) + self._others @ point
        over = (activity - limits - level * per_peak) / sizes
        if (over[shown & (per_peak == 0)] > _BROKEN).any():
            raise backend.SolverError(
                "the solver's answer breaks its own constraints; try another solver"
            )
        self.settled = not (over[~shown] > _MET).any()
        if self.settled:
            self.weights, self._point = weights, point
            self.lazy_rows.age()
            # An answer far smaller than the units that it was found in is mostly rounding.
            self.settled = not _IMPRECISE[0] < self.magnitude(objective) / unit < _IMPRECISE[1]
        elif np.isfinite(self.deadline) and not len(self._point):
            self._step_towards(objective, weights, activity)
        self.lazy_rows.activate_nearest(over)
        self._idle = np.where(weights > 0, 0, self._idle + 1)
        return dual, level + objective.tie * activity[-1]

    def _step_towards(self, objective: MasterObjective, weights: Floats, reached: Floats) -> None:
        """Go as far as pays towards an answer that broke lazy rows, in case time runs out."""
        now = self.activity()
        mixes = [now + part * (reached - now) for part in _PARTIAL_STEPS]
        values = [
            (mix[objective.peak] / objective.units).max() + objective.tie * mix[-1] for mix in mixes
        ]
        best = int(np.argmin(values))
        if best and self.meets(objective, mixes[best]):
            self.weights = self.weights + _PARTIAL_STEPS[best] * (weights - self.weights)

    def _solve_rows(
        self, objective: MasterObjective, rows: Ints, frame: _Frame, retry: bool
    ) -> tuple[Dual, Floats, Floats, float]:
        """Solve with only these rows; return prices, weights, the other variables and the peak."""
        limits, per_peak, sizes, spans, unit = frame
        base, moves, group = self.key_columns()
        # The last row of the matrix is the objective, and its last column the peak.
        stated = np.append(rows, len(limits) - 1)
        scaled = sparse.diags_array(np.append(1 / sizes[rows], objective.tie / unit))
        deltas = (scaled @ self.changes(base, moves, group)[stated]).tocsc()
        reach = column_scales(deltas)
        blocks = (
            deltas @ sparse.diags_array(1 / reach),
            scaled @ self._others[stated] @ sparse.diags_array(spans),
            sparse.csc_array(np.append(-per_peak[rows] * unit / sizes[rows], 1)[:, None]),
        )
        matrix = sparse.hstack(blocks, format="csr")
        at_keys = self._moved(base, moves, group, np.zeros(len(moves)), 0)
        room = (limits - self.system.constant - self._routed(at_keys))[rows] / sizes[rows]
        shape = len(base), matrix.shape[1]
        at_most_one = sparse.csr_array((1 / reach, (group, np.arange(len(moves)))), shape)
        at_most_one = at_most_one[np.flatnonzero(np.diff(at_most_one.indptr) > 1)]
        ceiling = max(
            objective.ceiling, min(self.peak(objective), objective.ceiling + _DRIFT * unit)
        )
        lower = np.concatenate(
            [np.zeros(len(moves)), self._lower / spans, [objective.floor / unit]]
        )
        upper = np.concatenate([reach, self._upper / spans, [ceiling / unit]])

        x = cp.Variable(len(lower), bounds=[lower, upper])
        left = sparse.vstack([matrix[:-1], at_most_one])
        constraints = [left @ x <= np.append(room, np.ones(at_most_one.shape[0]))]
        problem = cp.Problem(cp.Minimize(matrix[[-1]].toarray()[0] @ x), constraints)
        if not backend.run(problem, self._settings, self.deadline, retry=retry):
            raise backend.SolverError("the solver calls the master infeasible, though it is not")

        found = np.clip(x.value, lower, upper)
        weights = self._moved(
            base, moves, group, found[: len(moves)] / reach, backend.dust(problem)
        )
        point, level = found[len(moves) : -1] * spans, float(found[-1] * unit)
        prices = np.zeros(len(limits))
        prices[rows] = np.maximum(constraints[0].dual_value[: len(rows)], 0) * unit / sizes[rows]
        unrouted = self.system.constant + self._others @ point - level * per_peak
        offset = level + float(prices[rows] @ (unrouted - limits)[rows])
        return Dual(prices, offset), weights, point, level

    def _routed(self, weights: Floats) -> Floats:
        # Most calls ask again for the same point. Its arrays are replaced, and never changed.
        usage, known, product = self._product
        if usage is not self.usage or known is not weights:
            self._product = self.usage, weights, (product := self.usage @ weights)
        return self.background + product

    def key_columns(self) -> tuple[Ints, Ints, Ints]:
        """Return the key (heaviest) column of each group that has a choice, and the other columns.

        The third array gives, for each of the others, the position of its key.
        """
        choice = np.flatnonzero(np.bincount(self.group)[self.group] > 1)
        order = choice[np.lexsort((-self.weights[choice], self.group[choice]))]
        first = np.diff(self.group[order], prepend=-1) > 0
        return order[first], order[~first], (np.cumsum(first) - 1)[~first]

    def changes(self, keys: Ints, moves: Ints, group: Ints) -> Matrix:
        """Return what each column that is not a key uses of the rows, less what its key uses."""
        pairs = np.column_stack([moves, keys[group]]).ravel().astype(np.int32)
        signs, first = (
            np.tile([1.0, -1.0], len(moves)),
            np.arange(0, len(pairs) + 1, 2, dtype=np.int32),
        )
        return self.usage @ sparse.csc_array((signs, pairs, first), (len(self.group), len(moves)))

    def _moved(self, keys: Ints, moves: Ints, group: Ints, moved: Floats, dust: float) -> Floats:
        """Return the weights of all columns, which sum to 1 in each group, from those moved."""
        weights, total = np.ones(len(self.weights)), np.bincount(group, moved, len(keys))
        weights[moves], weights[keys] = moved, np.where(total < 1 - 1e-12, 1 - total, 0)
        weights[weights < dust] = 0
        kept = weights[keys] + np.bincount(group, weights[moves], len(keys))
        weights[moves] /= kept[group]
        weights[keys] /= kept
        return weights

    def _sizes(self, limits: Floats) -> tuple[Floats, Floats]:
        limited = np.isfinite(limits)
        stated = abs(np.where(limited, limits, 0) - self.system.constant)
        # With no constant, a row's limit may be only what rounding left of terms that cancel.
        stated[self.system.constant == 0] = 0
        routed = abs(self._routed(self.weights))
        if ((stated == 0) & (limited | self.has_variables)).any():
            routed = abs(self.background) + abs(self.usage) @ self.weights
            routed = np.where(routed > 0, routed, largest(self.usage, axis=1))
        return row_and_variable_sizes(stated, routed, self._others, self._lower, self._upper)
