"""How much better a new plan is than keeping the routes in force."""

from dataclasses import replace

from ryu_sol.model.plan import Plan
from ryu_sol.network.topology import Network

BUSY = 0.5
"""Below this utilisation, links matter only to a recipe that puts them first."""
FULL = 1.001
"""A plan that fills something exactly may exceed it by the solver's tolerance."""


def gain(plan: Plan, kept: Plan, incumbent: float | None, network: Network) -> float:
    """Return by what part a plan is better than keeping the one in force.

    `incumbent` is the objective of `kept`, or None if that breaks a constraint. The gain is the
    largest of four: in the first objective, in overload, in admitted traffic, and in the busiest
    link's utilisation.
    """
    if _readmits(plan, kept):
        return 1.0
    peaks = [max(BUSY, peak(either, network)) for either in (kept, plan)]
    relief = (excess(kept, network) - excess(plan, network)) / (_admitted(plan) or 1.0)
    if incumbent is None:
        # Where neither fits, the question is only which overloads less.
        return max(relief, _relative(*peaks)) if peaks[1] > FULL else 1.0
    first = _relative(incumbent, plan.objective) * (1 if plan.sense == "min" else -1)
    links = [max(BUSY, either.utilisation(network)) for either in (kept, plan)]
    return max(first, relief, _relative(_admitted(plan), _admitted(kept)), _relative(*links))


def comparable(previous: Plan, plan: Plan, network: Network) -> Plan:
    """Return `previous` with what it does not use marked as off, if `plan` turns anything off.

    Routes that were repaired, or read from switches, do not say what is off.
    """
    if not (plan.disabled_links or plan.disabled_nodes):
        return previous
    paths = [share.path for route in previous.routes for share in route.shares]
    links = {name for path in paths for name in path.links}
    nodes = {name for path in paths for name in (*path.nodes, *path.middleboxes)}
    places = [*network.node_index, *(box.name for box in network.middleboxes)]
    return replace(
        previous,
        disabled_links=tuple(link.name for link in network.links if link.name not in links),
        disabled_nodes=previous.disabled_nodes or tuple(p for p in places if p not in nodes),
    )


def excess(plan: Plan, network: Network) -> float:
    """Return the bit/s by which links are overloaded, summed."""
    pairs = zip(plan.arc_loads(network), network.arcs, strict=True)
    return sum(max(0.0, load - arc.capacity) for load, arc in pairs)


def _readmits(plan: Plan, kept: Plan) -> bool:
    """Dropped TCP falls silent, so the volume of a refused class says nothing of the gain."""
    refused = {traffic.name for traffic, shares in kept.routes if not shares}
    return any(shares and traffic.name in refused for traffic, shares in plan.routes)


def _relative(more: float, less: float) -> float:
    return (more - less) / max(abs(more), abs(less), 1e-12)


def _admitted(plan: Plan) -> float:
    return sum(traffic.volume * part for traffic, shares in plan.routes for _, part in shares)


def peak(plan: Plan, network: Network) -> float:
    """Return the utilisation of the busiest link or middlebox."""
    loads = plan.box_loads(network)
    boxes = (loads[box.name] / box.capacity for box in network.middleboxes if box.capacity)
    return max([plan.utilisation(network), *boxes])
