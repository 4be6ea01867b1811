import random
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from ryu_sol import Link, Middlebox, Network, Node, Policy, TrafficClass, generate_paths
from ryu_sol.network.instance import Instance
from ryu_sol.paths.forest import shortest_paths
from ryu_sol.paths.layers import layered_classes
from ryu_sol.paths.policies import connected, permitted
from ryu_sol.paths.table import PathTable
from ryu_sol.paths.walks import Walks

NET = Network(
    [Node(name, label=f"city{name}") for name in "12345"],
    [
        Link(*ends, 1, latency=0.1 if ends == "12" else 0.01)
        for ends in ("12", "23", "14", "45", "53")
    ],
    [Middlebox("fw", "fw", "4")],
)


def route(policy):
    path = Walks(NET).under(policy, "1", "3")
    return path and " ".join(("".join(path.nodes), *path.middleboxes))


def test_a_service_with_no_instance_is_skipped_only_where_the_policy_fails_open():
    assert route(Policy(chain=("ids", "fw"))) is None
    assert route(Policy(chain=("ids", "fw"), fail_open=True)) == "1453 fw"


def test_a_walk_avoids_switches_other_than_its_ends_by_id_or_label():
    assert route(Policy(avoid=("1", "2", "3"))) == "1453"
    assert route(Policy(avoid=("city1", "city2"))) == "1453"


def test_a_latency_limit_takes_more_hops_or_leaves_no_walk():
    assert route(Policy(max_latency=0.05)) == "1453"
    assert route(Policy(max_latency=0.02)) is None


def mesh(draw):
    nodes = [Node(f"s{at}", label=f"city{at % 5}") for at in range(7)]
    ends = [[node.id for node in draw.sample(nodes, 2)] for _ in range(12)]
    links = [Link(*pair, draw.choice([1, 2]), latency=draw.choice([0, 1, 3])) for pair in ends]
    boxes = [Middlebox(f"b{at}", ("fw", "ids")[at % 2], draw.choice(nodes).id) for at in range(4)]
    return Network(nodes, links, boxes)


POLICIES = [
    Policy("plain"),
    Policy("chained", chain=("fw", "ids"), avoid=("s1",)),
    Policy("labelled", avoid=("city0", "s3")),
    Policy("fast", chain=("ids",), max_latency=4),
]


@pytest.mark.parametrize("seed", range(6))
def test_walks_pricing_and_enumeration_agree_on_what_a_policy_permits(seed):
    network = mesh(random.Random(seed))
    pairs = list(product(network.node_index, repeat=2))
    classes = [TrafficClass(*pair, 1, policy) for policy in POLICIES for pair in pairs]
    instance, walks, hops = Instance(network, classes), Walks(network), {}
    for graph, members in layered_classes(instance, np.zeros(instance.element_count, bool)):
        if len(graph.exits):
            forest = shortest_paths(graph, instance, members, instance.hops[graph.element])
            hops.update(zip(forest.classes.tolist(), forest.distance, strict=True))
    found = {
        at: walk for at, c in enumerate(classes) if (walk := walks.under(c.policy, c.src, c.dst))
    }
    listed = generate_paths(network, classes, limit=1)
    assert found.keys() == hops.keys() == {at for at, c in enumerate(classes) if listed[c.name]}
    table = PathTable.of(instance, found.items())
    assert (connected(table) & permitted(table, extra_stops=False)).all()
    for at, walk in found.items():
        if classes[at].policy.max_latency is None:
            assert len(walk.links) == hops[at] == len(listed[classes[at].name][0].links)


@pytest.mark.parametrize("seed", range(6))
def test_the_order_of_discovery_changes_no_walk(seed):
    network = mesh(draw := random.Random(seed))
    parts = {name: getattr(network, name) for name in ("nodes", "links", "middleboxes")}
    shuffled = replace(network, **{name: draw.sample(own, len(own)) for name, own in parts.items()})
    one, other = Walks(network), Walks(shuffled)
    for case in product(POLICIES, network.node_index, network.node_index):
        assert one.under(*case) == other.under(*case)
