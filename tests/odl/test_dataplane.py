"""Every kind of box, pipeline and bypass through the adapter, and what it refuses."""

from contextlib import closing
from itertools import permutations
from types import SimpleNamespace

import pytest

from ryu_sol import Host, InputError, Link, Network, Node, TrafficClass
from ryu_sol.dataplane.rules import BYPASS_IDS, FlowEntry, flows_of, keyed
from ryu_sol.formats.scenario import Scenario
from ryu_sol.network.wiring import wired
from ryu_sol.odl.requests import preview
from tests.dataplane import cases
from tests.odl import yang
from tests.odl.driving import adapter_on, step_until
from tests.odl.server import Daylight
from tests.odl.test_adapter import _short_drain, daylight  # noqa: F401
from tests.odl.test_profiles import held

ROUTER = {"kind": "routed", "mac": ["02:ff:00:00:00:01", "02:ff:00:00:00:02"], "ip": "10.0.0.250"}
BOXES = {
    "wire": {"switch": 3, "in_port": 10, "out_port": 11, "inside": ["10.0.0.1/32"]},
    "bridge": {"switch": 3, "in_port": 12, "out_port": 13, "kind": "bridge"},
    "router": {"switch": 4, "in_port": 10, "out_port": 11, **ROUTER},
    "tagged": {"switch": 4, "in_port": 12, "tagged": True},
}
CHAINS = {80: ("wire", "bridge"), 22: ("router", "tagged"), 443: ()}
CHAINED = {
    "middleboxes": {name: {"service": name, **keys} for name, keys in BOXES.items()},
    "classes": {
        f"to{port}": {"match": {"ip_proto": "tcp", "dst_port": port}, "chain": chain}
        for port, chain in CHAINS.items()
        if chain
    },
}
PIPELINES = {
    "multi": {},
    "mixed": {
        "labels": [100, 300],
        "switches": {
            "1": {"profile": {"first_table": 2}},
            "3": {"profile": "one-table"},
            "4": {"profile": "catalyst-9000"},
        },
    },
}


def serving(scenario):
    links = [Link(*ends, 1e7) for ends in ("12", "13", "32", "14", "42")]
    boxes, hosts = Scenario(**scenario).boxes(), [Host("h1", "1"), Host("h2", "2")]
    return closing(Daylight(wired(Network(list(map(Node, "1234")), links, boxes, hosts))))


@pytest.fixture(scope="module", params=PIPELINES)
def installed(request):
    """What `protect` leaves on the switches, and what a restart then finds there."""
    keys = {**CHAINED, **PIPELINES[request.param], "link_capacity": 1e7}
    with serving(keys) as server:
        with adapter_on(server, "protect", **keys) as adapter:
            loop = adapter.loop
            step_until(adapter, lambda: loop.settled)
            loop.set_demands([TrafficClass("1", "2", 18e6)])
            step_until(adapter, lambda: loop.settled and loop.status().plan.objective > 0.8)
        server.writes.clear()
        with adapter_on(server, "protect", **keys) as adapter:
            step_until(adapter, lambda: adapter.loop.settled)
            found = SimpleNamespace(rules=held(adapter), status=adapter.loop.status())
        yield SimpleNamespace(server=server, **vars(found))


def test_packets_cross_every_kind_of_box_in_order(installed):
    network = installed.status.network
    # Before a `first_table` come another application's, which pass everything on.
    first = {dpid: min(f.table for f in flows_of(own)) for dpid, own in installed.rules.items()}
    rules = {
        dpid: {**own, **keyed([FlowEntry(0, 0, (), goto=first[dpid])] if first[dpid] else [])}
        for dpid, own in installed.rules.items()
    }
    for ends in permutations(network.hosts, 2):
        for port, chain in CHAINS.items():
            went = cases.send(rules, network, *ends, dst_port=port)
            assert (went.outcome, went.path.middleboxes) == ("delivered", chain)


def test_a_restart_finds_the_demands_and_the_bypasses_and_writes_nothing(installed):
    assert installed.server.writes == []
    assert installed.status.volumes == {"1-2": 18e6}
    assert [key for key in installed.rules[1] if key[0] == "group" and key[1] in BYPASS_IDS]


@yang.needs_models
def test_all_of_it_fits_the_yang_models(installed, tmp_path):
    assert not yang.faults(yang.document(preview(installed.rules)), tmp_path)


def test_a_box_that_stops_returning_packets_loses_its_traffic():
    boxes = {f"fw{n}": {"service": "fw", "switch": n, "in_port": 10} for n in (1, 3)}
    keys = {"middleboxes": boxes, "classes": {"all": {"chain": ["fw"]}}}
    counts = [0, 0]

    def packets(dpid):
        return {10: counts} if dpid == 1 else {}

    def used(returning):
        counts[:] = counts[0] + returning, counts[1] + 1
        routes = adapter.loop.status().plan.routes
        return {box for _, shares in routes for path, _ in shares for box in path.middleboxes}

    with serving(keys) as server, adapter_on(server, **keys) as adapter:
        server.packets = packets
        step_until(
            adapter, lambda: used(1) == {"fw1"} and adapter.loop.status().boxes[0].packets_out > 20
        )
        step_until(adapter, lambda: used(0) == {"fw3"})
        assert adapter.loop.status().counts["middlebox_failures"] == 1


def test_open_vswitch_s_own_actions_are_refused_by_name(daylight):  # noqa: F811
    refusal = pytest.raises(InputError, match="remove `hashing: true`")
    with refusal, adapter_on(daylight, profile={"hashing": True}):
        pass
