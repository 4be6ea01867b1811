"""Solving a program whose binaries, if it has any, may take any value from 0 to 1."""

from dataclasses import replace

import numpy as np

from ryu_sol.errors import NoPlanError, TimeLimitError
from ryu_sol.model.settings import Settings
from ryu_sol.paths.pricing.instance import Floats
from ryu_sol.solver.colgen.generation import TIE, ColumnGeneration
from ryu_sol.solver.colgen.master import MasterObjective
from ryu_sol.solver.colgen.phase_one import phase_one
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
    generation = ColumnGeneration(replace(program, goals=(goal,)), settings, deadline, start)
    excess, timed_out = phase_one(generation), False
    try:
        _minimise(generation, goal, settings.gap)
    except TimeLimitError:
        timed_out = True
    found = generation.solution(spare=True)
    if not generation.exact and not timed_out:
        return relax(replace(program, pool=found.paths), goal, settings, deadline, found)
    found = replace(found, enabled=found.fractions, excess=excess, timed_out=timed_out)
    return _with_proof(found, generation, generation.bound, generation.bound_dual.prices)


def solve_continuous(
    program: Program, settings: Settings, deadline: float, start: Solution | None = None
) -> Solution:
    """Return a solution that meets the goals in order, and then has short paths and few of them."""
    shares = FairShares(program) if any(goal.fairness for goal in program.goals) else None
    generation = ColumnGeneration(shares.extended if shares else program, settings, deadline, start)
    excess, timed_out, proofs, warm_duals = phase_one(generation), False, [], []
    try:
        for goal in program.goals:
            try:
                kept_back = 0.4 if _tradable(program, goal) and not generation.warm else 0.05
                _minimise(generation, goal, settings.gap * (1 - kept_back))
            finally:
                proofs.append((generation.bound, generation.bound_dual))
            _hold(generation, goal)
            if shares and goal.fairness:
                shares.level(generation, goal.fairness)
        warm_duals = [generation.named_duals(bound_dual) for _, bound_dual in proofs[:1]]
        warm_duals.append(_shorten(generation, program))
    except TimeLimitError:
        timed_out = True
    if not generation.exact and not timed_out:
        found = generation.solution(spare=True)
        return solve_continuous(replace(program, pool=found.paths), settings, deadline, found)
    found = replace(
        generation.solution(), excess=excess, timed_out=timed_out, warm_duals=tuple(warm_duals)
    )
    bound, bound_dual = proofs[0] if proofs else (-np.inf, generation.bound_dual)
    return _with_proof(found, generation, bound, bound_dual.prices)


def _minimise(generation: ColumnGeneration, goal: Goal, gap: float) -> None:
    floor = _floor(generation, goal)

    def slack(peak: float, bound: float) -> float:
        if peak <= floor and bound > -np.inf:
            return np.inf
        return gap * min(abs(peak), abs(bound)) if peak * bound > 0 else 0

    named_duals = (
        generation.warm_duals[0]
        if generation.warm_duals and goal is generation.program.goals[0]
        else None
    )
    generation.minimise(generation.objective(goal), slack, gap, "optimising", named_duals)


def _hold(generation: ColumnGeneration, goal: Goal) -> None:
    """Keep a goal where it is, but for the room that a conic solver needs inside its limits."""
    peak = generation.master.peak(generation.objective(goal))
    generation.limits[generation.span[goal]] = peak + 5e-7 * abs(peak) * bool(
        generation.program.cones
    )


def _shorten(generation: ColumnGeneration, program: Program) -> dict[str, float]:
    """Move to short paths, and few of them; return the prices that prove it."""
    master, objective = generation.master, _last_objective(generation, program)
    slack = (
        (KEPT_LENGTH_GAP if generation.warm_duals else LENGTH_GAP)
        * master.activity()[-1]
        * (objective.tie or 1)
    )
    warm_dual = (
        master.dual_from(generation.warm_duals[-1], objective) if generation.warm_duals else None
    )
    try:
        if len(program.allowed) > _TOO_MANY_TO_MOVE_SINGLY and not generation.warm:
            warm_dual = generation.converge(objective, slack)
        columns = generation.split_by_path()
        best = generation.converge(objective, slack, warm_dual)
        if (program.allowed & ~program.required).any():
            # The gap can hide small classes that are refused although there is room for them.
            columns.entering, rounds = len(program.allowed), iter(range(2))
            generation.converge(
                objective, 0, done=lambda _: master.settled and next(rounds, None) is None
            )
    except TimeLimitError:
        raise
    except NoPlanError:  # the plan at hand is valid, so a solver's trouble need not lose it
        return {}
    return {**generation.named_duals(best), TIE: objective.tie or 1}


def _last_objective(generation: ColumnGeneration, program: Program) -> MasterObjective:
    """Return the aim of the least length, with the last goal still in view where that helps."""
    master, length = generation.master, generation.master.activity()[-1]
    goal = program.goals[-1] if program.goals else None
    may_refuse = (program.allowed & ~program.required).any()
    if not goal or goal.fairness or not length or not (may_refuse or _tradable(program, goal)):
        return generation.objective(generation.length)
    generation.limits[generation.span[goal]] = np.inf
    objective = replace(generation.objective(goal), floor=_floor(generation, goal))
    peak, size = master.peak(objective), master.magnitude(objective)
    if may_refuse:  # refusing traffic shortens paths too, and must never pay
        return replace(objective, ceiling=peak, tie=0.02 * size / length)
    # Within the gap, 1% of the goal is given up only for more than 1% of length.
    within_gap = generation.bound + 0.95 * generation.settings.gap * min(
        abs(peak), abs(generation.bound)
    )
    return replace(objective, ceiling=max(peak, within_gap), tie=size / length)


def _tradable(program: Program, goal: Goal) -> bool:
    """Return whether what is left of the gap on a goal may be spent on shorter paths."""
    all_required = bool((program.required == program.allowed).all())
    return goal is program.goals[-1] and len(goal.linear) > 1 and all_required


def _floor(generation: ColumnGeneration, goal: Goal) -> float:
    return IDLE if generation.settings.best_effort and goal.capacities is not None else -np.inf


def _with_proof(
    found: Solution, generation: ColumnGeneration, bound: float, prices: Floats
) -> Solution:
    duals = {part: prices[rows] for part, rows in generation.span.items()}
    return replace(found, bound=bound, duals=duals, complete=generation.program.pool is None)
