"""Rates from byte counters that wrap, reset and lag."""

from collections import deque
from collections.abc import Hashable, Mapping
from typing import Generic, NamedTuple, TypeVar

K = TypeVar("K", bound=Hashable)

_WINDOW = 4
"""Readings in a rate's mean: enough to hide that switches refresh counters out of step with us."""
_JUMP = 0.5
"""A reading that differs from the mean by this part is real change, and starts a new mean."""
_UNSUPPORTED = 2**64 - 1
"""What OpenFlow reports for a counter that the switch does not keep."""
_LARGEST_WRAP = 2**30
"""A counter that fell has wrapped if that means fewer bytes than this, and else was reset."""


class Reading(NamedTuple):
    """A counter, and when it was read, on any clock that is the same for that counter."""

    bytes: int
    time: float


class Rates(Generic[K]):
    """The bit/s of some counters, each smoothed over its last few readings."""

    def __init__(self) -> None:
        self._last: dict[K, Reading] = {}
        self._spans: dict[K, deque[tuple[int, float]]] = {}
        self._rates: dict[K, float] = {}

    def update(self, readings: Mapping[K, Reading]) -> None:
        """Take new readings; counters that are not among them no longer exist."""
        self._spans = {key: spans for key, spans in self._spans.items() if key in readings}
        self._rates = {key: self._rates[key] for key in self._spans}
        for key, reading in readings.items():
            last = self._last.get(key)
            if last and reading.time > last.time and (grown := _growth(last, reading)) is not None:
                self._add(key, grown, reading.time - last.time)
        self._last = {key: r for key, r in readings.items() if r.bytes != _UNSUPPORTED}

    def get(self, key: K) -> float | None:
        """Return a counter's rate, if it has been read twice."""
        return self._rates.get(key)

    def _add(self, key: K, grown: int, seconds: float) -> None:
        usual, latest = self.get(key), 8 * grown / seconds
        # Averaging hides the lag of counters, but must not hide traffic that starts or stops.
        if usual is None or abs(latest - usual) > _JUMP * min(latest, usual):
            self._spans[key] = deque(maxlen=_WINDOW)
        self._spans[key].append((grown, seconds))
        sizes, times = zip(*self._spans[key], strict=True)
        self._rates[key] = 8 * sum(sizes) / sum(times)


def _growth(last: Reading, reading: Reading) -> int | None:
    """Return the bytes counted between two readings, or None if the counter was reset."""
    if reading.bytes >= last.bytes:
        return None if reading.bytes == _UNSUPPORTED else reading.bytes - last.bytes
    for size in (2**32, 2**64):
        if last.bytes < size:
            wrapped = reading.bytes + size - last.bytes
            return wrapped if wrapped < _LARGEST_WRAP else None
    return None
