"""The least utilisation of links and middleboxes at which a network can route all its traffic.

Its reciprocal is the maximum concurrent flow: the factor by which all demand can grow.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ryu_sol.model.plan import Plan
from ryu_sol.model.problem import Allocate, Problem
from ryu_sol.model.routes import Routes
from ryu_sol.model.settings import Settings
from ryu_sol.network.arrays import Floats
from ryu_sol.network.instance import Instance
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import TrafficClass
from ryu_sol.paths.forest import shortest_paths
from ryu_sol.paths.layers import layered_classes
from ryu_sol.paths.policies import routable
from ryu_sol.solver.matrix.compile import compile_program
from ryu_sol.solver.matrix.linear import Linear, Load, constant, volume_load
from ryu_sol.solver.matrix.pools import surviving
from ryu_sol.solver.matrix.program import Goal, Solution
from ryu_sol.solver.matrix.symbols import Symbols
from ryu_sol.solver.relaxation import relax


class Congestion(NamedTuple):
    """A routing, and a proof of how low its utilisation could be. Arrays are by element."""

    loads: Floats
    utilisation: float
    lengths: Floats
    """The dual prices. Under any capacities that carry the traffic, `lengths @ capacities ≥ bound`.

    That is a metric inequality. It is scaled so that the capacities at hand give 1.
    """
    bound: float


class ConcurrentFlow:
    """Routes the classes that have a path in one network, under capacities that may change."""

    def __init__(
        self, network: Network, classes: Sequence[TrafficClass], start: Plan | None = None
    ) -> None:
        present = _present(network, classes)
        self.instance = instance = Instance(network, present)
        problem = Problem(network, present, None, (Allocate(None, fully=True),), ())
        self._program = compile_program(Symbols(problem, instance, None))
        self._last: Solution | None = (
            surviving(start, instance, extra_stops=False) if start else None
        )
        self._cpu_costs = instance.of_policy("cpu_cost")
        is_arc = np.arange(instance.element_count) < instance.arc_count
        self._loads = Linear.of(volume_load(instance), sparse.diags_array(1.0 * is_arc))
        if network.middleboxes:
            work = Load(instance.element_count, instance.volume * self._cpu_costs)
            self._loads += Linear.of(work, sparse.diags_array(1.0 * ~is_arc))

    @property
    def carried(self) -> float:
        """The bit/s of the classes that have a path."""
        return float(self.instance.volume @ self._program.allowed)

    @property
    def plan(self) -> Plan | None:
        """The last routing, as a start for a like network."""
        return Plan(Routes(self._last.paths, self._last.fractions), 0.0) if self._last else None

    def solve(
        self, capacities: Floats, settings: Settings, deadline: float, enough: float = 0.0
    ) -> Congestion:
        """Return a routing within the gap of the least utilisation, or one that is low `enough`.

        Capacities may be infinite.
        """
        sized, lengths = np.flatnonzero(np.isfinite(capacities)), np.zeros(len(capacities))
        if not (self.carried and len(sized)):
            return Congestion(lengths, 0.0, lengths, 0.0)
        # A constant row in the peak ends the search once the others are within the gap of it.
        rows = self._loads[sized] * (1 / capacities[sized]), constant(enough * (1 - settings.gap))
        goal = Goal(Linear.stacked(rows), places=[*map(str, sized), "enough"])
        exactly = replace(settings, best_effort=False, max_change=None, progress=None)
        self._last = found = relax(self._program, goal, exactly, deadline, self._last)
        duals = np.maximum(found.duals.get(goal, np.zeros(len(sized)))[: len(sized)], 0)
        lengths[sized] = duals / (duals.sum() or 1) / capacities[sized]
        loads = found.value(self._loads)
        return Congestion(loads, float((loads / capacities).max()), lengths, self.cost(lengths))

    def cost(self, lengths: Floats) -> float:
        """Return what all traffic pays on its shortest paths under these lengths."""
        instance, total = self.instance, 0.0
        for graph, members in layered_classes(instance, self._program.closed):
            for cpu_cost in np.unique(self._cpu_costs[members]) if len(graph.exits) else ():
                costs = lengths * np.where(instance.hops, 1, cpu_cost)
                own = members[self._cpu_costs[members] == cpu_cost]
                found = shortest_paths(graph, instance, own, costs[graph.element] * graph.factor)
                total += float(found.distance @ instance.volume[found.classes])
        return total


def carried(network: Network, classes: Sequence[TrafficClass]) -> float:
    """Return the bit/s of the classes that have a path."""
    instance = Instance(network, _present(network, classes))
    return float(instance.volume @ routable(instance))


def _present(network: Network, classes: Sequence[TrafficClass]) -> list[TrafficClass]:
    nodes = network.node_index
    return [traffic for traffic in classes if traffic.src in nodes and traffic.dst in nodes]


def capacities_of(network: Network) -> Floats:
    """Return the capacity of each arc and then of each middlebox, infinite where it has none."""
    boxes = (box.capacity or np.inf for box in network.middleboxes)
    return np.array([*(arc.capacity for arc in network.arcs), *boxes], float)
