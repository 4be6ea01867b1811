"""A first design and routing, so that even a short time limit ends with a plan."""

from contextlib import suppress
from dataclasses import replace

import networkx as nx
import numpy as np

from ryu_sol.errors import NoPlanError
from ryu_sol.model.settings import Settings
from ryu_sol.network.arrays import Flags, Floats, Ints
from ryu_sol.solver.benders import placement
from ryu_sol.solver.check import is_valid
from ryu_sol.solver.colgen.generation import has_many_alike
from ryu_sol.solver.colgen.pricing import cheapest
from ryu_sol.solver.matrix.program import Program, Solution
from ryu_sol.solver.mip.design import DesignVariables
from ryu_sol.solver.mip.incumbent import part_of
from ryu_sol.solver.mip.rounding import route, without_path_limits
from ryu_sol.solver.mip.rows import overload
from ryu_sol.solver.relaxation import relax

CAPACITY_GAP = 0.1
"""Only the sign of the least excess matters, so it is solved loosely."""
_FIRST_PLAN_SHARE, _FIRST_PLAN_GAP = 0.8, 0.05
"""The part of a time limit that routing the greedy design may take, and how closely it is routed.

A plan matters more than a bound, but this one will most likely be replaced.
"""


def busiest_design(design: DesignVariables, previous: Solution | None) -> Flags:
    """Return as many nodes and links as the budgets allow, the busiest first.

    Traffic is that of the previous plan, and then that on shortest paths. A place for each service
    and the links of a spanning tree go before all others, since no routing can do without them.
    """
    if design.affords(design.everything):
        return design.everything
    program, on = design.program, design.forced.copy()
    paths = cheapest(design.within(program, on, design.everything), program.instance.hops)
    traffic = design.traffic(Solution(paths, np.ones(len(paths)), {}))
    if previous:
        traffic += design.traffic(previous) * len(traffic)
    needed = [own[traffic[own].argmax()] for _, own in placement.choices(design)]
    for binary in (*needed, *_spanning_tree(design, traffic), *np.argsort(-traffic, kind="stable")):
        on[binary] |= design.affordable(on)[binary]
    return on


def first_plan(
    design: DesignVariables, on: Flags, settings: Settings, deadline: float, start: Solution | None
) -> Solution | None:
    """Return a valid solution with this design, if one is found soon."""
    loose = replace(
        settings, gap=max(settings.gap, _FIRST_PLAN_GAP), best_effort=False, progress=None
    )
    fixed, until = design.within(design.program, on, on), part_of(deadline, _FIRST_PLAN_SHARE)
    with suppress(NoPlanError):
        start = start or quick_start(fixed, loose, until)
        if start and set(fixed.goals[0].linear.terms) <= set(design.variables):
            kept = Solution(start.paths, start.fractions, {**start.values, **design.values(on)})
            if is_valid(fixed, kept):  # no other routing would change the goal
                return kept
        found = route(fixed, loose, until, start)
        return replace(found, values={**found.values, **design.values(on)})
    return None


def quick_start(program: Program, settings: Settings, deadline: float) -> Solution | None:
    """Return a routing of many classes for the capacities alone, where that is the faster start.

    The methods for large problems take no binaries. A peak is levelled sooner from cold.
    """
    if len(program.goals[0].linear) > 1 or not has_many_alike(program):
        return None
    alone = replace(
        overload(without_path_limits(program)), rows=(), cones=(), defined={}, allocated={}
    )
    loose = replace(settings, gap=CAPACITY_GAP, best_effort=False, progress=None)
    return relax(alone, alone.goals[0], loose, deadline)


def _spanning_tree(design: DesignVariables, traffic: Floats) -> Ints:
    """Return the binaries of the links of the spanning forest that has the most traffic."""
    network, graph = design.program.instance.network, nx.MultiGraph()
    for binary, link in enumerate(network.links, design.variables[0].size):
        graph.add_edge(link.src, link.dst, key=binary, weight=traffic[binary])
    return np.array([key for _, _, key in nx.maximum_spanning_edges(graph, data=False)], int)
