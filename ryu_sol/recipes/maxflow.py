"""Admission control."""

from collections.abc import Sequence

from ryu_sol import Model, Network, TrafficClass


def maxflow(network: Network, classes: Sequence[TrafficClass], *, fair: bool = False) -> Model:
    """Admit the most bit/s that fit or, if `fair`, weighted max-min fair rates by priority."""
    model = Model(network, classes)
    model.allocate_flow()
    model.link_capacity()
    model.node_capacity()
    if fair:
        model.max_min_fairness()
    else:
        model.max_flow()
    return model
