"""The policy that the paper compares with Merlin: cross one middlebox, with the least link load.

ryu-sol plan topologies/offload.yaml --app apps/merlin.py
RYU_SOL_SCENARIO=topologies/offload.yaml ryu-manager apps/merlin.py
"""

from dataclasses import replace

from ryu_sol import Model
from ryu_sol.openflow import SolApp


def merlin(network, classes, *, service="ids"):
    """Send each class that has no chain of its own through one instance of `service`."""

    def inspected(traffic):
        policy = replace(traffic.policy, chain=traffic.policy.chain or (service,))
        return replace(traffic, policy=policy)

    model = Model(network, map(inspected, classes))
    model.route_all()
    model.node_capacity()
    model.min_max_link_load()
    return model


class Merlin(SolApp):
    recipe = merlin
