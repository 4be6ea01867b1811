"""What the lexicographic driver asks of a method of solving."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

import numpy as np

from ryu_sol.network.arrays import Flags, Floats, Ints
from ryu_sol.solver.matrix.program import Duals, Goal, Program, Rows, Solution, Stop

BOTTLENECK_LEVELS = 8
"""Overload is lowered for this many bottlenecks in turn. Each costs a solve, and gains less."""
MOST_LARGE_RELIEFS = 4
"""With many classes, at most this many solves are spent on that: each takes as long as a plan."""

_STUCK = 0.05
"""A row that is proven unable to fall by more than this part of the peak is a bottleneck."""
_HEAVY = 0.5
"""So is one with this part of the largest weight, which makes sure that there is one."""


def bottlenecks(weights: Floats, peak: float, bound: float) -> Flags:
    """Return the rows that set a peak, given each row's weight in the duals of its bound.

    A row of weight w can fall by at most (peak − bound) / w unless another passes the peak. A small
    weight therefore proves nothing: it may be left over from the rounds before.
    """
    if not weights.any():
        return weights > 0
    stuck = weights * _STUCK * abs(peak) > max(peak - bound, 1e-9 * abs(peak)) * weights.sum()
    return (weights > 0) & (stuck | (weights >= _HEAVY * weights.max(initial=0)))


class Stage(NamedTuple):
    """The result of minimising one goal, or some of its rows."""

    values: Floats
    """The value of every row of the goal."""
    prices: Floats
    """The dual of every row of the goal; zeros where the method has none."""
    bound: float
    duals: Duals
    complete: bool = True
    """Whether the bound holds for all of the program's paths, not only for those at hand."""
    stopped: Stop | None = None


class Method(Protocol):
    """Minimises one goal at a time, and keeps what the earlier ones reached."""

    program: Program
    """The program, with the rows that hold earlier goals and the room that overload needs."""
    excess: Mapping[Rows, Floats]
    """How far the original rows had to be loosened, under best effort."""

    def minimise(self, goal: Goal, rows: Ints | None = None, floor: float = -np.inf) -> Stage:
        """Lower the largest of these rows of a goal (by default, all), but not below `floor`."""

    def hold(self, goal: Goal, limits: Floats) -> None:
        """From now on keep each row of a goal within its limit, which may be infinite."""

    def solution(self) -> Solution:
        """Return the present solution."""

    def finish(self) -> Solution:
        """Return a solution that keeps what is held, on short paths and few of them."""
