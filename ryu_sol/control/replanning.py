"""When to solve, and whether a result is worth its churn."""

from collections.abc import Sequence
from dataclasses import replace

from ryu_sol.control.actions import Solve, Solved
from ryu_sol.control.journal import Journal
from ryu_sol.formats.scenario import Scenario
from ryu_sol.model.plan import Plan, Route
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import TrafficClass

DEMAND = "demand changed"
DEFAULT_TIME_LIMIT = 10.0
_DRIFT = 0.05
_NOISE = 0.005
"""Demand that changes by less than this part of the thinnest link has not changed."""
_MOST_NOISE = 1e6
_CLEAR_GAIN = 0.25
_RETRY_AFTER = 2.0


class Replanner:
    """Runs one solve at a time."""

    def __init__(self, recipe: str, journal: Journal) -> None:
        self._recipe, self._journal = recipe, journal
        self._cause: str | None = None
        self._running: tuple[Solve, str] | None = None
        self._solved_for: dict[str, float] = {}
        self._doubtful = False
        self._failures = 0
        self._not_before = self._hold_until = 0.0

    @property
    def idle(self) -> bool:
        """Whether no solve is wanted or running."""
        return self._cause is None and self._running is None

    def want(self, cause: str) -> None:
        """Ask for a solve whose result is to be used, whatever it gains."""
        self._cause = cause

    def demand_seen(self, classes: Sequence[TrafficClass], network: Network, now: float) -> None:
        """Ask for a solve if demand has drifted from what was last solved for."""
        thinnest = min((arc.capacity for arc in network.arcs), default=_MOST_NOISE)
        change = sum(abs(c.volume - self._solved_for.get(c.name, 0.0)) for c in classes)
        threshold = max(
            _DRIFT * sum(self._solved_for.values()), min(_NOISE * thinnest, _MOST_NOISE)
        )
        if (change > threshold or self._doubtful) and now >= self._hold_until and self.idle:
            self._cause = DEMAND

    def is_due(self, now: float) -> bool:
        """Return whether `request` should be called."""
        return bool(self._cause) and self._running is None and now >= self._not_before

    def request(
        self, scenario: Scenario, network: Network, classes: Sequence[TrafficClass], previous: Plan
    ) -> Solve:
        """Begin the solve that is due."""
        settings = scenario.settings()
        limit = settings.time_limit or DEFAULT_TIME_LIMIT
        settings = replace(settings, time_limit=limit, best_effort=True)
        solve = Solve(self._recipe, scenario.options, network, classes, settings, previous)
        self._running, self._cause = (solve, self._cause or DEMAND), None
        return solve

    def result(self, solved: Solved, scenario: Scenario, now: float) -> tuple[Plan, str] | None:
        """End the running solve; return its plan and cause if it should be put in force."""
        if self._running is None:
            return None
        (solve, cause), self._running = self._running, None
        self._journal.counts["solves"] += 1
        if solved.plan is None:
            self._journal.counts["solve_failures"] += 1
            self._journal.warn("solve", f"the solve failed, so the last plan stays: {solved.error}")
            self._cause = self._cause or cause
            self._not_before = now + _RETRY_AFTER * (2 ** min(self._failures, 5) - 1)
            self._failures += 1
            return None
        self._journal.warn("solve", None)
        self._journal.warn("plan", "; ".join(solved.plan.warnings) or None)
        self._failures = 0
        self._solved_for = {traffic.name: traffic.volume for traffic in solve.classes}
        if cause == DEMAND:
            # A small gain may be noise in the counters, so it must show twice in a row.
            gain, least = _gain(solve, solved.plan, solved.incumbent), scenario.replan.min_gain
            sure = gain > max(least, _CLEAR_GAIN) or (gain > least and self._doubtful)
            self._doubtful = gain > least and not sure
            if not sure:
                return None
            self._hold_until = now + scenario.replan.hold
        return solved.plan, cause


def _gain(solve: Solve, plan: Plan, incumbent: float | None) -> float:
    """Return by what part a plan is better than keeping the one in force."""
    new, sign = plan.objective, 1 if plan.sense == "min" else -1
    if incumbent is None:
        if not (plan.warnings and solve.previous):
            return 1.0
        # Neither fits, so the question is only which overloads less.
        kept = with_volumes(solve.previous, solve.classes)
        incumbent, new, sign = _peak(kept, solve.network), _peak(plan, solve.network), 1
    return sign * (incumbent - new) / max(abs(incumbent), abs(new), 1e-12)


def with_volumes(plan: Plan, classes: Sequence[TrafficClass]) -> Plan:
    """Return a plan's paths and fractions, carrying these classes."""
    shares = {route.traffic.name: route.shares for route in plan.routes}
    return replace(plan, routes=tuple(Route(c, shares.get(c.name, ())) for c in classes))


def _peak(plan: Plan, network: Network) -> float:
    loads = plan.box_loads(network)
    boxes = (loads[box.name] / box.capacity for box in network.middleboxes if box.capacity)
    return max([plan.utilisation(network), *boxes])
