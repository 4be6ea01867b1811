"""What real Open vSwitch does with a plan's bypasses while no controller helps."""

import json
import socket
from pathlib import Path

import pytest

from ryu_sol import load_plan, load_scenario
from ryu_sol.analysis.immediate import FastFailover
from ryu_sol.emulation.sandbox import wait_until
from tests.emulation.helpers import launch, network

EXAMPLE = load_scenario(Path(__file__).parents[2] / "topologies" / "protect.yaml")
SCENARIO = {"interval": 0.5, "topology": EXAMPLE.topology, "link_capacity": EXAMPLE.link_capacity}
VOLUME = 18e6
FLOWS, FIRST_PORT, PAYLOAD, HEADERS = 4000, 10_000, 1000, 46
"""The flows' ports are always the same, and so is the way that the switches' hash divides them."""
BURST = 40
"""A flow's first packet takes the switch's slow path, so only a few are on their way at once."""


def wait_for_the_plan(net):
    def is_in_force():
        classes = net.controller.get("plan", src="1", dst="2")["classes"]
        return classes and len(classes[0]["paths"]) == 3 and net.controller.status()["settled"]

    net.wait_discovered()
    wait_until(is_in_force, "the plan for the demand that was set")


def send_a_datagram_in_each_flow(net):
    """Return the part of them that each link direction carried; all must arrive."""
    src, dst = net.hosts["h1"], net.hosts["h2"]
    before = {link.name: net.carried(link.name) for link in net.network.links}
    with dst.socket(socket.AF_INET, socket.SOCK_DGRAM) as receiver:
        receiver.bind((dst.address(False), FIRST_PORT))
        receiver.settimeout(10)
        for first in range(FIRST_PORT, FIRST_PORT + FLOWS, BURST):
            for port in range(first, first + BURST):
                with src.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
                    sender.bind((src.address(False), port))
                    sender.sendto(bytes(PAYLOAD), receiver.getsockname())
            for _ in range(BURST):
                receiver.recv(PAYLOAD)
    return {
        (link.name, end): (now - then) / (FLOWS * (PAYLOAD + HEADERS))
        for link in net.network.links
        for end, then, now in zip(
            (link.src, link.dst), before[link.name], net.carried(link.name), strict=True
        )
    }


def cut_link(net, name, near_end):
    """Return once the switch has seen it, and has dropped the flows that it had cached."""

    def ports_down():
        return net.ofctl("dump-ports-desc", near_end).count("LINK_DOWN")

    before = ports_down()
    net.set_link(name, up=False)
    wait_until(lambda: ports_down() > before, "the switch to see the cut")
    net.appctl("revalidator/wait")
    net.appctl("revalidator/purge")


def adopted_plan(net, file):
    """Return the plan that was read back from the switches, which know no volumes."""
    plan = net.controller.get("plan")
    plan["classes"] = [c | {"volume": VOLUME} for c in plan["classes"] if c["name"] == "1-2"]
    file.write_text(json.dumps(plan))
    return load_plan(file)


def predicted(plan, cut):
    described = EXAMPLE.network()
    loads, _ = FastFailover(plan, described).loads(described.without(links=[cut]))
    return {(a.link, a.src): load / VOLUME for a, load in zip(described.arcs, loads, strict=True)}


def test_bypasses_outlast_a_restart_and_carry_the_predicted_loads_on_their_own(start, tmp_path):
    """h1 reaches h2 by 1-2, 1-3-2 and 1-4-2, on links that are not shaped."""
    net = start(network("1-2 1-3 3-2 1-4 4-2", "1 2 3 4"), launch("protect", SCENARIO))
    net.wait_reachable()
    net.controller.post("demands", {"demands": [{"src": 1, "dst": 2, "volume": VOLUME}]})
    wait_for_the_plan(net)
    rules = [net.rules(at) for at in net.switches]

    net.controller.kill()
    net.controller.start()
    wait_for_the_plan(net)
    assert [net.rules(at) for at in net.switches] == rules
    plan = adopted_plan(net, tmp_path / "plan.json")
    net.wait_reachable()  # so that the hosts know each other, with nobody left to answer ARP

    net.controller.kill()
    cut_link(net, "1-2", "1")
    measured, expected = send_a_datagram_in_each_flow(net), predicted(plan, "1-2")
    assert max(expected.values()) == pytest.approx(0.5, abs=0.02)
    assert measured == pytest.approx(expected, rel=0.05, abs=0.002)
