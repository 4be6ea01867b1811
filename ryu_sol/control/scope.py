"""What of the observed network is routed over, and what is planned on."""

from collections import Counter

from ryu_sol.control.changes import describe_change, has_lost
from ryu_sol.control.discovery.discovery import Discovery
from ryu_sol.control.journal import Journal
from ryu_sol.control.operations.drains import Drained
from ryu_sol.control.operations.power import PowerManager
from ryu_sol.control.operations.rechaining import Rechaining
from ryu_sol.control.outages import Outages
from ryu_sol.control.replan.repair import Classes
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import TrafficClass

_QUIET = 0.2
"""Seconds that the topology must be still before a solve, so that one covers a burst of changes."""


class Scope:
    """Keeps `routable`, the network that rules may use, and `plannable`, which plans may use.

    Both leave out what is drained, and the boxes that have stopped.
    Only `plannable` has the links and boxes that are powered down.
    """

    def __init__(self, discovery: Discovery, power: PowerManager, journal: Journal) -> None:
        self._discovery, self._power, self._journal = discovery, power, journal
        self.drained = Drained()
        self.outages = Outages()
        self.rechaining = Rechaining(discovery.config.policies, journal)
        self.left_out: frozenset[int] = frozenset()
        """The switches that cannot take their rules."""
        self.routable = self.plannable = self._working = self._announced = Network([], [])
        self.classes: list[TrafficClass] = []
        self._classes = Classes()
        self._seen: object = None
        self._ends: object = None
        self._changed_at = 0.0

    def is_calm(self, now: float) -> bool:
        """Return whether the topology has stopped changing."""
        return now - self._changed_at >= _QUIET

    def review(self, now: float) -> str | None:
        """Catch up; return None if nothing changed, and otherwise the cause for a solve, if any."""
        network, config = self._discovery.network(), self._discovery.config
        seen: tuple[object, ...] = network, config, self.drained, self._power.state, self.left_out
        seen += self._discovery.boxes.version, self.rechaining.stage
        if seen == self._seen:
            if self.is_calm(now):
                self._announce()
            return None
        before, self._seen = self.plannable, seen
        self.routable = self._in_use(self._power.usable(network))
        self.plannable = self._in_use(present := self._power.plannable(network))
        self.outages.review(present, config)
        self._working = self._able(self._discovery.boxes.usable(present))
        cause = describe_change(before, self.plannable, self._working)
        if self._renew_classes(self._able(network)) and not cause:
            cause = "hosts changed"
        if cause:
            self._changed_at = now
        if has_lost(before, self.plannable):
            self._announce()
        return cause

    def _in_use(self, network: Network) -> Network:
        return self._able(self.drained.applied(self._discovery.boxes.usable(network)))

    def _able(self, network: Network) -> Network:
        unable = [node.id for node in network.nodes if node.dpid in self.left_out]
        return network.without(nodes=unable) if unable else network

    def _renew_classes(self, network: Network) -> bool:
        policies, withheld = self.rechaining.stage
        policies = [policy for policy in policies if policy.name not in withheld]
        hosts = Counter(host.switch for host in network.hosts)
        ends = policies, {switch: count > 1 for switch, count in hosts.items()}
        if ends == self._ends:
            return False
        self._ends, self.classes = ends, self._classes.of(network, policies)
        return True

    def _announce(self) -> None:
        """Losses are told at once, and a burst of discoveries in one line."""
        if self._announced is not self.plannable:
            if change := describe_change(self._announced, self.plannable, self._working):
                self._journal.say(change)
            self._announced = self.plannable
