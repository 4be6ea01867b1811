from dataclasses import replace

import networkx as nx
import pytest

from ryu_sol import InputError, Link, Middlebox, Network, Node, Policy, TrafficClass
from ryu_sol.network.generators import fat_tree
from ryu_sol.paths.generation import generate_paths
from ryu_sol.paths.modifiers import UseMiddleboxes
from ryu_sol.paths.predicates import (
    all_of,
    avoids,
    has_middlebox,
    redundant,
    waypoints,
    within_latency,
)
from tests.oracle.samples import sample

DIAMOND = Network(
    [Node(name) for name in "abcdx"],
    [
        Link("a", "b", 1, latency=0.005),
        Link("b", "d", 1, latency=0.005),
        Link("a", "c", 1, latency=0.001),
        Link("c", "d", 1, latency=0.001),
        Link("a", "d", 1, latency=0.05),
        Link("c", "x", 1),
    ],
    [Middlebox("fw", "fw", "b"), Middlebox("ids1", "ids", "b"), Middlebox("ids2", "ids", "x")],
)


def found(*arguments, policy=None, ends="ad", **keywords):
    traffic = TrafficClass(*ends, 1, policy or Policy())
    paths = generate_paths(DIAMOND, [traffic], *arguments, **keywords)[traffic.name]
    return [" ".join(("".join(path.nodes), *path.middleboxes)) for path in paths]


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("max_hops", [None, 3])
def test_all_simple_paths_come_once_each_and_shortest_first(seed, max_hops):
    network, classes = sample(seed, size=8)
    network = replace(network, links=[*network.links, Link("s0", "s7", 1, 0)])
    graph = nx.MultiDiGraph([(arc.src, arc.dst, arc.link, {}) for arc in network.arcs])
    paths = generate_paths(network, classes, max_hops=max_hops, limit=None)
    capped = generate_paths(network, classes, max_hops=max_hops, limit=3)
    for traffic in classes:
        expected = nx.all_simple_edge_paths(graph, traffic.src, traffic.dst, max_hops)
        links = [path.links for path in paths[traffic.name]]
        assert sorted(links) == sorted(tuple(name for *_, name in path) for path in expected)
        assert links == sorted(links, key=len)
        assert capped[traffic.name] == paths[traffic.name][:3]


def test_a_dead_end_of_countless_paths_is_not_explored():
    tree = fat_tree(8)
    network = Network([*tree.nodes, Node("leaf")], [*tree.links, Link("e0_0", "leaf", 1)])
    (paths,) = generate_paths(network, [TrafficClass("e0_0", "leaf", 1)], limit=None).values()
    assert len(paths) == 1


def test_patience_ends_a_search_that_accepts_nothing():
    asked = []
    traffic = TrafficClass("e0_0", "e1_0", 1)
    paths = generate_paths(fat_tree(8), [traffic], lambda path, _: asked.append(path), patience=50)
    assert (len(asked), paths[traffic.name]) == (50, ())


def test_policies_are_kept():
    assert found(policy=Policy(avoid=("a", "c"))) == ["ad", "abd"]
    assert found(policy=Policy(max_latency=0.01)) == ["acd", "abd"]
    assert found(policy=Policy(chain=("ids", "fw")), limit=1) == ["abd ids1 fw"]
    assert found(policy=Policy(chain=("nat",))) == []
    assert found(policy=Policy(chain=("nat", "fw"), fail_open=True), limit=1) == ["abd fw"]


def test_a_class_within_one_switch_stays_there_unless_it_has_a_chain():
    assert found(ends="aa") == ["a"]
    assert found(ends="aa", policy=Policy(chain=("fw",)), limit=1) == ["aba fw"]


@pytest.mark.parametrize(
    ("predicate", "count", "expected"),
    [
        (has_middlebox, 0, ["abd"]),
        (has_middlebox, 1, ["abd fw", "abd ids1"]),
        (waypoints("ids", "fw"), 2, ["abd ids1 fw"]),
        (avoids("a", "b"), 0, ["ad", "acd"]),
        (within_latency(0.002), 0, ["acd"]),
        (all_of(avoids("c"), within_latency(0.01)), 0, ["abd"]),
    ],
)
def test_predicates_filter_what_the_modifier_makes(predicate, count, expected):
    assert found(predicate, modifier=UseMiddleboxes(count)) == expected


def test_walks_are_found_where_no_loop_free_path_passes_the_boxes():
    paths = found(redundant("ids"), modifier=UseMiddleboxes(2), max_hops=6)
    assert "abacxcd ids1 ids2" in paths
    assert all("ids1" in path and "ids2" in path for path in paths)


def test_a_class_s_own_predicate_goes_before_its_policy_s():
    classes = [TrafficClass("a", "d", 1, Policy("web"), name) for name in ("one", "two")]
    classes.append(TrafficClass("a", "d", 1, name="free"))
    paths = generate_paths(DIAMOND, classes, {"web": avoids("b"), "two": avoids("b", "c")})
    assert {name: len(own) for name, own in paths.items()} == {"one": 2, "two": 1, "free": 3}


@pytest.mark.parametrize(
    ("keywords", "message"),
    [({"limit": 0}, "limit is 0"), ({"predicate": {"defualt": has_middlebox}}, "'default'")],
)
def test_mistakes_are_named(keywords, message):
    with pytest.raises(InputError, match=message):
        found(**keywords)
