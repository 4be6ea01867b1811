from dataclasses import replace

import pytest

from ryu_sol import Link, Middlebox, Network, Node, Policy, TrafficClass
from ryu_sol.analysis.baselines import baselines

SQUARE = Network(
    [Node(name) for name in ("a", "b", "c", "d", "island")],
    [Link(*ends, 10) for ends in ("ab", "bd", "ac", "cd")],
)


def test_ecmp_splits_at_each_hop_and_a_class_with_no_route_is_left_out():
    classes = [TrafficClass("a", "d", 8), TrafficClass("a", "island", 99)]
    assert baselines(SQUARE, classes) == pytest.approx((0.8, 0.4))


def test_link_weights_choose_the_route_and_parallel_links_share_it():
    links = [*SQUARE.links, Link("a", "d", 4, weight=1.5), Link("a", "d", 4, weight=1.5)]
    assert baselines(replace(SQUARE, links=links), [TrafficClass("a", "d", 8)]) == (2, 1)


def test_a_chain_goes_through_the_nearest_instances_with_their_effect_on_volume():
    boxes = [Middlebox("far", "fw", "d"), Middlebox("near", "fw", "b", volume_factor=3)]
    network = replace(SQUARE, middleboxes=boxes)
    assert baselines(network, [TrafficClass("a", "a", 2, Policy(chain=("fw",)))]) == (0.6, 0.6)
    assert baselines(network, [TrafficClass("a", "b", 2, Policy(chain=("nat",)))]) == (0, 0)
