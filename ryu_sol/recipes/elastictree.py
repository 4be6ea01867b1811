"""ElasticTree: the least power that carries the traffic."""

from collections.abc import Sequence

from ryu_sol import InputError, Model, Network, PerClass, TrafficClass


def elastictree(network: Network, classes: Sequence[TrafficClass], *, margin: float = 0.0) -> Model:
    """Minimise the summed power of what stays on, keeping `margin` of each link's capacity free."""
    if not 0 <= margin < 1:
        raise InputError(f"margin is {margin}; it must be a fraction below 1, such as 0.2")
    model = Model(network, classes)
    model.route_all()
    padded = PerClass(lambda traffic: traffic.volume / (1 - margin))
    model.link_capacity(cost=padded if margin else None)
    model.node_capacity()
    model.node_capacity_per_path()
    model.require_all_nodes()
    model.require_all_links()
    switches = {model.node_on(node.id): node.power for node in network.nodes}
    links = {model.link_on(link.name): link.power for link in network.links}
    model.minimise(dict([*switches.items(), *links.items()]))
    return model
