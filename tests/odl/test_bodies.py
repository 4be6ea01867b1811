import json
import os
import subprocess

import pytest

from ryu_sol import Host, Link, Match, Middlebox, Network, Node, Plan, Policy, Route, Share
from ryu_sol.dataplane.compile import compile_rules
from ryu_sol.dataplane.rules import Features, FlowEntry, Group, keyed
from ryu_sol.network.traffic import TrafficClass
from ryu_sol.network.wiring import wired
from ryu_sol.odl.bodies import own_entries
from ryu_sol.odl.requests import preview
from ryu_sol.paths.walks import Walks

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


def stored(rules):
    """Return the nodes of the config store after the previewed requests."""
    nodes = {}
    for request in json.loads(json.dumps(preview(rules))):
        name = request["path"].split("node=")[1].split("/")[0].replace("%3A", ":")
        node = nodes.setdefault(name, {"id": name})
        ((kind, (body,)),) = request["body"].items()
        if kind.endswith("flow"):
            tables = node.setdefault(
                "flow-node-inventory:table", [{"id": n, "flow": []} for n in range(8)]
            )
            tables[body["table_id"]]["flow"].append(body)
        else:
            node.setdefault(kind, []).append(body)
    return nodes


def test_bodies_read_back_as_the_rules_that_they_came_from(rules):
    nodes = stored(rules)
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


def test_bodies_validate_against_opendaylights_yang_models(rules, tmp_path):
    if not (models := os.environ.get("RYU_SOL_ODL_YANG")):
        pytest.skip("no YANG models: set RYU_SOL_ODL_YANG to their folder")

    def faults(text):
        (tmp_path / "data.json").write_text(text)
        modules = "opendaylight-inventory.yang", "flow-node-inventory.yang"
        argv = ["yanglint", "-p", ".", "-t", "config", *modules, tmp_path / "data.json"]
        run = subprocess.run(argv, cwd=models, capture_output=True, text=True, check=False)
        return run.returncode and run.stderr

    text = json.dumps({"opendaylight-inventory:nodes": {"node": list(stored(rules).values())}})
    assert not faults(text)
    assert faults(text.replace("watch_port", "watch-port"))
