"""A whole new application: the lowest latency that leaves room on every link for bursts.

ryu-sol plan fattree:4 --demands gravity --app apps/headroom.py
ryu-manager apps/headroom.py
"""

from ryu_sol import Model, PerClass
from ryu_sol.openflow import SolApp


def headroom(network, classes, *, burst=1.25):
    """Route for the least delay such that every class could grow by `burst` at once."""
    model = Model(network, classes)
    model.route_all()
    model.link_capacity(cost=PerClass(lambda traffic: traffic.volume * burst))
    model.node_capacity()
    has_latencies = any(link.latency for link in network.links)
    model.min_routing_cost("latency" if has_latencies else "hops")
    return model


class Headroom(SolApp):
    recipe = headroom
