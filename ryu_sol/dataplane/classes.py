"""The steerings of all classes, kept from one compile to the next."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ryu_sol.dataplane.changes import Changes, Target
from ryu_sol.dataplane.continuations import continuations, first_segments
from ryu_sol.dataplane.differences import gone_and_fresh
from ryu_sol.dataplane.installed import Installed
from ryu_sol.dataplane.policies import is_pinned
from ryu_sol.dataplane.segments import Visit
from ryu_sol.dataplane.steering import Steerer, Steering
from ryu_sol.model.plan import WHOLE, Route
from ryu_sol.network.path import Path

Place = tuple[str, int]
"""The switch and the tag of a steering."""
_ClassKey = tuple[str, str, str]
"""A class's policy name, source and destination."""


class _Steered(NamedTuple):
    steerings: tuple[Steering, ...]
    crosses: tuple[str, ...]
    """The links and boxes of its planned paths, and of the walks found for it."""
    is_plain: bool
    """Whether it has no chain and uses all of its paths, so that only their loss can change it."""


class _Returned(NamedTuple):
    steerings: tuple[tuple[Visit, Steering], ...]
    crosses: tuple[str, ...]


class ClassSteerings:
    """Steers again only the classes whose route has changed, or something that it rests on."""

    def __init__(self) -> None:
        self._planned: tuple[Route, ...] = ()
        self._routes: dict[_ClassKey, Route] = {}
        self._steered: dict[_ClassKey, _Steered] = {}
        self._by_address: set[_ClassKey] = set()
        self._through_boxes: dict[int, dict[str, Steering]] = defaultdict(dict)
        """The steerings that have stops, by tag and ingress."""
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
        steerer = Steerer(wiring, target.features, installed, target.host_volumes, plan)
        old: dict[Place, Steering] = {}
        new: dict[Place, Steering] = {}
        for key in sorted(stale):
            if before := self._steered.pop(key, None):
                old.update(((s.src, s.tag), s) for s in before.steerings)
            self._by_address.discard(key)
            if key in self._routes:
                after = self._steered[key] = self._steer(key, steerer, target)
                for steering in after.steerings:
                    new[steering.src, steering.tag] = steering
                    if steering.by_address:  # it follows the hosts' volumes, which always change
                        self._by_address.add(key)
        changed: dict[Place, Steering | None] = dict.fromkeys(old)
        changed.update((place, first_segments(s, wiring)) for place, s in new.items())
        tags = self._note_stops(old, new) | set(self._affected_returns(target, changes))
        for tag in sorted(tags):
            if gone := self._returned.pop(tag, None):
                changed.update(((s.src, s.tag), None) for _, s in gone.steerings)
        for tag in sorted(tags):
            alike = [steering for _, steering in sorted(self._through_boxes.get(tag, {}).items())]
            if found := tuple(continuations(alike, wiring, steerer, plan.disabled_nodes)):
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
            yield from (key for key, steered in self._steered.items() if not steered.is_plain)
        if changes.lost:
            is_spared = changes.lost.isdisjoint
            yield from [key for key, own in self._steered.items() if not is_spared(own.crosses)]
        if changes.lost_switches:
            yield from (k for k in self._steered if not changes.lost_switches.isdisjoint(k[1:]))

    def _affected_returns(self, target: Target, changes: Changes) -> Iterator[int]:
        if changes.gained or changes.boxes:
            yield from self._through_boxes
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
            return _Steered((), (), is_plain=False)
        if route.traffic.policy.chain:
            opposite = (
                self._routes.get((name, dst, src)) if is_pinned(route.traffic.policy) else None
            )
            steerings = tuple(steerer.steerings(route, opposite))
            paths = [share.path for own in (route, opposite) if own for share in own.shares]
            paths += (path for steering in steerings for path in steering.paths)
            return _Steered(steerings, _crossed(paths), is_plain=False)
        steerings, paths = tuple(steerer.steerings(route, None)), [s.path for s in route.shares]
        is_plain = len(steerings[0].paths) == len(paths) and not any(p.stops for p in paths)
        return _Steered(steerings, _crossed(paths), is_plain)

    def _note_stops(self, old: dict[Place, Steering], new: dict[Place, Steering]) -> set[int]:
        """Renew `_through_boxes`, and return the tags that have changed there."""
        tags = set()
        for src, tag in old.keys() - new.keys():
            if src in self._through_boxes.get(tag, ()):
                del self._through_boxes[tag][src]
                tags.add(tag)
        for (src, tag), steering in new.items():
            has_stops = any(path.stops for path in steering.paths)
            if has_stops or tag in self._through_boxes:
                before = self._through_boxes[tag].pop(src, None)
                if has_stops:
                    self._through_boxes[tag][src] = steering
                if before != (steering if has_stops else None):
                    tags.add(tag)
        for tag in tags:
            if not self._through_boxes[tag]:
                del self._through_boxes[tag]
        return tags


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
