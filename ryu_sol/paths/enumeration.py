"""All the paths to one switch, one at a time and shortest first."""

import math
from collections.abc import Collection, Iterator, Sequence
from heapq import heappop, heappush
from itertools import count
from typing import NamedTuple

from ryu_sol.network.path import Path, Stop
from ryu_sol.network.topology import Middlebox, Network

Stages = tuple[tuple[Middlebox, ...], ...]
"""For each stop in turn, the middleboxes that may serve it."""
_TIE_BREAK = 1e-12


class _Step(NamedTuple):
    head: int
    cost: float
    name: str
    """The link taken or, into the next stage, the middlebox."""


_Walk = tuple[_Step, ...]


class PathsTo:
    """Enumerates the walks to `dst` that stop once in each stage and have no loop between stops.

    Vertex `stage × nodes + node` is a node after that many stops. This is Yen's method with its
    searches put off until a lower bound says that they matter, and guided by the distances to
    `dst`, so a path costs little more than its length.
    """

    def __init__(
        self,
        network: Network,
        dst: str,
        stages: Stages = (),
        avoid: Collection[str] = (),
        by_latency: bool = False,
    ) -> None:
        self._ids, self._index = list(network.node_index), network.node_index
        self._out = _layered(network, stages, avoid, by_latency)
        self._goal = len(stages) * len(self._ids) + self._index[dst]
        self._far = _distances_to(self._goal, self._out)

    def leaving(self, src: str, longest: float = math.inf) -> Iterator[Path]:
        """Yield the walks from `src` of at most `longest` hops, or seconds if by latency."""
        far, turn = self._far, count()
        start = _Step(self._index[src], 0.0, "")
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
            yield self._path(begun + rest)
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

    def _path(self, walk: _Walk) -> Path:
        nodes = [self._ids[walk[0].head]]
        links: list[str] = []
        stops: list[Stop] = []
        for step in walk[1:]:
            stage, node = divmod(step.head, len(self._ids))
            if stage > len(stops):
                stops.append(Stop(len(links), step.name))
            else:
                nodes.append(self._ids[node])
                links.append(step.name)
        return Path(tuple(nodes), tuple(links), tuple(stops))


def _layered(
    network: Network, stages: Stages, avoid: Collection[str], by_latency: bool
) -> list[list[_Step]]:
    index, size = network.node_index, len(network.nodes)
    out: list[list[_Step]] = [[] for _ in range(size * (len(stages) + 1))]
    for stage, boxes in enumerate(stages):
        for box in boxes:
            vertex = stage * size + index[box.switch]
            out[vertex].append(_Step(vertex + size, box.latency if by_latency else 0, box.name))
    for arc in network.arcs:
        if arc.dst not in avoid:
            cost = network.link(arc.link).latency + _TIE_BREAK if by_latency else 1
            for base in range(0, len(out), size):
                out[base + index[arc.src]].append(_Step(base + index[arc.dst], cost, arc.link))
    return out


def _distances_to(goal: int, out: Sequence[Sequence[_Step]]) -> list[float]:
    into: list[list[tuple[int, float]]] = [[] for _ in out]
    for tail, steps in enumerate(out):
        for step in steps:
            into[step.head].append((tail, step.cost))
    far, queue = [math.inf] * len(out), [(0.0, goal)]
    while queue:
        distance, vertex = heappop(queue)
        if far[vertex] == math.inf:
            far[vertex] = distance
            for tail, cost in into[vertex]:
                heappush(queue, (distance + cost, tail))
    return far
