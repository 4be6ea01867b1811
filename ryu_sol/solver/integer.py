"""From a program with binaries to a solution: the design first, then the paths."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ryu_sol.errors import InfeasibleError, NoPlanError
from ryu_sol.model.settings import Settings
from ryu_sol.paths.pricing.instance import Flags
from ryu_sol.solver.benders.decomposition import Designer
from ryu_sol.solver.colgen.generation import length_of
from ryu_sol.solver.matrix.linear import constant
from ryu_sol.solver.matrix.program import Goal, Program, Solution
from ryu_sol.solver.mip import branch_and_bound
from ryu_sol.solver.mip.design import Gates
from ryu_sol.solver.mip.incumbent import Standing, out_of_time, part_of
from ryu_sol.solver.mip.rounding import route
from ryu_sol.solver.mip.rows import broken, conflict, rows_and_goals, with_allocation_ties


def solve_integer(
    program: Program, settings: Settings, deadline: float, start: Solution | None
) -> Solution:
    """Return a solution in which every binary is whole, with a bound on its first goal."""
    program = with_allocation_ties(program)
    if _rewards_paths(program):
        return _search_all(program, settings, deadline)
    gates = Gates(program)
    if gates.forced.all():
        return _routed(gates, gates.forced, settings, deadline, start)
    try:
        found = _design(program, settings, deadline, start)
    except _NoDesign as failure:
        if not settings.best_effort:
            raise failure.error from None
        return _overloaded(gates, failure.nearest, settings, deadline, start)
    return _polished(gates, found, settings, deadline)


class _NoDesign(Exception):
    """No design was found; `nearest` is one to make do with."""

    def __init__(self, error: NoPlanError, nearest: Flags | None) -> None:
        self.error, self.nearest = error, nearest


def _routed(
    gates: Gates, on: Flags, settings: Settings, deadline: float, start: Solution | None
) -> Solution:
    found = route(gates.within(gates.program, on, on), settings, deadline, start)
    return replace(found, values={**found.values, **gates.values(on)})


def _design(
    program: Program, settings: Settings, deadline: float, start: Solution | None
) -> Solution:
    """Return a solution whose design is best on each goal in turn."""
    goal, *later = program.goals or (Goal(constant(0)),)
    until = deadline if math.isinf(deadline) else part_of(deadline, 0.6 if later else 0.85)
    designer = _first_stage(replace(program, goals=(goal,)), settings, until, start)
    first = best = designer.standing.result(deadline, complete=designer.complete)
    stage = designer.program
    for goal in later:
        stage = _next_stage(stage, best, goal)
        until = deadline if math.isinf(deadline) else part_of(deadline, 0.7)
        with suppress(NoPlanError):
            designer = Designer(stage, settings, until, best)
            designer.standing.offer(best)
            designer.run([designer.gates.design(best.values) > 0.5])
            best = designer.standing.best or best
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
) -> Designer:
    """Return a search that has found a design, or raise why none did."""
    try:
        designer = Designer(program, settings, deadline, start)
    except InfeasibleError as error:
        raise _NoDesign(error, None) from None
    gates, standing = designer.gates, designer.standing
    # The previous design comes first, so that it stays unless another is better.
    designer.run([*([designer.used_by(start)] if start else []), gates.everything])
    if standing.best:
        return designer
    design, excess = designer.outline.nearest(part_of(deadline, 0.5)) or (None, {})
    if standing.bound < math.inf:
        raise _NoDesign(out_of_time(), design)
    if designer.refusal and not excess:
        raise _NoDesign(designer.refusal, design)
    needing = np.any([np.zeros_like(program.required), *(n.classes for n in gates.needs)], axis=0)
    names = [program.instance.names[at] for at in np.flatnonzero(needing & program.required)]
    among = "" if designer.complete else ", on the paths at hand"
    raise _NoDesign(conflict(excess, f"with each node and link on or off{among}", names), design)


def _polished(gates: Gates, found: Solution, settings: Settings, deadline: float) -> Solution:
    """Return a solution on the same design that also has short paths, and few of them."""
    program, on = gates.program, gates.design(found.values) > 0.5
    value = found.objective(program.goals[0]) if program.goals else 0.0
    # What the search left of the gap is all that shorter paths may cost.
    spare = settings.gap - (value - found.bound) / (max(abs(value), abs(found.bound)) or 1)
    tight = replace(settings, gap=max(spare, settings.gap / 10), best_effort=False)
    worst = value + max(spare, 1e-7) * abs(value)
    with suppress(NoPlanError):
        tidy = _routed(gates, on, tight, deadline, found)
        if not program.goals or tidy.objective(program.goals[0]) <= worst:
            return _proven_by(found, tidy)
    return replace(found, duals={})


def _overloaded(
    gates: Gates, nearest: Flags | None, settings: Settings, deadline: float, start: Solution | None
) -> Solution:
    """Return the routing that breaks the rows least, on a design within budget if any is."""
    program = gates.program
    budgets = [rows for rows in program.rows if set(rows.linear.terms) <= set(gates.variables)]
    all_on = gates.values(gates.everything)
    over_budget = broken(budgets, Solution(branch_and_bound.no_paths(program), np.zeros(0), all_on))
    if nearest is None and over_budget:
        # Capacity is short whatever is on, so the design is chosen as if it were not.
        rows = tuple(r for r in program.rows if not r.soft or r.linear.variables)
        with suppress(_NoDesign):
            free = _design(replace(program, rows=rows), settings, part_of(deadline, 0.5), start)
            nearest = gates.design(free.values) > 0.5
    with suppress(InfeasibleError):
        if over_budget and nearest is not None:
            return replace(_routed(gates, nearest, settings, deadline, start), bound=-math.inf)
    return replace(_routed(gates, gates.everything, settings, deadline, start), bound=-math.inf)


def _rewards_paths(program: Program) -> bool:
    """Return whether enabling a path can pay, in which case its fraction cannot stand for it."""
    linears = rows_and_goals(program)
    terms = (own.terms[feature] for own in linears for feature in own.features if feature.per_path)
    return any((matrix < 0).nnz for matrix in terms)


def _search_all(program: Program, settings: Settings, deadline: float) -> Solution:
    """Return the result of branch and bound on the whole pool, goal by goal."""
    paths = branch_and_bound.candidates(program, [branch_and_bound.no_paths(program)])
    goal, *later = *program.goals, Goal(length_of(program.instance))
    stage, standing = replace(program, goals=(goal,)), Standing(goal, settings)
    standing.prove(branch_and_bound.search_pool(stage, paths, standing, part_of(deadline, 0.7)))
    if standing.best is None:
        return branch_and_bound.give_way(
            stage, paths, settings, deadline, proven=standing.bound == math.inf
        )
    first = best = standing.result(deadline, complete=False)
    for goal in later:
        stage, standing = _next_stage(stage, best, goal), Standing(goal, settings)
        standing.offer(best)
        branch_and_bound.search_pool(stage, paths, standing, part_of(deadline, 0.5))
        best = standing.best or best
    return _proven_by(first, best)
