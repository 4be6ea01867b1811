"""Solving for one goal with every binary whole: the design first, then the paths."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ryu_sol.errors import InfeasibleError, NoPlanError, TimeLimitError
from ryu_sol.model.problem import Require, SinglePath
from ryu_sol.model.settings import Settings
from ryu_sol.network.arrays import Flags
from ryu_sol.paths.table import PathTable
from ryu_sol.solver import backend
from ryu_sol.solver.benders.decomposition import BendersDecomposition
from ryu_sol.solver.benders.starting import busiest_design, first_plan
from ryu_sol.solver.matrix.program import Program, Solution
from ryu_sol.solver.mip import branch_and_bound
from ryu_sol.solver.mip.design import DesignVariables
from ryu_sol.solver.mip.incumbent import Incumbent, deadline_for, part_of
from ryu_sol.solver.mip.rounding import route
from ryu_sol.solver.mip.rows import broken, conflict, counts_paths, rows_and_goals

_DESIGN_SHARE = 0.9
"""The part of a time limit that choosing a design may take; shortening its paths has the rest."""
_FALLBACK_SHARE = 0.5
"""The part of the time left that finding the design nearest to feasible may take."""
_LEAST_POLISH_GAP = 0.1
"""Shortening gets at least this part of the gap to stop in, since an exact solve is slow."""
_SPARE_SPENT = 0.9
"""The part of what is left of the gap that shorter paths may cost; the rest is for rounding."""
_ROUNDING = 1e-7
"""An objective that is worse by less than this part is as good."""


def has_binaries(program: Program) -> bool:
    """Return whether the program needs a method for binaries."""
    return (
        any(isinstance(asked, SinglePath | Require) for asked in program.problem.constraints)
        or any(variable.binary for variable in program.variables)
        or any(map(counts_paths, program.linears))
    )


def rewards_paths(program: Program) -> bool:
    """Return whether enabling a path can pay, in which case its fraction cannot stand for it."""
    linears = rows_and_goals(program)
    terms = (own.terms[feature] for own in linears for feature in own.features if feature.per_path)
    return any((matrix < 0).nnz for matrix in terms)


def solve_integer(
    program: Program,
    settings: Settings,
    deadline: float,
    start: Solution | None,
    known: Solution | None,
) -> Solution:
    """Return a solution and a bound for the program's one goal.

    `start` suggests paths and a design. `known` is a valid solution, to improve on.
    """
    if rewards_paths(program):
        return _search_all(program, settings, deadline, known)
    design = DesignVariables(program)
    if design.forced.all():
        return _routed(design, design.forced, settings, deadline, start, known)
    until = deadline_for(deadline, _DESIGN_SHARE)
    try:
        return _choose_design(program, settings, until, start, known)
    except _NoDesign as failure:
        if not settings.best_effort or known:
            raise failure.error from None
        found = _overloaded(design, failure.nearest, settings, deadline, start)
        if isinstance(failure.error, TimeLimitError | backend.SolverError):
            return replace(found, stopped=backend.stop_reason(failure.error))
        return found


def shortened(program: Program, found: Solution, settings: Settings, deadline: float) -> Solution:
    """Return a solution with the design of `found` that also has short paths, and few of them."""
    design, goal = DesignVariables(program), program.goals[0]
    if design.forced.all() or rewards_paths(program) or found.excess:
        return found
    value, on = found.objective(goal), design.read(found.values) > 0.5
    # What the search left of the gap is all that shorter paths may cost.
    spare = 0.0
    if math.isfinite(found.bound):
        spare = settings.gap - (value - found.bound) / (max(abs(value), abs(found.bound)) or 1)
    tight = replace(settings, gap=max(spare, _LEAST_POLISH_GAP * settings.gap), best_effort=False)
    with suppress(NoPlanError):
        tidy = _routed(design, on, tight, deadline, found)
        if tidy.objective(goal) <= value + max(_SPARE_SPENT * spare, _ROUNDING) * abs(value):
            return tidy
    return found


class _NoDesign(Exception):
    """No design was found; `nearest` is one to make do with."""

    def __init__(self, error: NoPlanError, nearest: Flags | None) -> None:
        self.error, self.nearest = error, nearest


def _routed(
    design: DesignVariables,
    on: Flags,
    settings: Settings,
    deadline: float,
    start: Solution | None,
    known: Solution | None = None,
) -> Solution:
    found = route(design.within(design.program, on, on), settings, deadline, start, known)
    return replace(found, values={**found.values, **design.values(on)})


def _choose_design(
    program: Program,
    settings: Settings,
    deadline: float,
    start: Solution | None,
    known: Solution | None = None,
) -> Solution:
    """Return the best solution that Benders decomposition finds, or raise why it found none."""
    design, greedy = DesignVariables(program), None
    # The design in hand comes first, so that it stays unless another is better.
    first = [(design.read(known.values) > 0.5) | design.forced] if known else []
    first += [design.used_by(start)] if start else []
    if math.isfinite(deadline) and not known:
        greedy = busiest_design(design, start)
        known = first_plan(design, greedy, settings, deadline, start)
        if known and not start and len(program.goals[0].linear) == 1:
            start = known
    try:
        backend.check_time(deadline)
        benders = BendersDecomposition(design, settings, deadline, start)
    except InfeasibleError as error:
        raise _NoDesign(error, None) from None
    except NoPlanError as error:
        if known:
            return replace(known, bound=-math.inf, stopped=backend.stop_reason(error))
        raise _NoDesign(error, greedy) from None
    incumbent = benders.incumbent
    incumbent.offer(known)
    benders.run(first)
    if incumbent.best:
        return incumbent.result(complete=benders.complete)
    nearest, excess = benders.master.nearest(part_of(deadline, _FALLBACK_SHARE)) or (None, {})
    if incumbent.bound < math.inf or not benders.complete:
        raise _NoDesign(incumbent.failure(), greedy if nearest is None else nearest)
    if benders.refusal and not excess:
        raise _NoDesign(benders.refusal, nearest)
    linked = [np.zeros_like(program.required), *(each.classes for each in design.linkings)]
    names = [
        program.instance.names[at] for at in np.flatnonzero(np.any(linked, 0) & program.required)
    ]
    among = "" if program.pool is None else ", on the paths at hand"
    raise _NoDesign(conflict(excess, f"with each node and link on or off{among}", names), nearest)


def _overloaded(
    design: DesignVariables,
    nearest: Flags | None,
    settings: Settings,
    deadline: float,
    start: Solution | None,
) -> Solution:
    """Return the routing that breaks the rows least, on a design within budget if any is."""
    program = design.program
    all_on = Solution(PathTable.of(program.instance), np.zeros(0), design.values(design.everything))
    over_budget = broken(design.budgets, all_on)
    if nearest is None and over_budget:
        # Capacity is short whatever is on, so the design is chosen as if it were not.
        rows = tuple(r for r in program.rows if not r.soft or r.linear.variables)
        with suppress(_NoDesign):
            until = part_of(deadline, _FALLBACK_SHARE)
            free = _choose_design(replace(program, rows=rows), settings, until, start)
            nearest = design.read(free.values) > 0.5
    with suppress(InfeasibleError):
        if over_budget and nearest is not None:
            return replace(_routed(design, nearest, settings, deadline, start), bound=-math.inf)
    return replace(_routed(design, design.everything, settings, deadline, start), bound=-math.inf)


def _search_all(
    program: Program, settings: Settings, deadline: float, known: Solution | None
) -> Solution:
    """Return the result of branch and bound on the program's whole pool."""
    paths, incumbent = (
        branch_and_bound.candidates(program, []),
        Incumbent(program.goals[0], settings),
    )
    incumbent.offer(known)
    incumbent.prove(
        branch_and_bound.search_pool(program, paths, incumbent, part_of(deadline, _DESIGN_SHARE))
    )
    if incumbent.best is None:
        return branch_and_bound.solve_elastic(program, paths, incumbent, deadline)
    return incumbent.result()
