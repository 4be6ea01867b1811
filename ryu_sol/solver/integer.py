"""From a program with binaries to a solution: the design first, then the paths."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ryu_sol.errors import InfeasibleError, NoPlanError
from ryu_sol.model.settings import Settings
from ryu_sol.paths.pricing.instance import Flags
from ryu_sol.solver.benders.decomposition import BendersDecomposition
from ryu_sol.solver.colgen.generation import length_of
from ryu_sol.solver.matrix.linear import constant
from ryu_sol.solver.matrix.program import Goal, Program, Solution
from ryu_sol.solver.mip import branch_and_bound
from ryu_sol.solver.mip.design import DesignVariables
from ryu_sol.solver.mip.incumbent import Incumbent, out_of_time, part_of
from ryu_sol.solver.mip.rounding import route
from ryu_sol.solver.mip.rows import broken, conflict, rows_and_goals, with_allocation_ties


def solve_integer(
    program: Program, settings: Settings, deadline: float, start: Solution | None
) -> Solution:
    """Return a solution in which every binary is whole, with a bound on its first goal."""
    program = with_allocation_ties(program)
    if _rewards_paths(program):
        return _search_all(program, settings, deadline)
    design = DesignVariables(program)
    if design.forced.all():
        return _routed(design, design.forced, settings, deadline, start)
    try:
        found = _design(program, settings, deadline, start)
    except _NoDesign as failure:
        if not settings.best_effort:
            raise failure.error from None
        return _overloaded(design, failure.nearest, settings, deadline, start)
    return _polished(design, found, settings, deadline)


class _NoDesign(Exception):
    """No design was found; `nearest` is one to make do with."""

    def __init__(self, error: NoPlanError, nearest: Flags | None) -> None:
        self.error, self.nearest = error, nearest


def _routed(
    design: DesignVariables, on: Flags, settings: Settings, deadline: float, start: Solution | None
) -> Solution:
    found = route(design.within(design.program, on, on), settings, deadline, start)
    return replace(found, values={**found.values, **design.values(on)})


def _design(
    program: Program, settings: Settings, deadline: float, start: Solution | None
) -> Solution:
    """Return a solution whose design is best on each goal in turn."""
    goal, *later = program.goals or (Goal(constant(0)),)
    until = deadline if math.isinf(deadline) else part_of(deadline, 0.6 if later else 0.85)
    benders = _first_stage(replace(program, goals=(goal,)), settings, until, start)
    first = best = benders.incumbent.result(deadline, complete=benders.complete)
    stage = benders.program
    for goal in later:
        stage = _next_stage(stage, best, goal)
        until = deadline if math.isinf(deadline) else part_of(deadline, 0.7)
        with suppress(NoPlanError):
            benders = BendersDecomposition(stage, settings, until, best)
            benders.incumbent.offer(best)
            benders.run([benders.design.read(best.values) > 0.5])
            best = benders.incumbent.best or best
    return _proven_by(first, best)


def _next_stage(stage: Program, best: Solution, goal: Goal) -> Program:
    """Return the program for a further goal, which keeps what the last one reached."""
    value = best.objective(stage.goals[0])
    held = stage.goals[0].capped(value + 1e-7 * abs(value))
    return replace(stage, rows=(*stage.rows, held), goals=(goal,))


def _proven_by(first: Solution, final: Solution) -> Solution:
    return replace(final, bound=first.bound, complete=first.complete, timed_out=first.timed_out)


def _first_stage(
    program: Program, settings: Settings, deadline: float, start: Solution | None
) -> BendersDecomposition:
    """Return a search that has found a design, or raise why none did."""
    try:
        benders = BendersDecomposition(program, settings, deadline, start)
    except InfeasibleError as error:
        raise _NoDesign(error, None) from None
    design, incumbent = benders.design, benders.incumbent
    # The previous design comes first, so that it stays unless another is better.
    benders.run([*([benders.used_by(start)] if start else []), design.everything])
    if incumbent.best:
        return benders
    nearest, excess = benders.master.nearest(part_of(deadline, 0.5)) or (None, {})
    if incumbent.bound < math.inf:
        raise _NoDesign(out_of_time(), nearest)
    if benders.refusal and not excess:
        raise _NoDesign(benders.refusal, nearest)
    needing = np.any(
        [np.zeros_like(program.required), *(n.classes for n in design.linkings)], axis=0
    )
    names = [program.instance.names[at] for at in np.flatnonzero(needing & program.required)]
    among = "" if benders.complete else ", on the paths at hand"
    raise _NoDesign(conflict(excess, f"with each node and link on or off{among}", names), nearest)


def _polished(
    design: DesignVariables, found: Solution, settings: Settings, deadline: float
) -> Solution:
    """Return a solution on the same design that also has short paths, and few of them."""
    program, on = design.program, design.read(found.values) > 0.5
    value = found.objective(program.goals[0]) if program.goals else 0.0
    # What the search left of the gap is all that shorter paths may cost.
    spare = settings.gap - (value - found.bound) / (max(abs(value), abs(found.bound)) or 1)
    tight = replace(settings, gap=max(spare, settings.gap / 10), best_effort=False)
    worst = value + max(spare, 1e-7) * abs(value)
    with suppress(NoPlanError):
        tidy = _routed(design, on, tight, deadline, found)
        if not program.goals or tidy.objective(program.goals[0]) <= worst:
            return _proven_by(found, tidy)
    return replace(found, duals={})


def _overloaded(
    design: DesignVariables,
    nearest: Flags | None,
    settings: Settings,
    deadline: float,
    start: Solution | None,
) -> Solution:
    """Return the routing that breaks the rows least, on a design within budget if any is."""
    program = design.program
    budgets = [rows for rows in program.rows if set(rows.linear.terms) <= set(design.variables)]
    all_on = design.values(design.everything)
    over_budget = broken(budgets, Solution(branch_and_bound.no_paths(program), np.zeros(0), all_on))
    if nearest is None and over_budget:
        # Capacity is short whatever is on, so the design is chosen as if it were not.
        rows = tuple(r for r in program.rows if not r.soft or r.linear.variables)
        with suppress(_NoDesign):
            free = _design(replace(program, rows=rows), settings, part_of(deadline, 0.5), start)
            nearest = design.read(free.values) > 0.5
    with suppress(InfeasibleError):
        if over_budget and nearest is not None:
            return replace(_routed(design, nearest, settings, deadline, start), bound=-math.inf)
    return replace(_routed(design, design.everything, settings, deadline, start), bound=-math.inf)


def _rewards_paths(program: Program) -> bool:
    """Return whether enabling a path can pay, in which case its fraction cannot stand for it."""
    linears = rows_and_goals(program)
    terms = (own.terms[feature] for own in linears for feature in own.features if feature.per_path)
    return any((matrix < 0).nnz for matrix in terms)


def _search_all(program: Program, settings: Settings, deadline: float) -> Solution:
    """Return the result of branch and bound on the whole pool, goal by goal."""
    paths = branch_and_bound.candidates(program, [branch_and_bound.no_paths(program)])
    goal, *later = *program.goals, Goal(length_of(program.instance))
    stage, incumbent = replace(program, goals=(goal,)), Incumbent(goal, settings)
    incumbent.prove(branch_and_bound.search_pool(stage, paths, incumbent, part_of(deadline, 0.7)))
    if incumbent.best is None:
        return branch_and_bound.solve_elastic(
            stage, paths, settings, deadline, proven=incumbent.bound == math.inf
        )
    first = best = incumbent.result(deadline, complete=False)
    for goal in later:
        stage, incumbent = _next_stage(stage, best, goal), Incumbent(goal, settings)
        incumbent.offer(best)
        branch_and_bound.search_pool(stage, paths, incumbent, part_of(deadline, 0.5))
        best = incumbent.best or best
    return _proven_by(first, best)
