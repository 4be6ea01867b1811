"""Links, switches and middleboxes that the operator has drained."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import networkx as nx

from ryu_sol.errors import InputError, unknown
from ryu_sol.network.topology import Link, Network
from ryu_sol.network.traffic import Policy


class Part(NamedTuple):
    """What the operator names: one of these, and None for the others."""

    link: str | None = None
    switch: str | None = None
    middlebox: str | None = None

    def __str__(self) -> str:
        return self.link or self.switch or self.middlebox or ""


@dataclass(frozen=True)
class Drained:
    """What carries no traffic, as far as that leaves every host reachable."""

    links: frozenset[str] = frozenset()
    switches: frozenset[str] = frozenset()
    middleboxes: frozenset[str] = frozenset()

    @property
    def names(self) -> list[str]:
        """All that is drained."""
        return sorted(self.links | self.switches | self.middleboxes)

    def changed(
        self, network: Network, part: Part, drain: bool, boxes: Collection[str] = ()
    ) -> "Drained":
        """Return this with one more or one fewer part. `boxes` are all, whether up or not."""
        link, switch, box = part
        if sum(name is not None for name in part) != 1:
            raise InputError("name either a link or a switch, or a middlebox")
        if box is not None:
            if box not in boxes and box not in self.middleboxes:
                raise unknown("middlebox", box, boxes)
            drained = self.middleboxes | {box} if drain else self.middleboxes - {box}
            return replace(self, middleboxes=drained)
        if link is not None:
            names = {link} if link in self.links else _links_called(link, network)
            return replace(self, links=self.links | names if drain else self.links - names)
        names = {switch if switch in self.switches else network.node(switch).id}
        return replace(self, switches=self.switches | names if drain else self.switches - names)

    def harm(self, before: "Drained", network: Network, policies: Sequence[Policy]) -> str | None:
        """Return what this would cut off that the drains `before` it do not, if anything."""
        if self.is_suspended(network):
            return "cut hosts off from each other"
        needed = {service for policy in policies for service in policy.chain}
        after = self.applied(network)
        last = self.needed_boxes(after) - before.needed_boxes(network)
        had, have = map(
            _services_in_reach, (before.applied(network), after.without(middleboxes=last))
        )
        if lost := {service for _, service in had - have} & needed:
            return f"leave hosts with no instance of {min(lost)}"
        return None

    def is_suspended(self, network: Network) -> bool:
        """Return whether the drained parts are needed to keep the hosts connected."""
        return self != Drained() and _islands(self._removed_from(network)) > _islands(network)

    def applied(self, network: Network) -> Network:
        """Return the network to route over. After a failure, drained parts beat a partition."""
        if self == Drained():
            return network
        spared = self.needed_boxes(network)
        if not self.is_suspended(network):
            network = self._removed_from(network)
        boxes = self.middleboxes.intersection(box.name for box in network.middleboxes) - spared
        return network.without(middleboxes=boxes)

    def needed_boxes(self, network: Network) -> set[str]:
        """Return the drained boxes that have become the last instance of a service.

        They are used, since the service would otherwise be dropped, or skipped under `fail_open`.
        """
        drained = [box for box in network.middleboxes if box.name in self.middleboxes]
        others = (box for box in network.middleboxes if box not in drained)
        offered = {s for box in others if box.switch not in self.switches for s in box.services}
        return {box.name for box in drained if not offered.issuperset(box.services)}

    def _removed_from(self, network: Network) -> Network:
        """A drained switch with hosts keeps one link for them, so nothing can pass through it."""
        links = [link for link in network.links if link.name not in self.links]
        kept = [link for link in links if self.switches.isdisjoint((link.src, link.dst))]
        with_hosts = {host.switch for host in network.hosts}
        with_boxes = {box.switch for box in network.middleboxes} - self.switches
        for switch in sorted(self.switches & with_hosts):
            graph = _graph(network, kept)
            if graph.degree(switch):
                continue
            choices = []
            for link in links:
                if switch in (link.src, link.dst):
                    far = link.dst if link.src == switch else link.src
                    beyond = nx.node_connected_component(graph, far)
                    reach = len(beyond & with_hosts), len(beyond & with_boxes), len(beyond)
                    if far not in self.switches or (far in with_hosts and not graph.degree(far)):
                        choices.append((far not in self.switches, reach, link.capacity, link.name))
            kept += [network.link(max(choices)[-1])] if choices else []
        lost = {link.name for link in network.links} - {link.name for link in kept}
        boxes = [box.name for box in network.middleboxes if box.switch in self.switches]
        return network.without(links=lost, middleboxes=boxes)


def _links_called(name: str, network: Network) -> set[str]:
    """Return the link with this name or, for `a-b`, all that join those two switches."""
    joining = {k.name for k in network.links if name in (f"{k.src}-{k.dst}", f"{k.dst}-{k.src}")}
    named = any(link.name == name for link in network.links)
    return joining if joining and not named else {network.link(name).name}


def _graph(network: Network, links: Iterable[Link]) -> nx.Graph:
    graph = nx.Graph((link.src, link.dst) for link in links)
    graph.add_nodes_from(network.node_index)
    return graph


def _islands(network: Network) -> int:
    """Return into how many parts the hosts are cut."""
    with_hosts = {host.switch for host in network.hosts}
    parts = nx.connected_components(_graph(network, network.links))
    return sum(not with_hosts.isdisjoint(part) for part in parts)


def _services_in_reach(network: Network) -> set[tuple[str, str]]:
    """Return each switch with hosts, paired with each service that it can get to."""
    with_hosts, pairs = {host.switch for host in network.hosts}, set[tuple[str, str]]()
    for part in nx.connected_components(_graph(network, network.links)):
        services = {s for box in network.middleboxes if box.switch in part for s in box.services}
        pairs.update(product(part & with_hosts, services))
    return pairs
