"""Each application on real Open vSwitch, with what it does beyond forwarding."""

from pathlib import Path

import pytest

from ryu_sol.emulation.sandbox import wait_until
from ryu_sol.emulation.scenarios import prepare
from ryu_sol.formats.scenario import load_scenario
from ryu_sol.network.topology import Middlebox
from tests.emulation.helpers import launch, network

TOPOLOGIES = Path(__file__).parents[2] / "topologies"
QUICK = {"interval": 0.4, "link_capacity": "4 Mbit/s"}
MBIT = 125
"""The datagrams of 1,000 bytes that make 1 Mbit/s."""


def arriving(net, stream):
    """Return the part of the next 250 datagrams that arrives."""
    sent, received = stream.sent, stream.received
    wait_until(lambda: stream.sent >= sent + 250, "datagrams to be sent")
    return (stream.received - received) / (stream.sent - sent)


# test_forwarding.py and test_main_job.py run te and simple; the rest are below.
@pytest.mark.parametrize("app", ["panopticon", "offload"])
def test_an_app_plans_its_example_and_forwards(start, app):
    net = start(*prepare(load_scenario(TOPOLOGIES / f"{app}.yaml")))
    net.wait_reachable()
    wait_until(lambda: net.controller.status()["plan"], "a plan")
    assert net.controller.status()["warnings"] == []
    assert net.unreachable(size=1500) == []


def test_maxflow_meters_rivals_to_fair_shares_and_lifts_the_meter_when_one_stops(start):
    scenario = {**QUICK, "options": {"fair": True}}
    net = start(network("1-3 2-3 3-4", "1 2 4"), launch("maxflow", scenario))
    net.wait_reachable()
    # The links are not shaped, so only meters can drop.
    rivals = [net.udp(src, "h3", 3.5 * MBIT, size=1000) for src in ("h1", "h2")]
    wait_until(
        lambda: all(0.45 < arriving(net, stream) < 0.65 for stream in rivals), "2 Mbit/s each"
    )
    rivals[1].stop()
    wait_until(lambda: arriving(net, rivals[0]) > 0.97, "the meter to be lifted")


def test_elastictree_sets_idle_ports_down_and_wakes_them_as_demand_grows(start):
    scenario = {**QUICK, "power_down_ports": True}
    net = start(network("1-2 1-3 2-3", "1 2"), launch("elastictree", scenario))
    net.wait_reachable()
    stream = net.udp("h1", "h2", MBIT, size=1000, flows=64)
    wait_until(lambda: net.ofctl("dump-ports-desc", "3").count("LINK_DOWN") >= 2, "links to sleep")
    assert net.controller.get("plan")["disabled_nodes"] == ["3"]
    before, stream.rate = net.carried("1-3")[0], 6 * MBIT
    wait_until(lambda: net.carried("1-3")[0] > before + 100_000, "the second path to wake")
    assert stream.stop().lost == 0


def test_scaling_tells_its_hook_and_steers_only_to_instances_that_are_up(start, tmp_path):
    told, places = tmp_path / "told", {"fw1": "1", "fw2": "2"}
    told.touch()
    scenario = {
        **QUICK,
        "link_capacity": "100 Mbit/s",
        "options": {"fewest": True},
        "scaling_hook": ["sh", "-c", 'echo "$1 $2" >> "$0"', told],
        "middleboxes": {
            name: {"service": "fw", "switch": at, "in_port": 10, "capacity": "3 Mbit/s"}
            for name, at in places.items()
        },
        "classes": {"all": {"chain": ["fw"]}},
    }
    boxes = [Middlebox(name, "fw", at, in_port=10) for name, at in places.items()]
    net = start(network("1-2", boxes=boxes), launch("scaling", scenario))
    net.wait_reachable()
    stream = net.udp("h1", "h2", MBIT, size=1000, flows=64)
    wait_until(lambda: "stop" in told.read_text(), "a spare box to be stopped")
    spare = told.read_text().partition("stop")[2].split()[0]
    net.set_box(spare, up=False)
    told.write_text("")
    stream.rate = 4.5 * MBIT
    wait_until(lambda: f"start {spare}" in told.read_text(), "the spare box to be started")
    assert arriving(net, stream) > 0.97
    net.set_box(spare, up=True)
    tap = net.tap(spare)
    wait_until(lambda: len(tap.datagrams(stream)) > 100, "the new instance to get traffic")
    assert stream.stop().lost == 0


def test_an_observer_plans_for_traffic_that_others_forward_and_leaves_it_alone(start):
    net = start(network("1-2"), launch("te", {**QUICK, "observe_only": True}))
    assert not net.ping("h1", "h2", timeout=0.3)
    for switch in net.switches:
        net.ofctl("add-flow", switch, "priority=0,actions=normal")
    net.wait_reachable()
    stream = net.udp("h1", "h2", 2 * MBIT, size=1000)
    wait_until(
        lambda: 0.4 < net.controller.status()["utilisation"]["planned"] < 0.6, "the load's plan"
    )
    assert stream.stop().lost == 0
    assert all("0x88cc" in rule or "NORMAL" in rule for rule in net.rules("1"))
