"""Max-min fairness where there are binaries or cones, as a series of linear goals.

With binaries there may be no one class that a bottleneck stops, so levels cannot be fixed class by
class. Instead the least level is maximised, then the sum of the two least, and so on. That is the
ordered outcomes method of Ogryczak and Śliwiński.
"""

import math
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ryu_sol.errors import NoPlanError
from ryu_sol.network.arrays import Floats, Ints
from ryu_sol.solver.check import is_valid
from ryu_sol.solver.colgen.continuous import Continuous
from ryu_sol.solver.convex import linearised
from ryu_sol.solver.fairness.levels import (
    Shares,
    admitted,
    fair_shares,
    holding_rates,
    share,
    tiers,
)
from ryu_sol.solver.matrix.linear import Admitted, Linear, Variable
from ryu_sol.solver.matrix.program import Goal, Program, Rows, Solution, Stop
from ryu_sol.solver.method import Stage
from ryu_sol.solver.mip.design import DesignVariables
from ryu_sol.solver.mip.incumbent import part_of
from ryu_sol.solver.mip.rounding import without_path_limits
from ryu_sol.solver.mip.rows import counts_paths, rows_and_goals, single_classes
from ryu_sol.solver.relaxation import priceable
from ryu_sol.solver.staged import Staged

_EXACT_UP_TO = 30
"""A tier of n classes takes n searches. A larger one gets two: its least level, and their sum."""
_GAP = 1e-4
"""The gap of each search. A sum's error may fall on one class, so it must be far below 1%."""
_HELD = 1e-6
"""A sum that is held may fall by this part, which is above the solvers' tolerances."""
_HELD_AT_NEED = 2e-5
"""Where a solver fails in so little room, the sums may fall by this part of a usual level."""
_SAME = 1e-5
"""Levels that differ by less than this part are equal."""
_PATIENCES = 2
"""With no time limit, no further search starts after this many times the patience of one."""
_RELAXATION_SHARE, _SEARCH_SHARE, _STAGE_SHARE = 0.4, 0.8, 0.5
"""Parts of the time left: for the relaxation, for all searches, and for any one of those."""


def share_in_stages(method: Staged, goal: Goal) -> Shares:
    """Return the fairest rates that are found, and have the method go on from them."""
    program = method.program
    relaxed = _relaxed(method, goal)
    rounded = _rounded(method, goal, relaxed.solution) if relaxed else None
    if relaxed and rounded and relaxed.exact:
        wanted, reached = (_levels(program, goal, own) for own in (relaxed.solution, rounded))
        if np.allclose(reached, wanted, rtol=_SAME, atol=0):
            return _adopted(method, program, goal, rounded, relaxed.stage, exact=True)
    if rounded:
        method.adopt(rounded, program)
    stage, exact = _search(method, goal)
    found = method.solution()
    # The rows of the searches are dropped; only the room that overload needs is kept.
    program = replace(method.program, rows=method.program.rows[: len(program.rows)])
    best = _refined(method, program, goal, found) or found
    for other in filter(None, (found, rounded)):
        if _is_fairer(_levels(program, goal, other), _levels(program, goal, best)):
            best = other
    if relaxed and relaxed.stage.complete:
        stage = stage._replace(bound=max(stage.bound, relaxed.stage.bound))
    return _adopted(method, program, goal, best, stage, exact=exact)


def _adopted(
    method: Staged, program: Program, goal: Goal, found: Solution, stage: Stage, *, exact: bool
) -> Shares:
    held = holding_rates(program, goal, found)
    method.adopt(found, held)
    return Shares(found, stage._replace(values=found.value(goal.linear)), held, exact)


def _search(method: Staged, goal: Goal) -> tuple[Stage, bool]:
    """Maximise the sums of the least levels; return the first's stage, and if all were proven."""
    settings = replace(method.settings, gap=min(method.settings.gap, _GAP))
    everyone, unlimited = Admitted(len(method.program.allowed)), math.isinf(method.deadline)
    until = part_of(method.deadline, _PATIENCES if unlimited else _SEARCH_SHARE)
    first, exact, complete = None, True, True
    stopped: Stop | None = None
    spare: dict[Rows, Floats] = {}
    for members, full_at, count in _sums(method.program, goal):
        if first and time.monotonic() >= until:
            return first._replace(stopped=stopped or "time_limit", complete=complete), False
        unit = float(np.median(full_at))
        levels = Linear.of(everyone)[members] * (full_at / unit)
        total = _sum_of_least(method, levels, count, full_at.max() / unit)
        deadline = math.inf if unlimited else part_of(until, _STAGE_SHARE)
        found = method.solve(total, settings, deadline)
        if found.stopped == "solver_error" and spare:  # an interior-point solver needs more room
            method.program, spare = method.program.loosened(spare), {}
            found = method.solve(total, settings, deadline)
        value = found.objective(total)
        held = total.capped(value + _HELD * abs(value))
        method.program = method.program.with_rows(held)
        spare[held] = np.full(len(held.linear), _HELD_AT_NEED * max(abs(value), 1))
        exact &= value - found.bound <= 2 * _GAP * abs(value) + _GAP
        exact &= len(members) <= _EXACT_UP_TO
        stopped, complete = stopped or found.stopped, complete and found.complete
        values = found.value(goal.linear)
        is_least = np.isclose(values.max(), value * unit, rtol=_SAME, atol=0)
        bound = found.bound * unit if is_least else values.max() if exact else -math.inf
        duals = {part: dual * unit for part, dual in found.duals.items() if is_least}
        first = first or Stage(values, np.zeros(len(values)), bound, duals)
    values = method.solution().value(goal.linear)
    first = first or Stage(values, np.zeros(len(values)), values.max(), {})
    return first._replace(stopped=stopped, complete=complete), exact


def _sums(program: Program, goal: Goal) -> Iterator[tuple[Ints, Floats, int]]:
    """Yield a tier's classes, their full levels, and how many of the least to sum next."""
    for tier, full_at in tiers(program, goal):
        members = np.flatnonzero(tier)
        size = len(members)
        for count in range(1, size + 1) if size <= _EXACT_UP_TO else (1, size):
            yield members, full_at[members], count


def _sum_of_least(method: Staged, levels: Linear, count: int, highest: float) -> Goal:
    """Return the goal of the greatest sum of the `count` least levels, and add the rows it needs.

    That sum is the most of count × t − Σ max(0, t − level) over all thresholds t.
    """
    size = len(levels)
    if count == 1:
        return Goal(levels * -1.0, "max")
    if count == size:
        return Goal(levels.combined(-np.ones((1, size))), "max")
    threshold, short = Variable(1, upper=highest), Variable(size, upper=highest)
    rows = Linear.of(threshold, np.ones((size, 1))) - levels - Linear.of(short)
    known = method.solution()
    now = known.value(levels)
    at = np.sort(now)[count - 1 : count]
    known = replace(known, values={**known.values, threshold: at, short: np.maximum(at - now, 0)})
    method.adopt(known, method.program.with_rows(Rows(rows, "a fair rate", soft=False)))
    return Goal(Linear.of(short, np.ones((1, size))) - Linear.of(threshold) * count, "max")


def _relaxed(method: Staged, goal: Goal) -> Shares | None:
    """Return the fair rates with every path open and none counted, which no plan can beat."""
    design = DesignVariables(method.program)
    opened = without_path_limits(design.within(method.program, design.forced, design.everything))
    settings, deadline = replace(method.settings, best_effort=False), method.deadline
    until = deadline if math.isinf(deadline) else part_of(deadline, _RELAXATION_SHARE)
    with suppress(NoPlanError):
        linear = Continuous(
            priceable(replace(opened, goals=(), cones=())), settings, until, method.start
        )
        shares = share(linear, goal, settings, until)
        return shares._replace(exact=shares.exact and shares.stage.complete)
    return None


def _rounded(method: Staged, goal: Goal, relaxed: Solution) -> Solution | None:
    """Return a valid solution near a relaxed one, if there is a plain way to it.

    A single-path class keeps its heaviest path. Everything is on, or else only what is used.
    """
    program, owner = replace(method.program, goals=()), relaxed.paths.owner
    order = np.lexsort((-relaxed.fractions, owner))
    stays = ~single_classes(program)[owner]
    stays[order[np.diff(owner[order], prepend=-1) > 0]] = True
    kept = np.flatnonzero(stays & (relaxed.fractions > 0))
    design, paths = DesignVariables(program), relaxed.paths.take(kept)
    used = np.any(
        [design.forced, *(own.met_by(paths).sum(axis=1) > 0 for own in design.linkings)], 0
    )
    for on in (design.everything, used):
        values = {**relaxed.values, **design.values(on)}
        found = Solution(paths, relaxed.fractions[kept], values)
        if not all(variable in values for variable in program.variables):
            return None
        if len(kept) < np.count_nonzero(relaxed.fractions):
            if refined := _refined(method, program, goal, found):
                return refined
        elif is_valid(program, found):
            return found
    return None


def _refined(method: Staged, program: Program, goal: Goal, found: Solution) -> Solution | None:
    """Return the exact fair rates with a solution's binaries, and its cones' inputs, kept."""
    design = DesignVariables(program)
    on = design.read(found.values) > 0.5
    fixed = design.within(replace(program, goals=()), on, on)
    if single_classes(program).any() or any(map(counts_paths, rows_and_goals(program))):
        fixed = replace(fixed, pool=found.paths.take(np.flatnonzero(found.fractions > 0)))
    fixed = linearised(fixed, found) if fixed.cones else fixed
    settings, deadline = replace(method.settings, best_effort=False), method.deadline
    with suppress(NoPlanError):
        fixed = priceable(without_path_limits(fixed))
        start = Continuous(fixed, settings, deadline, found).solution()
        refined = fair_shares(fixed, goal, settings, deadline, start).solution
        refined = replace(refined, values={**found.values, **refined.values}, complete=True)
        return refined if is_valid(replace(program, goals=()), refined) else None
    return None


def _levels(program: Program, goal: Goal, solution: Solution) -> Floats:
    """Return the levels of each tier in turn, from the least."""
    fractions = admitted(solution)
    own = [np.sort((fractions * full_at)[tier]) for tier, full_at in tiers(program, goal)]
    return np.concatenate([np.zeros(0), *own])


def _is_fairer(mine: Floats, theirs: Floats) -> bool:
    """Return whether sorted levels are lexicographically higher, by more than rounding."""
    size = _SAME * mine.max(initial=0)
    differ = np.flatnonzero(~np.isclose(mine, theirs, rtol=10 * _GAP, atol=size))
    return bool(len(differ) and mine[differ[0]] > theirs[differ[0]])
