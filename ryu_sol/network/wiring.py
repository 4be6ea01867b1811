"""Datapath ids, ports and addresses for a network that a file describes without them."""

from collections.abc import Iterator
from dataclasses import replace
from ipaddress import IPv4Address
from itertools import count

from ryu_sol.errors import InputError
from ryu_sol.network.topology import Host, Network, Node

_FIRST_ADDRESS = IPv4Address("10.0.0.0")


def wired(network: Network) -> Network:
    """Return the network with every dpid, port and host address filled in.

    What is given stays. Rule output, the emulator and the controller all number through here, so
    they agree. With no hosts, each endpoint gets one. Host n is 10.0.0.n and fd00::n.
    """
    ports = _Ports(network)
    hosts = network.hosts or [Host(f"h{n}", node) for n, node in enumerate(network.endpoints, 1)]
    hosts = [
        replace(
            host,
            port=host.port or ports.take(host.switch),
            mac=host.mac or (2 << 40 | n).to_bytes(6).hex(":"),
            ips=host.ips or (str(_FIRST_ADDRESS + n), f"fd00::{n:x}"),
        )
        for n, host in enumerate(hosts, 1)
    ]
    links = [
        replace(
            k, src_port=k.src_port or ports.take(k.src), dst_port=k.dst_port or ports.take(k.dst)
        )
        for k in network.links
    ]
    boxes = [
        box
        if box.in_port
        else replace(box, in_port=ports.take(box.switch), out_port=ports.take(box.switch))
        for box in network.middleboxes
    ]
    return Network(_numbered(network), links, boxes, hosts, network.name)


def _numbered(network: Network) -> list[Node]:
    """Use the ids as dpids where all are positive integers; otherwise count from 1."""
    given = [node.dpid for node in network.nodes if node.dpid is not None]
    if len(set(given)) < len(given):
        twice = next(dpid for dpid in given if given.count(dpid) > 1)
        raise InputError(f"two switches have dpid {twice}")
    own = [int(n.id) if n.id.isdecimal() else 0 for n in network.nodes if n.dpid is None]
    usable = all(0 < dpid < 2**64 for dpid in own) and len({*own, *given}) == len(network.nodes)
    free = iter(own) if usable else _unused(set(given))
    return [n if n.dpid is not None else replace(n, dpid=next(free)) for n in network.nodes]


def _unused(taken: set[int]) -> Iterator[int]:
    return (number for number in count(1) if number not in taken)


class _Ports:
    """Hands out each switch's lowest free port numbers."""

    def __init__(self, network: Network) -> None:
        owners: dict[str, dict[int, str]] = {node.id: {} for node in network.nodes}
        claims = [
            *((h.switch, h.port, "a host") for h in network.hosts),
            *((k.src, k.src_port, f"link {k.name}") for k in network.links),
            *((k.dst, k.dst_port, f"link {k.name}") for k in network.links),
            *((b.switch, b.in_port, f"middlebox {b.name}") for b in network.middleboxes),
            *((b.switch, b.out_port, f"middlebox {b.name}") for b in network.middleboxes),
        ]
        for switch, port, owner in claims:
            if port is not None and (first := owners[switch].setdefault(port, owner)) != owner:
                raise InputError(f"port {port} of switch {switch} has both {first} and {owner}")
        self._free = {switch: _unused(set(taken)) for switch, taken in owners.items()}

    def take(self, switch: str) -> int:
        return next(self._free[switch])
