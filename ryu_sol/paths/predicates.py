"""Ready-made tests of whether a path is valid. Any `f(path, network) -> bool` will do as well."""

from collections.abc import Callable
from functools import partial

from ryu_sol.network.path import Path
from ryu_sol.network.topology import Network
from ryu_sol.paths.layers import LATENCY_SLACK

Predicate = Callable[[Path, Network], bool]


def any_path(path: Path, network: Network) -> bool:
    """Accept every path."""
    return True


def has_middlebox(path: Path, network: Network) -> bool:
    """Accept a path that stops at a middlebox or, naming no stops, passes a switch with one."""
    return bool(path.stops) or any(box.switch in path.nodes for box in network.middleboxes)


def waypoints(*services: str) -> Predicate:
    """Accept paths that stop at middleboxes with these services, in this order."""
    return partial(_has_waypoints, services)


def avoids(*nodes: object) -> Predicate:
    """Accept paths that cross none of these switches, other than as their own ends."""
    return partial(_avoids, nodes)


def redundant(service: str, count: int = 2) -> Predicate:
    """Accept paths that stop at `count` or more different middleboxes with this service."""
    return partial(_is_redundant, service, count)


def within_latency(seconds: float) -> Predicate:
    """Accept paths whose links and middleboxes take at most this long."""
    return partial(_is_within, seconds)


def all_of(*predicates: Predicate) -> Predicate:
    """Accept the paths that all these accept."""
    return partial(_passes_all, predicates)


# Partials of module-level functions, unlike closures, can be sent to any executor.


def _has_waypoints(services: tuple[str, ...], path: Path, network: Network) -> bool:
    ahead = (network.middlebox(name).services for name in path.middleboxes)
    return all(any(service in offered for offered in ahead) for service in services)


def _avoids(nodes: tuple[object, ...], path: Path, network: Network) -> bool:
    crossed = set(path.nodes) - {path.nodes[0], path.nodes[-1]}
    return crossed.isdisjoint(network.node(node).id for node in nodes)


def _is_redundant(service: str, count: int, path: Path, network: Network) -> bool:
    boxes = map(network.middlebox, set(path.middleboxes))
    return sum(service in box.services for box in boxes) >= count


def _is_within(seconds: float, path: Path, network: Network) -> bool:
    return path.latency(network) <= seconds * LATENCY_SLACK


def _passes_all(predicates: tuple[Predicate, ...], path: Path, network: Network) -> bool:
    return all(predicate(path, network) for predicate in predicates)
