"""Observe, optimise, install: the parts of the control loop, put together.

An adapter tells `survey`, `estimator` and `installer` what it observes, calls `poll` after each
event and a few times a second, and carries out the actions that it gets.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from ryu_sol.control.actions import Action, Solved
from ryu_sol.control.changes import describe_change
from ryu_sol.control.demands import Estimator
from ryu_sol.control.dormancy import Dormancy
from ryu_sol.control.installer import Installer
from ryu_sol.control.journal import Journal
from ryu_sol.control.links import End, Port
from ryu_sol.control.maintenance import Drained
from ryu_sol.control.repair import classes_of, repaired, without_imagined_boxes
from ryu_sol.control.replanning import DEMAND, Replanner
from ryu_sol.control.rollout import Rollout
from ryu_sol.control.status import Status
from ryu_sol.control.survey import Blueprint, Survey
from ryu_sol.dataplane.budget import path_budget
from ryu_sol.dataplane.compile import missing_feature
from ryu_sol.dataplane.recover import hosts_in, internal_ports
from ryu_sol.dataplane.rules import Features, SwitchRules
from ryu_sol.formats.scenario import Scenario
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import TrafficClass

_ADOPTION = 15.0
"""How long to wait for the rest of a running network; switches retry every 8 s at most."""
_QUIET = 0.2
"""How long the topology must be still before a solve."""


class Loop:
    """One controller's state. `recipe` is what `load_recipe` takes."""

    def __init__(self, app: str, recipe: str, scenario: Scenario, patience: float = 3.0) -> None:
        self.app = app
        self.journal = Journal()
        self.survey = Survey(Blueprint(scenario), self.journal)
        self.estimator = Estimator()
        self.installer = Installer(self.journal, patience)
        self.dormancy = Dormancy(self.survey, self.journal)
        self.rollout = Rollout(self.survey, self.installer, self.journal)
        self._replanner = Replanner(recipe, self.journal)
        self._drained = Drained()
        self._fixed_volumes: Mapping[str, float] | None = None
        self._actions: list[Action] = []
        self._adopt_by: float | None = None
        self._awaits_demand = self._has_solved = self._may_rest = False
        self._routable = self._plannable = Network([], [])
        self._classes: list[TrafficClass] = []
        self._seen: object = None
        self._changed_at = 0.0

    @property
    def scenario(self) -> Scenario:
        """The scenario in force."""
        return self.survey.blueprint.scenario

    @property
    def ready(self) -> bool:
        """Whether it has switches, and knows enough of them to change their rules."""
        return bool(self.survey.switches) and self._adopt_by is None

    @property
    def settled(self) -> bool:
        """Whether the rules are those of the best plan that it is going to find."""
        pending = self.rollout.offer or (self._classes and not self._replanner.idle)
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
        allowed = self.scenario.allowed_dpids
        cause = missing_feature(features)
        if self.scenario.split == "select" and not features.select_groups:
            cause = "it has no select groups; set split to auto or prefix"
        if allowed is not None and dpid not in allowed:
            cause = "it is not in allowed_dpids"
        self.journal.warn(f"refused {dpid}", cause and f"switch {dpid} is refused: {cause}")
        if cause:
            return False
        self.survey.switches[dpid] = features
        self.survey.set_ports(dpid, ports)
        held = hosts_in(rules, "")
        if dpid not in self.installer.in_force and (held or internal_ports(rules)):
            self._adopt_by = now + _ADOPTION
            for host in held:
                for ip in host.ips or (None,):
                    self.survey.host_seen(host.name, End(dpid, host.port or 0), now, ip)
        self.installer.connected(dpid, rules)
        self.rollout.absent.pop(dpid, None)
        return True

    def switch_down(self, dpid: int, now: float) -> None:
        """Take the loss of a switch's connection."""
        if self.survey.switches.pop(dpid, None):
            self.survey.set_ports(dpid, {})
            self.installer.disconnected(dpid)
            self.estimator.forget(dpid)
            self.rollout.absent[dpid] = now

    def counters_read(self, now: float) -> None:
        """Estimate demand anew, after a round of readings."""
        network, plan = self.rollout.network, self.rollout.plan
        if self.ready and self.estimator.estimate(network, plan, not self.scenario.observe_only):
            self._awaits_demand = False
            self._replanner.demand_seen(self._demanded(), network, now)

    def solved(self, solved: Solved, now: float) -> None:
        """Take the result of a `Solve`."""
        if accepted := self._replanner.result(solved, self.scenario, now):
            plan = without_imagined_boxes(accepted[0], self._plannable)
            self.rollout.offer = plan, accepted[1]
            if not self.scenario.observe_only:
                self._actions += self.dormancy.wake_for(plan, self.survey.network(), now)

    def poll(self, now: float) -> list[Action]:
        """Return what to do now."""
        actions = self.installer.poll(now)
        if self.rollout.collect(now):
            self._has_solved = self._may_rest = True
        network = self.survey.network()
        if self._adopt_by is not None and (now > self._adopt_by or self._knows_the_network()):
            self._adopt_by, self._awaits_demand, self._seen = None, True, None
            self.rollout.adopt(network)
            self._plannable, self._classes = (
                self.dormancy.plannable(network),
                self._classes_of(network),
            )
            self._replanner.want(DEMAND)
        self.rollout.bootstrap()
        if self.ready:
            self._follow(network, now)
            volumes = self.estimator.host_volumes(network)
            self.rollout.advance(now, volumes, take_offer=not self.dormancy.waking)
            self._solve_if_due(now)
            if self._may_rest and self.settled and not self.scenario.observe_only:
                self._may_rest = False
                self._actions += self.dormancy.rest_for(self.rollout.plan, network)
        actions, self._actions = [*actions, *self.installer.poll(now), *self._actions], []
        return actions

    def reload(self, scenario: Scenario) -> None:
        """Take a new scenario; one that is not usable raises and changes nothing."""
        self.survey.follow(Blueprint(scenario))
        self.rollout.follow(self._routable, "scenario reloaded")
        self._replanner.want("scenario reloaded")
        self._seen = None

    def replan(self) -> None:
        """Solve now, and use the result whatever it gains."""
        self._replanner.want("asked for")

    def set_demands(self, classes: Sequence[TrafficClass] | None) -> None:
        """Plan for these volumes in place of the estimate; None goes back to estimating."""
        self._fixed_volumes = None if classes is None else {c.name: c.volume for c in classes}
        notice = "demands are set by hand, not measured"
        self.journal.warn("demands", None if classes is None else notice)
        self._awaits_demand = False
        self._replanner.want("demands set")

    def drain(self, link: str | None = None, switch: str | None = None, drain: bool = True) -> None:
        """Move traffic off a link or switch, or let it back."""
        self._drained = self._drained.changed(self.survey.network(), link, switch, drain)
        self.journal.say(f"{link or switch} is {'drained' if drain else 'back in use'}")

    def status(self) -> Status:
        """Return a snapshot."""
        live, rollout = self.survey.network(), self.rollout
        network = self.dormancy.plannable(live)
        stale = rollout.network is not live and rollout.network != live
        plan = repaired(rollout.plan, live, self._classes_of(live)) if stale else rollout.plan
        return Status(
            network,
            plan,
            self.app,
            self.scenario.role,
            self.ready,
            self.survey.blueprint.policies,
            self._has_solved,
            self.estimator.measured if self._fixed_volumes is None else self._fixed_volumes,
            self.estimator.arc_loads(network),
            self.estimator.box_loads(network),
            rollout.installed_utilisation(),
            {n.id: len(self.installer.installed.get(n.dpid or 0, ())) for n in network.nodes},
            sorted(self._drained.links),
            sorted(self._drained.switches),
            list(self.journal.warnings.values()),
            list(self.journal.events),
            list(self.journal.replans),
            dict(self.journal.counts),
            self.settled,
        )

    def _knows_the_network(self) -> bool:
        """Whether every port that installed rules take labels from is accounted for."""
        links = self.survey.links
        known = {end for cable in links.cables for end in cable} | self.survey.blueprint.box_ports
        return all(
            end in known or not ((port := links.port(end)) and port.up)
            for dpid, rules in self.installer.installed.items()
            for end in (End(dpid, number) for number in internal_ports(rules))
        )

    def _follow(self, network: Network, now: float) -> None:
        """Repair at once when the network has changed, and optimise afterwards."""
        self.dormancy.review(network, now)
        seen = network, self._drained, self.dormancy.state
        if seen == self._seen:
            return
        self._seen = seen
        routable = self._drained.applied(self.dormancy.usable(network))
        plannable = self._drained.applied(self.dormancy.plannable(network))
        classes, cause = self._classes_of(network), describe_change(self._plannable, plannable)
        if cause:
            self.journal.say(cause)
            self._actions += self.dormancy.wake_links(set(self.dormancy.asleep), now)
        if cause or classes != self._classes:
            self._replanner.want(cause or "hosts changed")
            self._changed_at = now
        self._routable, self._plannable, self._classes = routable, plannable, classes
        self.rollout.follow(routable, cause)

    def _solve_if_due(self, now: float) -> None:
        calm = now - self._changed_at >= _QUIET and self.rollout.offer is None
        if self._classes and calm and not self._awaits_demand and self._replanner.is_due(now):
            network = self._with_path_budgets(self._plannable)
            previous = repaired(self.rollout.plan, network, self._classes)
            request = self._replanner.request(self.scenario, network, self._demanded(), previous)
            self._actions.append(request)

    def _with_path_budgets(self, network: Network) -> Network:
        """Turn the flows that each switch holds into the paths that may cross it."""
        blueprint, nodes = self.survey.blueprint, []
        for node in network.nodes:
            size = blueprint.limited(
                node.dpid or 0, self.survey.switches[node.dpid or 0]
            ).table_size
            if size is not None:
                budget = path_budget(network, blueprint.policies, node.id, size)
                node = replace(node, tcam=budget if node.tcam is None else min(budget, node.tcam))
            nodes.append(node)
        return replace(network, nodes=nodes)

    def _classes_of(self, network: Network) -> list[TrafficClass]:
        return classes_of(network, self.survey.blueprint.policies)

    def _demanded(self) -> list[TrafficClass]:
        if (fixed := self._fixed_volumes) is None:
            return self.estimator.demanded(self._classes)
        return [replace(c, volume=fixed.get(c.name, 0.0)) for c in self._classes]
