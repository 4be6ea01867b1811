"""What the operator is told: events, standing warnings and re-plans."""

import logging
import time
from collections import Counter, deque
from typing import NamedTuple

log = logging.getLogger("ryu_sol")

_KEPT = 200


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
    """Keeps the latest of each, and logs them as they come."""

    def __init__(self) -> None:
        self.events: deque[Event] = deque(maxlen=_KEPT)
        self.replans: deque[Replan] = deque(maxlen=_KEPT)
        self.warnings: dict[str, str] = {}
        self.counts: Counter[str] = Counter()

    def say(self, message: str, level: int = logging.INFO) -> None:
        """Record an event."""
        self.events.append(Event(time.time(), logging.getLevelName(level).lower(), message))
        log.log(level, "%s", message)

    def warn(self, topic: str, message: str | None) -> None:
        """Set the standing warning on a topic, or end it with None. It is logged only once."""
        if message is None:
            self.warnings.pop(topic, None)
            return
        if topic not in self.warnings:
            self.say(message, logging.WARNING)
        self.warnings[topic] = message
        if len(self.warnings) > _KEPT:
            del self.warnings[next(iter(self.warnings))]
