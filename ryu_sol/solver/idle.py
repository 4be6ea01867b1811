"""Giving a path to classes that have no volume now, so that they have one when they do."""

from dataclasses import replace

import numpy as np

from ryu_sol.paths.table import PathTable
from ryu_sol.solver.colgen.pricing import cheapest
from ryu_sol.solver.matrix.linear import Linear
from ryu_sol.solver.matrix.program import Program, Solution
from ryu_sol.solver.mip.design import DesignVariables

_ROUNDING = 1e-9
"""The part of a row's limit by which a sum of whole rules may seem to pass it."""


def with_idle_classes(program: Program, found: Solution) -> Solution:
    """Return a solution that also routes the optional classes of no volume, where that is free.

    Such a class gets its shortest open path unless that breaks a row or worsens a goal.
    """
    routed = np.bincount(found.paths.owner, found.fractions, len(program.allowed)) > 0
    idle = program.allowed & ~routed & (program.instance.volume == 0)
    if not idle.any() or found.enabled is not None:
        return found
    design = DesignVariables(program)
    on = design.read(found.values) > 0.5
    opened = design.within(program, on, on)
    paths = cheapest(replace(opened, allowed=opened.allowed & idle), program.instance.hops)
    inputs = [cone.linear - found.value(cone.linear) for cone in program.cones]
    system = Linear.stacked(
        [
            *(rows.linear for rows in program.rows),
            *(goal.linear - found.objective(goal) for goal in program.goals),
            *(moved * sign for moved in inputs for sign in (1.0, -1.0)),
        ]
    )
    usage = system.on(paths).maximum(0).tocsc()
    usage.eliminate_zeros()
    room = np.maximum(-found.value(system), 0) + _ROUNDING * abs(system.constant)
    taken = np.diff(usage.indptr) == 0
    for path in np.flatnonzero(~taken):
        own = slice(*usage.indptr[path : path + 2])
        if (usage.data[own] <= room[usage.indices[own]]).all():
            room[usage.indices[own]] -= usage.data[own]
            taken[path] = True
    used = np.flatnonzero(found.fractions > 0)
    table = PathTable.joined([found.paths.take(used), paths.take(np.flatnonzero(taken))])
    fractions = np.append(found.fractions[used], np.ones(taken.sum()))
    return replace(found, paths=table, fractions=fractions)
