"""Phase one: reaching a routing that meets every row, or saying why there is none."""

from collections.abc import Mapping

import numpy as np

from ryu_sol.errors import InfeasibleError, NoPlanError, some
from ryu_sol.network.arrays import Floats, Ints
from ryu_sol.network.units import format_rate
from ryu_sol.solver import backend
from ryu_sol.solver.colgen.generation import ColumnGeneration, has_many_alike
from ryu_sol.solver.colgen.objective import MasterObjective
from ryu_sol.solver.matrix.program import Rows
from ryu_sol.solver.method import BOTTLENECK_LEVELS, MOST_LARGE_RELIEFS, bottlenecks

_MET, _OVER = 1e-8, 1e-7
"""Rows are brought within the first part of their size, and count as over beyond the second."""
RELIEF_GAP = 0.04
"""With many classes, lesser overloads are lowered only this closely: there may be many levels."""
_EXCESS_GAP = 0.003
"""Scales the weight on length while excess is lowered; a larger one would hide a small excess."""


def phase_one(generation: ColumnGeneration) -> dict[Rows, Floats]:
    """Meet every row or, under best effort, loosen some; return by how much."""
    program, limits = generation.program, generation.limits
    rows = {soft: [r for r in program.rows if r.soft == soft] for soft in (False, True)}
    spans = {
        s: np.concatenate([[], *(generation.span[r] for r in rows[s])]).astype(int) for s in rows
    }
    limits[spans[True]] = np.inf
    for soft in (False, True):
        gives_way = soft and generation.settings.best_effort
        excess, prices = _least_excess(generation, spans[soft], gives_way)
        over = {
            r: excess[generation.span[r]] for r in rows[soft] if excess[generation.span[r]].any()
        }
        if over and not gives_way:
            if not prices.any() or not generation.exact:
                kind = backend.SolverError if generation.exact else NoPlanError
                raise kind(f"the solver neither met nor ruled out a limit: {describe(over)}")
            raise _conflict(generation, over, prices)
    return over


def excess_now(generation: ColumnGeneration, allowed: Mapping[Rows, Floats]) -> dict[Rows, Floats]:
    """Return how much of the excess that rows were allowed they have at the present point."""
    activity = generation.master.activity()
    used = {rows: np.clip(activity[generation.span[rows]], 0, allowed[rows]) for rows in allowed}
    return {rows: over for rows, over in used.items() if over.any()}


def describe(excess: Mapping[Rows, Floats]) -> str:
    """Return the rows that are over their limits, and by how much, in words."""
    phrases = [
        f"{rows.name(row)} is short by {(format_rate if rows.in_bits else _plain)(over[row])}"
        for rows, over in excess.items()
        for row in np.argsort(-over)[: np.count_nonzero(over)]
    ]
    return some(phrases, separator="; ")


def by_name(excess: Mapping[Rows, Floats]) -> dict[str, float]:
    """Return the amount by which each row is over its limit, for those that are."""
    return {
        rows.name(row): float(over[row])
        for rows, over in excess.items()
        for row in np.flatnonzero(over).tolist()
    }


def _plain(amount: float) -> str:
    return f"{amount:.4g}"


def _least_excess(
    generation: ColumnGeneration, rows: Ints, gives_way: bool
) -> tuple[Floats, Floats]:
    """Lower the worst relative excess, loosen the rows that cause it, and so on for the rest."""
    master, settings = generation.master, generation.settings
    sizes, prices = master.row_sizes(), np.zeros(len(generation.limits))

    def gap() -> float:
        return max(settings.gap, RELIEF_GAP) if many and len(pending) < len(rows) else settings.gap

    def slack(peak: float, bound: float) -> float:
        return gap() / 2 * (peak + settings.best_effort) if bound > _MET else _MET

    def held(own: Ints) -> Floats:
        over = np.maximum(master.activity()[own], 0)
        part = generation.room() * gap() / settings.gap if gives_way and generation.room() else 0
        return over + part * (over + sizes[own]) * (over > _OVER * sizes[own])

    pending, many = rows, has_many_alike(generation.program)
    for _ in range(MOST_LARGE_RELIEFS if many else BOTTLENECK_LEVELS):
        objective = MasterObjective(generation.limits, pending, sizes[pending], floor=0.0)
        if not len(pending) or master.peak(objective) <= _MET:
            break
        stopped = generation.minimise(objective, slack, _EXCESS_GAP, "meeting the constraints")
        if stopped == "time_limit" and master.peak(objective) > _MET and not settings.best_effort:
            if not prices.any():
                raise backend.out_of_time()
            break
        weights = generation.bound_dual.prices[pending] * sizes[pending]
        blamed = bottlenecks(weights, master.peak(objective) + 1, generation.bound + 1)
        if master.peak(objective) <= _MET or generation.bound <= 0 or stopped or not blamed.any():
            break
        prices += generation.bound_dual.prices
        generation.limits[pending[blamed]] = held(pending[blamed])
        pending = pending[~blamed]
    excess = np.zeros(len(generation.limits))
    generation.limits[pending] = np.inf
    most = np.maximum(generation.limits[rows], master.activity()[rows])
    generation.limits[rows] = excess[rows] = np.minimum(held(rows), most)
    return np.where(excess > _OVER * sizes, excess, 0), prices


def _conflict(
    generation: ColumnGeneration, excess: dict[Rows, Floats], prices: Floats
) -> InfeasibleError:
    """Return the error that names the rows in conflict, and the classes that cannot avoid them."""
    program, costs = generation.program, generation.price(prices).costs
    volume = program.instance.volume
    unit = np.where(program.allowed, abs(costs), 0) / np.where(volume > 0, volume, 1)
    involved = np.flatnonzero(
        (unit > 1e-6 * unit.max(initial=0)) & (program.required | (costs < 0))
    )
    names = [
        program.instance.classes[at].name
        for at in involved[np.argsort(-volume[involved], kind="stable")]
    ]
    among = "" if program.pool is None else " on the paths at hand"
    needed = f" (needed by {some(names)})" if names else ""
    return InfeasibleError(
        f"no feasible plan{among}: {describe(excess)}{needed}", names, by_name(excess)
    )
