"""Mending a previous routing that overloads a few rows, by moving whole classes off them.

This descends on a smooth stand-in for the peak. It often ends within the gap with no solver, and
otherwise leaves the master a good point, the paths that matter and the rows to watch.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ryu_sol.paths.pricing.instance import Floats
from ryu_sol.solver.colgen.master import Aim, Master
from ryu_sol.solver.matrix.linear import Matrix

_SEARCHES, _STEPS_PER_SEARCH, _BATCHES = 3, 3, 24


class _Strain(NamedTuple):
    """Length, plus a charge on each peak row that grows e-fold with every `width` of load."""

    aim: Aim
    peak: float
    width: float
    tie: float

    def of(self, activity: Floats) -> float:
        return float(self.width * self._slopes(activity).sum() + self.tie * activity[-1])

    def prices(self, activity: Floats) -> Floats:
        prices = np.zeros(len(activity))
        prices[self.aim.peak], prices[-1] = self._slopes(activity) / self.aim.units, self.tie
        return prices

    def _slopes(self, activity: Floats) -> Floats:
        above = activity[self.aim.peak] / self.aim.units - self.peak
        return np.exp(np.minimum(above / self.width, 30))


def relieve(
    master: Master,
    aim: Aim,
    wanted: tuple[float, float],
    volumes: Floats,
    add_columns: Callable[[Floats], object],
) -> None:
    """Lower the peak towards the `wanted` range, within the limits of the other rows."""
    for step in range(_SEARCHES * _STEPS_PER_SEARCH):
        activity, peak, size = master.activity(), master.peak(aim), master.magnitude(aim)
        if peak <= wanted[1] or not activity[-1] or not size:
            return
        strain = _Strain(aim, peak, max((peak - wanted[0]) / 4, size / 200), size / activity[-1])
        prices = strain.prices(activity)
        if step % _STEPS_PER_SEARCH == 0:
            add_columns(prices)
        after = _descend(master, strain, _batches(master, prices, volumes))
        master.watch_peak(aim, after[aim.peak] / aim.units, size, within=0.15)


def _descend(master: Master, strain: _Strain, batches: Matrix) -> Floats:
    """Make each batch of moves that lowers the strain; return the rows' values."""
    activity, taken = master.activity(), np.zeros(_BATCHES)
    limits, now = np.maximum(strain.aim.limits, activity), strain.of(activity)
    for number, change in enumerate((master.usage @ batches).toarray().T):
        after = activity + change
        if (then := strain.of(after)) < now and (after <= limits).all():
            activity, now, taken[number] = after, then, 1
    master.weights = np.maximum(master.weights + batches @ taken, 0)
    return activity


def _batches(master: Master, prices: Floats, volumes: Floats) -> Matrix:
    """Return changes of weights that put classes on their cheapest paths, best gain a bit first."""
    cost, owner = prices @ master.usage, master.group
    order = np.lexsort((cost, owner))
    best = order[np.diff(owner[order], prepend=-1) > 0]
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
