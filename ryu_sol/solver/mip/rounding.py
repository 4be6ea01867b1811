"""The binaries of paths, once those of nodes and links are fixed: rule limits and single paths."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ryu_sol.errors import InfeasibleError, NoPlanError, TimeLimitError
from ryu_sol.model.settings import Settings
from ryu_sol.paths.pricing.instance import Flags
from ryu_sol.paths.pricing.table import PathTable
from ryu_sol.solver.colgen.continuous import relax, solve_continuous
from ryu_sol.solver.matrix.linear import Crossed, constant
from ryu_sol.solver.matrix.program import Goal, Program, Solution
from ryu_sol.solver.mip import branch_and_bound, local_search, milp
from ryu_sol.solver.mip.formulation import Formulation
from ryu_sol.solver.mip.incumbent import Incumbent, part_of
from ryu_sol.solver.mip.rows import broken, counts_paths, shifted, single_classes


def route(
    program: Program, settings: Settings, deadline: float, start: Solution | None
) -> Solution:
    """Return a solution with whole path binaries, searching only if rounding leaves a gap."""
    free = solve_continuous(without_path_limits(program), settings, deadline, start)
    if not any(counts_paths(goal.linear) for goal in program.goals) and fits(program, free):
        return free
    # Where links are overloaded in any case, the rule tables still have to hold.
    loosened = shifted(program, {rows: 1.001 * over for rows, over in free.excess.items()})
    found = _Rounding(loosened, settings, deadline, free).run()
    return replace(found, excess=broken(program.rows, found) if settings.best_effort else {})


def without_path_limits(program: Program) -> Program:
    """Return the program less its fixed limits on enabled paths, which seldom bind."""
    rows = (r for r in program.rows if not counts_paths(r.linear) or r.linear.variables)
    return replace(program, rows=tuple(rows))


def fits(program: Program, solution: Solution) -> bool:
    """Return whether a relaxed solution holds when every path with traffic counts in full."""
    limits = [rows for rows in program.rows if counts_paths(rows.linear)]
    whole = replace(solution, enabled=None)
    return not _split(program, solution).any() and not broken(limits, whole)


def _split(program: Program, solution: Solution) -> Flags:
    """Return the classes that have several paths, but may have only one."""
    counts = np.bincount(solution.paths.owner[solution.fractions > 0], None, len(program.allowed))
    return single_classes(program) & (counts > 1)


class _Rounding:
    """Rounds the free relaxation, then the one that prices the limits, and then searches."""

    def __init__(self, program: Program, settings: Settings, deadline: float, free: Solution):
        self.settings, self.deadline = settings, deadline
        self.goal = program.goals[0] if program.goals else Goal(constant(0))
        self.program = replace(program, goals=program.goals or (self.goal,))
        self.incumbent = Incumbent(self.goal, settings, bound=free.bound if program.goals else 0)
        self.latest = free
        self.paths = branch_and_bound.candidates(program, [free.paths], _crowded(program, free))

    def run(self) -> Solution:
        """Return the best solution found."""
        incumbent = self.incumbent
        with suppress(TimeLimitError):
            self._round()
            if not incumbent.closed and self._reprice():
                self._round()
        complete = self.program.pool is None
        if not incumbent.closed:
            bound = self._search()
            # A bound on the paths at hand is the weaker claim, so it stands only if it decides.
            if not incumbent.closed and (not complete or bound >= incumbent.cutoff):
                incumbent.prove(bound)
                complete = False
        return incumbent.result(self.deadline, complete=complete)

    def _round(self) -> None:
        program, incumbent = self.program, self.incumbent
        relaxed = replace(self.latest, enabled=self.latest.fractions).objective(self.goal)
        target = max(relaxed, incumbent.bound + 0.95 * self.settings.gap * abs(incumbent.bound))
        until = part_of(self.deadline, 0.4)
        self.latest = found = local_search.rounded(program, self.latest, self.paths, target, until)
        has_variables = any(own not in program.bounds for own in program.variables)
        if not has_variables and not broken(program.rows, found):
            incumbent.offer(found)
        if not incumbent.closed:
            # The fractions on these paths, and any other variables, can now be made the best.
            stated = Formulation(program, found.paths, self.goal, relaxed=False)
            enabled = np.where(stated.milp.binary, stated.milp.upper, stated.milp.lower)
            point = milp.relaxed(
                replace(stated.milp, lower=enabled), self.settings.solver, self.deadline
            )
            if point is not None:
                incumbent.offer(stated.solution(point))

    def _reprice(self) -> bool:
        """Solve with fractions standing for binaries; return whether that met every row."""
        program = self.program
        # Most of the gap is kept for what rounding will cost.
        settings = replace(self.settings, best_effort=False, gap=self.settings.gap / 4)
        try:
            self.latest = priced = relax(program, self.goal, settings, self.deadline, self.latest)
        except InfeasibleError:
            # A chain's walk is charged each time that it crosses a switch, which proves nothing.
            chained = any(policy.chain for policy in program.instance.policies)
            if (program.pool is not None or not chained) and not self.settings.best_effort:
                raise
            return False
        if priced.complete or program.pool is not None:
            self.incumbent.prove(priced.bound)
        self.paths = PathTable.joined([self.paths, priced.paths]).distinct()[0]
        return not self.incumbent.closed

    def _search(self) -> float:
        """Search the paths at hand, and return a bound for them; end with a solution or raise."""
        incumbent, program = self.incumbent, replace(self.program, goals=(self.goal,))
        paths, until = self.paths, part_of(self.deadline, 0.8)
        branch_and_bound.search_near(
            program, paths, incumbent.best or self.latest, incumbent, until
        )
        bound = (
            -math.inf
            if incumbent.closed
            else branch_and_bound.search_pool(program, paths, incumbent, until)
        )
        if incumbent.best is None:
            incumbent.offer(self._last_resort(program, paths, proven=bound == math.inf))
            return -math.inf
        return bound

    def _last_resort(self, program: Program, paths: PathTable, *, proven: bool) -> Solution:
        try:
            return branch_and_bound.solve_elastic(
                program, paths, self.settings, self.deadline, proven=proven
            )
        except NoPlanError:
            if self.settings.best_effort and not _split(program, self.latest).any():
                return self.latest
            raise


def _crowded(program: Program, solution: Solution) -> Flags:
    """Return the elements that lead to a switch with more paths than it may have."""
    crowded = np.zeros(len(program.instance.network.nodes), bool)
    for rows, over in broken(program.rows, solution).items():
        for feature in rows.linear.features:
            if isinstance(feature, Crossed):
                crowded |= over @ rows.linear.terms[feature] > 0
    return crowded[program.instance.head]
