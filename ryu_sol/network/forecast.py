"""Matrices that might follow a series: exponential smoothing, plus its own recent errors."""

from collections.abc import Iterable

import numpy as np

from ryu_sol.errors import InputError
from ryu_sol.network.arrays import Floats
from ryu_sol.network.matrices import Matrices, Matrix
from ryu_sol.network.series import DemandSeries

HISTORY = 48
"""Only this many of the latest matrices shape a forecast."""

_SAMPLES = 32
"""Fewer leave bursty traffic too little room, and more only slow the solve."""
_HALF_LIFE = 32
"""An error this many intervals old counts half."""
_SMOOTHING_FACTORS = (1.0, 0.7, 0.5, 0.35, 0.2, 0.1, 0.05)
"""From traffic that drifts, where the last matrix is the best guess, to noise around a mean."""
_WIDENING = 1.3
"""A routing fits the very errors that it is shown, so they are made larger than they were."""
_SMALL = 0.1
"""Below this part of the mean volume, errors no longer shrink with the volume."""
_TRACE = 1e-6
"""A pair that has fallen silent keeps this part of its mean volume, and so its route."""


def next_matrices(history: Iterable[Matrix]) -> Matrices:
    """Return weighted guesses at the matrix that follows these, which are oldest first.

    Every pair with any traffic in the history has some in each guess. Matrices with no traffic at
    all are taken for gaps in the measurement, and are passed over.
    """
    series = DemandSeries.of(history)
    measured = np.flatnonzero(series.totals)
    if not len(measured):
        raise InputError("the series holds no traffic to plan from")
    mean = series.volumes.mean(axis=0)
    active = np.flatnonzero(mean)
    recent = series.volumes[measured[-HISTORY:]][:, active]
    guesses = np.maximum(_guesses(recent), _TRACE * mean[active])
    weights = 0.5 ** (np.arange(len(guesses))[::-1] / _HALF_LIFE)
    return Matrices(DemandSeries(tuple(series.pairs[at] for at in active), guesses), weights)


def _guesses(recent: Floats) -> Floats:
    """Return the latest smoothed matrix plus each recent one-step error, the oldest first."""
    if len(recent) == 1:
        return recent
    fits = (_smoothed(recent, factor) for factor in _SMOOTHING_FACTORS)
    level = min(fits, key=lambda level: abs(recent[1:] - level[:-1]).sum())
    errors, then = (recent[1:] - level[:-1])[-_SAMPLES:], level[:-1][-_SAMPLES:]
    # The variance of a sum of many flows grows in proportion to its mean.
    small = _SMALL * recent.mean()
    return level[-1] + _WIDENING * errors * np.sqrt((level[-1] + small) / (then + small))


def _smoothed(recent: Floats, factor: float) -> Floats:
    """Return the exponentially weighted mean after each matrix."""
    level = np.empty_like(recent)
    level[0] = recent[0]
    for now in range(1, len(recent)):
        # Until enough matrices have been seen, this is their plain mean.
        level[now] = level[now - 1] + max(factor, 1 / (now + 1)) * (recent[now] - level[now - 1])
    return level
