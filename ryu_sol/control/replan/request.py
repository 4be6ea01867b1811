"""Putting together what a solve is asked. Pure, so it can run in a thread."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

from ryu_sol.control.actions import Solve
from ryu_sol.control.demand.estimator import noise_in
from ryu_sol.control.replan.affinity import Affinity
from ryu_sol.control.replan.host_splits import HostSplits
from ryu_sol.control.replan.symmetry import as_installed
from ryu_sol.dataplane.budget import with_path_budgets
from ryu_sol.dataplane.rules import Features
from ryu_sol.formats.scenario import Scenario
from ryu_sol.model.plan import WHOLE, Plan, Route, Share
from ryu_sol.model.repair import repaired
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import TrafficClass

DEFAULT_TIME_LIMIT = 10.0
"""Seconds for a solve. Demand will have moved on before a longer one ends."""


def request(
    recipe: str,
    scenario: Scenario,
    network: Network,
    features: Mapping[int, Features],
    classes: Sequence[TrafficClass],
    volumes: Mapping[str, float],
    in_force: Plan,
    afresh: bool,
    history: Sequence[Mapping[str, float]] = (),
    affinity: Affinity | None = None,
    splits: HostSplits | None = None,
) -> Solve:
    """Return the solve for these classes at these volumes, starting from the plan in force.

    No objective moves an idle class off an old detour; `afresh` starts it on its shortest walk.
    Such a solve follows a change in the network and should be quick, so it uses no `history`.
    """
    in_force = splits.applied(in_force) if splits else in_force
    if afresh:
        noise = noise_in(network)
        kept = (
            Route(traffic, shares)
            for traffic, shares in in_force.routes
            if volumes.get(traffic.name, 0.0) > noise or (affinity and affinity.holds(traffic))
        )
        in_force = replace(in_force, routes=tuple(kept))
    settings = scenario.settings()
    limit = settings.time_limit or DEFAULT_TIME_LIMIT
    settings = replace(settings, time_limit=limit, best_effort=True)
    previous = as_installed(repaired(in_force, network, classes), network)
    routes = tuple(carrying(r, volumes.get(r.traffic.name, 0.0)) for r in previous.routes)
    policies = list(dict.fromkeys(c.policy for c in classes))
    stated, network = network, with_path_budgets(network, policies, features)
    demanded = [route.traffic for route in routes]
    previous = replace(previous, routes=routes)
    history = history if scenario.replan.forecast and not afresh else ()
    solve = Solve(recipe, scenario.options, network, demanded, settings, previous, history)
    solve = solve._replace(host_volumes=splits.host_volumes) if splits else solve
    solve = affinity.applied(solve) if affinity else solve
    return solve._replace(network=_with_room(network, stated, previous)) if solve.staying else solve


def _with_room(budgeted: Network, stated: Network, in_force: Plan) -> Network:
    """Raise each path budget to what the switch holds now, as far as the scenario allows.

    Budgets allow for the shortest walks, and classes that keep their boxes may take longer ones.
    """
    if all(node.tcam is None for node in budgeted.nodes):
        return budgeted
    paths = (share.path for route in in_force.routes for share in route.shares)
    held, nodes = Counter(switch for path in paths for switch in set(path.nodes)), []
    for node, own in zip(budgeted.nodes, stated.nodes, strict=True):
        wanted = held[node.id] if own.tcam is None else min(held[node.id], own.tcam)
        nodes.append(node if node.tcam is None else replace(node, tcam=max(node.tcam, wanted)))
    return replace(budgeted, nodes=nodes)


def carrying(route: Route, volume: float) -> Route:
    """Return what a route's rules do with another volume: a meter admits bit/s, not a fraction."""
    old, shares = route
    admitted = sum(share.fraction for share in shares)
    if 0 < admitted < WHOLE:
        limit = old.volume * admitted
        scale = (limit / volume if volume > limit > 0 else 1.0) / admitted
        shares = tuple(Share(path, fraction * scale) for path, fraction in shares)
    return Route(TrafficClass(old.src, old.dst, volume, old.policy, old.name), shares)
