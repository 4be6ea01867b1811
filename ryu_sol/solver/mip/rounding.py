"""The binaries of paths, once those of nodes and links are fixed: rule limits and single paths."""

import math
import time
from dataclasses import replace

import numpy as np

from ryu_sol.errors import InfeasibleError, NoPlanError
from ryu_sol.model.settings import Settings
from ryu_sol.network.arrays import Flags
from ryu_sol.paths.table import PathTable
from ryu_sol.solver import backend
from ryu_sol.solver.check import is_valid, with_objective_values
from ryu_sol.solver.enumeration import all_paths
from ryu_sol.solver.matrix.linear import Crossed
from ryu_sol.solver.matrix.program import Program, Solution
from ryu_sol.solver.mip import branch_and_bound, local_search, milp
from ryu_sol.solver.mip.formulation import Formulation
from ryu_sol.solver.mip.incumbent import Incumbent, deadline_for, part_of
from ryu_sol.solver.mip.rows import broken, counts_paths, single_classes
from ryu_sol.solver.relaxation import relax

_OVERLOAD_ROOM = 1.001
"""Rows that are overloaded in any case get a little more room, which rounding needs."""
_TARGET = 0.95
"""Local search aims this far into the gap: the easiest value that still closes it."""
_PRICED_GAP = 0.25
"""The relaxation gets this part of the gap, and the rest is kept for what rounding costs."""
_FREE_SHARE, _ROUNDING_SHARE, _RELAXATION_SHARE, _SEARCH_SHARE = 0.4, 0.5, 0.6, 0.9
"""The part of the time left that each step may take, so that the next one gets its turn."""


def route(
    program: Program,
    settings: Settings,
    deadline: float,
    start: Solution | None,
    known: Solution | None = None,
) -> Solution:
    """Return a solution with whole path binaries for the program's one goal.

    It searches only if rounding leaves a gap. `known` is a valid solution to improve on.
    """
    may_round = single_classes(program).any() or any(map(counts_paths, program.linears))
    until = deadline_for(deadline, _FREE_SHARE) if may_round else deadline
    free = relax(
        without_path_limits(program), program.goals[0], settings, until, start, shorten=True
    )
    if fits(program, free):
        return replace(free, enabled=None)
    if known and time.monotonic() >= deadline:
        return replace(known, bound=free.bound, complete=free.complete, stopped="time_limit")
    room = {rows: _OVERLOAD_ROOM * over for rows, over in free.excess.items()}
    found = _Rounding(program.loosened(room), settings, deadline, free).run(known)
    return replace(found, excess=broken(program.rows, found) if settings.best_effort else {})


def without_path_limits(program: Program) -> Program:
    """Return the program less its fixed limits on enabled paths, which seldom bind."""
    rows = (r for r in program.rows if not counts_paths(r.linear) or r.linear.variables)
    return replace(program, rows=tuple(rows))


def fits(program: Program, solution: Solution) -> bool:
    """Return whether a relaxed solution is as good when every path with traffic counts in full."""
    if any(
        map(counts_paths, [g.linear for g in program.goals] + [c.linear for c in program.cones])
    ):
        return False
    limits = [rows for rows in program.rows if counts_paths(rows.linear)]
    whole = replace(solution, enabled=None)
    return not _split(program, solution).any() and not broken(limits, whole)


def _split(program: Program, solution: Solution) -> Flags:
    """Return the classes that have several paths, but may have only one."""
    counts = np.bincount(solution.paths.owner[solution.fractions > 0], None, len(program.allowed))
    return single_classes(program) & (counts > 1)


class _Rounding:
    """Rounds the relaxation without path limits, then the one that prices them, then searches."""

    def __init__(self, program: Program, settings: Settings, deadline: float, free: Solution):
        self.program, self.goal = program, program.goals[0]
        self.settings, self.deadline = settings, deadline
        self.incumbent = Incumbent(self.goal, settings, stopped=free.stopped)
        self.incumbent.prove(free.bound if free.complete else -math.inf)
        self.latest = free
        listed = all_paths([program]) if program.pool is None else None
        self.exhaustive = listed is not None or program.pool is not None
        """Whether `paths` has every path of the program, so that a search of them is a proof."""
        crowded = _crowded(program, free)
        self.paths = listed or branch_and_bound.candidates(program, [free.paths], crowded)

    def run(self, known: Solution | None) -> Solution:
        """Return the best solution found, or raise why there is none."""
        incumbent = self.incumbent
        if known:
            incumbent.offer(known)
            self._add(known.paths)
        try:
            if not incumbent.closed:
                self._round()
            if not incumbent.closed and self._reprice():
                self._round()
        except InfeasibleError:
            if not (incumbent.best or self.settings.best_effort):
                raise
        except NoPlanError as error:
            incumbent.note(backend.stop_reason(error))
        if not incumbent.closed:
            self._search()
        return incumbent.result() if incumbent.best else self._last_resort()

    def _add(self, paths: PathTable) -> None:
        self.paths = PathTable.joined([self.paths, paths]).distinct()[0]

    def _round(self) -> None:
        program, incumbent = self.program, self.incumbent
        relaxed = replace(self.latest, enabled=self.latest.fractions).objective(self.goal)
        bound = incumbent.bound if math.isfinite(incumbent.bound) else relaxed
        target = max(relaxed, bound + _TARGET * self.settings.gap * abs(bound))
        until = part_of(self.deadline, _ROUNDING_SHARE)
        self._add(self.latest.paths)
        self.latest = found = local_search.rounded(
            program, self.latest, self.paths, target, until, insist=not incumbent.best
        )
        if is_valid(program, found):
            incumbent.offer(with_objective_values(program, found))
        if not incumbent.closed:
            backend.check_time(self.deadline)
            # The fractions on these paths, and any other variables, can now be made the best.
            stated = Formulation(program, found.paths, self.goal, relaxed=False)
            enabled = stated.milp.fixed_at(np.where(stated.milp.binary, stated.milp.upper, 0))
            if (point := milp.relaxed(enabled, self.settings, self.deadline)) is not None:
                incumbent.offer(stated.solution(point))

    def _reprice(self) -> bool:
        """Solve with fractions standing for binaries; return whether a gap remains."""
        settings = replace(self.settings, best_effort=False, gap=_PRICED_GAP * self.settings.gap)
        backend.check_time(self.deadline)
        until = deadline_for(self.deadline, _RELAXATION_SHARE)
        try:
            priced = relax(self.program, self.goal, settings, until, self.latest)
        except InfeasibleError:
            raise
        except NoPlanError as error:
            if type(error) is NoPlanError:  # pricing was inexact, and the search may do better
                return False
            raise
        self.latest = priced
        self.incumbent.prove(priced.bound if priced.complete else -math.inf)
        return not self.incumbent.closed

    def _search(self) -> None:
        """Search the paths at hand and then, if there are few enough, all paths."""
        incumbent, program = self.incumbent, self.program
        until, near = part_of(self.deadline, _SEARCH_SHARE), incumbent.best or self.latest
        branch_and_bound.search_near(program, self.paths, near, incumbent, until)
        if incumbent.closed:
            return
        bound = branch_and_bound.search_pool(program, self.paths, incumbent, until)
        exhausted = not incumbent.closed and bound >= incumbent.cutoff
        if exhausted and not self.exhaustive:
            if (listed := all_paths([program], branch_and_bound.MOST_PATHS)) is None:
                return
            self.paths, self.exhaustive = listed, True
            bound = branch_and_bound.search_pool(program, listed, incumbent, until)
        if self.exhaustive:
            incumbent.prove(bound)

    def _last_resort(self) -> Solution:
        """Return the solution that breaks the rows least, under best effort; otherwise raise."""
        try:
            found = branch_and_bound.solve_elastic(
                self.program, self.paths, self.incumbent, self.deadline
            )
        except NoPlanError:
            if not self.settings.best_effort or _split(self.program, self.latest).any():
                raise
            found = replace(self.latest, enabled=None)
        return replace(found, bound=-math.inf, stopped=self.incumbent.stopped)


def _crowded(program: Program, solution: Solution) -> Flags:
    """Return the elements that lead to a switch with more paths than it may have."""
    crowded = np.zeros(len(program.instance.network.nodes), bool)
    for rows, over in broken(program.rows, replace(solution, enabled=None)).items():
        for feature in rows.linear.features:
            if isinstance(feature, Crossed):
                crowded |= over @ rows.linear.terms[feature] > 0
    return crowded[program.instance.head]
