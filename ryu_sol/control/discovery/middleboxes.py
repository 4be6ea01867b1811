"""The scenario's middleboxes as they are live: their health, and the addresses of routers."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from ipaddress import ip_address, ip_network
from typing import NamedTuple

from ryu_sol.control.discovery.config import FabricConfig
from ryu_sol.control.discovery.health import Beat, BoxHealth
from ryu_sol.control.discovery.links import SwitchPort
from ryu_sol.control.journal import Journal
from ryu_sol.dataplane.boxes import can_serve, heartbeat_sources, lookalikes, router_macs_in
from ryu_sol.dataplane.installed import internal_ports
from ryu_sol.dataplane.pipeline import Table, is_return, mac_number, mac_text
from ryu_sol.dataplane.recover import hosts_in
from ryu_sol.dataplane.rules import Features, SwitchRules, flows_of
from ryu_sol.dataplane.segments import places
from ryu_sol.network.topology import Middlebox, Network
from ryu_sol.network.traffic import Match

_ANY_DESTINATION = {4: "198.18.0.2", 6: "2001:2::2"}
"""For boxes that do not route. These are set aside for tests, as the heartbeats' sources are."""
_FAULTS = {
    "down": "has stopped with its ports up, and gets no traffic",
    "stalled": "has stopped passing traffic, or denies all of it; other instances take over, if "
    "there are any",
}
_SILENT = (
    "is given traffic and returns none; it may be a firewall that denies everything, so it keeps "
    "its traffic. Check its kind and ports, and whether it needs `tagged: true`"
)
_LEARNS = "is declared as a wire, but drops frames as a learning bridge does; set `kind: bridge`"


class Heartbeat(NamedTuple):
    """What to send into a box by one of its ports."""

    at: SwitchPort
    box: Middlebox
    packet: Match | None
    """The headers of an IP packet, with both addresses; None for an ARP request."""
    to_sender: bool = False
    """Whether the ARP request is addressed to its own source MAC."""


class BoxStatus(NamedTuple):
    """What the operator is shown of a box. The packets leave out heartbeats."""

    box: Middlebox
    health: str
    """A `health.State`, or `ports down`."""
    packets_in: int
    packets_out: int
    unmatched: int
    """The returned packets that fitted no class, and were dropped."""


class Middleboxes:
    """`version` changes whenever what may be routed through does."""

    def __init__(self, config: FabricConfig, journal: Journal) -> None:
        self.version = 0
        self._journal = journal
        self._failures = journal.counter("middlebox_failures", "Times that a middlebox stopped")
        self._drops = journal.counter(
            "returns_unmatched", "Packets from middleboxes that fitted no class"
        )
        self._boxes: dict[str, Middlebox] = {}
        self._health: dict[str, BoxHealth] = {}
        self._macs: dict[SwitchPort, str] = {}
        self._dropped: dict[SwitchPort, int | None] = {}
        """Each port's last count of drops; None where an earlier controller left one unread."""
        self._unmatched: Counter[str] = Counter()
        self._due: list[Heartbeat] = []
        self._states: dict[str, str] = {}
        self.follow(config)

    def follow(self, config: FabricConfig) -> None:
        """Use a new scenario. What is known of a box stays, unless it is wired or probed anew."""
        before, self._config = self._boxes, config
        self._boxes = {box.name: box for box in config.boxes}
        chains = (policy.chain for policy in config.policies)
        self._visits = max((len(places(c, box)) for c in chains for box in config.boxes), default=0)
        self._names = {end: box.name for box in config.boxes for end in config.ends_of(box)}
        self._health = {
            name: self._health[name]
            if name in before and _wiring(before[name]) == _wiring(box)
            else BoxHealth(box.kind == "routed")
            for name, box in self._boxes.items()
        }
        self._report()

    def at(self, port: SwitchPort) -> Middlebox | None:
        """Return the box on a port."""
        return self._boxes[self._names[port]] if port in self._names else None

    def confuses(self, mac: str, known: Collection[str]) -> bool:
        """Return whether a new host's frames could pass for those of a known one at some box."""
        return any(mac_text(other) in known for other in lookalikes(mac_number(mac), self._visits))

    def addressed(self, box: Middlebox) -> Middlebox:
        """Return a box with the MAC addresses that it was found to have, if it is a router."""
        if box.kind != "routed":
            return box
        found = [self._macs.get(end) for end in self._ports(box)]
        return replace(box, macs=(*box.macs, *found[len(box.macs) :]))

    def usable(self, network: Network) -> Network:
        """Return the network less the boxes that have stopped.

        One that may only be denying its traffic, or is on hold-down, still beats having none.
        """
        states = {box.name: self._states.get(box.name) for box in network.middleboxes}
        sound = (b for b in network.middleboxes if states[b.name] in ("up", "unproven", None))
        offered = {service for box in sound for service in box.services}
        out = [
            box.name
            for box in network.middleboxes
            if states[box.name] == "down"
            or (states[box.name] in ("stalled", "hold-down") and offered.issuperset(box.services))
        ]
        return network.without(middleboxes=out) if out else network

    def statuses(self, network: Network) -> list[BoxStatus]:
        """Return every box of the scenario; those that a network lacks have their ports down."""
        present = {box.name for box in network.middleboxes}
        return [
            BoxStatus(
                self._boxes[name],
                health.state if name in present else "ports down",
                health.given.total,
                health.returned.total,
                self._unmatched[name],
            )
            for name, health in self._health.items()
        ]

    def check_switches(self, switches: Mapping[int, Features]) -> None:
        """Warn of the boxes whose switches cannot address frames as their chains need."""
        notices = {}
        for name, box in self._boxes.items():
            visits = max(len(places(policy.chain, box)) for policy in self._config.policies)
            features = switches.get(self._config.dpid(box.switch))
            if visits and features and not can_serve(box, visits - 1, features):
                notices[name] = (
                    f"switch {box.switch} cannot rewrite MAC addresses as middlebox {name} needs, "
                    "so the traffic that is planned through that box is dropped"
                )
        self._journal.warn_each("box_unserved", notices)

    def tick(self, network: Network) -> set[int]:
        """Let a tick pass for the boxes in a network; return the dpids whose ports to read."""
        present, reading = {box.name for box in network.middleboxes}, set()
        self._due = []
        for name in self._health.keys() - present if self._config.scenario.scaling_hook else ():
            # It was stopped on purpose, and must not count as failed when it is next needed.
            self._health[name] = BoxHealth(self._boxes[name].kind == "routed")
        for box in network.middleboxes:
            if health := self._health.get(box.name):
                health.tick()
                if health.is_due and not self._config.scenario.observe_only:
                    self._due += self._heartbeats(box, network)
                if health.needs_counters:
                    reading.add(self._config.dpid(box.switch))
        self._report()
        return reading

    def due(self) -> list[Heartbeat]:
        """Return the heartbeats to send now."""
        due, self._due = self._due, []
        return due

    def sent(self, at: SwitchPort) -> None:
        """Take note of a frame of the controller's own that goes into a box."""
        if at in self._names:
            self._health[self._names[at]].asked()

    def heard(self, at: SwitchPort, beat: Beat | None, mac: str | None) -> None:
        """Take a frame that came to the controller from a box; `mac` is a router's own address."""
        if not (box := self.at(at)):
            return
        health = self._health[box.name]
        health.returned.own += 1
        if mac and self._macs.get(at) != mac:
            self._macs[at] = mac
            self.version += 1
        if beat and (box.heartbeat is True or (box.heartbeat and beat == "packet")):
            health.heard(beat)
            self._report()

    def adopt(self, dpid: int, rules: SwitchRules) -> None:
        """Learn from an earlier controller's rules which boxes it used, and at what addresses."""
        ports = {end.port for end in self._names if end.dpid == dpid}
        if ports and (internal_ports(rules) or hosts_in(rules, "")):
            served = {flow.value_of("in_port") for flow in flows_of(rules, Table.PORT)}
            for box in filter(None, (self.at(SwitchPort(dpid, port)) for port in ports)):
                if box.heartbeat and served.isdisjoint(box.ports):
                    self._health[box.name].left_out()
            self._report()
        if ports and any(map(is_return, flows_of(rules))):
            self._dropped |= {SwitchPort(dpid, port): None for port in ports}
        for port, mac in router_macs_in(rules, ports) if ports else ():
            router = self.at(at := SwitchPort(dpid, port))
            if router and router.kind == "routed":
                self._macs.setdefault(at, mac)
                self.version += 1

    def ports_read(self, dpid: int, ports: Mapping[int, tuple[int, int]]) -> None:
        """Take the packets that a switch has received and sent on each port."""
        names = {name for end, name in self._names.items() if end.dpid == dpid}
        for box in map(self._boxes.__getitem__, names):
            if ports.keys() >= set(box.ports):
                received, sent = zip(*(ports[port] for port in box.ports), strict=True)
                self._health[box.name].counted(sum(sent), sum(received))
        if names:
            self._report()

    def drops_read(self, dpid: int, packets: Mapping[int, int]) -> None:
        """Take the counters of the entries that drop what fits nothing, by port."""
        for port, count in packets.items():
            if box := self.at(at := SwitchPort(dpid, port)):
                last, self._dropped[at] = self._dropped.get(at, 0), count
                if last is not None and (more := count - last if count >= last else count):
                    self._unmatched[box.name] += more
                    notice = (
                        f"middlebox {box.name} returns packets that fit no class, and they are "
                        "dropped; if it rewrites their headers, set `tagged: true` on it"
                    )
                    self._drops.warn(box.name, notice, more)

    def _ports(self, box: Middlebox) -> list[SwitchPort]:
        return [SwitchPort(self._config.dpid(box.switch), port) for port in box.ports]

    def _heartbeats(self, box: Middlebox, network: Network) -> Iterator[Heartbeat]:
        ports = self._ports(box)
        if box.kind == "routed":  # it is asked for its address even with heartbeats off
            yield from (Heartbeat(at, box, None) for at in ports if box.ips)
        elif box.heartbeat is True:
            if _is_plain_wire(box) and self._health[box.name].may_learn:
                yield Heartbeat(ports[0], box, None, to_sender=True)
            yield Heartbeat(ports[0], box, None)
        if packet := box.heartbeat and self._packet(box, network):
            yield Heartbeat(ports[0], box, packet)

    def _packet(self, box: Middlebox, network: Network) -> Match | None:
        """Unless the scenario says otherwise, it looks like the first class that needs the box."""
        served = (p.match for p in self._config.policies if set(p.chain) & set(box.services))
        like = box.heartbeat if isinstance(box.heartbeat, Match) else next(served, Match())
        is_given = like is box.heartbeat
        hosts = (ip for host in network.hosts for ip in host.ips)
        # A router forwards only what it has a route for, as it must have for the hosts.
        known = [ip for ip in hosts if not ip_address(ip).is_link_local]
        for version, source in heartbeat_sources(box).items():
            choices = known if box.kind == "routed" else [_ANY_DESTINATION[version]]
            if is_given and like.dst_ip:
                choices = [str(ip_network(like.dst_ip)[0])]
            if destination := _best(choices, version, like.dst_ip):
                return replace(like, src_ip=source, dst_ip=destination)
        return None

    def _report(self) -> None:
        states: dict[str, str] = {name: health.state for name, health in self._health.items()}
        for name, state in states.items():
            before = self._states.get(name, "unproven")
            self._failures.add(before == "up" and state in _FAULTS)
            self.version += state != before and (before, state) != ("unproven", "up")
        self._states = states
        notices = {
            name: f"middlebox {name} {_FAULTS.get(health.state, _SILENT)}"
            for name, health in self._health.items()
            if health.state in _FAULTS or health.is_silent
        }
        for name, health in self._health.items():
            if health.learns and health.state == "up" and _is_plain_wire(self._boxes[name]):
                notices[name] = f"middlebox {name} {_LEARNS}"
        self._journal.warn_each("box_health", notices)


def _is_plain_wire(box: Middlebox) -> bool:
    return box.kind == "wire" and not box.tagged


def _wiring(box: Middlebox) -> tuple[object, ...]:
    return box.switch, box.ports, box.kind, box.tagged, box.heartbeat


def _best(addresses: Collection[str], version: int, prefix: str | None) -> str | None:
    """Return the first address of one IP version, in the prefix if there is any."""
    own = [ip for ip in addresses if ip_address(ip).version == version]
    within = (ip for ip in own if prefix and ip_address(ip) in ip_network(prefix, strict=False))
    return next(within, own[0] if own else None)
