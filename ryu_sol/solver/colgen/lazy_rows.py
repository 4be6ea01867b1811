"""Lazy rows: the solver gets a row on paths only while that row is nearly tight."""

import numpy as np

from ryu_sol.network.arrays import Flags, Floats, Ints
from ryu_sol.solver.colgen.objective import MasterObjective

_NEARLY_TIGHT = 0.03
"""A lazy row this close to its limit, as a part of its size, is likely to bind at the next step."""
_FEW_ROWS = 60
"""This many rows cost the solver less than one further round would."""
_ACTIVE_SOLVES = 4
"""A lazy row stays for this many solves after it was nearly tight, or it would come and go."""


class LazyRows:
    """Which of a master's lazy rows are active, and for how many more solves."""

    def __init__(self, lazy: Flags) -> None:
        self._lazy, self._active_for = lazy, np.zeros(len(lazy), int)

    def activate(self, rows: Ints) -> None:
        """Give the solver all these rows, for the next few solves."""
        self._active_for[rows] = _ACTIVE_SOLVES

    def activate_nearest(self, over: Floats, within: float = _NEARLY_TIGHT) -> None:
        """Activate the rows that are furthest `over` their limits, or least `within` them."""
        near = np.flatnonzero((over > -within) & self._lazy)
        new = near[self._active_for[near] <= 0]
        most = max(_FEW_ROWS, np.count_nonzero(self._active_for > 0) // 2)
        self.activate(np.setdiff1d(near, new[np.argsort(-over[new])[most:]]))

    def activate_peak(
        self, objective: MasterObjective, loads: Floats, size: float, within: float
    ) -> None:
        """Activate the peak rows whose `loads` are `within` × `size` of the highest."""
        over = np.full(len(self._lazy), -np.inf)
        over[objective.peak] = (loads - loads.max()) / size
        self.activate_nearest(over, within)

    def shown(self, limited: Flags) -> Flags:
        """Return which of the rows that have limits the solver is to get."""
        few = np.count_nonzero(limited & self._lazy) <= _FEW_ROWS
        return limited & (~self._lazy | (self._active_for > 0) | few)

    def age(self) -> None:
        """Note that a solve has met every row."""
        self._active_for -= 1
