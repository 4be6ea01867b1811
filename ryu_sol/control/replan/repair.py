"""A plan that works now, without waiting for a solver, in time that follows the change."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, cast

from ryu_sol.model.plan import Plan, Route
from ryu_sol.model.repair import repaired
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import Policy, TrafficClass


class Classes:
    """Makes the classes of a network. One that stays is the same object, as `Repairs` expects."""

    def __init__(self) -> None:
        self._rows: dict[tuple[Policy, str], dict[str, TrafficClass]] = {}

    def of(self, network: Network, policies: Sequence[Policy]) -> list[TrafficClass]:
        """Return a class of no volume for each policy between all switches with hosts."""
        hosts = Counter(host.switch for host in network.hosts)
        ends = dict.fromkeys(node.id for node in network.nodes if node.id in hosts)
        self._rows = {(p, src): self._rows.get((p, src), {}) for p in policies for src in ends}
        classes: list[TrafficClass] = []
        for (policy, src), row in self._rows.items():
            for dst in ends.keys() - row.keys():
                row[dst] = TrafficClass(src, dst, 0.0, policy)
            classes += [row[dst] for dst in ends if dst != src or hosts[src] > 1]
        return classes


class _Repaired(NamedTuple):
    plan: Plan
    network: Network
    classes: Sequence[TrafficClass]


class Repairs:
    """Gives what `repaired` does, but checks only the routes that a change can have broken."""

    def __init__(self) -> None:
        self._last: _Repaired | None = None

    def fitted(self, plan: Plan, network: Network, classes: Sequence[TrafficClass]) -> Plan:
        """Return a plan for these classes that keeps every path that still works."""
        last = self._last
        if last and plan is last.plan and _has_the_same_services(last.network, network):
            plan = _mended(last, network, classes)
        else:
            plan = repaired(plan, network, classes)
        self._last = _Repaired(plan, network, classes)
        return plan


def surviving(plan: Plan, network: Network) -> Plan:
    """Return a plan less the classes and paths that a network has no place for."""
    return repaired(plan, network, reroute=False)


def _has_the_same_services(old: Network, new: Network) -> bool:
    """Boxes and the names of switches decide which paths keep to a policy, on any route."""
    labels = {node.id: node.label for node in old.nodes}
    renamed = any(labels.get(node.id, node.label) != node.label for node in new.nodes)
    return old.middleboxes == new.middleboxes and not renamed


def _mended(last: _Repaired, network: Network, classes: Sequence[TrafficClass]) -> Plan:
    plan, orphans = last.plan, list[Route]()
    routes = cast(list[Route | None], list(plan.routes))
    if classes is not last.classes:
        by_class = dict(zip(map(id, last.classes), plan.routes, strict=True))
        routes = [by_class.pop(id(traffic), None) for traffic in classes]
        orphans = list(by_class.values())  # an equal class may have taken the place of one
    stale = list(_in_doubt(routes, last.network, network))
    if not (stale or orphans):
        return plan
    known = orphans + [route for at in stale if (route := routes[at])]
    part = repaired(replace(plan, routes=known), network, [classes[at] for at in stale])
    for at, route in zip(stale, part.routes, strict=True):
        routes[at] = route
    checked = {route.traffic.name for route in known}
    unrouted = {name: why for name, why in plan.unrouted.items() if name not in checked}
    whole = cast(list[Route], routes)
    return replace(plan, routes=tuple(whole), unrouted={**unrouted, **part.unrouted})


def _in_doubt(routes: Sequence[Route | None], old: Network, new: Network) -> Iterator[int]:
    """Yield the place of each route that is missing, may be broken, or may now find a path."""
    if old.links == new.links:
        yield from [at for at, route in enumerate(routes) if route is None]
        return
    arcs = {arc[:3] for arc in new.arcs}
    is_spared = {arc.link for arc in old.arcs if arc[:3] not in arcs}.isdisjoint
    latency = {link.name: link.latency for link in old.links}
    slower = any(link.latency > latency.get(link.name, link.latency) for link in new.links)
    for at, route in enumerate(routes):
        if not (route and route.shares) or (
            slower and route.traffic.policy.max_latency is not None
        ):
            yield at
            continue
        for path, _ in route.shares:
            if not is_spared(path.links):
                yield at
                break
