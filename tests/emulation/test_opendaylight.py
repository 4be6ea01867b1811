"""The adapter, through a mock OpenDaylight that applies what it is sent to real Open vSwitch."""

import re
from contextlib import closing

import networkx as nx
import pytest

from ryu_sol import Middlebox, paper
from ryu_sol.emulation.sandbox import wait_until
from tests.emulation.helpers import network
from tests.odl.driving import adapter_on, step_until
from tests.odl.server import LOGIN, Daylight

SQUARE = "1-2 2-4 1-3 3-4"
SCENARIO = {
    "interval": 0.3,
    "middleboxes": {
        "fw": {"service": "fw", "switch": "2", "in_port": 10, "out_port": 11},
        "ids": {"service": "ids", "switch": "3", "in_port": 10},
    },
    "classes": {"web": {"match": {"ip_proto": "udp", "dst_port": 80}, "chain": ["fw", "ids"]}},
}


def daylight_on(net):
    def counters(dpid):
        pattern = r"port +(\d+): rx pkts=\d+, bytes=(\d+).*?tx pkts=\d+, bytes=(\d+)"
        found = re.findall(pattern, net.ofctl("dump-ports", dpid), re.S)
        return {int(port): (int(received), int(sent)) for port, received, sent in found}

    return closing(
        Daylight(net.network, lambda d, verb, *rest: net.ofctl(verb, d, *rest), counters)
    )


def assert_chain_holds(net):
    taps = [net.tap(box) for box in ("fw", "ids")]
    with net.udp("h1", "h3", rate=200, port=80) as stream:
        wait_until(lambda: stream.sent >= 50, "datagrams")
    assert stream.lost == 0
    assert [len(tap.stop().datagrams(stream)) for tap in taps] == [stream.sent] * 2


@pytest.mark.parametrize("split", ["select", "prefix"])
def test_hosts_talk_through_a_chain_and_over_a_split_whatever_fails(start, split):
    boxes = [Middlebox("fw", "fw", "2", None, 10, 11), Middlebox("ids", "ids", "3", None, 10)]
    net = start(network(SQUARE, hosts="1 1 4", boxes=boxes))
    with (
        daylight_on(net) as daylight,
        adapter_on(daylight, patience=2, split=split, **SCENARIO) as adapter,
    ):
        loop = adapter.loop
        adapter.run_once()
        net.wait_reachable(size=1500)
        net.wait_reachable(ipv6=True)
        assert_chain_holds(net)

        def plain_paths():
            return max(len(s) for t, s in loop.core.rollout.plan.routes if t.name == "1-4")

        with net.udp("h1", "h3", rate=2000, port=81), net.udp("h2", "h3", rate=2000, port=82):
            step_until(adapter, lambda: plain_paths() == 2 and loop.core.rollout.current)
        assert any("type=select" in rule for rule in net.rules("1")) == (split == "select")
        enough = {link: net.carried(link)[0] + 50_000 for link in ("1-2", "1-3")}
        with net.tcp([("h1", "h3"), ("h2", "h3")] * 8, seconds=20):
            wait_until(
                lambda: all(net.carried(link)[0] > enough[link] for link in enough),
                "both paths to carry traffic",
            )

        # Neither errors from OpenDaylight nor a switch's silent refusal may break what works.
        held = set(daylight.held)
        faults = {
            "HTTP 500": ("fail", lambda method, _: 500 if method == "PUT" else None),
            "did not show": ("refuse", lambda key: key not in held),
        }
        with net.udp("h1", "h3", rate=200, port=81) as stream:
            loop.drain(link="1-2")
            for sign, (attribute, fault) in faults.items():
                setattr(daylight, attribute, fault)
                loop.replan()
                step_until(adapter, lambda s=sign: s in loop.journal.warnings.get("update", ""))
                setattr(daylight, attribute, lambda *_: None)
        assert stream.lost == 0
        net.wait_reachable()
        assert_chain_holds(net)


def test_the_papers_controller_pushes_routes_that_carry_packets(start, monkeypatch):
    monkeypatch.setenv("RYU_SOL_ODL_USER", LOGIN[0])
    monkeypatch.setenv("RYU_SOL_ODL_PASSWORD", LOGIN[1])
    net = start(network(SQUARE, hosts="1 4"))
    topo = paper.Topology("square", nx.Graph([(1, 2), (2, 4), (1, 3), (3, 4)]))
    classes = [paper.TrafficClass(n, "all", *ends, 1, 1) for n, ends in enumerate([(1, 4), (4, 1)])]
    paths = paper.generatePathsPerTrafficClass(topo, classes, paper.nullPredicate, 10, 10)
    opt = paper.getOptimization()
    opt.addDecisionVariables(paths)
    opt.addRouteAllConstraint(paths)
    opt.addLinkCapacityConstraint(
        paths, "bandwidth", dict.fromkeys(topo.links(), 10), paper.defaultLinkFuncNoNormalize
    )
    opt.setPredefinedObjective("minmaxlinkload", "bandwidth")
    opt.solve()
    with daylight_on(net) as daylight:
        controller = paper.controller(daylight.url)
        assert controller.pushRoutes(controller.getRoutes(opt.getPathFractions(paths)))
    net.wait_reachable()
    assert any("type=select" in rule for rule in net.rules("1"))
