"""The best solution and the best bound so far, and how long to go on."""

import math
import time
from dataclasses import dataclass, replace

from ryu_sol.errors import TimeLimitError
from ryu_sol.model.settings import Progress, Settings
from ryu_sol.solver.matrix.program import Goal, Solution

PATIENCE = 20.0
"""With no time limit, the seconds of search that a gap is worth once there is a valid plan."""

_ROUNDING = 1e-7


@dataclass
class Incumbent:
    """Where the minimising of one goal stands."""

    goal: Goal
    settings: Settings
    best: Solution | None = None
    value: float = math.inf
    bound: float = -math.inf
    step: float = 0.0
    """The goal takes only multiples of this, beyond its constant; 0 where that is not so."""

    def offer(self, solution: Solution) -> bool:
        """Keep a valid solution if it is the best so far, and return whether it is."""
        value = solution.objective(self.goal)
        if better := self.best is None or value < self.value - _ROUNDING * abs(self.value):
            self.best, self.value = solution, value
            self._report()
        return better

    def prove(self, bound: float) -> None:
        """Raise the bound to this, and on to the next value that the goal can take."""
        if self.step and math.isfinite(bound):
            base = float(self.goal.linear.constant[0])
            bound = base + self.step * math.ceil((bound - base) / self.step - 1e-4)
        self.bound = max(self.bound, bound)

    @property
    def cutoff(self) -> float:
        """The value that a solution has to beat, or else the best one is within the gap."""
        if self.best is None:
            return math.inf
        slack = 0.99 * max(self.settings.gap, _ROUNDING) * abs(self.value)
        return self.value - max(slack, self.step / 2)

    @property
    def closed(self) -> bool:
        """Whether the best solution is proven to be within the gap."""
        return self.best is not None and self.bound >= self.cutoff

    def result(self, deadline: float, *, complete: bool) -> Solution:
        """Return the best solution with its bound."""
        assert self.best is not None
        late = not self.closed and self.settings.time_limit is not None and _near(deadline, self)
        return replace(
            self.best, bound=min(self.bound, self.value), complete=complete, timed_out=late
        )

    def _report(self) -> None:
        if self.settings.progress:
            sign = 1 if self.goal.sense == "min" else -1
            bound = sign * self.bound if math.isfinite(self.bound) else None
            self.settings.progress(Progress("searching", sign * self.value, bound))


def _near(deadline: float, incumbent: Incumbent) -> bool:
    return deadline - time.monotonic() < 0.5 * (incumbent.settings.time_limit or 0)


def part_of(deadline: float, share: float) -> float:
    """Return when this share of the time left ends; with no deadline, that share of patience."""
    now = time.monotonic()
    return now + share * (PATIENCE if math.isinf(deadline) else deadline - now)


def out_of_time() -> TimeLimitError:
    """Return the error for a search that ended with no plan, and no proof that there is none."""
    return TimeLimitError("time ran out before a valid plan was found; raise the time limit")
