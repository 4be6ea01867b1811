"""A first design that takes no solver, so that even a short time limit ends with a plan."""

import networkx as nx
import numpy as np

from ryu_sol.network.arrays import Flags, Floats, Ints
from ryu_sol.solver.benders import placement
from ryu_sol.solver.colgen.pricing import cheapest
from ryu_sol.solver.matrix.program import Solution
from ryu_sol.solver.mip.design import DesignVariables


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


def _spanning_tree(design: DesignVariables, traffic: Floats) -> Ints:
    """Return the binaries of the links of the spanning forest that has the most traffic."""
    network, graph = design.program.instance.network, nx.MultiGraph()
    for binary, link in enumerate(network.links, design.variables[0].size):
        graph.add_edge(link.src, link.dst, key=binary, weight=traffic[binary])
    return np.array([key for _, _, key in nx.maximum_spanning_edges(graph, data=False)], int)
