"""The graph whose paths are exactly the walks that a policy permits."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import Policy
from ryu_sol.paths.pricing.instance import Flags, Floats, Instance, Ints


@dataclass(frozen=True, eq=False)
class Layers:
    """A copy of the network for each stage of a chain and each volume factor reached there.

    Vertex `layer × nodes + node` is a node in a layer. A middlebox is an edge into a later layer.
    Edges are sorted by tail and then head.
    """

    size: int
    tail: Ints
    head: Ints
    element: Ints
    factor: Floats
    latency: Floats
    exits: Ints
    """The first vertex of each layer in which the chain is complete."""
    max_latency: float | None

    @cached_property
    def bundles(self) -> Ints:
        """The first of each run of parallel edges."""
        return np.flatnonzero(np.diff(self.tail.astype(int) * self.size + self.head, prepend=-1))

    def avoiding(self, elements: Flags) -> "Layers":
        """Return the graph of the paths that take none of these elements."""
        return self._edges(np.flatnonzero(~elements[self.element]))

    def through(self, elements: Flags) -> "Layers":
        """Return the graph of the paths that take one of these: each leads into a second copy."""
        tail = np.append(self.tail, self.tail + self.size)
        head = np.append(self.head + self.size * elements[self.element], self.head + self.size)
        order = np.lexsort((head, tail))
        twice = self._edges(order % max(len(self.tail), 1))
        size, exits = 2 * self.size, self.exits + self.size
        return replace(twice, size=size, tail=tail[order], head=head[order], exits=exits)

    def _edges(self, kept: Ints) -> "Layers":
        by_edge = "tail", "head", "element", "factor", "latency"
        return replace(self, **{name: getattr(self, name)[kept] for name in by_edge})


def services_of(policy: Policy, network: Network) -> tuple[str, ...]:
    """Return the chain to cross; one that fails open skips the services that nothing offers."""
    offered = {service for box in network.middleboxes for service in box.services}
    return tuple(s for s in policy.chain if s in offered or not policy.fail_open)


def avoided_nodes(policy: Policy, network: Network) -> Flags:
    """Return the nodes that a policy's traffic may start or end at, but not otherwise cross."""
    names = set(policy.avoid)
    labels = names - network.node_index.keys()
    return np.array([node.id in names or node.label in labels for node in network.nodes], bool)


def layered_classes(instance: Instance, closed: Flags) -> Iterator[tuple[Layers, Ints]]:
    """Yield each graph that is needed, and the classes that it is for."""
    node_count = len(instance.network.nodes)
    alike: dict[tuple[object, ...], list[int]] = {}
    for number, policy in enumerate(instance.policies):
        needs = services_of(policy, instance.network), policy.avoid, policy.max_latency
        alike.setdefault(needs, []).append(number)
    for numbers in alike.values():
        policy = instance.policies[numbers[0]]
        members = np.flatnonzero(np.isin(instance.policy, numbers))
        avoided = avoided_nodes(policy, instance.network)
        if not avoided.any():
            yield _layers(instance, policy, ~closed), members
            continue
        ends = np.stack([instance.src[members], instance.dst[members]], axis=1)
        exempt = np.sort(np.where(avoided[ends], ends, -1))
        for own in np.unique(exempt, axis=0):
            barred = avoided & ~np.isin(np.arange(node_count), own)
            usable = ~(closed | barred[instance.tail] | barred[instance.head])
            yield _layers(instance, policy, usable), members[(exempt == own).all(axis=1)]


def _layers(instance: Instance, policy: Policy, usable: Flags) -> Layers:
    network, chain = instance.network, services_of(policy, instance.network)
    arcs = np.flatnonzero(usable[: instance.arc_count])
    states = [(0, 1.0)]
    blocks = []
    for layer, (stage, factor) in enumerate(states):  # grows as boxes reach new states
        blocks.append((arcs, layer, layer, factor))
        for box in network.middleboxes if stage < len(chain) else ():
            element = instance.box_element[box.name]
            if chain[stage] in box.services and usable[element]:
                after = (stage + 1, factor * box.volume_factor)
                if after not in states:
                    states.append(after)
                blocks.append((np.array([element]), layer, states.index(after), factor))
    elements, *each = zip(*blocks, strict=True)
    leaves, enters, factors = (np.repeat(values, list(map(len, elements))) for values in each)
    steps, count = np.concatenate(elements).astype(np.int32), len(network.nodes)
    tail, head = leaves * count + instance.tail[steps], enters * count + instance.head[steps]
    order = np.lexsort((head, tail))
    exits = [layer * count for layer, (stage, _) in enumerate(states) if stage == len(chain)]
    return Layers(
        len(states) * count,
        tail[order],
        head[order],
        steps[order],
        factors[order],
        instance.latency[steps[order]],
        np.array(exits, int),
        policy.max_latency,
    )
