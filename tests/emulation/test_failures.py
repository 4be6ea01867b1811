"""Links, switches, boxes and the controller fail under traffic, on real Open vSwitch."""

import os
import signal

import pytest

from ryu_sol.emulation.sandbox import wait_until
from ryu_sol.network.topology import Middlebox
from tests.emulation.helpers import (
    keep_to_shortest_paths,
    launch,
    network,
    route,
    running,
    wait_warned,
    warned,
)

GUARDED = 5000
PROBE_INTERVAL = 0.4
BOXES = {"fw1": "2", "fw2": "4"}
SCENARIO = {
    "interval": 0.5,
    "probe_interval": PROBE_INTERVAL,
    "link_capacity": "1 Gbit/s",
    "middleboxes": {
        name: {"service": "fw", "switch": at, "in_port": 10} for name, at in BOXES.items()
    },
    "classes": {"guarded": {"match": {"ip_proto": "udp", "dst_port": GUARDED}, "chain": ["fw"]}},
}


@pytest.fixture(scope="module")
def ring():
    """h1 reaches h2 by 1-2-3, or the long way by 1-4-5-3; h3 is on switch 5."""
    boxes = [Middlebox(name, "fw", at, in_port=10) for name, at in BOXES.items()]
    topology = network("1-2 2-3 1-4 4-5 3-5", "1 3 5", boxes=boxes)
    with running(topology, launch("te", SCENARIO)) as net:
        keep_to_shortest_paths(net)
        yield net


@pytest.fixture
def net(ring):
    ring.wait_discovered()
    ring.wait_reachable()
    wait_until(lambda: route(ring) == ["1", "2", "3"], "the short way to be taken")
    yield ring
    ring.stop_traffic()


def all_rules(net):
    return {switch: net.rules(switch) for switch in net.switches}


def most_lost(net):
    """Return what a failure may cost a stream.

    The backups of switch 2 turn packets back. Where it cannot, they wait for the controller.
    """
    return 100 if any("IN_PORT" in rule for rule in net.rules("2")) else 1500


def test_a_link_far_from_the_ingress_fails_and_the_plan_is_repaired(net):
    allowed, stream = most_lost(net), net.udp("h1", "h2")
    stream.wait_received()
    net.set_link("2-3", up=False)
    wait_until(lambda: route(net) == ["1", "4", "5", "3"], "the repair")
    stream.wait_received()
    net.set_link("2-3", up=True)
    assert stream.stop().lost <= allowed


def test_a_dead_port_is_bypassed_with_the_controller_stopped(net):
    stream = net.udp("h1", "h2")
    stream.wait_received()
    net.controller.process.send_signal(signal.SIGSTOP)
    try:
        net.set_link("1-2", up=False)
        stream.wait_received(500)
    finally:
        net.controller.process.send_signal(signal.SIGCONT)
    net.set_link("1-2", up=True)
    assert stream.stop().lost <= 100


def test_silent_loss_is_repaired_within_four_probe_intervals(net):
    stream = net.udp("h1", "h2")
    stream.wait_received()
    net.set_silent("2-3", True)
    stream.wait_received()
    net.set_silent("2-3", False)
    assert 500 < stream.stop().lost < 4 * PROBE_INTERVAL * stream.rate


def test_a_dead_box_is_replaced_and_the_chain_never_skipped(net):
    allowed = most_lost(net)
    taps = {name: net.tap(name) for name in BOXES}
    stream = net.udp("h1", "h2", port=GUARDED)
    stream.wait_received()
    net.set_box("fw1", up=False)
    wait_warned(net, "fw1")
    stream.wait_received()
    stream.stop()
    inspected = [tap.stop().datagrams(stream).keys() for tap in taps.values()]
    net.set_box("fw1", up=True)
    assert all(inspected)
    assert stream.arrived <= inspected[0] | inspected[1]
    assert stream.lost <= allowed


def test_a_dead_switch_is_routed_round_and_refilled_when_it_boots(net):
    stream = net.udp("h1", "h2")
    stream.wait_received()
    net.set_switch("2", up=False)
    wait_until(lambda: route(net) == ["1", "4", "5", "3"], "the repair")
    net.set_switch("2", up=True)
    wait_until(lambda: route(net) == ["1", "2", "3"], "the switch to be used again")
    before = net.carried("2-3")[0]
    stream.wait_received()
    assert net.carried("2-3")[0] > before + 10_000


def test_a_switch_that_loses_only_its_control_channel_loses_no_packet(net):
    streams = [net.udp("h1", "h2", 500), net.udp("h2", "h1", 500, port=GUARDED)]
    net.ovs.vsctl("set-controller", net.bridge("3"), "tcp:127.0.0.1:1")
    wait_warned(net, "no control channel")
    net.controller.wait_settled()
    net.ovs.vsctl("set-controller", net.bridge("3"), net.controller.target)
    net.wait_discovered()
    streams[0].wait_received()
    assert [stream.stop().lost for stream in streams] == [0, 0]


def test_each_side_of_a_partition_works_and_they_rejoin(net):
    for link in ("1-2", "4-5"):
        net.set_link(link, up=False)
    wait_warned(net, "dropped")
    assert net.ping("h2", "h3")
    assert not net.ping("h1", "h2", timeout=0.2)
    for link in ("1-2", "4-5"):
        net.set_link(link, up=True)
    net.wait_reachable(timeout=5)


def test_our_rules_deleted_by_hand_come_back_and_others_rules_stay(net):
    net.controller.wait_settled()
    net.ofctl("add-flow", "1", "cookie=7,table=0,priority=9,dl_type=0x1234,actions=drop")
    before = net.rules("1")
    net.ofctl("del-flows", "1", f"out_port={net.network.hosts[0].port}")
    assert net.rules("1") != before
    wait_until(lambda: net.rules("1") == before, "the rules to be put back")
    assert net.ping("h1", "h2")


def test_sighup_reloads_a_good_scenario_and_refuses_a_bad_one(net):
    controller, stream = net.controller, net.udp("h1", "h2", port=GUARDED + 1)
    assert controller.status()["counters"]["reloads_refused"] == 0
    controller.write_scenario({**SCENARIO, "clases": {}})
    controller.process.send_signal(signal.SIGHUP)
    wait_warned(net, "clases")
    assert controller.status()["counters"]["reloads_refused"] == 1
    more = {"match": {"ip_proto": "udp", "dst_port": GUARDED + 1}, "chain": ["fw"]}
    taps = [net.tap(name) for name in BOXES]
    controller.write_scenario({**SCENARIO, "classes": {**SCENARIO["classes"], "more": more}})
    controller.process.send_signal(signal.SIGHUP)
    wait_until(lambda: any(tap.datagrams(stream) for tap in taps), "the new chain to be in force")
    stream.wait_received()
    assert stream.stop().lost == 0


def test_a_killed_solver_is_replaced_and_traffic_never_notices(net):
    controller, stream = net.controller, net.udp("h1", "h2")
    (solver,) = controller.children()
    os.kill(solver, signal.SIGKILL)
    controller.post("replan")
    wait_until(
        lambda: controller.status()["replans"][-1]["cause"] == "asked for", "another solve to end"
    )
    assert stream.stop().lost == 0


def test_a_flapping_link_is_left_out(net):
    stream = net.udp("h1", "h2")

    def flap():
        for up in (False, True):
            net.set_link("3-5", up)
            stream.wait_received(100)
        return warned(net, "keeps failing")

    wait_until(flap, "the link to be damped", timeout=10)
    assert net.controller.status()["links"] == 4
    assert net.unreachable() == []


def test_after_kill_9_the_split_is_adopted_with_no_loss_and_no_rule_changed(start):
    scenario = {"interval": 0.5, "link_capacity": "2 Mbit/s"}
    net = start(network("1-2 1-3 2-3", "1 2 1"), launch("te", scenario))
    net.wait_reachable()
    # Two hosts send, so that a switch with no select groups can split them by address.
    # They load one link to 70%; below half, the controller would be in no hurry to re-plan.
    streams = [net.udp(src, "h2", 500, size=160, flows=16) for src in ("h1", "h3")]
    controller = net.controller
    wait_until(lambda: net.carried("1-3")[0] > 100_000, "a split", 40)
    controller.wait_settled()
    before = all_rules(net)
    controller.restart()
    wait_until(lambda: controller.status().get("plan"), "the adopted plan to be weighed")
    controller.wait_settled()
    assert "adopted 3 routes" in controller.log()
    assert controller.status()["replans"] == []
    assert all_rules(net) == before
    assert [stream.stop().lost for stream in streams] == [0, 0]
