"""Fewest-hop walks that need no solver: for repairs, backups and the way back."""

import heapq
from collections.abc import Callable, Collection, Sequence

from ryu_sol.network.path import Path, Stop
from ryu_sol.network.topology import Arc, Network
from ryu_sol.network.traffic import Policy

Stages = tuple[tuple[str, ...], ...]
"""For each stop in turn, the middleboxes that may serve it."""
_State = tuple[str, int]
_Tree = dict[_State, tuple[_State, str] | None]


class Walks:
    """Finds walks in one network; each search serves every destination of its source."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._out: dict[str, list[Arc]] = {node.id: [] for node in network.nodes}
        # Ties never depend on the order in which links were found, so a restart changes no walk.
        for arc in sorted(network.arcs, key=lambda arc: (-arc.capacity, arc.dst, arc.link)):
            self._out[arc.src].append(arc)
        self._trees: dict[tuple[object, ...], _Tree] = {}

    def stages(self, policy: Policy) -> Stages:
        """Return the instances of each service of a chain, less those that may be skipped."""
        boxes = self._network.middleboxes
        found = (tuple(b.name for b in boxes if service in b.services) for service in policy.chain)
        return tuple(names for names in found if names or not policy.fail_open)

    def under(self, policy: Policy, src: str, dst: str) -> Path | None:
        """Return a short walk that keeps to a policy, if there is one."""
        stages = self.stages(policy)
        path = self.find(src, dst, stages, policy.avoid)
        limit = policy.max_latency
        if path and limit is not None and path.latency(self._network) > limit:
            path = self.find(src, dst, stages, policy.avoid, by_latency=True)
            return path if path and path.latency(self._network) <= limit else None
        return path

    def find(
        self,
        src: str,
        dst: str,
        stages: Stages = (),
        avoid: tuple[str, ...] = (),
        without_link: str | None = None,
        by_latency: bool = False,
    ) -> Path | None:
        """Return the shortest walk that stops at one box of each stage; it may end in `avoid`."""
        if src in avoid or dst in avoid:
            avoid = tuple(node for node in avoid if node not in (src, dst))
        key = (src, stages, avoid, without_link, by_latency)
        if key not in self._trees:
            network = self._network
            costs = (
                (lambda n: network.link(n).latency, lambda n: network.middlebox(n).latency)
                if by_latency
                else (lambda _: 1.0, lambda _: 0.0)
            )
            self._trees[key] = self._search(src, stages, avoid, without_link, *costs)
        return _walk_to(self._trees[key], (dst, len(stages)))

    def _search(
        self,
        src: str,
        stages: Stages,
        avoid: Collection[str],
        without_link: str | None,
        link_cost: Callable[[str], float],
        box_cost: Callable[[str], float],
    ) -> _Tree:
        """Dijkstra over (switch, stops made); ties go to what was met first."""
        tree: _Tree = {}
        queue: list[tuple[float, int, _State, tuple[_State, str] | None]] = [(0, 0, (src, 0), None)]
        met = 0
        while queue:
            cost, _, state, came = heapq.heappop(queue)
            node, stage = state
            if state in tree or node in avoid or node not in self._out:
                continue
            tree[state] = came
            boxes: Sequence[str] = stages[stage] if stage < len(stages) else ()
            here = [box for box in boxes if self._network.middlebox(box).switch == node]
            steps = [((node, stage + 1), box, box_cost(box)) for box in here]
            steps += [
                ((arc.dst, stage), arc.link, link_cost(arc.link))
                for arc in self._out[node]
                if arc.link != without_link
            ]
            for reached, name, price in steps:
                if reached not in tree:
                    met += 1
                    heapq.heappush(queue, (cost + price, met, reached, (state, name)))
        return tree


def _walk_to(tree: _Tree, state: _State) -> Path | None:
    if state not in tree:
        return None
    steps = []
    while came := tree[state]:
        steps.append((state, came))
        state = came[0]
    nodes, links, stops = [state[0]], [], []
    for (node, stage), ((_, stage_before), name) in reversed(steps):
        if stage > stage_before:
            stops.append(Stop(len(nodes) - 1, name))
        else:
            nodes.append(node)
            links.append(name)
    return Path(tuple(nodes), tuple(links), tuple(stops))
