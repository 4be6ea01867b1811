"""Waiting to know a network that is already running, before changing any of its rules."""

from ryu_sol.control.discovery.discovery import Discovery
from ryu_sol.control.discovery.links import SwitchPort
from ryu_sol.dataplane.installed import internal_ports
from ryu_sol.dataplane.recover import hosts_in
from ryu_sol.dataplane.rules import SwitchRules

PATIENCE = 15.0
"""How long to wait for the rest of the switches; they retry every 8 s at most."""


class Adoption:
    """Holds all changes back until every link that the switches' rules use is found again."""

    def __init__(self, discovery: Discovery) -> None:
        self._discovery = discovery
        self._deadline: float | None = None
        self.awaited: set[SwitchPort] = set()
        """The ports that rules say are links, and that no probe has confirmed."""

    @property
    def under_way(self) -> bool:
        """Whether rules must be left as they are."""
        return self._deadline is not None

    def take(self, dpid: int, rules: SwitchRules, now: float) -> None:
        """Learn what a switch's rules say of its hosts and ports."""
        hosts, ports = hosts_in(rules, ""), internal_ports(rules)
        if hosts or ports:
            self._deadline = now + PATIENCE
        self.awaited.update(SwitchPort(dpid, port) for port in ports)
        for host in hosts:
            for ip in host.ips or (None,):
                self._discovery.host_seen(host.name, SwitchPort(dpid, host.port or 0), now, ip)

    def ends(self, now: float) -> bool:
        """Return True once, when there is nothing more to wait for."""
        if self._deadline is None:
            return False
        self.awaited = self._discovery.unexplained(self.awaited)
        if self.awaited and now <= self._deadline:
            return False
        self._deadline = None
        return True
