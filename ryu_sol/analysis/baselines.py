"""What shortest-path routing and ECMP would make of the same traffic."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ryu_sol.network.routing import distances, routed_utilisation
from ryu_sol.network.topology import Middlebox, Network
from ryu_sol.network.traffic import Demands, Policy, TrafficClass
from ryu_sol.paths.pricing.layers import services_of


class Baselines(NamedTuple):
    """The highest link utilisation under each kind of routing, by link `weight`."""

    shortest_path: float
    ecmp: float


def baselines(network: Network, classes: Iterable[TrafficClass]) -> Baselines:
    """Return the utilisations that a plan has to beat.

    A chained class goes through the instances that make its route shortest. Classes with no route
    are left out, and `avoid`, `max_latency` and box capacities are ignored, as a router would.
    """
    legs = _legs(network, classes)
    return Baselines(*(routed_utilisation(network, legs, ecmp=ecmp) for ecmp in (False, True)))


def _legs(network: Network, classes: Iterable[TrafficClass]) -> Demands:
    """Return the traffic between each class's source, middleboxes and destination."""
    legs: dict[tuple[str, str], float] = defaultdict(float)
    chained: dict[Policy, list[TrafficClass]] = defaultdict(list)
    for traffic in classes:
        if traffic.src in network.node_index and traffic.dst in network.node_index:
            if traffic.policy.chain:
                chained[traffic.policy].append(traffic)
            else:
                legs[traffic.src, traffic.dst] += traffic.volume
    for policy, members in chained.items():
        chain = _Chain(network, policy)
        for traffic in members:
            if (boxes := chain.nearest(traffic.src, traffic.dst)) is not None:
                at, volume = traffic.src, traffic.volume
                for box in boxes:
                    legs[at, box.switch] += volume
                    at, volume = box.switch, volume * box.volume_factor
                legs[at, traffic.dst] += volume
    return legs


class _Chain:
    """The instances that take one policy's traffic the shortest way."""

    def __init__(self, network: Network, policy: Policy) -> None:
        self._index = network.node_index
        self._stages: list[tuple[list[Middlebox], NDArray[np.intp]]] = []
        far = self._length = distances(network)
        for service in services_of(policy, network):
            boxes = [box for box in network.middleboxes if service in box.services]
            before, best = self._length, np.zeros(far.shape, np.intp)
            self._length = np.full(far.shape, np.inf)
            for number, box in enumerate(boxes):
                at = self._index[box.switch]
                through = before[:, [at]] + far[at]
                best[through < self._length] = number
                self._length = np.minimum(self._length, through)
            self._stages.append((boxes, best))

    def nearest(self, src: str, dst: str) -> list[Middlebox] | None:
        start, end = self._index[src], self._index[dst]
        if self._length[start, end] == np.inf:
            return None
        chosen = []
        for boxes, best in reversed(self._stages):
            chosen.append(boxes[best[start, end]])
            end = self._index[chosen[-1].switch]
        return chosen[::-1]
