"""The switches and links that were there and are gone, which the network itself no longer shows."""

from dataclasses import replace

from ryu_sol.control.discovery.config import FabricConfig
from ryu_sol.network.topology import Link, Network, Node


class Outages:
    """A part is down until it is back, or until a port of a link is put to another use.

    A reload forgets them all, since it may rename them. So it also retires a part for good.
    """

    def __init__(self) -> None:
        self.switches: list[Node] = []
        self.links: list[Link] = []
        self._last = Network([], [])
        self._config: FabricConfig | None = None

    def review(self, network: Network, config: FabricConfig) -> None:
        """Take the network as it is now observed."""
        last, self._last = self._last, network
        if config is not self._config:
            self._config, self.switches, self.links = config, [], []
            return
        known = *self.switches, *last.nodes
        self.switches = [node for node in known if node.id not in network.node_index]
        in_use = {(host.switch, host.port) for host in network.hosts}
        in_use.update(*map(_ports, network.links))
        self.links = [k for k in (*self.links, *last.links) if in_use.isdisjoint(_ports(k))]

    def added_to(self, network: Network) -> Network:
        """Return the network with the parts that are down, so that they can be named."""
        nodes = {node.id: node for node in (*self.switches, *network.nodes)}
        known = (link for link in self.links if {link.src, link.dst} <= nodes.keys())
        links = {link.name: link for link in (*known, *network.links)}
        return replace(network, nodes=list(nodes.values()), links=list(links.values()))


def _ports(link: Link) -> tuple[tuple[str, int | None], ...]:
    return (link.src, link.src_port), (link.dst, link.dst_port)
