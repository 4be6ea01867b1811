"""The control loop as adapters see it: events in, actions out, and a status.

An adapter calls an event's method for everything that it observes, calls `poll` after each event
and a few times a second, and carries out the actions that `poll` returns. It is given the time, in
seconds on any monotonic clock.
"""

from collections.abc import Iterable, Mapping, Sequence

from ryu_sol.control.actions import Action, ReadPorts, ReadRules, Solved
from ryu_sol.control.core import Core
from ryu_sol.control.demand.counters import Reading
from ryu_sol.control.discovery.health import Beat
from ryu_sol.control.discovery.links import Cable, Port, Probe, SwitchPort
from ryu_sol.control.discovery.middleboxes import Heartbeat
from ryu_sol.control.executor import Executor, at_once
from ryu_sol.control.install.installer import DEFAULT_PATIENCE
from ryu_sol.control.operations.drains import Part
from ryu_sol.control.status import Status
from ryu_sol.control.view import View, snapshot
from ryu_sol.dataplane.rules import Features, SwitchRules
from ryu_sol.formats.scenario import Scenario
from ryu_sol.network.traffic import TrafficClass


class Loop:
    """One controller. Adapters also read `view` and write to `journal`, but leave `core` alone.

    `recipe` is what `load_recipe` takes, and `patience` the seconds that a switch has to answer.
    """

    def __init__(
        self,
        app: str,
        recipe: str,
        scenario: Scenario,
        patience: float = DEFAULT_PATIENCE,
        executor: Executor = at_once,
    ) -> None:
        self.app = app
        self.core = Core(recipe, scenario, patience, executor)
        self.journal, self.view = self.core.journal, View(self.core)

    # Status

    @property
    def scenario(self) -> Scenario:
        """The scenario in force."""
        return self.core.scenario

    @property
    def ready(self) -> bool:
        """Whether it has switches, and knows enough of them to change their rules."""
        return self.core.ready

    @property
    def settled(self) -> bool:
        """Whether the rules are those of the best plan that it is going to find."""
        return self.core.settled

    def status(self) -> Status:
        """Return a snapshot for the dashboard, the API and the metrics."""
        return snapshot(self.core, self.app)

    # Actions

    def poll(self, now: float) -> list[Action]:
        """Return what to do now."""
        return self.core.poll(now)

    def poll_rollback(self, now: float) -> list[Action]:
        """Return only what ends the update under way, for an adapter that is about to exit."""
        return self.core.installer.poll(now)

    def probes_due(self) -> list[Probe]:
        """Return the probes to send now, in order; it is cheap enough to ask after each probe."""
        return self.core.discovery.probes_due()

    def heartbeats_due(self) -> list[Heartbeat]:
        """Return the heartbeats to send into middleboxes, after a `probe_tick`."""
        return self.core.discovery.boxes.due()

    def bridges_to_teach(self) -> list[SwitchPort]:
        """Return the ports whose legacy bridge must now be shown that all hosts are behind them."""
        core, bridges = self.core, self.core.discovery.bridges
        # Any earlier, a broadcast by the standby port would mislead the bridge again.
        in_force = core.rollout.current and core.rollout.access is core.access.current()
        return bridges.take_misled() if bridges.misled and in_force else []

    def audit(self, dpid: int) -> list[ReadRules]:
        """Return the action that checks a switch's rules, unless they are being changed."""
        return self.core.installer.audit(dpid)

    # Events from switches

    def datapath_connect(
        self,
        dpid: int,
        features: Features,
        ports: Mapping[int, Port],
        rules: SwitchRules,
        now: float,
    ) -> bool:
        """A switch connected, and holds these rules of ours. Return False if it is refused."""
        return self.core.connect(dpid, features, ports, rules, now)

    def datapath_disconnect(self, dpid: int, now: float) -> None:
        """A switch's connection was lost."""
        self.core.disconnect(dpid, now)

    def datapath_refused(self, topic: str, notice: str, lasts: float | None = None) -> None:
        """The adapter itself turned a switch away. The arguments are those of `Journal.warn`."""
        self.core.refusals.warn_once(topic, notice, lasts)

    def port_status(self, dpid: int, ports: Mapping[int, Port]) -> None:
        """A switch's ports changed; these are all of them."""
        self.core.discovery.set_ports(dpid, ports)

    def port_stats(
        self, dpid: int, ports: Mapping[int, tuple[Reading, Reading]], in_round: bool = True
    ) -> None:
        """A switch gave the bytes that each port has received and sent.

        The answer to a `ReadPorts` is not `in_round`, and is too soon after the last to give rates.
        """
        for port, (received, _) in ports.items():
            self.core.discovery.links.bytes_received(
                SwitchPort(dpid, port), received.bytes, received.time
            )
        packets = {port: (rx.packets, tx.packets) for port, (rx, tx) in ports.items()}
        self.core.discovery.boxes.ports_read(dpid, packets)
        if in_round:
            self.core.estimator.ports_read(dpid, ports)

    def flow_stats(
        self, dpid: int, classes: Mapping[int, Reading], hosts: Mapping[str, Reading]
    ) -> None:
        """A switch gave the bytes of each class, by metadata, and of each host, by MAC."""
        self.core.estimator.classes_read(dpid, classes)
        self.core.estimator.hosts_read(dpid, hosts)

    def unmatched_stats(self, dpid: int, dropped: Mapping[int, int]) -> None:
        """A switch gave the packets from each middlebox port that fitted no class."""
        self.core.discovery.boxes.drops_read(dpid, dropped)

    def counters_read(self, now: float) -> None:
        """A round of `port_stats` and `flow_stats` is complete."""
        self.core.estimate(now)

    def host_seen(
        self,
        mac: str,
        at: SwitchPort,
        now: float,
        ip: str | None = None,
        claim: bool = True,
        vlan: int | None = None,
    ) -> bool:
        """A frame came from a host. Return whether it is accepted on that port, with its tag."""
        return self.core.access.host_seen(mac, at, now, ip, claim, vlan)

    def meter_stats(self, dpid: int, dropped: Mapping[int, int]) -> None:
        """A switch gave the packets that each of its meters has dropped."""
        self.core.meter_drops.read(dpid, dropped, self.view.installed.get(dpid, {}))

    def bridge_probe_heard(self, sender: SwitchPort, receiver: SwitchPort) -> None:
        """A broadcast probe of ours came in."""
        self.core.discovery.bridges.heard(sender, receiver)

    def box_sent(self, at: SwitchPort) -> None:
        """A frame of our own went into a middlebox, and is not to be counted as traffic."""
        self.core.discovery.boxes.sent(at)

    def box_heard(self, at: SwitchPort, beat: Beat | None = None, mac: str | None = None) -> None:
        """A frame came from a middlebox. It may be a heartbeat, or show a router's MAC address."""
        self.core.discovery.boxes.heard(at, beat, mac)

    def probe_tick(self) -> list[ReadPorts]:
        """A quarter of the probe interval has passed. Return the counters that are needed now."""
        core, discovery = self.core, self.core.discovery
        core.access.tick()
        for_links = discovery.tick()
        for_boxes = discovery.boxes.tick(core.power.usable(discovery.network()))
        return [ReadPorts(dpid) for dpid in sorted(for_boxes.union(for_links))]

    def probe_heard(self, sent: Probe, receiver: SwitchPort, delay: float | None = None) -> None:
        """A probe of ours came in; `delay` is its time in transit, less the control channels'."""
        self.core.discovery.probe_heard(sent, receiver, delay)

    def links_reported(self, cables: Iterable[Cable]) -> None:
        """Another controller's discovery, used in place of our probes, has exactly these links."""
        self.core.discovery.links.told(cables)

    # Answers to actions

    def acknowledged(self, dpid: int) -> None:
        """A switch confirmed a `Send`."""
        self.core.installer.acknowledged(dpid)
        self.core.discovery.rules_installed(dpid)

    def refused(self, dpid: int, cause: str, at_fault: bool = True) -> None:
        """A switch refused part of a `Send`; or, if it is not `at_fault`, never got it."""
        self.core.refused(dpid, cause, at_fault)

    def entries_held(self, dpid: int, count: int) -> None:
        """A switch whose rules are flattened holds this many entries for them."""
        self.core.entries_held[dpid] = count

    def rules_read(self, dpid: int, rules: SwitchRules) -> None:
        """A switch answered a `ReadRules`."""
        self.core.installer.rules_read(dpid, rules)

    def solved(self, solved: Solved, now: float) -> None:
        """A `Solve` ended."""
        self.core.solved(solved, now)

    def hook_ended(self, box: str, fault: str | None, now: float) -> None:
        """A `RunHook` ended; `fault` says what went wrong, if anything did."""
        self.core.power.hook_ended(box, fault, now)

    # Commands from the operator

    def reload(self, scenario: Scenario) -> None:
        """Use a new scenario; one that is not usable raises and changes nothing."""
        self.core.reload(scenario)

    def replan(self) -> None:
        """Solve now, and use the result whatever it gains."""
        self.core.replanner.force("asked for")

    def set_demands(self, classes: Sequence[TrafficClass] | None) -> None:
        """Plan for these volumes in place of the estimate; None goes back to estimating."""
        self.core.set_demands(classes)

    def drain(
        self,
        link: str | None = None,
        switch: str | None = None,
        drain: bool = True,
        middlebox: str | None = None,
    ) -> None:
        """Move traffic off a link, a switch or a middlebox, or let it back."""
        self.core.drain(Part(link, switch, middlebox), drain)
