"""A mixed-integer problem as matrices, and the solvers that relax and search it."""

import math
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solvers.defines import INSTALLED_MI_SOLVERS
from scipy import sparse

from ryu_sol.paths.pricing.instance import Flags, Floats
from ryu_sol.solver import backend
from ryu_sol.solver.matrix.linear import Matrix
from ryu_sol.solver.mip.child import call_until

GLPK_BINARIES = 150
"""`auto` gives larger searches to HiGHS; `python -m benchmarks.binaries solvers` shows why."""

_GLPK_SECONDS = 1.0
_HAIR = 1e-9


@dataclass(frozen=True)
class Milp:
    """Minimise `offset + cost @ x`, with `matrix @ x <= limits` and whatever `cones(x)` returns."""

    cost: Floats
    matrix: Matrix
    limits: Floats
    lower: Floats
    upper: Floats
    binary: Flags
    offset: float = 0.0
    cones: Callable[[Any], list[Any]] | None = None

    def value(self, point: Floats) -> float:
        """Return the objective at a point."""
        return self.offset + float(self.cost @ point)

    def below(self, cutoff: float) -> "Milp":
        """Return it with only the points whose objective is at most `cutoff`."""
        if math.isinf(cutoff):
            return self
        matrix = sparse.vstack([self.matrix, sparse.csr_array(self.cost[None])], format="csr")
        return replace(self, matrix=matrix, limits=np.append(self.limits, cutoff - self.offset))


class Outcome(NamedTuple):
    """The best point found, if any, and a bound: infinite where there is proven to be none."""

    point: Floats | None = None
    bound: float = -math.inf


def relaxed(milp: Milp, solver: str, deadline: float) -> Floats | None:
    """Return the best point with binaries anywhere from 0 to 1, or None if there is none."""
    stated = _Stated(milp, integral=False)
    solvable = not stated.hopeless and backend.run(stated.problem, solver, deadline)
    return stated.point() if solvable else None


def search(milp: Milp, solver: str, gap: float, deadline: float) -> Outcome:
    """Branch and bound to within `gap`, or until the deadline, even if the solver overruns."""
    size = int((milp.binary & (milp.lower < milp.upper)).sum())
    if not size:
        point = relaxed(milp, solver, deadline)
        return Outcome(point, math.inf if point is None else milp.value(point))
    name, best = backend.solver_named(solver), Outcome()
    if name not in INSTALLED_MI_SOLVERS:
        name = "HIGHS"
        if size <= GLPK_BINARIES and "GLPK_MI" in INSTALLED_MI_SOLVERS:
            now = time.monotonic()
            best = _attempt(milp, "GLPK_MI", gap, now + min(_GLPK_SECONDS, (deadline - now) / 2))
    if best.bound > -math.inf:
        return best
    found = _attempt(milp, name, gap, deadline)
    points = [point for point in (found.point, best.point) if point is not None]
    return Outcome(min(points, key=milp.value, default=None), found.bound)


def _attempt(milp: Milp, name: str, gap: float, deadline: float) -> Outcome:
    if deadline <= time.monotonic():
        return Outcome()
    return call_until(deadline, lambda: _branch(milp, name, gap, deadline)) or Outcome()


def _branch(milp: Milp, name: str, gap: float, deadline: float) -> Outcome:
    stated = _Stated(milp, integral=True)
    if stated.hopeless:
        return Outcome(None, math.inf)
    # The solver is asked to stop early enough to hand back what it has.
    began, problem = time.monotonic(), stated.problem
    seconds = min(0.8 * (deadline - began), 1e6)
    try:
        with warnings.catch_warnings(action="ignore"):
            problem.solve(name, **_options(name, gap, max(seconds, 0.01)))
    except (cp.SolverError, ValueError):
        return Outcome()
    in_time = time.monotonic() - began < seconds
    if problem.status == cp.INFEASIBLE and in_time:
        return Outcome(None, math.inf)
    if problem.status not in cp.settings.SOLUTION_PRESENT:
        return Outcome()
    value = milp.value(stated.point())
    if name == "HIGHS":
        bound = problem.solver_stats.extra_stats.mip_dual_bound * stated.unit
    elif name == "GLPK_MI" and problem.status == cp.OPTIMAL:
        bound = value
    else:
        stopped_at_gap = in_time and (name == "GLPK_MI" or problem.status == cp.OPTIMAL)
        bound = value - max(gap, 1e-4) * abs(value) if stopped_at_gap else -math.inf
    return Outcome(_exact(milp, stated.point(), deadline), bound)


def _options(name: str, gap: float, seconds: float) -> dict[str, Any]:
    known: dict[str, dict[str, Any]] = {
        "GLPK_MI": {"tm_lim": int(1000 * seconds), "mip_gap": gap},
        "HIGHS": {"time_limit": seconds, "mip_rel_gap": gap, "mip_abs_gap": _HAIR},
        "SCIPY": {"scipy_options": {"time_limit": seconds, "mip_rel_gap": gap}},
        "SCIP": {"scip_params": {"limits/time": seconds, "limits/gap": gap}},
        "GUROBI": {"TimeLimit": seconds, "MIPGap": gap},
        "CPLEX": {"cplex_params": {"timelimit": seconds, "mip.tolerances.mipgap": gap}},
    }
    return known.get(name, {})


def _exact(milp: Milp, point: Floats, deadline: float) -> Floats | None:
    """Round the binaries and solve for the rest, since a solver's 0 may be 1e-6 of a large flow."""
    whole = np.round(point)
    lower, upper = (np.where(milp.binary, whole, own) for own in (milp.lower, milp.upper))
    return relaxed(replace(milp, lower=lower, upper=upper), "auto", deadline + 1)


class _Stated:
    """The cvxpy problem: scaled to about 1, without fixed columns or rows that cannot bind."""

    def __init__(self, milp: Milp, *, integral: bool) -> None:
        self._milp, self._free = milp, milp.lower < milp.upper
        self._base = np.where(self._free, 0, milp.lower)
        self._spans, sizes = _scales(milp)
        lower, upper = (own[self._free] / self._spans for own in (milp.lower, milp.upper))
        matrix = sparse.diags_array(1 / sizes) @ sparse.csc_array(milp.matrix)[:, self._free]
        matrix = sparse.csr_array(matrix @ sparse.diags_array(self._spans))
        matrix.eliminate_zeros()
        room = (milp.limits - milp.matrix @ self._base) / sizes
        binding = matrix.maximum(0) @ upper + matrix.minimum(0) @ lower > room + _HAIR
        self.hopeless = bool((binding & (np.diff(matrix.indptr) == 0)).any())
        cost = milp.cost[self._free] * self._spans
        self.unit = float(abs(cost).max(initial=0)) or 1.0
        # A last column, always 1, carries the offset: a solver's relative gap has to see it.
        binaries = np.flatnonzero(milp.binary[self._free]) if integral else ()
        self._x = cp.Variable(
            len(cost) + 1,
            bounds=[np.append(lower, 1), np.append(upper, 1)],
            integer=(binaries,) if len(binaries) else False,
        )
        rows = sparse.hstack([matrix[binding], sparse.csr_array((int(binding.sum()), 1))])
        constraints = [rows @ self._x <= room[binding]] if binding.any() else []
        if milp.cones:
            place = sparse.eye_array(len(self._free), format="csc")[:, self._free]
            constraints += milp.cones(self._base + place @ cp.multiply(self._spans, self._x[:-1]))
        objective = np.append(cost, milp.value(self._base)) / self.unit @ self._x
        self.problem = cp.Problem(cp.Minimize(objective), constraints)

    def point(self) -> Floats:
        """Return the solver's answer, in the problem's own units."""
        point = self._base.copy()
        point[self._free] = np.asarray(self._x.value)[:-1] * self._spans
        return np.clip(point, self._milp.lower, self._milp.upper)


def _scales(milp: Milp) -> tuple[Floats, Floats]:
    """Return a unit for each column that is not fixed, and for each row."""
    entries = abs(sparse.coo_array(milp.matrix))
    entries.eliminate_zeros()
    row, column = entries.coords
    reach = np.maximum(abs(milp.lower), abs(milp.upper))
    spans, sizes = np.where(np.isfinite(reach), reach, 0), abs(milp.limits)
    for _ in range(3):  # each round passes units one row further
        np.maximum.at(sizes, row, entries.data * spans[column])
        implied = np.zeros(len(spans))
        np.maximum.at(implied, column, sizes[row] / entries.data)
        spans = np.where(spans > 0, spans, implied)
    return np.where(spans > 0, spans, 1)[milp.lower < milp.upper], np.where(sizes > 0, sizes, 1)
