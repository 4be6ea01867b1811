"""Paths as a graph of hops, in which paths with the same remainder share their hops.

At an untagged middlebox a path is cut, and the hop that enters the box is shared by all paths that
make the same visit. A hop counts what holds it, and goes when nothing does.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType

from ryu_sol.dataplane.boxes import needs_lookup
from ryu_sol.dataplane.pipeline import ARRIVED, ENTERED, entered
from ryu_sol.dataplane.rules import Entry
from ryu_sol.dataplane.segments import Visit
from ryu_sol.dataplane.wiring import Exit, Wiring
from ryu_sol.network.path import Path
from ryu_sol.network.traffic import Policy

_Limits = Counter[tuple[tuple[str, ...], bool]]
NO_BACKUPS: "Mapping[Hop, int]" = MappingProxyType({})


@dataclass(eq=False, slots=True)
class Hop:
    """What one switch does for all paths that have the same remainder from it."""

    switch: str
    out: Exit | None = None
    """None at the egress, and inside an untagged box."""
    next: "Hop | None" = None
    end: int = ARRIVED
    """How its path ends: ARRIVED, ARRIVED_BY_BACKUP, or as `entered` gives it."""
    depth: int = 0
    """How many hops follow it."""
    plane: int = 0
    """Hops of different planes never share a label; see `pipeline.BYPASS_PLANE`."""
    visit: Visit | None = None
    """The visit that it begins, if it enters an untagged box."""
    looks_up: bool = False
    """Whether it enters that box by the packet's addresses, which no bucket can do."""
    label: int | None = None
    entries: tuple[Entry, ...] = ()
    """Those of its label, as last compiled."""
    backups: "Mapping[Hop, int]" = field(default_factory=lambda: NO_BACKUPS)
    """The hops to take instead while its port is down, with the hash slots of each."""
    backup_crosses: tuple[str, ...] = ()
    """The links and boxes that its backups depend on."""
    avoid: tuple[str, ...] = ()
    pinned: bool = False
    """Whether it carries a stateful class, which no other box may take over."""
    limits: _Limits | None = None
    """How many of its paths have each `avoid` and `stateful`, where they have either."""
    in_ports: tuple[int, ...] = ()
    """The port that each hop before it arrives on."""
    tags: tuple[int, ...] = ()
    """The classes whose paths start with it."""
    protects: int = 0
    """How many hops have it among their backups."""

    def onward(self) -> Iterator["Hop"]:
        """Yield this hop and all that follow it."""
        hop: Hop | None = self
        while hop:
            yield hop
            hop = hop.next


class Hops:
    """The hops of all paths and backups. Dicts with no values serve as ordered sets."""

    def __init__(self, wiring: Wiring, planes: Mapping[tuple[str, ...], int]) -> None:
        """`planes` has the plane for each `avoid` whose paths share no hops with the others."""
        self.wiring, self._planes = wiring, planes
        self._hops: dict[tuple[str, int, Hop | None, int], Hop] = {}
        self._released: list[Hop] = []
        self.primary: dict[Hop, None] = {}
        """The hops of planned paths that send packets on, and so may need a backup."""
        self.unprotected: dict[Hop, None] = {}
        """Those of them that are new, or whose backup must now keep to other limits."""
        self.touched: dict[Hop, None] = {}
        """The hops whose label entries may have to change, the removed ones included."""

    def add(self, path: Path, policy: Policy, visit: Visit | None = None, tag: int = 0) -> Hop:
        """Return the first hop of a class's path, whose backups must keep to a policy.

        With a `visit`, the path is a segment that ends in that untagged box.
        """
        end = self.end(path.nodes[-1], entered(visit.number) if visit else ARRIVED)
        first = self.leading(path, end, self._planes.get(policy.avoid, 0))
        first.tags += (tag,)
        self.touched[first] = None
        hop = first
        while hop.next and hop not in self.primary:
            self.primary[hop] = self.unprotected[hop] = None
            hop = hop.next
        self._limit(first, policy, 1)
        return first

    def release(self, firsts: Iterable[Hop], policy: Policy, tag: int) -> None:
        """Undo the `add` of each of a class's paths. The hops stay until `collect`."""
        for first in firsts:
            first.tags = _without(first.tags, tag)
            self._limit(first, policy, -1)
            self._released.append(first)

    def protect(self, hop: Hop, backups: Mapping[Hop, int]) -> bool:
        """Give a hop backups in place of those that it has; return whether they are others."""
        if [*backups.items()] == [*hop.backups.items()]:
            return False
        for backup in hop.backups:
            backup.protects -= 1
            self._released.append(backup)
        for backup in backups:
            backup.protects += 1
        hop.backups, self.touched[hop] = backups, None
        return True

    def discard(self, hop: Hop) -> None:
        """Let `collect` look at a hop that was made and then not used."""
        self._released.append(hop)

    def collect(self) -> None:
        """Remove the released hops that nothing holds, and whatever only they held."""
        while self._released:
            self.touched[first := self._released.pop()] = None
            for hop in first.onward():
                key = hop.switch, hop.out.port if hop.out else hop.end, hop.next, hop.plane
                if hop.in_ports or hop.tags or hop.protects or self._hops.get(key) is not hop:
                    break
                del self._hops[key]
                self.primary.pop(hop, None)
                self.unprotected.pop(hop, None)
                self.protect(hop, NO_BACKUPS)
                if hop.out and hop.next:
                    hop.next.in_ports = _without(hop.next.in_ports, hop.out.arrives_on)
                    self.touched[hop.next] = None

    def end(self, switch: str, how: int) -> Hop:
        """Return the hop that ends paths at a switch, or in an untagged box there."""
        key = switch, how, None, 0
        if (hop := self._hops.get(key)) is None:
            hop = self._hops[key] = Hop(switch, end=how, label=how if how >= ENTERED else None)
            self.touched[hop] = None
        return hop

    def leading(self, path: Path, hop: Hop, plane: int = 0) -> Hop:
        """Return the first of the hops that lead along a path to `hop`."""
        for switch, out in reversed(self.wiring.exits_of(path)):
            own = 0 if out.is_box else plane
            hop = self._hops.get((switch, out.port, hop, own)) or self.before(switch, out, hop, own)
        return hop

    def before(self, switch: str, out: Exit, following: Hop, plane: int = 0) -> Hop:
        """Return the hop that leaves a switch by `out`, and goes on as `following`."""
        key = switch, out.port, following, plane
        if (hop := self._hops.get(key)) is None:
            hop = self._hops[key] = Hop(
                switch, out, following, following.end, following.depth + 1, plane
            )
            if hop.depth == 1 and hop.end >= ENTERED:
                hop.visit = Visit(out.name, (hop.end - ENTERED) // 2)
                box = self.wiring.network.middlebox(out.name)
                hop.looks_up = needs_lookup(box, hop.visit.number)
            following.in_ports += (out.arrives_on,)
            self.touched[following] = None
        return hop

    def _limit(self, first: Hop, policy: Policy, count: int) -> None:
        for hop in first.onward() if policy.avoid or policy.stateful else ():
            limits = hop.limits = Counter() if hop.limits is None else hop.limits
            limits[limit := (policy.avoid, policy.stateful)] += count
            if limits[limit] == max(count, 0):  # the first path that has it, or the last
                hop.limits = +limits
                hop.avoid = tuple(sorted({switch for avoid, _ in hop.limits for switch in avoid}))
                hop.pinned = any(stateful for _, stateful in hop.limits)
                if hop.out:
                    self.unprotected[hop] = None


def _without(items: tuple[int, ...], item: int) -> tuple[int, ...]:
    place = items.index(item)
    return items[:place] + items[place + 1 :]
