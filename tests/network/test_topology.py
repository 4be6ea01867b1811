import math

import pytest

from ryu_sol.errors import InputError
from ryu_sol.network.path import Path, Stop
from ryu_sol.network.topology import Host, Link, Middlebox, Network, Node

NODES = [Node("a", "Oslo"), Node("b", "Bern"), Node("c", "Bern", transit=True)]
LINKS = [Link("a", "b", 10), Link("a", "b", 20, 5), Link("b", "c", 30, 0)]
ZIP = Middlebox("zip", ("wan",), "b", volume_factor=0.5)
NETWORK = Network(NODES, LINKS, [ZIP])


def test_parallel_links_get_their_own_names_and_one_way_links_one_arc():
    assert NETWORK.arcs == (
        ("a", "b", "a-b", 10),
        ("b", "a", "a-b", 10),
        ("a", "b", "a-b#2", 20),
        ("b", "a", "a-b#2", 5),
        ("b", "c", "b-c", 30),
    )


def test_a_unique_label_stands_for_its_node():
    assert NETWORK.node("Oslo").id == "a"
    with pytest.raises(InputError, match="ids: b, c"):
        NETWORK.node("Bern")
    with pytest.raises(InputError, match="did you mean 'Oslo'"):
        NETWORK.node("olso")


@pytest.mark.parametrize("capacity", [-1, math.nan, math.inf])
def test_a_capacity_must_be_finite_and_not_negative(capacity):
    with pytest.raises(InputError, match="capacity of link a-b"):
        Link("a", "b", capacity)


def test_repeated_and_missing_nodes_are_refused():
    with pytest.raises(InputError, match="node 'a' is defined 2 times"):
        Network([Node("a"), Node("a")], [])
    with pytest.raises(InputError, match="link a-z: unknown node 'z'"):
        Network(NODES, [Link("a", "z", 1)])


def test_endpoints_are_the_switches_with_hosts_or_else_all_but_transit():
    assert NETWORK.endpoints == ("a", "b")
    assert Network(NODES, LINKS, hosts=[Host("h", "b")]).endpoints == ("b",)


def test_a_lost_switch_takes_its_links_and_boxes_along():
    assert NETWORK.without(nodes=["b"]) == Network([NODES[0], NODES[2]], [])


def test_a_box_changes_the_volume_only_downstream():
    path = Path(("a", "b", "c"), ("a-b#2", "b-c"), (Stop(1, "zip"),))
    assert list(path.arc_factors(NETWORK)) == [(2, 1.0), (4, 0.5)]
    assert list(path.box_factors(NETWORK)) == [("zip", 1.0)]
    assert path.exists_in(NETWORK)
    assert not path.exists_in(NETWORK.without(middleboxes=["zip"]))
    assert not path.exists_in(NETWORK.without(links=["a-b#2"]))
