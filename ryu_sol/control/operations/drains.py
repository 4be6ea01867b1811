"""Links and switches that the operator has drained."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import product

import networkx as nx

from ryu_sol.errors import InputError
from ryu_sol.network.topology import Link, Network
from ryu_sol.network.traffic import Policy


@dataclass(frozen=True)
class Drained:
    """What carries no traffic, as far as that leaves every host reachable."""

    links: frozenset[str] = frozenset()
    switches: frozenset[str] = frozenset()

    def changed(
        self, network: Network, link: str | None, switch: str | None, drain: bool
    ) -> "Drained":
        """Return this with one more or one fewer link or switch."""
        if (link is None) == (switch is None):
            raise InputError("name either a link or a switch")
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
        had, have = (_services_in_reach(each.applied(network)) for each in (before, self))
        if lost := {service for _, service in had - have} & needed:
            return f"leave hosts with no instance of {min(lost)}"
        return None

    def is_suspended(self, network: Network) -> bool:
        """Return whether the drained parts are needed to keep the hosts connected."""
        return self != Drained() and _islands(self._removed_from(network)) > _islands(network)

    def applied(self, network: Network) -> Network:
        """Return the network to route over. After a failure, drained parts beat a partition."""
        if self == Drained() or self.is_suspended(network):
            return network
        return self._removed_from(network)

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
