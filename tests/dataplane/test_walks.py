from dataclasses import replace

from ryu_sol.dataplane.walks import Walks
from ryu_sol.network.topology import Middlebox
from ryu_sol.network.traffic import Policy
from tests.dataplane import cases

NET = cases.network("1-2 2-3 1-4 4-5 5-3", hosts="1 3", boxes=[Middlebox("fw", "fw", "4")])


def test_a_service_with_no_instance_is_skipped_only_where_the_policy_fails_open():
    closed = Policy(chain=("ids", "fw"))
    assert Walks(NET).under(closed, "1", "3") is None
    opened = Walks(NET).under(replace(closed, fail_open=True), "1", "3")
    assert opened == cases.path(NET, "1 4 fw 5 3")


def test_a_walk_avoids_switches_other_than_its_ends():
    assert Walks(NET).under(Policy(avoid=("1", "2", "3")), "1", "3") == cases.path(NET, "1 4 5 3")


def test_a_latency_limit_takes_more_hops_or_leaves_no_walk():
    links = [replace(link, latency=0.1 if link.name == "1-2" else 0.01) for link in NET.links]
    walks = Walks(replace(NET, links=links))
    assert walks.under(Policy(max_latency=0.05), "1", "3") == cases.path(NET, "1 4 5 3")
    assert walks.under(Policy(max_latency=0.02), "1", "3") is None
