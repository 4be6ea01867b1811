"""The labels that carry a packet along its path, and the backups beside them.

A label is local to a switch and means "leave by this port with that label". So paths with the
same remainder share labels, and a label keeps its meaning for as long as it exists, which is what
lets old and new paths be installed side by side.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from itertools import count

from ryu_sol.dataplane.fabric import Exit, Fabric
from ryu_sol.dataplane.pipeline import Table
from ryu_sol.dataplane.rules import (
    IN_PORT,
    OWN_IDS,
    TAGGED,
    Action,
    Actions,
    Bucket,
    Entry,
    Features,
    Flow,
    Group,
    Rules,
    SwitchRules,
    fields,
    flows_of,
    group_of,
)
from ryu_sol.dataplane.walks import Walks
from ryu_sol.errors import SolError
from ryu_sol.network.path import Path
from ryu_sol.network.traffic import Policy

ARRIVED = 1
ARRIVED_BY_BACKUP = 2
"""Backups end in a label of their own and get no backups themselves, so they cannot loop."""
_LABELS = range(3, 4095)
_POP = (Action("pop_vlan"),)


class NoRoomError(SolError):
    """The rules need more labels, groups or flows than a switch has."""


@dataclass(eq=False, slots=True)
class Hop:
    """What one switch does for all paths that have the same remainder from it."""

    switch: str
    out: Exit | None = None
    """None at the egress."""
    next: "Hop | None" = None
    label: int | None = None
    backup: "Hop | None" = None
    in_ports: tuple[int, ...] = ()
    avoid: tuple[str, ...] = ()
    pinned: bool = False
    """Whether it carries a stateful class, which no other box may take over."""


def primary(rules: SwitchRules, actions: Actions) -> tuple[int, int] | None:
    """Return the port and label that forwarding actions use while no port is down."""
    if group := group_of(rules, actions):
        return primary(rules, group.buckets[0].actions) if group.buckets else None
    values = dict(actions)
    return (values["output"], values["set_vlan"]) if {"output", "set_vlan"} <= set(values) else None


def meanings(rules: SwitchRules) -> dict[int, tuple[int, int]]:
    """Return the port and next label of each label on a switch."""
    return {
        (flow.value_of("vlan_vid") or 0) & ~TAGGED: step
        for flow in flows_of(rules, Table.LABEL)
        if flow.value_of("in_port") is None and (step := primary(rules, flow.actions))
    }


class GroupIds:
    """Gives one switch's groups their ids, never one that a different group still has."""

    def __init__(self, previous: SwitchRules) -> None:
        old = [entry for entry in previous.values() if isinstance(entry, Group)]
        self._failover = {group.buckets: group.id for group in old if group.kind == "failover"}
        taken = {group.id for group in old}
        self._free = (number for number in count(OWN_IDS.start) if number not in taken)
        self.used: dict[int, Group] = {}

    def failover(self, buckets: tuple[Bucket, ...]) -> Action:
        """Return the action that leads to a fast-failover group of these buckets."""
        if buckets not in self._failover:
            self._failover[buckets] = next(self._free)
        return self._use(Group(self._failover[buckets], "failover", buckets))

    def select(self, buckets: tuple[Bucket, ...], replaced: Group | None) -> Action:
        """Return the action that leads to a select group, which takes the place of `replaced`."""
        return self._use(Group(replaced.id if replaced else next(self._free), "select", buckets))

    def _use(self, group: Group) -> Action:
        self.used[group.id] = group
        return Action("group", group.id)


class Labels:
    """Collects paths as shared hops, then gives their rules."""

    def __init__(self, fabric: Fabric, features: Mapping[str, Features], previous: Rules) -> None:
        self._fabric = fabric
        self._features = features
        self._hops: dict[tuple[str, int, Hop], Hop] = {}
        self._ends: dict[tuple[str, int], Hop] = {}
        self._labelled: dict[str, list[Hop]] = defaultdict(list)
        old = {node: previous.get(dpid, {}) for node, dpid in fabric.dpids.items()}
        self.groups = {node: GroupIds(rules) for node, rules in old.items()}
        old_meanings = {node: meanings(rules) for node, rules in old.items()}
        self._kept = {n: {step: k for k, step in old_meanings[n].items()} for n in old}
        taken = {node: set(labels) for node, labels in old_meanings.items()}
        # A switch that lost its rules must not give a new meaning to what neighbours still send.
        for node, rules in old.items():
            for port, label in _steps_in(rules):
                if out := fabric.exits[node].get(port):
                    taken[out.arrives_at].add(label)
        self._free = {node: _unused(labels) for node, labels in taken.items()}

    def add(self, path: Path, policy: Policy) -> Hop:
        """Return the first hop of a path, whose backups must keep to a policy."""
        hop = self._leading(path, self._end(path.nodes[-1], ARRIVED))
        rest: Hop | None = hop
        while rest and (policy.avoid or policy.stateful):
            rest.avoid = tuple(sorted({*rest.avoid, *policy.avoid}))
            rest.pinned |= policy.stateful
            rest = rest.next
        return hop

    def protect(self, stopped: Collection[str] = ()) -> None:
        """Give each hop a way round its link or box, by no box that is `stopped`."""
        walks = Walks(self._fabric.network)
        for hop in list(self._hops.values()):
            if not (hop.out and hop.next and self._features[hop.switch].failover_groups):
                continue
            rejoin = hop.next
            while rejoin.out and rejoin.next and not rejoin.out.is_box:
                rejoin = rejoin.next
            if not hop.out.is_box:
                detour = walks.find(hop.switch, rejoin.switch, (), hop.avoid, hop.out.name)
            elif not hop.pinned:
                others = tuple(b for b in self._stand_ins(hop.out.name) if b not in stopped)
                detour = walks.find(hop.switch, rejoin.switch, (others,), hop.avoid)
            else:
                detour = None
            if detour and (detour.links or detour.stops):
                hop.backup = self._leading(detour, self._unprotected(rejoin))

    def actions(self, hop: Hop, in_port: int | None = None, backup: bool = True) -> Actions:
        """Return what sends a tagged packet on from a hop."""
        ways = [way for way in (hop, hop.backup if backup else None) if way]
        buckets = []
        for way in ways:
            assert way.out and way.next and way.next.label
            # OpenFlow only sends a packet back where it came from when told so by name.
            port = IN_PORT if way.out.port == in_port else way.out.port
            sending = (Action("set_vlan", way.next.label), Action("output", port))
            buckets.append(Bucket(sending, way.out.port))
        if len(buckets) == 1:
            return buckets[0].actions
        return (self.groups[hop.switch].failover(tuple(buckets)),)

    def entries(self, switch: str) -> Iterator[Entry]:
        """Yield a switch's label flows."""
        for hop in self._labelled[switch]:
            tag = TAGGED | (hop.label or 0)
            if not hop.out:
                yield Flow(Table.LABEL, 1, fields(vlan_vid=tag), _POP, Table.DELIVER)
                continue
            yield Flow(Table.LABEL, 1, fields(vlan_vid=tag), self.actions(hop))
            for port in {way.out.port for way in (hop, hop.backup) if way and way.out}:
                if port in hop.in_ports:
                    match = fields(in_port=port, vlan_vid=tag)
                    yield Flow(Table.LABEL, 2, match, self.actions(hop, port))

    def _stand_ins(self, name: str) -> list[str]:
        network = self._fabric.network
        services = set(network.middlebox(name).services)
        return [b.name for b in network.middleboxes if b.name != name and services <= {*b.services}]

    def _leading(self, path: Path, hop: Hop) -> Hop:
        """Return the first of the hops that lead along a path to `hop`."""
        for switch, out in reversed(list(self._fabric.exits_of(path))):
            hop = self._hops.get((switch, out.port, hop)) or self._hop(switch, out, hop)
        return hop

    def _end(self, switch: str, label: int) -> Hop:
        if (switch, label) not in self._ends:
            self._ends[switch, label] = Hop(switch, label=label)
            self._labelled[switch].append(self._ends[switch, label])
        return self._ends[switch, label]

    def _hop(self, switch: str, out: Exit, following: Hop) -> Hop:
        key = switch, out.port, following
        if key not in self._hops:
            self._hops[key] = Hop(switch, out, following)
            following.in_ports += (out.arrives_on,)
            if following.label is None:
                self._give_label(following)
        return self._hops[key]

    def _give_label(self, hop: Hop) -> None:
        assert hop.out and hop.next and hop.next.label
        kept = self._kept[hop.switch].get((hop.out.port, hop.next.label))
        hop.label = kept or next(self._free[hop.switch], None)
        if hop.label is None:
            raise NoRoomError(f"switch {hop.switch} needs more than {len(_LABELS)} labels")
        self._labelled[hop.switch].append(hop)

    def _unprotected(self, hop: Hop) -> Hop:
        if not (hop.out and hop.next):
            return self._end(hop.switch, ARRIVED_BY_BACKUP)
        return self._hop(hop.switch, hop.out, self._unprotected(hop.next))


def _unused(taken: set[int]) -> Iterator[int]:
    return (label for label in _LABELS if label not in taken)


def _steps_in(rules: SwitchRules) -> Iterator[tuple[int, int]]:
    """Yield every port and label that a switch may send with."""
    for entry in rules.values():
        senders = entry.buckets if isinstance(entry, Group) else [entry]
        for sender in senders:
            if isinstance(sender, Flow | Bucket) and (step := primary({}, sender.actions)):
                yield step
