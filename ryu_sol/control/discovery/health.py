"""Whether one middlebox works, from the heartbeats and the traffic that it returns.

Time is counted in ticks, as for links, so that a controller that was held up blames no box.

A firewall that denies what it is given looks much like one that has stopped. So a box is `down`,
and may be skipped under `fail_open`, only when heartbeats that it used to answer have all ceased.
"""

from typing import Literal

from ryu_sol.control.discovery.probing import TICKS_PER_INTERVAL

State = Literal["unproven", "up", "stalled", "down", "hold-down"]
Beat = Literal["arp", "packet", "to_sender"]
"""An ARP request, which a router answers and other boxes pass on; an IP packet to forward; or an
ARP request to its own source MAC, which a wire passes on and a learning bridge drops."""

LOST_AFTER = 3 * TICKS_PER_INTERVAL
"""This leaves one interval of the four for moving the traffic."""
_HOLD_DOWN = 5 * TICKS_PER_INTERVAL
"""How long a box must work again before it gets traffic back; each recent failure doubles it."""
_LONGEST_HOLD_DOWN = _MEMORY = 120 * TICKS_PER_INTERVAL
_READINGS_TO_RETURN = 3
"""What one reading shows going in has come out by the next, and is counted in the one after."""
_BEATS_TO_BLAME_LEARNING = 4
"""ARP heartbeats that pass while those to their sender do not; fewer could be chance."""


class Tally:
    """The packets on a box's ports in one direction, less the controller's own."""

    def __init__(self) -> None:
        self.total = 0
        self.own = 0
        """Frames from or for the controller that the port counters have not yet been cleared of."""
        self.doubtful = 0
        """Own frames that may have been on their way at the first reading, and so be in `total`."""
        self._last: int | None = None
        self._held = 0

    def read(self, counter: int) -> int:
        """Take a counter's value; return the packets that the reading before this one added.

        They wait for a reading because a frame may be counted before the controller hears it.
        """
        last, self._last = self._last, counter
        if last is None or counter < last:
            self.doubtful += self.own
            self.own = self._held = 0
            return 0
        added, self.own = max(0, self._held - self.own), max(0, self.own - self._held)
        self._held = counter - last
        self.total += added
        return added


class BoxHealth:
    """One box's state machine."""

    def __init__(self, is_routed: bool) -> None:
        self.state: State = "unproven"
        self.given, self.returned = Tally(), Tally()
        self._is_routed = is_routed
        self._tick = self._since = 0
        self._heard: dict[Beat, int] = {}
        self._traffic_at = self._given_at = -LOST_AFTER
        self._unanswered_since: int | None = None
        self._read_at = [0, 0]
        self._readings_given = 0
        self._failures: list[int] = []
        self._was_left_out = self._was_asked = self._has_passed = False
        self._passes_to_sender = False
        self._beats_in_doubt = 0

    @property
    def is_silent(self) -> bool:
        """Whether it has been given traffic, and has never returned any."""
        return not self._has_passed and self._readings_given >= _READINGS_TO_RETURN

    @property
    def may_learn(self) -> bool:
        """Whether it passes ARP and drops most traffic, as a learning bridge in a wire's place."""
        drops_most = self.given.total > 2 * self.returned.total
        return drops_most and "arp" in self._heard and not self._passes_to_sender

    @property
    def learns(self) -> bool:
        """Whether it also drops the heartbeats that are addressed to their sender."""
        return self.may_learn and self._beats_in_doubt >= _BEATS_TO_BLAME_LEARNING

    @property
    def is_due(self) -> bool:
        """Whether to send heartbeats now. A late one is repeated, so only many losses count."""
        is_late = self._tick - min(self._heard.values(), default=self._tick) > TICKS_PER_INTERVAL
        return self._tick % TICKS_PER_INTERVAL == 1 or (is_late and self.state == "up")

    @property
    def needs_counters(self) -> bool:
        """Whether to read its ports now: when heartbeats are, or when only traffic can tell."""
        return self.is_due or (self.state == "up" and not self._passes_heartbeats)

    def left_out(self) -> None:
        """Take note that an earlier controller gave it no traffic, as if it had failed."""
        if self.state == "unproven":
            self.state, self._was_left_out = "hold-down", True

    def asked(self) -> None:
        """Take note of a frame from the controller, such as a heartbeat, on its way in."""
        self.given.own += 1
        self._was_asked = True

    def heard(self, beat: Beat) -> None:
        """Take a heartbeat that has come back."""
        if beat == "to_sender":
            self._passes_to_sender = True
            return
        if beat == "arp":
            self._beats_in_doubt = self._beats_in_doubt + 1 if self.may_learn else 0
        self._heard[beat] = self._tick
        self._review()

    def counted(self, given: int, returned: int) -> None:
        """Take the packets that its switch has sent to it, and has received from it."""
        began, self._read_at = self._read_at[0], [self._read_at[1], self._tick]
        was_given = self.given.read(given)
        if self.returned.read(returned):
            self._traffic_at, self._unanswered_since = began, None
            # A heartbeat that never reached the controller is counted like traffic, but is none.
            self._has_passed |= bool(self.given.total)
            if began - self._heard.get("packet", began) > LOST_AFTER and "arp" in self._heard:
                del self._heard["packet"]  # it works, so its rules now deny that heartbeat
        elif was_given and self._unanswered_since is None:
            self._unanswered_since = began
        if was_given:
            self._given_at = self._tick
        self._readings_given += self.given.total > self.given.doubtful
        self._review()

    def tick(self) -> None:
        """Let a quarter of the probe interval pass."""
        self._tick += 1
        self._review()

    @property
    def _passes_heartbeats(self) -> bool:
        """A router answers ARP whether or not it forwards."""
        return "packet" in self._heard or (bool(self._heard) and not self._is_routed)

    def _fault(self) -> State | None:
        if self._was_left_out and self._was_asked and not (self._heard or self.returned.total):
            return "stalled" if self._tick >= LOST_AFTER else None
        if self._heard and self._tick - max(self._traffic_at, *self._heard.values()) >= LOST_AFTER:
            return "down"
        if "packet" in self._heard:
            last = max(self._traffic_at, self._heard["packet"])
            return "stalled" if self._tick - last >= LOST_AFTER else None
        if self._passes_heartbeats or not self._has_passed or self._unanswered_since is None:
            return None
        is_still_given = self._tick - self._given_at <= TICKS_PER_INTERVAL
        if not is_still_given:  # it was given a few packets, and denied them
            self._unanswered_since = None
            return None
        return "stalled" if self._tick - self._unanswered_since >= LOST_AFTER else None

    def _review(self) -> None:
        state = self.state
        if fault := self._fault():
            if state == "up":
                recent = (tick for tick in self._failures if self._tick - tick < _MEMORY)
                self._failures = [*recent, self._tick]
            state = fault
        elif state in ("stalled", "down"):
            state = "hold-down"
        elif state == "hold-down":
            hold = min(_HOLD_DOWN << max(0, len(self._failures) - 1), _LONGEST_HOLD_DOWN)
            if self._tick - self._since >= hold:
                state = "up" if self._heard or self.returned.total else "unproven"
        elif self._heard or self.returned.total:
            state = "up"
        if state != self.state:
            self.state, self._since = state, self._tick
