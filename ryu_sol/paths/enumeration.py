"""All the paths to one switch, one at a time and shortest first."""

import math
from collections.abc import Collection, Iterator, Sequence
from heapq import heappop, heappush
from itertools import count
from typing import NamedTuple

import numpy as np

from ryu_sol.network.instance import Instance
from ryu_sol.network.path import Path
from ryu_sol.paths.layers import Stages, barred_elements, layered_graph
from ryu_sol.paths.table import path_of

_TIE_BREAK = 1e-12
"""Seconds added to each link, so that among equally fast paths the fewest hops come first."""


class _Step(NamedTuple):
    head: int
    cost: float
    element: int


_Walk = tuple[_Step, ...]


class PathsTo:
    """Enumerates the walks to `dst` that stop once in each stage and have no loop between stops.

    This is Yen's method on the layered graph. Its searches are put off until a lower bound says
    that they matter, and are guided by the distances to `dst`, so a path costs little more than
    its length. The walks cross no switch in `avoid` but `dst` and `exempt`.
    """

    def __init__(
        self,
        instance: Instance,
        dst: str,
        stages: Stages = (),
        avoid: Collection[str] = (),
        exempt: str | None = None,
        by_latency: bool = False,
    ) -> None:
        self._instance, index = instance, instance.network.node_index
        barred = barred_elements(instance, avoid, [index[dst], index[exempt or dst]])
        graph = layered_graph(instance, stages, ~barred, by_factor=False)
        costs = instance.latency + _TIE_BREAK * instance.hops if by_latency else instance.hops
        # Ties go to a middlebox before a link, and then to what comes first in the network.
        order = np.lexsort((graph.element, instance.hops[graph.element]))
        columns = graph.tail, graph.head, costs[graph.element], graph.element
        self._out: list[list[_Step]] = [[] for _ in range(graph.size)]
        for tail, *step in zip(*(column[order].tolist() for column in columns), strict=True):
            self._out[tail].append(_Step(*step))
        self._goal = int(graph.exits[0]) + index[dst] if len(graph.exits) else -1
        self._far = _distances_to(self._goal, self._out)

    def leaving(self, src: str, longest: float = math.inf) -> Iterator[Path]:
        """Yield the walks from `src` of at most `longest` hops, or seconds if by latency."""
        far, turn = self._far, count()
        start = _Step(self._instance.network.node_index[src], 0.0, -1)
        # An entry stands for all walks that begin with its steps; `rest` is the best, once known.
        queue: list[tuple[float, int, _Walk, _Walk | None]] = [(far[start.head], 0, (start,), None)]
        while queue:
            bound, _, begun, rest = heappop(queue)
            if bound > longest or bound == math.inf:
                return
            if rest is None:
                if (rest := self._finish(begun)) is None:
                    continue
                if (length := sum(step.cost for step in begun + rest)) > bound:
                    heappush(queue, (length, next(turn), begun, rest))
                    continue
            yield path_of(self._instance, src, [step.element for step in begun[1:] + rest])
            for least, branch in self._branches(begun, rest):
                heappush(queue, (least, next(turn), branch, None))

    def _branches(self, begun: _Walk, rest: _Walk) -> Iterator[tuple[float, _Walk]]:
        """Yield each way to turn off `rest`, with the least length that it can come to."""
        seen, spent = {step.head for step in begun}, sum(step.cost for step in begun)
        for taken in rest:
            for step in self._out[begun[-1].head]:
                if step is not taken and step.head not in seen:
                    yield spent + step.cost + self._far[step.head], (*begun, step)
            begun += (taken,)
            seen.add(taken.head)
            spent += taken.cost

    def _finish(self, begun: _Walk) -> _Walk | None:
        """Return the shortest way on to the goal that revisits nothing, by A*."""
        far, done = self._far, {step.head for step in begun[:-1]}
        queue: list[tuple[float, float, int, _Walk]] = [(0.0, 0.0, begun[-1].head, ())]
        while queue:
            _, minus_spent, vertex, steps = heappop(queue)
            if vertex == self._goal:
                return steps
            if vertex not in done:
                done.add(vertex)
                for step in self._out[vertex]:
                    if step.head not in done and far[step.head] < math.inf:
                        spent = step.cost - minus_spent
                        heappush(queue, (spent + far[step.head], -spent, step.head, (*steps, step)))
        return None


def _distances_to(goal: int, out: Sequence[Sequence[_Step]]) -> list[float]:
    into: list[list[tuple[int, float]]] = [[] for _ in out]
    for tail, steps in enumerate(out):
        for step in steps:
            into[step.head].append((tail, step.cost))
    far, queue = [math.inf] * len(out), [(0.0, goal)] if goal >= 0 else []
    while queue:
        distance, vertex = heappop(queue)
        if far[vertex] == math.inf:
            far[vertex] = distance
            for tail, cost in into[vertex]:
                heappush(queue, (distance + cost, tail))
    return far
