"""Links and switches that the operator has drained."""

from dataclasses import dataclass, replace

import networkx as nx

from ryu_sol.errors import InputError
from ryu_sol.network.topology import Network


@dataclass(frozen=True)
class Drained:
    """What carries no traffic, as far as that leaves every host reachable."""

    links: frozenset[str] = frozenset()
    switches: frozenset[str] = frozenset()

    def changed(
        self, network: Network, link: str | None, switch: str | None, drain: bool
    ) -> "Drained":
        """Return this with one more or one fewer; a drain that would cut hosts off is refused."""
        if (link is None) == (switch is None):
            raise InputError("name either a link or a switch")
        if link is not None:
            names = {link} if link in self.links else _links_called(link, network)
            after = replace(self, links=self.links | names if drain else self.links - names)
        else:
            names = {switch if switch in self.switches else network.node(switch).id}
            after = replace(
                self, switches=self.switches | names if drain else self.switches - names
            )
        if drain and _islands(after._strictly(network)) > _islands(network):
            raise InputError(f"draining {link or switch} would cut hosts off from each other")
        services = [
            {s for b in n.middleboxes for s in b.services}
            for n in (network, after.applied(network))
        ]
        if drain and (lost := services[0] - services[1]):
            raise InputError(f"draining {link or switch} would leave no instance of {min(lost)}")
        return after

    def applied(self, network: Network) -> Network:
        """Return the network to route over. After a failure, drained parts beat a partition."""
        if not (self.links or self.switches):
            return network
        reduced = self._strictly(network)
        return reduced if _islands(reduced) <= _islands(network) else network

    def _strictly(self, network: Network) -> Network:
        """A drained switch with hosts keeps only its widest link, so nothing passes through it."""
        lost = {k.name for k in network.links if k.name in self.links}
        with_hosts = {host.switch for host in network.hosts}
        for switch in sorted(self.switches):
            own = [k for k in network.links if switch in (k.src, k.dst) and k.name not in lost]
            own.sort(key=lambda k: ({k.src, k.dst} <= self.switches, -k.capacity))
            lost.update(link.name for link in own[switch in with_hosts :])
        boxes = [box.name for box in network.middleboxes if box.switch in self.switches]
        return network.without(links=lost, middleboxes=boxes)


def _links_called(name: str, network: Network) -> set[str]:
    """Return the link with this name or, for `a-b`, all that join those two switches."""
    joining = {k.name for k in network.links if name in (f"{k.src}-{k.dst}", f"{k.dst}-{k.src}")}
    named = any(link.name == name for link in network.links)
    return joining if joining and not named else {network.link(name).name}


def _islands(network: Network) -> int:
    graph = nx.Graph((link.src, link.dst) for link in network.links)
    graph.add_nodes_from(network.node_index)
    with_hosts = {host.switch for host in network.hosts}
    return sum(not with_hosts.isdisjoint(part) for part in nx.connected_components(graph))
