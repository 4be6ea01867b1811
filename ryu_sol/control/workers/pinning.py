"""Holding classes to the middleboxes that they have, under any recipe.

Each box is given a service of its own. A class is divided into one part for each series of boxes
that it crosses, and that part's chain names their services. So the solve still chooses the links.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace

from ryu_sol.control.actions import Solve
from ryu_sol.control.replan.gain import BUSY
from ryu_sol.control.replan.symmetry import with_opposites
from ryu_sol.dataplane.policies import is_pinned
from ryu_sol.model.plan import Plan, Route, Share
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import TrafficClass
from ryu_sol.paths.layers import services_of

_WORTH_MOVING = 0.1
"""The relief that is worth breaking connections for: twice what is worth changing rules for."""


class Pinned:
    """A solve in which the classes that are `staying` keep their boxes, in the same proportions."""

    def __init__(self, solve: Solve) -> None:
        assert solve.previous
        self._solve = solve
        self._parts = {route.traffic: list(self._divided(route)) for route in solve.previous.routes}
        routes = tuple(route for parts in self._parts.values() for route, _ in parts)
        boxes = [
            replace(box, services=(*box.services, _service_of(box.name)))
            for box in solve.network.middleboxes
        ]
        self.solve = solve._replace(
            network=replace(solve.network, middleboxes=boxes),
            classes=[route.traffic for route in routes],
            previous=replace(solve.previous, routes=routes),
            history=[
                {
                    route.traffic.name: volumes.get(whole.name, 0.0) * portion
                    for whole, parts in self._parts.items()
                    for route, portion in parts
                }
                for volumes in solve.history
            ],
        )

    def merged(self, plan: Plan) -> Plan:
        """Return a plan of the parts as one of the whole classes."""
        solved, routes = {route.traffic.name: route for route in plan.routes}, []
        for whole, parts in self._parts.items():
            own = [(solved[route.traffic.name], portion) for route, portion in parts]
            volume = sum(route.traffic.volume for route, _ in own)
            shares = (
                Share(path, f * portion) for route, portion in own for path, f in route.shares
            )
            routes.append(Route(replace(whole, volume=volume), tuple(shares)))
        # Its bound does not hold for plans that move a class to other boxes.
        return replace(plan, routes=tuple(routes), bound_scope="generated")

    def _divided(self, route: Route) -> Iterator[tuple[Route, float]]:
        """Yield each part of a class with its present paths, and its portion of the class."""
        (traffic, shares), solve = route, self._solve
        admitted = sum(share.fraction for share in shares)
        if traffic.name not in solve.staying or not admitted:
            yield route, 1.0
            return
        services = services_of(traffic.policy, solve.network)
        by_chain = defaultdict(list)
        for share in shares:
            stops = zip(services, share.path.middleboxes, strict=False)
            chain = tuple(s if s in solve.rebalanced else _service_of(box) for s, box in stops)
            by_chain[chain].append(share)
        for number, (chain, own) in enumerate(by_chain.items()):
            if portion := sum(share.fraction for share in own) / admitted:
                paths = tuple(Share(path, fraction / portion) for path, fraction in own)
                yield Route(_part(traffic, number, chain, portion), paths), portion


def is_crowded(plan: Plan, network: Network) -> bool:
    """Return whether other boxes could do a plan any good that is worth a second solve."""
    return bool(plan.overloads) or max(_peaks(plan, network)) > BUSY


def relieves(free: Plan, pinned: Plan, network: Network) -> bool:
    """Return whether moving classes clearly eases the busiest link or box, or admits more."""
    if pinned.overloads and not free.overloads and max(_peaks(pinned, network)) <= BUSY:
        return True  # something other than traffic does not fit, such as the rules
    pairs = zip(_peaks(pinned, network), _peaks(free, network), strict=True)
    eases = any(was > BUSY and now < was * (1 - _WORTH_MOVING) for was, now in pairs)
    return eases or _admitted(pinned) < _admitted(free) * (1 - _WORTH_MOVING)


def on_busy_parts(plan: Plan, network: Network) -> frozenset[str]:
    """Return the classes that cross a busy link or box, and those that must share their boxes."""
    plan = _as_hosts_allow(plan, network)
    loads = zip(network.arcs, plan.arc_loads(network), strict=True)
    links = {arc.link for arc, load in loads if load > BUSY * arc.capacity}
    boxes = {name for name, part in _box_utilisations(plan, network).items() if part > BUSY}
    crossing = [
        traffic
        for traffic, shares in plan.routes
        for path, _ in shares
        if links.intersection(path.links) or boxes.intersection(path.middleboxes)
    ]
    return with_opposites(crossing, [route.traffic for route in plan.routes])


def _peaks(plan: Plan, network: Network) -> tuple[float, float]:
    """Return the utilisation of the busiest link and box, with the splits that hosts allow."""
    plan = _as_hosts_allow(plan, network)
    return plan.utilisation(network), max(_box_utilisations(plan, network).values(), default=0.0)


def _box_utilisations(plan: Plan, network: Network) -> dict[str, float]:
    loads = plan.box_loads(network)
    return {box.name: loads[box.name] / box.capacity for box in network.middleboxes if box.capacity}


def _as_hosts_allow(plan: Plan, network: Network) -> Plan:
    hosts = Counter(host.switch for host in network.hosts)
    routes = (
        route if max(hosts[route.traffic.src], hosts[route.traffic.dst]) > 1 else _unsplit(route)
        for route in plan.routes
    )
    return replace(plan, routes=tuple(routes))


def _unsplit(route: Route) -> Route:
    """A stateful class is split by its hosts' addresses, so between two hosts it takes one path."""
    traffic, shares = route
    if len(shares) < 2 or not is_pinned(traffic.policy):
        return route
    largest = max(sorted(shares), key=lambda share: share.fraction)
    return Route(traffic, (Share(largest.path, sum(share.fraction for share in shares)),))


def _admitted(plan: Plan) -> float:
    """Return the part of the traffic that a plan admits."""
    carried = sum(traffic.volume * part for traffic, shares in plan.routes for _, part in shares)
    return carried / (sum(route.traffic.volume for route in plan.routes) or 1.0)


def _part(whole: TrafficClass, number: int, chain: tuple[str, ...], portion: float) -> TrafficClass:
    policy = replace(whole.policy, chain=chain, weight=whole.policy.weight * portion)
    name = f"{whole.name} (part {number + 1})" if number else whole.name
    return replace(whole, name=name, policy=policy, volume=whole.volume * portion)


def _service_of(box: str) -> str:
    return f"middlebox {box}"
