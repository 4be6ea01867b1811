"""Solving the restricted master approximately, by the primal-dual hybrid gradient method (PDHG).

The simplex method is slow where hundreds of rows are tight at once, as in meshes and under
overload. A step of PDHG costs two sparse products however many are, and a few dozen steps give
prices that are good enough to price with. The steps are diagonally preconditioned (Pock and
Chambolle), reflected, and anchored to the starting point (Halpern).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ryu_sol.network.arrays import Floats, Ints
from ryu_sol.solver.colgen.scaling import absolute
from ryu_sol.solver.matrix.linear import Matrix

_POWER_STEPS, _NORM_MARGIN = 6, 1.2
"""The matrix's norm is estimated in a few steps of the power method, which errs on the low side."""
_THINNEST_ROW = 0.05
"""A row that few columns touch steps as one with this part of the median, or its price jumps."""
_PROJECTION_PASSES = 3
"""Each pass drops the columns of a group that have gone negative, and few groups need more."""
_LEVEL_PASSES = 2
"""Newton steps on the levels of a mean. They start from those of the last step, which are near."""
_LEAST_COLUMN = 1e-12
"""The size given to a column that touches no row, which then moves as far as it can in one step."""


class Mean(NamedTuple):
    """Rows of several matrices, each with a `t` of its own; their weighted mean stands for one."""

    rows: Ints
    matrix: Ints
    """The matrix of each row, in rising order. Every matrix has a row."""
    weights: Floats


class Saddle(NamedTuple):
    """Minimise `cost · x + t`, where `x ≥ 0` sums to at most 1 in each `group` and `t ≤ ceiling`.

    The first `peak_rows` of `matrix @ x − room` are at most `t`, and the others at most 0. Without
    peak rows there is no `t`. A row may be over by its `softness` times its price, which spreads
    prices over all the rows that are nearly tight.
    """

    matrix: Matrix
    cost: Floats
    room: Floats
    group: Ints
    peak_rows: int
    ceiling: float
    softness: Floats
    means: Sequence[Mean] = ()


def iterate(
    problem: Saddle, x: Floats, y: Floats, primal_weight: float, steps: int
) -> tuple[Floats, Floats, float]:
    """Return `x` and the prices `y` after some steps, and the primal weight that would suit them.

    A higher primal weight makes prices move faster and `x` slower.
    """
    matrix, cost, room, group, peak_rows, ceiling, softness, means = problem
    transposed = matrix.T
    column_steps, row_steps = _step_sizes(matrix)
    tau, sigma = column_steps / primal_weight, row_steps * primal_weight
    damping = 1 / (1 + sigma * softness)
    sigma *= damping
    first_x, first_y, next_x, next_y, level = x, y, x, y, 0.0
    levels = [np.zeros(len(mean.weights)) for mean in means]
    has_one_peak = peak_rows and all(mean.rows[0] >= peak_rows for mean in means)
    for step in range(1, steps + 1):
        next_x = _within_groups(x - tau * (cost + transposed @ y), tau, group)
        reflected = 2 * next_x - x
        next_y = damping * y + sigma * (matrix @ reflected - room)
        for mean, own in zip(means, levels, strict=True):
            least, most = (1.0, ceiling) if mean.rows[0] < peak_rows else (0.0, 0.0)
            _level_matrices(mean, next_y[mean.rows], sigma[mean.rows], own, least, most)
            next_y[mean.rows] -= own[mean.matrix] * sigma[mean.rows]
        if has_one_peak:
            level = _level(next_y[:peak_rows], sigma[:peak_rows], level)
            next_y[:peak_rows] -= min(level, ceiling) * sigma[:peak_rows]
        np.maximum(next_y, 0, out=next_y)
        anchor = 1 / (step + 1)
        x = reflected + anchor * (first_x - reflected)
        y = (1 - anchor) * (2 * next_y - y) + anchor * first_y
    moved = np.sqrt(((next_x - first_x) ** 2 / column_steps).sum())
    repriced = np.sqrt(((next_y - first_y) ** 2 / row_steps).sum())
    return next_x, next_y, float(repriced / moved) if moved and repriced else primal_weight


def _step_sizes(matrix: Matrix) -> tuple[Floats, Floats]:
    """Return the longest steps, by column and by row, at which the method converges."""
    sizes = absolute(matrix)
    by_column, by_row = sizes.sum(axis=0), sizes.sum(axis=1)
    thinnest = _THINNEST_ROW * np.median(by_row[by_row > 0]) if by_row.any() else 1
    tau, sigma = 1 / np.maximum(by_column, _LEAST_COLUMN), 1 / np.maximum(by_row, thinnest)
    probe, root = np.random.default_rng(0).standard_normal(len(sigma)), np.sqrt(sigma)
    for _ in range(_POWER_STEPS):
        probe /= np.linalg.norm(probe) or 1
        probe = root * (matrix @ (tau * (matrix.T @ (root * probe))))
    norm = np.sqrt(min(1.0, _NORM_MARGIN * float(np.linalg.norm(probe)))) or 1
    return tau / norm, sigma / norm


def _within_groups(x: Floats, tau: Floats, group: Ints) -> Floats:
    """Project, in the norm of the step sizes, onto `x ≥ 0` with each group's sum at most 1."""
    np.maximum(x, 0, out=x)
    over = np.flatnonzero((np.bincount(group, x) > 1)[group] & (x > 0))
    if len(over):
        own, part, steps = group[over], x[over], tau[over]
        for _ in range(_PROJECTION_PASSES):
            excess = np.bincount(own, part)[own] - 1
            part -= excess * steps / np.bincount(own, steps * (part > 0))[own]
            if part.min() >= 0:
                break
            np.maximum(part, 0, out=part)
        x[over] = part / np.bincount(own, part)[own]
    return x


def _level(prices: Floats, sigma: Floats, guess: float) -> float:
    """Return the `t` at which the positive parts of `prices − t × sigma` sum to 1 (Newton)."""
    above = prices > guess * sigma
    if not above.any():
        above[:] = True
    for _ in prices:
        guess = float((prices @ above - 1) / (sigma @ above))
        before, above = above, prices > guess * sigma
        if (before == above).all() or not above.any():
            break
    return guess


def _level_matrices(
    mean: Mean, prices: Floats, sigma: Floats, levels: Floats, least: float, most: float
) -> None:
    """Improve each matrix's `t`, as `_level` does, so that their prices sum to their weights.

    The sum of all prices is `least`, or more where the mean of the `levels` would pass `most`.
    """
    _, matrix, weights = mean
    ratios = prices / sigma
    tops = np.maximum.reduceat(ratios, np.searchsorted(matrix, np.arange(len(weights))))
    for _ in range(_LEVEL_PASSES):
        above = ratios >= np.minimum(levels, tops)[matrix]
        paid, steps = np.bincount(matrix, prices * above), np.bincount(matrix, sigma * above)
        total = max(least, float((weights @ (paid / steps) - most) / (weights @ (weights / steps))))
        levels[:] = (paid - weights * total) / steps
