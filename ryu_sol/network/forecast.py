"""Matrices that might follow a series: exponential smoothing, plus its own recent errors."""

from collections.abc import Iterable, Sequence

import numpy as np

from ryu_sol.errors import InputError
from ryu_sol.network.arrays import Floats
from ryu_sol.network.matrices import Key, Matrices, Matrix
from ryu_sol.network.series import DemandSeries

HISTORY = 48
"""Only this many of the latest matrices shape a forecast."""

_SAMPLES = 32
"""Fewer leave bursty traffic too little room, and more only slow the solve."""
_FEW_PAIRS = 600
"""Up to this many pairs, each has errors of its own."""
_SAMPLES_OF_MANY, _BUSIEST_PAIRS = 8, 100
"""With more pairs, a link carries so many that their errors mostly cancel.

Fewer samples then do, and only the pairs with the largest errors keep their own. The others rise
and fall with their source, which lets the solver search once for all of them.
"""
_HALF_LIFE = 32
"""An error this many intervals old counts half."""
_SMOOTHING_FACTORS = (1.0, 0.7, 0.5, 0.35, 0.2, 0.1, 0.05)
"""From traffic that drifts, where the last matrix is the best guess, to noise around a mean."""
_WIDENING = 1.3
"""A routing fits the very errors that it is shown, so they are made larger than they were."""
_SMALL = 0.1
"""Below this part of the mean volume, errors no longer shrink with the volume."""
_MOST_GROWTH = 2.0
"""Errors follow the volume only this far, or a pair's first traffic would count many times."""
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
    pairs = tuple(series.pairs[at] for at in active)
    level, errors = _level_and_errors(recent)
    level = np.maximum(level, _TRACE * mean[active])
    if len(pairs) > _FEW_PAIRS:
        errors = _pooled(errors[-_SAMPLES_OF_MANY:], level, pairs)
    guesses = np.maximum(level + errors, _TRACE * level)
    weights = 0.5 ** (np.arange(len(guesses))[::-1] / _HALF_LIFE)
    return Matrices(DemandSeries(pairs, guesses), weights)


def _level_and_errors(recent: Floats) -> tuple[Floats, Floats]:
    """Return the latest smoothed matrix, and recent one-step errors at its size, oldest first."""
    if len(recent) == 1:
        return recent[0], np.zeros_like(recent)
    busiest = recent[:, np.argsort(-recent.sum(axis=0))[:_FEW_PAIRS]]
    factor = min(
        _SMOOTHING_FACTORS, key=lambda f: abs(busiest[1:] - _smoothed(busiest, f)[:-1]).sum()
    )
    level = _smoothed(recent, factor)
    errors, then = (recent[1:] - level[:-1])[-_SAMPLES:], level[:-1][-_SAMPLES:]
    # The variance of a sum of many flows grows in proportion to its mean.
    small = _SMALL * recent.mean()
    growth = np.minimum((level[-1] + small) / (then + small), _MOST_GROWTH)
    return level[-1], _WIDENING * errors * np.sqrt(growth)


def _pooled(errors: Floats, level: Floats, keys: Sequence[Key]) -> Floats:
    """Return errors in which all but the largest are shared out among the pairs of their source.

    Classes that go by name all count as having one source.
    """
    sources = [str(key[0]) if isinstance(key, tuple) else "" for key in keys]
    group = np.unique(sources, return_inverse=True)[1]
    largest = np.argsort(-abs(errors).max(axis=0))[:_BUSIEST_PAIRS]
    group[largest] = group.max() + 1 + np.arange(len(largest))
    part = level / np.bincount(group, level)[group]
    return np.array([np.bincount(group, own)[group] * part for own in errors])


def _smoothed(recent: Floats, factor: float) -> Floats:
    """Return the exponentially weighted mean after each matrix."""
    level = np.empty_like(recent)
    level[0] = recent[0]
    for now in range(1, len(recent)):
        # Until enough matrices have been seen, this is their plain mean.
        level[now] = level[now - 1] + max(factor, 1 / (now + 1)) * (recent[now] - level[now - 1])
    return level
