"""How stateful classes are really split, now that their hosts' volumes may have shifted."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from ryu_sol.control.replan.symmetry import box_parts
from ryu_sol.dataplane.installed import Installed
from ryu_sol.dataplane.policies import is_pinned
from ryu_sol.dataplane.recover import route_in
from ryu_sol.dataplane.rules import Rules
from ryu_sol.dataplane.wiring import Wiring
from ryu_sol.model.plan import Plan, Route
from ryu_sol.network.topology import Network


class HostSplits(NamedTuple):
    """The rules that give each host its middleboxes, and what each host sends now."""

    rules: Rules
    network: Network
    host_volumes: Mapping[str, float]

    def applied(self, plan: Plan) -> Plan:
        """Return a plan in which each class that has several boxes loads them as its hosts do."""
        installed = cache(lambda: Installed(self.rules, Wiring(self.network)))
        routes = (
            route_in(installed(), route, self.host_volumes) if _has_several_boxes(route) else route
            for route in plan.routes
        )
        return replace(plan, routes=tuple(routes))


def _has_several_boxes(route: Route) -> bool:
    return len(route.shares) > 1 and is_pinned(route.traffic.policy) and len(box_parts(route)) > 1
