"""What the operator is told: events, standing warnings, counters and re-plans."""

import logging
import time
import traceback
from collections import Counter, deque
from collections.abc import Mapping
from typing import NamedTuple

log = logging.getLogger("ryu_sol")

_HISTORY = 200
"""How many events and re-plans are kept; the log has them all."""
_WARNINGS_PER_KIND = 50
"""So that one kind of warning, raised for every port, cannot bury the others."""
LINGER = 30.0
"""Seconds that a warning of something momentary stays: two scrapes at Prometheus's usual pace."""
_EPISODE = 300.0
"""Seconds that a recurring warning must have been gone before its return is news."""


class Event(NamedTuple):
    """Something that happened, at a Unix time."""

    time: float
    level: str
    message: str


class Replan(NamedTuple):
    """A plan that was put in force."""

    time: float
    cause: str
    seconds: float
    gap: float | None
    rules_changed: int


class Journal:
    """The one place for counters and warnings; the status, the API and the metrics all read it.

    A warning has a topic: one word for its kind, then what it is about, as in `"refused 7"`.
    """

    def __init__(self) -> None:
        self.events: deque[Event] = deque(maxlen=_HISTORY)
        self.replans: deque[Replan] = deque(maxlen=_HISTORY)
        self.warnings: dict[str, str] = {}
        self.counts: Counter[str] = Counter()
        self.meanings: dict[str, str] = {}
        """What each declared counter counts."""
        self._renewed: dict[str, float] = {}
        self._expiry: dict[str, float] = {}
        self._last_stood: dict[str, float] = {}
        """When each recurring warning last stood."""
        self._now = 0.0
        self._faults = self.counter("internal_faults", "Exceptions inside the controller")

    def say(self, message: str, level: int = logging.INFO) -> None:
        """Record and log an event."""
        self.events.append(Event(time.time(), logging.getLevelName(level).lower(), message))
        log.log(level, "%s", message)

    def counter(self, name: str, meaning: str) -> "Count":
        """Declare a counter. It is reported from now on, as `ryu_sol_NAME_total` in the metrics."""
        self.meanings[name] = meaning
        self.counts[name] += 0
        return Count(self, name)

    def warn(
        self, topic: str, message: str | None, lasts: float | None = None, recurring: bool = False
    ) -> None:
        """Set the warning on a topic, or end it with None. It is logged when it begins.

        With `lasts`, it ends by itself that many seconds after it was last set. One that comes and
        goes with the traffic is `recurring`, and is logged only once for the whole episode.
        """
        self._expiry.pop(topic, None)
        self._renewed.pop(topic, None)
        if message is None:
            self.warnings.pop(topic, None)
            return
        if topic not in self.warnings:
            # At the limit, the warnings of a kind displace each other, and would fill the log.
            if len(alike := self._topics(kind_of(topic))) >= _WARNINGS_PER_KIND:
                self.warn(alike[0], None)
                self._warn_of_more(kind_of(topic), LINGER)
            elif topic not in self._last_stood:
                self.say(message, logging.WARNING)
        self.warnings[topic] = message
        if recurring:
            self._last_stood[topic] = self._now
        if lasts is not None:
            self._renewed[topic] = lasts

    def warn_each(self, kind: str, messages: Mapping[str, str], recurring: bool = False) -> None:
        """Replace all warnings of a kind with these, which are keyed by what they are about."""
        shown = sorted(messages)[:_WARNINGS_PER_KIND]
        wanted = {f"{kind} {subject}": messages[subject] for subject in shown}
        for topic in set(self._topics(kind)) - wanted.keys():
            self.warn(topic, None)
        for topic, message in wanted.items():
            self.warn(topic, message, recurring=recurring)
        if len(messages) > len(shown):
            self._warn_of_more(kind)
        else:
            self.warn(f"more {kind}", None)

    def fade(self, topic: str) -> None:
        """Let a warning end by itself, unless it is set again soon."""
        if topic in self.warnings:
            self._renewed[topic] = LINGER

    def fault(self, error: Exception) -> None:
        """Report a bug in the controller. Each distinct one is logged with its traceback."""
        origin = [f"{at.filename}:{at.lineno}" for at in traceback.extract_tb(error.__traceback__)]
        topic = " ".join(["fault", type(error).__name__, *origin[-1:]])
        if topic not in self.warnings:
            log.error("a fault in the controller; please report it", exc_info=error)
        self._faults.add()
        self.warn(topic, f"a fault in the controller: {error!r}", lasts=LINGER)

    def expire(self, now: float) -> None:
        """End the warnings whose time is up."""
        self._expiry.update((topic, now + lasts) for topic, lasts in self._renewed.items())
        self._renewed.clear()
        for topic in [topic for topic, end in self._expiry.items() if now >= end]:
            self.warn(topic, None)
        self._now = now
        self._last_stood = {
            topic: now if topic in self.warnings else then
            for topic, then in self._last_stood.items()
            if topic in self.warnings or now - then < _EPISODE
        }

    def _warn_of_more(self, kind: str, lasts: float | None = None) -> None:
        notice = f"only {_WARNINGS_PER_KIND} warnings of the kind {kind} are shown; there are more"
        self.warn(f"more {kind}", notice, lasts)

    def _topics(self, kind: str) -> list[str]:
        return [topic for topic in self.warnings if kind_of(topic) == kind]


class Count(NamedTuple):
    """A counter in a journal."""

    journal: Journal
    name: str

    def add(self, amount: int = 1) -> None:
        """Count something that needs no warning."""
        self.journal.counts[self.name] += amount

    def warn(self, subject: object, message: str, amount: int = 1) -> None:
        """Count a drop or a refusal, and warn of it until `subject` has had none for a while."""
        self.add(amount)
        self.journal.warn(f"{self.name} {subject}", message, lasts=LINGER)

    def warn_once(self, topic: str, message: str | None, lasts: float | None = None) -> None:
        """Set or end a warning as `Journal.warn` does, and count each time that it begins."""
        self.add(message is not None and topic not in self.journal.warnings)
        self.journal.warn(topic, message, lasts)


def kind_of(topic: str) -> str:
    """Return the kind of a warning, which is the first word of its topic."""
    return topic.partition(" ")[0]
