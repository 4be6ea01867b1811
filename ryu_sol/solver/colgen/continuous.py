"""The method for linear programs: one column generation that lasts through all the goals."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ryu_sol.errors import NoPlanError, TimeLimitError
from ryu_sol.model.settings import Settings
from ryu_sol.network.arrays import Floats, Ints
from ryu_sol.solver import backend
from ryu_sol.solver.colgen.generation import TIE, has_many_alike
from ryu_sol.solver.colgen.large import column_generation
from ryu_sol.solver.colgen.objective import MasterObjective
from ryu_sol.solver.colgen.phase_one import RELIEF_GAP, excess_now, phase_one
from ryu_sol.solver.matrix.program import Goal, Program, Rows, Solution, Stop
from ryu_sol.solver.method import Stage

LENGTH_GAP, KEPT_LENGTH_GAP = 0.015, 0.02
"""How near to the least volume × hops a plan is proven to be, given its objectives.

A previous plan has more room, so that planning again for the same traffic leaves it as it is.
"""

_GAP_FOR_LENGTH, _GAP_MARGIN = 0.4, 0.05
"""The part of the gap that a cold solve saves for shorter paths, and the part left unspent."""
_LENGTH_BESIDE_REFUSAL = 0.02
"""The weight of length where traffic may be refused: so small that refusing never pays."""


class Continuous:
    """A `Method` for programs with no cones. Binaries may take any value from 0 to 1.

    Unless it `shortens` paths at the end, no part of the gap is saved for that.
    """

    def __init__(
        self,
        program: Program,
        settings: Settings,
        deadline: float,
        start: Solution | None = None,
        *,
        shortens: bool = True,
    ) -> None:
        self._generation = column_generation(program, settings, deadline, start)
        self.excess: Mapping[Rows, Floats] = phase_one(self._generation)
        self.program = program.loosened(self.excess)
        self._settings, self._shortens = settings, shortens
        self._last: Goal | None = None
        """The goal last minimised, if all its rows were."""
        self._most: dict[Goal, float] = {}
        """The highest value of each goal that is still within the gap of its bound."""
        self._warm_duals: list[dict[str, float]] = []

    def minimise(self, goal: Goal, rows: Ints | None = None, floor: float = -np.inf) -> Stage:
        """Lower the largest of these rows of a goal (by default, all), but not below `floor`."""
        generation, gap = self._generation, self._settings.gap
        span, objective = generation.span[goal], generation.objective(goal)
        if rows is not None:
            generation.master.drop_idle()  # a relief often takes one round, which drops none
            peak = max(floor, generation.master.activity()[span[rows]].max())
            objective = MasterObjective(generation.limits, span[rows], floor=floor, ceiling=peak)
            gap = max(gap, RELIEF_GAP) if has_many_alike(generation.program) else gap
        elif self._shortens:
            saves = self._is_tradable(goal) and not (generation.warm or goal.mean)
            gap *= 1 - (_GAP_FOR_LENGTH if saves else _GAP_MARGIN)
        idle, is_first = self._idle(goal), rows is None and goal is self.program.goals[0]

        def slack(peak: float, bound: float) -> float:
            if peak <= idle and bound > -np.inf:
                return np.inf
            return gap * min(abs(peak), abs(bound)) if peak * bound > 0 else 0

        warm = generation.warm_duals[0] if generation.warm_duals and is_first else None
        stage = "optimising" if rows is None else "relieving overload"
        stopped = generation.minimise(objective, slack, gap, stage, warm, goal.sign)
        if not (self._shortens or stopped):
            with suppress(TimeLimitError):
                generation.split_few(objective)
        self._last = goal if rows is None else None
        if rows is None:
            self._most[goal] = self._within_gap(generation.master.peak(objective))
        if is_first:
            self._warm_duals = [generation.named_duals(generation.bound_dual)]
        prices, values = generation.bound_dual.prices, generation.master.activity()[span]
        duals = {part: prices[own] for part, own in generation.span.items()}
        return Stage(values, prices[span], generation.bound, duals, generation.exact, stopped)

    def hold(self, goal: Goal, limits: Floats) -> None:
        """From now on keep each row of a goal within its limit, which may be infinite."""
        if np.ptp(limits):
            self._last = None
        if margin := self._generation.room():
            loose = np.minimum(limits + margin * abs(limits), self._most.get(goal, -np.inf))
            if goal.capacities is not None:  # what fits is not to become an overload
                loose = np.where(limits <= 1, np.minimum(loose, 1), loose)
            limits = np.maximum(limits, loose)
        self._generation.limits[self._generation.span[goal]] = limits
        self.program = self.program.with_rows(goal.capped(limits))

    def solution(self) -> Solution:
        """Return the present solution, with the unused paths that the master has."""
        return replace(self._generation.solution(spare=True), complete=self._generation.exact)

    def finish(self) -> Solution:
        """Return a solution that keeps what is held, on short paths and few of them."""
        stopped: Stop | None = None
        try:
            warm_duals = (*self._warm_duals, self._shorten())
        except NoPlanError as error:  # the solution at hand is valid, and need not be lost
            warm_duals, stopped = (*self._warm_duals, {}), backend.stop_reason(error)
        if self._generation.margin:
            self.excess = excess_now(self._generation, self.excess)
        exact = self._generation.exact
        found = self._generation.solution(spare=not exact)
        return replace(found, warm_duals=warm_duals, complete=exact, stopped=stopped)

    def _shorten(self) -> dict[str, float]:
        """Move to short paths, and few of them; return the duals that prove it."""
        generation = self._generation
        backend.check_time(generation.master.deadline)
        master, objective = generation.master, self._length_objective()
        known = generation.warm_duals
        gap = KEPT_LENGTH_GAP if known else LENGTH_GAP
        slack = gap * master.activity()[-1] * (objective.tie or 1)
        dual = master.dual_from(known[-1], objective) if known else None
        dual = generation.shorten(objective, slack, dual)
        return {**generation.named_duals(dual), TIE: objective.tie or 1}

    def _length_objective(self) -> MasterObjective:
        """Return the objective of least length, with the last goal beside it where that helps."""
        generation, program, goal = self._generation, self.program, self._last
        master, length = generation.master, generation.master.activity()[-1]
        may_refuse = (program.allowed & ~program.required).any()
        if not goal or not length or not (may_refuse or self._is_tradable(goal)):
            return generation.objective(generation.length)
        generation.limits[generation.span[goal]] = np.inf
        objective = replace(generation.objective(goal), floor=self._idle(goal))
        peak, size = master.peak(objective), master.magnitude(objective)
        if may_refuse:
            return replace(objective, ceiling=peak, tie=_LENGTH_BESIDE_REFUSAL * size / length)
        # The goal may rise within its gap, but by 1% only where length falls by more than 1%.
        ceiling = max(peak, self._within_gap(peak))
        return replace(objective, ceiling=ceiling, tie=size / length)

    def _within_gap(self, peak: float) -> float:
        """Return the highest value that the last bound still proves, given the present one."""
        bound = self._generation.bound
        return bound + (1 - _GAP_MARGIN) * self._settings.gap * min(abs(peak), abs(bound))

    def _is_tradable(self, goal: Goal) -> bool:
        """Return whether what is left of the gap on a goal may be spent on shorter paths."""
        all_required = bool((self.program.required == self.program.allowed).all())
        return goal is self.program.goals[-1] and len(goal.linear) > 1 and all_required

    def _idle(self, goal: Goal) -> float:
        applies = self._settings.best_effort and goal.capacities is not None
        return self._settings.idle_below if applies else -np.inf
