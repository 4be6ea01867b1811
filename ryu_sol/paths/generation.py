"""Generating the valid paths of traffic classes, shortest first."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cache, partial
from itertools import islice
from typing import NamedTuple

from ryu_sol.errors import InputError, unknown
from ryu_sol.network.instance import Instance
from ryu_sol.network.path import Path
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import TrafficClass
from ryu_sol.paths.enumeration import PathsTo
from ryu_sol.paths.executors import OnProgress, run_each
from ryu_sol.paths.layers import LATENCY_SLACK, Stages, stages_of
from ryu_sol.paths.modifiers import Modifier, UseMiddleboxes
from ryu_sol.paths.pathset import PathSet
from ryu_sol.paths.predicates import Predicate, any_path, within_latency

DEFAULT_LIMIT = 20
"""Paths a class: four times the five that the paper selects, so that there is a choice."""
DEFAULT_PATIENCE = 10_000
"""Refused paths in a row that end a search. A mesh has too many paths to try them all."""
_NANOSECOND = 1e-9
"""Added to a limit on latency, to cover what breaks ties between links of no latency."""


def generate_paths(
    network: Network,
    classes: Iterable[TrafficClass],
    predicate: Predicate | Mapping[str, Predicate] = any_path,
    *,
    max_hops: int | None = None,
    limit: int | None = DEFAULT_LIMIT,
    modifier: Modifier | None = None,
    patience: int | None = DEFAULT_PATIENCE,
    executor: Executor | None = None,
    progress: OnProgress | None = None,
) -> PathSet:
    """Return up to `limit` paths for each class that keep to its policy and the predicate.

    They come by fewest hops or, under a policy's `max_latency`, by least latency. A mapping gives
    predicates by class name or policy name. A class's search ends once `patience` routes in a row
    have been refused, and it may be left with no path. None lifts any of the three bounds.
    """
    for name, bound in (("max_hops", max_hops), ("limit", limit), ("patience", patience)):
        if bound is not None and not (isinstance(bound, int) and bound >= (name != "max_hops")):
            raise InputError(f"{name} is {bound!r}; give a positive whole number, or None")
    classes = tuple(classes)
    by_dst: dict[str, list[_Wanted]] = {}
    for traffic, test in zip(classes, _predicates(classes, predicate), strict=True):
        by_dst.setdefault(traffic.dst, []).append(_Wanted(traffic, test))
    hops = math.inf if max_hops is None else max_hops
    search = _Search(Instance(network), hops, limit, modifier, patience)
    batches = run_each(search, list(by_dst.values()), executor, progress)
    found = {name: paths for batch in batches for name, paths in batch.items()}
    return PathSet({traffic.name: found[traffic.name] for traffic in classes})


def _predicates(
    classes: Sequence[TrafficClass], given: Predicate | Mapping[str, Predicate]
) -> list[Predicate]:
    if callable(given):
        return [given] * len(classes)
    known = {name for traffic in classes for name in (traffic.name, traffic.policy.name)}
    for name in given.keys() - known:
        raise unknown("class or policy", name, known)
    return [given.get(c.name) or given.get(c.policy.name) or any_path for c in classes]


class _Wanted(NamedTuple):
    traffic: TrafficClass
    predicate: Predicate


@dataclass(frozen=True)
class _Search:
    """Finds the paths of classes that share a destination, and so their distances to it."""

    instance: Instance
    max_hops: float
    limit: int | None
    modifier: Modifier | None
    patience: int | None

    def __call__(self, batch: Sequence[_Wanted]) -> dict[str, list[Path]]:
        network = self.instance.network
        paths_to = cache(partial(PathsTo, self.instance, batch[0].traffic.dst))

        def routes(traffic: TrafficClass, stages: Stages) -> Iterator[Path]:
            ends, latency = {traffic.src, traffic.dst}, traffic.policy.max_latency
            if ends <= network.node_index.keys():
                avoid = traffic.policy.avoid
                paths = paths_to(stages, avoid, traffic.src if avoid else None, latency is not None)
                most = self.max_hops if latency is None else latency * LATENCY_SLACK + _NANOSECOND
                yield from paths.leaving(traffic.src, most)

        found = {}
        for wanted in batch:
            stages, modifier = stages_of(wanted.traffic.policy, network), self.modifier
            if stages and isinstance(modifier, UseMiddleboxes):
                modifier = None  # the chain has placed the stops
            paths = self._valid(wanted, routes(wanted.traffic, stages), modifier)
            if not paths and isinstance(modifier, UseMiddleboxes):
                anywhere = (tuple(self.instance.box_element),) * modifier.count
                walks = (
                    w for w in routes(wanted.traffic, anywhere) if _repeats_no_work(w, network)
                )
                paths = self._valid(wanted, walks, None)
            found[wanted.traffic.name] = paths
        return found

    def _valid(
        self, wanted: _Wanted, routes: Iterable[Path], modifier: Modifier | None
    ) -> list[Path]:
        network, latency = self.instance.network, wanted.traffic.policy.max_latency
        in_time = any_path if latency is None else within_latency(latency)

        def accepted() -> Iterator[Path]:
            refused = 0
            for route in routes:
                refused += 1
                for path in modifier(route, network) if modifier else (route,):
                    short = len(path.links) <= self.max_hops and in_time(path, network)
                    if short and wanted.predicate(path, network):
                        refused = 0
                        yield path
                if refused == self.patience:
                    return

        return list(islice(accepted(), self.limit))


def _repeats_no_work(path: Path, network: Network) -> bool:
    """A box may be visited again only for another of its services."""
    boxes = path.middleboxes
    return all(boxes.count(box) <= max(len(network.middlebox(box).services), 1) for box in boxes)
