"""Whether moving stateful classes to other middleboxes is worth breaking their connections."""

from collections import defaultdict
from dataclasses import replace

from ryu_sol.control.actions import Solve
from ryu_sol.control.replan.gain import BUSY
from ryu_sol.control.replan.symmetry import with_opposites
from ryu_sol.dataplane.policies import is_pinned
from ryu_sol.dataplane.splitting import assign_hosts_to_boxes, host_weights
from ryu_sol.dataplane.wiring import Wiring
from ryu_sol.model.plan import Plan, Route, Share
from ryu_sol.network.path import Path

_WORTH_MOVING = 0.1
"""The relief that is worth breaking connections for: twice what is worth changing rules for."""


class Crowding:
    """The loads of a solve's plan, with each stateful class split as whole hosts allow."""

    def __init__(self, plan: Plan, solve: Solve) -> None:
        self._network = network = solve.network
        wiring = Wiring(network)
        routes = (_by_hosts(route, wiring, solve) for route in plan.routes)
        self._plan = plan = replace(plan, routes=tuple(routes))
        loads = plan.box_loads(network)
        self._boxes = {
            b.name: loads[b.name] / b.capacity for b in network.middleboxes if b.capacity
        }
        self._peaks = plan.utilisation(network), max(self._boxes.values(), default=0.0)

    @property
    def is_crowded(self) -> bool:
        """Whether other boxes could do the plan any good that is worth a second solve."""
        return bool(self._plan.overloads) or max(self._peaks) > BUSY

    def relieves(self, held: "Crowding") -> bool:
        """Return whether it clearly eases another plan's busiest link or box, or admits more."""
        if held._plan.overloads and not self._plan.overloads and max(held._peaks) <= BUSY:
            return True  # something other than traffic does not fit, such as the rules
        pairs = zip(held._peaks, self._peaks, strict=True)
        eases = any(was > BUSY and now < was * (1 - _WORTH_MOVING) for was, now in pairs)
        return eases or _admitted(held._plan) < _admitted(self._plan) * (1 - _WORTH_MOVING)

    def on_busy_parts(self) -> frozenset[str]:
        """Return the classes that cross a busy link or box, and those that share their boxes."""
        loads = zip(self._network.arcs, self._plan.arc_loads(self._network), strict=True)
        links = {arc.link for arc, load in loads if load > BUSY * arc.capacity}
        boxes = {name for name, utilisation in self._boxes.items() if utilisation > BUSY}
        crossing = [
            traffic
            for traffic, shares in self._plan.routes
            for path, _ in shares
            if links.intersection(path.links) or boxes.intersection(path.middleboxes)
        ]
        return with_opposites(crossing, [route.traffic for route in self._plan.routes])


def _by_hosts(route: Route, wiring: Wiring, solve: Solve) -> Route:
    traffic, shares = route
    if len(shares) < 2 or not is_pinned(traffic.policy):
        return route
    hosts = wiring.splitting_end(traffic.src, traffic.dst)[1]
    weights = host_weights(hosts, solve.host_volumes) or {"": 1.0}
    scale = sum(share.fraction for share in shares) / sum(weights.values())
    parts: dict[Path, float] = defaultdict(float)
    for host, path in assign_hosts_to_boxes(weights, dict(sorted(shares)), {}).items():
        parts[path] += weights[host] * scale
    return Route(traffic, tuple(Share(path, part) for path, part in parts.items()))


def _admitted(plan: Plan) -> float:
    """Return the part of the traffic that a plan admits."""
    carried = sum(traffic.volume * part for traffic, shares in plan.routes for _, part in shares)
    return carried / (sum(route.traffic.volume for route in plan.routes) or 1.0)
