"""The method for programs with binaries or cones: a solve of its own for each goal."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ryu_sol.errors import NoPlanError, TimeLimitError
from ryu_sol.model.settings import Settings
from ryu_sol.network.arrays import Floats, Ints
from ryu_sol.solver import backend, integer
from ryu_sol.solver.check import is_valid, with_objective_values
from ryu_sol.solver.colgen.generation import length_of
from ryu_sol.solver.matrix.linear import Linear, constant
from ryu_sol.solver.matrix.program import Goal, Program, Rows, Solution
from ryu_sol.solver.method import Stage
from ryu_sol.solver.mip.incumbent import deadline_for
from ryu_sol.solver.mip.rows import broken
from ryu_sol.solver.relaxation import relax

_STAGE_SHARE = 0.8
"""The part of the time left that a goal may take when others follow."""
_FIRST_ROOM, _ROOM_GROWTH = 1e-7, 100
"""A held goal may rise by this part, for rounding, and each further one by 100 times as much.

The next goal spends that room, often on a trace of traffic over one more link. Holding that goal
as tightly would keep the link on for all later ones.
"""
_CONIC_ROOM = 1e-6
"""An interior-point solver gets all the room that the gap allows, and at least this."""
_ROOM_IN_GAP = 0.005
"""The room is never more than this part of the gap, which the searches leave unused."""


class Staged:
    """A `Method` that solves afresh for each goal, with the earlier ones held by rows."""

    def __init__(
        self, program: Program, settings: Settings, deadline: float, start: Solution | None
    ) -> None:
        self.settings, self.deadline = settings, deadline
        self._asked, self._start = program, start
        self._is_integer = integer.has_binaries(program)
        self.program = replace(program, cones=tuple(c for c in program.cones if not c.objective))
        """A convex objective joins it at its turn, since its domain binds no earlier goal."""
        self.excess: Mapping[Rows, Floats] = {}
        self._best: Solution | None = None
        self._last: Program | None = None
        """The program that was solved for the best solution, whose paths may yet be shortened."""
        self._room = _FIRST_ROOM

    def minimise(self, goal: Goal, rows: Ints | None = None, floor: float = -np.inf) -> Stage:
        """Lower the largest of these rows of a goal (by default, all), but not below `floor`."""
        if goal.cone:
            self.program = replace(self.program, cones=(*self.program.cones, goal.cone))
        own = goal if rows is None else Goal(Linear.stacked([goal.linear[rows], constant(floor)]))
        is_last = not self._asked.goals or goal is self._asked.goals[-1]
        until = self.deadline if is_last else deadline_for(self.deadline, _STAGE_SHARE)
        found = self.solve(own, self.settings, until)
        prices, values = np.zeros(len(goal.linear)), found.value(goal.linear)
        if own in found.duals:
            at = np.arange(len(prices)) if rows is None else rows
            prices[at] = found.duals[own][: len(at)]
        return Stage(values, prices, found.bound, found.duals, found.complete, found.stopped)

    def solve(self, goal: Goal, settings: Settings, deadline: float) -> Solution:
        """Return, and keep, the best solution for a goal. Once there is one, this cannot fail."""
        program = replace(self.program, goals=(goal,))
        if self._best is None:
            found = self._first(program, settings, deadline)
        else:
            known = self._known(program, self._best)
            try:
                backend.check_time(deadline)
                found = self._solved(program, settings, deadline, self._best, known)
                if not is_valid(program, replace(found, excess={})):
                    raise backend.SolverError("the solver's answer breaks a constraint")
                if known and known.objective(goal) < found.objective(goal) and found.stopped:
                    found = replace(known, bound=found.bound, stopped=found.stopped)
            except NoPlanError as error:
                if known is None:
                    raise
                found = replace(known, bound=-math.inf, stopped=backend.stop_reason(error))
        self._best, self._last = found, program
        return found

    def hold(self, goal: Goal, limits: Floats) -> None:
        """From now on keep each row of a goal within its limit, which may be infinite."""
        most = _ROOM_IN_GAP * self.settings.gap
        room = max(_FIRST_ROOM, min(self._room, most))
        if self._asked.cones:
            room = max(_CONIC_ROOM, most)
        self._room *= _ROOM_GROWTH
        self.program = self.program.with_rows(goal.capped(limits + room * abs(limits)))

    @property
    def start(self) -> Solution | None:
        """The best solution so far or, before there is one, the previous plan."""
        return self._best or self._start

    def adopt(self, solution: Solution, program: Program) -> None:
        """Go on from a solution that was found by other means, within a program that it meets."""
        self._best, self._last, self.program = solution, None, program

    def solution(self) -> Solution:
        """Return the best solution, or any valid one if no goal has been minimised."""
        return self._best or self.solve(Goal(constant(0)), self.settings, self.deadline)

    def finish(self) -> Solution:
        """Return a solution that keeps what is held, on short paths and few of them."""
        found = self.solution()
        if self._last and integer.rewards_paths(self._last):
            found = self.solve(Goal(length_of(self.program.instance)), self.settings, self.deadline)
        elif self._last and self._is_integer:
            found = integer.shortened(self._last, found, self.settings, self.deadline)
        found = with_objective_values(self._asked, _completed(self._asked, found))
        if self.excess:
            self.excess = broken(self._asked.rows, found)
        return replace(found, complete=True, stopped=None)

    def _first(self, program: Program, settings: Settings, deadline: float) -> Solution:
        """Return the first valid solution, and give the rows that it overloads that much room."""
        try:
            found = self._solved(program, settings, deadline, self._start, None)
        except TimeLimitError:
            if deadline >= self.deadline:
                raise
            found = self._solved(program, settings, self.deadline, self._start, None)
        self.excess = found.excess
        room = {rows: over * (1 + _CONIC_ROOM) for rows, over in found.excess.items()}
        self.program = self.program.loosened(room)
        return found

    def _solved(
        self,
        program: Program,
        settings: Settings,
        deadline: float,
        start: Solution | None,
        known: Solution | None,
    ) -> Solution:
        if self._is_integer:
            found = integer.solve_integer(program, settings, deadline, start, known)
            return with_objective_values(program, found)
        found = relax(program, program.goals[0], settings, deadline, start, shorten=True)
        return replace(found, enabled=None)

    def _known(self, program: Program, best: Solution) -> Solution | None:
        """Return the best solution so far as one of this program, unless its goal is undefined."""
        known = with_objective_values(program, _completed(program, best))
        known = replace(known, duals={}, excess={}, complete=True)
        return known if math.isfinite(known.objective(program.goals[0])) else None


def _completed(program: Program, solution: Solution) -> Solution:
    """Return a solution with values for the variables that it lacks: binaries on, others 0."""
    defaults = {
        variable: np.clip(float(variable.binary), *program.range_of(variable))
        for variable in program.variables
    }
    return replace(solution, values={**defaults, **solution.values})
