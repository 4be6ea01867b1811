"""The steerings of all classes, kept from one compile to the next."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ryu_sol.dataplane.changes import Changes, Target
from ryu_sol.dataplane.continuations import Passage, Returns
from ryu_sol.dataplane.differences import gone_and_fresh
from ryu_sol.dataplane.installed import Installed
from ryu_sol.dataplane.policies import is_pinned
from ryu_sol.dataplane.segments import Visit
from ryu_sol.dataplane.steering import Steerer, Steering
from ryu_sol.model.plan import WHOLE, Route
from ryu_sol.network.path import Path
from ryu_sol.network.traffic import Match

Place = tuple[str, int]
"""The switch and the tag of a steering."""
_ClassKey = tuple[str, str, str]
"""A class's policy name, source and destination."""


class _Steered(NamedTuple):
    steerings: tuple[Steering, ...]
    crosses: tuple[str, ...]
    """The links and boxes of its planned paths, and of the walks found for it."""
    may_gain: bool
    """Whether a new link or switch can change it: it lacks a planned path, or has a found walk."""
    has_boxes: bool


class _Returned(NamedTuple):
    steerings: tuple[tuple[Visit, Steering], ...]
    crosses: tuple[str, ...]

    @property
    def follows_ingresses(self) -> bool:
        """Whether it also depends on the ways that packets take up to their first box."""
        return any(s.by_address or s.policy.max_latency is not None for _, s in self.steerings)


class ClassSteerings:
    """Steers again only the classes whose route has changed, or something that it rests on."""

    def __init__(self) -> None:
        self._planned: tuple[Route, ...] = ()
        self._routes: dict[_ClassKey, Route] = {}
        self._steered: dict[_ClassKey, _Steered] = {}
        self._by_address: set[_ClassKey] = set()
        self._passages: dict[int, dict[str, Passage]] = defaultdict(dict)
        """By tag and ingress."""
        self._returned: dict[int, _Returned] = {}

    def returns(self) -> Iterator[tuple[Visit, Steering]]:
        """Yield what the switches of untagged boxes do with the packets that come back."""
        for tag in sorted(self._returned):
            yield from self._returned[tag].steerings

    def update(
        self, target: Target, changes: Changes, installed: Installed
    ) -> dict[Place, Steering | None]:
        """Return the steerings that may have changed, cut at boxes; None for those now gone."""
        wiring, plan = target.wiring, target.plan
        stale = self._take_routes(plan.routes) | self._by_address | set(self._affected(changes))
        volumes = target.host_volumes
        steerer = Steerer(wiring, target.features, installed, volumes, plan, target.movable)
        changed: dict[Place, Steering | None] = {}
        new: list[Steering] = []
        for key in sorted(stale):
            if before := self._steered.pop(key, None):
                changed.update(((s.src, s.tag), None) for s in before.steerings)
            self._by_address.discard(key)
            if key in self._routes:
                after = self._steered[key] = self._steer(key, steerer, target)
                new += after.steerings
                if any(steering.by_address for steering in after.steerings):
                    self._by_address.add(key)  # it follows the hosts' volumes, which always change
        changed.update(((steering.src, steering.tag), steering) for steering in new)
        tags = set(self._affected_returns(target, changes))
        for (src, tag), steering in (
            list(changed.items()) if wiring.untagged or self._passages else ()
        ):
            if passage := steering and Passage.of(steering, wiring):
                changed[src, tag] = passage.at_ingress()
            if self._replace_passage(src, tag, passage):
                tags.add(tag)
        for tag in tags:
            if gone := self._returned.pop(tag, None):
                changed.update(((s.src, s.tag), None) for _, s in gone.steerings)
        for tag in sorted(tags & self._passages.keys()):
            alike = [self._passages[tag][src] for src in sorted(self._passages[tag])]
            if found := tuple(Returns(alike, wiring, steerer).steerings(plan.disabled_nodes)):
                paths = (path for _, steering in found for path in steering.paths)
                self._returned[tag] = _Returned(found, _crossed(paths))
                changed.update(((s.src, s.tag), s) for _, s in found)
        return changed

    def _take_routes(self, planned: Iterable[Route]) -> set[_ClassKey]:
        """Return the classes whose routes have come, gone or changed."""
        # A repair keeps the very objects that it does not change.
        before, self._planned = self._planned, tuple(planned)
        left, fresh = gone_and_fresh(before, self._planned)
        gone = {_key(route): route for route in left}
        for key in gone:
            self._routes.pop(key, None)
        stale = dict(gone)
        for route in fresh:
            self._routes[key := _key(route)] = route
            if key in gone and _is_steered_alike(gone[key], route):
                del stale[key]
            else:
                stale[key] = route
        both_ways = (key for key, route in stale.items() if is_pinned(route.traffic.policy))
        return {*stale, *((name, dst, src) for name, src, dst in both_ways)}

    def _affected(self, changes: Changes) -> Iterator[_ClassKey]:
        """Yield the classes that a change of the network may steer differently."""
        if changes.gained or changes.boxes:
            yield from [
                key
                for key, own in self._steered.items()
                if own.may_gain or (own.has_boxes and changes.boxes)
            ]
        if changes.lost:
            is_spared = changes.lost.isdisjoint
            yield from [key for key, own in self._steered.items() if not is_spared(own.crosses)]
        if changes.lost_switches:
            yield from (k for k in self._steered if not changes.lost_switches.isdisjoint(k[1:]))

    def _affected_returns(self, target: Target, changes: Changes) -> Iterator[int]:
        if changes.gained or changes.boxes:
            yield from self._passages
        for tag, (steerings, crosses) in self._returned.items():
            if (
                not changes.lost.isdisjoint(crosses)
                or (changes.latencies and steerings[0][1].policy.max_latency is not None)
                # Without Open vSwitch's hash, it may be waiting for a select group to come free.
                or any(
                    s.by_address and (changes.hosts or not target.features[s.src].hashing)
                    for _, s in (steerings if not changes.boxes else ())
                )
            ):
                yield tag

    def _steer(self, key: _ClassKey, steerer: Steerer, target: Target) -> _Steered:
        name, src, dst = key
        route = self._routes[key]
        if src not in target.features or dst not in target.features:
            return _Steered((), (), may_gain=True, has_boxes=False)
        policy, paths = route.traffic.policy, [share.path for share in route.shares]
        opposite = self._routes.get((name, dst, src)) if is_pinned(policy) else None
        steerings = tuple(steerer.steerings(route, opposite))
        has_walks = is_pinned(policy) or (bool(policy.chain) and policy.match == Match())
        may_gain = has_walks or len(steerings[0].paths) < len(paths)
        has_boxes = bool(policy.chain) or any(path.stops for path in paths)
        if has_walks:
            paths += [share.path for share in opposite.shares] if opposite else []
            paths += (path for steering in steerings for path in steering.paths)
        return _Steered(steerings, _crossed(paths), may_gain, has_boxes)

    def _replace_passage(self, src: str, tag: int, new: Passage | None) -> bool:
        """Keep a steering's passage, and return whether its tag's returns must be made again."""
        old = self._passages[tag].pop(src, None)
        if new:
            self._passages[tag][src] = new
        elif not self._passages[tag]:
            del self._passages[tag]
        if not (old and new):
            return old is not new
        if tag in self._returned and self._returned[tag].follows_ingresses:
            return old.steering != new.steering
        return not old.goes_on_like(new)


def _key(route: Route) -> _ClassKey:
    traffic = route.traffic
    return traffic.policy.name, traffic.src, traffic.dst


def _is_steered_alike(old: Route, new: Route) -> bool:
    """A class's volume only matters to its meter, and to how a box's returns are split."""
    if old.shares != new.shares or old.traffic.policy != new.traffic.policy:
        return False
    return old.traffic.volume == new.traffic.volume or (
        sum(share.fraction for share in new.shares) >= WHOLE
        and not any(share.path.stops for share in new.shares)
    )


def _crossed(paths: Iterable[Path]) -> tuple[str, ...]:
    names = [path.links + path.middleboxes if path.stops else path.links for path in paths]
    return names[0] if len(names) == 1 else tuple({name for own in names for name in own})
