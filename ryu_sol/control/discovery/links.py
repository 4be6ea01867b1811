"""Which ports exist, and which of them probes have shown to be links.

Time is counted in ticks, a quarter of the probe interval each. A controller that was held up has
sent no probes meanwhile, and must not take that for lost links.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from networkx.utils import UnionFind

TICKS_PER_INTERVAL = 4
_LOST_AFTER = 3 * TICKS_PER_INTERVAL
_NEW_FOR = 3 * TICKS_PER_INTERVAL
_FLAP_MEMORY = 60 * TICKS_PER_INTERVAL
_FLAPS_FORGIVEN = 2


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


@dataclass
class _Watch:
    port: Port
    since: int
    peer: SwitchPort | None = None
    """Where its probes last came out."""
    heard: int | None = None
    losses: list[int] = field(default_factory=list)


class Links:
    """A link needs recent probes in both directions."""

    def __init__(self, has_hosts: Callable[[SwitchPort], bool]) -> None:
        self._has_hosts = has_hosts
        self._watches: dict[SwitchPort, _Watch] = {}
        self._tick = 0
        self._urgent: set[SwitchPort] = set()
        self.cables: frozenset[Cable] = frozenset()
        self.flapping: set[Cable] = set()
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

    def is_edge(self, end: SwitchPort) -> bool:
        """Return whether a port is up, and no probe has crossed it since it came up."""
        watch = self._watches.get(end)
        return bool(watch and watch.port.up and watch.peer is None)

    def set_ports(self, dpid: int, ports: Mapping[int, Port]) -> None:
        """Take a switch's whole list of ports; a switch that is gone has none."""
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

    def heard(self, sender: SwitchPort, receiver: SwitchPort) -> bool:
        """Take a genuine probe; return False if a host must have carried it over."""
        there, here = self._watches.get(sender), self._watches.get(receiver)
        if not (there and here and there.port.up and here.port.up) or sender.dpid == receiver.dpid:
            return True
        settled = self._tick - max(there.since, here.since) > _NEW_FOR
        if there.peer != receiver and settled and any(map(self._has_hosts, (sender, receiver))):
            return False
        news = not self._fresh(there) or there.peer != receiver
        there.peer, there.heard = receiver, self._tick
        if here.peer != sender:
            here.peer, here.heard = sender, None
        if not self._fresh(here):
            self._urgent.add(receiver)
        elif news:
            self._review()
        return True

    def told(self, cables: Iterable[Cable]) -> None:
        """Take the links as another controller's discovery has them."""
        for watch in self._watches.values():
            watch.heard = None
        for cable in cables:
            for end, peer in (cable, cable[::-1]):
                if end in self._watches:
                    self._watches[end].peer, self._watches[end].heard = peer, self._tick
        self._review()

    def tick(self) -> None:
        """Let a quarter of the probe interval pass."""
        self._tick += 1
        for end, watch in self._watches.items():
            turn = (self._tick + end.dpid) % TICKS_PER_INTERVAL == 0
            new = not self._fresh(watch) and self._tick - watch.since <= TICKS_PER_INTERVAL
            # Ask again at once when a probe is missed, so that only many losses end a link.
            late = self._fresh(watch) and self._tick - (watch.heard or 0) > TICKS_PER_INTERVAL
            if turn or new or late:
                self._urgent.add(end)
        self._review()

    def due(self) -> list[SwitchPort]:
        """Return the ports to send a probe from now."""
        due, self._urgent = self._urgent, set()
        return [end for end in due if self.is_up(end)]

    def _fresh(self, watch: _Watch) -> bool:
        return watch.heard is not None and self._tick - watch.heard < _LOST_AFTER

    def _review(self) -> None:
        alive = {
            (end, watch.peer)
            for end, watch in self._watches.items()
            if watch.peer and end < watch.peer and (other := self._watches.get(watch.peer))
            if other.peer == end and self._fresh(watch) and self._fresh(other)
        }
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
        if alive - self.flapping != self.cables:
            self.cables = frozenset(alive - self.flapping)

    def _held(self, end: SwitchPort) -> bool:
        """A link that keeps failing stays out of use, twice as long each time."""
        losses = self._watches[end].losses
        if len(losses) <= _FLAPS_FORGIVEN:
            return False
        hold = TICKS_PER_INTERVAL << len(losses) - _FLAPS_FORGIVEN
        return self._tick - max(losses[-1], self._watches[end].since) < min(hold, _FLAP_MEMORY)


def _dispensable(held: set[Cable], steady: set[Cable]) -> set[Cable]:
    """Return the held links less those that join the network, since flapping beats a partition."""
    parts = UnionFind()
    for first, second in steady:
        parts.union(first.dpid, second.dpid)
    spare = set()
    for first, second in sorted(held):
        if parts[first.dpid] == parts[second.dpid]:
            spare.add((first, second))
        parts.union(first.dpid, second.dpid)
    return spare
