"""Holding classes to the middleboxes that they have, under any recipe.

Each box is given a service of its own. A class is divided into one part for each series of boxes
that it crosses, and that part's chain names their services. So the solve still chooses the links.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from ryu_sol.control.actions import Solve
from ryu_sol.model.plan import Plan, Route, Share
from ryu_sol.network.traffic import TrafficClass
from ryu_sol.paths.layers import services_of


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


def _part(whole: TrafficClass, number: int, chain: tuple[str, ...], portion: float) -> TrafficClass:
    policy = replace(whole.policy, chain=chain, weight=whole.policy.weight * portion)
    name = f"{whole.name} (part {number + 1})" if number else whole.name
    return replace(whole, name=name, policy=policy, volume=whole.volume * portion)


def _service_of(box: str) -> str:
    return f"middlebox {box}"
