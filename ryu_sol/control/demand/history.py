"""The recent estimates of demand, from which a plan can allow for what comes next."""

from collections import deque
from collections.abc import Mapping
from statistics import median

from ryu_sol.network.forecast import HISTORY

_MOST_CLASSES = 2000
"""No history is kept of more classes. That bounds its memory, and the time of a solve from it."""
_FEWEST_ESTIMATES = 8
"""Fewer say too little of how traffic varies."""
_STEADY = 0.1
"""Where estimates differ by less than this part, the latest one is forecast enough."""
_SHIFT = 3.0
"""A step this many times the usual one is new traffic, of which the past says nothing."""


class History:
    """The estimates since demand last shifted, oldest first."""

    def __init__(self) -> None:
        self._estimates: deque[Mapping[str, float]] = deque(maxlen=HISTORY)
        self._steps: deque[float] = deque(maxlen=HISTORY - 1)

    def add(self, estimate: Mapping[str, float]) -> None:
        """Record each class's bit/s. An estimate must not be changed afterwards."""
        last = self._estimates[-1] if self._estimates else {}
        step = _distance(last, estimate) if last.keys() == estimate.keys() else None
        if step is None or (self._steps and step > _SHIFT * max(median(self._steps), _STEADY)):
            self._estimates.clear()
            self._steps.clear()
        else:
            self._steps.append(step)
        if len(estimate) <= _MOST_CLASSES:
            self._estimates.append(estimate)

    def to_plan_from(self) -> tuple[Mapping[str, float], ...]:
        """Return the estimates, or none where the latest alone gives as good a plan."""
        enough = len(self._estimates) >= _FEWEST_ESTIMATES
        return tuple(self._estimates) if enough and median(self._steps) > _STEADY else ()


def _distance(old: Mapping[str, float], new: Mapping[str, float]) -> float:
    """Return the change of all classes, as a part of the larger total."""
    change = sum(abs(new[name] - volume) for name, volume in old.items())
    return change / (max(sum(old.values()), sum(new.values())) or 1)
