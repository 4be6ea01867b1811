"""Branch and bound, by whichever solver suits the problem."""

import math
import time
import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solvers.defines import INSTALLED_MI_SOLVERS

from ryu_sol.errors import NoPlanError
from ryu_sol.model.settings import DEFAULT_SETTINGS, Settings
from ryu_sol.network.arrays import Floats
from ryu_sol.solver import backend
from ryu_sol.solver.matrix.program import Stop
from ryu_sol.solver.mip import scaled
from ryu_sol.solver.mip.child import call_until
from ryu_sol.solver.mip.scaled import HAIR, Milp, ScaledProblem

GLPK_BINARIES = 150
"""`auto` gives larger searches to HiGHS; `python -m benchmarks.binaries solvers` shows why."""

_GLPK_SECONDS = 1.0
"""GLPK_MI settles a problem at once or hardly ever, so HiGHS takes over after this long."""
_SOLVER_SHARE = 0.8
"""A solver is given this part of the time, so that it can hand back what it has."""
_DEFAULT_GAP = 1e-4
"""The gap at which a solver that takes no such option is assumed to stop."""
_CUT_ROOM = 1e-7
"""A tangent to the cones is moved out by this part of its terms, for the error in its duals."""
_CONIC_GAP = 1e-5
"""Outer approximation cannot close a smaller gap than this, since its tangents are inexact."""


class Outcome(NamedTuple):
    """The best point found, if any, and a bound: infinite where there is proven to be none."""

    point: Floats | None = None
    bound: float = -math.inf
    stopped: Stop | None = None


def relaxed(milp: Milp, settings: Settings, deadline: float) -> Floats | None:
    """Return the best point with binaries anywhere from 0 to 1, or None if there is none."""
    found = scaled.solve(milp, settings, deadline)
    return None if found is None else found.point


def search(milp: Milp, settings: Settings, gap: float, deadline: float) -> Outcome:
    """Branch and bound to within `gap`, or until the deadline, even if the solver overruns."""
    size = int((milp.binary & (milp.lower < milp.upper)).sum())
    if not size:
        try:
            point = relaxed(milp, settings, deadline)
        except NoPlanError as error:
            return Outcome(stopped=backend.stop_reason(error))
        return Outcome(point, math.inf if point is None else milp.value(point))
    if milp.cones:
        return _outer_approximation(milp, settings, max(gap, _CONIC_GAP), deadline)
    name, best = backend.solver_named(settings.solver), Outcome()
    if name not in INSTALLED_MI_SOLVERS:
        name = "HIGHS"
        if size <= GLPK_BINARIES and "GLPK_MI" in INSTALLED_MI_SOLVERS and not settings.options:
            now = time.monotonic()
            until = now + min(_GLPK_SECONDS, (deadline - now) / 2)
            best = _attempt(milp, "GLPK_MI", settings, gap, until)
    if math.isfinite(best.bound):  # GLPK_MI's word that there is no point is left to HiGHS to check
        return best
    found = _attempt(milp, name, settings, gap, deadline)
    points = [point for point in (found.point, best.point) if point is not None]
    return found._replace(point=min(points, key=milp.value, default=None))


def _outer_approximation(milp: Milp, settings: Settings, gap: float, deadline: float) -> Outcome:
    """Search a problem with cones, by the method of Duran and Grossmann.

    A linear search proposes binaries, and a conic solve with those fixed gives a point and a
    tangent to the cones, which the next linear search must keep to.
    """
    assert milp.cones
    linear, trial, cones = replace(milp, cones=None), milp, milp.cones
    best, cutoff, bound = None, math.inf, -math.inf
    while True:
        try:
            feasible = scaled.solve(trial, settings, deadline)
            found = feasible or scaled.solve(trial, settings, deadline, distance=True)
        except NoPlanError as error:
            return Outcome(best, bound, backend.stop_reason(error))
        if trial is milp and not feasible:
            return Outcome(None, math.inf)
        if found:
            terms = found.input_duals * (found.inputs - cones.constant)
            limit = terms.sum() + _CUT_ROOM * abs(terms).sum()
            linear = linear.with_row(found.input_duals @ cones.matrix, limit)
        if trial is not milp:
            on = np.where(milp.binary, trial.lower, 0)
            linear = linear.with_row(2 * on - milp.binary, on.sum() - 1)  # not these again
            if feasible and (best is None or feasible.value < milp.value(best)):
                best, cutoff = feasible.point, feasible.value - gap * abs(feasible.value)
        proposed = search(linear.below(cutoff), settings, gap / 2, deadline)
        bound = max(bound, min(proposed.bound, cutoff))
        if proposed.point is None or bound >= cutoff:
            return Outcome(best, bound, proposed.stopped)
        trial = milp.fixed_at(proposed.point)


def _attempt(milp: Milp, name: str, settings: Settings, gap: float, deadline: float) -> Outcome:
    if deadline > time.monotonic() and (
        found := call_until(deadline, lambda: _branch(milp, name, settings, gap, deadline))
    ):
        return found
    return Outcome(stopped="time_limit" if deadline <= time.monotonic() else "solver_error")


def _branch(milp: Milp, name: str, settings: Settings, gap: float, deadline: float) -> Outcome:
    stated = ScaledProblem(milp, integral=True)
    if stated.hopeless:
        return Outcome(None, math.inf)
    began, problem = time.monotonic(), stated.problem
    seconds = float(np.clip(_SOLVER_SHARE * (deadline - began), 0.01, 1e6))
    options = _options(name, gap, seconds) | backend.options_for(name, settings)
    try:
        with warnings.catch_warnings(action="ignore"):
            problem.solve(name, **options)
    except (cp.SolverError, ValueError):
        pass  # the status is then None; at its time limit with no point, GLPK_MI ends so too
    in_time = time.monotonic() - began < seconds
    if problem.status == cp.INFEASIBLE and in_time:
        return Outcome(None, math.inf)
    stopped: Stop = "solver_error" if in_time else "time_limit"
    if problem.status not in cp.settings.SOLUTION_PRESENT:
        return Outcome(stopped=stopped)
    value = milp.value(stated.point())
    finished = problem.status == cp.OPTIMAL or (name == "GLPK_MI" and in_time)
    if name == "HIGHS":
        bound = problem.solver_stats.extra_stats.mip_dual_bound * stated.unit
    elif name == "GLPK_MI" and problem.status == cp.OPTIMAL:
        bound = value
    else:
        bound = value - max(gap, _DEFAULT_GAP) * abs(value) if finished and in_time else -math.inf
    # A solver's 0 may be 1e-6 of a large flow, so the rest is solved again with exact binaries.
    point = relaxed(milp.fixed_at(stated.point()), DEFAULT_SETTINGS, deadline + 1)
    if point is None and name == "GLPK_MI":
        return Outcome(stopped=stopped)
    return Outcome(point, bound, None if finished and point is not None else stopped)


def _options(name: str, gap: float, seconds: float) -> dict[str, Any]:
    known: dict[str, dict[str, Any]] = {
        "GLPK_MI": {"tm_lim": int(1000 * seconds), "mip_gap": gap},
        "HIGHS": {
            "time_limit": seconds,
            "mip_rel_gap": gap,
            "mip_abs_gap": HAIR,
            "mip_feasibility_tolerance": 10 * HAIR,
        },
        "SCIPY": {"scipy_options": {"time_limit": seconds, "mip_rel_gap": gap}},
        "SCIP": {"scip_params": {"limits/time": seconds, "limits/gap": gap}},
        "GUROBI": {"TimeLimit": seconds, "MIPGap": gap},
        "CPLEX": {"cplex_params": {"timelimit": seconds, "mip.tolerances.mipgap": gap}},
    }
    return known.get(name, {})
