import pytest

from ryu_sol import InputError, TrafficClass
from ryu_sol.network.generators import fat_tree
from ryu_sol.paths.generation import generate_paths
from ryu_sol.paths.selection import STRATEGIES, select_paths

CLASSES = [TrafficClass("e0_0", end, 1, name=end) for end in ("e1_0", "e2_0")]
PATHS = generate_paths(fat_tree(4), CLASSES, limit=30)
ALL = PATHS["e1_0"]


def test_shortest_takes_the_fewest_hops_whatever_the_order():
    assert {len(path.links) for path in select_paths({"c": ALL[::-1]}, 4)["c"]} == {4}


def test_random_depends_on_the_seed_and_not_on_other_classes():
    chosen = select_paths(PATHS, 5, "random", seed=1)["e2_0"]
    assert chosen == select_paths({"e2_0": PATHS["e2_0"]}, 5, "random", seed=1)["e2_0"]
    assert chosen != select_paths(PATHS, 5, "random", seed=2)["e2_0"]


def test_least_overlap_finds_disjoint_paths():
    through_one_switch_first = sorted(ALL, key=lambda path: path.nodes)
    one, other = select_paths({"c": through_one_switch_first}, 2, "least_overlap")["c"]
    assert set(one.nodes) & set(other.nodes) == {"e0_0", "e1_0"}


def test_a_user_s_strategy_is_held_to_the_count():
    assert select_paths(PATHS, 2, lambda paths, _: reversed(paths))["e1_0"] == (ALL[-1], ALL[-2])


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_previous_paths_come_first_if_they_are_still_on_offer(strategy):
    chosen = select_paths({"c": ALL[:-1]}, 3, strategy, previous={"c": ALL[-2:]})["c"]
    assert chosen[0] == ALL[-2] and len(chosen) == 3 and ALL[-1] not in chosen


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_class_with_too_few_paths_keeps_them_all(strategy):
    assert select_paths({"c": ALL[:1], "d": ()}, 3, strategy) == {"c": ALL[:1], "d": ()}


def test_an_unknown_strategy_is_named():
    with pytest.raises(InputError, match="did you mean 'shortest'"):
        select_paths(PATHS, 3, "shortets")
