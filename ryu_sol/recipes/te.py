"""Traffic engineering."""

from collections.abc import Sequence

from ryu_sol import Model, Network, TrafficClass


def te(network: Network, classes: Sequence[TrafficClass]) -> Model:
    """Route everything with the least utilisation of the busiest link, even if that is over 1."""
    model = Model(network, classes)
    model.route_all()
    model.min_max_link_load()
    return model
