"""Keeps the loop from chasing TCP, which fills whatever it is given.

While links are full, demand is a guess, and so is the gain that a solve promises. Such a plan is
therefore a trial, judged by the traffic that it then delivers. If it gained little, re-planning
backs off until demand really shifts. If it lost, the plan before it is put back.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from math import inf

from ryu_sol.control.demand.estimator import Measurement
from ryu_sol.model.plan import Plan

_GAIN = 0.10
"""The rise in throughput that counts as a gain. Steady TCP varies by about half of it."""
_LOSS = 0.04
"""The fall in throughput at which the plan before is put back."""
_ROUNDS = 3
"""Rounds of counters that a verdict rests on, unless the first already shows twice `_GAIN`."""
_EXPLORING = 8
"""Rounds after a shift in which a trial may gain nothing: the first guesses at demand are poor."""
_BACKOFF, _LONGEST_BACKOFF = 120.0, 1920.0
"""Seconds between trials under the same demand; they double with each that gains nothing."""
_SHIFT = 0.4
"""The part of all traffic that must move between classes to be more than TCP's own unfairness."""
_CLASS_SHIFT = 3.0
"""The factor by which one class must rise or fall to count as a shift by itself."""
_START = 10.0
"""The same during a trial, where the new plan itself may well treble a class's rate."""
_SHIFT_ROUNDS = 2
"""Rounds in a row that must show a shift; one may be a connection that waits for a timeout."""


class Verdict(Enum):
    """What a trial has shown."""

    GAINED = auto()
    NO_GAIN = auto()
    LOST = auto()


@dataclass
class _Trial:
    before: Measurement
    fallback: Plan | None
    clean_from: float = inf
    """When the counters stop showing the plan before."""
    rounds: int = -1


class Damper:
    """Says when a change in demand may start a solve."""

    def __init__(self) -> None:
        self._latest: Measurement | None = None
        self._trial: _Trial | None = None
        self._reference: Mapping[str, float] = {}
        """The rates of classes when the back-off began."""
        self._planned_for: tuple[Mapping[str, float], float] = {}, -inf
        self._backoff, self._until = _BACKOFF, 0.0
        self._rounds = self._rounds_free = self._shifted = 0
        self.fallback: Plan | None = None
        """After `LOST`, the plan to put back."""

    @property
    def wants_fresh_rates(self) -> bool:
        """Whether the readings so far are from before the plan on trial, and should be dropped."""
        return self._trial is not None and self._trial.rounds == 0

    def allows(self, now: float) -> bool:
        """Return whether no trial or back-off is under way."""
        return self._trial is None and now >= self._until

    def reset(self) -> None:
        """Forget what trials have shown, since the network or its demand is now another."""
        self._trial, self._until, self._backoff, self._rounds = None, 0.0, _BACKOFF, 0
        self._planned_for = {}, -inf

    def is_same_demand(self, now: float) -> bool:
        """Return whether a recent plan was made for what is, but for noise, the present demand."""
        rates, made = self._planned_for
        return bool(
            self._latest and now < made + _BACKOFF and not _has_shifted(rates, self._latest)
        )

    def begin_trial(self, fallback: Plan | None, now: float) -> None:
        """Note the demand of the plan about to be installed; if it is a guess, begin a trial."""
        self._planned_for = self._latest.rates if self._latest else {}, now
        if self._latest and self._latest.limited_at:
            self._trial = _Trial(self._latest, fallback)

    def installed(self, now: float) -> None:
        """Start measuring the plan on trial."""
        if self._trial:
            self._trial.clean_from = now + 2 * self._trial.before.refresh

    def refused(self) -> None:
        """End the trial of a plan that the switches did not take."""
        self._trial = None

    def measured(self, latest: Measurement, now: float) -> Verdict | None:
        """Record a round of counters, and return the verdict if it ends a trial."""
        self._latest = latest
        self._rounds_free = 0 if latest.limited_at else self._rounds_free + 1
        self._rounds = self._rounds + 1 if self._rounds_free < _ROUNDS else 0
        if self._trial:
            return self._judge(self._trial, latest, now) if now > self._trial.clean_from else None
        if now < self._until:
            self._shifted = self._shifted + 1 if _has_shifted(self._reference, latest) else 0
            if self._shifted >= _SHIFT_ROUNDS:
                self.reset()
        return None

    def _judge(self, trial: _Trial, latest: Measurement, now: float) -> Verdict | None:
        trial.rounds += 1
        if trial.rounds < 1:
            return None
        if _started_or_stopped(trial.before.rates, latest):
            self.reset()  # whatever has changed is not the plan's doing
            return None
        where = {*trial.before.limited_at, *latest.limited_at}
        was = _delivered(trial.before, where)
        gain = _delivered(latest, where) / was - 1 if was else inf
        if trial.rounds < _ROUNDS and gain < 2 * _GAIN:
            return None
        self._trial = None
        if gain >= _GAIN or (gain > -_LOSS and not latest.limited_at):
            self._backoff = _BACKOFF
            if latest.limited_at and gain < 2 * _GAIN and self._rounds > _EXPLORING:
                self._back_off(latest, now)  # the steps have become small; the next would fail
            return Verdict.GAINED
        lost = gain <= -_LOSS and bool(latest.limited_at) and trial.fallback is not None
        if lost or self._rounds > _EXPLORING:
            self._back_off(trial.before if lost else latest, now)
        self.fallback = trial.fallback if lost else None
        return Verdict.LOST if lost else Verdict.NO_GAIN

    def _back_off(self, reference: Measurement, now: float) -> None:
        self._until, self._shifted, self._reference = now + self._backoff, 0, reference.rates
        self._backoff = min(2 * self._backoff, _LONGEST_BACKOFF)


def _delivered(measurement: Measurement, switches: Collection[str]) -> float:
    return sum(measurement.delivered.get(switch, 0.0) for switch in switches)


def _pairs(before: Mapping[str, float], now: Measurement) -> list[tuple[float, float]]:
    """Return the lesser and the greater of each class's two rates."""
    both = ((before.get(name, 0.0), rate) for name, rate in now.rates.items())
    return [(min(pair), max(pair)) for pair in both]


def _started_or_stopped(before: Mapping[str, float], now: Measurement) -> bool:
    return any(more > max(now.significant, _START * less) for less, more in _pairs(before, now))


def _has_shifted(before: Mapping[str, float], now: Measurement) -> bool:
    pairs = _pairs(before, now)
    if sum(more - less for less, more in pairs) > _SHIFT * sum(before.values()):
        return True
    return any(more > max(now.significant, _CLASS_SHIFT * less) for less, more in pairs)
