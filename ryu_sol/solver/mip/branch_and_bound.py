"""Branch and bound on the paths at hand, for the gap that rounding leaves."""

import time
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ryu_sol.model.settings import Settings
from ryu_sol.paths.pricing.instance import Flags
from ryu_sol.paths.pricing.table import PathTable
from ryu_sol.solver.colgen.pricing import cheapest, is_open
from ryu_sol.solver.matrix.program import Program, Solution
from ryu_sol.solver.mip import milp
from ryu_sol.solver.mip.formulation import Formulation
from ryu_sol.solver.mip.incumbent import Incumbent, out_of_time, part_of
from ryu_sol.solver.mip.rows import Excess, broken, conflict, elastic

_CANDIDATES = 20_000
_DRAWS = 4, 40
_FIRST_NEIGHBOURHOOD = 150


def candidates(
    program: Program, known: Iterable[PathTable], shunned: Flags | bool = False
) -> PathTable:
    """Return the program's pool or, without one, these paths and a seeded variety of short ones.

    Half of the variety keeps off the `shunned` elements where it can.
    """
    tables = [program.pool] if program.pool is not None else list(known)
    if program.pool is None:
        random, count = np.random.default_rng(0), program.instance.element_count
        draws = int(np.clip(_CANDIDATES // max(program.allowed.sum(), 1), *_DRAWS))
        for draw, spread in enumerate(np.linspace(0.1, 2, draws)):
            costs = random.lognormal(0, spread, count) * np.where(shunned & (draw % 2 == 0), 20, 1)
            tables.append(cheapest(program, costs))
    paths = PathTable.joined(tables).distinct()[0]
    return paths.take(np.flatnonzero(is_open(program, paths)))


def search_pool(program: Program, paths: PathTable, incumbent: Incumbent, deadline: float) -> float:
    """Improve the incumbent on these paths, and return a bound that holds for them."""
    stated = Formulation(program, paths, program.goals[0], relaxed=False)
    settings, cutoff = incumbent.settings, incumbent.cutoff
    found = milp.search(stated.milp.below(cutoff), settings.solver, settings.gap / 2, deadline)
    if found.point is not None:
        incumbent.offer(stated.solution(found.point))
    return min(found.bound, cutoff)


def search_near(
    program: Program, paths: PathTable, near: Solution, incumbent: Incumbent, deadline: float
) -> None:
    """Search ever more classes, while each of the rest keeps the one path that it has in `near`."""
    used = near.paths.take(np.flatnonzero(near.fractions > 0))
    whole = np.zeros(len(program.allowed), bool)
    whole[near.paths.owner[near.fractions > 1 - 1e-9]] = True
    choosy = np.flatnonzero(whole & (np.bincount(paths.owner, minlength=len(whole)) > 1))
    order, count = np.random.default_rng(0).permutation(choosy), _FIRST_NEIGHBOURHOOD
    while 2 * count < len(order) and not incumbent.closed and (now := time.monotonic()) < deadline:
        free = ~whole
        free[order[:count]] = True
        offered = paths.take(np.flatnonzero(free[paths.owner]))
        nearby = PathTable.joined([used, offered]).distinct()[0]
        search_pool(program, nearby, incumbent, now + (deadline - now) / 3)
        count *= 3


def solve_elastic(
    program: Program, paths: PathTable, settings: Settings, deadline: float, *, proven: bool
) -> Solution:
    """Return the solution that breaks the soft rows least; without best effort, raise."""
    loose = elastic(program)
    stated = Formulation(loose, paths, loose.goals[0], relaxed=False)
    point = milp.search(stated.milp, settings.solver, 0.05, part_of(deadline, 0.8)).point
    closest = None if point is None else stated.solution(point)
    excess = broken(program.rows, closest) if closest else {}
    if closest and (settings.best_effort or not excess):
        return replace(closest, excess=excess)
    if not proven:
        raise out_of_time()
    names = _users(closest, excess) if closest else []
    raise conflict(excess, "on the paths at hand, with each taken whole or not at all", names)


def no_paths(program: Program) -> PathTable:
    """Return an empty table."""
    return PathTable.of(program.instance)


def _users(solution: Solution, excess: Excess) -> list[str]:
    """Return the classes whose paths add to a row that the solution breaks."""
    paths, involved = solution.paths, np.zeros(len(solution.paths), bool)
    for rows, over in excess.items():
        involved |= (over > 0) @ rows.linear.on(paths) > 0
    owners = np.unique(paths.owner[involved & (solution.fractions > 0)])
    return [paths.instance.names[owner] for owner in owners]
