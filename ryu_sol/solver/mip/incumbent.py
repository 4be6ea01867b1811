"""The best solution and the best bound so far, and how long to go on."""

import math
import time
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from ryu_sol.errors import NoPlanError
from ryu_sol.model.settings import Settings
from ryu_sol.network.arrays import Floats
from ryu_sol.solver import backend
from ryu_sol.solver.matrix.program import Goal, Solution, Stop
from ryu_sol.solver.progress import report

PATIENCE = 20.0
"""With no time limit, the seconds of search that a gap is worth once there is a valid plan."""

_ROUNDING = 1e-7
"""Objectives that differ by less than this part are equal."""
_GAP_USED = 0.99
"""A search stops just inside the gap, since holding the goal for later ones costs a little."""
_STEP_ROUNDING = 1e-4
"""A bound is rounded up to the next step only if it is past the last by this part of one."""
_PLAIN_DENOMINATOR, _WHOLE_STEPS = 1000, 1e-9
"""Costs have a common step if their ratios are fractions this plain, to within this rounding."""


@dataclass
class Incumbent:
    """The best solution so far for one goal, and the best bound."""

    goal: Goal
    settings: Settings
    best: Solution | None = None
    value: float = math.inf
    bound: float = -math.inf
    step: float = 0.0
    """The goal takes only multiples of this, beyond its constant; 0 where that is not so."""
    stopped: Stop | None = None
    """What cut a search short, if anything did."""

    def offer(self, solution: Solution | None) -> None:
        """Keep a valid solution if it is the best so far."""
        value = solution.objective(self.goal) if solution else math.inf
        if value < self.value - (_ROUNDING * abs(self.value) if self.best else 0):
            self.best, self.value = solution, value
            self._report()

    def prove(self, bound: float) -> None:
        """Raise the bound to this, and on to the next value that the goal can take."""
        if self.step and math.isfinite(bound):
            base = float(self.goal.linear.constant[0])
            bound = base + self.step * math.ceil((bound - base) / self.step - _STEP_ROUNDING)
        if bound > self.bound:
            self.bound = bound
            self._report()

    def note(self, stopped: Stop | None) -> None:
        """Record why a search ended early. A solver's error is never hidden by a time-out."""
        if stopped and self.stopped != "solver_error":
            self.stopped = stopped

    @property
    def cutoff(self) -> float:
        """The value that a solution has to beat, or else the best one is within the gap."""
        if self.best is None:
            return math.inf
        slack = _GAP_USED * max(self.settings.gap, _ROUNDING) * abs(self.value)
        return self.value - max(slack, self.step / 2)

    @property
    def closed(self) -> bool:
        """Whether the best solution is proven to be within the gap."""
        return self.best is not None and self.bound >= self.cutoff

    def result(self, *, complete: bool = True) -> Solution:
        """Return the best solution with its bound."""
        assert self.best is not None
        bound, stopped = min(self.bound, self.value), None if self.closed else self.stopped
        return replace(self.best, bound=bound, complete=complete, stopped=stopped)

    def failure(self) -> NoPlanError:
        """Return the error for a search that found neither a solution nor a proof of none."""
        if self.stopped == "time_limit":
            return backend.out_of_time()
        if self.stopped == "solver_error":
            return backend.SolverError("the solver failed before it found a plan; try another")
        return NoPlanError(
            "no plan was found on the paths that were tried, though none is ruled out; "
            "loosen a limit, or give the model more paths"
        )

    def _report(self) -> None:
        sign = self.goal.sign
        report(self.settings, "searching", sign * self.value, sign * min(self.bound, self.value))


def part_of(deadline: float, share: float) -> float:
    """Return when this share of the time left ends; with no deadline, that share of patience."""
    now = time.monotonic()
    return now + share * (PATIENCE if math.isinf(deadline) else deadline - now)


def deadline_for(deadline: float, share: float) -> float:
    """Return when this share of the time left ends, for a step that needs no end without one."""
    return deadline if math.isinf(deadline) else part_of(deadline, share)


def common_step(costs: Floats) -> float:
    """Return the largest amount that all costs are multiples of, or 0 if there is no plain one."""
    sizes = np.unique(abs(costs[costs != 0]))
    if not len(sizes):
        return 0.0
    ratios = (Fraction(size / sizes[0]).limit_denominator(_PLAIN_DENOMINATOR) for size in sizes)
    parts = math.lcm(*(ratio.denominator for ratio in ratios))
    step = sizes[0] / min(parts, _PLAIN_DENOMINATOR**2)
    return float(step) if abs(sizes / step - np.round(sizes / step)).max() < _WHOLE_STEPS else 0.0
