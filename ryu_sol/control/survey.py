"""The network as observed, named and annotated by the scenario."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from ryu_sol.control.hosts import Hosts, Sighting
from ryu_sol.control.journal import Journal, some
from ryu_sol.control.links import Cable, End, Links, Port
from ryu_sol.dataplane.rules import Features
from ryu_sol.errors import InputError
from ryu_sol.formats.scenario import Scenario, switch_id
from ryu_sol.network.topology import Host, Link, Middlebox, Network, Node
from ryu_sol.network.wiring import wired

_MININET_SPEED = 1e10
_UNKNOWN_SPEED = 1e9


class Blueprint:
    """What a scenario says of a live network, by dpid and port."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        described = scenario.network()
        self.described = wired(described) if described else Network([], [])
        self._nodes = {node.dpid: node for node in self.described.nodes}
        self.policies = scenario.policies(described)
        self.boxes = list(self.described.middleboxes) if described else scenario.boxes()
        self.box_ports = {end for box in self.boxes for end in self.ends_of(box)}
        self._by_ports = {self.cable_of(link): link for link in self.described.links}
        self._by_ends = {frozenset((k.src, k.dst)): k for k in self.described.links}
        self.table_sizes = {
            self.dpid(switch_id(described, name)): section.table_size
            for name, section in scenario.switches.items()
        }
        self.hosts = [
            Sighting(h.mac, End(self.dpid(h.switch), h.port), 0.0, list(h.ips), h.name)
            for h in scenario.declared_hosts(described)
            if h.mac and h.port
        ]

    def dpid(self, switch: str) -> int:
        """Return the dpid of a switch's id."""
        if switch in self.described.node_index:
            return self.described.node(switch).dpid or 0
        if not (number := switch.removeprefix("dpid:")).isdecimal():
            mend = "name it by its dpid, or give the scenario a topology"
            raise InputError(f"{self.scenario.file}: no live switch is called {switch!r}; {mend}")
        return int(number)

    def node(self, dpid: int) -> Node:
        """Return the node of a dpid."""
        taken = str(dpid) in self.described.node_index
        return self._nodes.get(dpid) or Node(f"dpid:{dpid}" if taken else str(dpid), dpid=dpid)

    def ends_of(self, box: Middlebox) -> set[End]:
        """Return the ports of a middlebox."""
        if not box.in_port:
            raise InputError(f"{self.scenario.file}: middlebox {box.name} needs an in_port")
        return {End(self.dpid(box.switch), port) for port in (box.in_port, box.out_port) if port}

    def cable_of(self, link: Link) -> Cable:
        """Return the ports of a link."""
        ends = (link.src, link.src_port), (link.dst, link.dst_port)
        first, second = sorted(End(self.dpid(switch), port or 0) for switch, port in ends)
        return first, second

    def link(self, cable: Cable, speed: float) -> Link:
        """Return the link of a cable, with what the scenario's topology knows of it."""
        if cable in self._by_ports:
            return self._by_ports[cable]
        ports = {self.node(end.dpid).id: end.port for end in cable}
        src, dst = ports
        capacity = self.scenario.link_capacity or speed or _UNKNOWN_SPEED
        link = self._by_ends.get(frozenset(ports)) or Link(src, dst, capacity)
        name = "-".join(f"{switch}:{port}" for switch, port in ports.items())
        return replace(link, name=name, src_port=ports[link.src], dst_port=ports[link.dst])

    def limited(self, dpid: int, features: Features) -> Features:
        """Return a switch's features, less what the scenario rules out."""
        size = self.table_sizes.get(dpid) or self.scenario.table_size or features.table_size
        selects = 0 if self.scenario.split == "prefix" else features.select_groups
        return replace(features, table_size=size, select_groups=selects)


class Survey:
    """Collects what adapters observe, and gives it as a Network."""

    def __init__(self, blueprint: Blueprint, journal: Journal) -> None:
        self.hosts = Hosts()
        self.links = Links(self.hosts.any_on)
        self.switches: dict[int, Features] = {}
        self._journal = journal
        self._port_macs: set[str] = set()
        self._version = 0
        self._built_from: object = None
        self._network = Network([], [])
        self.follow(blueprint)

    def follow(self, blueprint: Blueprint) -> None:
        """Take a new scenario."""
        self.blueprint = blueprint
        self.hosts.declare(replace(host, ips=list(host.ips)) for host in blueprint.hosts)
        self._version += 1

    def set_ports(self, dpid: int, ports: Mapping[int, Port]) -> None:
        """Take a switch's whole list of ports."""
        self.links.set_ports(dpid, ports)
        # A software switch's own interfaces chatter onto its links, and are no hosts.
        self._port_macs = {port.mac for port in self.links.ports.values()}
        self._version += 1

    def is_edge(self, end: End) -> bool:
        """Return whether hosts may be on a port."""
        return self.links.is_edge(end) and end not in self.blueprint.box_ports

    def edge_ports(self) -> list[End]:
        """Return every port that hosts may be on."""
        return [end for end in self.links.ports if self.is_edge(end)]

    def host_seen(
        self, mac: str, at: End, now: float, ip: str | None = None, claim: bool = True
    ) -> bool:
        """Take a sighting, and return whether it is of a host in its place."""
        if not self.is_edge(at) or mac in self._port_macs:
            return False
        if not self.hosts.seen(mac, at, now, ip, claim):
            where = f"port {at.port} of switch {self.blueprint.node(at.dpid).id}"
            self._journal.warn(f"full {at}", f"{where} has too many hosts; ignoring new ones")
            return False
        return self.hosts.by_mac[mac].at == at

    def probe_heard(self, sender: End, receiver: End) -> None:
        """Take a genuine probe."""
        if not self.blueprint.box_ports.isdisjoint((sender, receiver)):
            return
        was_edge = self.links.is_edge(sender) or self.links.is_edge(receiver)
        if not self.links.heard(sender, receiver):
            ends = " and ".join(f"{end.dpid}:{end.port}" for end in sorted((sender, receiver)))
            self._journal.warn(ends, f"probes pass between ports {ends}, which have hosts; no link")
        elif was_edge:
            self._version += 1

    def network(self) -> Network:
        """Return what is up; the same object for as long as nothing changes."""
        if self._built_from != (self._version, self.hosts.version, self.links.cables):
            self.hosts.forget(self._is_gone)
            self._built_from = self._version, self.hosts.version, self.links.cables
            if (built := self._build()) != self._network:
                self._network = built
        return self._network

    def _is_gone(self, host: Sighting) -> bool:
        misplaced = host.at.dpid in self.switches and not self.is_edge(host.at)
        return misplaced or host.mac in self._port_macs

    def _build(self) -> Network:
        blueprint = self.blueprint
        nodes = {dpid: blueprint.node(dpid) for dpid in sorted(self.switches)}
        speeds = {cable: self._speed(cable) for cable in sorted(self.links.cables)}
        links = [blueprint.link(cable, speed) for cable, speed in speeds.items()]
        boxes = [box for box in blueprint.boxes if self._all_up(blueprint.ends_of(box))]
        hosts = [
            Host(h.name or mac, nodes[h.at.dpid].id, h.at.port, mac, tuple(h.ips))
            for mac, h in sorted(self.hosts.by_mac.items())
            if self.is_edge(h.at)
        ]
        network = Network(list(nodes.values()), links, boxes, hosts, blueprint.described.name)
        network = blueprint.scenario.annotate(network)
        self._report(network, set(speeds.values()))
        return network

    def _speed(self, cable: Cable) -> float:
        return min(port.speed for end in cable if (port := self.links.port(end)))

    def _all_up(self, ends: Iterable[End]) -> bool:
        return all((port := self.links.port(end)) and port.up for end in ends)

    def _report(self, network: Network, speeds: set[float]) -> None:
        scenario = self.blueprint.scenario
        stated = scenario.link_capacity or scenario.topology or scenario.links
        if stated or speeds - {_MININET_SPEED}:
            self._journal.warn("speeds", None)
        elif speeds:
            cause = "every port claims 10 Gbit/s, as Mininet's do whatever their shaping"
            self._journal.warn("speeds", f"{cause}; set link_capacity in a scenario")
        down = [
            box.name
            for box in self.blueprint.boxes
            if box.switch in network.node_index and box not in network.middleboxes
        ]
        expected = not down or scenario.scaling_hook
        self._journal.warn("boxes", None if expected else f"middlebox ports are down: {some(down)}")
