"""What to buy so that the traffic fits, after growth and through any single failure."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np

from ryu_sol.analysis.outcome import ROUNDING, Failure, failures
from ryu_sol.errors import InputError
from ryu_sol.formats.reading import read_classes, read_topology
from ryu_sol.model.settings import DEFAULT_SETTINGS, Settings
from ryu_sol.network.topology import Link, Network
from ryu_sol.network.traffic import TrafficClass

DEFAULT_PARTS = ("link", "risk_group")
_INTACT = "no failure"
_GAP_ROUNDING = 1e-6
"""By this much a gap may exceed the one that was asked for, as solvers round."""


class Upgrade(NamedTuple):
    """The modules to buy, and how near their cost is proven to be to the least."""

    modules: Mapping[str, int]
    """How many to add to each link that gets any."""
    cost: float
    bound: float
    """No purchase that is enough costs less."""
    gap: float
    status: Literal["optimal", "feasible", "time_limit"]
    network: Network
    """The network with the modules added."""
    cut_off: Mapping[Failure, float]
    """The bit/s, after growth, that a failure leaves without a path. No capacity helps those."""
    unroutable: float
    """The bit/s, after growth, that have no path even in the intact network."""


def upgrade(
    network: Network | Any,
    classes: Sequence[TrafficClass] | Any,
    module: float,
    *,
    cost: float | Mapping[str, float] = 1.0,
    limit: float = 1.0,
    growth: float = 1.0,
    parts: Collection[str] = DEFAULT_PARTS,
    settings: Settings = DEFAULT_SETTINGS,
) -> Upgrade:
    """Return the cheapest added capacity that keeps every link's utilisation within `limit`.

    That holds for `growth` times the traffic, intact and once it is routed anew after any single
    failure of the kinds in `parts`. A module adds `module` bit/s to each direction of an existing
    link, and `cost` is its price: one for all links, or one for each by name.
    """
    from ryu_sol.solver.capacity.expansion import Expansion, Requirement  # slow to import

    for name, value in ("module", module), ("limit", limit), ("growth", growth):
        _check_positive(value, name)
    network = read_topology(network)
    classes = read_classes(classes, network)
    costs = np.array(_costs(network, cost), float)
    failed = {f"a failure of {f.part} {f.name}": f for f in failures(network, parts)}
    states = {_INTACT: network} | {name: f.damaged(network) for name, f in failed.items()}
    found = Expansion(states, classes, Requirement(module, costs, limit, growth), settings).solve()
    counts = dict(zip(network.links, map(int, found.modules), strict=True))
    total, carried = float(costs @ found.modules), found.carried[_INTACT]
    gap = max(0.0, 1 - found.bound / total) if total else 0.0
    proven = gap <= settings.gap + _GAP_ROUNDING
    lost = {failure: carried - found.carried[name] for name, failure in failed.items()}
    unroutable = sum(traffic.volume for traffic in classes) - carried
    return Upgrade(
        modules={link.name: count for link, count in counts.items() if count},
        cost=total,
        bound=found.bound,
        gap=gap,
        status="optimal" if proven else "time_limit" if found.timed_out else "feasible",
        network=replace(network, links=[_widened(k, n * module) for k, n in counts.items()]),
        cut_off={f: growth * rate for f, rate in lost.items() if rate > ROUNDING * carried},
        unroutable=growth * unroutable if unroutable > ROUNDING * carried else 0.0,
    )


def _costs(network: Network, cost: float | Mapping[str, float]) -> list[float]:
    if not isinstance(cost, Mapping):
        _check_positive(cost, "the cost of a module")
        return [cost] * len(network.links)
    for name in cost:
        _check_positive(cost[name], f"the cost of a module on link {network.link(name).name}")
    for link in network.links:
        if link.name not in cost:
            raise InputError(f"link {link.name} has no cost; give one for every link")
    return [cost[link.name] for link in network.links]


def _check_positive(value: float, name: str) -> None:
    if not 0 < value < math.inf:
        raise InputError(f"{name} is {value}; it must be a number above zero")


def _widened(link: Link, added: float) -> Link:
    """Return a link with more capacity in each direction that it has."""
    there, back = link.capacity, link.reverse_capacity
    if back is None:
        return replace(link, capacity=there and there + added)
    return replace(link, capacity=there and there + added, reverse_capacity=back and back + added)
