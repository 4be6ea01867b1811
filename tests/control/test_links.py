"""Liveness under load, room for the tag, and latency, on simulated switches."""

import random

import pytest

from ryu_sol.control.discovery.links import Port, Probe, SwitchPort
from ryu_sol.control.discovery.probing import Direction
from tests.control.simulation import Simulation

TRIANGLE = "1-2 2-3 1-3"


def links(sim):
    return {f"{k.src}-{k.dst}": k for k in sim.loop.status().network.links}


@pytest.fixture
def sim():
    return Simulation(TRIANGLE, "1 3").settle()


def test_a_link_that_carries_data_lives_without_probes(sim):
    sim.congested = sim.ends("1-3")
    for _ in range(600):
        sim.run(0.05)
        assert len(sim.loop.view.cables) == 3
    sim.congested = set()
    sim.run(5)
    assert not any("down" in event.message for event in sim.loop.journal.events)


@pytest.mark.parametrize("loaded", [False, True])
@pytest.mark.parametrize("phase", [0, 0.3, 0.6, 0.9])
def test_a_silent_loss_in_one_direction_is_repaired_within_four_intervals(sim, loaded, phase):
    sim.congested = sim.ends("1-3") if loaded else set()
    sim.run(5 + phase)
    sim.cut_one_way = {min(sim.ends("1-3"))}
    assert sim.until(lambda: sim.trace("h1", "h2").nodes == ("1", "2", "3")) < 4


def test_a_cable_that_works_in_one_direction_is_named_until_it_is_mended():
    sim = Simulation(TRIANGLE, "1 2")
    sim.cut_one_way = {min(sim.ends("1-2"))}
    sim.until(lambda: sim.warned("from port 2 of switch 2 to port 2 of switch 1 and not back"), 5)
    sim.cut_one_way = set()
    sim.until(lambda: not sim.loop.status().warnings, 2)


@pytest.mark.parametrize("event", ["restart", "reconnection"])
def test_a_one_way_cable_is_named_again_though_no_rule_has_to_change(event):
    sim = Simulation(TRIANGLE, "1 2")
    sim.cut_one_way = {min(sim.ends("1-2"))}
    sim.settle().run(10)
    if event == "restart":
        sim.restart()
    else:
        sim.disconnect(2)
        sim.connect(2)
    sim.run(10)
    assert sim.warned("from port 2 of switch 2 to port 2 of switch 1 and not back")


def test_data_alone_makes_no_link():
    sim = Simulation(TRIANGLE, "1 3")
    sim.congested = {min(sim.ends("1-3"))}
    sim.settle().run(10)
    assert links(sim).keys() == {"1-2", "2-3"}


def test_a_link_with_no_room_for_the_tag_is_avoided_until_it_has_some():
    sim = Simulation(TRIANGLE, "1 3")
    sim.narrow = {"1-3"}
    assert sim.until(lambda: sim.warned("link 1:3-3:3 loses packets of 1500 bytes")) < 3
    assert sim.settle().trace("h1", "h2").nodes == ("1", "2", "3")
    sim.narrow = set()
    sim.until(lambda: sim.trace("h1", "h2").nodes == ("1", "3"), 5)
    assert not sim.loop.status().warnings


def test_links_that_are_all_too_small_are_all_used(sim):
    sim.narrow = set(TRIANGLE.split())
    sim.run(20)
    assert len(links(sim)) == 3
    assert sim.warned("there is no way round it")


def test_congestion_that_drops_most_large_frames_is_no_small_mtu():
    chance, way = random.Random(1), Direction()
    for tick in range(20_000):
        if way.takes_full_size_probe(tick) and chance.random() < 1 / 8:
            way.full_size_probe_arrived(tick)
        way.probe_arrived(tick, None)
        way.bytes_received(tick, 300_000 * tick, tick / 4)
        assert not way.too_small


def test_measured_latency_steers_a_class_unless_the_scenario_gives_one():
    fast = {"fast": {"match": {"ip_proto": "tcp", "dst_port": 80}, "max_latency": "20 ms"}}
    sim = Simulation(TRIANGLE, "1 3", classes=fast, links={"1-2": {"latency": "1 ms"}})
    sim.latency = {"1-3": 0.05, "1-2": 0.3}
    sim.run(12)
    assert {name: k.latency for name, k in links(sim).items()} == {
        "1-2": 0.001,
        "1-3": 0.05,
        "2-3": 0,
    }
    assert sim.settle().trace("h1", "h2", 80).nodes == ("1", "2", "3")


def test_neither_jitter_nor_a_standing_queue_passes_for_latency():
    chance, jittery, queued = random.Random(2), Direction(), Direction()
    for tick in range(0, 4000, 4):
        jittery.probe_arrived(tick, chance.expovariate(1 / 0.003))
        queued.probe_arrived(tick, 0.010 if tick < 100 else 3.0)
        queued.bytes_received(tick, 10**6 * max(0, tick - 96), tick / 4)
        assert jittery.latency == 0
    assert queued.latency == 0.010


def test_late_news_from_a_switch_that_is_gone_makes_no_link(sim):
    here, there = sorted(sim.ends("1-3"))
    sim.disconnect(3)
    sim.loop.port_status(3, {there.port: Port(up=True)})
    sim.loop.probe_heard(Probe(here), there)
    sim.loop.probe_heard(Probe(there), here)
    assert links(sim).keys() == {"1-2"}


@pytest.mark.parametrize(("address", "found"), [("fe80::1", True), ("10.9.9.9", False)])
def test_a_bridge_s_own_chatter_does_not_hide_a_link_but_a_host_on_it_does(address, found):
    sim = Simulation(TRIANGLE, "1 3")
    sim.silent = {"1-3"}
    sim.settle().run(5)
    assert sim.loop.host_seen("02:00:00:00:00:99", SwitchPort(1, 3), sim.now, address)
    sim.silent = set()
    sim.run(3)
    assert ("1-3" in links(sim), sim.warned("which have hosts")) == (found, not found)


def test_a_switch_whose_first_table_gets_no_packets_is_named_with_that_table():
    sim = Simulation("1-2", "1 2", switches={2: {"profile": {"first_table": 3}}})
    sim.until(lambda: sim.warned("Does the first switch send packets on to its table 3?"))
