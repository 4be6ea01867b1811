"""What happens to the frames that switches send to the controller. It does no I/O.

Nothing is ever sent over a link between switches: a frame goes straight out of host ports, or back
into the pipeline once there are rules for it.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from ryu_sol.control.discovery.hosts import Sighting
from ryu_sol.control.discovery.links import SwitchPort
from ryu_sol.control.loop import Loop
from ryu_sol.dataplane.multicast_classes import barring_class
from ryu_sol.dataplane.rules import CONTROLLER, IPV6
from ryu_sol.network.topology import Network
from ryu_sol.openflow import frames
from ryu_sol.openflow.bridge_probes import BridgeProbes, is_bridge_probe
from ryu_sol.openflow.drops import Drops
from ryu_sol.openflow.frames import Address, Frame
from ryu_sol.openflow.limits import Allowance, Recent

PIPELINE = 0xFFFF_FFF9
FRAMES_PER_PORT = 500, 1000
RELAYS_PER_PORT = 50, 250
RELAY_MESSAGES = 4000, 20_000
"""Each is a rate a second, and a burst. A relay takes one message for each switch with hosts.

ARP, neighbour discovery and DHCP have one such allowance, and all other frames a second one.
"""
MOST_HELD, MOST_HELD_PER_PORT = 4096, 256
_HELD_FOR = 5.0
"""Seconds that a first packet waits for its rules; by then its sender has tried again."""
_ANSWER_TAKES = 1.0
"""Seconds that a host has to answer when we ask for it, as it has for its neighbours."""
_ECHO_TAKES = 3.0
"""Seconds in which a frame that we sent may come back, on a controller that is far behind."""
_PROBE_TAKES = 0.25
"""Seconds for a probe to show that a port is joined to another: many round trips."""
_BRIDGE_PROTOCOLS = bytes.fromhex("0180c20000")


class Output(NamedTuple):
    """A frame for a switch to send."""

    dpid: int
    ports: tuple[int, ...]
    data: bytes
    in_port: int = CONTROLLER


class _Held(NamedTuple):
    frame: Frame
    at: SwitchPort
    since: float
    in_doubt: bool = False
    """Whether it waits for a probe to tell a host that has moved from an echo."""


class Edge:
    """Learns hosts, resolves addresses, relays what switches cannot, and holds first packets."""

    def __init__(self, loop: Loop) -> None:
        self._loop, self._view, self._drops = loop, loop.view, Drops(loop)
        self._taken = loop.journal.counter("packets_in", "Frames that switches sent the controller")
        self._probes = BridgeProbes()
        self._admitted = Allowance(*FRAMES_PER_PORT)
        self._relays, self._messages = Allowance(*RELAYS_PER_PORT), Allowance(*RELAY_MESSAGES)
        self._origins = Recent[SwitchPort](_ECHO_TAKES, 2**15)
        self._probed = Recent[bool](_PROBE_TAKES / 2, MOST_HELD)
        self._resubmitted = Recent[bool](_ANSWER_TAKES, MOST_HELD)
        self._asked = Recent[bool](_ANSWER_TAKES, MOST_HELD)
        self._held: list[_Held] = []
        self._held_from: Counter[SwitchPort] = Counter()
        self._routed: tuple[Network | None, set[str | None]] = None, set()

    def take(self, at: SwitchPort, data: bytes, now: float, forward: bool = True) -> list[Output]:
        """Learn from a frame and, if it is ours to `forward`, return what to send."""
        if is_bridge_probe(data):
            if sender := self._probes.sender(data, now):
                self._loop.bridge_probe_heard(sender, at)
            return []
        self._taken.add()
        if not self._view.is_edge(at) or data[6:12] == frames.OWN_MAC:
            self._drops.count()
        elif (frame := frames.parse(data)) is None:
            self._drops.warn("malformed", at)
        elif not self._admitted.spend((at, _is_essential(frame)), now):
            self._drops.warn("too_fast", at)
        elif not self._may_be_echo(frame, at, now):
            return self._accept(frame, at, now, forward)
        elif self._loop.scenario.observe_only or not forward:
            self._drops.count()
        elif self._hold(_Held(frame, at, now, in_doubt=True)) and not self._probed.get(at, now):
            self._probed.put(at, True, now)
            return self.probes([at], now)
        return []

    def probes(self, ports: Iterable[SwitchPort], now: float) -> list[Output]:
        """Return the probes for legacy bridges, for those of these ports that may lead to one."""
        wanted = () if self._loop.scenario.observe_only else filter(self._view.may_bridge, ports)
        return [Output(at.dpid, (at.port,), self._probes.frame(at, now)) for at in wanted]

    def release(self, now: float) -> list[Output]:
        """Return what to send of the frames that have waited for a host, a probe or rules."""
        outputs: list[Output] = []
        waiting, self._held = self._held, []
        self._held_from.clear()
        for held in waiting:
            released = self._verified(held, now) if held.in_doubt else self._released(held, now)
            if released is None:
                self._hold(held)
            else:
                outputs += released
        for at in self._loop.bridges_to_teach():
            for host in self._view.hosts.values():
                for vlan in host.vlans | {0} if host.at != at else ():
                    update = frames.tagged(frames.station_update(host.mac), vlan)
                    outputs.append(Output(at.dpid, (at.port,), update))
        return outputs

    def _may_be_echo(self, frame: Frame, at: SwitchPort, now: float) -> bool:
        """Return whether a frame may be one that left by another port, or by an unknown link.

        We know the ARP and neighbour discovery that we sent; the switches send all else unseen.
        """
        host = self._view.hosts.get(frame.src)
        if frame.resolves:
            return self._origins.get(hash(frame.data), now) not in (None, at)
        return host.at != at if host else bool(frame.vlan)

    def _verified(self, held: _Held, now: float) -> list[Output] | None:
        frame, at, since, _ = held
        if now - since < _PROBE_TAKES:
            return None
        host = self._view.hosts.get(frame.src)
        elsewhere = host is not None and host.at != at
        # A tag on another host's packet is most likely our label, from a link that we cannot see.
        stayed = host and elsewhere and (host.seen > since or (frame.vlan and not frame.resolves))
        if stayed or self._view.reflects(at):
            self._drops.count()
            return []
        return self._accept(frame, at, now, forward=True)

    def _accept(self, frame: Frame, at: SwitchPort, now: float, forward: bool) -> list[Output]:
        # VLANs may share addresses, so only the untagged network's are recorded and answered for.
        ip = str(frame.src_ip) if _is_unicast(frame.src_ip) and not frame.vlan else None
        claim = frame.resolves and not frame.names_other_mac
        if not self._loop.host_seen(frame.src, at, now, ip, claim, frame.vlan):
            self._drops.count()
            return []
        if not forward or self._loop.scenario.observe_only:
            return []
        if frame.is_multicast:
            return self._multicast(frame, at, now)
        return self._unicast(frame, at, now)

    def _multicast(self, frame: Frame, at: SwitchPort, now: float) -> list[Output]:
        if frame.data.startswith(_BRIDGE_PROTOCOLS):
            return []
        owner = frame.asks_for and not frame.vlan and self._view.owner(str(frame.asks_for), now)
        if owner and owner.mac != frame.src and self._reaches(at, owner.at):
            # Only the owner knows whether it is a router, or still wants an address in dispute.
            if frame.headers["eth_type"] == IPV6 or not _is_unicast(frame.src_ip):
                return self._deliver(frame, at, [owner.at], now)
            reply = Output(at.dpid, (at.port,), frames.arp_reply(frame, owner.mac))
            return [] if owner.at == at else [reply]
        return self._relay(frame, at, now)

    def _unicast(self, frame: Frame, at: SwitchPort, now: float) -> list[Output]:
        if frame.data.startswith(frames.OWN_MAC):
            return []
        host = self._destination(frame)
        if frame.resolves:
            return self._deliver(frame, at, [host.at], now) if host else self._relay(frame, at, now)
        if self._resubmitted.get(hash(frame.data), now):  # the rules have changed again
            self._drops.count()
        elif self._hold(_Held(frame, at, now)) and frame.dst_ip and not host:
            return self._ask(frame, frame.dst_ip, at, now)
        return []

    def _ask(self, frame: Frame, ip: Address, at: SwitchPort, now: float) -> list[Output]:
        if self._asked.get((frame.dst, frame.vlan), now):
            return []
        self._asked.put((frame.dst, frame.vlan), True, now)
        question = frames.tagged(frames.question(frame.dst, ip), frame.vlan)
        return self._relay(frame._replace(data=question, resolves=True), at, now)

    def _hold(self, held: _Held) -> bool:
        if len(self._held) >= MOST_HELD or self._held_from[held.at] >= MOST_HELD_PER_PORT:
            self._drops.warn("not_held", held.at)
            return False
        self._held.append(held)
        self._held_from[held.at] += 1
        return True

    def _released(self, held: _Held, now: float) -> list[Output] | None:
        frame, at, since, _ = held
        host = self._destination(frame)
        if host is None and now - since >= _ANSWER_TAKES:
            # A router does not answer for the addresses behind it, so do as a plain switch would.
            return self._relay(frame, at, now)
        if host and host.at == at:
            return []
        if host and self._has_rules(frame, patient=now - since < _HELD_FOR / 2):
            self._resubmitted.put(hash(frame.data), True, now)
            return [Output(at.dpid, (PIPELINE,), frame.data, at.port)]
        if now - since < _HELD_FOR:
            return None
        self._drops.warn("undelivered", at)
        return []

    def _destination(self, frame: Frame) -> Sighting | None:
        host = self._view.hosts.get(frame.dst)
        return host if host and (not frame.vlan or frame.vlan in host.vlans) else None

    def _has_rules(self, frame: Frame, patient: bool) -> bool:
        """Return whether the rules in force know both hosts; if `patient`, and all is installed."""
        network, macs = self._view.routed_network, {frame.src, frame.dst}
        if self._routed[0] is not network:
            self._routed = network, {host.mac for host in network.hosts}
        members = not frame.vlan or all(frame.vlan in self._view.routed_vlans(m) for m in macs)
        return macs <= self._routed[1] and members and (self._view.fully_routed or not patient)

    def _reaches(self, at: SwitchPort, other: SwitchPort) -> bool:
        """A router would answer ARP from the wrong side, with an address out of reach."""
        return self._view.is_edge(other) and not self._view.are_apart(at.dpid, other.dpid)

    def _relay(self, frame: Frame, at: SwitchPort, now: float) -> list[Output]:
        essential = _is_essential(frame)
        if not essential and (name := barring_class(tuple(self._view.policies), frame.headers)):
            self._drops.warn("barred", at, name)
            return []
        if self._relays.spend((at, essential), now):
            ports: Iterable[SwitchPort] = self._view.edge_ports()
            if frame.vlan and not essential:  # a VLAN's silent members are found by asking all
                ports = {host.at for host in self._view.hosts.values() if frame.vlan in host.vlans}
            outputs = self._deliver(frame, at, (p for p in ports if self._reaches(at, p)), now)
            if self._messages.spend(essential, now, len(outputs)):
                return outputs
        self._drops.warn("not_relayed", at)
        return []

    def _deliver(
        self, frame: Frame, at: SwitchPort, ends: Iterable[SwitchPort], now: float
    ) -> list[Output]:
        self._origins.put(hash(frame.data), at, now)
        ports: dict[int, list[int]] = defaultdict(list)
        for end in ends:
            if end != at:
                ports[end.dpid].append(end.port)
        return [Output(dpid, tuple(numbers), frame.data) for dpid, numbers in ports.items()]


def _is_essential(frame: Frame) -> bool:
    """Return whether a host needs a frame to talk at all, so that no chain or stream stops it."""
    return frame.resolves or (frame.is_dhcp and frame.is_multicast)


def _is_unicast(ip: Address | None) -> bool:
    return not (ip is None or ip.is_unspecified or ip.is_multicast or ip.is_loopback)
