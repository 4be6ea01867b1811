"""A plan's paths as the rule compiler lays them: chains of hops, cut at each untagged middlebox."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from ryu_sol.dataplane.backups import Backups
from ryu_sol.dataplane.continuations import continuations
from ryu_sol.dataplane.hops import Hop, Hops
from ryu_sol.dataplane.installed import Installed
from ryu_sol.dataplane.labels import LabelSpace
from ryu_sol.dataplane.pipeline import RETURNED, class_tag, planes_of, return_tag
from ryu_sol.dataplane.rules import Features
from ryu_sol.dataplane.segments import Segment, Visit, segments
from ryu_sol.dataplane.steering import Steerer, Steering
from ryu_sol.dataplane.wiring import Wiring
from ryu_sol.model.plan import Plan, Route
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import Policy
from ryu_sol.network.wiring import wired


class Leg(NamedTuple):
    """A segment of some class's path, by its first hop."""

    hop: Hop
    policy: Policy
    tag: int
    planned: Visit | None = None
    """The box that it ends in, if the next leg in the list is the rest of the same path."""


class Legs:
    """The legs of a plan's paths, with their backups. Legs are known by their place in `all`."""

    def __init__(self, plan: Plan, network: Network, features: Features) -> None:
        self._wiring = wiring = Wiring(wired(network))
        offered, installed = dict.fromkeys(wiring.dpids, features), Installed({}, wiring)
        policies = {route.traffic.policy for route in plan.routes} if plan.bypasses else ()
        self._hops = hops = Hops(wiring, planes_of(policies))
        self.all: list[Leg] = []
        self.first: list[int] = []
        """The first leg of each path of the plan."""
        tags = set()
        for traffic, shares in plan.routes:
            policy, tag = traffic.policy, class_tag(traffic.policy, wiring.dpids[traffic.dst])
            for path, _ in shares:
                self.first.append(len(self.all))
                wired_path = path if network.middleboxes else path._replace(stops=())
                for segment in segments(wired_path, policy, wiring):
                    self._add(segment, policy, tag, planned=segment.visit)
                    tags |= {tag} if segment.visit else set()
        self._returns: dict[tuple[str, int], list[tuple[int, float]]] = {}
        if tags:
            steerer = Steerer(wiring, offered, installed, {}, plan)
            routes = {(t.policy.name, t.src, t.dst): Route(t, shares) for t, shares in plan.routes}
            steerings = [
                steering
                for (name, src, dst), route in routes.items()
                for steering in steerer.steerings(route, routes.get((name, dst, src)))
            ]
            for visit, steering in continuations(steerings, wiring, steerer, plan.disabled_nodes):
                if (tag := self._return_tag(steering.tag, visit) & ~RETURNED) in tags:
                    self._add_return(steering, tag)
        Backups(hops, offered, plan).protect(hops.primary)
        hops.collect()
        labels = LabelSpace()  # only to raise NoRoomError where the compiler would
        labels.begin(offered, installed, installed.rules, {})
        labels.assign(hops.touched)

    def onward(self, leg: int, visit: Visit | None) -> Sequence[tuple[int, float]]:
        """Return the legs that traffic takes once a box has returned it, and the part on each."""
        if visit is None or visit == self.all[leg].planned:
            return [(leg + 1, 1.0)]
        switch = self._wiring.network.middlebox(visit.box).switch
        return self._returns.get((switch, self._return_tag(self.all[leg].tag, visit)), ())

    def _add(self, segment: Segment, policy: Policy, tag: int, planned: Visit | None = None) -> int:
        self.all.append(
            Leg(self._hops.add(segment.path, policy, segment.visit), policy, tag, planned)
        )
        return len(self.all) - 1

    def _add_return(self, steering: Steering, tag: int) -> None:
        """Note the ways on from a box, for the traffic that it takes over from another."""
        slots = Counter(steering.slots or steering.paths)
        self._returns[steering.src, steering.tag] = [
            (
                self._add(Segment(way, steering.visits.get(way)), steering.policy, tag),
                n / slots.total(),
            )
            for way, n in slots.items()
        ]

    def _return_tag(self, tag: int, visit: Visit) -> int:
        """Applied twice, it gives the class's tag again, but for the mark of a return."""
        return return_tag(tag, self._wiring.network.middlebox(visit.box).in_port or 0, visit.number)
