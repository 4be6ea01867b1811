"""Solving a program whose binaries, if it has any, may take any value from 0 to 1."""

from dataclasses import replace

import numpy as np

from ryu_sol.errors import NoPlanError, TimeLimitError
from ryu_sol.model.settings import Settings
from ryu_sol.paths.pricing.instance import Floats
from ryu_sol.solver.colgen.generation import TIE, Search
from ryu_sol.solver.colgen.master import Aim
from ryu_sol.solver.colgen.phase_one import make_feasible
from ryu_sol.solver.fairness import FairShares
from ryu_sol.solver.matrix.program import Goal, Program, Solution

IDLE = 0.01
"""Under best effort, a utilisation that is not worth a detour to lower."""

LENGTH_GAP, KEPT_LENGTH_GAP = 0.015, 0.02
"""How near to the least volume × hops a plan is proven to be, given its objectives.

A previous plan has more room, so that planning again for the same traffic leaves it as it is.
"""

_TOO_MANY_TO_MOVE_SINGLY = 30_000


def relax(
    program: Program, goal: Goal, settings: Settings, deadline: float, start: Solution | None = None
) -> Solution:
    """Return a solution within the gap on one goal, with its bound, prices and spare paths."""
    search = Search(replace(program, goals=(goal,)), settings, deadline, start)
    excess, timed_out = make_feasible(search), False
    try:
        _minimise(search, goal, settings.gap)
    except TimeLimitError:
        timed_out = True
    found = search.solution(spare=True)
    if not search.exact and not timed_out:
        return relax(replace(program, pool=found.paths), goal, settings, deadline, found)
    found = replace(found, enabled=found.fractions, excess=excess, timed_out=timed_out)
    return _with_proof(found, search, search.bound, search.proof.prices)


def solve_continuous(
    program: Program, settings: Settings, deadline: float, start: Solution | None = None
) -> Solution:
    """Return a solution that meets the goals in order, and then has short paths and few of them."""
    shares = FairShares(program) if any(goal.fairness for goal in program.goals) else None
    search = Search(shares.extended if shares else program, settings, deadline, start)
    excess, timed_out, proofs, hints = make_feasible(search), False, [], []
    try:
        for goal in program.goals:
            try:
                kept_back = 0.4 if _tradable(program, goal) and not search.warm else 0.05
                _minimise(search, goal, settings.gap * (1 - kept_back))
            finally:
                proofs.append((search.bound, search.proof))
            _hold(search, goal)
            if shares and goal.fairness:
                shares.level(search, goal.fairness)
        hints = [search.hint(proof) for _, proof in proofs[:1]]
        hints.append(_shorten(search, program))
    except TimeLimitError:
        timed_out = True
    if not search.exact and not timed_out:
        found = search.solution(spare=True)
        return solve_continuous(replace(program, pool=found.paths), settings, deadline, found)
    found = replace(search.solution(), excess=excess, timed_out=timed_out, hints=tuple(hints))
    bound, proof = proofs[0] if proofs else (-np.inf, search.proof)
    return _with_proof(found, search, bound, proof.prices)


def _minimise(search: Search, goal: Goal, gap: float) -> None:
    floor = _floor(search, goal)

    def slack(peak: float, bound: float) -> float:
        if peak <= floor and bound > -np.inf:
            return np.inf
        return gap * min(abs(peak), abs(bound)) if peak * bound > 0 else 0

    hint = search.hints[0] if search.hints and goal is search.program.goals[0] else None
    search.minimise(search.aim(goal), slack, gap, "optimising", hint)


def _hold(search: Search, goal: Goal) -> None:
    """Keep a goal where it is, but for the room that a conic solver needs inside its limits."""
    peak = search.master.peak(search.aim(goal))
    search.limits[search.span[goal]] = peak + 5e-7 * abs(peak) * bool(search.program.cones)


def _shorten(search: Search, program: Program) -> dict[str, float]:
    """Move to short paths, and few of them; return the prices that prove it."""
    master, aim = search.master, _last_aim(search, program)
    slack = (
        (KEPT_LENGTH_GAP if search.hints else LENGTH_GAP) * master.activity()[-1] * (aim.tie or 1)
    )
    hinted = master.dual_from(search.hints[-1], aim) if search.hints else None
    try:
        if len(program.allowed) > _TOO_MANY_TO_MOVE_SINGLY and not search.warm:
            hinted = search.converge(aim, slack)
        columns = search.split_by_path()
        best = search.converge(aim, slack, hinted)
        if (program.allowed & ~program.required).any():
            # The gap can hide small classes that are refused although there is room for them.
            columns.entering, rounds = len(program.allowed), iter(range(2))
            search.converge(aim, 0, done=lambda _: master.settled and next(rounds, None) is None)
    except TimeLimitError:
        raise
    except NoPlanError:  # the plan at hand is valid, so a solver's trouble need not lose it
        return {}
    return {**search.hint(best), TIE: aim.tie or 1}


def _last_aim(search: Search, program: Program) -> Aim:
    """Return the aim of the least length, with the last goal still in view where that helps."""
    master, length = search.master, search.master.activity()[-1]
    goal = program.goals[-1] if program.goals else None
    may_refuse = (program.allowed & ~program.required).any()
    if not goal or goal.fairness or not length or not (may_refuse or _tradable(program, goal)):
        return search.aim(search.length)
    search.limits[search.span[goal]] = np.inf
    aim = replace(search.aim(goal), floor=_floor(search, goal))
    peak, size = master.peak(aim), master.magnitude(aim)
    if may_refuse:  # refusing traffic shortens paths too, and must never pay
        return replace(aim, ceiling=peak, tie=0.02 * size / length)
    # Within the gap, 1% of the goal is given up only for more than 1% of length.
    within_gap = search.bound + 0.95 * search.settings.gap * min(abs(peak), abs(search.bound))
    return replace(aim, ceiling=max(peak, within_gap), tie=size / length)


def _tradable(program: Program, goal: Goal) -> bool:
    """Return whether what is left of the gap on a goal may be spent on shorter paths."""
    all_required = bool((program.required == program.allowed).all())
    return goal is program.goals[-1] and len(goal.linear) > 1 and all_required


def _floor(search: Search, goal: Goal) -> float:
    return IDLE if search.settings.best_effort and goal.capacities is not None else -np.inf


def _with_proof(found: Solution, search: Search, bound: float, prices: Floats) -> Solution:
    duals = {part: prices[rows] for part, rows in search.span.items()}
    return replace(found, bound=bound, duals=duals, complete=search.program.pool is None)
