"""Progressive filling on fixed paths: nearly fair rates for a solve that is out of time."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy import sparse

from ryu_sol.network.arrays import Flags, Floats
from ryu_sol.paths.table import PathTable
from ryu_sol.solver.colgen.pricing import cheapest
from ryu_sol.solver.matrix.linear import Linear
from ryu_sol.solver.matrix.program import Program, Solution

_STEPS = 60
"""The level rises in this many geometric steps, each a product of a matrix and a vector."""
_LOWEST = 1e-2
"""The first step is this part of the smallest demand."""
_FULL = 1 - 1e-9
"""A row that lets a class have less than this part of a step is full."""


def filled(program: Program, found: Solution, tiers: Iterable[tuple[Flags, Floats]]) -> Solution:
    """Return a solution in which each class has risen until a row on its paths is full.

    A class keeps its paths and their proportions. One that has none gets its shortest.
    """
    count, used = len(program.allowed), np.flatnonzero(found.fractions > 0)
    admitted = np.bincount(found.paths.owner, found.fractions, count).astype(float)
    missing = replace(program, allowed=program.allowed & (admitted == 0))
    paths = PathTable.joined([found.paths.take(used), cheapest(missing, program.instance.hops)])
    parts = np.ones(len(paths))
    parts[: len(used)] = found.fractions[used] / admitted[paths.owner[: len(used)]]
    rows = Linear.stacked(each.linear for each in program.rows)
    by_class = sparse.csc_array((parts, (np.arange(len(paths)), paths.owner)), (len(paths), count))
    usage = (rows.on(paths) @ by_class).maximum(0).tocsc()
    usage.eliminate_zeros()
    users = np.repeat(np.arange(count), np.diff(usage.indptr))
    room = np.maximum(-found.value(rows), 0)
    for tier, full_at in tiers:
        rising = tier.copy()
        for level in np.geomspace(_LOWEST * full_at[tier].min(), full_at[tier].max(), _STEPS):
            step = np.maximum(np.minimum(level / full_at, 1) - admitted, 0) * rising
            wanted = usage @ step
            granted = np.divide(room, wanted, out=np.ones(len(room)), where=wanted > room)
            part = np.ones(count)
            np.minimum.at(part, users, granted[usage.indices])
            admitted += step * part
            room = np.maximum(room - usage @ (step * part), 0)
            rising &= part > _FULL
    return replace(found, paths=paths, fractions=parts * admitted[paths.owner])
