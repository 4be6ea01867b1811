"""A network and its traffic classes, as arrays."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from operator import attrgetter, is_
from typing import Any

import numpy as np

from ryu_sol.errors import InputError, unknown
from ryu_sol.network.arrays import Flags, Floats, Ints
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import ClassTable, Policy, TrafficClass


class Instance:
    """A network and its classes, with nodes, classes and elements known by their positions.

    An *element* is what one step of a path takes: an arc or a middlebox. The arcs come first, in
    the order of `network.arcs`. A middlebox is a step from its switch to the same switch.

    By class: `src`, `dst`, `volume`, and `policy`, which is a position in `policies`.
    By element: `tail`, `head`, `latency`, `weight`, `hops` and the volume `factor`.
    """

    def __init__(
        self, network: Network, classes: Sequence[TrafficClass] = (), like: "Instance | None" = None
    ) -> None:
        """Index a network and classes. Where they are those of `like`, its arrays are shared."""
        self.network, self.classes = network, classes
        if isinstance(classes, ClassTable) and network.node_index.keys() >= set(classes.nodes):
            node = np.array([network.node_index[name] for name in classes.nodes], np.int32)
            self.src: Ints = node[classes.src]
            self.dst: Ints = node[classes.dst]
            self.volume: Floats = classes.volume
            self.policies = list(classes.policies)
            self.policy: Ints = classes.policy
        elif (
            like and like.network.node_index == network.node_index and _same(like.classes, classes)
        ):
            self.src, self.dst, self.volume = like.src, like.dst, like.volume
            self.policies, self.policy = like.policies, like.policy
        else:
            _require_distinct(self.names)
            self.src, self.dst = self._nodes(classes, "src"), self._nodes(classes, "dst")
            self.volume = np.fromiter(map(attrgetter("volume"), classes), float, len(classes))
            self.policies, self.policy = _distinct_policies(classes)
        arcs, boxes = network.arcs, network.middleboxes
        self.arc_count, self.element_count = len(arcs), len(arcs) + len(boxes)
        self.box_element = {box.name: len(arcs) + index for index, box in enumerate(boxes)}
        hosts = self._nodes(boxes, "switch")
        self.tail: Ints = np.concatenate([self._nodes(arcs, "src"), hosts])
        self.head: Ints = np.concatenate([self._nodes(arcs, "dst"), hosts])
        links = [network.link(arc.link) for arc in arcs]
        self.latency = np.array([k.latency for k in links] + [box.latency for box in boxes], float)
        weights = [link.weight_from(arc.src) for link, arc in zip(links, arcs, strict=True)]
        self.weight = np.array(weights + [0] * len(boxes), float)
        self.hops = np.array([1] * len(arcs) + [0] * len(boxes), float)
        self.factor = np.array([1] * len(arcs) + [box.volume_factor for box in boxes], float)

    @cached_property
    def names(self) -> list[str]:
        """Each class's name."""
        return list(map(attrgetter("name"), self.classes))

    @cached_property
    def index(self) -> Mapping[str, int]:
        """Each class's position, by name."""
        return {name: index for index, name in enumerate(self.names)}

    @cached_property
    def element_at(self) -> Mapping[tuple[str, ...], int]:
        """Each element's position: an arc's by `(src, dst, link)`, a box's by `(switch, name)`."""
        arcs = (arc[:3] for arc in self.network.arcs)
        boxes = ((box.switch, box.name) for box in self.network.middleboxes)
        return {key: position for position, key in enumerate((*arcs, *boxes))}

    def position(self, name: str) -> int:
        """Return the position of the class with this name."""
        if name not in self.index:
            raise unknown("class", name, self.index)
        return self.index[name]

    def has_classes_of(self, other: "Instance") -> bool:
        """Return whether both have classes of the same names, in the same order."""
        if isinstance(self.classes, ClassTable) and isinstance(other.classes, ClassTable):
            return self.classes.same_names(other.classes)
        return self.src is other.src or self.names == other.names

    def members(self, names: Iterable[str] | None) -> Flags:
        """Return which classes are among those named; None names all."""
        flags = np.full(len(self.classes), names is None)
        flags[[self.position(name) for name in names or ()]] = True
        return flags

    def of_policy(self, attribute: str) -> Floats:
        """Return a number from each class's policy."""
        return np.array([getattr(policy, attribute) for policy in self.policies], float)[
            self.policy
        ]

    def _nodes(self, items: Sequence[Any], attribute: str) -> Ints:
        index = self.network.node_index
        try:
            found = map(index.__getitem__, map(attrgetter(attribute), items))
            return np.fromiter(found, np.int32, len(items))
        except KeyError as error:
            item = next(item for item in items if getattr(item, attribute) not in index)
            raise InputError(
                f"class {item.name}: {unknown('node', error.args[0], index)}"
            ) from None


def _same(old: Sequence[TrafficClass], new: Sequence[TrafficClass]) -> bool:
    """Return whether two sequences hold the very same objects, which is quick to tell."""
    return len(old) == len(new) and isinstance(old, tuple) and all(map(is_, old, new))


def _require_distinct(names: Sequence[str]) -> None:
    if len(set(names)) < len(names):
        name, count = Counter(names).most_common(1)[0]
        raise InputError(f"class {name!r} is defined {count} times; each needs its own name")


def _distinct_policies(classes: Sequence[TrafficClass]) -> tuple[list[Policy], Ints]:
    # Hashing a policy for every class would cost more than some solves, so identity comes first.
    each = list(map(attrgetter("policy"), classes))
    identities = np.fromiter(map(id, each), np.int64, len(each))
    _, first, identity = np.unique(identities, return_index=True, return_inverse=True)
    numbers: dict[Policy, int] = {}
    for position in np.sort(first):
        numbers.setdefault(each[position], len(numbers))
    return list(numbers), np.array([numbers[each[position]] for position in first], int)[identity]
