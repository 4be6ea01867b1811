"""The driver that takes every solve through its objectives, in order of precedence.

For each one it asks a `Method` for the minimum, and then has the method hold that value. Max-min
fairness and the relief of overload are further levels in the same order.
"""

import logging
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import takewhile

import numpy as np

from ryu_sol.errors import NoPlanError, TimeLimitError
from ryu_sol.model.settings import Settings
from ryu_sol.network.arrays import Floats
from ryu_sol.solver import fairness, integer
from ryu_sol.solver.check import is_valid
from ryu_sol.solver.colgen.continuous import Continuous
from ryu_sol.solver.colgen.generation import has_many_alike
from ryu_sol.solver.idle import with_idle_classes
from ryu_sol.solver.matrix.program import Goal, Program, Rows, Solution, Stop
from ryu_sol.solver.method import BOTTLENECK_LEVELS, MOST_LARGE_RELIEFS, Method, Stage, bottlenecks
from ryu_sol.solver.mip.design import DesignVariables
from ryu_sol.solver.mip.incumbent import deadline_for
from ryu_sol.solver.mip.rounding import fits, without_path_limits
from ryu_sol.solver.mip.rows import broken, with_allocation_ties
from ryu_sol.solver.progress import log
from ryu_sol.solver.relaxation import relax, with_exact_pricing
from ryu_sol.solver.staged import Staged

_STOPS: tuple[Stop, ...] = "solver_error", "time_limit"
"""In order of precedence: an error is never reported as a time-out."""
_AT_PEAK = 1e-6
"""Rows that differ by less than this part, beyond the gap, are equally loaded."""
_SOLVES_PER_LEVEL = 3
"""Links in series set one level together, but the duals may name them one at a time."""
_RELAXATION_SHARE = 0.4
"""The part of a time limit in which to try whether the limits on paths can be ignored."""
_EXACT_PRICES, _EXACT_PRICES_OF_A_SUM = 600, 20_000
"""Up to this many classes, solving once more for exact duals costs a fraction of a second.

A sum over classes that must all be routed is the easier LP, and so has the higher limit.
"""
_EXACT = 1e-7
"""Duals whose bound is within this part of the objective are optimal already."""


def solve_program(
    program: Program, settings: Settings, deadline: float, start: Solution | None
) -> Solution:
    """Return a solution that meets the goals in order, and then has short paths and few of them."""
    if integer.has_binaries(program):
        program = with_allocation_ties(program)
        found = _solve_with_binaries(program, settings, deadline, start)
    else:
        found = _solve_without_binaries(program, settings, deadline, start)
    return with_idle_classes(program, found)


def _solve_with_binaries(
    program: Program, settings: Settings, deadline: float, start: Solution | None
) -> Solution:
    """Solve first as if there were no limits on paths; if that plan meets them, it is optimal."""
    design, free = DesignVariables(program), None
    if design.forced.all() and not program.cones and not integer.rewards_paths(program):
        relaxed = without_path_limits(design.within(program, design.forced, design.forced))
        with suppress(NoPlanError):  # the search below meets the same cause, and reports it
            sooner = deadline_for(deadline, _RELAXATION_SHARE)
            free = _solve_without_binaries(relaxed, settings, sooner, start)
            if free.stopped == "time_limit" and fits(program, free):
                better = _solve_without_binaries(relaxed, settings, deadline, free)
                free = better if fits(program, better) else free
    if free:
        free = replace(free, values={**free.values, **design.values(design.forced)})
        if fits(program, free):
            return free
    try:
        method = Staged(program, settings, deadline, free or start)
        return _Driver(program, settings, deadline).run(method)
    except TimeLimitError:
        if free and settings.best_effort:  # too many rules are an overload like any other
            late = replace(free, excess=broken(program.rows, free), stopped="time_limit")
            if is_valid(program, late):
                return late
        raise


def _solve_without_binaries(
    program: Program, settings: Settings, deadline: float, start: Solution | None
) -> Solution:
    if program.cones:
        found = _Driver(program, settings, deadline).run(Staged(program, settings, deadline, start))
        later = [goal.cone for goal in program.goals[1:]]
        first = replace(program, cones=tuple(c for c in program.cones if c not in later))
        return _with_exact_duals(first, found, settings, deadline)

    def solve(program: Program, start: Solution | None) -> Solution:
        driver = _Driver(program, settings, deadline)
        found = driver.run(driver.continuous(program, program.goals, start))
        return _with_exact_duals(program, found, settings, deadline)

    return with_exact_pricing(program, start, solve)


class _Driver:
    """One pass through a program's goals."""

    def __init__(self, program: Program, settings: Settings, deadline: float) -> None:
        self._goals, self._settings, self._deadline = program.goals, settings, deadline
        self._stages: list[Stage] = []
        self._fair = True

    def continuous(
        self, program: Program, goals: tuple[Goal, ...], start: Solution | None
    ) -> Method:
        """Return column generation for these goals, up to one of fairness, which has its own LP."""
        own = tuple(takewhile(lambda goal: not goal.fairness, goals))
        return Continuous(replace(program, goals=own), self._settings, self._deadline, start)

    def run(self, method: Method) -> Solution:
        """Return the solution, with each goal's bound."""
        first, found = method, None
        for number, goal in enumerate(self._goals, 1):
            if not goal.fairness:
                self._minimise(method, goal)
            elif isinstance(method, Staged):
                self._record(fairness.share_in_stages(method, goal))
            else:
                later = self._goals[number:]
                shares = fairness.share(method, goal, self._settings, self._deadline, not later)
                self._record(shares)
                try:
                    if later:
                        method = self.continuous(shares.program, later, shares.solution)
                        continue
                except NoPlanError:
                    pass  # the fair rates are a plan, and the later goals get no bound
                found = shares.solution
                break
        return self._proven(found or method.finish(), first.excess)

    def _minimise(self, method: Method, goal: Goal) -> None:
        stage = method.minimise(goal)
        self._log(goal, stage)
        limits = np.full(len(stage.values), stage.values.max())
        method.hold(goal, limits)
        if self._settings.best_effort and goal.capacities is not None and not goal.mean:
            self._relieve(method, goal, stage, limits)

    def _relieve(self, method: Method, goal: Goal, stage: Stage, limits: Floats) -> None:
        """Lower the other utilisations that are over 1, one bottleneck after another.

        Minimising the peak leaves every other row free to come up to it. So the rows that set the
        peak are held, and the rest are minimised again, until they are within their capacity.
        """
        rows, gap, levels = np.arange(len(limits)), self._settings.gap + _AT_PEAK, 0
        many = has_many_alike(method.program)
        if many and goal.links and any(part.links for part in method.excess):
            return  # phase one has lowered these same overloads, one bottleneck after another
        for _ in range(MOST_LARGE_RELIEFS if many else _SOLVES_PER_LEVEL * BOTTLENECK_LEVELS):
            peak = stage.values[rows].max()
            if peak <= 1 + gap or stage.stopped or levels == BOTTLENECK_LEVELS:
                return
            held = bottlenecks(stage.prices[rows], peak, stage.bound)
            rows = rows[~(held if held.any() else stage.values[rows] == peak)]
            if not len(rows):
                return
            if stage.values[rows].max() > 1:
                stage = method.minimise(goal, rows, floor=1.0)
            limits[rows] = max(stage.values[rows].max(), 1)
            method.hold(goal, limits)
            levels += limits[rows[0]] < peak * (1 - gap)

    def _record(self, shares: fairness.Shares) -> None:
        self._fair &= shares.exact
        self._log(self._goals[len(self._stages)], shares.stage)

    def _log(self, goal: Goal, stage: Stage) -> None:
        self._stages.append(stage)
        if log.isEnabledFor(logging.INFO):
            figures = goal.sign * stage.values.max() + 0.0, goal.sign * stage.bound + 0.0
            counts = len(self._stages), len(self._goals)
            log.info("objective %d of %d: %.6g, bound %.6g", *counts, *figures)

    def _proven(self, found: Solution, excess: Mapping[Rows, Floats]) -> Solution:
        """Return a solution with what the stages proved, and what stopped any of them."""
        stages = self._stages
        reasons: list[Stop | None] = [*(stage.stopped for stage in stages), found.stopped]
        stopped = next((own for own in _STOPS if own in reasons), None)
        duals = stages[0].duals if stages else {}
        if not duals and len(stages) == 1:  # a search has none, but shortening its design has
            duals = found.duals
        return replace(
            found,
            bound=stages[0].bound if stages else -np.inf,
            later_bounds=tuple(stage.bound for stage in stages[1:]),
            duals=duals,
            complete=found.complete and all(stage.complete for stage in stages),
            stopped=stopped,
            excess=excess,
            fair=self._fair,
        )


def _with_exact_duals(
    program: Program, found: Solution, settings: Settings, deadline: float
) -> Solution:
    """Return a solution with the optimal duals of its first goal, where those are cheap to find.

    Duals that prove a gap of 1% can be far from the objective's true slopes.
    """
    if not program.goals or found.stopped or found.excess or not found.complete:
        return found
    goal = program.goals[0]
    is_sum = len(goal.linear) == 1 and (program.required == program.allowed).all()
    affordable = len(program.allowed) <= (_EXACT_PRICES_OF_A_SUM if is_sum else _EXACT_PRICES)
    affordable &= not program.problem.matrices  # each matrix has as many rows as a whole solve
    affordable &= not program.cones or len(program.allowed) <= _EXACT_PRICES
    if goal.fairness or not affordable or not (goal.links or any(r.links for r in program.rows)):
        return found
    value = found.objective(goal)
    if value - found.bound > _EXACT * abs(value):
        quiet = replace(settings, gap=0.0, best_effort=False, progress=None)
        with suppress(NoPlanError):
            exact = relax(program, goal, quiet, deadline, replace(found, warm_duals=()))
            if exact.complete and exact.bound > found.bound:
                return replace(found, bound=exact.bound, duals=exact.duals)
    return found
