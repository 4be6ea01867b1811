"""Running a solver on a continuous cvxpy problem."""

import math
import os
import time
import warnings
from functools import cache
from typing import Any

import cvxpy as cp
import highspy

from ryu_sol.errors import InputError, NoPlanError, TimeLimitError, unknown
from ryu_sol.model.settings import Settings
from ryu_sol.solver.matrix.program import Stop

_TIME_OPTION = {"HIGHS": "time_limit", "CLARABEL": "time_limit", "SCS": "time_limit_secs"}
_WITHOUT_DUALS = ("GLPK_MI", "CBC", "SCIP")
"""Where one of these is named, it does the integer search and HiGHS the relaxations."""
_LINEAR_ONLY = ("HIGHS", "GLPK", "SCIPY")
"""Where one of these is named, Clarabel takes what is not linear."""

_INTERIOR = ("CLARABEL", "SCS", "CVXOPT", "ECOS", "OSQP")
"""These end near a vertex, not on it."""
_DUST = 1e-6
"""What an interior-point solver leaves on a variable that is zero at the vertex."""

_HIGHS = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
_ATTEMPTS: dict[str, tuple[dict[str, Any], ...]] = {
    "HIGHS": ({**_HIGHS, "presolve": "off", "simplex_strategy": 1}, _HIGHS, {}),
    "CLARABEL": ({"tol_gap_abs": 1e-11}, {"max_step_fraction": 0.8}),
}
"""The options to try in turn: the fastest and most precise first, and then the more forgiving."""

# A fork, ours or a user's, does not copy HiGHS's worker threads, and the child would wait for them.
os.register_at_fork(before=lambda: highspy.Highs.resetGlobalScheduler(True))


class SolverError(NoPlanError):
    """A solver failed, which says nothing about the problem."""


def stop_reason(error: NoPlanError) -> Stop:
    """Return the status for a search that this error ended."""
    return "time_limit" if isinstance(error, TimeLimitError) else "solver_error"


@cache
def solver_named(name: str) -> str:
    """Return cvxpy's spelling of an installed solver, or `AUTO`."""
    if name.upper() in ("AUTO", "HIGHS") or name.upper() in cp.installed_solvers():
        return name.upper()
    raise unknown("solver", name, ["auto", *cp.installed_solvers()])


def options_for(name: str, settings: Settings) -> dict[str, Any]:
    """Return the user's options if they are for this solver: the named one, or else HiGHS."""
    return dict(settings.options) if name == _addressee(settings) else {}


def check_settings(settings: Settings) -> None:
    """Refuse an unknown solver, and options that it rejects."""
    name = _addressee(settings)
    if settings.options:
        x = cp.Variable()
        try:
            with warnings.catch_warnings(action="ignore"):
                cp.Problem(cp.Minimize(x), [x >= 0]).solve(name, **settings.options)
        except Exception as error:  # each solver has an exception of its own for this
            raise InputError(f"solver {name} rejects its options: {error}") from None


def _addressee(settings: Settings) -> str:
    return "HIGHS" if (name := solver_named(settings.solver)) == "AUTO" else name


def out_of_time() -> TimeLimitError:
    """Return the error for a search that ended with no plan, and no proof that there is none."""
    return TimeLimitError("time ran out before a valid plan was found; raise the time limit")


def check_time(deadline: float) -> float:
    """Return the seconds that are left, if there are any."""
    if (left := deadline - time.monotonic()) <= 0:
        raise out_of_time()
    return left


def dust(problem: cp.Problem) -> float:
    """Return the value below which a solved problem's variables stand for zero."""
    return _DUST if problem.solver_stats.solver_name in _INTERIOR else 0


def run(
    problem: cp.Problem,
    settings: Settings,
    deadline: float,
    *,
    conic: bool = False,
    retry: bool = True,
) -> bool:
    """Solve to optimality; return False if infeasible. A `conic` problem is not an LP.

    Without `retry`, the first answer is taken, where the caller has another way on.
    """
    name = _addressee(settings)
    if name in _WITHOUT_DUALS or name in _LINEAR_ONLY:
        name = "CLARABEL" if conic else name if name in _LINEAR_ONLY else "HIGHS"
    outcome, infeasible = "", False
    for attempt in _ATTEMPTS.get(name, ({},))[: None if retry else 1]:
        options, left = attempt | options_for(name, settings), check_time(deadline)
        if name in _TIME_OPTION and math.isfinite(left):
            options[_TIME_OPTION[name]] = left
        try:
            with warnings.catch_warnings(action="ignore"):
                problem.solve(name, warm_start=False, **options)
        except (cp.SolverError, ValueError) as error:
            outcome = str(error)
            continue
        if (outcome := problem.status) in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return True
        infeasible |= outcome in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE)
    if infeasible:
        return False
    check_time(deadline)
    if "unbounded" in outcome:
        raise InputError("the objective can improve without end; give its variables bounds")
    raise SolverError(f"solver {name} failed: {outcome}")
