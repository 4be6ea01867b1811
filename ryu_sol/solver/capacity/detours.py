"""The ways round failed links, which often spare an upgrade's search a solve."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import maximum_flow

from ryu_sol.network.arrays import Flags, Floats
from ryu_sol.network.instance import Instance
from ryu_sol.network.traffic import TrafficClass
from ryu_sol.paths.forest import shortest_paths
from ryu_sol.paths.layers import layered_graph

_UNITS = 2**29
"""What all spare capacity counts for. scipy's maximum flow takes only 32-bit integers."""


def fits_round(instance: Instance, loads: Floats, capacities: Floats, down: Flags) -> bool:
    """Return whether the spare capacity takes each dead arc's load from its tail to its head.

    The arrays are by arc. False proves nothing, since the rest of the traffic could also move.
    """
    spare, source = (
        np.where(down, 0, np.maximum(capacities - loads, 0)),
        len(instance.network.nodes),
    )
    unit = max(spare.sum(), loads.max(initial=0)) / _UNITS or 1.0
    ends, shape = (instance.tail[: len(loads)], instance.head[: len(loads)]), (source + 1,) * 2
    left = sparse.csr_array(((spare / unit).astype(np.int32), ends), shape)
    for arc in np.flatnonzero(down & (loads > 0)):
        needed = np.ceil(loads[[arc]] / unit).astype(np.int32)
        supply = sparse.csr_array((needed, ([source], [instance.tail[arc]])), shape)
        found = maximum_flow(left + supply, source, int(instance.head[arc]))
        if found.flow_value < needed[0]:
            return False
        left = left + supply - found.flow.maximum(0)
    return True


def lengths_round(instance: Instance, lengths: Floats, down: Flags) -> Floats:
    """Return for each dead arc the length of the shortest way round it, and 0 for all else."""
    network, found = instance.network, np.zeros(len(lengths))
    dead = np.flatnonzero(down[: instance.arc_count])
    if len(dead):
        ends = Instance(
            network, [TrafficClass(*network.arcs[at][:2], 1, name=str(at)) for at in dead]
        )
        graph = layered_graph(instance, (), ~down)
        forest = shortest_paths(graph, ends, np.arange(len(dead)), lengths[graph.element])
        found[dead[forest.classes]] = forest.distance
    return found
