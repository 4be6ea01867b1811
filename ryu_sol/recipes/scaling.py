"""Elastic scaling: where to run middleboxes, and with what capacity."""

from collections.abc import Sequence
from dataclasses import replace

from ryu_sol import ALLOCATE, Middlebox, Model, Network, TrafficClass


def scaling(
    network: Network,
    classes: Sequence[TrafficClass],
    *,
    budget: float | None = None,
    fewest: bool = False,
) -> Model:
    """Run at most `budget` middleboxes (by default half), with the least load on the busiest.

    With `fewest`, run only as many as their capacities call for.
    """
    network, classes = _with_candidates(network, classes)
    boxes = [box.name for box in network.middleboxes]
    services = {service for traffic in classes for service in traffic.policy.chain}
    default = len(boxes) if fewest else max(len(boxes) // 2, len(services))
    model = Model(network, classes)
    model.route_all()
    model.link_capacity()
    model.node_capacity("cpu", dict.fromkeys(boxes, ALLOCATE))
    model.node_capacity("installed cpu")
    model.node_capacity_per_path()
    model.require_all_nodes(middleboxes=True)
    model.node_budget(default if budget is None else budget, dict.fromkeys(boxes, 1))
    if fewest:
        model.minimise({model.node_on(box): 1 for box in boxes})
    model.min_max_node_load("cpu")
    return model


def _with_candidates(
    network: Network, classes: Sequence[TrafficClass]
) -> tuple[Network, Sequence[TrafficClass]]:
    """Where no class names a service, send each through one box; with none, any switch may host."""
    if any(traffic.policy.chain for traffic in classes):
        return network, classes
    boxes = network.middleboxes or [Middlebox(node.id, (), node.id) for node in network.nodes]
    offering = [replace(box, services=(*box.services, "any")) for box in boxes]
    chained = {policy: replace(policy, chain=("any",)) for policy in {c.policy for c in classes}}
    sent = [replace(traffic, policy=chained[traffic.policy]) for traffic in classes]
    return replace(network, middleboxes=offering), sent
