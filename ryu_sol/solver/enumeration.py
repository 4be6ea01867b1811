"""Listing every path of a small program, so that a search over the list proves something."""

from collections.abc import Iterable, Iterator

import numpy as np

from ryu_sol.network.arrays import starts
from ryu_sol.paths.layers import LATENCY_SLACK, LayeredGraph
from ryu_sol.paths.table import PathTable
from ryu_sol.solver.colgen.pricing import Pricer
from ryu_sol.solver.matrix.program import Program

FEW_PATHS = 2000
"""A solver takes this many columns in about the time that a few rounds of pricing would."""

_STEPS_PER_PATH = 20
"""The search gives up after this many steps for each path that it may list: it is in dead ends."""
_PATHS_PER_CLASS = 8
"""With less room than this for each class, a network's paths will not fit, so none are listed."""


class _TooMany(Exception):
    """The limit was reached."""


def all_paths(programs: Iterable[Program], limit: int | None = None) -> PathTable | None:
    """Return the paths that are open in any of these programs, or None if there are too many.

    A walk that loops between two of its stops or waypoints is left out. It uses all that the
    walk without the loop does, and more.
    """
    limit = FEW_PATHS if limit is None else limit
    found: dict[tuple[int, tuple[int, ...]], None] = {}
    budget = iter(range(limit * _STEPS_PER_PATH))
    try:
        for program in programs:
            instance = program.instance
            if program.allowed.sum() * _PATHS_PER_CLASS > limit:
                return None
            for graph, classes in Pricer(program).graphs:
                out = _edges_by_tail(graph)
                for owner in classes.tolist():
                    ends = set((graph.exits + instance.dst[owner]).tolist())
                    for steps in _walks(graph, out, int(instance.src[owner]), ends, budget):
                        found[owner, steps] = None
                    if len(found) > limit:
                        return None
    except _TooMany:
        return None
    owners = np.array([owner for owner, _ in found], int)
    first = starts(np.array([len(steps) for _, steps in found], int))
    taken = np.array([step for _, steps in found for step in steps], np.int32)
    return PathTable(instance, owners, first, taken)


_Edges = list[list[tuple[int, int, float]]]


def _edges_by_tail(graph: LayeredGraph) -> _Edges:
    out: _Edges = [[] for _ in range(graph.size)]
    columns = graph.tail, graph.head, graph.element, graph.latency
    for tail, head, element, latency in zip(*(own.tolist() for own in columns), strict=True):
        out[tail].append((head, element, latency))
    return out


def _walks(
    graph: LayeredGraph, out: _Edges, source: int, ends: set[int], budget: Iterator[int]
) -> Iterator[tuple[int, ...]]:
    """Yield the elements of each simple path of the graph from `source` to one of `ends`."""
    longest = np.inf if graph.max_latency is None else graph.max_latency * LATENCY_SLACK
    stack: list[tuple[tuple[int, ...], tuple[int, ...], float]] = [((source,), (), 0.0)]
    while stack:
        if next(budget, None) is None:
            raise _TooMany
        seen, steps, spent = stack.pop()
        if seen[-1] in ends:
            yield steps
            continue
        for head, element, latency in out[seen[-1]]:
            if head not in seen and spent + latency <= longest:
                stack.append(((*seen, head), (*steps, element), spent + latency))
