"""From a plan to the rules for the network as it is now, and back. It can run in a thread."""

import time
from collections.abc import Collection, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import NamedTuple

from ryu_sol.control.discovery.links import SwitchPort
from ryu_sol.control.discovery.restart import sparing
from ryu_sol.control.install.garbage import Freezer
from ryu_sol.control.operations.overrides import Overrides
from ryu_sol.control.replan.repair import Repairs
from ryu_sol.dataplane.access import Access
from ryu_sol.dataplane.compile import Compiler, compile_rules
from ryu_sol.dataplane.differences import Draining, copied
from ryu_sol.dataplane.installed import Installed
from ryu_sol.dataplane.pipeline import Table
from ryu_sol.dataplane.recover import route_in, routes_in
from ryu_sol.dataplane.recover_bypasses import bypasses_in
from ryu_sol.dataplane.rules import Features, Rules, SwitchRules, flows_of, keyed
from ryu_sol.dataplane.update import Update, plan_update
from ryu_sol.dataplane.wiring import Wiring
from ryu_sol.model.plan import Plan
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import Policy, TrafficClass

_WORTH_FREEZING = 2000
"""With fewer classes than this, the cycle collector takes no time to speak of."""
_PATHS_FIRST_ABOVE = 2000
"""With fewer classes, renewing backups takes less time than the round trips of a second update."""


class CompileInput(NamedTuple):
    """All that rules depend on besides the plan."""

    network: Network
    classes: Sequence[TrafficClass]
    policies: Sequence[Policy]
    features: Mapping[int, Features]
    host_volumes: Mapping[str, float]
    installed: Rules
    in_force: Rules
    absent: Collection[int]
    bare: Collection[int]
    """Switches that have not even taken the rules for discovery."""
    powered_down: Collection[SwitchPort]
    observe_only: bool
    access: Access | None
    overrides: Overrides
    resting: Mapping[int, Collection[int]]
    """The labels that each switch deleted a moment ago."""
    movable: Collection[str] = ()
    """The stateful classes whose hosts may leave boxes that the plan still uses."""


class Draft(NamedTuple):
    """A repaired plan and its rules."""

    plan: Plan
    rules: Rules
    update: Update
    """The mods that lead to `rules` from those that were installed."""
    seconds: float
    warnings: Mapping[str, str]
    """Of the switches that cannot carry out the plan's bypasses."""
    rounded: float | None = None
    """The highest utilisation with its splits as the rules have them."""
    owes_backups: bool = False
    """Whether another draft must renew the backups that crossed a lost link."""


class Drafter:
    """Keeps what the last draft was made from, so only one draft may be under way at a time."""

    def __init__(self) -> None:
        self._repairs, self._compiler, self._freezer = Repairs(), Compiler(), Freezer()

    def draft(self, plan: Plan, inputs: CompileInput, is_repair: bool) -> Draft:
        """Return a plan's rules. A repair leaves out all that can wait, such as `rounded`."""
        is_large = len(inputs.classes) > _WORTH_FREEZING
        with self._freezer.freezing(is_urgent=is_repair) if is_large else nullcontext():
            return self._draft(plan, inputs, is_repair)

    def _draft(self, plan: Plan, inputs: CompileInput, is_repair: bool) -> Draft:
        started, network = time.perf_counter(), inputs.network
        plan = self._repairs.fitted(plan, network, inputs.classes)
        if inputs.observe_only:
            return Draft(plan, {}, Update({}, {}, {}), time.perf_counter() - started, {})
        policies, volumes = inputs.policies, inputs.host_volumes
        installed, in_force = inputs.installed, inputs.in_force
        # Labels and ids are spoken for while they drain, and also where a switch has lost them.
        known = {
            d: _merged(in_force.get(d, {}), installed.get(d, {})) for d in {*in_force, *installed}
        }
        warnings: dict[str, str] = {}
        state = known, volumes, inputs.access, inputs.resting, warnings, self._compiler
        paths_first = is_repair and len(inputs.classes) > _PATHS_FIRST_ABOVE
        rules = compile_rules(
            plan, network, policies, inputs.features, *state, paths_first, inputs.movable
        )
        rounded = None if is_repair else _rounded(plan, rules, inputs)
        rules = _remembering(sparing(rules, in_force, inputs.absent), inputs)
        # One that refuses everything, and that nothing depends on, must not fail every update.
        needed = {*(arc.src for arc in network.arcs), *(host.switch for host in network.hosts)}
        left_out = {n.dpid for n in network.nodes if n.dpid in inputs.bare and n.id not in needed}
        rules = {dpid: own for dpid, own in rules.items() if dpid not in left_out}
        rules = inputs.overrides.stored_in(rules, inputs.features)
        update = plan_update(installed, rules, self._compiler.revisions)
        seconds = time.perf_counter() - started
        return Draft(plan, rules, update, seconds, warnings, rounded, self._compiler.owes_backups)


def adopted(plan: Plan, rules: Rules, network: Network, policies: Sequence[Policy]) -> Plan:
    """Return a plan with the routes and bypasses that some installed rules carry out."""
    held = rules, Wiring(network), policies
    is_large = len(policies) * len(network.endpoints) ** 2 > _WORTH_FREEZING
    with Freezer().freezing(is_urgent=True) if is_large else nullcontext():
        routes, bypasses = tuple(routes_in(*held)), tuple(bypasses_in(*held))
    return replace(plan, routes=routes, bypasses=bypasses, unrouted={})


def _merged(in_force: SwitchRules, installed: SwitchRules) -> SwitchRules:
    committed = installed.rules if isinstance(installed, Draining) else installed
    return installed if committed is in_force else copied(in_force) | copied(installed)


def _remembering(rules: Rules, inputs: CompileInput) -> Rules:
    """Keep the flow of each port that we set down, so that a restart knows to bring it up."""
    kept = dict(rules)
    for dpid, port in inputs.powered_down:
        flows = flows_of(inputs.in_force.get(dpid, {}), Table.PORT)
        own = (f for f in flows if f.goto == Table.LABEL and f.value_of("in_port") == port)
        if dpid in kept:
            kept[dpid] = {**keyed(own), **kept[dpid]}
    return kept


def _rounded(plan: Plan, rules: Rules, inputs: CompileInput) -> float:
    """Only the classes that are split or meet a box can differ from the plan, and are read back."""
    installed, routes = Installed(rules, Wiring(inputs.network)), []
    for route in plan.routes:
        if route.traffic.volume and route.shares:
            may_differ = len(route.shares) > 1 or route.shares[0].path.stops
            routes.append(route_in(installed, route, inputs.host_volumes) if may_differ else route)
    return Plan(routes, 0.0).utilisation(inputs.network) if routes else 0.0
