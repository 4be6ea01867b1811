"""The Benders master: a small problem over the binaries of nodes and links, with no paths."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ryu_sol.model.settings import Settings
from ryu_sol.network.arrays import Flags, Floats
from ryu_sol.solver.matrix.linear import Linear, Matrix, Values, Variable, constant
from ryu_sol.solver.matrix.program import Rows
from ryu_sol.solver.mip import milp
from ryu_sol.solver.mip.design import DesignVariables
from ryu_sol.solver.mip.formulation import VariableLayout
from ryu_sol.solver.mip.incumbent import Incumbent, deadline_for
from ryu_sol.solver.mip.rows import elastic
from ryu_sol.solver.mip.scaled import Milp

Separator = Callable[[Values], Linear]
"""Returns valid rows that a point breaks, if it finds any."""

_ROUNDS = 40
"""Rounds of separation for one relaxation; later ones hardly move its bound."""
WHOLE = 1e-6
"""A binary this close to 0 or 1 is whole, as it is to the solvers."""
_CAREFUL_SHARE = 0.35
"""After this part of a time limit, dives are quick: a design takes several to become routable."""
_CAREFUL_DIVE, _QUICK_DIVE = (30, _ROUNDS), (5, 2)
"""A dive's steps, and rounds of separation in each. Care is not repaid if cost is an estimate."""


class BendersMaster:
    """A relaxation: each design worth trying meets its rows, at a `cost` no more than its goal."""

    def __init__(
        self, design: DesignVariables, floor: float, settings: Settings, deadline: float
    ) -> None:
        self.design, self._settings, self._deadline = design, settings, deadline
        goal = design.program.goals[0].linear
        self.is_exact = len(goal) == 1 and set(goal.terms) <= set(design.variables)
        """Whether the goal depends on the binaries alone."""
        self.cost = goal if self.is_exact else Linear.of(Variable(1, floor))
        self.own_rows = [rows for rows in design.program.rows if not rows.linear.features]
        self.separators: list[Separator] = []
        self._cuts = constant([])
        self._on_binaries: tuple[Matrix, Floats] | None = None
        """The rows that have no other variables, and their limits, until a cut is added."""
        self._hurry_at = deadline_for(deadline, _CAREFUL_SHARE)

    @property
    def is_hurried(self) -> bool:
        """Whether so much of a time limit has gone that any design is better than a careful one."""
        return time.monotonic() > self._hurry_at

    def add(self, cuts: Linear) -> None:
        """Keep these rows at or below 0."""
        self._cuts = Linear.stacked([self._cuts, cuts])
        self._on_binaries = None

    def bound(self) -> float:
        """Return the least cost with binaries anywhere from 0 to 1."""
        design = self.design
        point = self._tighten(self.cost, design.forced, design.everything)
        return math.inf if point is None else float(_at(self.cost, point)[0])

    def dive(self, least: Flags, tie: Linear) -> Flags | None:
        """Return a design that includes `least`, by rounding up the most nearly whole binaries."""
        cost, most, batch = self.cost + tie, np.ones_like(least), np.zeros(0, int)
        least, rounds = least.copy(), _QUICK_DIVE[1] if self.is_hurried else _ROUNDS
        while True:
            point = self._tighten(cost, least, most & self.design.affordable(least), rounds)
            if point is None:
                if not len(batch):
                    return None
                # Too much was switched on: try half of it, and in the end the opposite.
                least[batch[len(batch) // 2 :]] = False
                most[batch[0]] = len(batch) > 1
                batch = batch[: len(batch) // 2]
                continue
            on = self.design.read(point)
            fractional = np.flatnonzero((on > WHOLE) & (on < 1 - WHOLE))
            if not len(fractional):
                return on > 0.5
            careful = self.is_exact and not self.is_hurried
            steps, rounds = _CAREFUL_DIVE if careful else _QUICK_DIVE
            count = len(fractional) // steps + 1
            batch = fractional[np.argsort(-np.round(on[fractional] / WHOLE), kind="stable")[:count]]
            least[batch] = True
            least |= (on >= 1 - WHOLE) & (not careful)

    def search(self, incumbent: Incumbent, deadline: float) -> tuple[Flags | None, float]:
        """Return the design of least cost that may beat the incumbent, if any, and a bound."""
        cutoff, gap = incumbent.cutoff, incumbent.settings.gap / 4
        columns, stated = self._stated(self.cost, self.design.forced, self.design.everything)
        found = milp.search(stated.below(cutoff), self._settings, gap, deadline)
        incumbent.note(found.stopped)
        point = None if found.point is None else columns.values(found.point)
        return None if point is None else self.design.read(point) > 0.5, min(found.bound, cutoff)

    def admits(self, on: Flags) -> bool:
        """Return whether a design meets the rows that are about binaries alone."""
        if self._on_binaries is None:
            system = Linear.stacked([*(rows.linear for rows in self.own_rows), self._cuts])
            for variable in set(system.variables) - set(self.design.variables):
                system = system[np.flatnonzero(np.diff(system.matrix(variable).indptr) == 0)]
            limits = WHOLE * (abs(system.constant) + 1) - system.constant
            self._on_binaries = self.design.matrix(system), limits
        matrix, limits = self._on_binaries
        return bool((matrix @ on <= limits).all())

    def nearest(self, deadline: float) -> tuple[Flags, dict[Rows, Floats]] | None:
        """Return the design that meets the cuts and is least over its budgets, and by how much."""
        design = self.design
        rows = (*self.own_rows, Rows(self._cuts, soft=False))
        loose = elastic(
            design.between(
                replace(design.program, rows=rows, cones=()), design.forced, design.everything
            )
        )
        columns = VariableLayout(loose, [*design.variables, *loose.variables])
        stated = columns.milp(loose.goals[0].linear, [part.linear for part in loose.rows])
        point = milp.search(stated, self._settings, 0.0, deadline).point
        if point is None:
            return None
        values = columns.values(point)
        over = {part: _at(part.linear, values) for part in self.own_rows}
        excess = {part: each * (each > WHOLE) for part, each in over.items() if each.max() > WHOLE}
        return design.read(values) > 0.5, excess

    def _tighten(
        self, cost: Linear, least: Flags, most: Flags, rounds: int = _ROUNDS
    ) -> Values | None:
        for _ in range(rounds):
            columns, stated = self._stated(cost, least, most)
            point = milp.relaxed(stated, self._settings, self._deadline)
            if point is None:
                return None
            values = columns.values(point)
            cuts = Linear.stacked(separate(values) for separate in self.separators)
            self.add(cuts)
            if not len(cuts) or (self.is_hurried and self.is_exact):
                break
        return values

    def _stated(self, cost: Linear, least: Flags, most: Flags) -> tuple[VariableLayout, Milp]:
        rows = [*(part.linear for part in self.own_rows), self._cuts]
        used = [variable for linear in (cost, *rows) for variable in linear.variables]
        program = self.design.between(self.design.program, least, most)
        columns = VariableLayout(program, [*self.design.variables, *used])
        return columns, columns.milp(cost, rows)


def _at(linear: Linear, values: Values) -> Floats:
    return sum((linear.terms[own] @ values[own] for own in linear.variables), linear.constant)
