"""The paper's topology, traffic class and path, and their translation to the library's."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

from ryu_sol.errors import InputError, unknown
from ryu_sol.network import path as native
from ryu_sol.network import traffic
from ryu_sol.network.topology import Link, Middlebox, Network, Node

_CAPACITY = 1e9


class Topology:
    """A networkx graph of any kind, whose nodes may be middleboxes as well as switches."""

    def __init__(self, name: str, graph: Any) -> None:
        self.name, self._graph = name, graph.copy()
        self._by_id = {str(node): node for node in graph}

    def getGraph(self) -> Any:
        return self._graph

    def nodes(self) -> list[Any]:
        return list(self._graph)

    def links(self) -> list[tuple[Any, Any]]:
        """Return the edges as the graph lists them: once each if it is undirected."""
        return list(dict.fromkeys(self._graph.edges()))

    def getNumNodes(self) -> int:
        return len(self._graph)

    def getServiceTypes(self, node: Hashable) -> list[str]:
        services = self._attributes(node).get("services", ())
        return [services] if isinstance(services, str) else list(services)

    def setServiceTypes(self, node: Hashable, services: Iterable[str]) -> None:
        self._set(node, services=[services] if isinstance(services, str) else list(services))

    def setMbox(self, node: Hashable) -> None:
        self._set(node, hasMbox=True)

    def hasMbox(self, node: Hashable) -> bool:
        """Where `setMbox` was never called, any service but `switch` makes a middlebox."""
        return any(box.name == str(node) for box in self.network.middleboxes)

    @cached_property
    def network(self) -> Network:
        """The same as a `Network`, with each middlebox named as its switch."""
        marked = [node for node, mark in self._graph.nodes(data="hasMbox") if mark]
        boxes = marked or [n for n in self._graph if set(self.getServiceTypes(n)) - {"switch"}]
        return Network(
            [Node(node) for node in self._graph],
            list(self._cables()),
            [Middlebox(str(node), tuple(self.getServiceTypes(node)), node) for node in boxes],
            name=str(self.name),
        )

    def node(self, name: str) -> Any:
        """Return the graph's own node for an id in `network`."""
        return self._by_id[name]

    def path(self, route: native.Path, fraction: float = 0.0) -> "Path":
        """Return a path of `network` in the paper's form."""
        path = Path(map(self.node, route.nodes), map(self.node, route.middleboxes))
        path.topology, path.route, path.fraction = self, route, fraction
        return path

    def route(self, path: "Path") -> native.Path:
        """Return a path in the library's form."""
        if path.route and path.route.middleboxes == tuple(map(str, path.useMBoxes)):
            return path.route
        nodes, stops = tuple(map(str, path)), [native.Stop(0, "")]
        try:
            links = path.route.links if path.route else [self._joins[h] for h in pairwise(nodes)]
            for box in map(str, path.useMBoxes):
                stops.append(native.Stop(nodes.index(box, stops[-1].at), box))
        except (KeyError, ValueError):
            raise InputError(f"{path} does not follow the links of {self.name}") from None
        return native.Path(nodes, tuple(links), tuple(stops[1:]))

    @cached_property
    def _joins(self) -> Mapping[tuple[str, str], str]:
        return {(arc.src, arc.dst): arc.link for arc in reversed(self.network.arcs)}

    def _cables(self) -> Iterator[Link]:
        """In a directed graph, two opposite edges are one cable."""
        edges = self._graph.edges(data="capacity", default=_CAPACITY)
        if not self._graph.is_directed():
            yield from (Link(*edge) for edge in edges)
            return
        unpaired: dict[tuple[Any, Any], list[float]] = {}
        for src, dst, capacity in edges:
            if opposite := unpaired.get((dst, src)):
                yield Link(dst, src, opposite.pop(), capacity)
            else:
                unpaired.setdefault((src, dst), []).append(capacity)
        yield from (Link(*ends, each, 0) for ends, left in unpaired.items() for each in left)

    def _attributes(self, node: Hashable) -> dict[str, Any]:
        if node not in self._graph:
            raise unknown("node", node, self._by_id)
        return self._graph.nodes[node]

    def _set(self, node: Hashable, **attributes: object) -> None:
        self._attributes(node).update(attributes)
        vars(self).pop("network", None)


class TrafficClass:
    """The traffic from one node to another. Further keywords become attributes."""

    def __init__(
        self,
        ID: Hashable,
        name: str,
        src: Hashable,
        dst: Hashable,
        volFlows: float = 0,
        volBytes: float = 0,
        priority: int = 1,
        srcIPPrefix: str | None = None,
        dstIPPrefix: str | None = None,
        **extra_attributes: Any,
    ) -> None:
        self.ID, self.name, self.src, self.dst = ID, name, src, dst
        self.volFlows, self.volBytes, self.priority = volFlows, volBytes, priority
        self.srcIPPrefix, self.dstIPPrefix = srcIPPrefix, dstIPPrefix
        vars(self).update(extra_attributes)

    def __repr__(self) -> str:
        return f"{self.name}#{self.ID}({self.src} to {self.dst})"

    def converted(self) -> traffic.TrafficClass:
        """Return the same in the library's form."""
        policy = traffic.Policy(priority=self.priority)
        volume = self.volBytes or self.volFlows
        return traffic.TrafficClass(str(self.src), str(self.dst), volume, policy, repr(self))


class Path:
    """A sequence of nodes. `useMBoxes` are those among them that process its traffic."""

    __slots__ = ("_nodes", "fraction", "route", "topology", "useMBoxes")

    def __init__(self, nodes: Iterable[Any], useMBoxes: Iterable[Any] = ()) -> None:
        self._nodes, self.useMBoxes, self.fraction = tuple(nodes), list(useMBoxes), 0.0
        self.topology: Topology | None = None
        self.route: native.Path | None = None

    def getNodes(self) -> list[Any]:
        return list(self._nodes)

    def getLinks(self) -> list[tuple[Any, Any]]:
        return list(pairwise(self._nodes))

    def getFlowFraction(self) -> float:
        return self.fraction

    def __iter__(self) -> Iterator[Any]:
        return iter(self._nodes)

    def __len__(self) -> int:
        return len(self._nodes)

    def __getitem__(self, at: Any) -> Any:
        return self._nodes[at]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Path):
            return NotImplemented
        if self.route and other.route:
            return self.route == other.route
        return (self._nodes, self.useMBoxes) == (other._nodes, other.useMBoxes)

    def __hash__(self) -> int:
        return hash(self._nodes)

    def __repr__(self) -> str:
        return f"Path({list(self._nodes)}, useMBoxes={self.useMBoxes})"


PathsPerClass = Mapping[TrafficClass, Sequence[Path]]


def topology_of(pptc: PathsPerClass) -> Topology | None:
    """Return the topology that these paths were generated in."""
    return next((path.topology for own in pptc.values() for path in own if path.topology), None)
