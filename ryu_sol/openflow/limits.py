"""Rate limits and short memories, of bounded size."""

from collections import OrderedDict
from collections.abc import Hashable
from typing import Generic, TypeVar

V = TypeVar("V")


class Recent(Generic[V]):
    """Values that are forgotten after `seconds`, or sooner if there are more than `most`."""

    def __init__(self, seconds: float, most: int) -> None:
        self._seconds, self._most = seconds, most
        self._noted: OrderedDict[Hashable, tuple[V, float]] = OrderedDict()

    def get(self, key: Hashable, now: float) -> V | None:
        """Return the value of a key, if it is recent."""
        noted = self._noted.get(key)
        return noted[0] if noted and now - noted[1] < self._seconds else None

    def put(self, key: Hashable, value: V, now: float) -> None:
        """Note a value."""
        self._noted[key] = value, now
        self._noted.move_to_end(key)
        if len(self._noted) > self._most:
            self._noted.popitem(last=False)


class Allowance:
    """A token bucket for each key."""

    def __init__(self, per_second: float, burst: float) -> None:
        self._rate, self._burst = per_second, burst
        self._full_at = Recent[float](burst / per_second, 2**16)

    def spend(self, key: Hashable, now: float, amount: float = 1) -> bool:
        """Take tokens, and return whether there were enough."""
        full_at = max(self._full_at.get(key, now) or now, now) + amount / self._rate
        if (full_at - now) * self._rate > self._burst + 0.5:
            return False
        self._full_at.put(key, full_at, now)
        return True
