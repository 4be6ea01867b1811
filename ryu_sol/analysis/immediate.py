"""What the switches do on their own, between a failure and the controller's repair."""

import logging

import numpy as np

from ryu_sol.analysis.legs import Legs
from ryu_sol.analysis.outcome import Outcome, outcome
from ryu_sol.dataplane.backups import fewer_bypasses
from ryu_sol.dataplane.hops import Hop
from ryu_sol.dataplane.labels import NoRoomError
from ryu_sol.dataplane.pipeline import SLOTS
from ryu_sol.dataplane.rules import Features
from ryu_sol.model.plan import Plan
from ryu_sol.network.arrays import Flags, Floats, Ints, starts
from ryu_sol.network.topology import Network

log = logging.getLogger(__name__)

_EGRESS = -1
"""In place of the arc or middlebox that a hop sends to."""


class FastFailover:
    """Pushes a plan's traffic through the hops and backups that the rule compiler gives it.

    It raises NoRoomError for a plan that switches could not hold.
    """

    def __init__(self, plan: Plan, network: Network) -> None:
        self._network, self._legs = network, _as_far_as_they_fit(plan, network)
        self._index_hops([leg.hop for leg in self._legs.all])
        owners = [(at, route.traffic) for at, route in enumerate(plan.routes) for _ in route.shares]
        self._owner = np.array([at for at, _ in owners], int)
        self._ingress = np.array([network.node_index[traffic.src] for _, traffic in owners], int)
        self._may_move = np.array([not traffic.policy.stateful for _, traffic in owners], bool)
        self._rates = np.array(
            [t.volume * s.fraction for t, own in plan.routes for s in own], float
        )
        self._first = np.array(self._legs.first, int)
        self._cpu_costs = np.array([leg.policy.cpu_cost for leg in self._legs.all], float)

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
        rate, leg = self._entering(dead) * running[self._ingress], self._first
        at, factor = self._start[leg], np.ones(len(rate))
        loads, delivered = np.zeros(len(down)), 0.0
        while len(at):
            entry, at, part = self._sent_from(at, dead)
            going = self._element[at] != _EGRESS
            delivered += float(rate[entry[~going]] @ part[~going])
            entry, at = entry[going], at[going]
            rate, factor, leg = rate[entry] * part[going], factor[entry], leg[entry]
            element = self._element[at]
            cost = np.where(element < len(network.arcs), 1, self._cpu_costs[leg])
            loads += np.bincount(element, rate * factor * cost, len(loads))
            factor = factor * self._volume_factors[element]
            entry, at, leg, part = self._moved_on(at, leg)
            rate, factor = rate[entry] * part, factor[entry]
        return loads, delivered

    def _sent_from(self, at: Ints, dead: Flags) -> tuple[Ints, Ints, Floats]:
        """Return which entries go on, the hop that each then takes, and the part that takes it."""
        live, blocked = np.flatnonzero(~dead[at]), np.flatnonzero(dead[at])
        counts = self._backup_counts[at[blocked]]
        offsets = np.repeat(self._backup_start[at[blocked]] - starts(counts)[:-1], counts)
        chosen = offsets + np.arange(counts.sum())
        works = ~dead[self._backup_hop[chosen]]
        entry = np.append(live, np.repeat(blocked, counts)[works])
        hop = np.append(at[live], self._backup_hop[chosen[works]])
        return entry, hop, np.append(np.ones(len(live)), self._backup_part[chosen[works]])

    def _moved_on(self, at: Ints, leg: Ints) -> tuple[Ints, Ints, Ints, Floats]:
        """Return the entries with their next hop, leg and part. After a box a new leg may begin."""
        labelled = np.flatnonzero(~self._ends_leg[at])
        returned = [
            (entry, *onward)
            for entry in np.flatnonzero(self._ends_leg[at]).tolist()
            for onward in self._legs.onward(leg[entry], self._hops[at[entry]].visit)
        ]
        entries, legs, parts = np.array(returned, float).reshape(-1, 3).T
        return (
            np.append(labelled, entries.astype(int)),
            np.append(self._next[at[labelled]], self._start[legs.astype(int)]),
            np.append(leg[labelled], legs.astype(int)),
            np.append(np.ones(len(labelled)), parts),
        )

    def _entering(self, dead: Flags) -> Floats:
        """Return each path's rate. An ingress gives a dead path with no backup to the others."""
        stuck = (dead & (self._backup_counts == 0))[self._start[self._first]] & self._may_move
        kept = np.where(stuck, 0, self._rates)
        whole, left = (np.bincount(self._owner, own)[self._owner] for own in (self._rates, kept))
        return kept * whole / np.where(left > 0, left, np.inf)

    def _index_hops(self, first_hops: list[Hop]) -> None:
        network = self._network
        self._hops = hops = list(dict.fromkeys(first_hops))
        number = {hop: place for place, hop in enumerate(hops)}
        for hop in hops:  # grows as further hops are reached
            for reached in (hop.next, *hop.backups):
                if reached and number.setdefault(reached, len(hops)) == len(hops):
                    hops.append(reached)
        boxes = {box.name: at for at, box in enumerate(network.middleboxes, len(network.arcs))}

        def element(hop: Hop) -> int:
            if not hop.out:
                return _EGRESS
            name = hop.out.name
            return boxes[name] if hop.out.is_box else network.arc_index[name, hop.switch]

        self._start = np.array([number[hop] for hop in first_hops], int)
        self._element = np.array([element(hop) for hop in hops], int)
        self._next = np.array([number[hop.next or hop] for hop in hops], int)
        self._ends_leg = np.array([hop.visit is not None for hop in hops], bool)
        self._backup_counts = np.array([len(hop.backups) for hop in hops], int)
        self._backup_start = starts(self._backup_counts)
        self._backup_hop = np.array([number[way] for hop in hops for way in hop.backups], int)
        self._backup_part = np.array(
            [n / SLOTS for hop in hops for n in hop.backups.values()], float
        )
        factors = [box.volume_factor for box in network.middleboxes]
        self._volume_factors = np.append(np.ones(len(network.arcs)), factors)


def _as_far_as_they_fit(plan: Plan, network: Network) -> Legs:
    """Leave out what the compiler would where labels run out: bypasses, and then all backups."""
    while True:
        try:
            return Legs(plan, network, Features(hashing=True))
        except NoRoomError as error:
            if not plan.bypasses:
                log.warning("switches would have no backups: %s", error)
                return Legs(plan, network, Features(failover_groups=0))
            log.warning("links with less traffic would have plain backups: %s", error)
            plan = fewer_bypasses(plan, network)
