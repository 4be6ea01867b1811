"""The network as observed, named and annotated by the scenario."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from ipaddress import ip_address

from ryu_sol.control.discovery.bridges import LegacyBridges
from ryu_sol.control.discovery.config import FabricConfig
from ryu_sol.control.discovery.hosts import Hosts, Sighting
from ryu_sol.control.discovery.islands import Islands
from ryu_sol.control.discovery.links import Cable, Links, Port, Probe, SwitchPort
from ryu_sol.control.discovery.middleboxes import Middleboxes
from ryu_sol.control.journal import LINGER, Journal
from ryu_sol.dataplane.rules import Features
from ryu_sol.errors import some
from ryu_sol.network.topology import Host, Middlebox, Network

_MININET_SPEED = 1e10
"""What a veth reports, however it is shaped."""
_NO_MAC = "00:00:00:00:00:00"


class Discovery:
    """Collects what adapters observe, and gives it as a Network."""

    def __init__(self, config: FabricConfig, journal: Journal) -> None:
        displaced = journal.counter(
            "addresses_displaced", "Hosts and IP addresses that were forgotten to make room"
        )
        self.hosts = Hosts(displaced.add)
        self.links = Links(self._has_addressed_hosts)
        self.bridges = LegacyBridges(self.hosts, self.may_bridge)
        self.islands = Islands()
        self.boxes = Middleboxes(config, journal)
        self.switches: dict[int, Features] = {}
        """What may be used of each switch: what it offers, under the scenario's profile."""
        self._offered: dict[int, Features] = {}
        self._journal = journal
        self._port_macs: set[str] = set()
        self._last_macs: dict[int, dict[int, str]] = {}
        """Each port's own address, by dpid and number, kept while its switch is away."""
        self._unprobed: set[int] = set()
        self._hosts_refused = journal.counter(
            "hosts_refused", "Frames from hosts beyond the limits, or on the wrong port"
        )
        self._moves = journal.counter("host_moves", "Times that a host moved to another port")
        self._probes_refused = journal.counter("probes_refused", "Probes that hosts passed on")
        self._version = 0
        self._built_from: object = None
        self._network = Network([], [])
        self.follow(config)

    def follow(self, config: FabricConfig) -> None:
        """Use a new scenario."""
        self.config = config
        self.boxes.follow(config)
        self.switches.update({d: config.limited(d, self._offered[d]) for d in self.switches})
        self.islands.join(map(config.cable_of, config.described.links))
        self.hosts.declare(replace(host, ips=list(host.ips)) for host in config.hosts)
        self._version += 1

    def add_switch(self, dpid: int, features: Features, ports: Mapping[int, Port]) -> None:
        """Add a switch that has connected."""
        self._offered[dpid], self.switches[dpid] = features, self.config.limited(dpid, features)
        self._unprobed.add(dpid)
        self.set_ports(dpid, ports)

    def rules_installed(self, dpid: int) -> None:
        """Probe a new switch again once it has our rules, since only then does it return probes."""
        if dpid in self._unprobed:
            self._unprobed.remove(dpid)
            self.links.probe_soon(dpid)

    def tick(self) -> set[int]:
        """Let a tick pass for the links, and return the switches whose port counters are needed."""
        to_read = self.links.tick()
        notices = {
            f"{a.dpid}:{a.port}": self._one_way_warning(a, b)
            for a, b in self.links.one_way()
            if a.dpid not in self._unprobed  # it may still lack the rule that returns probes
        }
        self._journal.warn_each("one_way", notices)
        return to_read

    def probes_due(self) -> list[Probe]:
        """Return the probes to send now, in order."""
        return [probe for probe in self.links.due() if probe.at not in self.config.box_ports]

    def set_ports(self, dpid: int, ports: Mapping[int, Port]) -> None:
        """Replace a switch's whole list of ports."""
        # News may still come from a switch that the loop has given up on.
        self.links.set_ports(dpid, ports if dpid in self.switches else {})
        # A port with a new address is a new port, as when Mininet is run again with new hosts.
        macs = self._last_macs.setdefault(dpid, {})
        if replaced := {n for n, port in ports.items() if macs.get(n, port.mac) != port.mac}:
            self.hosts.forget(lambda host: host.at.dpid == dpid and host.at.port in replaced)
        macs.update((number, port.mac) for number, port in ports.items())
        self._port_macs = {port.mac for port in self.links.ports.values()}
        self._version += 1

    def forget(self, dpid: int) -> None:
        """Drop the hosts of a switch that has left."""
        self.hosts.forget(lambda host: host.at.dpid == dpid)
        self._last_macs.pop(dpid, None)

    def may_bridge(self, end: SwitchPort) -> bool:
        """Return whether a port is up, and is neither a link's nor a middlebox's."""
        return self.links.is_edge(end) and end not in self.config.box_ports

    def is_edge(self, end: SwitchPort) -> bool:
        """Return whether hosts may be on a port."""
        return self.may_bridge(end) and not self.bridges.is_standby(end)

    def port_name(self, end: SwitchPort) -> str:
        """Return a port as warnings name it."""
        return f"port {end.port} of switch {self.config.node(end.dpid).id}"

    def edge_ports(self) -> list[SwitchPort]:
        """Return every port that hosts may be on."""
        return [end for end in self.links.ports if self.is_edge(end)]

    def unexplained(self, ends: Iterable[SwitchPort]) -> set[SwitchPort]:
        """Return those of these ports that are up, but are neither links nor middleboxes'."""
        links = self.links
        known = {end for cable in links.cables | links.flapping | links.too_small for end in cable}
        return set(filter(self.links.is_up, set(ends) - known - self.config.box_ports))

    def features(self) -> dict[int, Features]:
        """Return what may be used of each switch."""
        return dict(self.switches)

    def host_seen(
        self, mac: str, at: SwitchPort, now: float, ip: str | None = None, claim: bool = True
    ) -> bool:
        """Record a frame from a host, and return whether the host is accepted on that port."""
        if not self.is_edge(at) or self._is_chatter(mac, at):
            return False
        if mac not in self.hosts.by_mac and self.boxes.confuses(mac, self.hosts.by_mac):
            notice = (
                f"{mac} on {self.port_name(at)} is ignored: middleboxes use it for another host"
            )
            self._hosts_refused.warn(mac, notice)
            return False
        was_at = self.hosts.by_mac[mac].at if mac in self.hosts.by_mac else at
        if not self.hosts.seen(mac, at, now, ip, claim):
            where = self.port_name(at)
            self._hosts_refused.warn(at, f"{where} has too many hosts; ignoring new ones")
            return False
        if self.hosts.has_room(at):
            self._journal.warn(f"{self._hosts_refused.name} {at}", None)
        if was_at != at:
            self._report_move(self.hosts.by_mac[mac], was_at, at)
        return self.hosts.by_mac[mac].at == at

    def probe_heard(self, sent: Probe, receiver: SwitchPort, delay: float | None) -> None:
        """Record a probe whose signature is good."""
        sender = sent.at
        if box := self.boxes.at(receiver):
            notice = (
                f"the scenario has middlebox {box.name} on {self.port_name(receiver)}, but that "
                f"is cabled to {self.port_name(sender)}; the link is not used"
            )
            self._journal.warn(f"box_on_link {box.name}", notice, lasts=LINGER)
        if not self.config.box_ports.isdisjoint((sender, receiver)):
            return
        was_edge = self.links.is_edge(sender) or self.links.is_edge(receiver)
        if not self.links.heard(sent, receiver, delay, self.config.describes(sender, receiver)):
            ends = " and ".join(f"{end.dpid}:{end.port}" for end in sorted((sender, receiver)))
            notice = f"probes pass between ports {ends}, which have hosts; no link"
            notice += ". If it is one, give it with its ports in the scenario's topology"
            self._probes_refused.warn(ends, notice)
        elif was_edge:
            self._version += 1

    def network(self) -> Network:
        """Return what is up; the same object for as long as nothing changes."""
        if self._built_from != self.state:
            self.bridges.review()
            self.islands.join(self.links.cables)
            self.hosts.forget(self._is_gone)
            self._built_from = self.state
            if (built := self._build()) != self._network:
                self._network = built
        return self._network

    @property
    def state(self) -> object:
        """A value that differs whenever anything observed does."""
        links = self.links
        of_links = links.cables, links.flapping, links.too_small, links.latencies
        return self._version, self.hosts.version, self.bridges.version, self.boxes.version, of_links

    def _report_move(self, host: Sighting, was_at: SwitchPort, at: SwitchPort) -> None:
        old, new = self.port_name(was_at), self.port_name(at)
        if host.name:
            notice = f"the scenario has host {host.name} on {old}"
            self._hosts_refused.warn(host.mac, f"{notice}, so its frames from {new} are dropped")
        elif host.is_flapping:
            notice = f"{host.mac} keeps moving between {old} and {new}"
            self._moves.warn(host.mac, f"{notice}; two hosts may have that address")
        else:
            self._moves.add()

    def _has_addressed_hosts(self, at: SwitchPort) -> bool:
        """A bridge between two switches sends frames of its own, but from link-local addresses."""
        hosts = self.hosts.by_mac.values() if self.hosts.any_on(at) else ()
        addresses = (ip for host in hosts if host.at == at for ip in host.ips)
        return any(not ip_address(ip).is_link_local for ip in addresses)

    def _is_gone(self, host: Sighting) -> bool:
        misplaced = host.at.dpid in self.switches and not self.is_edge(host.at)
        return misplaced or self._is_chatter(host.mac, host.at)

    def _is_chatter(self, mac: str, at: SwitchPort) -> bool:
        """A software switch's own interfaces talk on its links, and are no hosts.

        But an internal port of Open vSwitch is itself a host, as in a container.
        """
        return mac in self._port_macs and not ((port := self.links.port(at)) and port.mac == mac)

    def _build(self) -> Network:
        config, is_up = self.config, self.links.is_up
        nodes = {dpid: config.node(dpid) for dpid in sorted(self.switches)}
        speeds = {cable: self._speed(cable) for cable in sorted(self.links.cables)}
        latencies = self.links.latencies
        links = [config.link(k, speed, latencies.get(k, 0.0)) for k, speed in speeds.items()]
        plugged = (box for box in config.boxes if all(map(is_up, config.ends_of(box))))
        boxes = list(map(self.boxes.addressed, plugged))
        hosts = [
            Host(h.name or mac, nodes[h.at.dpid].id, h.at.port, mac, tuple(h.ips))
            for mac, h in sorted(self.hosts.by_mac.items())
            if self.is_edge(h.at)
        ]
        if config.scenario.observe_only:
            # No packets come to an observer, so each port with no link stands for its hosts.
            unknown = (end for end in sorted(self.edge_ports()) if not self.hosts.any_on(end))
            hosts += [Host(f"{d}:{port}", nodes[d].id, port, _NO_MAC) for d, port in unknown]
        network = Network(list(nodes.values()), links, boxes, hosts, config.described.name)
        network = config.scenario.annotate(network)
        self._report(network, set(speeds.values()))
        return network

    def _speed(self, cable: Cable) -> float:
        return min(port.speed for end in cable if (port := self.links.port(end)))

    def _one_way_warning(self, sender: SwitchPort, receiver: SwitchPort) -> str:
        ends = f"from {self.port_name(sender)} to {self.port_name(receiver)}"
        notice = f"probes pass {ends} and not back; no link"
        if (own := self.switches.get(sender.dpid)) and own.first_table:
            notice += f". Does the first switch send packets on to its table {own.first_table}?"
        return notice

    def _mtu_warning(self, cable: Cable) -> tuple[str, str]:
        name, mtu = self.config.link(cable, 0).name, self.config.scenario.host_mtu
        effect = "there is no way round it" if cable in self.links.cables else "it is left out"
        return name, (
            f"link {name} loses packets of {mtu} bytes once they have our tag, and {effect}; "
            "raise its MTU by 4, or set host_mtu if the hosts send less"
        )

    def _port_faults(self, box: Middlebox) -> str:
        return ", ".join(
            f"{self.port_name(end)} {'is down' if self.links.port(end) else 'does not exist'}"
            for end in sorted(self.config.ends_of(box))
            if not self.links.is_up(end)
        )

    def _report(self, network: Network, speeds: set[float]) -> None:
        scenario = self.config.scenario
        stated = scenario.link_capacity or scenario.topology or scenario.links
        if stated or speeds - {_MININET_SPEED}:
            self._journal.warn("speeds", None)
        elif speeds:
            cause = "every port claims 10 Gbit/s, as Mininet's do whatever their shaping"
            self._journal.warn("speeds", f"{cause}; set link_capacity in a scenario")
        flapping = some(sorted(self.config.link(k, 0).name for k in self.links.flapping))
        notice = f"link {flapping} keeps failing, and is left out until it has stayed up a while"
        self._journal.warn("flapping", notice if flapping else None)
        self._journal.warn_each("mtu", dict(map(self._mtu_warning, self.links.too_small)))
        self.boxes.check_switches(self.switches)
        present = {box.name for box in network.middleboxes}
        down = [
            f"{box.name} ({self._port_faults(box)})"
            for box in self.config.boxes
            if box.switch in network.node_index and box.name not in present
        ]
        expected = not down or scenario.scaling_hook
        self._journal.warn("boxes", None if expected else f"middlebox ports are down: {some(down)}")
