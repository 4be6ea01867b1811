"""How stateful classes are really split, now that their hosts' volumes may have shifted."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from ryu_sol.control.replan.symmetry import box_parts
from ryu_sol.dataplane.installed import Installed
from ryu_sol.dataplane.policies import is_pinned
from ryu_sol.dataplane.recover import shares_in
from ryu_sol.dataplane.rules import Rules
from ryu_sol.dataplane.wiring import Wiring
from ryu_sol.model.plan import WHOLE, Plan, Route, Share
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
            self._read(route, installed()) if _has_several_boxes(route) else route
            for route in plan.routes
        )
        return replace(plan, routes=tuple(routes))

    def _read(self, route: Route, installed: Installed) -> Route:
        traffic = route.traffic
        if not {traffic.src, traffic.dst} <= installed.rules.keys():
            return route
        held = shares_in(installed, traffic.src, traffic.dst, traffic.policy, self.host_volumes)
        if sum(share.fraction for share in held) < WHOLE:  # a repair is on its way
            return route
        admitted = sum(share.fraction for share in route.shares)
        return Route(traffic, tuple(Share(path, admitted * part) for path, part in held))


def _has_several_boxes(route: Route) -> bool:
    return len(route.shares) > 1 and is_pinned(route.traffic.policy) and len(box_parts(route)) > 1
