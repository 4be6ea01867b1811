"""A wired network seen by dpid and port."""

from collections import defaultdict
from typing import NamedTuple

from ryu_sol.dataplane.pipeline import Side
from ryu_sol.errors import InputError
from ryu_sol.network.path import Path
from ryu_sol.network.topology import Host, Middlebox, Network


class Exit(NamedTuple):
    """Where a packet goes that leaves by a port: over a link, or through a box and back."""

    port: int
    name: str
    is_box: bool
    arrives_at: str
    arrives_on: int


class Wiring:
    """Look-ups over a network whose dpids and ports are all known."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.dpids = {node.id: _known(node.dpid, f"switch {node.id}") for node in network.nodes}
        self.exits: dict[str, dict[int, Exit]] = {node: {} for node in self.dpids}
        self.over_link: dict[tuple[str, str], Exit] = {}
        self.through_box: dict[str, Exit] = {}
        self.hosts: dict[str, list[Host]] = defaultdict(list)
        self.untagged = frozenset(box.name for box in network.middleboxes if not box.tagged)
        """The boxes that get frames with no label."""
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
            if box.inside:  # what is not known to come from the inside enters by the other port
                out = out._replace(port=out.arrives_on, arrives_on=port)
                self.exits[box.switch][out.port] = self.through_box[box.name] = out
        for host in network.hosts:
            _known(host.port if host.mac else None, f"host {host.name}")
            self.hosts[host.switch].append(host)

    def untagged_at(self, switch: str) -> list[Middlebox]:
        """Return the boxes on a switch that get frames with no label."""
        return [b for b in self.network.middleboxes if b.switch == switch and not b.tagged]

    def carries(self, path: Path) -> bool:
        """Return whether every link and box of a path is here."""
        return all(
            map(self.over_link.__contains__, zip(path.links, path.nodes, strict=False))
        ) and all(
            (box := self.through_box.get(name)) and box.arrives_at == path.nodes[at]
            for at, name in path.stops
        )

    def exits_of(self, path: Path) -> list[tuple[str, Exit]]:
        """Return each switch that sends a path's packets on, and where to."""
        over_link = self.over_link
        exits = [
            (at, over_link[link, at]) for link, at in zip(path.links, path.nodes, strict=False)
        ]
        for at, box in reversed(path.stops):
            exits.insert(at, (path.nodes[at], self.through_box[box]))
        return exits

    def splitting_end(self, src: str, dst: str) -> tuple[Side, list[Host]]:
        """Return the end of a class whose addresses divide it more finely, and the hosts there."""
        sources, sinks = ([h for h in self.hosts.get(at, ()) if h.ips] for at in (src, dst))
        end: Side = "src" if len(sources) >= len(sinks) else "dst"
        return end, sorted(sources if end == "src" else sinks, key=lambda host: host.mac or "")


def _known(number: int | None, owner: str) -> int:
    if number is None:
        raise InputError(f"{owner} has no dpid, port or address; number the network with wired()")
    return number
