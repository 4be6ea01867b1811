import random

import pytest

from ryu_sol.dataplane.compile import compile_rules
from ryu_sol.dataplane.installed import internal_ports
from ryu_sol.dataplane.recover import hosts_in, routes_in
from ryu_sol.dataplane.rules import Features
from ryu_sol.dataplane.update import plan_update
from ryu_sol.dataplane.wiring import Wiring
from ryu_sol.model.plan import Plan
from ryu_sol.network.topology import Middlebox
from ryu_sol.network.traffic import Policy
from tests.dataplane import cases

BOX = Middlebox("fw", "fw", "1", in_port=10, out_port=11, tagged=True)
NET = cases.network("1-2 2-3 1-3", hosts="1 1 3", boxes=[BOX])
SPLIT = cases.plan(NET, default={"1 3": 0.7, "1 2 3": 0.3})


def fractions(rules, net=NET, volumes=None):
    routes = {r.traffic.name: r for r in routes_in(rules, Wiring(net), [Policy()], volumes)}
    return {share.path.nodes: share.fraction for share in routes["1-3"].shares}


@pytest.mark.parametrize("seed", range(40))
def test_the_routes_read_back_compile_to_the_rules_that_they_were_read_from(seed):
    rng = random.Random(seed)
    features, rules = cases.FEATURES[seed % 4], {}
    # Where one switch must split by address and the next may hash, hosts can be dealt out anew.
    is_mixed = features.select_groups and not features.hashing
    net = cases.random_network(rng, ["wire", "tagged", "routed"] if is_mixed else cases.BOX_KINDS)
    for _ in range(2):
        volumes = {host.name: rng.random() for host in net.hosts}
        plan = cases.random_plan(rng, net)
        rules = compile_rules(plan, net, cases.POLICIES, features, rules, volumes)
    adopted = Plan(list(routes_in(rules, Wiring(net), cases.POLICIES)), 0.0)
    again = compile_rules(adopted, net, cases.POLICIES, features, rules)
    assert plan_update(rules, again).size == 0


def test_fractions_come_back_as_rounded():
    assert fractions(compile_rules(SPLIT, NET)) == {("1", "3"): 45 / 64, ("1", "2", "3"): 19 / 64}


def test_a_path_over_a_lost_link_does_not_come_back():
    assert list(fractions(compile_rules(SPLIT, NET), NET.without(links=["2-3"]))) == [("1", "3")]


def test_a_split_by_address_comes_back_by_the_volumes_of_its_hosts():
    volumes = {"h1": 1e6, "h2": 4e6}
    rules = compile_rules(SPLIT, NET, (), Features(select_groups=0), host_volumes=volumes)
    expected = {("1", "3"): 0.8, ("1", "2", "3"): 0.2}
    assert fractions(rules, volumes=volumes) == pytest.approx(expected, abs=1e-3)


def test_hosts_and_the_ports_of_links_and_boxes_come_back():
    rules = compile_rules(SPLIT, NET, (), Features(select_groups=0, packet_in=True))[1]
    found = [(host.port, host.mac, host.ips) for host in hosts_in(rules, "1")]
    assert found == [(host.port, host.mac, host.ips) for host in NET.hosts[:2]]
    assert internal_ports(rules) == {NET.link("1-2").src_port, NET.link("1-3").src_port, 11}
