"""Solving a program whose binaries, if it has any, may take any value from 0 to 1."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ryu_sol.errors import NoPlanError, TimeLimitError
from ryu_sol.model.consolidate import consolidate
from ryu_sol.model.feasibility import make_feasible
from ryu_sol.model.program import Goal, Program, Solution
from ryu_sol.model.search import Search
from ryu_sol.model.settings import Settings

IDLE = 0.01
"""Under best effort, a utilisation that is not worth a detour to lower."""

_LENGTH_GAP = 0.01


def relax(
    program: Program, goal: Goal, settings: Settings, deadline: float, start: Solution | None = None
) -> Solution:
    """Return a solution within the gap on one goal, with its bound and prices."""
    search = Search(replace(program, goals=(goal,)), settings, deadline, start)
    excess = make_feasible(search)
    finished = _in_time(lambda: _minimise(search, goal, settings.gap))
    found = replace(_proven(search, search.solution()), excess=excess, timed_out=not finished)
    if not search.exact and finished:
        return relax(replace(program, pool=found.paths), goal, settings, deadline, found)
    return replace(found, enabled=found.fractions)


def solve_continuous(
    program: Program, settings: Settings, deadline: float, start: Solution | None = None
) -> Solution:
    """Return a solution that meets the goals in order, and then has short paths and few of them."""
    search = Search(program, settings, deadline, start)
    excess = make_feasible(search)
    proof = None
    finished = True
    for goal in program.goals:
        share = 0.5 if _tradable(program, goal) else 0.9
        finished = _in_time(lambda goal=goal: _minimise(search, goal, share * settings.gap))  # type: ignore[misc]
        proof = proof or _proven(search, None)
        if not finished:
            break
        search.limits[search.span[goal]] = search.master.peak(search.aim(goal))
    aim = search.aim(search.length)
    if finished and program.goals and _tradable(program, last := program.goals[-1]):
        aim = _trade(search, last)
    if finished:
        slack = _LENGTH_GAP * (search.master.activity()[-1] * aim.tie or search.master.peak(aim))
        finished = _in_time(lambda: search.converge(aim, lambda: slack, "shortening paths"))
    found = search.solution()
    if not search.exact and finished:
        return solve_continuous(replace(program, pool=found.paths), settings, deadline, found)
    if finished:
        found = consolidate(search, aim, found)
    figures = {} if proof is None else {"bound": proof.bound, "duals": proof.duals}
    return replace(
        found, **figures, complete=program.pool is None, excess=excess, timed_out=not finished
    )


def _minimise(search: Search, goal: Goal, gap: float) -> None:
    def slack(peak: float, bound: float) -> float:
        return gap * min(abs(peak), abs(bound)) if peak * bound > 0 else 0

    search.minimise(search.aim(goal), slack, "optimising", first_slack=gap)


def _tradable(program: Program, goal: Goal) -> bool:
    """Return whether what is left of the gap on a goal may be spent on shorter paths."""
    all_required = (program.required == program.allowed).all()
    return goal is program.goals[-1] and len(goal.linear) > 1 and bool(all_required)


def _trade(search: Search, goal: Goal):
    """Return the aim that gives up 1% of a goal, within the gap, only for over 1% of length."""
    peak, length = search.master.peak(search.aim(goal)), search.master.activity()[-1]
    search.limits[search.span[goal]] = np.inf
    ceiling = max(
        peak, search.bound + 0.85 * search.settings.gap * min(abs(peak), abs(search.bound))
    )
    floor = IDLE if search.settings.best_effort and goal.capacities is not None else -np.inf
    tie = max(abs(peak), floor) / length if length else 0
    return replace(search.aim(goal), floor=floor, ceiling=max(ceiling, floor), tie=tie or 1)


def _proven(search: Search, found: Solution | None) -> Solution:
    duals = {part: search.proof.prices[rows] for part, rows in search.span.items()}
    found = found or Solution(None, None, {})
    return replace(found, bound=search.bound, duals=duals, complete=search.program.pool is None)


def _in_time(work: Callable[[], object]) -> bool:
    try:
        work()
    except TimeLimitError:
        return False
    return True
