"""Keeps the switches carrying out a plan while the network changes under it."""

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from ryu_sol.control.absence import ABSENCE, sparing
from ryu_sol.control.installer import Installer
from ryu_sol.control.journal import Journal, Replan, some
from ryu_sol.control.repair import classes_of, repaired
from ryu_sol.control.survey import Survey
from ryu_sol.dataplane.compile import compile_rules
from ryu_sol.dataplane.edge import base_entries
from ryu_sol.dataplane.fabric import Fabric
from ryu_sol.dataplane.labels import NoRoomError
from ryu_sol.dataplane.recover import routes_in
from ryu_sol.dataplane.rules import LLDP, Entry, Features, Flow, keyed
from ryu_sol.model.plan import Plan
from ryu_sol.network.topology import Network

NO_PLAN = Plan((), 0.0)
_RETRY_AFTER = 5.0


class _Attempt(NamedTuple):
    plan: Plan
    network: Network
    record: Replan
    is_new: bool


class Rollout:
    """`plan` is in force on `network`; it changes only once the switches have confirmed."""

    def __init__(self, survey: Survey, installer: Installer, journal: Journal) -> None:
        self._survey, self._installer, self._journal = survey, installer, journal
        self.plan = NO_PLAN
        self.network = Network([], [])
        self.absent: dict[int, float] = {}
        """When each absent switch left."""
        self.offer: tuple[Plan, str] | None = None
        """A solved plan to put in force, and its cause."""
        self._wanted, self._cause = self.network, ""
        self._attempt: _Attempt | None = None
        self._due: float | None = None
        self._rounded: tuple[Plan, float] | None = None

    @property
    def current(self) -> bool:
        """Whether the rules in force are those for the latest network."""
        return self._due is None and self._attempt is None

    def follow(self, network: Network, cause: str) -> None:
        """Ask for the rules to be fitted to this network."""
        self._wanted, self._cause, self._due = network, cause or self._cause, 0.0

    def adopt(self, network: Network) -> None:
        """Take the routes that the switches hold as the plan."""
        policies = self._survey.blueprint.policies
        routes = tuple(routes_in(self._installer.installed, Fabric(network), policies))
        self.plan, self.network = replace(self.plan, routes=routes, unrouted={}), network
        self._journal.say(f"adopted {len(routes)} routes from the switches")

    def bootstrap(self) -> None:
        """Give new switches what discovery needs, and change nothing else."""
        only_probes = self._survey.blueprint.scenario.observe_only
        target = {}
        for dpid, features in self._survey.switches.items():
            held = self._installer.in_force[dpid]
            base = keyed(e for e in base_entries(features) if not only_probes or _is_for_probes(e))
            if not base.keys() <= held.keys():
                target[dpid] = {**base, **held}
        if target and not self._installer.busy and self._attempt is None:
            self._installer.install(target)

    def collect(self, now: float) -> bool:
        """Take the outcome of an update; return whether a solved plan has come into force."""
        attempt, outcome = self._attempt, self._installer.outcome
        if attempt is None or outcome == "pending":
            return False
        self._attempt = None
        if outcome == "failed":
            self._failed(attempt.record.cause, attempt.is_new, now)
            return False
        self._put_in_force(attempt)
        return attempt.is_new

    def advance(self, now: float, host_volumes: Mapping[str, float], take_offer: bool) -> None:
        """Begin the update that is due, if the last one has ended."""
        if expired := [dpid for dpid, since in self.absent.items() if now - since > ABSENCE]:
            for dpid in expired:
                del self.absent[dpid], self._installer.in_force[dpid]
            self._survey.hosts.forget(lambda host: host.at.dpid in expired)
            self._due = 0.0
        offer = self.offer if take_offer else None
        if self._installer.busy or self._attempt or not (offer or self._is_due(now)):
            return
        started, network = time.perf_counter(), self._wanted
        base, cause = offer or (self.plan, self._cause)
        plan = repaired(base, network, classes_of(network, self._survey.blueprint.policies))
        self.offer = None if offer else self.offer
        self._due, self._cause = None, ""
        try:
            changes = self._install(plan, network, host_volumes)
        except NoRoomError as fault:
            self._journal.warn("room", f"the rules do not fit, so the old ones stay: {fault}")
            self._failed(cause, bool(offer), now)
            return
        self._journal.warn("room", None)
        seconds = base.seconds if offer else time.perf_counter() - started
        record = Replan(time.time(), cause, seconds, plan.gap if offer else None, changes)
        self._attempt = _Attempt(plan, network, record, bool(offer))

    def installed_utilisation(self) -> float | None:
        """Return the highest utilisation of the plan with its splits as the switches hold them."""
        if self._survey.blueprint.scenario.observe_only or not self.plan.routes:
            return None
        if self._rounded is None or self._rounded[0] is not self.plan:
            policies = self._survey.blueprint.policies
            admitted = {
                t.name: t.volume * sum(s.fraction for s in ss) for t, ss in self.plan.routes
            }
            routes = [
                route._replace(traffic=replace(route.traffic, volume=volume))
                for route in routes_in(self._installer.in_force, Fabric(self.network), policies)
                if (volume := admitted.get(route.traffic.name, 0) / sum(s[1] for s in route.shares))
            ]
            self._rounded = self.plan, Plan(routes, 0.0).utilisation(self.network)
        return self._rounded[1]

    def _is_due(self, now: float) -> bool:
        return self._due is not None and now >= self._due

    def _install(self, plan: Plan, network: Network, host_volumes: Mapping[str, float]) -> int:
        blueprint = self._survey.blueprint
        if blueprint.scenario.observe_only:
            return self._installer.install({})
        features: dict[int, Features] = {
            dpid: blueprint.limited(dpid, offered)
            for dpid, offered in self._survey.switches.items()
        }
        known = self._installer.known()
        rules = compile_rules(plan, network, blueprint.policies, features, known, host_volumes)
        return self._installer.install(sparing(rules, self._installer.in_force, self.absent))

    def _failed(self, cause: str, was_new: bool, now: float) -> None:
        # The old plan may still need repair, and that must not wait behind a plan that is refused.
        if self._due is None and not (was_new and self._wanted is self.network):
            self._due = now if was_new else now + _RETRY_AFTER
        self._cause = self._cause or ("" if was_new else cause)

    def _put_in_force(self, attempt: _Attempt) -> None:
        self.plan, self.network, record, is_new = attempt
        unrouted = self.plan.unrouted
        reason = next(iter(unrouted.values()), "")
        dropped = f"{len(unrouted)} classes are dropped ({reason}): {some(list(unrouted))}"
        self._journal.warn("unrouted", dropped if unrouted else None)
        if is_new or (record.cause and record.rules_changed):
            self._journal.replans.append(record)
            self._journal.counts["replans"] += 1
        if is_new and record.rules_changed:
            planned, rounded = self.plan.utilisation(self.network), self.installed_utilisation()
            self._journal.say(
                f"new plan ({record.cause}): busiest link {planned:.0%} planned, "
                f"{rounded or 0:.0%} as installed; {record.rules_changed} rules changed"
            )


def _is_for_probes(entry: Entry) -> bool:
    return not isinstance(entry, Flow) or entry.value_of("eth_type") == LLDP
