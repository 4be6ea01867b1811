"""Many paths in three flat arrays."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ryu_sol.network.arrays import Flags, Floats, Ints, starts
from ryu_sol.network.instance import Instance
from ryu_sol.network.path import Path, Stop


@dataclass(frozen=True, eq=False)
class PathTable:
    """Path `i` belongs to class `owner[i]` and takes elements `steps[start[i]:start[i + 1]]`."""

    instance: Instance
    owner: Ints
    start: Ints
    steps: Ints

    @classmethod
    def of(cls, instance: Instance, paths: Iterable[tuple[int, Path]] = ()) -> "PathTable":
        """Return the table of these paths, each given with the position of its class.

        A link or middlebox that is not in the network, where the path has it, becomes step -1.
        """
        owners, start, steps = [], [0], []
        element = instance.element_at.get
        for owner, (nodes, links, stops) in paths:
            own = [element(hop, -1) for hop in zip(nodes, nodes[1:], links, strict=False)]
            for at, box in reversed(stops):
                own.insert(at, element((nodes[at], box), -1))
            steps += own
            owners.append(owner)
            start.append(len(steps))
        return cls(instance, np.array(owners, int), np.array(start), np.array(steps, np.int32))

    @classmethod
    def joined(cls, tables: Sequence["PathTable"]) -> "PathTable":
        """Return the paths of one or more tables, in order."""
        if len(filled := [table for table in tables if len(table)]) == 1:
            return filled[0]
        owner = np.concatenate([table.owner for table in tables])
        start = starts(np.concatenate([table.lengths for table in tables]))
        return cls(tables[0].instance, owner, start, np.concatenate([t.steps for t in tables]))

    def __len__(self) -> int:
        return len(self.owner)

    def __iter__(self) -> Iterator[Path]:
        instance, arcs = self.instance, self.instance.network.arcs
        if len(self) < len(arcs) or (self.steps >= len(arcs)).any():
            yield from map(self.path, range(len(self)))
            return
        # With no stops, whole arrays can be named at once, which is several times as fast.
        names = np.array([*instance.network.node_index], object)
        nodes = np.insert(instance.head[self.steps], self.start[:-1], instance.src[self.owner])
        visited = tuple(names[nodes].tolist())
        links = tuple(np.array([arc.link for arc in arcs], object)[self.steps].tolist())
        for number, (first, last) in enumerate(pairwise(self.start.tolist())):
            yield Path(visited[first + number : last + number + 1], links[first:last])

    def path(self, index: int) -> Path:
        """Return one path as a value."""
        src = self.instance.network.nodes[self.instance.src[self.owner[index]]].id
        steps = self.steps[self.start[index] : self.start[index + 1]]
        return path_of(self.instance, src, steps.tolist())

    def take(self, indices: Ints) -> "PathTable":
        """Return the paths at these positions."""
        if len(indices) == len(self) and (indices == np.arange(len(self))).all():
            return self
        lengths = self.lengths[indices]
        start = starts(lengths)
        at = np.repeat(self.start[indices] - start[:-1], lengths) + np.arange(start[-1])
        return PathTable(self.instance, self.owner[indices], start, self.steps[at])

    def distinct(self) -> tuple["PathTable", Ints]:
        """Return each path once, in order of first appearance, and where each old one went."""
        _, first, inverse = np.unique(self.keys, return_index=True, return_inverse=True)
        order = np.argsort(first)
        return self.take(first[order]), np.argsort(order)[inverse]

    def find(self, other: "PathTable") -> Ints:
        """Return the position here of each path of another table, or -1."""
        if not len(self):
            return np.full(len(other), -1)
        order = np.argsort(self.keys)
        near = order[np.minimum(np.searchsorted(self.keys[order], other.keys), len(self) - 1)]
        return np.where(self.keys[near] == other.keys, near, -1)

    def spread(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return each path's value once for each of its steps."""
        return np.repeat(values, self.lengths)

    def total(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return for each path the sum of a value given for every step."""
        padded = np.append(values, np.zeros(1, values.dtype))
        return np.add.reduceat(padded, self.start[:-1]) * (self.lengths > 0)

    def without_steps(self, steps: Flags) -> Flags:
        """Return which paths have none of the flagged steps."""
        free = np.ones(len(self), bool)
        free[np.searchsorted(self.start, np.flatnonzero(steps), "right") - 1] = False
        return free

    @cached_property
    def lengths(self) -> Ints:
        """The number of steps in each path."""
        return np.diff(self.start)

    @cached_property
    def factors(self) -> Floats | float:
        """The part of a path's volume that reaches each step, after the boxes before it."""
        changing = np.flatnonzero(self.instance.factor != 1)
        factors: Floats | float = 1.0
        for element in changing:
            passed = np.append(0, np.cumsum(self.steps == element))
            factors *= self.instance.factor[element] ** (
                passed[:-1] - self.spread(passed[self.start[:-1]])
            )
        return factors

    @cached_property
    def keys(self) -> NDArray[np.uint64]:
        """A 64-bit hash of each path and its class."""
        position = np.arange(len(self.steps)) - self.spread(self.start[:-1])
        salts = mixed(np.arange(self.instance.element_count + self.lengths.max(initial=0)))
        hashed = salts[self.steps] * (salts[self.instance.element_count :] | 1)[position]
        return self.total(hashed) + mixed(~self.owner)


def path_of(instance: Instance, src: str, steps: Iterable[int]) -> Path:
    """Return the path that starts at a node and takes these elements."""
    arcs, boxes = instance.network.arcs, instance.network.middleboxes
    nodes, links, stops = [src], [], []
    for step in steps:
        if step < instance.arc_count:
            _, node, link, _ = arcs[step]
            nodes.append(node)
            links.append(link)
        else:
            stops.append(Stop(len(links), boxes[step - instance.arc_count].name))
    return Path(tuple(nodes), tuple(links), tuple(stops))


def mixed(numbers: NDArray[Any]) -> NDArray[np.uint64]:
    """Return a hash of each number, by multiplying and shifting as SplitMix64 does."""
    hashes = numbers.astype(np.uint64) + np.uint64(1)
    for odd in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        hashes *= np.uint64(odd)
        hashes ^= hashes >> np.uint64(31)
    return hashes
