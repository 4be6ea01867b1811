"""A wired network seen by dpid and port."""

from collections import defaultdict
from typing import NamedTuple

from ryu_sol.errors import InputError
from ryu_sol.network.topology import Host, Network


class Exit(NamedTuple):
    """Where a packet goes that leaves by a port: over a link, or through a box and back."""

    port: int
    name: str
    is_box: bool
    arrives_at: str
    arrives_on: int


class Fabric:
    """Look-ups over a network whose dpids and ports are all known."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.dpids = {node.id: _known(node.dpid, f"switch {node.id}") for node in network.nodes}
        self.exits: dict[str, dict[int, Exit]] = {node: {} for node in self.dpids}
        self.over_link: dict[tuple[str, str], Exit] = {}
        self.through_box: dict[str, Exit] = {}
        self.hosts: dict[str, list[Host]] = defaultdict(list)
        for link in network.links:
            here, there = (_known(p, f"link {link.name}") for p in (link.src_port, link.dst_port))
            for node, out in (
                (link.src, Exit(here, link.name, False, link.dst, there)),
                (link.dst, Exit(there, link.name, False, link.src, here)),
            ):
                self.exits[node][out.port] = self.over_link[link.name, node] = out
        for box in network.middleboxes:
            port = _known(box.in_port, f"middlebox {box.name}")
            out = Exit(port, box.name, True, box.switch, box.out_port or port)
            self.exits[box.switch][port] = self.through_box[box.name] = out
        for host in network.hosts:
            _known(host.port if host.mac else None, f"host {host.name}")
            self.hosts[host.switch].append(host)


def _known(number: int | None, owner: str) -> int:
    if number is None:
        raise InputError(f"{owner} has no dpid, port or address; number the network with wired()")
    return number
