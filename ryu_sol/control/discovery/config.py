"""What a scenario says of a live network."""

from dataclasses import replace
from functools import cache

from ryu_sol.control.discovery.hosts import Sighting
from ryu_sol.control.discovery.links import Cable, SwitchPort
from ryu_sol.dataplane.profiles import fitted, missing_feature
from ryu_sol.dataplane.rules import Features
from ryu_sol.errors import InputError
from ryu_sol.formats.names import switch_id
from ryu_sol.formats.scenario import Scenario
from ryu_sol.network.topology import Link, Middlebox, Network, Node
from ryu_sol.network.wiring import wired

_UNKNOWN_SPEED = 1e9
"""Assumed where neither the scenario nor the ports give a capacity."""


class FabricConfig:
    """A scenario's switches, links, boxes and hosts, by dpid and port."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        scenario.check_live()
        described = scenario.network()
        self.described = wired(described) if described else Network([], [])
        self._nodes = {node.dpid: node for node in self.described.nodes}
        self.policies = scenario.policies(described)
        boxes = self.described.middleboxes if described else scenario.boxes()
        self.boxes = [replace(box, switch=self.node(self.dpid(box.switch)).id) for box in boxes]
        self.box_ports = {end for box in self.boxes for end in self.ends_of(box)}
        self._by_ports = {self.cable_of(link): link for link in self.described.links}
        self._by_ends = {frozenset((k.src, k.dst)): k for k in self.described.links}
        # Each new host builds the network again, and with it every link.
        self._link_at = cache(self._described_link)
        for name in scenario.switches:  # one that no live switch can have is an error
            self.dpid(switch_id(scenario, described, name))
        self.hosts = [
            Sighting(h.mac, SwitchPort(self.dpid(h.switch), h.port), 0.0, list(h.ips), h.name)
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

    def ends_of(self, box: Middlebox) -> set[SwitchPort]:
        """Return the ports of a middlebox."""
        if not box.in_port:
            raise InputError(f"{self.scenario.file}: middlebox {box.name} needs an in_port")
        return {
            SwitchPort(self.dpid(box.switch), port) for port in (box.in_port, box.out_port) if port
        }

    def cable_of(self, link: Link) -> Cable:
        """Return the ports of a link."""
        ends = (link.src, link.src_port), (link.dst, link.dst_port)
        first, second = sorted(SwitchPort(self.dpid(switch), port or 0) for switch, port in ends)
        return first, second

    def describes(self, one: SwitchPort, other: SwitchPort) -> bool:
        """Return whether the scenario's topology has a link between these ports."""
        return (min(one, other), max(one, other)) in self._by_ports

    def link(self, cable: Cable, speed: float, latency: float = 0.0) -> Link:
        """Return the link of a cable. What the scenario knows of it beats what was measured."""
        link = self._link_at(cable, speed)
        return replace(link, latency=latency) if latency and not link.latency else link

    def _described_link(self, cable: Cable, speed: float) -> Link:
        if cable in self._by_ports:
            return self._by_ports[cable]
        ports = {self.node(end.dpid).id: end.port for end in cable}
        src, dst = ports
        capacity = self.scenario.link_capacity or speed or _UNKNOWN_SPEED
        link = self._by_ends.get(frozenset(ports)) or Link(src, dst, capacity)
        name = "-".join(f"{switch}:{port}" for switch, port in ports.items())
        return replace(link, name=name, src_port=ports[link.src], dst_port=ports[link.dst])

    def refusal(self, dpid: int, features: Features) -> str | None:
        """Return why a switch cannot be used, if it cannot."""
        allowed = self.scenario.allowed_dpids
        if allowed is not None and dpid not in allowed:
            return "it is not in allowed_dpids"
        features = self.limited(dpid, features)
        if self.scenario.split == "select" and not features.select_groups:
            return "it has no select groups; set split to auto or prefix"
        return missing_feature(features)

    def limited(self, dpid: int, features: Features) -> Features:
        """Return a switch's features, under the scenario's profile for it."""
        profile = self.scenario.profile_of(self.node(dpid).id, self.described, features.description)
        return fitted(features, profile, self.policies)
