"""Legacy bridges that are cabled to more than one port, and which of those ports is in use.

Such a bridge keeps LLDP to itself but repeats every broadcast, so a broadcast probe that leaves one
host port comes back by another. Time is counted in the ticks of `Links`.
"""

from collections.abc import Callable, Iterable

from networkx.utils import UnionFind

from ryu_sol.control.discovery.hosts import Hosts
from ryu_sol.control.discovery.links import SwitchPort
from ryu_sol.control.discovery.probing import TICKS_PER_INTERVAL

_APART_AFTER = 4 * TICKS_PER_INTERVAL
"""Longer than a link takes to be declared down, since a mistake here closes a loop."""
_RULES_TAKE = 3 * TICKS_PER_INTERVAL
"""How long broadcasts may still leave by a port that has just been put on standby."""


class LegacyBridges:
    """Of the ports that lead to one bridge, one is active and the others are on standby."""

    def __init__(self, hosts: Hosts, may_have_hosts: Callable[[SwitchPort], bool]) -> None:
        self._hosts, self._may_have_hosts = hosts, may_have_hosts
        self._tick = 0
        self._heard: dict[frozenset[SwitchPort], int] = {}
        self._adopted: dict[SwitchPort, int] = {}
        self._reflecting: dict[SwitchPort, int] = {}
        self._took_over: set[SwitchPort] = set()
        self._confirmed_at: dict[SwitchPort, int] = {}
        self.standby: dict[SwitchPort, SwitchPort] = {}
        """The active port of each port on standby."""
        self.version = 0
        """Changes whenever the ports on standby do."""
        self.misled: set[SwitchPort] = set()
        """Active ports whose bridge may have learned our hosts on its other ports."""

    def is_standby(self, port: SwitchPort) -> bool:
        """Return whether no host may be learned on a port, and nothing but probes sent there."""
        return port in self.standby or port in self._adopted

    @property
    def blocked(self) -> set[SwitchPort]:
        """Every port on standby."""
        return {*self.standby, *self._adopted}

    def confirmed(self) -> dict[SwitchPort, SwitchPort]:
        """Return `standby`, less ports that are so new that they may yet turn out to be a link."""
        return {p: a for p, a in self.standby.items() if self._tick >= self._confirmed_at[p]}

    def reflects(self, port: SwitchPort) -> bool:
        """Return whether frames that the switches send to hosts may come back by a port."""
        return port in self._reflecting

    def take_misled(self) -> list[SwitchPort]:
        """Return `misled` and clear it."""
        misled, self.misled = self.misled, set()
        return [port for port in misled if self._may_have_hosts(port) and not self.is_standby(port)]

    def adopt(self, ports: Iterable[SwitchPort]) -> None:
        """Keep on standby what an earlier controller had there, until probes have had time."""
        self._adopted |= dict.fromkeys(ports, self._tick + _APART_AFTER)
        self.version += 1

    def heard(self, sender: SwitchPort, receiver: SwitchPort) -> None:
        """Take a genuine broadcast probe."""
        if sender == receiver:
            self._reflecting[sender] = self._tick + _APART_AFTER
            return
        pair = frozenset((sender, receiver))
        is_new, self._heard[pair] = pair not in self._heard, self._tick
        if is_new:
            self.review()

    def tick(self) -> None:
        """Let a quarter of the probe interval pass."""
        self._tick += 1
        self._reflecting = {p: until for p, until in self._reflecting.items() if self._tick < until}
        self.review()

    def review(self) -> None:
        """Choose the active ports anew, after ports or probes have come or gone."""
        self._heard = {
            pair: heard
            for pair, heard in self._heard.items()
            if self._tick - heard < _APART_AFTER and all(map(self._may_have_hosts, pair))
        }
        joined = UnionFind()
        for pair in self._heard:
            joined.union(*pair)
        standby: dict[SwitchPort, SwitchPort] = {}
        for ports in joined.to_sets():
            active = min(ports, key=self._preference)
            standby |= dict.fromkeys(ports - {active}, active)
        adopted = {
            p: t for p, t in self._adopted.items() if self._tick < t and p not in joined.parents
        }
        self._adopted, self.version = adopted, self.version + (adopted != self._adopted)
        if standby != self.standby:
            self._change_to(standby)

    def _preference(self, port: SwitchPort) -> tuple[object, ...]:
        """The port in use stays in use, so a cable that is put back disturbs nobody."""
        hosts = [host for host in self._hosts.by_mac.values() if host.at == port]
        is_declared, took_over = any(host.name for host in hosts), port in self._took_over
        return not is_declared, self.is_standby(port), not (took_over and hosts), -len(hosts), port

    def _change_to(self, standby: dict[SwitchPort, SwitchPort]) -> None:
        for port, active in standby.items() - self.standby.items():
            self._reflecting[active] = self._tick + _RULES_TAKE
            self._confirmed_at[port] = self._tick + TICKS_PER_INTERVAL
            self.misled.add(active)
        in_doubt = set()
        for port in filter(self._may_have_hosts, self.standby.keys() - standby.keys()):
            # Either cable may be the broken one, so the bridge's hosts are looked for anew.
            in_doubt.add(self.standby[port])
            self.misled.add(port)
            self._took_over.add(port)
        self._took_over -= in_doubt | standby.keys()
        self._hosts.forget(lambda host: host.at in in_doubt)
        self.standby, self.version = standby, self.version + 1
