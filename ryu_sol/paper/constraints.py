"""The paper's constraint templates that take arguments, as calls on a `Model`."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

from ryu_sol.errors import unknown
from ryu_sol.paper.translation import CostFunction, Translation
from ryu_sol.paper.values import Path, TrafficClass

_BINARIES = "path", "node", "edge"


def defaultLinkFuncNoNormalize(link: Any, tc: TrafficClass, path: Path, resource: str) -> float:
    """A class takes its `volBytes` of each link."""
    return tc.volBytes


defaultLinkFunction = defaultLinkFuncNoNormalize


def link_capacity(
    t: Translation,
    within: Any,
    resource: str,
    linkCaps: Mapping[Any, Any],
    linkCapFn: CostFunction | None = defaultLinkFunction,
) -> None:
    """Limit a resource on the links in `linkCaps`."""
    capacities, cost = t.link_capacities(linkCaps), t.cost(linkCapFn, resource)
    t.model.link_capacity(resource, capacities, cost, classes=within)


def node_capacity(
    t: Translation,
    within: Any,
    resource: str,
    nodeCaps: Mapping[Any, Any],
    nodeCapFn: CostFunction | None = None,
) -> None:
    """Limit a resource at the boxes that paths use or, if none names any, at all their nodes."""
    cost = t.cost(nodeCapFn, resource)
    t.model.node_capacity(resource, nodeCaps, cost, classes=within, switches=not t.has_stops)


def node_capacity_per_path(
    t: Translation,
    within: Any,
    resource: str,
    nodeCaps: Mapping[Any, Any],
    nodeCapFn: CostFunction | None = None,
) -> None:
    """Limit what enabled paths use at each node that they cross."""
    t.model.node_capacity_per_path(resource, nodeCaps, t.cost(nodeCapFn, resource), classes=within)


def capacity_budget(
    t: Translation, _: Any, resource: str, nodes: Iterable[Hashable], totalCap: float
) -> None:
    """Limit the capacity that is allocated to these nodes."""
    t.model.capacity_budget(resource, totalCap, nodes)


def node_budget(t: Translation, _: Any, nodeBudgetFn: Callable[[Any], float], bound: float) -> None:
    """Limit the summed cost of enabled nodes."""
    t.model.node_budget(bound, lambda name: nodeBudgetFn(t.topology.node(name)))


def decision_variables(t: Translation, _: Any) -> None:
    """Name the paths to choose among."""


def binary_variables(t: Translation, _: Any, types: Iterable[str] = ()) -> None:
    """Check the kinds named; a binary exists wherever something uses it."""
    for kind in {kind.lower() for kind in types} - {*_BINARIES, "link"}:
        raise unknown("kind of binary", kind, _BINARIES)
