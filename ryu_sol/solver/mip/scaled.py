"""A mixed-integer problem as matrices, stated in cvxpy with its numbers scaled to about 1."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from ryu_sol.model.settings import Settings
from ryu_sol.network.arrays import Flags, Floats
from ryu_sol.solver import backend
from ryu_sol.solver.colgen.scaling import largest
from ryu_sol.solver.matrix.linear import Matrix

HAIR = 1e-9
"""In scaled units, a difference that is only rounding."""
_NOISE = 1e-13
"""A smaller scaled coefficient is left from rounding, and ruins GLPK's own scaling."""
_OUTSIDE = 1e-7
"""A scaled distance from the cones that is ten times a conic solver's tolerance."""
_FAR = 1e7
"""A bound that no scaled input reaches. Without one, cvxpy 1.9 gives HiGHS wrong bounds for the
maximum of a matrix product, and a feasible problem comes out infeasible."""


class Cones(NamedTuple):
    """The cvxpy constraints that `build` states on the inputs `matrix @ x + constant`."""

    matrix: Matrix
    constant: Floats
    sizes: Floats
    """How large each input can be through columns that are not there yet."""
    build: Callable[[Any], list[Any]]
    is_linear: bool = False


@dataclass(frozen=True)
class Milp:
    """Minimise `offset + cost @ x`, with `matrix @ x <= limits` and within the cones."""

    cost: Floats
    matrix: Matrix
    limits: Floats
    lower: Floats
    upper: Floats
    binary: Flags
    offset: float = 0.0
    cones: Cones | None = None

    def value(self, point: Floats) -> float:
        """Return the objective at a point."""
        return self.offset + float(self.cost @ point)

    def least_value(self) -> float:
        """Return the least objective within the columns' bounds, whatever the rows say."""
        return self.value(np.select([self.cost > 0, self.cost < 0], [self.lower, self.upper]))

    def with_row(self, row: Floats, limit: float) -> "Milp":
        """Return it with the further constraint `row @ x <= limit`."""
        matrix = sparse.vstack([self.matrix, sparse.csr_array(row[None])], format="csr")
        return replace(self, matrix=matrix, limits=np.append(self.limits, limit))

    def below(self, cutoff: float) -> "Milp":
        """Return it with only the points whose objective is at most `cutoff`."""
        return self if math.isinf(cutoff) else self.with_row(self.cost, cutoff - self.offset)

    def fixed_at(self, point: Floats) -> "Milp":
        """Return it with each binary fixed at the whole number nearest to a point's."""
        whole = np.round(point)
        lower, upper = (np.where(self.binary, whole, own) for own in (self.lower, self.upper))
        return replace(self, lower=lower, upper=upper)


class Optimum(NamedTuple):
    """The optimum of a relaxation, in the problem's own units."""

    point: Floats
    value: float
    duals: Floats
    """The price of each row."""
    inputs: Floats
    """A point within the cones, at which `input_duals` are a supporting hyperplane."""
    input_duals: Floats
    precise: bool


def solve(
    milp: Milp, settings: Settings, deadline: float, *, distance: bool = False
) -> Optimum | None:
    """Return the optimum with binaries anywhere from 0 to 1, or None if there is no point.

    With `distance`, what is minimised is how far the inputs are from the cones.
    """
    stated = ScaledProblem(milp, integral=False, distance=distance)
    conic = milp.cones is not None and not milp.cones.is_linear
    try:
        if stated.hopeless or not backend.run(stated.problem, settings, deadline, conic=conic):
            return None
    except backend.SolverError:
        if conic and not distance and _misses_cones(milp, settings, deadline):
            return None
        raise
    return stated.optimum()


def _misses_cones(milp: Milp, settings: Settings, deadline: float) -> bool:
    """Return whether no point is within the cones, by measuring how near one can come.

    An interior-point solver stalls on a problem that is only just infeasible, but not on this one.
    """
    nearest = solve(milp, settings, deadline, distance=True)
    return nearest is None or (nearest.precise and nearest.value > _OUTSIDE)


class ScaledProblem:
    """The cvxpy problem, without fixed columns and without rows that cannot bind."""

    def __init__(self, milp: Milp, *, integral: bool, distance: bool = False) -> None:
        self._milp, self._free = milp, milp.lower < milp.upper
        self._base = np.where(self._free, 0, milp.lower)
        self._spans, self._sizes = _scales(milp)
        lower, upper = (own[self._free] / self._spans for own in (milp.lower, milp.upper))
        matrix = sparse.csr_array(sparse.diags_array(1 / self._sizes) @ self._scaled(milp.matrix))
        matrix.data[abs(matrix.data) < _NOISE] = 0
        matrix.eliminate_zeros()
        room = (milp.limits - milp.matrix @ self._base) / self._sizes
        self._binding = matrix.maximum(0) @ upper + matrix.minimum(0) @ lower > room + HAIR
        self.hopeless = bool((self._binding & (np.diff(matrix.indptr) == 0)).any())
        """Whether a row that no column can change is broken."""
        cost = milp.cost[self._free] * self._spans
        self.unit = (
            1.0
            if distance
            else float(abs(cost).max(initial=0)) or abs(milp.value(self._base)) or 1.0
        )
        # A last column, always 1, carries the offset: a solver's relative gap has to see it.
        binaries = np.flatnonzero(milp.binary[self._free]) if integral else ()
        self._x = cp.Variable(
            len(cost) + 1,
            bounds=[np.append(lower, 1), np.append(upper, 1)],
            integer=(binaries,) if len(binaries) else False,
        )
        count = int(self._binding.sum())
        rows = sparse.hstack([matrix[self._binding], sparse.csr_array((count, 1))])
        self._rows = [rows @ self._x <= room[self._binding]] if count else []
        # A conic solver would take a large offset for a sign of unboundedness.
        offset = 0.0 if distance else milp.value(self._base)
        self._omitted = 0.0 if integral else offset
        objective = np.append(cost, offset - self._omitted) / self.unit @ self._x
        constraints = list(self._rows)
        if cones := milp.cones:
            terms, fixed = self._scaled(cones.matrix), cones.constant + cones.matrix @ self._base
            sizes = np.maximum.reduce([cones.sizes, largest(terms, axis=1), abs(fixed)])
            self._input_sizes = sizes = np.where(sizes > 0, sizes, 1)
            bounds = [-_FAR, _FAR] if cones.is_linear else None
            self._inputs, apart = cp.Variable(len(sizes), bounds=bounds), cp.Variable(len(sizes))
            inputs = sparse.diags_array(1 / sizes) @ sparse.hstack([terms, fixed[:, None]])
            self._tie = inputs @ self._x - self._inputs - (apart if distance else 0) == 0
            constraints += [self._tie, *cones.build(cp.multiply(sizes, self._inputs))]
            objective = cp.norm1(apart) if distance else objective
        self.problem = cp.Problem(cp.Minimize(objective), constraints)

    def point(self) -> Floats:
        """Return the solver's answer, in the problem's own units."""
        point = self._base.copy()
        point[self._free] = np.asarray(self._x.value)[:-1] * self._spans
        return np.clip(point, self._milp.lower, self._milp.upper)

    def optimum(self) -> Optimum:
        """Return the solver's answer to a relaxation, with its duals."""
        duals, inputs, input_duals = np.zeros(len(self._sizes)), np.zeros(0), np.zeros(0)
        for rows in self._rows:
            duals[self._binding] = np.maximum(rows.dual_value, 0)
        if self._milp.cones:
            inputs = self._inputs.value * self._input_sizes
            input_duals = self._tie.dual_value * self.unit / self._input_sizes
        value = self.problem.value * self.unit + self._omitted
        precise = self.problem.status == cp.OPTIMAL
        duals *= self.unit / self._sizes
        return Optimum(self.point(), float(value), duals, inputs, input_duals, precise)

    def _scaled(self, matrix: Matrix) -> Matrix:
        return sparse.csc_array(matrix)[:, self._free] @ sparse.diags_array(self._spans)


def _scales(milp: Milp) -> tuple[Floats, Floats]:
    """Return a unit for each column that is not fixed, and for each row."""
    reach = np.maximum(abs(milp.lower), abs(milp.upper))
    entries = abs(sparse.coo_array(milp.matrix))
    entries.data *= reach[entries.coords[1]] > 0  # a column fixed at 0 adds nothing to any row
    entries.eliminate_zeros()
    row, column = entries.coords
    spans, sizes = np.where(np.isfinite(reach), reach, 0), abs(milp.limits)
    for _ in range(3):  # each round passes units one row further
        np.maximum.at(sizes, row, entries.data * spans[column])
        implied = np.zeros(len(spans))
        np.maximum.at(implied, column, sizes[row] / entries.data)
        spans = np.where(spans > 0, spans, implied)
    return np.where(spans > 0, spans, 1)[milp.lower < milp.upper], np.where(sizes > 0, sizes, 1)
