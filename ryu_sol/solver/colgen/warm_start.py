"""Mending a previous routing that overloads a few rows, by moving whole classes off them.

This descends on an exponential potential that stands in for the peak. It often ends within the gap
with no solver. Otherwise it leaves the master a good point, and the paths and rows that matter.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ryu_sol.network.arrays import Floats
from ryu_sol.solver.colgen.master import RestrictedMaster
from ryu_sol.solver.colgen.objective import MasterObjective
from ryu_sol.solver.matrix.linear import Matrix

_SEARCHES, _STEPS_PER_SEARCH = 3, 3
"""Pricing rounds, and descents after each. Beyond these, the master is the faster way on."""
_BATCHES = 24
"""Classes are moved in this many batches, so that a descent costs few evaluations."""
_WIDTHS_TO_GO, _WIDTHS_IN_PEAK = 4, 200
"""The potential's width is a quarter of the way still to go, but never so small as to stall."""
_LIKELY_TO_BIND = 0.15
"""Rows that end within this part of the peak are given to the master."""
_LARGEST_EXPONENT = 30
"""Keeps the potential finite."""


class _Potential(NamedTuple):
    """Length, plus a charge on each peak row that grows e-fold with every `width` of load."""

    objective: MasterObjective
    peak: float
    width: float
    tie: float

    def of(self, activity: Floats) -> float:
        return float(self.width * self._slopes(activity).sum() + self.tie * activity[-1])

    def prices(self, activity: Floats) -> Floats:
        prices = np.zeros(len(activity))
        prices[self.objective.peak], prices[-1] = (
            self._slopes(activity) / self.objective.units,
            self.tie,
        )
        return prices

    def _slopes(self, activity: Floats) -> Floats:
        above = activity[self.objective.peak] / self.objective.units - self.peak
        return np.exp(np.minimum(above / self.width, _LARGEST_EXPONENT))


def reroute_greedily(
    master: RestrictedMaster,
    objective: MasterObjective,
    wanted: tuple[float, float],
    volumes: Floats,
    add_columns: Callable[[Floats], object] | None,
) -> None:
    """Lower the peak towards the `wanted` range, within the limits of the other rows."""
    for step in range((_SEARCHES if add_columns else 1) * _STEPS_PER_SEARCH):
        activity, peak = master.activity(), master.peak(objective)
        size = master.magnitude(objective)
        if peak <= wanted[1] or not activity[-1] or not size:
            return
        potential = _Potential(
            objective,
            peak,
            max((peak - wanted[0]) / _WIDTHS_TO_GO, size / _WIDTHS_IN_PEAK),
            size / activity[-1],
        )
        prices = potential.prices(activity)
        if add_columns and step % _STEPS_PER_SEARCH == 0:
            add_columns(prices)
        after = _descend(master, potential, _batches(master, prices, volumes))
        master.lazy_rows.activate_peak(
            objective, after[objective.peak] / objective.units, size, _LIKELY_TO_BIND
        )


def _descend(master: RestrictedMaster, potential: _Potential, batches: Matrix) -> Floats:
    """Make each batch of moves that lowers the potential; return the rows' values."""
    activity, taken = master.activity(), np.zeros(_BATCHES)
    limits, now = np.maximum(potential.objective.limits, activity), potential.of(activity)
    for number, change in enumerate((master.usage @ batches).toarray().T):
        after = activity + change
        if (then := potential.of(after)) < now and (after <= limits).all():
            activity, now, taken[number] = after, then, 1
    master.weights = np.maximum(master.weights + batches @ taken, 0)
    return activity


def _batches(master: RestrictedMaster, prices: Floats, volumes: Floats) -> Matrix:
    """Return batches of moves onto cheapest paths, starting with those that save most per bit."""
    cost, owner = prices @ master.usage, master.group
    least = np.full(len(volumes), np.inf)
    np.minimum.at(least, owner, cost)
    cheapest = np.flatnonzero(cost == least[owner])
    best = cheapest[np.unique(owner[cheapest], return_index=True)[1]]
    gain = np.bincount(owner, cost * master.weights, len(volumes))[owner[best]] - cost[best]
    gaining = (gain > 1e-9 * abs(cost[best])) & (volumes[owner[best]] > 0)
    best = best[gaining][np.argsort(-gain[gaining] / volumes[owner[best[gaining]]])]
    # Early batches are small, since a little relief is often enough.
    volume, batch = volumes[owner[best]], np.full(len(volumes), -1)
    batch[owner[best]] = np.sqrt(np.cumsum(volume) / volume.sum()) * (_BATCHES - 1e-6)
    change = -master.weights
    change[best] += 1
    moved = np.flatnonzero(batch[owner] >= 0)
    return sparse.csc_array((change[moved], (moved, batch[owner[moved]])), (len(owner), _BATCHES))
