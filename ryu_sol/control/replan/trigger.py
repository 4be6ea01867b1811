"""When to solve, and whether a result is worth its churn."""

import re
from collections.abc import Mapping
from dataclasses import replace
from math import inf
from typing import NamedTuple

from ryu_sol.control.actions import Solve, Solved
from ryu_sol.control.changes import LATENCY
from ryu_sol.control.demand.estimator import Measurement, noise_in
from ryu_sol.control.journal import LINGER, Journal
from ryu_sol.control.replan.damping import Damper, Verdict
from ryu_sol.control.replan.gain import BUSY, FULL, peak
from ryu_sol.formats.scenario import Scenario
from ryu_sol.model.plan import WHOLE, Plan
from ryu_sol.network.topology import Network

DEMAND = "demand changed"
SOFT_CAUSES = DEMAND, LATENCY
"""The plan in force still works after these, so a new one must be worth its rule changes."""
_DRIFT = 0.05
"""The part by which demand must have moved, summed over classes, before it is solved for."""
_CLEAR_GAIN = 0.25
"""A gain that noise in the counters does not explain, and so needs no second solve to confirm."""
_RETRY_AFTER, _RETRY_DOUBLINGS = 2.0, 5
"""After failed solves the next come after 0, 2, 6 and up to 62 s."""
_RETRY_REFUSED_AFTER = 15.0
"""Seconds before a plan that a switch refused is solved again; each try costs a rollback."""
_ESTIMATES_AFTER_ADOPTION = 2
"""Flow counters lag behind port counters, so the first estimate after a restart is poor."""
_FIRST_LOAD = 4.0
"""A plan for a network that was not busy is not held once demand is this many times greater."""
_FIGURE = re.compile(r"[\d.]+(%| \w?bit/s)")


class Proposal(NamedTuple):
    """A solved plan to put in force, or the one in force with new figures."""

    plan: Plan
    cause: str
    is_kept: bool = False
    movable: frozenset[str] = frozenset()
    """The stateful classes whose hosts may go to other boxes, to follow the plan's fractions."""


class Replanner:
    """Decides when to solve, one solve at a time, and whether to install the result."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._solves = journal.counter("solves", "Solves that ended")
        self._solve_failures = journal.counter("solve_failures", "Solves that gave no plan")
        self._fruitless = journal.counter(
            "replans_fruitless", "Plans that did not raise throughput"
        )
        self._reverted = journal.counter("replans_reverted", "Plans undone as they lowered it")
        self._fallbacks = journal.counter(
            "forecast_fallbacks", "Solves from history that fell back on the latest estimate"
        )
        self.damper = Damper()
        self._held_up_to = inf
        """The total demand above which `replan.hold` gives way."""
        self._cause: str | None = None
        self._running: str | None = None
        self._solved_for: Mapping[str, float] = {}
        self._doubtful = False
        self._failures = self._estimates_awaited = 0
        self._not_before = self._hold_until = 0.0
        self._retry_at = inf

    @property
    def idle(self) -> bool:
        """Whether no solve is wanted or running."""
        return self._cause is None and self._running is None

    def want(self, cause: str) -> None:
        """Ask for a solve because the network has changed."""
        if cause in SOFT_CAUSES:
            self._cause = self._cause or cause
        else:
            self._cause = cause
            self.damper.reset()

    def force(self, cause: str) -> None:
        """Ask for a solve now, even after failures or before demand is known, and use its plan."""
        self.want(cause)
        self._not_before, self._estimates_awaited = 0.0, 0

    def judge(self, measurement: Measurement, now: float) -> Proposal | None:
        """Judge the plan on trial, if any; return the plan before it if that did better."""
        verdict = self.damper.measured(measurement, now)
        if measurement.limited_at and self._held_up_to < inf:
            self._hold_until = 0.0
        if verdict in (Verdict.NO_GAIN, Verdict.LOST):
            self._fruitless.add()
        if verdict is Verdict.LOST and self.damper.fallback:
            self._reverted.add()
            return Proposal(self.damper.fallback, "the last plan delivered less")
        return None

    def await_demand(self, until: float) -> None:
        """Hold solves back, since one for no demand would undo the splits of a running network."""
        self._cause = self._cause or DEMAND
        self._not_before, self._estimates_awaited = until, _ESTIMATES_AFTER_ADOPTION

    def demand_seen(
        self, volumes: Mapping[str, float], network: Network, complete: bool, now: float
    ) -> None:
        """Ask for a solve if demand has drifted from what was last solved for."""
        if self._estimates_awaited and complete:
            self._estimates_awaited -= 1
            self._not_before = self._not_before if self._estimates_awaited else now
        is_held = now < self._hold_until and sum(volumes.values()) <= self._held_up_to
        if not self.idle or is_held or not self.damper.allows(now):
            return
        old = self._solved_for
        change = sum(abs(volumes.get(name, 0.0) - volume) for name, volume in old.items())
        drifted = change > max(_DRIFT * sum(old.values()), noise_in(network))
        if drifted or self._doubtful or now >= self._retry_at:
            self._cause = DEMAND

    def refused(self, now: float) -> None:
        """Try again later, since the last plan did not get onto the switches."""
        self.damper.refused()
        self._retry_at = now + _RETRY_REFUSED_AFTER

    def begin_if_due(self, now: float) -> str | None:
        """Return the cause of a solve that is to start now; `result` or `failed` must follow."""
        if not self._cause or self._running or now < self._not_before:
            return None
        self._running, self._cause, self._retry_at = self._cause, None, inf
        return self._running

    def result(
        self, solve: Solve, solved: Solved, scenario: Scenario, now: float
    ) -> Proposal | None:
        """End the running solve, and return what should be in force."""
        self._solves.add()
        if solved.plan is None:
            self.failed(solved.error, now)
            return None
        cause, self._running = self._running or DEMAND, None
        self._report(solved.plan, solve.network, solved.fallback)
        self._failures = 0
        self._solved_for = {traffic.name: traffic.volume for traffic in solve.classes}
        if cause not in SOFT_CAUSES or not solve.previous:
            return Proposal(solved.plan, cause)
        kept = _kept(solve, solve.previous, solved.plan, solved.incumbent)
        only_routes = _only_routes(kept) and _only_routes(solved.plan)
        # Far from any limit, even a large relative gain helps nobody, and noise gives one often.
        is_light = solved.incumbent is not None and peak(kept, solve.network) < BUSY
        is_noise = cause == DEMAND and only_routes and is_light and self.damper.is_same_demand(now)
        if not self._is_sure(0.0 if is_noise else solved.gain, scenario.replan.min_gain):
            return Proposal(kept, "", True)
        self.damper.begin_trial(kept if only_routes else None, now)
        is_idle = solved.plan.utilisation(solve.network) < BUSY
        self._held_up_to = _FIRST_LOAD * sum(self._solved_for.values()) if is_idle else inf
        self._hold_until = now + scenario.replan.hold
        return Proposal(solved.plan, cause)

    def _report(self, plan: Plan, network: Network, fallback: str) -> None:
        self._journal.warn("solve", None)
        # Dropped classes, and overloaded links and boxes, are warned of from the rules in force.
        known = ("unrouted", "overload") if peak(plan, network) > FULL else ("unrouted",)
        # A warning's subject leaves out its figures, so that a new figure is not logged again.
        notices = {_FIGURE.sub("", t): t for t in plan.warnings if not t.startswith(known)}
        self._journal.warn_each("plan", notices, recurring=True)
        if fallback:
            self._fallbacks.add()
            notice = "planned for the latest estimate alone, as the plan from history failed"
            self._journal.warn("forecast", f"{notice}: {fallback}", LINGER, recurring=True)

    def _is_sure(self, gain: float, least: float) -> bool:
        """A small gain may be noise in the counters, so it must show in two solves in a row."""
        sure = gain > max(least, _CLEAR_GAIN) or (gain > least and self._doubtful)
        self._doubtful = gain > least and not sure
        return sure

    def failed(self, error: str, now: float) -> None:
        """End the running solve with no plan, and try again after ever longer pauses."""
        self._solve_failures.add()
        self._journal.warn("solve", f"the solve failed, so the last plan stays: {error}")
        self._cause, self._running = self._cause or self._running, None
        self._not_before = now + _RETRY_AFTER * (2 ** min(self._failures, _RETRY_DOUBLINGS) - 1)
        self._failures += 1


def _only_routes(plan: Plan) -> bool:
    """Return whether a plan meters and turns off nothing, so that throughput alone can judge it."""
    admitted = (sum(share.fraction for share in shares) for _, shares in plan.routes if shares)
    turns_off = plan.disabled_links or plan.disabled_nodes or plan.allocations
    refuses = any(not shares and t.name not in plan.unrouted for t, shares in plan.routes)
    return not (turns_off or refuses) and all(part >= WHOLE for part in admitted)


def _kept(solve: Solve, previous: Plan, best: Plan, objective: float | None) -> Plan:
    """Return the previous plan, with what the solve has shown of how good it still is."""
    gap = None
    if objective is not None and best.bound is not None:
        gap = abs(objective - best.bound) / max(abs(objective), abs(best.bound), 1e-12)
    return replace(
        best,
        routes=previous.routes,
        unrouted=previous.unrouted,
        disabled_nodes=previous.disabled_nodes,
        disabled_links=previous.disabled_links,
        allocations=previous.allocations,
        bypasses=previous.bypasses or best.bypasses,
        values=previous.values,
        objective=previous.objective if objective is None else objective,
        objectives=(),
        fairness_factor=None,
        gap=gap,
        status=best.status if gap is not None and gap <= solve.settings.gap else "feasible",
    )
