"""Giving both directions of a stateful class the same middleboxes, as the switches will.

Where a match has no direction, such as all TCP, each direction is a class of the plan, and a solve
chooses their boxes apart. The switches follow only the one whose source sorts first, even if it
carries nothing but acknowledgements.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

from ryu_sol.dataplane.policies import has_own_replies, is_pinned
from ryu_sol.dataplane.splitting import WORTH_MOVING
from ryu_sol.model.plan import Plan, Route, Share
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import TrafficClass
from ryu_sol.paths.walks import Walks

_LEAST_PART = 0.1
"""Less than this, such as the acknowledgements of a transfer, is not worth a box of its own."""
_Parts = dict[tuple[str, ...], float]
"""The part of a class that crosses each series of boxes."""


def as_installed(plan: Plan, network: Network) -> Plan:
    """Return a plan with the boxes that the switches would use for it."""
    return _symmetric(plan, network, lambda first, _: box_parts(first))


def reconciled(plan: Plan, network: Network) -> Plan:
    """Return a plan whose directions agree, and that loads each box about as the solve meant."""
    return _symmetric(plan, network, _mean_parts)


def _symmetric(plan: Plan, network: Network, choose: Callable[[Route, Route], _Parts]) -> Plan:
    is_paired = cache(lambda policy: is_pinned(policy) and not has_own_replies(policy))
    walks = cache(lambda: Walks(network.without(links=plan.disabled_links)))
    routes = list(plan.routes)
    places = {
        (traffic.policy.name, traffic.src, traffic.dst): at
        for at, (traffic, shares) in enumerate(routes)
        if traffic.policy.stateful and shares and is_paired(traffic.policy)
    }
    for (policy, src, dst), there in places.items():
        back = places.get((policy, dst, src))
        if src < dst and back is not None and not is_shared_alike(routes[there], routes[back]):
            parts = choose(routes[there], routes[back])
            first, second = (_through(routes[at], parts, walks()) for at in (there, back))
            if first and second:
                routes[there], routes[back] = first, second
    return replace(plan, routes=tuple(routes)) if places else plan


def with_opposites(some: Sequence[TrafficClass], among: Sequence[TrafficClass]) -> frozenset[str]:
    """Return the names of some classes, and of the opposite directions that share their boxes."""
    opposite = {(c.policy, c.dst, c.src) for c in some if not has_own_replies(c.policy)}
    sharing = (c for c in among if (c.policy, c.src, c.dst) in opposite)
    return frozenset(traffic.name for traffic in (*some, *sharing))


def box_parts(route: Route) -> _Parts:
    """Return the part of a class's admitted traffic that crosses each series of boxes."""
    parts: _Parts = defaultdict(float)
    admitted = sum(share.fraction for share in route.shares)
    for path, fraction in route.shares:
        if fraction > 0:
            parts[path.middleboxes] += fraction / admitted
    return dict(parts)


def is_shared_alike(one: Route, other: Route) -> bool:
    """Return whether two routes cross the same boxes, in about the same proportions."""
    ours, theirs = box_parts(one), box_parts(other)
    alike = (abs(ours[boxes] - theirs[boxes]) < WORTH_MOVING for boxes in ours)
    return ours.keys() == theirs.keys() and all(alike)


def _mean_parts(first: Route, second: Route) -> _Parts:
    loads: _Parts = defaultdict(float)
    for route in (first, second):
        for path, fraction in route.shares:
            loads[path.middleboxes] += route.traffic.volume * fraction
    least = _LEAST_PART * max(loads.values())
    kept = {boxes: load for boxes, load in loads.items() if load > least}
    return {boxes: load / sum(kept.values()) for boxes, load in kept.items()} or box_parts(first)


def _through(route: Route, parts: _Parts, walks: Walks) -> Route | None:
    """Return a route with these parts, on its own paths where it has any through the same boxes."""
    traffic, had = route.traffic, box_parts(route)
    admitted, shares = sum(share.fraction for share in route.shares), list[Share]()
    for boxes, part in parts.items():
        if boxes in had:
            own = (share for share in route.shares if share.path.middleboxes == boxes)
            shares += (Share(path, fraction * part / had[boxes]) for path, fraction in own)
            continue
        walk = walks.under(traffic.policy, traffic.src, traffic.dst, boxes)
        if not walk or walk.middleboxes != boxes:
            return None
        shares.append(Share(walk, admitted * part))
    return Route(traffic, tuple(shares))
