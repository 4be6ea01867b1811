"""What adapters may read of the loop's state. Nothing here changes it."""

from collections import Counter
from collections.abc import Mapping, Sequence

from ryu_sol.control.changes import has_lost
from ryu_sol.control.core import Core
from ryu_sol.control.discovery.hosts import Sighting
from ryu_sol.control.discovery.links import Cable, SwitchPort
from ryu_sol.control.journal import kind_of
from ryu_sol.control.replan.repair import surviving
from ryu_sol.control.status import Status
from ryu_sol.dataplane.rules import Features, Rules
from ryu_sol.network.topology import Middlebox, Network
from ryu_sol.network.traffic import Policy


class View:
    """Look-ups that are cheap enough to make for each packet, unlike a `Status`."""

    def __init__(self, core: Core) -> None:
        self._discovery, self._installer = core.discovery, core.installer
        self._rollout = core.rollout

    @property
    def switches(self) -> Mapping[int, Features]:
        """The connected switches that were accepted."""
        return self._discovery.switches

    @property
    def cables(self) -> frozenset[Cable]:
        """The links in use."""
        return self._discovery.links.cables

    @property
    def hosts(self) -> Mapping[str, Sighting]:
        """The known hosts, by MAC."""
        return self._discovery.hosts.by_mac

    @property
    def policies(self) -> Sequence[Policy]:
        """The scenario's policies, in the order that they are matched."""
        return self._discovery.config.policies

    @property
    def network(self) -> Network:
        """The network as it is now observed."""
        return self._discovery.network()

    @property
    def routed_network(self) -> Network:
        """The network that the rules in force were compiled for."""
        return self._rollout.network

    @property
    def fully_routed(self) -> bool:
        """Whether the rules are up to date, and give every class a path."""
        return self._rollout.current and not self._rollout.dropped

    @property
    def installed(self) -> Rules:
        """The rules of ours that each connected switch holds."""
        return self._installer.installed

    @property
    def updating(self) -> bool:
        """Whether an update waits for some switch."""
        return self._installer.busy

    @property
    def rules_settled(self) -> bool:
        """Whether the switches hold the rules in force and nothing else of ours."""
        return self._installer.settled

    def usable(self, dpid: int, offered: Features) -> Features:
        """Return what the rules for a switch with these features are compiled for."""
        return self._discovery.config.limited(dpid, offered)

    def refusal(self, dpid: int, features: Features) -> str | None:
        """Return why a switch would be refused, if it would."""
        return self._discovery.config.refusal(dpid, features)

    def owner(self, ip: str, now: float) -> Sighting | None:
        """Return the host that we may answer for when this address is asked for."""
        return self._discovery.hosts.owner(ip, now)

    def mac_of(self, ip: str) -> str | None:
        """Return the MAC of the host that a router should send to for this address."""
        return self._discovery.hosts.mac_of(ip)

    def box_at(self, at: SwitchPort) -> Middlebox | None:
        """Return the middlebox on a port."""
        return self._discovery.boxes.at(at)

    def is_edge(self, at: SwitchPort) -> bool:
        """Return whether hosts may be on a port."""
        return self._discovery.is_edge(at)

    def may_bridge(self, at: SwitchPort) -> bool:
        """Return whether a port may lead to a legacy bridge: it is a host port, or on standby."""
        return self._discovery.may_bridge(at)

    def reflects(self, at: SwitchPort) -> bool:
        """Return whether frames that the switches send to hosts may come back by a port."""
        return self._discovery.bridges.reflects(at)

    def are_apart(self, one: int, other: int) -> bool:
        """Return whether two switches are in separate networks, as on two sides of a router."""
        return not self._discovery.islands.were_joined(one, other)

    def routed_vlans(self, mac: str) -> frozenset[int]:
        """Return the VLANs that the rules in force have a host in."""
        access = self._rollout.access
        return access.vlans.get(mac, frozenset()) if access else frozenset()

    def port_name(self, at: SwitchPort) -> str:
        """Return a port as warnings name it."""
        return self._discovery.port_name(at)

    def edge_ports(self) -> list[SwitchPort]:
        """Return every port that hosts may be on."""
        return self._discovery.edge_ports()


def snapshot(core: Core, app: str) -> Status:
    """Return the whole state as a value that can be read while the loop runs on."""
    network = core.power.plannable(core.discovery.network())
    rollout, estimator, journal = core.rollout, core.estimator, core.journal
    installed, outdated = core.installer.installed, has_lost(rollout.network, network)
    dpids, features = {node.id: node.dpid or 0 for node in network.nodes}, core.discovery.features()
    return Status(
        network=network,
        plan=surviving(rollout.plan, network) if outdated else rollout.plan,
        app=app,
        role=core.scenario.role,
        ready=core.ready,
        policies=core.discovery.config.policies,
        solved=rollout.solved,
        volumes=estimator.volumes,
        arc_loads=estimator.arc_loads(network),
        box_loads=estimator.box_loads(network),
        installed_utilisation=rollout.rounded,
        rules={
            id_: core.entries_held.get(d, len(installed.get(d, ()))) for id_, d in dpids.items()
        },
        features={id_: features[dpid] for id_, dpid in dpids.items()},
        drained_links=sorted(core.scope.drained.links),
        drained_switches=sorted(core.scope.drained.switches),
        drained_middleboxes=sorted(core.scope.drained.middleboxes),
        boxes=core.discovery.boxes.statuses(core.discovery.network()),
        down_switches=core.scope.outages.switches,
        down_links=core.scope.outages.links,
        warnings=list(journal.warnings.values()),
        events=list(journal.events),
        replans=list(journal.replans),
        counts=dict(journal.counts),
        settled=core.settled,
        count_meanings=dict(journal.meanings),
        warning_kinds=Counter(map(kind_of, journal.warnings)),
    )
