"""What is left of a plan after a failure, worked out at once and without a solver.

The controller installs this plan while it waits for a better one, a what-if reports it as the
state before re-planning, and the next solve starts from its paths.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ryu_sol.model.plan import Plan, Route, Share
from ryu_sol.model.routes import Routes
from ryu_sol.network.arrays import Floats, Ints
from ryu_sol.network.instance import Instance
from ryu_sol.network.path import Path
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import Policy, TrafficClass
from ryu_sol.paths.policies import permitted
from ryu_sol.paths.table import PathTable
from ryu_sol.paths.walks import Walks


def repaired(
    plan: Plan,
    network: Network,
    classes: Sequence[TrafficClass] | None = None,
    *,
    reroute: bool = True,
) -> Plan:
    """Return a plan that keeps every path that still exists and still keeps to its policy.

    The share of a broken path goes to the other paths of its class, in proportion. A class with
    no path left takes its shortest walk, if `reroute`, and is otherwise in `unrouted`. A
    stateful class first tries other ways to the same middleboxes, which know its connections.

    `classes` are those to route, by default the plan's own whose ends are in the network. One that
    the plan knows, by name and policy, keeps the plan's volume and the part that it admits.
    """
    known = _known_routes(plan, network, classes)
    classes = [route.traffic for route in known]
    instance = Instance(network, classes)
    paths, fractions = surviving_paths(replace(plan, routes=known), instance)
    left = np.bincount(paths.owner, minlength=len(known)).tolist()
    broken = [at for at, route in enumerate(known) if not 0 < left[at] == len(route.shares)]
    kept, routes, unrouted = Routes(paths, fractions), list(known), {}
    walks = Walks(network) if reroute and broken else None
    refused = _refused(plan) if broken else set()
    for at in broken:
        traffic, shares = known[at].traffic, kept[at].shares if left[at] else ()
        admitted = sum(share.fraction for share in known[at].shares)
        if walks and traffic.policy.stateful:
            shares = _with_same_boxes(known[at], shares, walks, network)
        if shares:
            scale = admitted / sum(share.fraction for share in shares)
            shares = tuple(Share(path, fraction * scale) for path, fraction in shares)
        elif (traffic.name, traffic.policy) not in refused:
            if walks and (walk := walks.under(traffic.policy, traffic.src, traffic.dst)):
                shares = (Share(walk, admitted or 1.0),)
            else:
                unrouted[traffic.name] = _why_unrouted(traffic.policy, network, reroute)
        routes[at] = Route(traffic, shares)
    return replace(plan, routes=tuple(routes), unrouted=unrouted)


def surviving_paths(
    plan: Plan, instance: Instance, *, extra_stops: bool = True
) -> tuple[PathTable, Floats]:
    """Return the paths of a plan that are valid for the instance's class of the same name.

    Their fractions are as in the plan. Without `extra_stops`, a path that visits a middlebox that
    its chain does not ask for is not valid.
    """
    if isinstance(plan.routes, Routes):
        paths, fractions = _from_arrays(plan.routes, instance)
    else:
        paths, fractions = _from_values(plan.routes, instance)
    exists = paths.without_steps(paths.steps < 0) & (paths.owner >= 0) & (fractions > 0)
    paths, fractions = paths.take(np.flatnonzero(exists)), fractions[exists]
    if not isinstance(plan.routes, Routes):  # values may list one path twice
        paths, merged = paths.distinct()
        fractions = np.bincount(merged, fractions, len(paths)).astype(float)
    valid = permitted(paths, extra_stops=extra_stops)
    return paths.take(np.flatnonzero(valid)), fractions[valid]


def _with_same_boxes(
    route: Route, left: Sequence[Share], walks: Walks, network: Network
) -> tuple[Share, ...]:
    """Return the shares that are left, and a walk for each broken one that still has a box."""
    traffic, fractions = route.traffic, dict[Path, float](left)
    whole, present = set(fractions), {box.name for box in network.middleboxes}
    for path, fraction in route.shares:
        boxes = present.intersection(() if path in whole or fraction <= 0 else path.middleboxes)
        if boxes and (walk := walks.under(traffic.policy, traffic.src, traffic.dst, boxes)):
            fractions[walk] = fractions.get(walk, 0.0) + fraction
    return tuple(Share(*share) for share in fractions.items())


def _known_routes(
    plan: Plan, network: Network, classes: Sequence[TrafficClass] | None
) -> list[Route]:
    """Return each class's route in the plan, or one without paths where the plan has none."""
    if classes is None:
        nodes = network.node_index
        return [r for r in plan.routes if r.traffic.src in nodes and r.traffic.dst in nodes]
    by_name = {route.traffic.name: route for route in plan.routes}
    return [
        route
        if (route := by_name.get(traffic.name)) and route.traffic.policy == traffic.policy
        else Route(traffic, ())
        for traffic in classes
    ]


def _refused(plan: Plan) -> set[tuple[str, Policy]]:
    """Return the classes that have a path, but that the plan chose to admit none of."""
    return {
        (traffic.name, traffic.policy)
        for traffic, shares in plan.routes
        if not shares and traffic.name not in plan.unrouted
    }


def _why_unrouted(policy: Policy, network: Network, searched: bool) -> str:
    offered = {service for box in network.middleboxes for service in box.services}
    if not policy.fail_open and (missing := [s for s in policy.chain if s not in offered]):
        return f"no instance of {missing[0]} is up"
    if not searched:
        return "none of its paths is left"
    return "no path keeps to its policy" if policy != Policy() else "its ends are not connected"


def _from_values(routes: Sequence[Route], instance: Instance) -> tuple[PathTable, Floats]:
    listed, fractions = [], []
    for traffic, shares in routes:
        if (owner := instance.index.get(traffic.name)) is not None:
            now = instance.classes[owner]
            for path, fraction in shares:
                if path.nodes[0] == now.src and path.nodes[-1] == now.dst:
                    listed.append((owner, path))
                    fractions.append(fraction)
    return PathTable.of(instance, listed), np.array(fractions, float)


def _from_arrays(routes: Routes, instance: Instance) -> tuple[PathTable, Floats]:
    """Return the paths in the instance's numbering; what it lacks becomes class or step -1."""
    old, before = routes.paths, routes.paths.instance
    same = instance.has_classes_of(before)
    owner = np.arange(len(before.src)) if same else _positions(before.names, instance.names)
    node = _positions(list(before.network.node_index), list(instance.network.node_index))
    element = _positions(list(before.element_at), list(instance.element_at))
    known = np.flatnonzero(owner >= 0)
    for was, now in (before.src, instance.src), (before.dst, instance.dst):
        owner[known[node[was[known]] != now[owner[known]]]] = -1
    steps = element.astype(np.int32)[old.steps]
    return PathTable(instance, owner[old.owner], old.start, steps), routes.fractions


def _positions(old: Sequence[object], new: Sequence[object]) -> Ints:
    """Return where each old item is among the new, or -1."""
    index = {item: at for at, item in enumerate(new)}
    return np.array([index.get(item, -1) for item in old], int)
