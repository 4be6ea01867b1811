"""Loading a routing with traffic that it was not made for.

Traffic is a fluid: a link that is offered more than its capacity drops the excess, from everything
on it in proportion, and what it drops does not load the links beyond it.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy.sparse import csr_array

from ryu_sol.analysis.baselines import legs
from ryu_sol.model.plan import Plan, Route
from ryu_sol.model.repair import repaired, surviving_paths
from ryu_sol.network.arrays import Floats, Ints
from ryu_sol.network.instance import Instance
from ryu_sol.network.routing import NextHops, distances
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import TrafficClass

_SETTLED = 1e-7
"""The drop rates have settled once none changes by more than this."""
_MOST_ROUNDS = 200
"""Each round halves the error or better, unless overloaded links feed each other in a cycle."""


class Carried(NamedTuple):
    """Where traffic goes."""

    loads: Floats
    """The bit/s offered to each arc."""
    delivered: Floats
    """The bit/s of each class that arrives, counted as it was sent."""


class Routing(Protocol):
    """A way to carry some classes over a network."""

    network: Network

    def flow(self, volumes: Floats, passing: Floats) -> Carried:
        """Return the flow of each class's volume, if each arc passes this part of its load."""


def congested(routing: Routing, volumes: Floats, offered: Floats) -> Carried:
    """Return the flow once overloaded links drop their excess; `offered` is their load before."""
    capacities = np.array([arc.capacity for arc in routing.network.arcs])
    passing = capacities / np.maximum(offered, capacities)
    for _ in range(_MOST_ROUNDS):
        flow = routing.flow(volumes, passing)
        wanted = capacities / np.maximum(flow.loads, capacities)
        if np.abs(wanted / passing - 1).max(initial=0) < _SETTLED:
            break
        passing = np.sqrt(passing * wanted)  # half a step, since a whole one can oscillate
    return flow


def left_paths(before: Sequence[Route], after: Sequence[Route]) -> dict[str, float]:
    """Return the part of each class that is no longer on the paths that it had, by name."""
    earlier = {traffic.name: shares for traffic, shares in before}
    left = {}
    for traffic, shares in after:
        now, had = dict(shares), earlier.get(traffic.name, ())
        left[traffic.name] = sum(max(0.0, part - now.get(path, 0.0)) for path, part in had)
    return left


class OnPaths:
    """A plan's paths and fractions, repaired as the controller would for this network."""

    def __init__(self, plan: Plan, network: Network, classes: Sequence[TrafficClass]) -> None:
        self.network, self._classes = network, classes
        whole = repaired(plan, network, classes)
        self._routes = whole.routes
        self._paths, self._fractions = surviving_paths(whole, Instance(network, classes))
        planned = {traffic.name for traffic, _ in plan.routes}
        self.unplanned = np.array([traffic.name not in planned for traffic in classes], bool)
        """The classes that the plan does not know, and that take their shortest walk."""

    def flow(self, volumes: Floats, passing: Floats) -> Carried:
        paths, arcs = self._paths, len(passing)
        rates = volumes[paths.owner] * self._fractions
        logs = np.log(np.append(passing, np.ones(len(self.network.middleboxes))))[paths.steps]
        reaching = paths.spread(rates) * paths.factors * _passed_before(logs, paths.start)
        loads = np.bincount(paths.steps, reaching, arcs)[:arcs].astype(float)
        delivered = np.bincount(paths.owner, rates * np.exp(paths.total(logs)), len(volumes))
        return Carried(loads, delivered.astype(float))

    def moved_from(self, earlier: "OnPaths") -> Floats:
        """Return the part of each class that has left the paths of an earlier routing."""
        left = left_paths(earlier._routes, self._routes)
        return np.array([left[traffic.name] for traffic in self._classes], float)


class HopByHop:
    """Shortest paths by link weight, with or without ECMP, through the nearest middleboxes."""

    def __init__(self, network: Network, classes: Sequence[TrafficClass], ecmp: bool) -> None:
        self.network, self._classes, self._ecmp = network, classes, ecmp
        self._legs = sorted(legs(network, classes), key=lambda leg: leg[0])
        index = network.node_index
        self._owner = np.array([leg[0] for leg in self._legs], int)
        self._src = np.array([index[leg[1]] for leg in self._legs], int)
        self._dst = np.array([index[leg[2]] for leg in self._legs], int)
        self._factor = np.array([leg[3] for leg in self._legs], float)
        self._tails = np.array([index[arc.src] for arc in network.arcs], int)
        self._heads = np.array([index[arc.dst] for arc in network.arcs], int)

    @classmethod
    def fewest_hops(cls, network: Network, classes: Sequence[TrafficClass]) -> Floats:
        """Return the load that one bit/s of each class puts on links, by the fewest hops."""
        links = [replace(link, weight=1.0, reverse_weight=None) for link in network.links]
        routing = cls(replace(network, links=links), classes, ecmp=False)
        hops = np.nan_to_num(distances(routing.network)[routing._src, routing._dst], posinf=0)
        return np.bincount(routing._owner, hops * routing._factor, len(classes)).astype(float)

    def flow(self, volumes: Floats, passing: Floats) -> Carried:
        size = len(self.network.nodes)
        arriving = self._arriving(self._shares * passing[:, None])[self._src, self._dst]
        through = self._of_classes(arriving)
        logs = np.log(np.where(arriving > 0, arriving, 1))
        first_legs = np.searchsorted(self._owner, np.arange(len(volumes) + 1))
        sent = (volumes * (through > 0))[self._owner] * self._factor
        waiting, loads = np.zeros((size, size)), np.zeros(len(passing))
        np.add.at(waiting, (self._src, self._dst), sent * _passed_before(logs, first_legs))
        while (moving := self._shares * waiting[self._tails]).any():
            loads += moving.sum(axis=1)
            waiting = self._entering @ (moving * passing[:, None])
        return Carried(loads, volumes * through)

    def moved_from(self, earlier: "HopByHop") -> Floats:
        """Return the part of each class that takes another next hop at some switch."""
        old, arcs, nodes = earlier.network, self.network.arcs, self.network.nodes
        rows = [old.arc_index.get((arc.link, arc.src), -1) for arc in arcs]
        columns = [old.node_index.get(node.id, -1) for node in nodes]
        before = np.pad(earlier._shares, (0, 1))[np.ix_(rows, columns)]  # -1 finds a zero
        staying = self._arriving(np.minimum(before, self._shares))[self._src, self._dst]
        had = {(earlier._classes[owner].name, src, dst) for owner, src, dst, _ in earlier._legs}
        staying *= [(self._classes[k[0]].name, k[1], k[2]) in had for k in self._legs]
        routed = earlier.flow(np.ones(len(earlier._classes)), np.ones(len(old.arcs))).delivered
        was = {traffic.name for traffic, part in zip(earlier._classes, routed, strict=True) if part}
        return (1 - self._of_classes(staying)) * [c.name in was for c in self._classes]

    @cached_property
    def _shares(self) -> Floats:
        """By arc and destination, the part of the traffic at the arc's tail that takes it."""
        size, weights = len(self.network.nodes), Instance(self.network).weight[: len(self._tails)]
        hops = NextHops(size, self._tails, self._heads, weights, np.arange(size), ecmp=self._ecmp)
        ways, shares = np.diff(hops.first), np.zeros((len(self._tails), size))
        entries = np.repeat(np.arange(len(ways)), ways)
        shares[hops.edge, entries // size] = 1 / ways[entries]
        return shares

    @cached_property
    def _entering(self) -> csr_array:
        return _incidence(self._heads, len(self.network.nodes))

    @cached_property
    def _leaving(self) -> csr_array:
        return _incidence(self._tails, len(self.network.nodes))

    def _arriving(self, shares: Floats) -> Floats:
        """Return the part that arrives from each node at each, if arcs pass on these shares."""
        total = step = np.eye(len(self.network.nodes))
        while (step := self._leaving @ (shares * step[self._heads])).any():
            total = total + step
        return total

    def _of_classes(self, parts: Floats) -> Floats:
        """Return the product of a part over each class's legs, or 0 if it has none."""
        products = (np.bincount(self._owner, minlength=len(self._classes)) > 0).astype(float)
        np.multiply.at(products, self._owner, parts)
        return products


def _incidence(nodes: Ints, size: int) -> csr_array:
    arcs = np.arange(len(nodes))
    return csr_array((np.ones(len(nodes)), (nodes, arcs)), shape=(size, len(nodes)))


def _passed_before(logs: Floats, start: Ints) -> Floats:
    """Return for each step of some paths the part that the earlier steps of its path let pass."""
    sums = np.append(0, np.cumsum(logs))
    return np.exp(sums[:-1] - np.repeat(sums[start[:-1]], np.diff(start)))
