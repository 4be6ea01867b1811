"""The parts of the control loop, and the order in which they run: observe, optimise, install."""

from collections.abc import Mapping, Sequence
from functools import partial

from ryu_sol.control.actions import Action, Disconnect, Solve, Solved
from ryu_sol.control.changes import has_lost
from ryu_sol.control.demand.estimator import Estimator
from ryu_sol.control.discovery.access import AccessPorts
from ryu_sol.control.discovery.adoption import PATIENCE, Adoption
from ryu_sol.control.discovery.config import FabricConfig
from ryu_sol.control.discovery.discovery import Discovery
from ryu_sol.control.discovery.links import Port
from ryu_sol.control.discovery.meter_drops import MeterDrops
from ryu_sol.control.discovery.names import UnmatchedNames
from ryu_sol.control.discovery.restart import GracefulRestart
from ryu_sol.control.executor import Executor, Job, at_once
from ryu_sol.control.install.bootstrap import Bootstrap
from ryu_sol.control.install.drafting import CompileInput
from ryu_sol.control.install.installer import Installer
from ryu_sol.control.install.quarantine import Quarantine
from ryu_sol.control.install.rollout import Rollout
from ryu_sol.control.journal import Journal
from ryu_sol.control.operations.drains import Part
from ryu_sol.control.operations.maintenance import Maintenance
from ryu_sol.control.operations.power import PowerManager
from ryu_sol.control.replan.affinity import Placement
from ryu_sol.control.replan.host_splits import HostSplits
from ryu_sol.control.replan.overload import OverloadWatch
from ryu_sol.control.replan.request import request
from ryu_sol.control.replan.trigger import SOFT_CAUSES, Replanner
from ryu_sol.control.scope import Scope
from ryu_sol.dataplane.access import Access
from ryu_sol.dataplane.installed import internal_ports
from ryu_sol.dataplane.policies import is_pinned
from ryu_sol.dataplane.rules import Features, SwitchRules
from ryu_sol.errors import InputError
from ryu_sol.formats.scenario import Scenario
from ryu_sol.network.traffic import TrafficClass

_MANY_CLASSES = 2000
"""Above this, compiling takes long enough to delay probes, and so runs in another thread."""
_ADOPTION_INTERVALS = 5
"""Rounds of counters that a restarted controller waits for, at most, before it solves anyway."""


class Core:
    """Owns the parts, and does whatever involves more than one of them. `Loop` is its surface."""

    def __init__(
        self, recipe: str, scenario: Scenario, patience: float, executor: Executor
    ) -> None:
        self._recipe, self._executor = recipe, executor
        self.journal = Journal()
        self.discovery = Discovery(FabricConfig(scenario), self.journal)
        self.access = AccessPorts(self.discovery, self.journal)
        self.meter_drops = MeterDrops(self.discovery, self.journal)
        self.estimator = Estimator()
        self.installer = Installer(self.journal, patience)
        self.installer.observing = scenario.observe_only
        self.power = PowerManager(self.discovery, self.journal)
        self.replanner = Replanner(self.journal)
        self._placement = Placement(self.journal)
        self._overload = OverloadWatch(self.journal)
        self._quarantine = Quarantine(self.journal)
        self.rollout = Rollout(
            self.discovery, self.installer, self.journal, self._quarantine, self.replanner.refused
        )
        self.scope = Scope(self.discovery, self.power, self.journal)
        self.entries_held: dict[int, int] = {}
        """For the switches that hold another number of entries than their rules have."""
        self._maintenance = Maintenance(self.journal)
        self._bootstrap = Bootstrap(self.installer)
        self._names = UnmatchedNames(self.journal)
        self._adoption = Adoption(self.discovery)
        self._restart = GracefulRestart(self.discovery, self.journal)
        self.refusals = self.journal.counter("switches_refused", "Times that a switch was refused")
        self._actions: list[Action] = []
        self._request: Job[Solve] | None = None
        self._solving: Solve | None = None
        self._may_power_down = False
        self._access: Access | None = None
        self._now = 0.0

    @property
    def scenario(self) -> Scenario:
        """The scenario in force."""
        return self.discovery.config.scenario

    @property
    def ready(self) -> bool:
        """Whether it has switches, and knows enough of them to change their rules."""
        return bool(self.discovery.switches) and not self._adoption.under_way

    @property
    def settled(self) -> bool:
        """Whether the rules are those of the best plan that it is going to find."""
        pending = self.rollout.proposal or (self.scope.classes and not self.replanner.idle)
        pending = pending or self.scope.rechaining.under_way
        return self.ready and self.rollout.current and self.installer.settled and not pending

    def connect(
        self,
        dpid: int,
        features: Features,
        ports: Mapping[int, Port],
        rules: SwitchRules,
        now: float,
    ) -> bool:
        """Add a switch, which holds these rules of ours; return False if it is refused."""
        self.disconnect(dpid, now)
        if self._is_refused(dpid, features):
            return False
        self.discovery.add_switch(dpid, features, ports)
        if rules:  # it may need no update at all
            self.discovery.rules_installed(dpid)
        usable = self.discovery.switches[dpid]
        self.estimator.refresh_intervals[dpid] = usable.counter_interval
        self.installer.flattened |= {dpid} if usable.single_table else set()
        if dpid not in self.installer.in_force:
            self._adoption.take(dpid, rules, now)
            self.access.adopt(dpid, rules)
            self.discovery.boxes.adopt(dpid, rules)
            if self._maintenance.adopt(dpid, rules):
                self._apply_overrides()
            self._actions += self.power.wake_ports(dpid, internal_ports(rules))
        self.installer.connected(dpid, rules)
        self._restart.returned(dpid, self.installer.in_force[dpid], now)
        return True

    def disconnect(self, dpid: int, now: float) -> None:
        """Remove a switch whose connection is lost; its hosts keep their routes for a while."""
        if self.discovery.switches.pop(dpid, None):
            self._restart.left(dpid, self.discovery.links.neighbours(dpid), now)
            self.discovery.set_ports(dpid, {})
            self.installer.disconnected(dpid)
            self.installer.flattened.discard(dpid)
            self.entries_held.pop(dpid, None)
            self.estimator.forget(dpid)

    def refused(self, dpid: int, cause: str, at_fault: bool) -> None:
        """Roll an update back, and go on without a switch that cannot take its part."""
        self.installer.refused(dpid, cause, at_fault)
        if at_fault:
            self._quarantine.failed(dpid, cause, self._now, not self.rollout.only_optimising)

    def estimate(self, now: float) -> None:
        """Estimate demand anew, after a round of readings."""
        network, plan = self.rollout.network, self.rollout.plan
        estimator, replanner = self.estimator, self.replanner
        if not (self.ready and estimator.estimate(network, plan, not self.scenario.observe_only)):
            self.journal.warn("allowance", None)
            self._overload.review(network, plan, {}, False, at_once)
            return
        self.journal.warn("allowance", estimator.allowance_notice(), recurring=True)
        by_hand = estimator.fixed is not None
        self._overload.review(network, plan, estimator.volumes, by_hand, self._run)
        if fallback := replanner.judge(estimator.measurement(network, plan), now):
            self.rollout.proposal = fallback
        if replanner.damper.wants_fresh_rates:
            estimator.restart_means()
        replanner.demand_seen(estimator.demand(), network, estimator.has_read(network), now)

    def solved(self, solved: Solved, now: float) -> None:
        """Queue the plan of a `Solve` for the switches, if it is worth installing."""
        solve, self._solving = self._solving, None
        if solve and (proposal := self.replanner.result(solve, solved, self.scenario, now)):
            movable = self._placement.solved(solve, proposal.plan, solved.is_relief)
            self.rollout.proposal = proposal._replace(movable=movable)
            if not (self.scenario.observe_only or proposal.is_kept):
                self._actions += self.power.wake_for(proposal.plan, now)

    def poll(self, now: float) -> list[Action]:
        """Return what to do now."""
        self._now = now
        self.journal.expire(now)
        self._drive_updates(now)
        if self._adoption.ends(now):
            self._adopt(now)
        if not self.rollout.updating:
            self._bootstrap.poll(self.discovery.switches, now)
        if self.ready:
            self._follow(now)
            self.rollout.begin(now, self._compile_input, self._run, not self.power.waking)
            self._optimise(now)
        self._drive_updates(now)
        actions, self._actions = self._actions, []
        return actions

    def reload(self, scenario: Scenario) -> None:
        """Use a new scenario; one that is not usable raises and changes nothing."""
        before, config = self.discovery.config, FabricConfig(scenario)
        self.discovery.follow(config)
        untagged = any(not box.tagged for box in (*before.boxes, *config.boxes))
        forwards = not scenario.observe_only and scenario.role != "standby"
        self.scope.rechaining.follow(config.policies, untagged and forwards)
        self.installer.observing = scenario.observe_only
        self._actions += self.power.release(self._now)
        for dpid, features in list(self.discovery.switches.items()):
            if self._is_refused(dpid, features):
                self.disconnect(dpid, self._now)
                self._restart.left(dpid, (), self._now)  # nothing is to be kept for it
                self._actions.append(Disconnect(dpid))
        self.rollout.follow(self.scope.routable, "scenario reloaded")
        self.replanner.force("scenario reloaded")

    def set_demands(self, classes: Sequence[TrafficClass] | None) -> None:
        """Plan for these volumes in place of the estimate; None goes back to estimating."""
        self._check_in_charge()
        self._maintenance.set_demands(
            None if classes is None else {c.name: c.volume for c in classes}
        )
        self._apply_overrides()
        self.replanner.force("demands set")

    def drain(self, part: Part, drain: bool) -> None:
        """Move traffic off a link, a switch or a middlebox, or let it back."""
        self._check_in_charge()
        network, boxes = self.power.plannable(self.discovery.network()), self.discovery.boxes
        # One that has stopped may be drained for repair, but is no instance that could take over.
        working = boxes.usable(network)
        declared = [box.name for box in self.discovery.config.boxes]
        known, policies = self.scope.outages.added_to(network), self.discovery.config.policies
        self._maintenance.drain(working, policies, part, drain, declared, known)
        self._apply_overrides()

    def _check_in_charge(self) -> None:
        """Refuse a command that would be lost, or would replace overrides not yet read."""
        if self.scenario.role == "standby":
            raise InputError("this controller stands by; send the command to the active one")
        if not self.ready:
            raise InputError("the controller is still reading the switches; try again shortly")

    def _apply_overrides(self) -> None:
        overrides = self._maintenance.overrides
        self.scope.drained, self.estimator.fixed = overrides.drained, overrides.demands
        notice = "demands are set by hand, not measured"
        self.journal.warn("demands", None if overrides.demands is None else notice)
        self.rollout.follow(self.scope.routable, "")

    @property
    def _run(self) -> Executor:
        return self._executor if len(self.scope.classes) > _MANY_CLASSES else at_once

    def _is_refused(self, dpid: int, features: Features) -> bool:
        cause = self.discovery.config.refusal(dpid, features)
        self.refusals.warn_once(f"refused {dpid}", cause and f"switch {dpid} is refused: {cause}")
        return bool(cause)

    def _drive_updates(self, now: float) -> None:
        self.rollout.send(now)
        for action in self.installer.poll(now):
            self._actions.append(action)
            if isinstance(action, Disconnect):
                self.disconnect(action.dpid, now)
        if self.rollout.collect(now):
            self._may_power_down = True
            self.replanner.damper.installed(now)

    def _adopt(self, now: float) -> None:
        self._restart.never_came(self.installer.installed, self._adoption.awaited, now)
        if self._adoption.awaited:
            self.discovery.islands.assume_joined(self.discovery.switches)
        self.scope.review(now)
        self.rollout.adopt(self.discovery.network(), self._run)
        self._placement.adopt()
        self.rollout.follow(self.scope.routable, "")
        wait = max(PATIENCE, _ADOPTION_INTERVALS * self.scenario.interval)
        self.replanner.await_demand(until=now + wait)

    def _follow(self, now: float) -> None:
        """Repair at once when the network has changed, and optimise afterwards."""
        scope = self.scope
        for dpid in self._restart.ended(now):
            if dpid not in self.discovery.switches:
                self.installer.forget(dpid)
                self.discovery.forget(dpid)
            self.rollout.follow(scope.routable, "")
        self._actions += self.power.review(self.discovery.network(), now)
        self._names.review(self.discovery.config, self.discovery.network(), now)
        scope.rechaining.advance(self.rollout.current, now)
        self._quarantine.review(
            self.discovery.network(), self.rollout.network, self._bootstrap.bare, now
        )
        before, scope.left_out = scope.plannable, self._quarantine.dpids
        if (cause := scope.review(now)) is not None:
            self.rollout.follow(scope.routable, cause)
            if cause:
                self.replanner.want(cause)
            if has_lost(before, scope.plannable):
                self._actions += self.power.wake_links(set(self.power.asleep), now)
        if (access := self.access.current()) is not self._access:
            self._access = access
            self.rollout.follow(scope.routable, "")

    def _optimise(self, now: float) -> None:
        scope, rollout = self.scope, self.rollout
        if scope.is_calm(now) and rollout.idle:
            if rollout.current:
                rollout.report(self.estimator.measured)
                self.access.report(self.installer.in_force, self.installer.revision)
                if not self.scenario.observe_only:
                    self._maintenance.report(
                        scope.plannable, self.installer.in_force, self.installer.revision
                    )
            if scope.classes and (cause := self.replanner.begin_if_due(now)):
                place = self.scenario, scope.plannable, self.discovery.features()
                traffic = scope.classes, self.estimator.demand(), rollout.plan
                afresh, history = cause not in SOFT_CAUSES, self.estimator.history()
                placed = self._placement.affinity(cause), self._host_splits()
                work = partial(request, self._recipe, *place, *traffic, afresh, history, *placed)
                self._request = Job(work, self._run)
        if self._request and self._request.done:
            job, self._request = self._request, None
            try:
                self._solving = job.result()
                self._actions.append(self._solving)
            except Exception as fault:  # otherwise no solve would ever start again
                self.replanner.failed(repr(fault), now)
        if self._may_power_down and self.settled:
            self._may_power_down = False
            self._actions += self.power.power_down_for(rollout.plan, self.discovery.network())

    def _host_splits(self) -> HostSplits | None:
        network = self.scope.routable
        if not any(map(is_pinned, self.discovery.config.policies)):
            return None
        volumes = self.estimator.host_volumes(network)
        return HostSplits(dict(self.installer.in_force), network, volumes)

    def _compile_input(self) -> CompileInput:
        network = self.scope.routable
        return CompileInput(
            network,
            self.scope.classes,
            self.scope.rechaining.stage.policies,
            self.discovery.features(),
            self.estimator.host_volumes(network),
            dict(self.installer.installed),
            dict(self.installer.in_force),
            self._restart.dpids | self.scope.left_out,
            self._bootstrap.bare,
            frozenset(self.discovery.links.planned_down),
            self.scenario.observe_only,
            self._access,
            self._maintenance.overrides,
            self.installer.resting.by_dpid(self._now),
        )
