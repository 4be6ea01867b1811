"""Overload that cannot be avoided on one link must not excuse it on others."""

from collections.abc import Callable
from dataclasses import replace

from ryu_sol.model.plan import Plan
from ryu_sol.network.topology import Network

_ROUNDS = 3
_TOLERANCE = 1.01


def excess(plan: Plan, network: Network) -> float:
    """Return the bit/s by which links are overloaded, summed."""
    pairs = zip(plan.arc_loads(network), network.arcs, strict=True)
    return sum(max(0.0, load - arc.capacity) for load, arc in pairs)


def relieved(plan: Plan, network: Network, solve: Callable[[Network, Plan], Plan]) -> Plan:
    """Return a plan with the same peak and less overload elsewhere, if solving finds one.

    Minimising the highest utilisation leaves every other link free to come up to it. So the links
    that set the peak are taken to be as wide as their load, and the rest is planned again.
    """
    best, latest, widened = plan, plan, network
    for _ in range(_ROUNDS):
        if latest.utilisation(widened) <= _TOLERANCE or not latest.link_prices:
            break
        widened = _widened(widened, latest)
        if latest.utilisation(widened) <= _TOLERANCE:
            break
        latest = solve(widened, latest)
        same_peak = latest.utilisation(network) <= _TOLERANCE * plan.utilisation(network)
        if same_peak and excess(latest, network) < excess(best, network):
            best = replace(plan, routes=latest.routes)
    return best


def _widened(network: Network, plan: Plan) -> Network:
    """Only a link with a price is a bottleneck; another may be at the peak for no reason."""
    loads = plan.arc_loads(network)
    peak = plan.utilisation(network)

    def width(link: str, src: str) -> float:
        if (index := network.arc_index.get((link, src))) is None:
            return 0.0
        capacity = network.arcs[index].capacity
        return loads[index] if loads[index] * _TOLERANCE >= peak * capacity else capacity

    links = [
        replace(k, capacity=width(k.name, k.src), reverse_capacity=width(k.name, k.dst))
        if plan.link_prices.get(k.name)
        else k
        for k in network.links
    ]
    return replace(network, links=links)
