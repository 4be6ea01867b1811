"""The graph whose paths are exactly the walks that a policy permits.

Every search for walks runs on this graph: pricing, enumeration, repairs, backups and baselines.
So this is the one place that says what `chain`, `fail_open` and `avoid` mean.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ryu_sol.network.arrays import Flags, Floats, Ints
from ryu_sol.network.instance import Instance
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import Policy

LATENCY_SLACK = 1 + 1e-9
"""Sums of latencies are rounded, and a path that just meets its limit must count."""

Stages = tuple[tuple[str, ...], ...]
"""For each stop of a walk in turn, the names of the middleboxes that may serve it."""


@dataclass(frozen=True, eq=False)
class LayeredGraph:
    """A copy of the network, or *layer*, for each stage of a chain and volume factor reached there.

    Vertex `layer × nodes + node` is a node in a layer. A middlebox is an edge into a later layer.
    A walk starts in layer 0. The arrays are by edge, sorted by tail and then head.
    """

    size: int
    tail: Ints
    head: Ints
    element: Ints
    factor: Floats
    """The part of a class's volume that reaches each edge, after the boxes before it."""
    latency: Floats
    exits: Ints
    """The first vertex of each layer in which the chain is complete."""
    max_latency: float | None

    @cached_property
    def bundles(self) -> Ints:
        """The first of each run of parallel edges."""
        return np.flatnonzero(np.diff(self.tail.astype(int) * self.size + self.head, prepend=-1))

    def avoiding(self, elements: Flags) -> "LayeredGraph":
        """Return the graph of the paths that take none of these elements."""
        return self._edges(np.flatnonzero(~elements[self.element]))

    def through(self, elements: Flags) -> "LayeredGraph":
        """Return the graph of the paths that take one of these: each leads into a second copy."""
        tail = np.append(self.tail, self.tail + self.size)
        head = np.append(self.head + self.size * elements[self.element], self.head + self.size)
        order = np.lexsort((head, tail))
        twice = self._edges(order % max(len(self.tail), 1))
        size, exits = 2 * self.size, self.exits + self.size
        return replace(twice, size=size, tail=tail[order], head=head[order], exits=exits)

    def _edges(self, kept: Ints) -> "LayeredGraph":
        by_edge = "tail", "head", "element", "factor", "latency"
        return replace(self, **{name: getattr(self, name)[kept] for name in by_edge})


def services_of(policy: Policy, network: Network) -> tuple[str, ...]:
    """Return the chain to cross; one that fails open skips the services that nothing offers."""
    offered = {service for box in network.middleboxes for service in box.services}
    return tuple(s for s in policy.chain if s in offered or not policy.fail_open)


def stages_of(policy: Policy, network: Network) -> Stages:
    """Return the instances of each service that a policy's traffic has to cross."""
    return tuple(
        tuple(box.name for box in network.middleboxes if service in box.services)
        for service in (services_of(policy, network) if policy.chain else ())
    )


def avoided_nodes(avoid: Collection[str], network: Network) -> Flags:
    """Return the nodes that `avoid` names, by id or, where no node has that id, by label."""
    index, avoided = network.node_index, np.zeros(len(network.nodes), bool)
    avoided[[index[name] for name in avoid if name in index]] = True
    if labels := {name for name in avoid if name not in index}:
        avoided |= np.array([node.label in labels for node in network.nodes], bool)
    return avoided


def barred_elements(instance: Instance, avoid: Collection[str], ends: Sequence[int]) -> Flags:
    """Return the arcs and boxes at avoided nodes. A walk's own `ends` are never avoided."""
    if not avoid:
        return np.zeros(instance.element_count, bool)
    barred = avoided_nodes(avoid, instance.network)
    barred[list(ends)] = False
    return barred[instance.tail] | barred[instance.head]


def layered_classes(instance: Instance, closed: Flags) -> Iterator[tuple[LayeredGraph, Ints]]:
    """Yield each graph that the classes need, less the `closed` elements, and who needs it."""
    alike: dict[tuple[Stages, tuple[str, ...], float | None], list[int]] = {}
    for number, policy in enumerate(instance.policies):
        needs = stages_of(policy, instance.network), policy.avoid, policy.max_latency
        alike.setdefault(needs, []).append(number)
    for (stages, avoid, latency), numbers in alike.items():
        members = np.flatnonzero(np.isin(instance.policy, numbers))
        if not avoid:
            yield layered_graph(instance, stages, ~closed, latency), members
            continue
        # Classes that start or end at an avoided node need a graph that has that node.
        ends = np.stack([instance.src[members], instance.dst[members]], axis=1)
        exempt = np.sort(np.where(avoided_nodes(avoid, instance.network)[ends], ends, -1))
        for own in np.unique(exempt, axis=0):
            usable = ~(closed | barred_elements(instance, avoid, own[own >= 0]))
            graph = layered_graph(instance, stages, usable, latency)
            yield graph, members[(exempt == own).all(axis=1)]


def layered_graph(
    instance: Instance,
    stages: Stages,
    usable: Flags,
    max_latency: float | None = None,
    *,
    by_factor: bool = True,
) -> LayeredGraph:
    """Return the graph of the walks over `usable` elements that stop once in each stage.

    Without `by_factor` volume factors are ignored, so there is one layer a stage and one exit.
    """
    arcs = np.flatnonzero(usable[: instance.arc_count])
    layers = [(0, 1.0)]
    blocks = []
    for layer, (stage, factor) in enumerate(layers):  # grows as boxes lead to new layers
        blocks.append((arcs, layer, layer, factor))
        for name in stages[stage] if stage < len(stages) else ():
            if usable[element := instance.box_element[name]]:
                after = (stage + 1, factor * instance.factor[element] if by_factor else 1.0)
                if after not in layers:
                    layers.append(after)
                blocks.append((np.array([element]), layer, layers.index(after), factor))
    elements, *each = zip(*blocks, strict=True)
    leaves, enters, factors = (np.repeat(values, list(map(len, elements))) for values in each)
    steps, count = np.concatenate(elements).astype(np.int32), len(instance.network.nodes)
    tail, head = leaves * count + instance.tail[steps], enters * count + instance.head[steps]
    order = np.lexsort((head, tail))
    exits = [layer * count for layer, (stage, _) in enumerate(layers) if stage == len(stages)]
    return LayeredGraph(
        len(layers) * count,
        tail[order],
        head[order],
        steps[order],
        factors[order],
        instance.latency[steps[order]],
        np.array(exits, int),
        max_latency,
    )
