"""Which ports exist, and which of them probes have shown to be links. Time is in ticks."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from networkx.utils import UnionFind

from ryu_sol.control.discovery.probing import TICKS_PER_INTERVAL, Direction

_NEW_FOR = 3 * TICKS_PER_INTERVAL
"""A port this new may be a link whose probes have not crossed yet, whatever was seen on it."""
_FLAP_MEMORY = 60 * TICKS_PER_INTERVAL
"""How long a link's loss counts against it, and the longest that it is held down."""
_FLAPS_FORGIVEN = 2
"""Plugging a cable in again, twice, is maintenance and no fault."""


class SwitchPort(NamedTuple):
    """A port of a switch."""

    dpid: int
    port: int


class Port(NamedTuple):
    """A port as its switch describes it."""

    up: bool
    speed: float = 0.0
    mac: str = ""


Cable = tuple[SwitchPort, SwitchPort]
"""The two ends of a link, the lesser first."""


class Probe(NamedTuple):
    """A probe to send from a port. A full-size one has a VLAN tag, and is padded to the MTU."""

    at: SwitchPort
    full_size: bool = False


@dataclass
class _Watch:
    port: Port
    since: int
    peer: SwitchPort | None = None
    """Where its probes last came out."""
    outbound: Direction = field(default_factory=Direction)
    losses: list[int] = field(default_factory=list)
    one_way_for: int = 0
    """The ticks for which its probes have crossed while none came back."""


class Links:
    """A link is found by probes in both directions, and lives while probes or data cross both.

    `has_hosts` tells the ports whose probes must have been passed on by hosts.
    """

    def __init__(self, has_hosts: Callable[[SwitchPort], bool]) -> None:
        self._has_hosts = has_hosts
        self._watches: dict[SwitchPort, _Watch] = {}
        self._tick = 0
        self._urgent: set[SwitchPort] = set()
        self.cables: frozenset[Cable] = frozenset()
        """The links to use."""
        self.flapping: set[Cable] = set()
        """Links that are held down because they keep failing."""
        self.too_small: set[Cable] = set()
        """Links with no room for a full frame and our tag; used only for want of others."""
        self.latencies: dict[Cable, float] = {}
        """The seconds that each link takes, where that is enough to measure."""
        self.planned_down: set[SwitchPort] = set()
        """Ports that we set down ourselves, which is no flap."""

    @property
    def ports(self) -> dict[SwitchPort, Port]:
        """Every port of every connected switch."""
        return {end: watch.port for end, watch in self._watches.items()}

    def port(self, end: SwitchPort) -> Port | None:
        """Return a port, if its switch is connected and has it."""
        return self._watches[end].port if end in self._watches else None

    def is_up(self, end: SwitchPort) -> bool:
        """Return whether a port is there and up."""
        return end in self._watches and self._watches[end].port.up

    def neighbours(self, dpid: int) -> set[SwitchPort]:
        """Return the ports that a switch's probes last came out at."""
        return {w.peer for end, w in self._watches.items() if end.dpid == dpid and w.peer}

    def one_way(self) -> list[Cable]:
        """Return the sender and the receiver wherever probes keep crossing in one direction."""
        watches = self._watches.items()
        return [(end, w.peer) for end, w in watches if w.peer and w.one_way_for > _NEW_FOR]

    def is_edge(self, end: SwitchPort) -> bool:
        """Return whether a port is up, and no probe has crossed it since it came up."""
        watch = self._watches.get(end)
        return bool(watch and watch.port.up and watch.peer is None)

    def set_ports(self, dpid: int, ports: Mapping[int, Port]) -> None:
        """Replace a switch's whole list of ports; a switch that is gone has none."""
        gone = [end for end in self._watches if end.dpid == dpid and end.port not in ports]
        for end in gone:
            del self._watches[end]
        for number, port in ports.items():
            self._set(SwitchPort(dpid, number), port)
        self._review()

    def _set(self, end: SwitchPort, port: Port) -> None:
        watch = self._watches.get(end)
        if watch is None or watch.port.up != port.up:
            self._watches[end] = _Watch(port, self._tick, losses=watch.losses if watch else [])
            self._urgent.add(end)
        else:
            watch.port = port

    def probe_soon(self, dpid: int) -> None:
        """Probe all of a switch's ports at the next chance."""
        self._urgent.update(end for end in self._watches if end.dpid == dpid)

    def heard(
        self, sent: Probe, receiver: SwitchPort, delay: float | None = None, trusted: bool = False
    ) -> bool:
        """Record a probe. Unless it is `trusted`, return False if hosts have passed it on."""
        sender = sent.at
        there, here = self._watches.get(sender), self._watches.get(receiver)
        if not (there and here and there.port.up and here.port.up) or sender.dpid == receiver.dpid:
            return True
        settled = not trusted and self._tick - max(there.since, here.since) > _NEW_FOR
        if there.peer != receiver and settled and any(map(self._has_hosts, (sender, receiver))):
            return False
        if sent.full_size:
            if there.peer == receiver:
                there.outbound.full_size_probe_arrived(self._tick)
            return True
        news = not self._is_alive(there) or there.peer != receiver
        for watch, peer in ((there, receiver), (here, sender)):
            if watch.peer != peer:
                watch.peer, watch.outbound = peer, Direction()
        there.outbound.probe_arrived(self._tick, delay)
        if not self._is_alive(here):
            if news:
                self._urgent.add(receiver)
        elif news:
            self._review()
        return True

    def bytes_received(self, at: SwitchPort, count: int, time: float) -> None:
        """Record a port's receive counter, which shows a link alive when its probes are lost."""
        watch = self._watches.get(at)
        if watch and watch.peer and (far := self._watches.get(watch.peer)) and far.peer == at:
            far.outbound.bytes_received(self._tick, count, time)

    def told(self, cables: Iterable[Cable]) -> None:
        """Set the links to those that another controller's discovery has."""
        for watch in self._watches.values():
            watch.outbound.heard = None
        for cable in cables:
            for end, peer in (cable, cable[::-1]):
                if end in self._watches:
                    watch = self._watches[end]
                    watch.peer, watch.outbound.heard = peer, self._tick
        self._review()

    def tick(self) -> set[int]:
        """Let a tick pass, and return the switches whose port counters are needed now."""
        self._tick += 1
        to_read = set()
        for end, watch in self._watches.items():
            far = self._watches.get(watch.peer) if watch.peer else None
            is_one_way = far and self._is_alive(watch) and not self._is_alive(far)
            watch.one_way_for = watch.one_way_for + 1 if is_one_way else 0
            if watch.peer and watch.outbound.is_in_doubt(self._tick):
                self._urgent.add(end)
                to_read.add(watch.peer.dpid)
            elif (self._tick + end.dpid) % TICKS_PER_INTERVAL == 0:
                self._urgent.add(end)
            elif not self._is_alive(watch):
                # A link that is heard one way may only be congested the other way.
                is_new = self._tick - watch.since <= TICKS_PER_INTERVAL
                if is_new or (far and self._is_alive(far)):
                    self._urgent.add(end)
        self._review()
        return to_read

    def due(self) -> list[Probe]:
        """Return the probes to send now, in order."""
        due, self._urgent = self._urgent, set()
        probes = []
        for end in filter(self.is_up, due):
            watch = self._watches[end]
            if watch.peer and watch.outbound.takes_full_size_probe(self._tick):
                probes.append(Probe(end, full_size=True))
            probes.append(Probe(end))
        return probes

    def _is_alive(self, watch: _Watch) -> bool:
        return watch.outbound.is_alive(self._tick)

    def _review(self) -> None:
        ways = {
            (end, watch.peer): (watch.outbound, other.outbound)
            for end, watch in self._watches.items()
            if watch.peer and end < watch.peer and (other := self._watches.get(watch.peer))
            if other.peer == end and self._is_alive(watch) and self._is_alive(other)
        }
        self._hold_down(alive := set(ways))
        self.too_small = {k for k, (out, back) in ways.items() if out.too_small or back.too_small}
        usable = alive - self.flapping
        if self.too_small:
            parts = _components(usable - self.too_small)
            usable -= {(a, b) for a, b in self.too_small if parts[a.dpid] == parts[b.dpid]}
        if usable != self.cables:
            self.cables = frozenset(usable)
        # A slow control channel or a queue adds to one direction, so the lesser is the truer.
        delays = {cable: min(out.latency, back.latency) for cable, (out, back) in ways.items()}
        self.latencies = {cable: round(delay, 4) for cable, delay in delays.items() if delay}

    def _hold_down(self, alive: set[Cable]) -> None:
        """Count the links just lost, and renew `flapping`."""
        for cable in self.cables - alive:
            if set(cable) <= self._watches.keys() and self.planned_down.isdisjoint(cable):
                watch = self._watches[cable[0]]
                recent = (tick for tick in watch.losses if self._tick - tick < _FLAP_MEMORY)
                watch.losses = [*recent, self._tick]
        held = {cable for cable in alive - self.cables if self._held(cable[0])}
        down_again = {
            k for k in self.flapping - alive if k[0] in self._watches and self._held(k[0])
        }
        self.flapping = down_again | (held and _dispensable(held, alive - held))

    def _held(self, end: SwitchPort) -> bool:
        """A link that keeps failing stays out of use, twice as long each time."""
        losses = self._watches[end].losses
        if len(losses) <= _FLAPS_FORGIVEN:
            return False
        hold = TICKS_PER_INTERVAL << len(losses) - _FLAPS_FORGIVEN
        return self._tick - max(losses[-1], self._watches[end].since) < min(hold, _FLAP_MEMORY)


def _components(cables: Iterable[Cable]) -> UnionFind:
    parts = UnionFind()
    for first, second in cables:
        parts.union(first.dpid, second.dpid)
    return parts


def _dispensable(held: set[Cable], steady: set[Cable]) -> set[Cable]:
    """Return the held links less those that join the network, since flapping beats a partition."""
    parts, spare = _components(steady), set()
    for first, second in sorted(held):
        if parts[first.dpid] == parts[second.dpid]:
            spare.add((first, second))
        parts.union(first.dpid, second.dpid)
    return spare
