"""The linear programme over the columns found so far.

A column is one way to route a *group* of classes, and each group takes a mix of its columns. The
solver sees only departures from each group's heaviest column, and only the rows that are nearly
tight: a small, sparse problem whose origin is close to the last solution.
"""

from dataclasses import dataclass
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from ryu_sol.errors import InfeasibleError
from ryu_sol.model import backend
from ryu_sol.model.linear import Linear, Matrix, Values, ones
from ryu_sol.model.program import Program
from ryu_sol.paths.pricing.instance import Flags, Floats, Ints
from ryu_sol.paths.pricing.table import starts

_NEARLY_TIGHT = 0.15
_FEW_ROWS = 100
_LARGEST_ENTRY = 100.0
_IDLE_SOLVES = 3


@dataclass(frozen=True)
class Aim:
    """Minimise the largest of the `peak` rows, each over its unit, plus `tie` × the last row.

    Every row also stays within its limit.
    """

    limits: Floats
    peak: Ints
    units: Floats | float = 1.0
    floor: float = -np.inf
    ceiling: float = np.inf
    tie: float = 0.0


class Dual(NamedTuple):
    """Row prices. `offset` plus the cheapest routing under them is a lower bound on the aim."""

    prices: Floats
    offset: float

    def towards(self, other: "Dual", part: float) -> "Dual":
        """Return a mix of the two, which bounds the aim as both do."""
        return Dual(*(a + part * (b - a) for a, b in zip(self, other, strict=True)))  # type: ignore[operator,arg-type]


class Master:
    """The columns, their weights and the other variables, for one stack of rows."""

    def __init__(self, program: Program, system: Linear, solver: str, deadline: float) -> None:
        self.system, self._cones = system, program.cones
        self._solver, self._deadline = solver, deadline
        self._variables = variables = program.variables
        ranges = [(np.zeros(0), np.zeros(0)), *map(program.range_of, variables)]
        self._lower, self._upper = map(np.concatenate, zip(*ranges, strict=True))
        self._first = starts(np.array([variable.size for variable in variables], int))
        empty = sparse.csr_array((len(system), 0))
        self._others = sparse.hstack([empty, *map(system.matrix, variables)], format="csr")
        self.has_variables: Flags = np.diff(self._others.indptr) > 0
        self._point = np.clip(0, self._lower, self._upper)
        self.usage, self.weights = empty.tocsc(), np.zeros(0)
        self.group, self.tag, self._idle = (np.zeros(0, int) for _ in range(3))
        self.solved = not self._cones
        """Whether the variables meet the constraints that are not rows."""

    def add(self, usage: Matrix, group: Ints, tag: Ints, weights: Floats | float = 0.0) -> None:
        """Add columns, each with its group and a tag by which the caller knows it."""
        self.usage = sparse.hstack([self.usage, usage], format="csc")
        self.group, self.tag = np.append(self.group, group), np.append(self.tag, tag)
        self.weights = np.append(self.weights, np.broadcast_to(weights, len(group)))
        self._idle = np.append(self._idle, np.zeros(len(group), int))

    def drop_idle(self) -> None:
        """Forget the columns that the last few solves did not use."""
        keep = np.flatnonzero((self._idle < _IDLE_SOLVES) | (np.diff(self.usage.indptr) == 0))
        self.usage, self.weights = self.usage[:, keep], self.weights[keep]
        self.group, self.tag, self._idle = self.group[keep], self.tag[keep], self._idle[keep]

    def activity(self) -> Floats:
        """Return the value of each row."""
        return self.system.constant + self.usage @ self.weights + self._others @ self._point

    def values(self) -> Values:
        """Return the variables that are not weights."""
        return dict(zip(self._variables, np.split(self._point, self._first[1:]), strict=False))

    def peak(self, aim: Aim) -> float:
        """Return the largest of the aim's peak rows."""
        return max(aim.floor, float((self.activity()[aim.peak] / aim.units).max()))

    def magnitude(self, aim: Aim) -> float:
        """Return the size of the terms that make up the peak, against which errors are small."""
        row = int(np.argmax(self.activity()[aim.peak] / aim.units))
        terms = abs(self.system.constant) + abs(self.usage @ self.weights)
        terms += abs(self._others) @ abs(self._point)
        size = terms[aim.peak[row]] or self.row_sizes()[aim.peak[row]]
        return max(float(size / np.broadcast_to(aim.units, len(aim.peak))[row]), aim.floor)

    def row_sizes(self) -> Floats:
        """Return a natural unit for each row."""
        return self._sizes(np.zeros(len(self.system)))[0]

    def solve(self, aim: Aim) -> Dual:
        """Move to the best mix of the columns, and return the prices that prove it so."""
        activity, unit = self.activity(), self.magnitude(aim)
        # Rounding must not make the present point infeasible.
        sizes, spans = self._sizes(aim.limits)
        hair = (activity > aim.limits) & (activity <= aim.limits + 1e-6 * sizes)
        limits = np.where(hair, activity, aim.limits)
        per_peak = np.zeros(len(limits))
        per_peak[aim.peak] = aim.units
        limits[aim.peak], level = 0, self.peak(aim)
        possible = np.isfinite(limits)
        shown = possible & (self.has_variables | (possible.sum() <= _FEW_ROWS))
        for _ in range(50):
            sizes[aim.peak] = per_peak[aim.peak] * unit
            shown |= activity - limits - level * per_peak > -_NEARLY_TIGHT * sizes
            dual, weights, point, level = self._solve_rows(
                aim, np.flatnonzero(shown), limits, per_peak, sizes, spans, unit
            )
            activity = self.system.constant + self.usage @ weights + self._others @ point
            if (activity - limits - level * per_peak > 1e-9 * sizes)[~shown].any():
                continue
            self.weights, self._point, self.solved = weights, point, True
            if 0.01 < (new_unit := self.magnitude(aim)) / unit < 100 or new_unit < 1e-13 * unit:
                break
            unit = new_unit
        self._idle = np.where(self.weights > 0, 0, self._idle + 1)
        return dual

    def _solve_rows(
        self,
        aim: Aim,
        rows: Ints,
        limits: Floats,
        per_peak: Floats,
        sizes: Floats,
        spans: Floats,
        unit: float,
    ) -> tuple[Dual, Floats, Floats, float]:
        """Solve with only these rows; variables are in units of `spans`, the peak in `unit`."""
        base, moves, group = self._departures()
        last = len(limits) - 1
        scaled = sparse.diags_array(np.append(1 / sizes[rows], aim.tie / unit))
        usage = (scaled @ self.usage[np.append(rows, last)]).tocsc()
        others = scaled @ self._others[np.append(rows, last)] @ sparse.diags_array(spans)
        deltas = usage[:, moves] - usage[:, base[group]]
        reach = np.maximum(1, _largest(deltas, axis=0) / _LARGEST_ENTRY)
        peak = np.append(-per_peak[rows] * unit / sizes[rows], 1)[:, None]
        blocks = [deltas @ sparse.diags_array(1 / reach), others, sparse.csc_array(peak)]
        matrix = sparse.hstack(blocks, format="csr")
        room = (limits - self.system.constant)[rows] / sizes[rows] - usage[:, base].sum(axis=1)[:-1]
        shared = np.flatnonzero(np.bincount(group, minlength=len(base)) > 1)
        at_most_one = sparse.csr_array(
            (1 / reach, (group, np.arange(len(moves)))), (len(base), matrix.shape[1])
        )[shared]
        lower = np.concatenate([np.zeros(len(moves)), self._lower / spans, [aim.floor / unit]])
        upper = np.concatenate([reach, self._upper / spans, [aim.ceiling / unit]])
        x = cp.Variable(len(lower), bounds=[lower, upper])
        within = sparse.vstack([matrix[:-1], at_most_one]) @ x <= np.append(
            room, np.ones(len(shared))
        )
        cones = self._cone_constraints(x, len(moves), spans)
        problem = cp.Problem(cp.Minimize(matrix[[-1]].toarray()[0] @ x), [within, *cones])
        if not backend.run(problem, self._solver, self._deadline):
            raise InfeasibleError("the bounds and custom constraints on the variables conflict")

        found = np.clip(x.value, lower, upper)
        weights = np.zeros(len(self.weights))
        weights[moves] = found[: len(moves)] / reach
        moved = np.bincount(group, weights[moves], len(base))
        weights[moves] /= np.maximum(moved, 1)[group]
        weights[base] = np.where(moved < 1 - 1e-12, 1 - moved, 0)
        point, level = found[len(moves) : -1] * spans, float(found[-1] * unit)
        prices = np.zeros(len(limits))
        prices[rows] = np.maximum(within.dual_value[: len(rows)], 0) * unit / sizes[rows]
        fixed = self.system.constant + self._others @ point - level * per_peak
        offset = level + float(prices[rows] @ (fixed - limits)[rows])
        return Dual(prices, offset), weights, point, level

    def _departures(self) -> tuple[Ints, Ints, Ints]:
        """Return each group's heaviest column, the other columns, and the groups of those."""
        order = np.lexsort((-self.weights, self.group))
        first = np.diff(self.group[order], prepend=-1) > 0
        return order[first], order[~first], (np.cumsum(first) - 1)[~first]

    def _sizes(self, limits: Floats) -> tuple[Floats, Floats]:
        """Return a unit for each row and each variable, so that the solver sees numbers near 1."""
        stated = abs(np.where(np.isfinite(limits), limits, 0) - self.system.constant)
        sizes = np.where(stated > 0, stated, abs(self.usage @ self.weights))
        if not sizes.all():
            sizes = np.where(sizes > 0, sizes, _largest(self.usage, axis=1))
        bounds = abs(np.stack([self._lower, self._upper]))
        spans = np.where(np.isfinite(self._upper) & np.isfinite(self._lower), bounds.max(axis=0), 0)
        entries = abs(self._others)
        entries.eliminate_zeros()
        for _ in range(3 if entries.nnz else 0):  # each round passes sizes one row further
            implied = _largest(sparse.diags_array(sizes) @ _inverted(entries), axis=0)
            spans = np.where(spans > 0, spans, implied)
            terms = _largest(entries @ sparse.diags_array(spans), axis=1)
            sizes = np.where(stated > 0, stated, np.maximum(sizes, terms))
        return np.where(sizes > 0, sizes, 1), np.where(spans > 0, spans, 1)

    def _cone_constraints(self, x: cp.Variable, skip: int, spans: Floats) -> list[cp.Constraint]:
        constraints = []
        for cone in self._cones:
            own = self._first[self._variables.index(cone.inputs)] + np.arange(cone.inputs.size)
            constraints += cone.build(cp.multiply(spans[own], x[skip + own]))
        return constraints


def _largest(matrix: Matrix, axis: int) -> Floats:
    if not matrix.nnz:
        return np.zeros(matrix.shape[1 - axis])
    return abs(matrix).max(axis=axis).toarray().ravel()


def _inverted(matrix: Matrix) -> Matrix:
    return sparse.csr_array((1 / matrix.data, matrix.indices, matrix.indptr), matrix.shape)
