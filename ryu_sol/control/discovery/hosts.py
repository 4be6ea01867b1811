"""Where hosts are and which addresses they have, in bounded memory."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from ryu_sol.control.discovery.links import SwitchPort

MAX_HOSTS = 4096
MAX_HOSTS_PER_PORT = 256
MAX_ADDRESSES = 8
"""These three bound the memory and the flow entries that a host with made-up addresses can take."""
_TRUSTED_FOR = 60.0
"""Seconds that we answer ARP for a host after its own last word, as long as hosts cache it."""
_REPLACEABLE_AFTER = 300.0
"""Seconds of silence before a host gives way to a new one at a limit: a bridge's ageing time."""
_FLAPS, _FLAPS_WITHIN = 6, 30.0
"""So many moves in so many seconds show two hosts with one MAC address, or a loop."""


@dataclass
class Sighting:
    """A host as last seen."""

    mac: str
    at: SwitchPort
    seen: float
    ips: list[str] = field(default_factory=list)
    name: str | None = None
    """Declared hosts have one; they neither move nor expire."""
    vlans: frozenset[int] = frozenset()
    """The ids in the tags that it has sent; a priority tag has 0."""
    moves: tuple[float, ...] = ()
    """When it last moved, oldest first."""

    @property
    def is_flapping(self) -> bool:
        """Whether it has just moved more often than any one machine would."""
        return len(self.moves) == _FLAPS and self.moves[-1] - self.moves[0] < _FLAPS_WITHIN


class Hosts:
    """The hosts by MAC. `version` changes whenever anything that rules depend on does."""

    def __init__(self, displaced: Callable[[], None] = lambda: None) -> None:
        """`displaced` is called for each host or address that has to make room for another."""
        self._displaced = displaced
        self.by_mac: dict[str, Sighting] = {}
        self.version = 0
        self.vlans: Counter[int] = Counter()
        """How many hosts each VLAN has."""
        self._claims: dict[str, tuple[Sighting, float]] = {}
        self._on_port: Counter[SwitchPort] = Counter()

    def any_on(self, end: SwitchPort) -> bool:
        """Return whether a host has been seen on a port."""
        return self._on_port[end] > 0

    def has_room(self, end: SwitchPort) -> bool:
        """Return whether a port could take another host without one being dropped."""
        return self._on_port[end] < MAX_HOSTS_PER_PORT and len(self.by_mac) < MAX_HOSTS

    def owner(self, ip: str, now: float) -> Sighting | None:
        """Return the host that lately claimed an address, so that we may answer for it."""
        host, claimed = self._claims.get(ip, (None, 0.0))
        return host if host and (host.name or now - claimed < _TRUSTED_FOR) else None

    def mac_of(self, ip: str) -> str | None:
        """Return the MAC of the host that last had an address, however long ago it said so."""
        return self._claims[ip][0].mac if ip in self._claims else None

    def declare(self, declared: Iterable[Sighting]) -> None:
        """Replace the declared hosts."""
        vlans = {mac: host.vlans for mac, host in self.by_mac.items()}
        self.forget(lambda host: host.name is not None, declared_too=True)
        for host in declared:
            if host.mac in self.by_mac:
                self._remove(self.by_mac[host.mac])
            self._add(host)
            for vlan in vlans.get(host.mac, ()):
                self.join(host.mac, vlan)
            self._claims.update(dict.fromkeys(host.ips, (host, host.seen)))

    def seen(
        self, mac: str, at: SwitchPort, now: float, ip: str | None = None, claim: bool = True
    ) -> bool:
        """Take a sighting; return False if there is no room for another host.

        A packet's mere source address is no `claim`, since a router forwards those of others.
        """
        host = self.by_mac.get(mac)
        if host is None or (host.at != at and not host.name):
            if not self._make_room(at, now, moving=host is not None):
                return False
            if host:
                self._on_port -= Counter([host.at])
                host.at, host.moves = at, (*host.moves[1 - _FLAPS :], now)
            host = self._add(host or Sighting(mac, at, now))
        if host.at == at:
            host.seen = now
            if ip and (claim or not any((":" in own) == (":" in ip) for own in host.ips)):
                self._bind(host, ip, now if claim else -_TRUSTED_FOR)
        return True

    def join(self, mac: str, vlan: int) -> None:
        """Record that a known host has sent a frame with this tag."""
        if (host := self.by_mac.get(mac)) and vlan not in host.vlans:
            host.vlans |= {vlan}
            self.vlans[vlan] += 1
            self.version += 1

    def forget(self, unwanted: Callable[[Sighting], bool], declared_too: bool = False) -> None:
        """Drop the hosts that a test picks."""
        for host in [
            h for h in self.by_mac.values() if (declared_too or not h.name) and unwanted(h)
        ]:
            self._remove(host)

    def _bind(self, host: Sighting, ip: str, claimed: float) -> None:
        holder, held_since = self._claims.get(ip, (None, claimed))
        if holder is not host:
            if holder and (holder.name or claimed < held_since):
                return
            if holder:
                holder.ips.remove(ip)
            if len(host.ips) >= MAX_ADDRESSES:
                self._make_room_for_address(host, ip, claimed)
            host.ips.append(ip)
            self.version += 1
        self._claims[ip] = host, max(claimed, held_since)

    def _make_room_for_address(self, host: Sighting, ip: str, now: float) -> None:
        """Drop an address that is long out of use, as IPv6's temporary ones get, else the last."""
        alike = (own for own in host.ips if (":" in own) == (":" in ip))
        claimed = {own: self._claims.get(own, (host, now))[1] for own in alike}
        oldest = min(claimed, key=claimed.__getitem__, default=ip)
        is_stale = not host.name and now - claimed.get(oldest, now) >= _REPLACEABLE_AFTER
        host.ips.remove(unwanted := oldest if is_stale else host.ips[-1])
        self._claims.pop(unwanted, None)
        self._displaced()

    def _make_room(self, at: SwitchPort, now: float, moving: bool) -> bool:
        port_full = self._on_port[at] >= MAX_HOSTS_PER_PORT
        if not port_full and (moving or len(self.by_mac) < MAX_HOSTS):
            return True
        rivals = (h for h in self.by_mac.values() if not h.name and (h.at == at or not port_full))
        oldest = min(rivals, key=lambda host: host.seen, default=None)
        if oldest is None or now - oldest.seen < _REPLACEABLE_AFTER:
            return False
        self._remove(oldest)
        self._displaced()
        return True

    def _add(self, host: Sighting) -> Sighting:
        self.by_mac[host.mac] = host
        self._on_port[host.at] += 1
        self.version += 1
        return host

    def _remove(self, host: Sighting) -> None:
        del self.by_mac[host.mac]
        self._on_port -= Counter([host.at])
        self.vlans -= Counter(host.vlans)
        for ip in host.ips:
            self._claims.pop(ip, None)
        self.version += 1
