"""The names of a model's variables, for use in its low-level interface."""

from collections.abc import Iterable

from ryu_sol.errors import InputError, unknown
from ryu_sol.model.problem import Place, RoutingCost, Subset, Var
from ryu_sol.network.path import Path
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import TrafficClass

Classes = Iterable[TrafficClass | str] | None
"""Classes, or their names; None is all of them."""


def subset(classes: Classes) -> Subset:
    """Return the names of these classes."""
    if isinstance(classes, str | TrafficClass):
        classes = [classes]
    return None if classes is None else frozenset(map(_name, classes))


def _name(traffic: TrafficClass | str) -> str:
    return traffic if isinstance(traffic, str) else traffic.name


class Variables:
    """The part of `Model` that names variables."""

    network: Network

    def fraction(self, traffic: TrafficClass | str, path: Path) -> Var:
        """The fraction of a class that takes a path."""
        return Var("fraction", (_name(traffic), path))

    def path_on(self, traffic: TrafficClass | str, path: Path) -> Var:
        """Binary: whether a path of a class is enabled."""
        return Var("path_on", (_name(traffic), path))

    def node_on(self, node: object) -> Var:
        """Binary: whether a switch or middlebox is enabled. Two of one name share it."""
        return Var("node_on", (self._node(node),))

    def link_on(self, link: Place) -> Var:
        """Binary: whether a link, given by name or by its ends, is enabled in both directions."""
        if isinstance(link, str):
            return Var("link_on", (self.network.link(link).name,))
        ends = set(self._link(link))
        names = [other.name for other in self.network.links if {other.src, other.dst} == ends]
        if len(names) != 1:
            mend = f"use one of their names: {', '.join(names)}" if names else "check its ends"
            raise InputError(f"{len(names)} links join {link[0]} and {link[1]}; {mend}")
        return Var("link_on", (names[0],))

    def allocation(self, traffic: TrafficClass | str) -> Var:
        """The fraction of a class that is routed."""
        return Var("allocation", (_name(traffic),))

    def node_load(self, node: object, resource: str = "cpu") -> Var:
        """The amount of a resource in use at a switch or middlebox."""
        return Var("node_load", (self._node(node), resource))

    def link_load(self, link: Place, resource: str = "bandwidth") -> Var:
        """The amount in use from one node to another or, given a link's name, both ways."""
        return Var("link_load", (self._link(link), resource))

    def node_allocation(self, node: object, resource: str = "cpu") -> Var:
        """The capacity at a switch or middlebox: what was given, or what the solve allocates."""
        return Var("node_allocation", (self._node(node), resource))

    def link_allocation(self, link: Place, resource: str = "bandwidth") -> Var:
        """The capacity of a link, which is named as it was to `link_capacity`."""
        return Var("link_allocation", (self._link(link), resource))

    def flow(self, *, by_volume: bool = True, classes: Classes = None) -> Var:
        """The bit/s admitted; if not `by_volume`, the sum of the classes' allocations."""
        return Var("flow", (by_volume, subset(classes)))

    def routing_cost(
        self, cost: RoutingCost = "hops", *, by_volume: bool = True, classes: Classes = None
    ) -> Var:
        """The sum over paths of cost × fraction, and × the class's volume if `by_volume`."""
        if not callable(cost) and cost not in (declared := ("hops", "latency", "weight")):
            raise unknown("routing cost", cost, declared)
        return Var("routing_cost", (cost, by_volume, subset(classes)))

    def change(self) -> Var:
        """The part of all volume that leaves a path of the previous plan which is still valid."""
        return Var("change")

    def _node(self, node: object) -> str:
        try:
            return self.network.middlebox(str(node)).name
        except InputError:
            return self.network.node(node).id

    def _link(self, link: Place) -> Place:
        if isinstance(link, str):
            return self.network.link(link).name
        return self.network.node(link[0]).id, self.network.node(link[1]).id
