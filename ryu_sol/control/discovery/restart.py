"""Switches that have lost their control channel, but may well still forward."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from ryu_sol.control.discovery.adoption import PATIENCE
from ryu_sol.control.discovery.discovery import Discovery
from ryu_sol.control.discovery.links import SwitchPort
from ryu_sol.control.journal import Journal
from ryu_sol.dataplane.installed import internal_ports
from ryu_sol.dataplane.pipeline import EGRESS_BITS, MULTICAST, Table, egress_tag, is_return
from ryu_sol.dataplane.rules import Entry, FlowEntry, Rules, SwitchRules, flows_of
from ryu_sol.errors import some

ABSENCE = 300.0
"""Seconds that a silent switch's hosts keep their routes: enough for its agent to restart."""


class _Absence(NamedTuple):
    until: float
    ports: frozenset[SwitchPort]
    """While it is away, its neighbours' ports; once it is back, its own that were links."""


class GracefulRestart:
    """A switch is absent until its links are back, or its neighbours' ports show it to be dead."""

    def __init__(self, discovery: Discovery, journal: Journal) -> None:
        self._discovery, self._journal = discovery, journal
        self._absent: dict[int, _Absence] = {}

    @property
    def dpids(self) -> frozenset[int]:
        """The absent switches."""
        return frozenset(self._absent)

    def left(self, dpid: int, neighbours: Iterable[SwitchPort], now: float) -> None:
        """Begin a switch's absence; `neighbours` are the ports that its links led to."""
        self._absent[dpid] = _Absence(now + ABSENCE, frozenset(neighbours))

    def never_came(self, rules: Rules, neighbours: Collection[SwitchPort], now: float) -> None:
        """Count as absent the switches that adopted rules send to, but that have not connected."""
        flows = (flow for own in rules.values() for flow in flows_of(own, Table.DESTINATION))
        wanted = {flow.metadata[0] for flow in flows if flow.metadata}
        for tag in wanted - {MULTICAST} - {egress_tag(dpid) for dpid in (*rules, *self._absent)}:
            self.left(tag, neighbours, now)

    def returned(self, dpid: int, rules: SwitchRules, now: float) -> None:
        """Keep a reconnected switch absent until the links that its rules use are found again."""
        if self._absent.pop(dpid, None) or self._absent.pop(egress_tag(dpid), None):
            ports = frozenset(SwitchPort(dpid, port) for port in internal_ports(rules))
            self._absent[dpid] = _Absence(now + PATIENCE, ports)

    def ended(self, now: float) -> list[int]:
        """Return the switches whose absence is over, one way or the other."""
        over = [dpid for dpid in self._absent if self._is_over(dpid, now)]
        for dpid in over:
            del self._absent[dpid]
        away = some([str(dpid) for dpid in self._absent if dpid not in self._discovery.switches])
        notice = f"no control channel to switch {away}; the routes to its hosts stay as they were"
        self._journal.warn("absent", notice if away else None)
        return over

    def _is_over(self, dpid: int, now: float) -> bool:
        discovery, (until, ports) = self._discovery, self._absent[dpid]
        if now > until:
            return True
        if dpid in discovery.switches:
            return not discovery.unexplained(ports)
        return all(
            end.dpid in discovery.switches and not discovery.links.is_up(end) for end in ports
        )


def sparing(new: Rules, old: Rules, absent: Collection[int]) -> Rules:
    """Return the new rules with those old ones that absent switches may still depend on.

    Traffic is routed round an absent switch where it can be. Where it cannot, the old path is a
    better bet than a rule that drops, and that path's labels must then stay.
    """
    if not absent:
        return new
    egresses = {egress_tag(dpid) for dpid in absent}
    return {dpid: _merged(rules, old.get(dpid, {}), egresses) for dpid, rules in new.items()}


def _merged(new: SwitchRules, old: SwitchRules, egresses: set[int]) -> SwitchRules:
    classes = {flow.value_of("metadata"): flow for flow in flows_of(new, Table.CLASS)}
    dropped = {tag for tag, flow in classes.items() if not flow.actions and flow.goto is None}

    def overrides(entry: Entry) -> bool:
        if not isinstance(entry, FlowEntry) or not Table.CLASS <= entry.table <= Table.SLOT:
            return False
        tag = entry.value_of("metadata") or 0
        return tag in dropped or tag & EGRESS_BITS in egresses

    def lingers(entry: Entry) -> bool:
        if not isinstance(entry, FlowEntry) or entry.table == Table.LABEL:
            return True
        if is_return(entry):  # unless the new rules split the same class
            return entry.table <= Table.CLASS or entry.value_of("metadata") not in classes
        if entry.table == Table.PORT:
            return entry.goto == Table.LABEL
        return entry.table == Table.DESTINATION and (entry.metadata or (None,))[0] in egresses

    return {
        **{key: entry for key, entry in old.items() if lingers(entry)},
        **new,
        **{key: entry for key, entry in old.items() if overrides(entry)},
    }
