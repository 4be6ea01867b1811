"""Which packets of each class take which of its paths, the replies of stateful classes included."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping
from functools import cached_property
from ipaddress import ip_address
from itertools import groupby
from operator import attrgetter
from types import MappingProxyType
from typing import Any, NamedTuple

from ryu_sol.dataplane.boxes import can_serve, needs_lookup
from ryu_sol.dataplane.installed import Installed
from ryu_sol.dataplane.pipeline import Side, class_tag
from ryu_sol.dataplane.policies import has_own_replies, is_pinned, resolution_policy
from ryu_sol.dataplane.recover_boxes import FormerBoxes
from ryu_sol.dataplane.rules import MASKABLE, Features, Field, Group
from ryu_sol.dataplane.segments import Segment, Visit, paired, segments
from ryu_sol.dataplane.splitting import (
    assign_hosts,
    assign_hosts_to_boxes,
    assign_slots,
    host_weights,
    prefixes,
    slot_counts,
)
from ryu_sol.dataplane.wiring import Wiring
from ryu_sol.model.plan import WHOLE, Plan, Route
from ryu_sol.network.path import Path
from ryu_sol.network.topology import Host
from ryu_sol.network.traffic import Match, Policy, TrafficClass
from ryu_sol.paths.walks import Walks

ADDRESS_BITS = {4: 32, 6: 128}
_ACTING = attrgetter("policy", "slots", "prefixes", "limit", "visits")
_NOTHING: Mapping[Any, Any] = MappingProxyType({})


class Prefix(NamedTuple):
    """The addresses at one end of a class that take a path, unless a longer prefix has them."""

    end: Side
    version: int
    address: int
    length: int
    path: Path
    sender: Field | None = None
    """The address that the packet must come from. With `version` 0, nothing else is asked."""


class Steering(NamedTuple):
    """What an ingress, or the switch of an untagged box, does with the packets of one tag."""

    src: str
    tag: int
    policy: Policy
    slots: tuple[Path, ...]
    """A path for each hash slot; or one for all that no prefix claims; or none, to drop."""
    prefixes: tuple[Prefix, ...] = ()
    limit: float | None = None
    """The bit/s admitted, where that is not everything."""
    volume: float = 0.0
    shares: Mapping[Path, float] = _NOTHING
    """The planned fractions of a class that is split, for splitting it again after a box."""
    visits: Mapping[Path, Visit] = _NOTHING
    """Once paths are cut into segments, the untagged box that each ends in."""
    by_address: bool = False
    """Whether it was to be split by the hosts' addresses, and so depends on the hosts."""

    @property
    def paths(self) -> list[Path]:
        """The paths that get traffic."""
        if len(self.slots) < 2 and not self.prefixes:
            return list(self.slots)
        return list(dict.fromkeys([*self.slots, *(prefix.path for prefix in self.prefixes)]))

    def acts_like(self, other: "Steering") -> bool:
        """Return whether another steering of the same tag has the very same entries."""
        return _ACTING(self) == _ACTING(other)


class Steerer:
    """Rounds a plan's fractions onto slots or prefixes, moving little of what is installed."""

    def __init__(
        self,
        wiring: Wiring,
        features: Mapping[str, Features],
        installed: Installed,
        host_volumes: Mapping[str, float],
        plan: Plan,
        movable: Collection[str] | None = None,
    ) -> None:
        self._switched_off, self._movable = plan.disabled_links, movable
        self._features, self._stopped = features, plan.disabled_nodes
        self._wiring, self._installed, self._host_volumes = wiring, installed, host_volumes
        self._groups_taken: Counter[str] = Counter()
        needed = [
            f"{name}{part}" for name in MASKABLE if name != "eth_dst" for part in ("", "/mask")
        ]
        self._no_prefixes = {node for node, f in features.items() if not f.can_match(*needed)}

    @cached_property
    def walks(self) -> Walks:
        """Finds walks over the links that the plan leaves on."""
        network = self._wiring.network
        return Walks(network.without(links={k.name for k in network.links} & {*self._switched_off}))

    @cached_property
    def _former_boxes(self) -> FormerBoxes:
        return FormerBoxes(self._installed)

    def steerings(self, route: Route, opposite: Route | None) -> Iterator[Steering]:
        """Yield a class's steering and, if it is stateful, the one for its replies.

        `opposite` is the route of the same policy with the ends swapped.
        """
        traffic, policy = route.traffic, route.traffic.policy
        if policy.chain and policy.match == Match():
            yield self._resolving(traffic)
        if not is_pinned(policy):
            yield self._as_planned(route)
        elif has_own_replies(policy):
            yield (there := self._as_planned(route))
            yield self._way_back(there, traffic, None)
        elif traffic.src == traffic.dst or opposite is None:
            yield self._as_planned(route)
        elif traffic.src < traffic.dst:  # the directions are two classes, and the first decides
            yield (there := self._as_planned(route))
            yield self._way_back(there, traffic, opposite)

    def hashed(
        self,
        switch: str,
        tag: int,
        fractions: Mapping[Path, float],
        visits: Mapping[Path, Visit],
        depth: int = 0,
    ) -> tuple[Path, ...] | None:
        """Return the segment of each hash slot, or None if the switch cannot split by hash.

        `depth` is 0 at the ingress, and differs for each later split of a path.
        """
        counts, features = slot_counts(fractions), self._features[switch]
        if len(counts) == 1:
            return tuple(counts)
        in_buckets = all(self._fits_a_bucket(way, visits.get(way)) for way in counts)
        if not features.select_groups:
            return None
        if features.hashing and (depth or not in_buckets):
            depth = 0  # the hash action has a basis of its own
        elif not (in_buckets and self._take_group(switch, tag)):
            return None
        return tuple(assign_slots(counts, self._installed.slots(switch, tag), depth))

    def _can_hash_onto(self, segment: Segment) -> bool:
        """Return whether a box's switch could split a class again, with this as one of the ways."""
        features = self._features[segment.path.nodes[0]]
        has_arrived = not (segment.visit or segment.path.links or segment.path.stops)
        able = features.hashing or self._fits_a_bucket(*segment)
        return has_arrived or bool(features.select_groups and able)

    def _fits_a_bucket(self, way: Path, visit: Visit | None) -> bool:
        """Return whether a segment's first step is an output, and needs no further table."""
        if way.links or len(way.stops) > 1 or not visit:
            return bool(way.links or way.stops)
        return not needs_lookup(self._wiring.network.middlebox(visit.box), visit.number)

    def _resolving(self, traffic: TrafficClass) -> Steering:
        """Return the way of ARP and neighbour discovery, beside a chain that takes all else."""
        policy = resolution_policy(traffic.policy)
        path = self.walks.find(traffic.src, traffic.dst, avoid=policy.avoid)
        tag = class_tag(policy, self._wiring.dpids[traffic.dst])
        return Steering(traffic.src, tag, policy, (path,) if path else ())

    def _as_planned(self, route: Route) -> Steering:
        traffic, fractions = route.traffic, self._fractions(route)
        src, dst, policy = traffic.src, traffic.dst, traffic.policy
        tag = class_tag(policy, self._wiring.dpids[dst])
        whole = Steering(src, tag, policy, tuple(fractions), (), _limit(route), traffic.volume)
        if len(fractions) < 2:
            return whole
        # Within one switch both directions may be one class, whose ends no address tells apart.
        indivisible = is_pinned(policy) and src == dst and not has_own_replies(policy)
        if indivisible or not all(path.links or path.stops for path in fractions):
            return whole._replace(slots=(max(fractions, key=fractions.__getitem__),))
        if is_pinned(policy):
            return self._by_address(whole, traffic, fractions)
        return self._by_hash(whole, fractions) or self._by_address(whole, traffic, fractions)

    def _by_hash(self, whole: Steering, fractions: dict[Path, float]) -> Steering | None:
        """The ingress chooses only among first segments, so one path stands for each of them."""
        cuts = {path: segments(path, whole.policy, self._wiring) for path in fractions}
        if not all(self._can_hash_onto(later) for cut in cuts.values() for later in cut[1:]):
            return None
        first = {path: cut[0] for path, cut in cuts.items()}
        summed: dict[Path, float] = defaultdict(float)
        for path, fraction in fractions.items():
            summed[first[path].path] += fraction
        visits = {way: visit for way, visit in first.values() if visit}
        if not (slots := self.hashed(whole.src, whole.tag, summed, visits)):
            return None
        used, standing = set(slots), {segment.path: path for path, segment in first.items()}
        shares = {path: part for path, part in fractions.items() if first[path].path in used}
        return whole._replace(slots=tuple(map(standing.__getitem__, slots)), shares=shares)

    def _fractions(self, route: Route) -> dict[Path, float]:
        fractions: dict[Path, float] = {}
        for planned, fraction in sorted(route.shares):
            path = self._as_wired(planned, route.traffic.policy)
            if fraction > 0 and path:
                fractions[path] = fractions.get(path, 0.0) + fraction
        return fractions

    def _as_wired(self, path: Path, policy: Policy) -> Path | None:
        """Return a path with only the stops that packets make, if the switches can carry it."""
        wiring = self._wiring
        if path.stops and not policy.chain and not wiring.through_box:
            path = path._replace(stops=())  # the plan proposes boxes that are not there yet
        if not wiring.carries(path):
            return None
        if not path.stops:
            return path
        # One visit to a box gives all of its services.
        path = path._replace(stops=tuple(stop for stop, _ in groupby(path.stops)))
        way: Path | None = path
        if is_pinned(policy):
            way = paired(path, policy, wiring.network, self.walks, self._stopped)
        visits = (visit for _, visit in segments(way, policy, wiring) if visit) if way else ()
        return way if all(map(self._can_make, visits)) else None

    def _can_make(self, visit: Visit) -> bool:
        box = self._wiring.network.middlebox(visit.box)
        return can_serve(box, visit.number, self._features[box.switch])

    def _take_group(self, switch: str, tag: int) -> bool:
        if self._installed.select_group(switch, tag):
            return True
        self._groups_taken[switch] += 1
        held, room = self._installed.rules[switch], self._features[switch].select_groups
        if room >= len(held) + self._groups_taken[switch]:
            return True
        # Groups that fall out of use still take room until the update ends.
        selects = sum(
            isinstance(entry, Group) and entry.kind == "select" for entry in held.values()
        )
        return room >= selects + self._groups_taken[switch]

    def _by_address(
        self, whole: Steering, traffic: TrafficClass, fractions: dict[Path, float]
    ) -> Steering:
        whole, dst = whole._replace(by_address=True), traffic.dst
        if self._no_prefixes & {whole.src, dst if is_pinned(whole.policy) else whole.src}:
            return whole._replace(slots=(max(fractions, key=fractions.__getitem__),))
        end, hosts = self._wiring.splitting_end(whole.src, dst)
        ways = self._assigned(traffic, fractions, end, hosts)
        owned = {ip_address(ip): ways[host.name] for host in hosts for ip in host.ips}
        table = [
            Prefix(end, version, *prefix)
            for version, bits in ADDRESS_BITS.items()
            for prefix in prefixes(
                {int(a): w for a, w in owned.items() if a.version == version}, bits
            )
        ]
        default = table[0].path if table else max(fractions, key=fractions.__getitem__)
        needed = tuple(prefix for prefix in table if prefix.length or prefix.path != default)
        split = whole._replace(slots=(default,), prefixes=needed)
        return split._replace(shares={path: fractions[path] for path in split.paths})

    def _assigned(
        self, traffic: TrafficClass, fractions: dict[Path, float], end: Side, hosts: list[Host]
    ) -> dict[str, Path]:
        """Return the path of each host at one end of a class."""
        src, dst, policy = traffic.src, traffic.dst, traffic.policy
        tag = class_tag(policy, self._wiring.dpids[dst])
        before = {host.name: self._installed.path_for(src, tag, host, end) for host in hosts}
        volumes = host_weights(hosts, self._host_volumes)
        if not is_pinned(policy):
            return assign_hosts(volumes, fractions, before)
        for host in hosts:
            if not before[host.name]:  # its path has failed, but its boxes may still be reached
                boxes = self._former_boxes.of(src, dst, policy, host, end)
                alike = (path for path in fractions if boxes.issuperset(path.middleboxes))
                before[host.name] = next(alike, None)
        stay = self._movable is not None and traffic.name not in self._movable
        return assign_hosts_to_boxes(volumes, fractions, before, stay=stay)

    def _way_back(self, there: Steering, traffic: TrafficClass, opposite: Route | None) -> Steering:
        """Return the mirror of a steering, so that every address meets the same boxes both ways."""
        policy = traffic.policy
        planned = self._fractions(opposite) if opposite else {}
        by_boxes = {path.middleboxes: path for path in sorted(planned, key=planned.__getitem__)}
        back = {}
        for path in there.paths:
            stages = tuple((box,) for box in path.middleboxes)
            way = by_boxes.get(path.middleboxes)
            if way := way or self.walks.find(traffic.dst, traffic.src, stages, policy.avoid):
                back[path] = way
        tag = class_tag(policy, self._wiring.dpids[traffic.src], reply=opposite is None)
        if len(back) < len(there.paths):
            return Steering(traffic.dst, tag, policy, ())
        mirrored = tuple(
            prefix._replace(end="dst" if prefix.end == "src" else "src", path=back[prefix.path])
            for prefix in there.prefixes
        )
        slots = tuple(back[path] for path in there.slots)
        return Steering(traffic.dst, tag, policy, slots, mirrored, opposite and _limit(opposite))


def _limit(route: Route) -> float | None:
    admitted = sum(fraction for _, fraction in route.shares)
    return route.traffic.volume * admitted if 0 < admitted < WHOLE else None
