"""Traffic engineering that is ready for any single link failure."""

from collections.abc import Sequence

from ryu_sol import Model, Network, TrafficClass


def protect(network: Network, classes: Sequence[TrafficClass]) -> Model:
    """Route everything with the least utilisation right after the worst failure, and then intact.

    The plan holds each link's bypasses, which the switches take on their own.
    """
    model = Model(network, classes)
    model.route_all()
    model.protect()
    model.min_max_link_load()
    return model
