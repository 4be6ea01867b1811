from collections import Counter

import pytest

from ryu_sol import InputError, Link, Network, Node, traffic_classes
from ryu_sol.analysis.baselines import baselines
from ryu_sol.network.generators import fat_tree, gravity, uniform


@pytest.mark.parametrize("k", [2, 4, 6])
def test_a_fat_tree_has_its_textbook_shape(k):
    tree = fat_tree(k)
    assert (len(tree.nodes), len(tree.links)) == (5 * k * k // 4, k**3 // 2)
    degrees = Counter(arc.src for arc in tree.arcs)
    assert degrees == {node.id: k if node.transit else k // 2 for node in tree.nodes}
    assert len(tree.endpoints) == k * k // 2


def test_an_odd_fat_tree_is_refused():
    with pytest.raises(InputError, match="even"):
        fat_tree(3)


def test_gravity_is_a_seeded_product_of_populations():
    tree = fat_tree(4)
    demands, (a, b, c, d) = gravity(tree, seed=3), tree.endpoints[:4]
    assert demands == gravity(tree, seed=3) != gravity(tree, seed=4)
    assert demands[a, b] * demands[c, d] == pytest.approx(demands[a, d] * demands[c, b])


@pytest.mark.parametrize("generate", [gravity, uniform])
def test_demands_scale_to_a_total_or_to_a_load(generate):
    tree = fat_tree(4)
    assert sum(generate(tree, total=7).values()) == pytest.approx(7)
    assert baselines(tree, traffic_classes(generate(tree, load=0.8))).ecmp == pytest.approx(0.8)


def test_only_connected_endpoints_get_demand():
    network = Network([Node(name) for name in "abc"], [Link("a", "b", 10, 0)])
    assert uniform(network) == {("a", "b"): 5}


def test_a_matrix_that_would_exhaust_memory_is_refused():
    with pytest.raises(InputError, match="at most 10,000 nodes"):
        gravity(Network([Node(str(number)) for number in range(10_001)], []))
