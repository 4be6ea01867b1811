"""The cheapest modules of link capacity that carry the traffic in each of several network states.

This is Benders decomposition. The master problem buys modules, subject to the metric inequalities
found so far. The subproblem routes the traffic in one state, and gives an inequality that the
purchase breaks or a routing that fits. Each round starts from the master's optimum, which is a
bound, and buys more wherever a state needs it, which gives a purchase that is enough.
"""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

from ryu_sol.errors import InfeasibleError, NoPlanError, TimeLimitError, some
from ryu_sol.model.settings import Progress, Settings
from ryu_sol.network.arrays import Flags, Floats
from ryu_sol.network.instance import Instance
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import TrafficClass
from ryu_sol.solver import backend
from ryu_sol.solver.capacity.concurrent_flow import (
    ConcurrentFlow,
    Congestion,
    capacities_of,
    carried,
)
from ryu_sol.solver.capacity.detours import fits_round, lengths_round

log = logging.getLogger(__name__)

_TOLERANCE = 1e-6
"""The part of a capacity by which a load may exceed it, as solvers round."""
_ROUTING_GAPS = 0.03, 1e-3, 0.0
"""Most states plainly fit or plainly do not, and only the others are solved more exactly."""
_ROUTINGS_KEPT = 4
"""Purchases alternate between a few shapes, so a state's older routings often fit again."""
_MASTER_SHARE_OF_GAP = 0.5
"""The rest of the gap is left for what a round buys beyond the master's solution."""


class Requirement(NamedTuple):
    """What can be bought, and what it must achieve."""

    module: float
    """The bit/s that one module adds to each direction of a link."""
    costs: Floats
    """Of one module on each link."""
    limit: float
    """The highest utilisation of a link."""
    growth: float
    """The factor on all traffic."""


class Purchase(NamedTuple):
    """A number of modules for each link that is enough, and a bound on the cost of any that is."""

    modules: Floats
    bound: float
    timed_out: bool
    carried: Mapping[str, float]
    """The bit/s, before growth, that have a path in each state."""


class Expansion:
    """One search. `states` are the intact network, then what each failure leaves, by name."""

    def __init__(
        self,
        states: Mapping[str, Network],
        classes: Sequence[TrafficClass],
        wanted: Requirement,
        settings: Settings,
    ) -> None:
        self._states, self._classes, self._wanted = states, classes, wanted
        self._settings, self._deadline = settings, settings.deadline()
        self._intact = network = next(iter(states.values()))
        links, arcs = {k.name: at for at, k in enumerate(network.links)}, len(network.arcs)
        # Dividing capacities by the growth leaves the classes as they are.
        self._installed = capacities_of(network) / wanted.growth
        self._installed[:arcs] *= wanted.limit
        self._added = sparse.csr_array(
            (
                np.full(arcs, wanted.module * wanted.limit / wanted.growth),
                (np.arange(arcs), np.array([links[arc.link] for arc in network.arcs], int)),
            ),
            (len(self._installed), len(links)),
        )
        self._cuts: list[tuple[Floats, float]] = []
        self._routings: dict[str, list[Floats]] = {name: [] for name in states}
        self._whole = ConcurrentFlow(network, classes)
        self._present = {name: self._elements_of(state) for name, state in states.items()}
        self._carried = {name: carried(state, classes) for name, state in states.items()}

    def solve(self) -> Purchase:
        """Return a purchase within the gap of the cheapest, or the best found in the time."""
        costs, nothing = self._wanted.costs, np.zeros(len(self._wanted.costs))
        best, bound, tried = self._made_enough(nothing), 0.0, [nothing]
        try:
            while True:
                modules, proven = self._master(nothing)
                bound, cost = max(bound, proven), float(costs @ best)
                self._report(cost, bound)
                repeated = any((modules == earlier).all() for earlier in tried)
                if cost - bound <= (self._settings.gap + _TOLERANCE) * cost or repeated:
                    return Purchase(best, min(bound, cost), False, self._carried)
                tried.append(modules)
                best = min(best, self._made_enough(modules), key=lambda each: float(costs @ each))
        except TimeLimitError:
            return Purchase(best, bound, True, self._carried)

    def _made_enough(self, modules: Floats) -> Floats:
        """Return a purchase, with more modules wherever some state needs them."""
        for name, network in self._states.items():
            if network is not self._intact and self._fits(name, modules):
                continue
            if network is self._intact:
                flow = self._whole
            else:
                flow = ConcurrentFlow(network, self._classes, self._whole.plan)
            while (found := self._routed(name, flow, modules)).utilisation > 1 + _TOLERANCE:
                more = self._master(modules)[0] if self._add_cuts(name, found) else modules
                # Where rounding hides the cut from the master, buy what this routing needs.
                modules = more if (more > modules).any() else self._covering(found.loads, modules)
                if self._fits(name, modules):
                    break
        return modules

    def _fits(self, name: str, modules: Floats) -> bool:
        """Return whether a routing at hand shows, with no new solve, that a state fits."""
        room, arcs = self._capacities(modules) * (1 + _TOLERANCE), len(self._intact.arcs)
        if any((loads <= room).all() for loads in self._routings[name]):
            return True
        down, instance = ~self._present[name], self._whole.instance
        is_free = not any(p.avoid or p.max_latency is not None for p in instance.policies)
        if not (is_free and down[:arcs].any()) or down[arcs:].any():
            return False
        intact = next(own for own in next(iter(self._routings.values())) if (own <= room).all())
        return fits_round(instance, intact[:arcs], room[:arcs], down[:arcs])

    def _routed(self, name: str, flow: ConcurrentFlow, modules: Floats) -> Congestion:
        """Route one state just exactly enough to tell whether it fits, in the intact numbering."""
        elements = np.array(
            [self._whole.instance.element_at[key] for key in flow.instance.element_at], int
        )
        # The others start from the intact routing, and have more room the better that is.
        capacities, enough = self._capacities(modules), float(flow is not self._whole)
        for gap in _ROUTING_GAPS:
            backend.check_time(self._deadline)
            settings = replace(self._settings, gap=gap)
            found = flow.solve(capacities[elements], settings, self._deadline, enough)
            if not found.bound <= 1 + _TOLERANCE < found.utilisation:
                break
        loads, lengths = np.zeros((2, len(capacities)))
        loads[elements], lengths[elements] = found.loads, found.lengths
        self._routings[name] = [loads, *self._routings[name]][:_ROUTINGS_KEPT]
        return found._replace(loads=loads, lengths=lengths)

    def _add_cuts(self, name: str, found: Congestion) -> bool:
        """Add a state's metric inequality to the master; return False if it cuts nothing off.

        With lengths for its dead arcs too, it also holds when any other of its arcs fails. So one
        solve gives the inequalities of all the failures across one cut of the network.
        """
        if found.bound <= 1 + _TOLERANCE / 2:
            return False
        if not self._add_cut(found.lengths, found.bound):
            arcs, boxes = len(self._intact.arcs), self._intact.middleboxes
            full = [box.name for box, w in zip(boxes, found.lengths[arcs:], strict=True) if w]
            raise InfeasibleError(
                f"no upgrade of links is enough: with {name}, middlebox {some(full)} "
                f"would be at {found.bound:.1%} of its capacity"
            )
        lengths = found.lengths + lengths_round(
            self._whole.instance, found.lengths, ~self._present[name]
        )
        needed = self._whole.cost(lengths)
        for other, present in self._present.items():
            carries_all = self._carried[other] >= max(self._carried.values())
            # Without a middlebox, a chain that fails open may get shorter.
            has_boxes = present[len(self._intact.arcs) :].all()
            if other != name and carries_all and has_boxes and lengths[~present].any():
                self._add_cut(lengths * present, needed)
        return True

    def _add_cut(self, lengths: Floats, needed: float) -> bool:
        """Ask that `lengths @ capacities` be at least so much, if modules can bring that about."""
        priced, per_module = np.flatnonzero(lengths), lengths @ self._added
        lacking = needed * (1 - _TOLERANCE / 10) - lengths[priced] @ self._installed[priced]
        if per_module.any() and lacking > 0:
            self._cuts.append((per_module / per_module.max(), float(lacking / per_module.max())))
        return bool(per_module.any())

    def _covering(self, loads: Floats, modules: Floats) -> Floats:
        """Return a purchase with just so many more modules that these loads fit on the links."""
        arcs, links = self._added.nonzero()
        needed, more = np.ceil((loads - self._installed)[arcs] / self._added.data), modules.copy()
        np.maximum.at(more, links, needed)
        if (more == modules).all():
            backend.check_time(self._deadline)
            raise NoPlanError("the solver neither fitted the traffic nor ruled that out")
        return more

    def _master(self, least: Floats) -> tuple[Floats, float]:
        """Return the cheapest purchase that meets the cuts and includes `least`, and a bound."""
        costs, left = self._wanted.costs, backend.check_time(self._deadline)
        if not self._cuts:
            return least, 0.0
        rows, lacking = map(np.array, zip(*self._cuts, strict=True))
        unit, options = costs.max(), {"mip_rel_gap": self._settings.gap * _MASTER_SHARE_OF_GAP}
        found = optimize.milp(
            costs / unit,
            integrality=1,
            bounds=optimize.Bounds(least, np.inf),
            constraints=optimize.LinearConstraint(sparse.csr_array(rows), lb=lacking),
            options=options | ({"time_limit": left} if math.isfinite(left) else {}),
        )
        if found.x is None:
            backend.check_time(self._deadline)
            raise NoPlanError(f"solver HIGHS failed: {found.message}")
        return np.round(found.x), float(found.mip_dual_bound * unit)

    def _elements_of(self, state: Network) -> Flags:
        left = Instance(state).element_at
        return np.array([key in left for key in self._whole.instance.element_at], bool)

    def _capacities(self, modules: Floats) -> Floats:
        return self._installed + self._added @ modules

    def _report(self, cost: float, bound: float) -> None:
        log.debug("upgrade: cost %.6g, bound %.6g, %d cuts", cost, bound, len(self._cuts))
        if self._settings.progress:
            self._settings.progress(Progress("upgrading", cost, bound))
