"""Branch and bound on a table of paths, for the gap that rounding leaves."""

import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ryu_sol.network.arrays import Flags, Floats
from ryu_sol.paths.forest import shortest_paths
from ryu_sol.paths.table import PathTable
from ryu_sol.solver import backend
from ryu_sol.solver.colgen.pricing import Pricer, cheapest, is_open
from ryu_sol.solver.matrix.program import Program, Solution
from ryu_sol.solver.mip import milp
from ryu_sol.solver.mip.formulation import Formulation
from ryu_sol.solver.mip.incumbent import Incumbent, part_of
from ryu_sol.solver.mip.rows import Excess, broken, conflict, elastic

MOST_PATHS = 20_000
"""About as many paths as branch and bound can search in its time."""

_DRAWS = 4, 40
"""The fewest and the most sets of random costs under which candidates are drawn."""
_COST_SPREAD = 0.1, 2.0
"""The deviation of the log of those costs: from nearly shortest paths to long detours."""
_SHUNNED = 20
"""A shunned element costs this many times more, which outweighs most detours."""
_FIRST_NEIGHBOURHOOD, _GROWTH = 150, 3
"""Classes that are freed in the first search near a solution, and the factor for each next one."""
_ELASTIC_GAP = 0.05
"""The least overload is only reported or endured, so it need not be exact."""
_ELASTIC_SHARE = 0.8
"""The part of the time left that the search for it may take."""


def candidates(
    program: Program, known: Iterable[PathTable], shunned: Flags | bool = False
) -> PathTable:
    """Return the program's pool or, without one, these paths and a seeded variety of short ones.

    Half of the variety keeps off the `shunned` elements where it can.
    """
    tables = [program.pool] if program.pool is not None else list(known)
    if program.pool is None:
        random, instance = np.random.default_rng(0), program.instance
        has_choice = any(len(box.services) > 1 for box in instance.network.middleboxes)
        chained = np.array([len(policy.chain) > 1 for policy in instance.policies], bool)
        pricer = Pricer(replace(program, allowed=program.allowed & chained[instance.policy]))
        draws = int(np.clip(MOST_PATHS // max(program.allowed.sum(), 1), *_DRAWS))
        for draw, spread in enumerate(np.linspace(*_COST_SPREAD, draws)):
            costs = random.lognormal(0, spread, instance.element_count)
            costs *= np.where(shunned & (draw % 2 == 0), _SHUNNED, 1)
            tables.append(cheapest(program, costs))
            if has_choice and draws == _DRAWS[1]:
                tables += _through_random_boxes(pricer, costs, random)
    paths = PathTable.joined(tables).distinct()[0]
    return paths.take(np.flatnonzero(is_open(program, paths)))


def _through_random_boxes(
    pricer: Pricer, costs: Floats, random: np.random.Generator
) -> Iterator[PathTable]:
    """Yield short paths through a box drawn at random for each stage of the chain.

    With one cost for each box, the cheapest would serve every stage that it can.
    """
    instance = pricer.instance
    for graph, classes in pricer.graphs:
        is_box = graph.element >= instance.arc_count
        dearer = is_box * random.permutation(len(is_box)) * costs.sum()
        yield shortest_paths(graph, instance, classes, costs[graph.element] + dearer).paths(
            instance
        )


def search_pool(program: Program, paths: PathTable, incumbent: Incumbent, deadline: float) -> float:
    """Improve the incumbent on these paths, and return a bound that holds for them."""
    if time.monotonic() >= deadline:
        incumbent.note("time_limit")
        return -math.inf
    stated = Formulation(program, paths, program.goals[0], relaxed=False)
    settings, cutoff = incumbent.settings, incumbent.cutoff
    found = milp.search(stated.milp.below(cutoff), settings, settings.gap / 2, deadline)
    incumbent.note(found.stopped)
    if found.point is not None:
        incumbent.offer(stated.solution(found.point))
    return min(found.bound, cutoff)


def search_near(
    program: Program, paths: PathTable, near: Solution, incumbent: Incumbent, deadline: float
) -> None:
    """Search ever more classes, while each of the rest keeps the one path that it has in `near`."""
    used = near.paths.take(np.flatnonzero(near.fractions > 0))
    whole = np.zeros(len(program.allowed), bool)
    whole[near.paths.owner[np.isclose(near.fractions, 1, rtol=0)]] = True
    choosy = np.flatnonzero(whole & (np.bincount(paths.owner, minlength=len(whole)) > 1))
    order, count = np.random.default_rng(0).permutation(choosy), _FIRST_NEIGHBOURHOOD
    while 2 * count < len(order) and not incumbent.closed and time.monotonic() < deadline:
        free = ~whole
        free[order[:count]] = True
        offered = paths.take(np.flatnonzero(free[paths.owner]))
        nearby = PathTable.joined([used, offered]).distinct()[0]
        search_pool(program, nearby, incumbent, part_of(deadline, 1 / _GROWTH))
        count *= _GROWTH


def solve_elastic(
    program: Program, paths: PathTable, incumbent: Incumbent, deadline: float
) -> Solution:
    """Return the solution that breaks the soft rows least; without best effort, raise."""
    backend.check_time(deadline)
    loose, settings = elastic(program), incumbent.settings
    stated = Formulation(loose, paths, loose.goals[0], relaxed=False)
    found = milp.search(stated.milp, settings, _ELASTIC_GAP, part_of(deadline, _ELASTIC_SHARE))
    closest = None if found.point is None else stated.solution(found.point)
    excess = broken(program.rows, closest) if closest else {}
    if closest and (settings.best_effort or not excess):
        return replace(closest, excess=excess)
    if incumbent.bound < math.inf:
        raise incumbent.failure()
    names = _users(closest, excess) if closest else []
    among = "" if program.pool is None else "on the paths at hand, "
    raise conflict(excess, f"{among}with each path enabled whole or not at all", names)


def _users(solution: Solution, excess: Excess) -> list[str]:
    """Return the classes whose paths add to a row that the solution breaks."""
    paths, involved = solution.paths, np.zeros(len(solution.paths), bool)
    for rows, over in excess.items():
        involved |= (over > 0) @ rows.linear.on(paths) > 0
    owners = np.unique(paths.owner[involved & (solution.fractions > 0)])
    return [paths.instance.names[owner] for owner in owners]
