"""Running a solver on a continuous cvxpy problem."""

import math
import time
import warnings
from functools import cache
from typing import Any

import cvxpy as cp

from ryu_sol.errors import InputError, NoPlanError, TimeLimitError, unknown

_TIME_OPTION = {"HIGHS": "time_limit", "CLARABEL": "time_limit", "SCS": "time_limit_secs"}
_WITHOUT_DUALS = ("GLPK_MI", "CBC", "SCIP")
"""Where one of these is named, it does the integer search and HiGHS the relaxations."""

_INTERIOR = ("CLARABEL", "SCS", "CVXOPT", "ECOS", "OSQP")
"""These end near a vertex, not on it."""

_HIGHS = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
_HIGHS_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {**_HIGHS, "presolve": "off", "simplex_strategy": 1},
    _HIGHS,
    {},
)


@cache
def solver_named(name: str) -> str:
    """Return cvxpy's spelling of an installed solver, or `AUTO`."""
    if name.upper() in ("AUTO", "HIGHS") or name.upper() in cp.installed_solvers():
        return name.upper()
    raise unknown("solver", name, ["auto", *cp.installed_solvers()])


def check_time(deadline: float) -> float:
    """Return the seconds that are left, if there are any."""
    if (left := deadline - time.monotonic()) <= 0:
        raise TimeLimitError("time ran out before a valid plan was found; raise the time limit")
    return left


def dust(problem: cp.Problem) -> float:
    """Return the value below which a solved problem's variables stand for zero."""
    return 1e-6 if problem.solver_stats.solver_name in _INTERIOR else 0


def run(problem: cp.Problem, solver: str, deadline: float) -> bool:
    """Solve to optimality; return False if the problem is infeasible."""
    name = solver_named(solver)
    if name == "AUTO" or name in _WITHOUT_DUALS:
        name = "HIGHS" if problem.is_lp() else "CLARABEL"
    outcome = ""
    for options in _HIGHS_ATTEMPTS if name == "HIGHS" else ({},):
        left = check_time(deadline)
        if name in _TIME_OPTION and math.isfinite(left):
            options = {**options, _TIME_OPTION[name]: left}
        try:
            with warnings.catch_warnings(action="ignore"):
                problem.solve(name, warm_start=False, **options)
        except (cp.SolverError, ValueError) as error:
            outcome = str(error)
            continue
        if (outcome := problem.status) in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return True
    check_time(deadline)
    if outcome in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
        return False
    if "unbounded" in outcome:
        raise InputError("the objective can improve without end; give its variables bounds")
    raise NoPlanError(f"solver {name} failed: {outcome}")
