"""The state of a network after a failure, and the failures that there are."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from ryu_sol.analysis.tuples import ExtraFields
from ryu_sol.errors import unknown
from ryu_sol.network.arrays import Floats
from ryu_sol.network.topology import Network

PARTS = ("link", "switch", "middlebox", "risk_group")
ROUNDING = 1e-9
"""A difference below this part of the amounts compared is an error of summation."""


class _Outcome(NamedTuple):
    utilisation: float
    """Of the busiest link direction."""
    box_utilisation: float
    """Of the busiest middlebox that has a capacity."""
    lost: float
    """The bit/s that the intact plan carries and this does not, a failed switch's own included."""
    objective: float | None = None


class Outcome(ExtraFields, _Outcome):
    """The state of the network after a failure."""

    busiest_link: str | None = None
    """None where no link carries anything."""
    busiest_from: str | None = None
    """The switch that the busiest direction of that link leaves."""

    @property
    def peak(self) -> float:
        """The utilisation of the busiest link or middlebox."""
        return max(self.utilisation, self.box_utilisation)


class Failure(NamedTuple):
    """One link, switch, middlebox or risk group, by its kind and its name."""

    part: str
    name: str

    def damaged(self, network: Network) -> Network:
        """Return what it leaves of a network."""
        if self.part == "switch":
            return network.without(nodes=[self.name])
        if self.part == "middlebox":
            return network.without(middleboxes=[self.name])
        is_group = self.part == "risk_group"
        return network.without(links=network.risk_groups[self.name] if is_group else [self.name])


def failures(network: Network, parts: Collection[str] = PARTS) -> Iterator[Failure]:
    """Yield every single failure of these kinds."""
    for part in sorted(set(parts) - set(PARTS)):
        raise unknown("kind of part", part, PARTS)
    names = {
        "link": [link.name for link in network.links],
        "switch": list(network.node_index),
        "middlebox": [box.name for box in network.middleboxes],
        "risk_group": list(network.risk_groups),
    }
    yield from (Failure(part, name) for part in PARTS if part in parts for name in names[part])


def outcome(network: Network, loads: Floats, wanted: float, delivered: float) -> Outcome:
    """Return the outcome of a load on each of the network's arcs, and then on each middlebox."""
    arcs = len(network.arcs)
    on_arcs = loads[:arcs] / [arc.capacity for arc in network.arcs]
    on_boxes = loads[arcs:] / [box.capacity or np.inf for box in network.middleboxes]
    lost = wanted - delivered if wanted - delivered > ROUNDING * wanted else 0.0
    found = Outcome(float(on_arcs.max(initial=0)), float(on_boxes.max(initial=0)), lost)
    if not found.utilisation:
        return found
    busiest = network.arcs[int(on_arcs.argmax())]
    return found._replace(busiest_link=busiest.link, busiest_from=busiest.src)
