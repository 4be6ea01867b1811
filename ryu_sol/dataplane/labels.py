"""The labels that carry a packet along its path, and the backups beside them.

A label is local to a switch and means "leave by this port with that label". So paths with the
same remainder share labels, and a label keeps its meaning for as long as it exists, which is what
lets old and new paths be installed side by side. At an untagged middlebox labels end, and a hop
that enters one is shared by all paths that make the same visit.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from itertools import count

from ryu_sol.dataplane.boxes import alias, handing_over, is_aliased, lookups, needs_lookup
from ryu_sol.dataplane.installed import Installed
from ryu_sol.dataplane.pipeline import (
    ARRIVED,
    ARRIVED_BY_BACKUP,
    ENTERED,
    Table,
    entered,
    entry_priority,
)
from ryu_sol.dataplane.rules import (
    IN_PORT,
    OWN_IDS,
    TAGGED,
    Bucket,
    Entry,
    Features,
    Fields,
    FlowAction,
    FlowActions,
    FlowEntry,
    Group,
    SwitchRules,
    fields,
)
from ryu_sol.dataplane.segments import Visit, stand_in
from ryu_sol.dataplane.wiring import Exit, Wiring
from ryu_sol.errors import SolError
from ryu_sol.network.path import Path
from ryu_sol.network.traffic import Policy
from ryu_sol.paths.walks import Walks

_POP = (FlowAction("pop_vlan"),)


class NoRoomError(SolError):
    """The rules need more labels, groups or flows than a switch has."""

    def __init__(self, message: str, switch: str | None = None) -> None:
        super().__init__(message)
        self.switch = switch


@dataclass(eq=False, slots=True)
class Hop:
    """What one switch does for all paths that have the same remainder from it."""

    switch: str
    out: Exit | None = None
    """None at the egress, and inside an untagged box."""
    next: "Hop | None" = None
    label: int | None = None
    backup: "Hop | None" = None
    in_ports: tuple[int, ...] = ()
    avoid: tuple[str, ...] = ()
    pinned: bool = False
    """Whether it carries a stateful class, which no other box may take over."""

    @property
    def visit(self) -> Visit | None:
        """The visit that it begins, if it enters an untagged box."""
        label = self.next.label if self.next else None
        if self.out and label and label >= ENTERED:
            return Visit(self.out.name, (label - ENTERED) // 2)
        return None


class GroupIds:
    """Gives one switch's groups their ids, never one that a different group still has."""

    def __init__(self, previous: SwitchRules) -> None:
        old = [entry for entry in previous.values() if isinstance(entry, Group)]
        self._failover = {group.buckets: group.id for group in old if group.kind == "failover"}
        taken = {group.id for group in old}
        self._free = (number for number in count(OWN_IDS.start) if number not in taken)
        self.used: dict[int, Group] = {}

    def failover(self, buckets: tuple[Bucket, ...]) -> FlowAction:
        """Return the action that leads to a fast-failover group of these buckets."""
        if buckets not in self._failover:
            self._failover[buckets] = next(self._free)
        return self._use(Group(self._failover[buckets], "failover", buckets))

    def select(self, buckets: tuple[Bucket, ...], replaced: Group | None) -> FlowAction:
        """Return the action that leads to a select group, which takes the place of `replaced`."""
        return self._use(Group(replaced.id if replaced else next(self._free), "select", buckets))

    def _use(self, group: Group) -> FlowAction:
        self.used[group.id] = group
        return FlowAction("group", group.id)


class Labels:
    """Collects paths as shared hops, then gives their rules."""

    def __init__(
        self, wiring: Wiring, features: Mapping[str, Features], installed: Installed
    ) -> None:
        self._wiring, self._features = wiring, features
        self._walks = Walks(wiring.network)
        self._hops: dict[tuple[str, int, Hop], Hop] = {}
        self._ends: dict[tuple[str, int], Hop] = {}
        self._labelled: dict[str, list[Hop]] = defaultdict(list)
        self._buckets: dict[tuple[int, int, bool], Bucket] = {}
        self.groups = {node: GroupIds(rules) for node, rules in installed.rules.items()}
        self._kept = {
            node: {step: label for label, step in labels.items()}
            for node, labels in installed.labels.items()
        }
        self._free: dict[str, Iterator[int]] = {}
        self._end_labels: dict[str, dict[int, int]] = {}
        for node, taken in installed.labels_taken().items():
            # Only when the range has changed can one of its first two be in use for a path.
            usable = _unused(features[node].labels, installed.labels[node].keys())
            self._end_labels[node] = dict(zip((ARRIVED, ARRIVED_BY_BACKUP), usable, strict=False))
            ends = {*self._end_labels[node].values(), *installed.end_labels[node]}
            self._free[node] = _unused(features[node].labels, taken | ends)

    def add(self, path: Path, policy: Policy, visit: Visit | None = None) -> Hop:
        """Return the first hop of a path, whose backups must keep to a policy.

        With a `visit`, the path is a segment that ends in that untagged box.
        """
        end = self._end(path.nodes[-1], entered(visit.number) if visit else ARRIVED)
        hop = self._leading(path, end)
        rest: Hop | None = hop
        while rest and (policy.avoid or policy.stateful):
            rest.avoid = tuple(sorted({*rest.avoid, *policy.avoid}))
            rest.pinned |= policy.stateful
            rest = rest.next
        return hop

    def protect(self, stopped: Collection[str] = ()) -> None:
        """Give each hop a way round its link or box, by no box that is `stopped`."""
        for hop in list(self._hops.values()):
            if not (hop.out and self._features[hop.switch].failover_groups):
                continue
            if not hop.out.is_box:
                backup = self._round(hop, hop.out, hop.avoid)
            elif hop.pinned or self.looks_up(hop):
                backup = None
            elif hop.visit:
                backup = self._by_stand_in(hop, hop.out, stopped)
            else:
                backup = self._by_another_box(hop, hop.out, stopped)
            hop.backup = backup if backup and backup.out and not self.looks_up(backup) else None

    def looks_up(self, hop: Hop) -> bool:
        """Return whether a hop enters a box by the packet's addresses, which no bucket can do."""
        visit = hop.visit if self._wiring.untagged else None
        return bool(visit and needs_lookup(self._wiring.network.middlebox(visit.box), visit.number))

    def label_of(self, hop: Hop) -> int:
        """Return a hop's label, giving it one if no other hop leads to it."""
        if hop.label is None:
            self._give_label(hop)
        return hop.label or 0

    def actions(self, hop: Hop, in_port: int | None = None, backup: bool = True) -> FlowActions:
        """Return what sends a tagged packet on from a hop."""
        usual = self._bucket(hop, in_port)
        if not (backup and hop.backup):
            return usual.actions
        turns_back = hop.backup.out and hop.backup.out.port == in_port
        if turns_back and not self._features[hop.switch].in_port:
            return usual.actions
        return (self.groups[hop.switch].failover((usual, self._bucket(hop.backup, in_port))),)

    def entries(self, switch: str) -> Iterator[Entry]:
        """Yield a switch's label flows."""
        for hop in self._labelled[switch]:
            label = hop.label or 0
            priority = entry_priority(hop.next.label or 0) if hop.next and hop.visit else 1
            if visit := self.looks_up(hop) and hop.visit:
                box = self._wiring.network.middlebox(visit.box)
                yield FlowEntry(Table.LABEL, priority, _matching(label), self.actions(hop))
                for higher, addresses, actions in lookups(
                    box, visit.number, self._wiring.network.hosts
                ):
                    narrower = fields(vlan_vid=TAGGED | label, **addresses)
                    yield FlowEntry(Table.LABEL, higher, narrower, actions)
                continue
            if self._features[switch].single_table:
                yield from self._by_in_port(hop, priority + 1)
                continue
            if not hop.out:
                yield FlowEntry(Table.LABEL, 1, _matching(label), _POP, Table.DELIVER)
                continue
            yield FlowEntry(Table.LABEL, priority, _matching(label), self.actions(hop))
            for way in (hop, hop.backup):
                if way and way.out and way.out.port in hop.in_ports:
                    match = fields(in_port=way.out.port, vlan_vid=TAGGED | label)
                    actions = self.actions(hop, way.out.port)
                    yield FlowEntry(Table.LABEL, priority + 1, match, actions)

    def _by_in_port(self, hop: Hop, priority: int) -> Iterator[FlowEntry]:
        """Yield a label for its own ports only, or flattening would copy it for every link."""
        for port in dict.fromkeys(hop.in_ports):
            match = fields(in_port=port, vlan_vid=TAGGED | (hop.label or 0))
            if hop.out:
                yield FlowEntry(Table.LABEL, priority, match, self.actions(hop, port))
            else:
                yield FlowEntry(Table.LABEL, priority, match, _POP, Table.DELIVER)

    def _bucket(self, hop: Hop, in_port: int | None) -> Bucket:
        assert hop.out and hop.next and hop.next.label
        if visit := hop.next.label >= ENTERED and hop.visit:
            box = self._wiring.network.middlebox(visit.box)
            # Known hosts are looked up. Any other address must not pass for that of a first visit.
            unknown = alias(0, visit.number) if is_aliased(box, visit.number) else None
            return Bucket(handing_over(box, hop.out.port, unknown), hop.out.port)
        turns_back = hop.out.port == in_port and self._features[hop.switch].in_port
        key = port, label, turns_back = hop.out.port, hop.next.label, turns_back
        if key not in self._buckets:
            # OpenFlow only sends a packet back where it came from when told so by name.
            output = FlowAction("output", IN_PORT if turns_back else port)
            self._buckets[key] = Bucket((FlowAction("set_vlan", label), output), port)
        return self._buckets[key]

    def _round(self, hop: Hop, dead: Exit, avoid: tuple[str, ...]) -> Hop | None:
        """Return a way through the boxes that remain from `hop` on, which never takes `dead`."""
        if not (hop.out and hop.next):
            return self._end(hop.switch, ARRIVED_BY_BACKUP)
        if visit := hop.visit:
            return self._hop(
                hop.switch, hop.out, self._end(hop.switch, entered(visit.number, True))
            )
        if hop.out.is_box:
            rest = self._round(hop.next, dead, avoid)
            return rest and self._hop(hop.switch, hop.out, rest)
        rejoin = _next_stop(hop)
        # A port may be down because the switch behind it is, so that is best kept off too.
        for shunned in (avoid,) if dead.is_box else ((*avoid, dead.arrives_at), avoid):
            link = None if dead.is_box else dead.name
            if detour := self._walks.find(hop.switch, rejoin.switch, (), shunned, link):
                rest = self._round(rejoin, dead, avoid)
                return rest and self._leading(detour, rest)
        return None

    def _by_another_box(self, hop: Hop, dead: Exit, stopped: Collection[str]) -> Hop | None:
        assert hop.next
        network, rejoin = self._wiring.network, _next_stop(hop.next)
        services = set(network.middlebox(dead.name).services)
        others = tuple(
            box.name
            for box in network.middleboxes
            if box.name not in (dead.name, *stopped) and services.issubset(box.services)
            if box.tagged
        )
        detour = self._walks.find(hop.switch, rejoin.switch, (others,), hop.avoid)
        rest = detour and self._round(rejoin, dead, hop.avoid)
        return self._leading(detour, rest) if detour and rest else None

    def _by_stand_in(self, hop: Hop, dead: Exit, stopped: Collection[str]) -> Hop | None:
        """Return the way into the box that has entries to continue this one's packets."""
        other = stand_in(dead.name, self._wiring, stopped)
        if other is None or other.switch in hop.avoid:
            return None
        detour = self._walks.find(hop.switch, other.switch, ((other.name,),), hop.avoid)
        return detour and self._leading(detour, self._end(other.switch, entered(0, True)))

    def _leading(self, path: Path, hop: Hop) -> Hop:
        """Return the first of the hops that lead along a path to `hop`."""
        for switch, out in reversed(list(self._wiring.exits_of(path))):
            hop = self._hop(switch, out, hop)
        return hop

    def _end(self, switch: str, label: int) -> Hop:
        if label >= ENTERED:
            return self._ends.setdefault((switch, label), Hop(switch, label=label))
        if (switch, label) not in self._ends:
            if label not in self._end_labels[switch]:
                raise NoRoomError(f"switch {switch} has no label left to end paths with", switch)
            self._ends[switch, label] = Hop(switch, label=self._end_labels[switch][label])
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
        allowed = self._features[hop.switch].labels
        hop.label = kept if kept and kept in allowed else next(self._free[hop.switch], None)
        if hop.label is None:
            raise NoRoomError(
                f"switch {hop.switch} needs more than {len(allowed) - 2} labels", hop.switch
            )
        self._labelled[hop.switch].append(hop)


def _next_stop(hop: Hop) -> Hop:
    """Return the first hop from this one on that enters a box or is the egress."""
    while hop.out and hop.next and not hop.out.is_box:
        hop = hop.next
    return hop


@cache
def _matching(label: int) -> Fields:
    return fields(vlan_vid=TAGGED | label)


def _unused(allowed: range, taken: Collection[int]) -> Iterator[int]:
    return (label for label in allowed if label not in taken)
