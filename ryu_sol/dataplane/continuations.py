"""Where a packet goes on to once an untagged middlebox has returned it.

The packets of one policy towards one egress are split anew at each box, in the proportions that
the plan's paths leave it. That keeps the plan's loads without knowing where a packet came from.
Where the very path matters, as for a stateful class, the source address tells the classes apart.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import cache
from ipaddress import ip_address
from typing import NamedTuple

from ryu_sol.dataplane.pipeline import mac_number, return_tag
from ryu_sol.dataplane.policies import is_pinned
from ryu_sol.dataplane.rules import Field
from ryu_sol.dataplane.segments import Segment, Visit, is_routed, segments, stand_in
from ryu_sol.dataplane.steering import Prefix, Steerer, Steering
from ryu_sol.dataplane.wiring import Wiring
from ryu_sol.network.path import Path
from ryu_sol.paths.layers import LATENCY_SLACK


class _Arrival(NamedTuple):
    """One path of one class, as a box returns it."""

    visit: Visit
    rest: Sequence[Segment]
    rate: float
    routed: bool
    """Whether a router has replaced its source MAC address by now."""
    steering: Steering
    path: Path

    @property
    def way(self) -> Path:
        return self.rest[0].path


class Passage(NamedTuple):
    """A steering whose paths have stops, with those paths cut at each untagged box."""

    steering: Steering
    first: Mapping[Path, Segment]
    """The first segment of each path."""
    arrivals: Sequence[_Arrival]

    @classmethod
    def of(cls, steering: Steering, wiring: Wiring) -> "Passage | None":
        """Return a steering's passage, unless none of its paths can meet an untagged box."""
        if not (wiring.untagged and any(path.stops for path in steering.paths)):
            return None
        first, arrivals = {}, []
        for path in steering.shares or steering.paths:
            cut, routed = segments(path, steering.policy, wiring), False
            first[path] = cut[0]
            # The 1 bit/s keeps the proportions of classes that have no demand.
            rate = (steering.volume + 1) * steering.shares.get(path, 1.0)
            for index, (_, visit) in enumerate(cut, 1):
                if visit:
                    routed |= is_routed(wiring, visit.box)
                    arrivals.append(_Arrival(visit, cut[index:], rate, routed, steering, path))
        return cls(steering, first, arrivals)

    def at_ingress(self) -> Steering:
        """Return what the ingress does: it sends packets as far as their first untagged box."""
        steering, first = self.steering, self.first
        return steering._replace(
            slots=tuple(first[path].path for path in steering.slots),
            prefixes=tuple(p._replace(path=first[p.path].path) for p in steering.prefixes),
            visits={path: visit for path, visit in map(first.__getitem__, steering.paths) if visit},
        )

    def goes_on_like(self, other: "Passage") -> bool:
        """Return whether both bring each box the same rates for the same ways on."""
        ours, theirs = ([(a.visit, a.rest, a.rate) for a in p.arrivals] for p in (self, other))
        return ours == theirs


def continuations(
    steerings: Iterable[Steering], wiring: Wiring, steerer: Steerer, stopped: Collection[str]
) -> Iterator[tuple[Visit, Steering]]:
    """Yield what each box's switch does with the returning packets of all these steerings."""
    by_tag: dict[int, list[Passage]] = defaultdict(list)
    for steering in steerings:
        if passage := Passage.of(steering, wiring):
            by_tag[steering.tag].append(passage)
    for alike in by_tag.values():
        yield from Returns(alike, wiring, steerer).steerings(stopped)


class Returns:
    """The returns of the classes that have one tag, and so one policy and one egress."""

    def __init__(self, passages: Sequence[Passage], wiring: Wiring, steerer: Steerer) -> None:
        self._wiring, self._network, self._steerer = wiring, wiring.network, steerer
        self._tag, self._policy = passages[0].steering.tag, passages[0].steering.policy
        self._first = [segment for passage in passages for segment in passage.first.values()]
        self._arrivals: dict[Visit, list[_Arrival]] = defaultdict(list)
        for passage in passages:
            for arrival in passage.arrivals:
                self._arrivals[arrival.visit].append(arrival)
        self._may_mix = not is_pinned(self._policy) and self._any_mixture_is_fast_enough()

    def steerings(self, stopped: Collection[str]) -> Iterator[tuple[Visit, Steering]]:
        """Yield a steering for each visit that packets reach, and for the boxes that stand in."""
        reached: dict[Visit, Steering] = {}
        waiting = [visit for _, visit in self._first if visit]
        while waiting:
            if (visit := waiting.pop()) not in reached:
                reached[visit] = self._steering(visit)
                waiting += reached[visit].visits.values()
        for visit, steering in sorted(reached.items()) if not is_pinned(self._policy) else ():
            other = None if visit.number else stand_in(visit.box, self._wiring, stopped)
            spare = Visit(other.name) if other else visit
            if spare not in reached and (standby := self._standby(spare, steering)):
                reached[spare] = standby
        yield from reached.items()

    def _steering(self, visit: Visit) -> Steering:
        arrivals, empty = self._arrivals[visit], self._dropping(visit)
        rates: dict[Path, float] = defaultdict(float)
        ends: dict[Path, Visit] = {}
        for arrival in arrivals:
            way, end = arrival.rest[0]
            rates[way] += arrival.rate
            if end:
                ends[way] = end
        slots = None
        if all(map(self._is_open_to_all, rates)) and (self._may_mix or len(rates) == 1):
            fractions = dict(sorted(rates.items()))
            place = self._network.middlebox(visit.box).switch, empty.tag
            slots = self._steerer.hashed(*place, fractions, ends, self._depth(visit))
        steering = empty._replace(slots=slots or (), by_address=not slots)
        steering = steering if slots else self._by_source(steering, arrivals)
        return steering._replace(visits={way: ends[way] for way in steering.paths if way in ends})

    def _dropping(self, visit: Visit) -> Steering:
        box = self._network.middlebox(visit.box)
        tag = return_tag(self._tag, box.in_port or 0, visit.number)
        return Steering(box.switch, tag, self._policy, ())

    def _depth(self, visit: Visit) -> int:
        """Return how many splits may have come before; it must not depend on the plan."""
        services = self._network.middlebox(visit.box).services
        chain = self._policy.chain
        return 1 + visit.number + next((n for n, s in enumerate(chain) if s in services), 0)

    def _by_source(self, empty: Steering, arrivals: Sequence[_Arrival]) -> Steering:
        """Return a steering that keeps each class on the paths that its ingress chose."""
        by_switch: dict[str, list[_Arrival]] = defaultdict(list)
        for arrival in sorted(arrivals, key=lambda arrival: (arrival.steering.src, arrival.path)):
            by_switch[arrival.steering.src].append(arrival)
        own = {src: self._own_ways(its) for src, its in by_switch.items()}
        routed = {src for src, its in by_switch.items() if all(a.routed for a in its)}
        if len(own) == 1:
            [(usual, prefixes)] = own.values()
            if all(map(self._is_open_to_all, (usual, *(prefix.path for prefix in prefixes)))):
                return empty._replace(slots=(usual,), prefixes=prefixes)
        # What a router has passed may show no known address, and then takes the default.
        ranked = [(src not in routed, -len(self._wiring.hosts[src]), own[src][0]) for src in own]
        ranked += [(False, 0, a.way) for a in arrivals if a.routed and a.steering.src not in routed]
        default = min((rank for rank in ranked if self._is_open_to_all(rank[-1])), default=None)
        by_mac, by_ip = list[Prefix](), list[Prefix]()
        for src, (usual, prefixes) in own.items():
            is_default = default is not None and usual == default[-1]
            for host in self._wiring.hosts[src] if prefixes or not is_default else ():
                if src in routed:
                    by_ip += (p for ip in host.ips for p in _from_ip(ip, usual, prefixes))
                else:
                    by_mac += _from_mac(host.mac or "", usual, prefixes)
        slots = default[-1:] if default else ()
        return empty._replace(slots=slots, prefixes=tuple(by_mac or by_ip))

    def _own_ways(self, arrivals: Sequence[_Arrival]) -> tuple[Path, tuple[Prefix, ...]]:
        """Return the way on for one class, and the prefixes that take another."""
        steering, ways = arrivals[0].steering, {arrival.path: arrival.way for arrival in arrivals}
        if not steering.prefixes:
            if self._policy.max_latency is not None:
                return min(arrivals, key=self._latency_left).way, ()
            return max(arrivals, key=lambda arrival: arrival.rate).way, ()
        usual = ways.get(steering.slots[0], arrivals[0].way)
        if len(set(ways.values())) == 1:
            return usual, ()
        passing = (prefix for prefix in steering.prefixes if prefix.path in ways)
        return usual, tuple(prefix._replace(path=ways[prefix.path]) for prefix in passing)

    def _standby(self, visit: Visit, planned: Steering) -> Steering | None:
        """Return the way on from a box that gets these packets only if another's port fails."""
        empty = self._dropping(visit)
        way = min(filter(self._is_open_to_all, planned.paths), default=None)
        if way is None or empty.src in self._policy.avoid:
            return None
        stages = tuple((name,) for name in way.middleboxes)
        found = self._steerer.walks.find(empty.src, way.nodes[-1], stages, self._policy.avoid)
        visits = {found: planned.visits[way]} if found and way in planned.visits else {}
        return empty._replace(slots=(found,), visits=visits) if found else None

    def _is_open_to_all(self, way: Path) -> bool:
        """A class may cross an avoided switch that it starts at, but the other classes may not."""
        if not self._policy.avoid:
            return True
        egress = next(iter(self._arrivals.values()))[0].path.nodes[-1]
        return set(self._policy.avoid).isdisjoint(set(way.nodes) - {way.nodes[0], egress})

    def _latency_left(self, arrival: _Arrival) -> float:
        return sum(segment.path.latency(self._network) for segment in arrival.rest)

    def _any_mixture_is_fast_enough(self) -> bool:
        """Splitting anew may join the slow start of one path to the slow end of another."""
        if self._policy.max_latency is None:
            return True

        @cache
        def slowest(segment: Segment) -> float:
            onward = self._arrivals[segment.visit] if segment.visit else []
            rest = max((slowest(arrival.rest[0]) for arrival in onward), default=0.0)
            return segment.path.latency(self._network) + rest

        return max(map(slowest, self._first)) <= self._policy.max_latency * LATENCY_SLACK


def _from_mac(mac: str, usual: Path, prefixes: Iterable[Prefix]) -> list[Prefix]:
    """Return a class's ways as they hold for the packets from one MAC address."""
    sender = Field("eth_src", mac_number(mac))
    return [prefix._replace(sender=sender) for prefix in (Prefix("src", 0, 0, 0, usual), *prefixes)]


def _from_ip(ip: str, usual: Path, prefixes: Iterable[Prefix]) -> Iterator[Prefix]:
    """Yield a class's ways as they hold for the packets from one IP address."""
    address = ip_address(ip)
    sender = Field(f"ipv{address.version}_src", int(address))
    for prefix in (Prefix("src", address.version, 0, 0, usual), *prefixes):
        if prefix.version == address.version:
            covers = not (prefix.address ^ sender.value) >> address.max_prefixlen - prefix.length
            if covers or prefix.end == "dst":
                yield prefix._replace(sender=sender)
