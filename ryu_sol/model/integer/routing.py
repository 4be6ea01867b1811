"""The binaries of paths, once those of nodes and links are fixed: rule limits and single paths."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ryu_sol.errors import InfeasibleError, NoPlanError, TimeLimitError
from ryu_sol.model.continuous import relax, solve_continuous
from ryu_sol.model.integer import milp, pooled
from ryu_sol.model.integer.formulation import Formulation
from ryu_sol.model.integer.rows import broken, counts_paths, shifted, single_classes
from ryu_sol.model.integer.standing import Standing, part_of
from ryu_sol.model.program import Goal, Program, Rows, Solution
from ryu_sol.model.search import length_of
from ryu_sol.model.settings import Settings
from ryu_sol.paths.pricing.instance import Flags, Floats
from ryu_sol.paths.pricing.table import PathTable

_MARGIN_ROUNDS = 6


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
    """Prices the limits, leaves a margin for what split classes add, dives, and then searches."""

    def __init__(self, program: Program, settings: Settings, deadline: float, free: Solution):
        self.program, self.settings, self.deadline = program, settings, deadline
        self.goal = program.goals[0] if program.goals else Goal(length_of(program.instance))
        self.standing = Standing(self.goal, settings, bound=free.bound)
        if not program.goals:
            self.standing.bound = math.inf
        self.latest, self.seen = free, [free.paths]

    def run(self) -> Solution:
        """Return the best solution found."""
        standing = self.standing
        with suppress(TimeLimitError):
            self._round()
        complete = self.program.pool is None
        if not standing.closed:
            bound = self._search()
            # A bound on the paths at hand is the weaker claim, so it stands only if it decides.
            if not standing.closed and (not complete or bound >= standing.cutoff):
                standing.prove(bound)
                complete = False
        return standing.result(self.deadline, complete=complete)

    def _round(self) -> None:
        limits = [rows for rows in self.program.rows if counts_paths(rows.linear)]
        margins: dict[Rows, Floats] = {rows: np.zeros(len(rows.linear)) for rows in limits}
        for attempt in range(_MARGIN_ROUNDS):
            program = shifted(self.program, {rows: -kept for rows, kept in margins.items()})
            if limits and not self._reprice(program, is_first=not attempt):
                return
            self.latest = rounded = self._dive(program, self._vertex(program, self.latest))
            over = broken(self.program.rows, rounded)
            if not over and not _split(program, rounded).any():
                self.standing.offer(rounded)
            if not over or not over.keys() <= margins.keys():
                return
            relaxed = replace(rounded, enabled=rounded.fractions)
            for rows, kept in margins.items():
                added = rounded.value(rows.linear) - relaxed.value(rows.linear)
                margins[rows] = np.maximum(kept + over.get(rows, 0), added)

    def _reprice(self, program: Program, *, is_first: bool) -> bool:
        """Solve with fractions standing for binaries; return whether that met every row."""
        # Part of the gap is kept for what rounding will cost.
        settings = replace(self.settings, best_effort=False, gap=self.settings.gap / 2)
        try:
            self.latest = solve_continuous(program, settings, self.deadline, self.latest)
        except InfeasibleError:
            chained = any(policy.chain for policy in program.instance.policies)
            exact = program.pool is not None or not chained
            if is_first and exact and not self.settings.best_effort:
                raise
            return False
        self.seen.append(self.latest.paths)
        if is_first and (self.latest.complete or program.pool is not None):
            self.standing.prove(self.latest.bound)
        return True

    def _vertex(self, program: Program, solution: Solution) -> Solution:
        """Return a solution as good on every goal, with as few split classes as rows bind."""
        relaxed = replace(solution, enabled=solution.fractions)
        values = ((goal, relaxed.objective(goal)) for goal in program.goals)
        caps = [goal.capped(value + 1e-6 * abs(value)) for goal, value in values]
        used = solution.paths.take(np.flatnonzero(solution.fractions > 0))
        capped = replace(program, rows=(*program.rows, *caps))
        return self._solve_on(capped, used, Goal(length_of(program.instance))) or solution

    def _dive(self, program: Program, solution: Solution) -> Solution:
        """Put the largest split classes on their heaviest paths, and let the others make room."""
        if not _split(program, solution).any():
            return solution
        paths = pooled.candidates(program, self.seen)
        volume, goal = program.instance.volume, _with_short_paths(self.goal, solution)
        while len(split := np.flatnonzero(_split(program, solution))):
            chosen = split[np.argsort(-volume[split], kind="stable")[: len(split) // 3 + 1]]
            own = np.flatnonzero(np.isin(solution.paths.owner, chosen))
            own = own[np.lexsort((-solution.fractions[own], solution.paths.owner[own]))]
            heaviest = own[np.diff(solution.paths.owner[own], prepend=-1) > 0]
            others = paths.take(np.flatnonzero(~np.isin(paths.owner, chosen)))
            paths = PathTable.joined([others, solution.paths.take(heaviest)])
            if (deeper := self._solve_on(program, paths, goal)) is None:
                break
            solution = deeper
        return solution

    def _solve_on(self, program: Program, paths: PathTable, goal: Goal) -> Solution | None:
        stated = Formulation(program, paths, goal, relaxed=True)
        point = milp.relaxed(stated.milp, self.settings.solver, self.deadline)
        return None if point is None else stated.solution(point)

    def _search(self) -> float:
        """Search the paths at hand, and return a bound for them; end with a solution or raise."""
        standing, program = self.standing, replace(self.program, goals=(self.goal,))
        paths = pooled.candidates(program, self.seen)
        until = part_of(self.deadline, 0.8)
        pooled.search_near(program, paths, standing.best or self.latest, standing, until)
        bound = (
            -math.inf if standing.closed else pooled.search_pool(program, paths, standing, until)
        )
        if standing.best is None:
            standing.offer(self._last_resort(program, paths, proven=bound == math.inf))
            return -math.inf
        return bound

    def _last_resort(self, program: Program, paths: PathTable, *, proven: bool) -> Solution:
        try:
            return pooled.give_way(program, paths, self.settings, self.deadline, proven=proven)
        except NoPlanError:
            if self.settings.best_effort and not _split(program, self.latest).any():
                return self.latest
            raise


def _with_short_paths(goal: Goal, solution: Solution) -> Goal:
    """Return the goal plus just enough of the length to keep traffic off needless detours."""
    length = length_of(solution.paths.instance)
    size, total = abs(solution.objective(goal)), float(solution.value(length)[0])
    tie = length * (1e-3 * size / total if total else 0)
    return Goal(goal.linear + tie[np.zeros(len(goal.linear), int)])
