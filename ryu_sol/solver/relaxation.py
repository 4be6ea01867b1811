"""Solving for one goal while binaries may take any value from 0 to 1."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ryu_sol.model.settings import Settings
from ryu_sol.solver.colgen.continuous import Continuous
from ryu_sol.solver.colgen.pricing import overcharges
from ryu_sol.solver.convex import solve_convex
from ryu_sol.solver.enumeration import all_paths
from ryu_sol.solver.matrix.program import Goal, Program, Solution


def relax(
    program: Program,
    goal: Goal,
    settings: Settings,
    deadline: float,
    start: Solution | None = None,
    *,
    shorten: bool = False,
) -> Solution:
    """Return a solution within the gap on one goal, with its bound and duals.

    With `shorten` its paths are short and few. Without, it includes the unused paths at hand.
    """

    def solve(program: Program, start: Solution | None) -> Solution:
        method = Continuous(program, settings, deadline, start, shortens=shorten)
        stage = method.minimise(goal)
        method.hold(goal, np.full(len(stage.values), stage.values.max()))
        found = method.finish() if shorten and not stage.stopped else method.solution()
        return replace(
            found,
            bound=stage.bound,
            duals=stage.duals,
            excess=method.excess,
            stopped=stage.stopped or found.stopped,
        )

    program = replace(program, goals=(goal,))
    if program.cones:
        found = solve_convex(priceable(program), settings, deadline, start, shorten=shorten)
    else:
        found = with_exact_pricing(program, start, solve)
    return replace(found, enabled=found.fractions)


def priceable(program: Program) -> Program:
    """Return a small program on the list of all its paths, if pricing would overcharge walks."""
    paths = all_paths([program]) if overcharges(program) else None
    return program if paths is None else replace(program, pool=paths)


def with_exact_pricing(
    program: Program,
    start: Solution | None,
    solve: Callable[[Program, Solution | None], Solution],
) -> Solution:
    """Return `solve(program, start)`, on a list of paths where shortest paths cannot price it.

    A small program's list has every path. A larger one's has those that pricing found, and the
    solution is then not `complete`.
    """
    found = solve(priceable(program), start)
    if found.complete:
        return found
    if found.stopped:
        return replace(found, bound=-np.inf, later_bounds=())
    return replace(solve(replace(program, pool=found.paths), found), complete=False)
