"""The access ports as the rules need them, and what the operator is told about them."""

from collections import defaultdict
from collections.abc import Iterable

from ryu_sol.control.discovery.discovery import Discovery
from ryu_sol.control.discovery.links import SwitchPort
from ryu_sol.control.journal import Journal
from ryu_sol.dataplane.access import PRIORITY_TAG, Access, standby_in, vlans_in
from ryu_sol.dataplane.multicast import floods, storm_meter
from ryu_sol.dataplane.rules import Rules, SwitchRules
from ryu_sol.errors import some

MAX_VLANS = 256
"""Each takes a label on every switch, and a host could otherwise send all 4,094."""


class AccessPorts:
    """Admits hosts to VLANs, and warns of what host ports do not get."""

    def __init__(self, discovery: Discovery, journal: Journal) -> None:
        self._discovery, self._journal = discovery, journal
        self._vlan_refused = journal.counter("vlan_refused", "Tagged frames that were not carried")
        self._built_from: object = None
        self._reported = -1
        self._access: Access | None = None

    def current(self) -> Access | None:
        """Return the access ports, or None where no packets come to this controller."""
        discovery = self._discovery
        if self._built_from != (state := discovery.state):
            self._built_from = state
            if (built := self._build()) != self._access:
                self._access = built
        return self._access

    def adopt(self, dpid: int, rules: SwitchRules) -> None:
        """Learn what an earlier controller's rules say of a switch's VLANs and standby ports."""
        self._discovery.bridges.adopt(SwitchPort(dpid, port) for port in standby_in(rules))
        for mac, vlan in vlans_in(rules):
            self._discovery.hosts.join(mac, vlan)

    def host_seen(
        self, mac: str, at: SwitchPort, now: float, ip: str | None, claim: bool, vlan: int | None
    ) -> bool:
        """Record a frame from a host, and return whether it is accepted with its tag."""
        if vlan is not None and not self._admits(at, vlan):
            return False
        accepted = self._discovery.host_seen(mac, at, now, ip, claim)
        if accepted and vlan is not None:
            self._discovery.hosts.join(mac, vlan)
        return accepted

    def tick(self) -> None:
        """Let a quarter of the probe interval pass, and warn of the known legacy bridges."""
        bridges, name = self._discovery.bridges, self._discovery.port_name
        bridges.tick()
        notices = {
            f"{port.dpid}:{port.port}": (
                f"a bridge joins {name(port)} to {name(active)}; only the second is used"
            )
            for port, active in bridges.confirmed().items()
        }
        self._journal.warn_each("bridge", notices)

    def report(self, in_force: Rules, revision: int) -> None:
        """Warn of the switches that do not treat multicast as the scenario has it."""
        if self._reported == revision:
            return
        self._reported = revision
        discovery, scenario = self._discovery, self._discovery.config.scenario
        ports = {host.at for host in discovery.hosts.by_mac.values() if discovery.is_edge(host.at)}
        if self._access is None or scenario.observe_only:
            ports = set()
        relayed = any(not floods(in_force.get(dpid, {})) for dpid in {at.dpid for at in ports})
        notice = "no room for the multicast tree; the controller relays 50 frames a second a port"
        self._journal.warn("multicast", notice if relayed else None)
        features = discovery.features() if "storm_limit" in scenario.model_fields_set else {}
        unlimited = some(
            [
                discovery.port_name(at)
                for at in sorted(ports)
                if at.dpid in features and not storm_meter(at.port, features[at.dpid])
            ]
        )
        notice = f"storm_limit is not enforced, for want of a meter, on {unlimited}"
        self._journal.warn("storm_limit", notice if unlimited else None)

    def _admits(self, at: SwitchPort, vlan: int) -> bool:
        """Return whether frames with this tag are carried from a port, and warn if they are not."""
        discovery = self._discovery
        if vlan == PRIORITY_TAG or discovery.config.scenario.observe_only:
            return True
        if not self._stacks_tags(at.dpid):
            cause = "the switch cannot put a label on a tagged frame"
        elif vlan not in (known := discovery.hosts.vlans) and len(known) >= MAX_VLANS:
            cause = f"hosts already use {MAX_VLANS} VLANs"
        else:
            return True
        notice = f"frames in VLAN {vlan} from {discovery.port_name(at)} are dropped: {cause}"
        self._vlan_refused.warn(f"{at.dpid}:{at.port} {vlan}", notice)
        return False

    def _stacks_tags(self, dpid: int) -> bool:
        features = self._discovery.switches.get(dpid)
        return bool(features and features.stacks_tags)

    def _build(self) -> Access | None:
        discovery = self._discovery
        if not any(features.packet_in for features in discovery.switches.values()):
            return None
        vlans = {
            mac: frozenset(host.vlans if self._stacks_tags(host.at.dpid) else host.vlans & {0})
            for mac, host in discovery.hosts.by_mac.items()
            if host.vlans
        }
        ports, standby = _by_dpid(discovery.edge_ports()), _by_dpid(discovery.bridges.blocked)
        return Access(ports, standby, vlans, discovery.config.scenario.storm_limit)


def _by_dpid(ports: Iterable[SwitchPort]) -> dict[int, frozenset[int]]:
    numbers = defaultdict(set)
    for dpid, port in ports:
        numbers[dpid].add(port)
    return {dpid: frozenset(own) for dpid, own in numbers.items()}
