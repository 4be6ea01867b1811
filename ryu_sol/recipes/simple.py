"""SIMPLE: service chains with balanced middleboxes."""

from collections.abc import Sequence

from ryu_sol import Model, Network, TrafficClass


def simple(network: Network, classes: Sequence[TrafficClass]) -> Model:
    """Route everything through its chain, within link, CPU and rule-table limits.

    It balances the middleboxes, where any traffic needs one, and then the links.
    """
    model = Model(network, classes)
    model.route_all()
    model.link_capacity()
    model.node_capacity()
    model.node_capacity_per_path()
    if network.middleboxes and any(traffic.policy.chain for traffic in classes):
        model.min_max_node_load()
    model.min_max_link_load()
    return model
