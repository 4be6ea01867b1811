"""The paper's path generation and selection."""

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from functools import partial
from typing import Any

from ryu_sol.errors import InputError
from ryu_sol.network import path as native
from ryu_sol.network.topology import Network
from ryu_sol.paper.values import Path, PathsPerClass, Topology, TrafficClass, topology_of
from ryu_sol.paths.generation import generate_paths
from ryu_sol.paths.modifiers import Modifier, UseMiddleboxes
from ryu_sol.paths.predicates import Predicate, has_middlebox, waypoints
from ryu_sol.paths.selection import select_paths

_Test = Callable[..., bool]
_Paths = dict[TrafficClass, list[Path]]


def nullPredicate(path: Path, topology: Topology | None = None) -> bool:
    """Accept every path."""
    return True


def hasMboxPredicate(path: Path, topology: Topology) -> bool:
    """Accept a path that has a middlebox."""
    return has_middlebox(topology.route(path), topology.network)


def waypointMboxPredicate(path: Path, topology: Topology, order: Iterable[str]) -> bool:
    """Accept a path whose `useMBoxes` give these services in this order."""
    return waypoints(*order)(topology.route(path), topology.network)


def useMboxModifier(path: Path, topology: Topology, chainLength: int = 1) -> list[Path]:
    """Return a path for each way to use `chainLength` of the middleboxes along this one."""
    ways = UseMiddleboxes(chainLength)(topology.route(path), topology.network)
    return [topology.path(way) for way in ways]


def generatePathsPerTrafficClass(
    topology: Topology,
    trafficClasses: Iterable[TrafficClass],
    predicate: _Test | Mapping[TrafficClass, _Test] = nullPredicate,
    cutoff: int | None = None,
    maxPaths: int | None = 1000,
    modifyFunc: Callable[[Path, Topology], Iterable[Path]] | None = None,
    *,
    executor: Executor | None = None,
) -> _Paths:
    """Return each class's shortest `maxPaths` valid paths of at most `cutoff` nodes.

    A predicate is `f(path, topology)` or `f(path)`, and may be given by class.
    """
    classes = {traffic: traffic.converted() for traffic in trafficClasses}
    for traffic in classes.values():
        topology.network.node(traffic.src), topology.network.node(traffic.dst)
    tests: Predicate | Mapping[str, Predicate] = (
        _predicate(predicate, topology)
        if callable(predicate)
        else {repr(traffic): _predicate(test, topology) for traffic, test in predicate.items()}
    )
    found = generate_paths(
        topology.network,
        classes.values(),
        tests,
        max_hops=None if cutoff is None else int(cutoff) - 1,
        limit=None if maxPaths in (None, float("inf")) else maxPaths,
        modifier=_modifier(modifyFunc, topology) if modifyFunc else _implied_modifier(predicate),
        executor=executor,
    )
    return {traffic: list(map(topology.path, found[repr(traffic)])) for traffic in classes}


def chooserand(pptc: PathsPerClass, numPaths: int = 5, seed: int = 0) -> _Paths:
    """Return `numPaths` random paths a class; the same ones for the same seed."""
    return _selected(pptc, numPaths, "random", seed)


def kShortestPaths(pptc: PathsPerClass, numPaths: int = 5) -> _Paths:
    """Return the `numPaths` paths of each class with the fewest hops."""
    return _selected(pptc, numPaths, "shortest", 0)


def _selected(pptc: PathsPerClass, count: int, strategy: str, seed: int) -> _Paths:
    if (topology := topology_of(pptc)) is None:
        if any(pptc.values()):
            raise InputError("select among paths from generatePathsPerTrafficClass")
        return {traffic: [] for traffic in pptc}
    routes = {repr(traffic): list(map(topology.route, own)) for traffic, own in pptc.items()}
    chosen = select_paths(routes, count, strategy, seed=seed)
    return {traffic: list(map(topology.path, chosen[repr(traffic)])) for traffic in pptc}


def _predicate(test: _Test, topology: Topology) -> Predicate:
    try:
        inspect.signature(test).bind(None, topology)
    except TypeError:
        return partial(_accepts, test, topology, ())
    return partial(_accepts, test, topology, (topology,))


def _accepts(
    test: _Test, topology: Topology, extra: tuple[Any, ...], route: native.Path, _: Network
) -> bool:
    return test(topology.path(route), *extra)


def _modifier(modify: Callable[..., Iterable[Path]], topology: Topology) -> Modifier:
    function, keywords = _unwrapped(modify)
    if function is useMboxModifier:  # generation knows it, and finds walks where it gives nothing
        return UseMiddleboxes(keywords.get("chainLength", 1))
    return partial(_modified, modify, topology)


def _modified(
    modify: Callable[..., Iterable[Path]], topology: Topology, route: native.Path, _: Network
) -> Iterator[native.Path]:
    return map(topology.route, modify(topology.path(route), topology))


def _implied_modifier(predicate: object) -> Modifier | None:
    """The middlebox predicates need paths that say which boxes they use."""
    function, keywords = _unwrapped(predicate)
    if function is waypointMboxPredicate:
        return UseMiddleboxes(len(keywords.get("order", ())))
    return UseMiddleboxes(1) if function is hasMboxPredicate else None


def _unwrapped(function: object) -> tuple[object, Mapping[str, Any]]:
    return (function.func, function.keywords) if isinstance(function, partial) else (function, {})
