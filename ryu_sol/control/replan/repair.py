"""A plan that works now, without waiting for a solver, in time that follows the change."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from operator import is_
from typing import NamedTuple, cast

from ryu_sol.model.plan import Plan, Route
from ryu_sol.model.repair import repaired
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import Policy, TrafficClass


class Classes:
    """Makes the classes of a network. Those that stay keep their objects and their order."""

    def __init__(self) -> None:
        self._policies: Sequence[Policy] = ()
        self._ends: dict[str, bool] = {}
        """The switches with hosts, and whether each has several."""
        self._classes: list[TrafficClass] = []

    def of(self, network: Network, policies: Sequence[Policy]) -> list[TrafficClass]:
        """Return a class of no volume for each policy between all switches with hosts.

        It is the same list for as long as the classes are the same.
        """
        hosts = Counter(host.switch for host in network.hosts)
        ends = {node.id: hosts[node.id] > 1 for node in network.nodes if node.id in hosts}
        before, kept = (self._ends, self._classes) if policies == self._policies else ({}, [])
        if policies == self._policies and ends == before:
            return self._classes
        if any(switch not in ends or several > ends[switch] for switch, several in before.items()):
            kept = [
                c
                for c in kept
                if c.src in ends and c.dst in ends and (c.src != c.dst or ends[c.src])
            ]
        fresh = [switch for switch in ends if switch not in before]
        pairs = [
            (src, dst) for src in ends for dst in (fresh if src in before else ends) if src != dst
        ]
        pairs += [(at, at) for at, several in ends.items() if several and not before.get(at)]
        added = [TrafficClass(*pair, 0.0, policy) for policy in policies for pair in pairs]
        self._policies, self._ends, self._classes = policies, ends, kept + added
        return self._classes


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
    if classes is last.classes and network.links == last.network.links:
        return plan
    routes = cast(list[Route | None], list(plan.routes))
    if classes is last.classes or (
        len(classes) >= len(last.classes) and all(map(is_, last.classes, classes))
    ):
        routes += [None] * (len(classes) - len(routes))
    else:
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
