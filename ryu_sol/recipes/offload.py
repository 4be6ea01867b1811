"""Offloading middlebox work to a remote cluster."""

from collections.abc import Sequence

from ryu_sol import Model, Network, TrafficClass


def offload(
    network: Network, classes: Sequence[TrafficClass], *, mean_latency: float | None = None
) -> Model:
    """Relieve the busiest local middlebox as far as links, latency and remote boxes allow.

    Each path keeps to its policy's `max_latency`, and the average bit to `mean_latency` seconds.
    """
    remote = {box.name: box.capacity for box in network.middleboxes if box.remote}
    local = {box.name: box.capacity for box in network.middleboxes if not box.remote}
    model = Model(network, classes)
    model.route_all()
    model.link_capacity()
    model.node_capacity("remote cpu", remote)
    model.node_capacity("cpu", local)
    if mean_latency is not None and (volume := sum(traffic.volume for traffic in classes)):
        latency = model.routing_cost("latency")
        model.constrain({latency: 1 / volume}, upper=mean_latency, label="mean latency")
    model.min_max_node_load("cpu")
    model.min_routing_cost("latency")
    return model
