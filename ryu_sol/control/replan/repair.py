"""A plan that works now, without waiting for a solver."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from ryu_sol.dataplane.walks import Walks
from ryu_sol.model.plan import Plan, Route, Share
from ryu_sol.network.path import Path
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import Policy, TrafficClass


def classes_of(network: Network, policies: Sequence[Policy]) -> list[TrafficClass]:
    """Return a class of no volume for each policy between all switches with hosts."""
    hosts = Counter(host.switch for host in network.hosts)
    ends = [node.id for node in network.nodes if node.id in hosts]
    return [
        TrafficClass(src, dst, 0.0, policy)
        for policy in policies
        for src in ends
        for dst in ends
        if src != dst or hosts[src] > 1
    ]


def repaired(plan: Plan, network: Network, classes: Sequence[TrafficClass]) -> Plan:
    """Return a plan for these classes that keeps every path that still works.

    The share of a broken path goes to the class's other paths or, with none, to its shortest walk.
    """
    walks = Walks(network)
    known = {route.traffic.name: route for route in plan.routes}
    routes, unrouted = [], {}
    for traffic in classes:
        route = known.get(traffic.name)
        if route is None or route.traffic.policy != traffic.policy:
            route = Route(traffic, ())
        elif not route.shares and traffic.name not in plan.unrouted:
            routes.append(route)  # the plan admits none of it
            continue
        shares = _working(route, network, len(walks.stages(traffic.policy)))
        if not shares and (path := walks.under(traffic.policy, traffic.src, traffic.dst)):
            shares = (Share(path, sum(share.fraction for share in route.shares) or 1.0),)
        if not shares:
            unrouted[traffic.name] = _why_unrouted(traffic.policy, network)
        routes.append(Route(route.traffic, shares))
    return replace(plan, routes=tuple(routes), unrouted=unrouted)


def surviving(plan: Plan, network: Network) -> Plan:
    """Return a plan less the classes and paths that a network has no place for."""
    routes = (
        Route(traffic, tuple(share for share in shares if share.path.exists_in(network)))
        for traffic, shares in plan.routes
        if traffic.src in network.node_index and traffic.dst in network.node_index
    )
    return replace(plan, routes=tuple(routes))


def _working(route: Route, network: Network, stops: int) -> tuple[Share, ...]:
    policy = route.traffic.policy
    kept = [
        share
        for share in route.shares
        if share.fraction > 0 and share.path.exists_in(network)
        if _keeps_to(policy, share.path, network, stops)
    ]
    if len(kept) == len(route.shares) or not kept:
        return tuple(kept)
    scale = sum(share.fraction for share in route.shares) / sum(share.fraction for share in kept)
    return tuple(Share(path, fraction * scale) for path, fraction in kept)


def _keeps_to(policy: Policy, path: Path, network: Network, stops: int) -> bool:
    """Return whether a path gives as many of the chain's services, in order, as are to be had."""
    if policy.avoid and set(policy.avoid) & set(path.nodes) - {path.nodes[0], path.nodes[-1]}:
        return False
    boxes = [network.middlebox(name).services for name in path.middleboxes] if stops else []
    at = served = 0
    for service in policy.chain:
        found = next((i for i in range(at, len(boxes)) if service in boxes[i]), None)
        if found is not None:
            at, served = found, served + 1
    return served >= stops


def _why_unrouted(policy: Policy, network: Network) -> str:
    offered = {service for box in network.middleboxes for service in box.services}
    if not policy.fail_open and (missing := [s for s in policy.chain if s not in offered]):
        return f"no instance of {missing[0]} is up"
    return "no path keeps to its policy" if policy != Policy() else "its ends are not connected"
