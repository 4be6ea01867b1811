"""Panopticon: which switches to upgrade."""

from collections.abc import Mapping, Sequence

from ryu_sol import InputError, Model, Network, TrafficClass


def panopticon(
    network: Network,
    classes: Sequence[TrafficClass],
    *,
    budget: float | None = None,
    costs: Mapping[str, float] | None = None,
) -> Model:
    """Upgrade switches within `budget` so that every path crosses one, on the shortest routes.

    A switch costs 1 unless `costs` names it, and the default budget is half the cost of all.
    """
    prices = {node.id: 1.0 for node in network.nodes}
    for name, cost in (costs or {}).items():
        if isinstance(cost, str):
            raise InputError(f"the cost of switch {name} is {cost!r}; it must be a number")
        prices[network.node(name).id] = cost
    half = max(sum(prices.values()) / 2, min(prices.values(), default=0))
    model = Model(network, classes)
    model.route_all()
    model.link_capacity()
    model.node_capacity()
    model.node_capacity_per_path()
    model.require_some_nodes()
    model.node_budget(half if budget is None else budget, prices)
    model.min_routing_cost()
    return model
