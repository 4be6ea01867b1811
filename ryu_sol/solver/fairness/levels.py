"""Exact max-min fair rates in a linear program, by raising a common level past each bottleneck.

A level that cannot be routed yields a cut, and the cut gives the next level to try (Newton's
method). Once a level can be routed and a cut is tight there, no class with a cost in that cut can
have more. Those classes are fixed, and the others rise on.
"""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ryu_sol.errors import NoPlanError
from ryu_sol.model.settings import Settings
from ryu_sol.network.arrays import Flags, Floats, Ints, starts
from ryu_sol.solver import backend
from ryu_sol.solver.fairness.filling import filled
from ryu_sol.solver.fairness.routability import MET, Cut, RoutingLP
from ryu_sol.solver.matrix.linear import Admitted, Linear
from ryu_sol.solver.matrix.program import Duals, Goal, Program, Rows, Solution, Stop
from ryu_sol.solver.method import Method, Stage
from ryu_sol.solver.progress import report

_GROWTH = 1.5
"""A level is tried at most this far above the last, so that pricing sees realistic overloads."""
_REMEMBERED_CUTS = 30
"""Cuts from levels that were too high are kept, since they are often the next bottlenecks."""
_NOISE = 1e-6
"""An excess up to this, which no cut explains and no path lowers, is accumulated rounding."""
_HELD = 1e-7
"""Later goals may lower a fair rate by this part, for rounding."""
_RESERVE = 0.1
"""The part of the time left that is kept for filling the room that remains at the limit."""


class Shares(NamedTuple):
    """The result of a fairness goal."""

    solution: Solution
    stage: Stage
    program: Program
    """The program, with the rows that keep the rates for later goals."""
    exact: bool


def share(
    method: Method, goal: Goal, settings: Settings, deadline: float, shorten: bool = True
) -> Shares:
    """Return the fair rates of a linear program, within what a method holds."""
    return fair_shares(method.program, goal, settings, deadline, method.solution(), shorten)


def fair_shares(
    program: Program,
    goal: Goal,
    settings: Settings,
    deadline: float,
    start: Solution,
    shorten: bool = True,
) -> Shares:
    """Return the fair rates of a linear program, given a solution that meets its rows."""
    until = deadline - _RESERVE * (settings.time_limit or 0)
    levels = _Levels(program, goal, settings, RoutingLP(program, settings, until, start), start)
    stopped: Stop | None = None
    try:
        levels.run()
    except NoPlanError as error:
        stopped = backend.stop_reason(error)
    if shorten and not stopped:
        with suppress(NoPlanError):
            levels.lp.shorten()
            levels.best = levels.lp.solution()
    found = filled(program, levels.best(), tiers(program, goal)) if stopped else levels.best()
    values = found.value(goal.linear)
    proven = values.max() if not stopped else -max(levels.first_level, -values.max())
    duals = levels.duals(-values.max())
    stage = Stage(values, np.zeros(len(values)), proven, duals, levels.lp.exact, stopped)
    found = replace(found, excess={}, duals={}, complete=levels.lp.exact)
    return Shares(found, stage, holding_rates(program, goal, found), exact=not stopped)


def tiers(program: Program, goal: Goal) -> Iterator[tuple[Flags, Floats]]:
    """Yield each tier from the highest, and the level at which each class has all its volume.

    Classes of no weight get what the rest of their priority leaves, so they are a tier below it.
    """
    assert goal.fairness
    instance = program.instance
    weight, priority = instance.of_policy("weight"), instance.of_policy("priority")
    waiting = instance.members(goal.fairness.classes) & program.allowed & (instance.volume > 0)
    rank = 2 * priority + (weight > 0)
    full_at = np.where(waiting, instance.volume / np.where(weight > 0, weight, 1), 1)
    for tier in np.unique(rank[waiting])[::-1]:
        yield waiting & (rank == tier), full_at


def admitted(solution: Solution) -> Floats:
    """Return the fraction of each class that a solution routes."""
    count = len(solution.paths.instance.classes)
    return np.bincount(solution.paths.owner, solution.fractions, count).astype(float)


def holding_rates(program: Program, goal: Goal, solution: Solution) -> Program:
    """Return the program with rows that keep the rates of a fairness goal's classes."""
    fractions = admitted(solution)
    members = np.any([np.zeros_like(program.allowed), *(t for t, _ in tiers(program, goal))], 0)
    kept = np.flatnonzero(members & ~program.required & (fractions > 0))
    short = Linear.of(Admitted(len(fractions)))[kept] * -1.0 + fractions[kept] * (1 - _HELD)
    return program.with_rows(Rows(short, "a fair rate", soft=False))


class _Levels:
    """The fractions that are fixed so far, and the last solution that routes them."""

    def __init__(
        self, program: Program, goal: Goal, settings: Settings, lp: RoutingLP, start: Solution
    ) -> None:
        self.lp, self._program, self._goal, self._settings = lp, program, goal, settings
        self.best: Callable[[], Solution] = lambda: start
        self.first_level = np.inf
        """A level that the least of the highest tier is proven not to pass."""
        self._fixed = program.required.astype(float)
        self._cuts: deque[Cut] = deque(maxlen=_REMEMBERED_CUTS)
        self._first: tuple[float, Floats] | None = None
        """The level of the first bottleneck, and its slope in the limit of each row."""
        self._rounds = 0

    def run(self) -> None:
        """Give each tier, from the highest, its fair rates out of what those above have left."""
        for tier, full_at in tiers(self._program, self._goal):
            rising, level = tier & ~self._program.required & self.lp.routable, 0.0
            order = np.argsort(full_at)
            while rising.any():
                own = order[rising[order]]
                level, cut = self._highest_level(own, full_at[own], level)
                stopped = full_at[own] <= level
                if cut:
                    stopped |= cut.members[own]
                    slope = cut.costs[own] @ ((full_at[own] > level) / full_at[own])
                    self._first = self._first or (level, cut.duals / (slope or np.inf))
                self.lp.advance(cut)
                self._fixed[own[stopped]] = np.minimum(level / full_at[own[stopped]], 1)
                rising[own[stopped]] = False
                self.best = self.lp.solution()
            self._first = self._first or (np.inf, np.zeros(0))
        if not self._rounds and self._fixed.any():  # none could rise, but some must be routed
            self.lp.solve(self._fixed)

    def duals(self, least: float) -> Duals:
        """Return each row's price in the least level, which is 0 if no bottleneck sets that."""
        if not self._first or not np.isclose(self._first[0], least, rtol=_NOISE, atol=0):
            return {}
        first = starts(np.array([len(rows.linear) for rows in self._program.rows], int))
        return dict(zip(self._program.rows, np.split(self._first[1], first[1:]), strict=False))

    def _highest_level(
        self, rising: Ints, full_at: Floats, reached: float
    ) -> tuple[float, Cut | None]:
        """Route a level above `reached`; return it, and the cut that is tight there, if one is.

        `rising` lists the classes in the order of `full_at`, the level at which each is whole.
        """
        level, tight = min(full_at[-1], _GROWTH * reached or np.inf), None
        level = max(level, full_at[0])
        for cut in self._cuts:
            if (own := self._level_within(cut, rising, full_at, reached)) < level:
                level, tight = own, cut
        while True:
            least = self._fixed.copy()
            least[rising] = np.minimum(level / full_at, 1)
            excess, self._rounds = self.lp.solve(least), self._rounds + 1
            if not self._first:
                self.first_level = min(self.first_level, level if tight else np.inf)
            if excess <= MET:
                counts = {"round": self._rounds, "columns": len(self.lp), "rising": len(rising)}
                report(self._settings, "sharing", level, level if tight else np.inf, **counts)
                return level, tight
            cut, grew = self.lp.price()
            own = self._level_within(cut, rising, full_at, reached)
            if own < level and cut.costs @ least - cut.budget > MET / 2:
                self._cuts.append(cut)
                level, tight = own, cut
            elif not grew:
                if excess > _NOISE:
                    raise backend.SolverError("the solver lost precision while sharing rates")
                return level, tight

    def _level_within(self, cut: Cut, rising: Ints, full_at: Floats, reached: float) -> float:
        """Return the highest level that meets a cut; infinite if the cut stops no rising class."""
        if not len(own := np.flatnonzero(cut.members[rising])):
            return np.inf
        costs, full_at = cut.costs[rising[own]], full_at[own]
        if costs.sum() <= (budget := cut.budget - cut.costs @ self._fixed):
            return np.inf
        slopes = np.cumsum((costs / full_at)[::-1])[::-1]
        spent = np.cumsum(costs) - costs + full_at * slopes
        at = min(int(np.searchsorted(spent, budget)), len(own) - 1)
        return max(reached, float((budget - costs[:at].sum()) / slopes[at]))
