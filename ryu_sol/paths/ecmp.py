"""ECMP's link loads, as paths and fractions."""

import numpy as np

from ryu_sol.network.arrays import Floats, Ints, starts
from ryu_sol.network.instance import Instance
from ryu_sol.network.routing import NextHops
from ryu_sol.paths.layers import LayeredGraph
from ryu_sol.paths.table import PathTable

_SLIVER = 1e-9
"""A cut nearer than this part of a next hop's share to the end of a piece is not made."""


class EqualCost:
    """Shortest-path routing of some classes, on a graph with one exit, under `weights` by element.

    The classes must have traffic, and a path.
    """

    def __init__(
        self, graph: LayeredGraph, instance: Instance, classes: Ints, weights: Floats, *, ecmp: bool
    ) -> None:
        self._instance, self._classes = instance, classes
        order = np.argsort(graph.element)  # without `ecmp`, the network's first link is taken
        self._element, self._factor = graph.element[order], graph.factor[order]
        wanted = np.bincount(instance.dst[classes]) > 0
        edges = graph.tail[order], graph.head[order], weights[self._element]
        targets = graph.exits[0] + np.flatnonzero(wanted)
        self._hops = NextHops(graph.size, *edges, targets, ecmp=ecmp)
        target = (np.cumsum(wanted) - 1)[instance.dst[classes]]
        self._entry = target * graph.size + instance.src[classes]

    def loads(self, amounts: Floats, scaled: bool) -> Floats:
        """Return each element's sum of the classes' amounts; `scaled` applies volume factors."""
        entering = np.bincount(self._entry, amounts[self._classes], len(self._hops.first) - 1)
        loads = self._hops.loads(entering.astype(float)) * (self._factor if scaled else 1)
        return np.bincount(self._element, loads, self._instance.element_count).astype(float)

    def paths(self) -> tuple[PathTable, Floats]:
        """Return paths, and their fractions, that put the same volume on every link as ECMP.

        Each class is not spread over all its shortest paths, which may be countless. The traffic
        that meets at a switch is laid end to end, and cut into one equal share for each next hop.
        """
        hops, volume = self._hops, self._instance.volume
        entry, amount = self._entry, volume[self._classes]
        # For each hop: the piece of the hop before that each piece comes from, and its element.
        history: list[tuple[Ints, Ints]] = []
        arrived: list[tuple[Ints, Floats]] = []
        while True:
            ways = hops.first[entry + 1] - hops.first[entry]
            arrived.append((np.flatnonzero(ways == 0), amount[ways == 0]))
            if not ways.any():
                break
            whole, met = np.flatnonzero(ways == 1), np.flatnonzero(ways > 1)
            met = met[np.argsort(entry[met], kind="stable")]
            piece, way, part = _cut_evenly(entry[met], amount[met], ways[met])
            before = np.append(whole, met[piece])
            taken = hops.first[entry[before]] + np.append(np.zeros(len(whole), int), way)
            entry, amount = hops.following[taken], np.append(amount[whole], part)
            history.append((before.astype(np.int32), self._element[hops.edge[taken]]))
        tables = [self._traced(pieces, history[:hop]) for hop, (pieces, _) in enumerate(arrived)]
        table = PathTable.joined(tables)
        return table, np.concatenate([amounts for _, amounts in arrived]) / volume[table.owner]

    def _traced(self, pieces: Ints, history: list[tuple[Ints, Ints]]) -> PathTable:
        """Return the paths of pieces that arrived after these hops."""
        steps = np.empty((len(pieces), len(history)), np.int32)
        for hop, (before, element) in reversed(list(enumerate(history))):
            steps[:, hop], pieces = element[pieces], before[pieces]
        start = np.arange(len(pieces) + 1) * len(history)
        return PathTable(self._instance, self._classes[pieces], start, steps.ravel())


def _cut_evenly(entry: Ints, amount: Floats, ways: Ints) -> tuple[Ints, Ints, Floats]:
    """Share out each entry's pieces; return the piece, next hop and amount of each part."""
    leads = np.diff(entry, prepend=-1) > 0
    run = np.cumsum(leads) - 1
    width = amount / np.bincount(run, amount)[run] * ways  # one next hop's share is 1 wide
    end = np.cumsum(width)
    end -= (end - width)[leads][run]
    begin = end - width
    first = np.clip(np.floor(begin + _SLIVER), 0, ways - 1).astype(int)
    parts = np.clip(np.ceil(end - _SLIVER), first + 1, ways).astype(int) - first
    piece = np.repeat(np.arange(len(entry)), parts)
    way = first[piece] + np.arange(len(piece)) - starts(parts)[piece]
    overlap = np.minimum(end[piece], way + 1) - np.maximum(begin[piece], way)
    overlap[parts[piece] == 1] = 1
    return piece, way, amount[piece] * overlap / np.bincount(piece, overlap)[piece]
