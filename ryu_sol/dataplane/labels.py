"""The labels that carry a packet along its path, its bypass or its backup.

A label is local to a switch and means "leave by this port with that label". So paths with the
same remainder share labels, and a label keeps its meaning for as long as it exists, which is what
lets old and new paths be installed side by side. At an untagged middlebox labels end, and a hop
that enters one is shared by all paths that make the same visit.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache

from ryu_sol.dataplane.boxes import alias, handing_over, is_aliased, lookups, needs_lookup
from ryu_sol.dataplane.bypass_splits import split_flows, split_slots
from ryu_sol.dataplane.groups import GroupIds
from ryu_sol.dataplane.installed import Installed
from ryu_sol.dataplane.pipeline import (
    ARRIVED,
    ARRIVED_BY_BACKUP,
    BYPASS_HASH_TABLE,
    ENTERED,
    Table,
    entered,
    entry_priority,
    label_priority,
    planes_of,
)
from ryu_sol.dataplane.rules import (
    IN_PORT,
    TAGGED,
    Bucket,
    Entry,
    Features,
    Fields,
    FlowAction,
    FlowActions,
    FlowEntry,
    fields,
)
from ryu_sol.dataplane.segments import Visit
from ryu_sol.dataplane.wiring import Exit, Wiring
from ryu_sol.errors import SolError
from ryu_sol.network.path import Path
from ryu_sol.network.traffic import Policy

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
    backups: "Mapping[Hop, int]" = field(default_factory=dict)
    """The hops to take instead while its port is down, with the hash slots of each."""
    plane: int = 0
    """Hops of different planes never share a label; see `pipeline.BYPASS_PLANE`."""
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


class Labels:
    """Collects paths as shared hops, then gives their rules."""

    def __init__(
        self,
        wiring: Wiring,
        features: Mapping[str, Features],
        installed: Installed,
        bypassed: Iterable[Policy] = (),
    ) -> None:
        """`bypassed` are the policies, if the plan has bypasses, which differ by `avoid`."""
        self._wiring, self._features = wiring, features
        self._planes = planes_of(bypassed)
        self._hops: dict[tuple[str, int, Hop, int], Hop] = {}
        self._ends: dict[tuple[str, int], Hop] = {}
        self._labelled: dict[str, list[Hop]] = defaultdict(list)
        self._buckets: dict[tuple[int, int, bool], Bucket] = {}
        self.groups = {node: GroupIds(rules) for node, rules in installed.rules.items()}
        self._kept = {
            node: {
                (*step, installed.planes[node].get(label, 0)): label
                for label, step in labels.items()
            }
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
        end = self.end(path.nodes[-1], entered(visit.number) if visit else ARRIVED)
        hop = self.leading(path, end, self._planes.get(policy.avoid, 0))
        rest: Hop | None = hop
        while rest and (policy.avoid or policy.stateful):
            rest.avoid = tuple(sorted({*rest.avoid, *policy.avoid}))
            rest.pinned |= policy.stateful
            rest = rest.next
        return hop

    def hops(self) -> list[Hop]:
        """Return the hops so far."""
        return list(self._hops.values())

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
        instead = self._backup_buckets(hop, in_port) if backup and hop.backups else None
        return (self.groups[hop.switch].failover((usual, *instead)),) if instead else usual.actions

    def entries(self, switch: str) -> Iterator[Entry]:
        """Yield a switch's label flows."""
        for hop in self._labelled[switch]:
            label = hop.label or 0
            priority = label_priority(hop.plane)
            if hop.next and hop.visit:
                priority = entry_priority(hop.next.label or 0)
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
            by_flows = len(hop.backups) > 1 and self._features[switch].hashes_bypasses
            if by_flows:
                yield from split_flows(switch, label, self._split(hop), hop.in_ports)
            for way in (hop, *(() if by_flows else hop.backups)):
                if way.out and way.out.port in hop.in_ports:
                    match = fields(in_port=way.out.port, vlan_vid=TAGGED | label)
                    actions = self.actions(hop, way.out.port)
                    yield FlowEntry(Table.LABEL, priority + 1, match, actions)

    def _backup_buckets(self, hop: Hop, in_port: int | None) -> list[Bucket]:
        """Return the buckets that follow a hop's own in its fast-failover group."""
        split = self._split(hop, in_port)
        if len(split) < 2:
            return list(split)
        if self._features[hop.switch].hashes_bypasses:
            own_label = FlowAction("set_vlan", self.label_of(hop))
            actions: FlowActions = own_label, FlowAction("resubmit", BYPASS_HASH_TABLE)
        else:
            actions = (self.groups[hop.switch].bypass(split_slots(split)),)
        # A bucket can watch only one port, and the split works while any of its ports does.
        return [Bucket(actions, port) for port in dict.fromkeys(way.watch_port for way in split)]

    def _split(self, hop: Hop, in_port: int | None = None) -> dict[Bucket, int]:
        """Return the slots of each backup that a packet which came in on a port can take."""
        may_turn_back = self._features[hop.switch].in_port
        return {
            self._bucket(way, in_port): slots
            for way, slots in hop.backups.items()
            if way.out and (may_turn_back or way.out.port != in_port)
        }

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

    def leading(self, path: Path, hop: Hop, plane: int = 0) -> Hop:
        """Return the first of the hops that lead along a path to `hop`."""
        for switch, out in reversed(list(self._wiring.exits_of(path))):
            hop = self.hop(switch, out, hop, 0 if out.is_box else plane)
        return hop

    def end(self, switch: str, label: int) -> Hop:
        """Return where paths end at a switch: by `ARRIVED`, by a backup, or in an untagged box."""
        if label >= ENTERED:
            return self._ends.setdefault((switch, label), Hop(switch, label=label))
        if (switch, label) not in self._ends:
            if label not in self._end_labels[switch]:
                raise NoRoomError(f"switch {switch} has no label left to end paths with", switch)
            self._ends[switch, label] = Hop(switch, label=self._end_labels[switch][label])
            self._labelled[switch].append(self._ends[switch, label])
        return self._ends[switch, label]

    def hop(self, switch: str, out: Exit, following: Hop, plane: int = 0) -> Hop:
        """Return the hop that leaves a switch by `out`, with the label of `following`."""
        key = switch, out.port, following, plane
        if key not in self._hops:
            self._hops[key] = Hop(switch, out, following, plane=plane)
            following.in_ports += (out.arrives_on,)
            if following.label is None:
                self._give_label(following)
        return self._hops[key]

    def _give_label(self, hop: Hop) -> None:
        assert hop.out and hop.next and hop.next.label
        kept = self._kept[hop.switch].get((hop.out.port, hop.next.label, hop.plane))
        allowed = self._features[hop.switch].labels
        hop.label = kept if kept and kept in allowed else next(self._free[hop.switch], None)
        if hop.label is None:
            raise NoRoomError(
                f"switch {hop.switch} needs more than {len(allowed) - 2} labels", hop.switch
            )
        self._labelled[hop.switch].append(hop)


@cache
def _matching(label: int) -> Fields:
    return fields(vlan_vid=TAGGED | label)


def _unused(allowed: range, taken: Collection[int]) -> Iterator[int]:
    return (label for label in allowed if label not in taken)
