import pickle

import pytest

from ryu_sol import Network, Node
from ryu_sol.errors import InputError
from ryu_sol.network.instance import Instance
from ryu_sol.network.traffic import Match, Policy, TrafficClass, traffic_classes

WEB = Match(ip_proto=6, dst_port=80)


def test_a_matrix_is_divided_among_the_policies_and_the_rest():
    classes = traffic_classes({("a", "b"): 100}, [Policy("web", WEB, share=0.25)])
    assert [(c.name, c.volume) for c in classes] == [("web:a-b", 25), ("a-b", 75)]


def test_a_policy_that_matches_everything_leaves_no_rest():
    classes = traffic_classes({("a", "b"): 100}, [Policy("web", WEB), Policy("rest")])
    assert [(c.name, c.volume) for c in classes] == [("web:a-b", 50), ("rest:a-b", 50)]


def test_shares_that_would_lose_or_invent_traffic_are_refused():
    for share in (0.5, 1.5):
        with pytest.raises(InputError, match="must come to 1"):
            traffic_classes({("a", "b"): 100}, [Policy("all", share=share)])


def test_hyphens_in_node_ids_do_not_make_two_classes_share_a_name():
    assert TrafficClass("a-b", "c", 1).name != TrafficClass("a", "b-c", 1).name


def test_a_large_matrix_gives_the_same_classes_from_arrays(monkeypatch):
    demands = {("a", "b"): 4.0, ("b", "c-d"): 8.0, ("c-d", "a"): 0.0}
    policies = [Policy("web", Match(dst_port=80), share=0.25)]
    objects = traffic_classes(demands, policies)
    monkeypatch.setattr("ryu_sol.network.traffic._MANY_PAIRS", 2)
    table = traffic_classes(demands, policies)
    assert not isinstance(table, tuple)
    assert (table[-2], table[1:4], table + objects) == (objects[-2], objects[1:4], 2 * objects)
    assert pickle.loads(pickle.dumps(table)) == objects
    network = Network([Node(name) for name in ("c-d", "b", "a")], [])
    for name in ("src", "dst", "volume", "policy", "names"):
        assert list(getattr(Instance(network, table), name)) == list(
            getattr(Instance(network, objects), name)
        )
    with pytest.raises(InputError, match="volume of class a-b is -1"):
        traffic_classes({**demands, ("a", "b"): -1})
