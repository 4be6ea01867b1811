"""What each ingress must do for a plan, with the way back of stateful classes added."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from ryu_sol.dataplane.policies import has_own_replies, is_pinned
from ryu_sol.dataplane.walks import Walks
from ryu_sol.model.plan import Plan, Route
from ryu_sol.network.path import Path
from ryu_sol.network.traffic import Policy

_ADMITTED = 0.999


class Steering(NamedTuple):
    """The packets of one policy from one switch to another, and their paths."""

    src: str
    dst: str
    policy: Policy
    fractions: dict[Path, float]
    limit: float | None = None
    """The bit/s admitted, where that is not everything."""
    reply: bool = False
    pinned_by: Literal["src", "dst"] | None = None
    """The end whose address must choose the path, in place of a hash."""


def steerings(plan: Plan, walks: Walks) -> Iterator[Steering]:
    """Yield a steering for each class, and one for the replies of each stateful class."""
    forward = {(r.traffic.policy.name, r.traffic.src, r.traffic.dst): r for r in plan.routes}
    for route in forward.values():
        steering = _as_planned(route)
        policy, src, dst = steering.policy, steering.src, steering.dst
        opposite = forward.get((policy.name, dst, src))
        if not is_pinned(policy):
            yield steering
        elif has_own_replies(policy):
            yield steering._replace(pinned_by="src")
            yield _way_back(steering, walks)._replace(reply=True)
        elif src == dst:
            # Both directions are one class here, so no address tells the two ends apart.
            best = sorted(steering.fractions, key=steering.fractions.__getitem__)[-1:]
            yield steering._replace(fractions=dict.fromkeys(best, 1.0))
        elif src < dst or opposite is None:
            yield steering._replace(pinned_by="src")
        else:
            back = _way_back(_as_planned(opposite), walks, steering.fractions)
            yield back._replace(limit=steering.limit)


def _as_planned(route: Route) -> Steering:
    traffic = route.traffic
    fractions: dict[Path, float] = {}
    for path, fraction in route.shares:
        if fraction > 0:
            fractions[path] = fractions.get(path, 0.0) + fraction
    admitted = sum(fractions.values())
    limit = traffic.volume * admitted if fractions and admitted < _ADMITTED else None
    return Steering(traffic.src, traffic.dst, traffic.policy, fractions, limit)


def _way_back(there: Steering, walks: Walks, planned: dict[Path, float] | None = None) -> Steering:
    """Return the opposite direction, through the same boxes; by a `planned` path where one is."""
    by_boxes = {path.middleboxes: path for path in planned or ()}
    fractions: dict[Path, float] = {}
    for path, fraction in there.fractions.items():
        stages = tuple((box,) for box in path.middleboxes)
        back = by_boxes.get(path.middleboxes)
        if back := back or walks.find(there.dst, there.src, stages, there.policy.avoid):
            fractions[back] = fractions.get(back, 0.0) + fraction
    return Steering(there.dst, there.src, there.policy, fractions, pinned_by="dst")
