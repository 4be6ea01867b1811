"""What the switches do on their own, between a failure and the controller's repair."""

import numpy as np

from ryu_sol.analysis.outcome import Outcome, outcome
from ryu_sol.dataplane.installed import Installed
from ryu_sol.dataplane.labels import Hop, Labels, NoRoomError
from ryu_sol.dataplane.rules import Features
from ryu_sol.dataplane.wiring import Wiring
from ryu_sol.model.plan import Plan
from ryu_sol.network.arrays import Flags, Floats, Ints, starts
from ryu_sol.network.topology import Network
from ryu_sol.network.wiring import wired

_EGRESS = -1
"""In place of the arc or middlebox that a hop sends to."""


class FastFailover:
    """Pushes a plan's traffic through the hops and backups that the rule compiler gives it.

    It raises NoRoomError for a plan that switches could not hold.
    """

    def __init__(self, plan: Plan, network: Network) -> None:
        self._network = network
        try:
            first_hops = _first_hops(plan, network, Features())
        except NoRoomError:
            first_hops = _first_hops(plan, network, Features(failover_groups=0))
        self._index_hops(first_hops)
        rows = [
            (owner, traffic.volume * share.fraction, traffic.policy.cpu_cost)
            for owner, (traffic, shares) in enumerate(plan.routes)
            for share in shares
        ]
        owner, self._rates, self._cpu_costs = np.array(rows, float).reshape(-1, 3).T
        self._owner = owner.astype(int)
        routes = [route for route in plan.routes for _ in route.shares]
        self._ingress = np.array([network.node_index[r.traffic.src] for r in routes], int)
        self._may_move = np.array([not route.traffic.policy.stateful for route in routes], bool)

    def after(self, damaged: Network) -> Outcome:
        """Return the state once the switches have seen the ports go down that `damaged` lacks."""
        loads, delivered = self.loads(damaged)
        return outcome(self._network, loads, float(self._rates.sum()), delivered)

    def loads(self, damaged: Network) -> tuple[Floats, float]:
        """Return the load on each arc and box of the whole network, and the bit/s delivered.

        Traffic that is lost on its way still loads what it crossed until then.
        """
        network, boxes = self._network, {box.name for box in damaged.middleboxes}
        down = [(arc.link, arc.src) not in damaged.arc_index for arc in network.arcs]
        down += [box.name not in boxes for box in network.middleboxes]
        dead = np.array([*down, False])[self._element]
        running = np.array([node.id in damaged.node_index for node in network.nodes], bool)

        # Each entry is some traffic at some hop, and each round moves all of it one hop on.
        rate = self._entering(dead) * running[self._ingress]
        at, factor, cpu_cost = self._first, np.ones(len(rate)), self._cpu_costs
        loads, delivered = np.zeros(len(down)), 0.0
        while len(at):
            entry, at, part = self._sent_from(at, dead)
            rate, factor, cpu_cost = rate[entry] * part, factor[entry], cpu_cost[entry]
            going = self._element[at] != _EGRESS
            delivered += float(rate[~going].sum())
            at, rate, factor, cpu_cost = at[going], rate[going], factor[going], cpu_cost[going]
            element = self._element[at]
            cost = np.where(element < len(network.arcs), 1, cpu_cost)
            loads += np.bincount(element, rate * factor * cost, len(loads))
            at, factor = self._next[at], factor * self._volume_factors[element]
        return loads, delivered

    def _sent_from(self, at: Ints, dead: Flags) -> tuple[Ints, Ints, Floats]:
        """Return which entries go on, the hop that each then takes, and the part that takes it."""
        live, blocked = np.flatnonzero(~dead[at]), np.flatnonzero(dead[at])
        counts = np.diff(self._backup_start)[at[blocked]]
        offsets = np.repeat(self._backup_start[at[blocked]] - starts(counts)[:-1], counts)
        chosen = offsets + np.arange(counts.sum())
        works = ~dead[self._backup_hop[chosen]]
        entry = np.append(live, np.repeat(blocked, counts)[works])
        hop = np.append(at[live], self._backup_hop[chosen[works]])
        return entry, hop, np.append(np.ones(len(live)), self._backup_part[chosen[works]])

    def _entering(self, dead: Flags) -> Floats:
        """Return each path's rate. An ingress gives a dead path with no backup to the others."""
        stuck = (dead & (np.diff(self._backup_start) == 0))[self._first] & self._may_move
        kept = np.where(stuck, 0, self._rates)
        whole, left = (
            np.bincount(self._owner, rates)[self._owner] for rates in (self._rates, kept)
        )
        return kept * whole / np.where(left > 0, left, np.inf)

    def _index_hops(self, first_hops: list[Hop]) -> None:
        network = self._network
        hops = list(dict.fromkeys(first_hops))
        number = {hop: place for place, hop in enumerate(hops)}
        for hop in hops:  # grows as further hops are reached
            for reached in (hop.next, *(backup for backup, _ in _backups(hop))):
                if reached and number.setdefault(reached, len(hops)) == len(hops):
                    hops.append(reached)
        boxes = {box.name: at for at, box in enumerate(network.middleboxes, len(network.arcs))}

        def element(hop: Hop) -> int:
            if not hop.out:
                return _EGRESS
            name = hop.out.name
            return boxes[name] if hop.out.is_box else network.arc_index[name, hop.switch]

        self._first = np.array([number[hop] for hop in first_hops], int)
        self._element = np.array([element(hop) for hop in hops], int)
        self._next = np.array([number[hop.next or hop] for hop in hops], int)
        self._backup_start = starts(np.array([len(_backups(hop)) for hop in hops], int))
        backups = [backup for hop in hops for backup in _backups(hop)]
        self._backup_hop = np.array([number[backup] for backup, _ in backups], int)
        self._backup_part = np.array([part for _, part in backups], float)
        factors = [box.volume_factor for box in network.middleboxes]
        self._volume_factors = np.append(np.ones(len(network.arcs)), factors)


def _backups(hop: Hop) -> list[tuple[Hop, float]]:
    return [(hop.backup, 1.0)] if hop.backup else []


def _first_hops(plan: Plan, network: Network, features: Features) -> list[Hop]:
    """Return the first hop of each path of a plan."""
    wiring = Wiring(wired(network))
    labels = Labels(wiring, dict.fromkeys(wiring.dpids, features), Installed({}, wiring))
    hops = [
        labels.add(path if network.middleboxes else path._replace(stops=()), traffic.policy)
        for traffic, shares in plan.routes
        for path, _ in shares
    ]
    labels.protect(stopped=plan.disabled_nodes)
    return hops
