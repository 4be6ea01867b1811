"""What happens to the frames that switches have no rule for. It does no I/O.

Nothing is ever sent over a link between switches: a frame goes straight out of host ports, or back
into the pipeline once there are rules for it.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from ryu_sol.control.discovery.links import SwitchPort
from ryu_sol.control.loop import Loop
from ryu_sol.dataplane.pipeline import policy_tag
from ryu_sol.dataplane.policies import policy_flows
from ryu_sol.dataplane.rules import CONTROLLER, IPV6
from ryu_sol.dataplane.tracer import best_match
from ryu_sol.network.topology import Network
from ryu_sol.openflow import frames
from ryu_sol.openflow.frames import Address, Frame
from ryu_sol.openflow.limits import Allowance, Recent

PIPELINE = 0xFFFF_FFF9
FRAMES_PER_PORT = 500, 1000
RELAYS_PER_PORT = 50, 250
RELAY_MESSAGES = 4000, 20_000
"""Each is a rate a second, and a burst. A relay takes one message for each switch with hosts."""
MOST_HELD, MOST_HELD_PER_PORT = 4096, 256
_HELD_FOR = 5.0
_ANSWER_TAKES = 1.0
_ECHO_TAKES = 3.0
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


class Edge:
    """Learns hosts, resolves addresses, relays broadcasts and holds first packets."""

    def __init__(self, loop: Loop) -> None:
        self._loop, self._view, self._counts = loop, loop.view, loop.journal.counts
        self._admitted = Allowance(*FRAMES_PER_PORT)
        self._relays, self._messages = Allowance(*RELAYS_PER_PORT), Allowance(*RELAY_MESSAGES)
        self._origins = Recent[SwitchPort](_ECHO_TAKES, 2**15)
        self._resubmitted = Recent[bool](_ANSWER_TAKES, MOST_HELD)
        self._asked = Recent[bool](_ANSWER_TAKES, MOST_HELD)
        self._held: list[_Held] = []
        self._held_from: Counter[SwitchPort] = Counter()
        self._routed: tuple[Network | None, set[str | None]] = None, set()

    def take(self, at: SwitchPort, data: bytes, now: float, forward: bool = True) -> list[Output]:
        """Learn from a frame and, if it is ours to `forward`, return what to send."""
        self._counts["packets_in"] += 1
        frame = frames.parse(data) if self._admitted.spend(at, now) else None
        # What we relay into a link that is not yet known comes back from its other end.
        if frame is None or self._origins.get(hash(data), now) not in (None, at):
            return self._dropped()
        ip = str(frame.src_ip) if frame.src_ip and _is_unicast(frame.src_ip) else None
        if not self._loop.host_seen(frame.src, at, now, ip, claim=frame.resolves):
            return self._dropped()
        if not forward or self._loop.scenario.observe_only:
            return []
        if frame.is_multicast:
            return self._multicast(frame, at, now)
        return self._unicast(frame, at, now)

    def release(self, now: float) -> list[Output]:
        """Return what to send of the frames that have waited for a host or for rules."""
        outputs: list[Output] = []
        waiting, self._held = self._held, []
        for held in waiting:
            if (released := self._released(held, now)) is None:
                self._held.append(held)
            else:
                outputs += released
        self._held_from = Counter(held.at for held in self._held)
        return outputs

    def _multicast(self, frame: Frame, at: SwitchPort, now: float) -> list[Output]:
        if frame.data.startswith(_BRIDGE_PROTOCOLS):
            return []
        owner = frame.asks_for and self._view.owner(str(frame.asks_for), now)
        if owner and owner.mac != frame.src and self._view.is_edge(owner.at):
            # Only the owner knows whether it is a router, or still wants an address in dispute.
            if frame.headers["eth_type"] == IPV6 or not _is_unicast(frame.src_ip):
                return self._deliver(frame, at, [owner.at], now)
            reply = Output(at.dpid, (at.port,), frames.arp_reply(frame, owner.mac))
            return [] if owner.at == at else [reply]
        if frame.resolves or frame.is_dhcp or self._needs_no_chain(frame):
            return self._relay(frame, at, now)
        return self._dropped()

    def _unicast(self, frame: Frame, at: SwitchPort, now: float) -> list[Output]:
        if frame.data.startswith(frames.OWN_MAC):
            return []
        host = self._view.hosts.get(frame.dst)
        if frame.resolves:
            return self._deliver(frame, at, [host.at], now) if host else self._relay(frame, at, now)
        full = len(self._held) >= MOST_HELD or self._held_from[at] >= MOST_HELD_PER_PORT
        if full or self._resubmitted.get(hash(frame.data), now):
            return self._dropped()
        self._held.append(_Held(frame, at, now))
        self._held_from[at] += 1
        if host or frame.dst_ip is None or self._asked.get(frame.dst, now):
            return []
        self._asked.put(frame.dst, True, now)
        return self._relay(frame._replace(data=frames.question(frame.dst, frame.dst_ip)), at, now)

    def _released(self, held: _Held, now: float) -> list[Output] | None:
        frame, at, since = held
        host = self._view.hosts.get(frame.dst)
        if host is None and now - since >= _ANSWER_TAKES:
            # A router does not answer for the addresses behind it, so do as a plain switch would.
            relayed = self._needs_no_chain(frame)
            return self._relay(frame, at, now) if relayed else self._dropped()
        if host and host.at == at:
            return []
        if host and self._has_rules(frame, patient=now - since < _HELD_FOR / 2):
            self._resubmitted.put(hash(frame.data), True, now)
            return [Output(at.dpid, (PIPELINE,), frame.data, at.port)]
        return None if now - since < _HELD_FOR else self._dropped()

    def _has_rules(self, frame: Frame, patient: bool) -> bool:
        """Return whether the rules in force know both hosts; if `patient`, and all is installed."""
        network = self._view.routed_network
        if self._routed[0] is not network:
            self._routed = network, {host.mac for host in network.hosts}
        complete = self._view.fully_routed
        return {frame.src, frame.dst} <= self._routed[1] and (complete or not patient)

    def _needs_no_chain(self, frame: Frame) -> bool:
        policies = self._view.policies
        if not any(policy.chain for policy in policies):
            return True
        flow = best_match(list(policy_flows(policies)), frame.headers)
        free = {policy_tag(policy) for policy in policies if not policy.chain}
        return bool(flow and flow.metadata and flow.metadata[0] in free)

    def _relay(self, frame: Frame, at: SwitchPort, now: float) -> list[Output]:
        if not self._relays.spend(at, now):
            return self._dropped()
        outputs = self._deliver(frame, at, self._view.edge_ports(), now)
        return outputs if self._messages.spend(None, now, len(outputs)) else self._dropped()

    def _deliver(
        self, frame: Frame, at: SwitchPort, ends: Iterable[SwitchPort], now: float
    ) -> list[Output]:
        self._origins.put(hash(frame.data), at, now)
        ports: dict[int, list[int]] = defaultdict(list)
        for end in ends:
            if end != at:
                ports[end.dpid].append(end.port)
        return [Output(dpid, tuple(numbers), frame.data) for dpid, numbers in ports.items()]

    def _dropped(self) -> list[Output]:
        self._counts["packets_dropped"] += 1
        return []


def _is_unicast(ip: Address | None) -> bool:
    return not (ip is None or ip.is_unspecified or ip.is_multicast or ip.is_loopback)
