"""Cutting a path at each middlebox that takes no label.

Such a box returns the bare frame, so nothing of the way that it came survives but the box itself.
The box must therefore always stand for the same place in a class's chain, whatever the plan. That
is what lets a packet begin under one plan and end under the next, and miss no service.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

from ryu_sol.dataplane.wiring import Wiring
from ryu_sol.network.path import Path, Stop
from ryu_sol.network.topology import Middlebox, Network
from ryu_sol.network.traffic import Policy
from ryu_sol.paths.walks import Walks


class Visit(NamedTuple):
    """A box at one place in a chain. In `[fw, ids, fw]` a firewall has the numbers 0 and 1."""

    box: str
    number: int = 0


class Segment(NamedTuple):
    """The part of a path that one label carries: up to an untagged box, or to the egress."""

    path: Path
    visit: Visit | None = None
    """Where it ends; None at the egress."""


def places(chain: Sequence[str], box: Middlebox) -> list[range]:
    """Return each run of a chain that a box serves, since one visit gives all of its services."""
    runs: list[range] = []
    for position, service in enumerate(chain):
        if service in box.services:
            start = runs.pop().start if runs and runs[-1].stop == position else position
            runs.append(range(start, position + 1))
    return runs


def segments(path: Path, policy: Policy, wiring: Wiring) -> list[Segment]:
    """Return a path's segments. If there are several, stops that add no service are left out."""
    if wiring.untagged.isdisjoint(path.middleboxes):
        return [Segment(path)]
    cut, start, stops = [], 0, list[Stop]()
    for (at, name), number, _ in _visits(path, policy.chain, wiring.network):
        if number is None:
            continue
        stops.append(Stop(at - start, name))
        if name in wiring.untagged:
            part = Path(path.nodes[start : at + 1], path.links[start:at], tuple(stops))
            cut.append(Segment(part, Visit(name, number)))
            start, stops = at, []
    if not stops and path.nodes[start] == path.nodes[-1]:  # no detour to a stop that is left out
        return [*cut, Segment(Path(path.nodes[-1:], ()))]
    return [*cut, Segment(Path(path.nodes[start:], path.links[start:], tuple(stops)))]


def joined(first: Path, second: Path) -> Path:
    """Return the path that takes `first` and then `second`, which starts where that ends."""
    later = (Stop(at + len(first.links), name) for at, name in second.stops)
    return Path(first.nodes + second.nodes[1:], first.links + second.links, (*first.stops, *later))


def is_routed(wiring: Wiring, name: str) -> bool:
    """Return whether a box puts its own MAC address on what it returns."""
    return wiring.network.middlebox(name).kind == "routed"


def paired(
    path: Path, policy: Policy, network: Network, walks: Walks, stopped: Collection[str]
) -> Path | None:
    """Return a stateful class's path with the boxes after a router chosen by the box before.

    A router hides which switch a packet came from. So the next instance can only be the same in
    both directions if it depends on the router alone.
    """
    boxes, done = list[Middlebox](), 0
    for stop, _, served in _visits(path, policy.chain, network):
        boxes, done = [*boxes, network.middlebox(stop.middlebox)], served
        if boxes[-1].kind == "routed":
            break
    else:
        return path
    usable = [box for box in network.middleboxes if box.name not in stopped]
    for position, service in enumerate(policy.chain):
        offering = sorted((box for box in usable if service in box.services), key=_name)
        if position >= done and offering:
            offering = [box for box in offering if box.switch not in policy.avoid] or offering
            turn = sum(box.name < boxes[-1].name for box in _twins(boxes[-1], usable))
            boxes.append(offering[turn % len(offering)])
            done = next(run.stop for run in places(policy.chain, boxes[-1]) if position in run)
        elif position >= done and not policy.fail_open:
            return None
    if tuple(map(_name, boxes)) == path.middleboxes:
        return path
    stages = tuple((box.name,) for box in boxes)
    return walks.find(path.nodes[0], path.nodes[-1], stages, policy.avoid)


def stand_in(name: str, wiring: Wiring, stopped: Collection[str]) -> Middlebox | None:
    """Return the untagged box that takes over when the port of this one goes down."""
    box = wiring.network.middlebox(name)
    usable = (b for b in wiring.network.middleboxes if not (b.tagged or b.name in stopped))
    others = sorted(_twins(box, usable), key=lambda other: (other.name < name, other.name))
    return next((other for other in others if other.name != name), None)


def _twins(box: Middlebox, among: Iterable[Middlebox]) -> list[Middlebox]:
    return [other for other in among if set(other.services) == set(box.services)]


def _name(box: Middlebox) -> str:
    return box.name


def _visits(
    path: Path, chain: Sequence[str], network: Network
) -> Iterator[tuple[Stop, int | None, int]]:
    """Yield each stop, its number or None if it adds no service, and the services done by then."""
    boxes = [network.middlebox(name) for name in path.middleboxes]
    done = extra = 0
    for index, (stop, box) in enumerate(zip(path.stops, boxes, strict=True)):
        runs = places(chain, box)
        if not runs:  # a recipe's own stop, which only its place on the path identifies
            yield stop, done + extra * (len(chain) + 1), done
            extra += 1
            continue
        number = sum(run.stop <= done for run in runs)
        # Services may be passed over only where the path has no box for them, under fail_open.
        ahead = {service for later in boxes[index:] for service in later.services}
        if number == len(runs) or not ahead.isdisjoint(chain[done : runs[number].start]):
            yield stop, None, done
        else:
            done = runs[number].stop
            yield stop, number, done
