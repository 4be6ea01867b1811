"""Rates from byte counters that wrap, reset and lag."""

from collections import deque
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import Generic, NamedTuple, TypeVar

from ryu_sol.dataplane.boxes import unmatched_port
from ryu_sol.dataplane.pipeline import Table, is_return, mac_text
from ryu_sol.dataplane.rules import FlowEntry
from ryu_sol.dataplane.translator import Translator

K = TypeVar("K", bound=Hashable)

_WINDOW = 4
"""Readings in a rate's mean: enough to hide that switches refresh counters out of step with us."""
_JUMP = 0.5
"""A reading that differs from the mean by this part is real change, and starts a new mean."""
_UNSUPPORTED = 2**64 - 1
"""What OpenFlow reports for a counter that the switch does not keep."""
_LARGEST_WRAP = 2**30
"""A counter that fell has wrapped if that means fewer bytes than this, and else was reset."""
_SLOWEST_REFRESH = 15.0
"""Seconds. A counter that stands still for longer is taken to be idle; Cisco's refresh in 5."""
_SLOW = 1.4
"""Counters are slow if a refresh takes this many readings, which jitter alone does not reach."""
_GAPS = 8
"""Changes of a counter that its refresh interval is averaged over."""
REGULAR = 3
"""So many even gaps between changes show a slow switch. Fewer may be traffic in bursts."""


class Reading(NamedTuple):
    """A counter, and when it was read, on any clock that is the same for that counter."""

    bytes: int
    time: float
    """Best the switch's own `duration`, which a busy controller cannot skew."""
    read_at: float | None = None
    """The controller's time, for switches whose `duration` has only whole seconds, or is absent."""
    packets: int = 0

    def since(self, earlier: "Reading") -> float:
        """Return the seconds since an earlier reading of the same counter."""
        is_coarse = self.time % 1 == earlier.time % 1 == 0
        if is_coarse and self.read_at is not None and earlier.read_at is not None:
            return self.read_at - earlier.read_at
        return self.time - earlier.time


Counted = Sequence[tuple[FlowEntry, Reading]]


def by_source_entry(translator: Translator, held: Counted) -> Counted:
    """Turn the counters of all that a switch holds into those of the compiler's entries."""
    if translator.is_plain or not held:
        return held
    oldest = max((reading for _, reading in held), key=lambda reading: reading.time)
    known = {flow.key: r for flow, r in held if r.bytes != _UNSUPPORTED}
    sizes = translator.counted({key: reading.bytes for key, reading in known.items()})
    packets = translator.summed({key: reading.packets for key, reading in known.items()})
    return [(flow, oldest._replace(bytes=n, packets=packets[flow.key])) for flow, n in sizes]


class FlowCounts(NamedTuple):
    """What the counters of one switch's flow entries stand for."""

    classes: dict[int, Reading]
    """By the metadata of the class."""
    hosts: dict[str, Reading]
    """What each host has sent with no tag, by MAC."""
    unmatched: dict[int, int]
    """The packets from each middlebox port that fitted no class."""


def by_subject(counted: Counted) -> FlowCounts:
    """Sort the counters of the compiler's entries by what they count."""
    counts = FlowCounts({}, {}, {})
    for flow, reading in counted:
        mac = flow.value_of("eth_src")
        if port := unmatched_port(flow):
            counts.unmatched[port] = reading.packets
        elif flow.table == Table.CLASS and not is_return(flow):
            counts.classes[flow.value_of("metadata") or 0] = reading
        elif flow.table == Table.PORT and mac and not flow.value_of("vlan_vid"):
            counts.hosts[mac_text(mac)] = reading
    return counts


@dataclass(slots=True)
class _Counter:
    last: Reading
    rate: float | None = None
    spans: deque[tuple[int, float]] = field(default_factory=lambda: deque(maxlen=_WINDOW))
    still: float = 0.0
    """The seconds since it last changed."""
    has_changed: bool = False
    gaps: tuple[float, ...] = ()
    """The seconds between its last few changes."""


class Rates(Generic[K]):
    """The bit/s of some counters of one switch, each smoothed over its last few readings.

    Some switches refresh their counters less often than we read them. A counter then keeps its
    rate until the next refresh is due, and its growth is spread over a whole refresh interval.
    """

    def __init__(self) -> None:
        self._counters: dict[K, _Counter] = {}
        self._poll = 0.0

    def update(self, readings: Mapping[K, Reading], refresh: float = 0.0) -> None:
        """Take new readings; counters that are not among them no longer exist.

        `refresh` is the switch's refresh interval, where it is known from elsewhere.
        """
        refresh = refresh or self.refresh_interval(REGULAR)
        known, self._counters = self._counters, {}
        for key, reading in readings.items():
            if reading.bytes != _UNSUPPORTED:
                self._counters[key] = counter = known.get(key) or _Counter(reading)
                self._take(counter, reading, refresh)

    def restart(self) -> None:
        """Leave the readings so far out of the means, though each rate stays until its next."""
        for counter in self._counters.values():
            counter.spans.clear()

    def get(self, key: K) -> float | None:
        """Return a counter's rate, if it has been read twice."""
        return counter.rate if (counter := self._counters.get(key)) else None

    def refresh_interval(self, gaps: int = 1) -> float:
        """Return the seconds between refreshes, or 0 if the counters keep up with our readings.

        No counter changes faster than that. It takes one that has changed `gaps` times, evenly.
        """
        quickest, is_shown = _SLOWEST_REFRESH, False
        for seen in (counter.gaps for counter in self._counters.values() if counter.gaps):
            if max(seen[-2:]) < _SLOW * self._poll:
                return 0.0
            quickest = min(quickest, fmean(seen))
            is_shown |= len(seen) >= gaps and max(seen) - min(seen) < _SLOW * self._poll
        return quickest if is_shown and quickest >= _SLOW * self._poll else 0.0

    def _take(self, counter: _Counter, reading: Reading, refresh: float) -> None:
        seconds, grown = reading.since(counter.last), _growth(counter.last, reading)
        counter.last = reading
        if seconds <= 0 or grown is None:
            return
        self._poll, is_slow = seconds, refresh >= _SLOW * seconds
        counter.still += seconds
        if not grown:
            if not (is_slow and counter.still < refresh + seconds):
                _add(counter, 0, seconds)
            return
        gap, counter.still = counter.still, 0.0
        is_regular = counter.has_changed and gap <= _SLOWEST_REFRESH
        counter.gaps = (*counter.gaps[1 - _GAPS :], gap) if is_regular else ()
        counter.has_changed = True
        is_early = is_regular and gap <= refresh - seconds  # so the switch is not that slow
        _add(counter, grown, seconds if not is_slow else gap if is_early else refresh)


def _add(counter: _Counter, grown: int, seconds: float) -> None:
    usual, latest = counter.rate, 8 * grown / seconds
    # Averaging hides the lag of counters, but must not hide traffic that starts or stops.
    if usual is None or abs(latest - usual) > _JUMP * min(latest, usual):
        counter.spans.clear()
    counter.spans.append((grown, seconds))
    sizes, times = zip(*counter.spans, strict=True)
    counter.rate = 8 * sum(sizes) / sum(times)


def _growth(last: Reading, reading: Reading) -> int | None:
    """Return the bytes counted between two readings, or None if the counter was reset."""
    if reading.bytes >= last.bytes:
        return reading.bytes - last.bytes
    for size in (2**32, 2**64):
        if last.bytes < size:
            wrapped = reading.bytes + size - last.bytes
            return wrapped if wrapped < _LARGEST_WRAP else None
    return None
