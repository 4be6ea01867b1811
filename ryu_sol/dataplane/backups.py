"""What a switch does on its own when the port of a hop is down.

A plan's *bypass* takes the packet round the link, as far as the first switch that lies ahead on the
packet's own path. Going on to the link's far end and back would only add load, and many labels.
Any other hop gets a plain *backup*: the fewest hops to the next middlebox or the egress.

Neither can loop. A bypass rejoins the path further on, and its hops have labels of their own, so
none of them is bypassed again. A plain backup ends in a label of its own, and has no backups.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from itertools import islice
from math import inf

import networkx as nx

from ryu_sol.dataplane.hops import NO_BACKUPS, Hop, Hops
from ryu_sol.dataplane.pipeline import ARRIVED_BY_BACKUP, BYPASS_PLANE, SLOTS, entered
from ryu_sol.dataplane.rules import Features
from ryu_sol.dataplane.segments import stand_in
from ryu_sol.dataplane.splitting import slot_counts
from ryu_sol.dataplane.wiring import Exit
from ryu_sol.model.plan import Bypass, Plan
from ryu_sol.network.path import Path
from ryu_sol.network.topology import Network
from ryu_sol.paths.layers import avoided_nodes
from ryu_sol.paths.walks import Walks


class Backups:
    """Finds the backups of hops. Each depends only on its hop, the network and the plan.

    It stays the same for as long as the network only loses what is not in `Hop.backup_crosses`.
    """

    def __init__(self, hops: Hops, features: Mapping[str, Features], plan: Plan) -> None:
        self._hops, self._wiring, self._features = hops, hops.wiring, features
        self._walks, self._stopped = Walks(hops.wiring.network), plan.disabled_nodes
        self._bypasses = {bypass[:3]: self._usable(bypass) for bypass in plan.bypasses}
        self.unheld: dict[str, str] = {}
        """Why a switch does not carry out the plan's bypasses in full, by switch."""

    def protect(self, hops: Iterable[Hop]) -> list[Hop]:
        """Give hops of paths a way round their link or box; return those that had another."""
        return [hop for hop in hops if hop.out and self._protect(hop, hop.out)]

    def may_gain(self, new_links: Collection[str] | None) -> Iterable[Hop]:
        """Return the hops whose backups some new links may change; all, after any other gain."""
        if new_links is None or self._bypasses:
            return self._hops.primary
        network = self._wiring.network
        graph = nx.Graph((link.src, link.dst) for link in network.links)
        ends = {end for link in map(network.link, new_links) for end in (link.src, link.dst)}
        away: dict[str, float] = {}
        for hops, switches in enumerate(nx.bfs_layers(graph, ends)):
            away.update(dict.fromkeys(switches, hops))
        return [hop for hop in self._hops.primary if _may_gain(hop, away)]

    def _protect(self, hop: Hop, out: Exit) -> bool:
        planned = None if out.is_box else self._bypasses.get((out.name, hop.switch, hop.avoid))
        if not self._features[hop.switch].failover_groups:
            if planned:
                self.unheld[hop.switch] = "it has no fast-failover groups"
            return False
        backups = (planned and self._bypass(hop, planned)) or self._plain(hop, out, hop.avoid)
        crosses = [link for path in planned or () for link in path.links]
        ways = list(backups)
        for way in ways:  # grows by the backup of a bypass's last hop
            while way.out and way.next and way not in self._hops.primary:
                crosses.append(way.out.name)
                ways += way.backups
                way = way.next
        hop.backup_crosses = tuple(crosses)
        return self._hops.protect(hop, backups)

    def _usable(self, bypass: Bypass) -> dict[Path, int]:
        """Return the slots of the paths that exist, lead round the link, and keep to `avoid`."""
        network = self._wiring.network
        out = self._wiring.over_link.get((bypass.link, bypass.src))
        avoided = avoided_nodes(bypass.avoid, network)
        fractions = {
            path: fraction
            for path, fraction in sorted(bypass.within(network).shares)
            if out and (path.nodes[0], path.nodes[-1]) == (bypass.src, out.arrives_at)
            if bypass.link not in path.links and not path.stops
            if not any(avoided[network.node_index[node]] for node in path.nodes[1:-1])
        }
        return slot_counts(fractions) if fractions else {}

    def _bypass(self, hop: Hop, planned: Mapping[Path, int]) -> dict[Hop, int]:
        """Return the first hop of each path of a bypass, and its hash slots."""
        features, ahead = self._features[hop.switch], _ahead(hop)
        if not features.in_port:
            self.unheld[hop.switch] = "it cannot send a packet back by the port that it came in on"
        counts: Counter[Path] = Counter()
        for path, slots in planned.items():
            end = next(at for at, node in enumerate(path.nodes) if at and node in ahead)
            counts[Path(path.nodes[: end + 1], path.links[:end])] += slots
        if len(counts) > 1 and not features.splits_bypasses:
            self.unheld[hop.switch] = "it cannot chain groups, so each bypass takes one path"
            counts = Counter({max(counts, key=counts.__getitem__): SLOTS})
        return {self._joining(way, ahead[way.nodes[-1]]): counts[way] for way in sorted(counts)}

    def _joining(self, way: Path, rejoin: Hop) -> Hop:
        first = self._hops.leading(way, rejoin, BYPASS_PLANE)
        last = next(hop for hop in first.onward() if hop.next is rejoin)
        # A port may be down because the switch behind it is, and then the last hop is dead too.
        goes_further = rejoin.out and not rejoin.out.is_box
        if goes_further and last.out and self._features[last.switch].failover_groups:
            self._hops.protect(last, self._plain(last, last.out, rejoin.avoid))
        return first

    def _plain(self, hop: Hop, dead: Exit, avoid: tuple[str, ...]) -> Mapping[Hop, int]:
        if not dead.is_box:
            backup = self._round(hop, dead, avoid)
        elif hop.pinned or hop.looks_up:
            backup = None
        elif hop.visit:
            backup = self._by_stand_in(hop, dead)
        else:
            backup = self._by_another_box(hop, dead)
        if backup and (backup.looks_up or not backup.out):
            self._hops.discard(backup)
            return NO_BACKUPS
        return {backup: SLOTS} if backup else NO_BACKUPS

    def _round(self, hop: Hop, dead: Exit, avoid: tuple[str, ...]) -> Hop | None:
        """Return a way through the boxes that remain from `hop` on, which never takes `dead`."""
        if not (hop.out and hop.next):
            return self._hops.end(hop.switch, ARRIVED_BY_BACKUP)
        if visit := hop.visit:
            return self._hops.before(
                hop.switch, hop.out, self._hops.end(hop.switch, entered(visit.number, True))
            )
        if hop.out.is_box:
            rest = self._round(hop.next, dead, avoid)
            return rest and self._hops.before(hop.switch, hop.out, rest)
        rejoin = _next_stop(hop)
        # A port may be down because the switch behind it is, so that is best kept off too.
        for shunned in (avoid,) if dead.is_box else ((*avoid, dead.arrives_at), avoid):
            link = None if dead.is_box else dead.name
            if detour := self._walks.find(hop.switch, rejoin.switch, (), shunned, link):
                rest = self._round(rejoin, dead, avoid)
                return rest and self._hops.leading(detour, rest)
        return None

    def _by_another_box(self, hop: Hop, dead: Exit) -> Hop | None:
        assert hop.next
        network, rejoin = self._wiring.network, _next_stop(hop.next)
        services = set(network.middlebox(dead.name).services)
        others = tuple(
            box.name
            for box in network.middleboxes
            if box.name not in (dead.name, *self._stopped) and services.issubset(box.services)
            if box.tagged
        )
        detour = self._walks.find(hop.switch, rejoin.switch, (others,), hop.avoid)
        rest = detour and self._round(rejoin, dead, hop.avoid)
        return self._hops.leading(detour, rest) if detour and rest else None

    def _by_stand_in(self, hop: Hop, dead: Exit) -> Hop | None:
        """Return the way into the box that has entries to continue this one's packets."""
        other = stand_in(dead.name, self._wiring, self._stopped)
        if other is None or other.switch in hop.avoid:
            return None
        detour = self._walks.find(hop.switch, other.switch, ((other.name,),), hop.avoid)
        return detour and self._hops.leading(detour, self._hops.end(other.switch, entered(0, True)))


def fewer_bypasses(plan: Plan, network: Network) -> Plan:
    """Return a plan with the bypasses of only its busier links, for switches that lack room.

    Each call halves them, down to about a quarter of all link directions; the next leaves none.
    """
    if 4 * len({bypass[:2] for bypass in plan.bypasses}) <= len(network.arcs):
        return replace(plan, bypasses=())
    loads: Counter[tuple[str, str]] = Counter({bypass[:2]: 0 for bypass in plan.bypasses})
    for traffic, shares in plan.routes:
        for path, fraction in shares:
            for arc in loads.keys() & zip(path.links, path.nodes, strict=False):
                loads[arc] += round(traffic.volume * fraction)
    kept = dict(loads.most_common(len(loads) // 2))
    return replace(plan, bypasses=tuple(bypass for bypass in plan.bypasses if bypass[:2] in kept))


def _may_gain(hop: Hop, away: Mapping[str, float]) -> bool:
    """Return whether a hop's plain backup may change, given each switch's hops to a new link.

    Each stretch of it between boxes has the fewest hops, so it stays unless one over a new link
    could be as short, or could keep off the switch behind the dead link.
    """
    if not (hop.out and hop.backups) or hop.out.is_box:
        return True
    start, length = hop.switch, 0
    for way in next(iter(hop.backups)).onward():
        if way.out and not way.out.is_box:
            if length and way.switch == hop.out.arrives_at:
                return True
            length += 1
        elif away.get(start, inf) + 1 + away.get(way.switch, inf) <= length:
            return True
        else:
            start, length = way.switch, 0
    return False


def _ahead(hop: Hop) -> dict[str, Hop]:
    """Return the hops after this one, up to the next box or the egress, by their switch."""
    ahead = {}
    for later in islice(hop.onward(), 1, None):
        ahead[later.switch] = later
        if later.out and later.out.is_box:
            break
    return ahead


def _next_stop(hop: Hop) -> Hop:
    """Return the first hop from this one on that enters a box or is the egress."""
    while hop.out and hop.next and not hop.out.is_box:
        hop = hop.next
    return hop
