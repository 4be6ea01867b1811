"""Observe, optimise, install: the parts of the control loop, put together.

An adapter tells `survey`, `estimator` and `installer` what it observes, calls `poll` after each
event and a few times a second, and carries out the actions that it gets.
"""

from collections.abc import Mapping, Sequence
from functools import partial

from ryu_sol.control.actions import Action, Disconnect, Solve, Solved
from ryu_sol.control.changes import has_lost
from ryu_sol.control.demand.estimator import Estimator
from ryu_sol.control.discovery.adoption import PATIENCE, Adoption
from ryu_sol.control.discovery.config import Blueprint
from ryu_sol.control.discovery.discovery import Survey
from ryu_sol.control.discovery.links import Port
from ryu_sol.control.discovery.restart import Absences
from ryu_sol.control.executor import Aside, Job, at_once
from ryu_sol.control.install.bootstrap import Bootstrap
from ryu_sol.control.install.drafting import Situation
from ryu_sol.control.install.installer import Installer
from ryu_sol.control.install.rollout import Rollout
from ryu_sol.control.journal import Journal
from ryu_sol.control.operations.power import Dormancy
from ryu_sol.control.replan.repair import surviving
from ryu_sol.control.replan.request import request
from ryu_sol.control.replan.trigger import DEMAND, Replanner
from ryu_sol.control.scope import Scope
from ryu_sol.control.status import Status
from ryu_sol.dataplane.recover import internal_ports
from ryu_sol.dataplane.rules import Features, SwitchRules
from ryu_sol.formats.scenario import Scenario
from ryu_sol.network.traffic import TrafficClass

_MANY_CLASSES = 2000
"""With fewer, the work is over before another thread's result would be noticed."""


class Loop:
    """One controller's state.

    `recipe` is what `load_recipe` takes, and `patience` the seconds that a switch has to answer.
    """

    def __init__(
        self,
        app: str,
        recipe: str,
        scenario: Scenario,
        patience: float = 3.0,
        aside: Aside = at_once,
    ) -> None:
        self.app, self._recipe, self._aside = app, recipe, aside
        self.journal = Journal()
        self.survey = Survey(Blueprint(scenario), self.journal)
        self.estimator = Estimator()
        self.installer = Installer(self.journal, patience)
        self.installer.observing = scenario.observe_only
        self.dormancy = Dormancy(self.survey, self.journal)
        self._replanner = Replanner(self.journal)
        self.rollout = Rollout(self.survey, self.installer, self.journal, self._replanner.refused)
        self._scope = Scope(self.survey, self.dormancy, self.journal)
        self._bootstrap = Bootstrap(self.installer)
        self._adoption = Adoption(self.survey)
        self._absences = Absences(self.survey, self.journal)
        self._actions: list[Action] = []
        self._request: Job[Solve] | None = None
        self._solving: Solve | None = None
        self._may_rest = False
        self._now = 0.0

    @property
    def scenario(self) -> Scenario:
        """The scenario in force."""
        return self.survey.blueprint.scenario

    @property
    def ready(self) -> bool:
        """Whether it has switches, and knows enough of them to change their rules."""
        return bool(self.survey.switches) and not self._adoption.under_way

    @property
    def settled(self) -> bool:
        """Whether the rules are those of the best plan that it is going to find."""
        pending = self.rollout.offer or (self._scope.classes and not self._replanner.idle)
        return self.ready and self.rollout.current and self.installer.settled and not pending

    def switch_up(
        self,
        dpid: int,
        features: Features,
        ports: Mapping[int, Port],
        rules: SwitchRules,
        now: float,
    ) -> bool:
        """Take a switch with the rules of ours that it holds; return False if it is refused."""
        self.switch_down(dpid, now)
        if self._is_refused(dpid, features):
            return False
        self.survey.switches[dpid] = features
        self.survey.set_ports(dpid, ports)
        if dpid not in self.installer.in_force:
            self._adoption.take(dpid, rules, now)
            self._actions += self.dormancy.wake_ports(dpid, internal_ports(rules))
        self.installer.connected(dpid, rules)
        self._absences.returned(dpid, self.installer.in_force[dpid], now)
        return True

    def switch_down(self, dpid: int, now: float) -> None:
        """Take the loss of a switch's connection."""
        if self.survey.switches.pop(dpid, None):
            self._absences.left(dpid, self.survey.links.neighbours(dpid), now)
            self.survey.set_ports(dpid, {})
            self.installer.disconnected(dpid)
            self.estimator.forget(dpid)

    def counters_read(self, now: float) -> None:
        """Estimate demand anew, after a round of readings."""
        network, estimator = self.rollout.network, self.estimator
        if self.ready and estimator.estimate(
            network, self.rollout.plan, routed=not self.scenario.observe_only
        ):
            complete = estimator.has_read(network)
            self.journal.warn("held back", estimator.allowance_notice())
            self._replanner.demand_seen(estimator.demand(), network, complete, now)

    def solved(self, solved: Solved, now: float) -> None:
        """Take the result of a `Solve`."""
        solve, self._solving = self._solving, None
        if solve and (offer := self._replanner.result(solve, solved, self.scenario, now)):
            self.rollout.offer = offer
            if not (self.scenario.observe_only or offer.is_kept):
                self._actions += self.dormancy.wake_for(offer.plan, now)

    def poll(self, now: float) -> list[Action]:
        """Return what to do now."""
        self._now = now
        self._drive_updates(now)
        if self._adoption.ends(now):
            self._adopt(now)
        if not self.rollout.updating:
            self._bootstrap.poll(self.survey.switches, now)
        if self.ready:
            self._follow(now)
            self.rollout.begin(now, self._situation, self._run, not self.dormancy.waking)
            self._optimise(now)
        self._drive_updates(now)
        actions, self._actions = self._actions, []
        return actions

    def reload(self, scenario: Scenario) -> None:
        """Take a new scenario; one that is not usable raises and changes nothing."""
        self.survey.follow(Blueprint(scenario))
        self.installer.observing = scenario.observe_only
        self._actions += self.dormancy.release(self._now)
        for dpid, features in list(self.survey.switches.items()):
            if self._is_refused(dpid, features):
                self.switch_down(dpid, self._now)
                self._absences.left(dpid, (), self._now)  # nothing is to be kept for it
                self._actions.append(Disconnect(dpid))
        self.rollout.follow(self._scope.routable, "scenario reloaded")
        self._replanner.demand("scenario reloaded")

    def replan(self) -> None:
        """Solve now, and use the result whatever it gains."""
        self._replanner.demand("asked for")

    def set_demands(self, classes: Sequence[TrafficClass] | None) -> None:
        """Plan for these volumes in place of the estimate; None goes back to estimating."""
        self.estimator.fixed = None if classes is None else {c.name: c.volume for c in classes}
        notice = "demands are set by hand, not measured"
        self.journal.warn("demands", None if classes is None else notice)
        self._replanner.demand("demands set")

    def drain(self, link: str | None = None, switch: str | None = None, drain: bool = True) -> None:
        """Move traffic off a link or switch, or let it back."""
        network = self.dormancy.plannable(self.survey.network())
        self._scope.drained = self._scope.drained.changed(network, link, switch, drain)
        self.journal.say(f"{link or switch} is {'drained' if drain else 'back in use'}")
        self.rollout.follow(self._scope.routable, "")

    def status(self) -> Status:
        """Return a snapshot."""
        network = self.dormancy.plannable(self.survey.network())
        plan, estimator, installed = self.rollout.plan, self.estimator, self.installer.installed
        return Status(
            network,
            surviving(plan, network) if has_lost(self.rollout.network, network) else plan,
            self.app,
            self.scenario.role,
            self.ready,
            self.survey.blueprint.policies,
            self.rollout.solved,
            estimator.measured if estimator.fixed is None else estimator.fixed,
            estimator.arc_loads(network),
            estimator.box_loads(network),
            self.rollout.rounded,
            {node.id: len(installed.get(node.dpid or 0, ())) for node in network.nodes},
            sorted(self._scope.drained.links),
            sorted(self._scope.drained.switches),
            list(self.journal.warnings.values()),
            list(self.journal.events),
            list(self.journal.replans),
            dict(self.journal.counts),
            self.settled,
        )

    @property
    def _run(self) -> Aside:
        return self._aside if len(self._scope.classes) > _MANY_CLASSES else at_once

    def _is_refused(self, dpid: int, features: Features) -> bool:
        cause = self.survey.blueprint.refusal(dpid, features)
        self.journal.warn(f"refused {dpid}", cause and f"switch {dpid} is refused: {cause}")
        return bool(cause)

    def _drive_updates(self, now: float) -> None:
        self.rollout.send(now)
        for action in self.installer.poll(now):
            self._actions.append(action)
            if isinstance(action, Disconnect):
                self.switch_down(action.dpid, now)
        self._may_rest |= self.rollout.collect(now)

    def _adopt(self, now: float) -> None:
        self._absences.never_came(self.installer.installed, self._adoption.awaited, now)
        self._scope.review(now)
        self.rollout.adopt(self.survey.network())
        self.rollout.follow(self._scope.routable, "")
        self._replanner.await_demand(until=now + max(PATIENCE, 5 * self.scenario.interval))

    def _follow(self, now: float) -> None:
        """Repair at once when the network has changed, and optimise afterwards."""
        scope = self._scope
        for dpid in self._absences.ended(now):
            if dpid not in self.survey.switches:
                self.installer.forget(dpid)
                self.survey.forget(dpid)
            self.rollout.follow(scope.routable, "")
        self._actions += self.dormancy.review(self.survey.network(), now)
        before = scope.plannable
        if (cause := scope.review(now)) is not None:
            self.rollout.follow(scope.routable, cause)
            if cause:
                self._replanner.want(cause)
            if has_lost(before, scope.plannable):
                self._actions += self.dormancy.wake_links(set(self.dormancy.asleep), now)

    def _optimise(self, now: float) -> None:
        scope, rollout = self._scope, self.rollout
        if scope.is_calm(now) and rollout.idle:
            if rollout.current:
                rollout.report()
            if scope.classes and (cause := self._replanner.begin_if_due(now)):
                place = self.scenario, scope.plannable, self.survey.features()
                traffic = scope.classes, self.estimator.demand(), rollout.plan
                work = partial(request, self._recipe, *place, *traffic, afresh=cause != DEMAND)
                self._request = Job(work, self._run)
        if self._request and self._request.done:
            job, self._request = self._request, None
            try:
                self._solving = job.result()
                self._actions.append(self._solving)
            except Exception as fault:  # otherwise no solve would ever start again
                self._replanner.failed(repr(fault), now)
        if self._may_rest and self.settled:
            self._may_rest = False
            self._actions += self.dormancy.rest_for(rollout.plan, self.survey.network())

    def _situation(self) -> Situation:
        network = self._scope.routable
        return Situation(
            network,
            self._scope.classes,
            self.survey.blueprint.policies,
            self.survey.features(),
            self.estimator.host_volumes(network),
            dict(self.installer.installed),
            dict(self.installer.in_force),
            self._absences.dpids,
            self._bootstrap.bare,
            frozenset(self.survey.links.planned_down),
            self.scenario.observe_only,
        )
