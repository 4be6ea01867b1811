"""What probes and counters show of one direction of a link: liveness, MTU and delay.

Time is counted in ticks, a quarter of the probe interval each. A controller that was held up has
sent no probes meanwhile, and must not take that for lost links.
"""

from collections import deque
from statistics import median

TICKS_PER_INTERVAL = 4
_DEAD_AFTER = 3 * TICKS_PER_INTERVAL
"""As in BFD, three intervals of silence end a link. That leaves a fourth for the repair."""
_DATA_RATE = 64e3
"""Bit/s that count as data: more than LLDP, STP and our probes, less than any congested link."""
_JUMBO_FRAME = 9216
"""Bytes between two readings that may be just a full-size probe of our own."""
_QUIET_AFTER = 6 * TICKS_PER_INTERVAL
"""Ticks without data before a link counts as idle. Some switches refresh counters every 5 s."""
_MTU_CHECK_EVERY = 10 * TICKS_PER_INTERVAL
"""An MTU seldom changes, so a link that has passed a full-size probe gets few more."""
_MTU_MISSES_IDLE = 3
"""Full-size probes that an idle link must lose in a row, while small ones pass."""
_MTU_MISSES_BUSY = 120
"""The same for a busy link. One that drops 7 in 8 large frames does so with a chance of 1e-7."""
_DELAY_SAMPLES = 8
"""Probes among which one is likely to have met no queue and no busy processor."""
_LEAST_LATENCY = 0.002
"""Seconds. Below this, a software switch's own scheduling is all that a probe measures."""
_LATENCY_STEP = 0.25
"""The part by which a latency must change to be reported anew, since that starts a solve."""


class Direction:
    """The frames that leave one port and arrive at another. Each method is given the tick."""

    def __init__(self) -> None:
        self.heard: int | None = None
        """When a probe last arrived."""
        self.too_small = False
        """Whether full-size frames are lost while small ones pass."""
        self.latency = 0.0
        """Seconds in transit with no queue; 0 if that is unknown or too little to measure."""
        self._carried: int | None = None
        self._reading: tuple[int, int, float] | None = None
        self._full_size_heard: int | None = None
        self._full_size_pending = False
        self._misses = 0
        self._has_latency = False
        self._delays: deque[float] = deque(maxlen=_DELAY_SAMPLES)

    def is_alive(self, tick: int) -> bool:
        """Return whether a probe has ever crossed it, and a probe or data has lately."""
        return self.heard is not None and tick - max(self.heard, self._carried or 0) < _DEAD_AFTER

    def is_in_doubt(self, tick: int) -> bool:
        """Return whether a probe is overdue, so that more probes and a counter should decide."""
        late = self.heard is not None and tick - self.heard > TICKS_PER_INTERVAL
        return self.is_alive(tick) and (late or (self._misses > 0 and not self.too_small))

    def takes_full_size_probe(self, tick: int) -> bool:
        """Return whether a full-size probe is to go ahead of the small one that is being sent."""
        passed = self._full_size_heard
        self._full_size_pending = passed is None or tick - passed >= _MTU_CHECK_EVERY
        return self._full_size_pending

    def full_size_probe_arrived(self, tick: int) -> None:
        """Record that the link has room for a full frame and our tag."""
        self._full_size_heard, self._full_size_pending = tick, False
        self._misses, self.too_small = 0, False

    def probe_arrived(self, tick: int, delay: float | None) -> None:
        """Record a small probe, and the seconds that it spent on the link, if that is known."""
        self.heard = tick
        self._misses += self._full_size_pending
        self._full_size_pending = False
        self.too_small |= self._misses >= _MTU_MISSES_BUSY
        if delay is not None:
            self._add_delay(max(0.0, delay), tick)

    def bytes_received(self, tick: int, count: int, time: float) -> None:
        """Record the receive counter of the far port, read at `time` on that switch's clock."""
        last, self._reading = self._reading, (tick, count, time)
        if last is None or time <= last[2] or count < last[1]:
            return
        if 8 * (count - last[1] - _JUMBO_FRAME) > _DATA_RATE * (time - last[2]):
            # The data may all have come just after the earlier reading. And data only keeps a link
            # alive: one that was declared dead must pass a probe again.
            if self.is_alive(tick):
                self._carried = last[0]
        elif self._is_idle(tick):
            self.too_small |= self._misses >= _MTU_MISSES_IDLE

    def _is_idle(self, tick: int) -> bool:
        return self._carried is None or tick - self._carried > _QUIET_AFTER

    def _add_delay(self, delay: float, tick: int) -> None:
        """The latency is the smallest of the last delays: queues and busy processors only add."""
        self._delays.append(delay)
        if len(self._delays) < _DELAY_SAMPLES:
            return
        least = min(self._delays)
        is_steady = median(self._delays) - least < _LATENCY_STEP * least
        self._has_latency |= least < _LEAST_LATENCY
        # A standing queue is as steady as a long cable, so only an idle link can show a rise.
        may_rise = self._is_idle(tick) or not self._has_latency
        if least < (1 - _LATENCY_STEP) * self.latency:
            self.latency = least if least >= _LEAST_LATENCY else 0.0
        elif (
            is_steady
            and may_rise
            and least > max(_LEAST_LATENCY, (1 + _LATENCY_STEP) * self.latency)
        ):
            self.latency, self._has_latency = least, True
