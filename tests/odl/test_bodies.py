import pytest

from ryu_sol import Host, Link, Match, Middlebox, Network, Node, Plan, Policy, Route, Share
from ryu_sol.dataplane.compile import compile_rules
from ryu_sol.dataplane.rules import Features, FlowEntry, Group, keyed
from ryu_sol.network.traffic import TrafficClass
from ryu_sol.network.wiring import wired
from ryu_sol.odl.bodies import own_entries
from ryu_sol.odl.requests import preview
from ryu_sol.paths.walks import Walks
from tests.odl import yang

MATCHES = [
    Match(6, "10.1.0.0/16", "10.2.0.0/24", 1, 80, 46),
    Match(17, "fd00::/64", "fd01::/48", 53, 53),
    Match(132, src_port=7, dst_port=9),
]


@pytest.fixture(params=[Features(), Features(select_groups=0)], ids=["select", "prefix"])
def rules(request):
    """Rules with every kind of field, action, group and meter."""
    links = [Link(*ends, 1e7) for ends in ("12", "23", "34", "41")]
    hosts = [Host(f"h{n}", switch) for n, switch in enumerate("1133")]
    network = wired(Network(list(map(Node, "1234")), links, [Middlebox("fw", "fw", "2")], hosts))
    policies = [Policy(f"p{n}", match, ("fw",)) for n, match in enumerate(MATCHES)]
    walks = Walks(network)
    split = tuple(Share(walks.find("1", "3", without_link=k), 0.4) for k in ("1-2", "4-1"))
    chained = TrafficClass("1", "3", 1e6, policies[0])
    routes = [
        Route(TrafficClass("1", "3", 1e7), split),
        Route(chained, (Share(walks.under(policies[0], "1", "3"), 1.0),)),
    ]
    return compile_rules(Plan(routes, 0.0), network, policies, request.param)


def test_bodies_read_back_as_the_rules_that_they_came_from(rules):
    nodes = yang.config_store(preview(rules))
    assert {dpid: keyed(own_entries(nodes[f"openflow:{dpid}"])) for dpid in rules} == rules
    assert {type(entry).__name__ for entry in rules[1].values()} == {"FlowEntry", "Group", "Meter"}


def test_groups_are_sent_before_the_flows_that_use_them(rules):
    order = [request["path"] for request in preview({1: rules[1]})]
    last_group = max(place for place, path in enumerate(order) if ":group=" in path)
    first_flow = min(place for place, path in enumerate(order) if "/flow=" in path)
    assert last_group < first_flow
    assert len(set(order)) == len(rules[1])
    assert any(isinstance(e, Group) for e in rules[1].values())
    assert any(isinstance(e, FlowEntry) and e.meter for e in rules[1].values())


@yang.needs_models
def test_bodies_validate_against_opendaylights_yang_models(rules, tmp_path):
    text = yang.document(preview(rules))
    assert not yang.faults(text, tmp_path)
    assert yang.faults(text.replace("watch_port", "watch-port"), tmp_path)
