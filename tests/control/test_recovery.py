"""Failures and restarts, on simulated switches."""

import random
from dataclasses import replace

import pytest

from ryu_sol.control.discovery.restart import ABSENCE
from ryu_sol.control.workers.solving import answer
from ryu_sol.dataplane.pipeline import Table
from ryu_sol.dataplane.rules import flows_of
from tests.control.simulation import SWITCH, Simulation
from tests.control.test_loop import CHAINED, RING, loaded

NO_BACKUPS = replace(SWITCH, failover_groups=0)


def lossless(sim, port=443):
    """Fail as soon as any state of the switches loses a packet."""

    def watch():
        assert sim.unreachable(port) == []

    sim.watch = watch
    return sim


def test_a_failed_link_is_repaired_at_once_with_no_solver():
    sim = Simulation(RING, "1 2 3", features=NO_BACKUPS, **CHAINED).settle()
    sim.solver = lambda _: None
    sim.set("1-3", up=False)
    assert sim.unreachable() == sim.unreachable(port=80) == []
    assert sim.trace("h1", "h2", port=80).stops
    assert sim.loop.journal.replans[-1].cause == "link 1:3-3:2 down"


def test_silent_loss_is_repaired_within_four_probe_intervals():
    sim = Simulation(RING, "1 2").settle()
    sim.silent.add("1-2")
    assert sim.until(lambda: not sim.unreachable()) <= 3.25
    sim.silent.clear()
    assert sim.until(lambda: sim.trace("h1", "h2").links == ("1-2",)) < 2


def test_a_few_lost_probes_change_nothing():
    sim = Simulation(RING, "1 2").settle()
    before = sim.changes
    for _ in range(5):
        sim.silent.add("1-2")
        sim.run(1.5)
        sim.silent.clear()
        sim.run(0.5)
    assert sim.changes == before


def flap(sim, link, times):
    for _ in range(times):
        sim.set(link, up=False)
        sim.run(0.2)
        sim.set(link, up=True)
        sim.run(0.3)


def test_a_flapping_link_is_left_out_until_it_has_calmed():
    sim = Simulation(RING, "1 2").settle()
    flap(sim, "1-2", 3)
    solves = len(sim.solves)
    flap(sim, "1-2", 10)
    assert len(sim.solves) <= solves + 1
    assert sim.warned("keeps failing")
    sim.until(lambda: sim.trace("h1", "h2").links == ("1-2",), 70)
    assert not sim.warned("keeps failing")


def test_a_flapping_link_is_used_when_it_is_the_only_way():
    sim = Simulation("1-2", "1 2").settle()
    flap(sim, "1-2", 6)
    assert sim.unreachable() == []


def test_a_switch_that_dies_with_its_connection_open_holds_repair_up_only_briefly():
    sim = Simulation("1-2 2-3 1-4 4-5 5-3", "1 3 2", features=NO_BACKUPS).settle()
    sim.deaf.add(2)
    for link in sim.links_of(2):
        sim.set(link, up=False)
    assert sim.until(lambda: sim.trace("h1", "h2")) < 0.7
    sim.settle()
    assert (
        sum(bool(flow.actions) for flow in flows_of(sim.rules[1], Table.CLASS) if flow.priority)
        == 1
    )


def test_a_chain_moves_to_another_box_and_fails_closed_with_none():
    sim = Simulation(RING, "1 2", features=NO_BACKUPS, **CHAINED).settle()
    sim.solver = lambda _: None
    sim.set("fw1", up=False)
    assert sim.trace("h1", "h2", port=80).middleboxes == ("fw2",)
    sim.set("fw2", up=False)
    assert (len(sim.unreachable(port=80)), sim.unreachable()) == (2, [])
    sim.set("fw1", up=True)
    sim.run(0.1)
    assert sim.trace("h1", "h2", port=80).middleboxes == ("fw1",)


def test_each_side_of_a_partition_works_and_they_rejoin():
    sim = Simulation("1-2 2-3 3-4", "1 2 3 4").settle()
    sim.set("2-3", up=False)
    sim.settle()
    assert len(sim.unreachable()) == 8
    assert sim.warned("8 classes are dropped")
    sim.set("2-3", up=True)
    sim.run(0.1)
    assert sim.unreachable() == []


@pytest.mark.parametrize("links", [RING, "1-3 3-2"])
@pytest.mark.parametrize("lost", [[1], [3], [1, 2, 3]])
def test_losing_only_the_control_channel_loses_no_packet(links, lost):
    sim = lossless(Simulation(links, "1 2 3").settle())
    before = {dpid: len(own) for dpid, own in sim.rules.items()}
    for dpid in lost:
        sim.disconnect(dpid)
        sim.run(3)
    for dpid in lost:
        sim.connect(dpid)
        sim.poll()
        sim.run(3)
    sim.settle()
    assert {dpid: len(own) for dpid, own in sim.rules.items()} == before
    assert not sim.loop.status().warnings


def test_the_routes_to_a_silent_switch_are_given_up_in_the_end():
    sim = Simulation(RING, "1 2 3").settle()
    sim.disconnect(3)
    sim.settle()
    assert sim.warned("no control channel to switch 3")
    sim.steps += round(ABSENCE / 0.05)
    sim.settle()
    assert len(sim.unreachable()) == 4


@pytest.mark.parametrize("noticed", [True, False])
def test_a_rebooted_switch_is_refilled(noticed):
    sim = Simulation(RING, "1 2 3").settle()
    sim.disconnect(1)
    for up in (False, True) if noticed else ():
        for link in sim.links_of(1):
            sim.set(link, up)
    sim.rules[1] = {}
    sim.run(3)
    sim.connect(1)
    assert sim.until(lambda: not sim.unreachable()) < 0.5


@pytest.mark.parametrize(("address", "kept"), [("", True), ("02:00:00:00:00:99", False)])
def test_a_switch_that_returns_with_other_ports_has_lost_its_hosts(address, kept):
    sim = Simulation(RING, "1 2 3").settle()
    discovery = sim.loop.core.discovery
    ports = {at.port: port for at, port in discovery.links.ports.items() if at.dpid == 1}
    sim.disconnect(1)
    discovery.add_switch(1, SWITCH, {n: port._replace(mac=address) for n, port in ports.items()})
    assert {host.at.dpid for host in discovery.hosts.by_mac.values()} == {2, 3} | (
        {1} if kept else set()
    )


def test_rules_deleted_by_hand_are_put_back():
    sim = loaded()
    before = dict(sim.rules)
    sim.rules[1] = dict(list(before[1].items())[::2])
    sim.rules[3] = {}
    sim.until(lambda: sim.rules == before, 10)


@pytest.mark.parametrize("trouble", ["refusing", "deaf"])
def test_when_a_switch_fails_an_update_the_old_plan_stays(trouble):
    sim = lossless(Simulation("1-2 1-3 3-4 4-5 5-2", "1 2", features=NO_BACKUPS).settle())
    getattr(sim, trouble).add(4)
    sim.traffic["h1", "h2"] = 8e6
    sim.until(lambda: sim.warned("switch 4 failed an update") or 4 not in sim.connected)
    sim.run(5)
    assert len(sim.paths("h1", "h2")) == 1
    assert sim.loop.settled


def test_a_plan_that_was_refused_is_tried_again_later():
    sim = Simulation(RING, "1 2", features=NO_BACKUPS).settle()
    sim.refusing.add(4)
    sim.traffic["h1", "h2"] = 8e6
    sim.until(lambda: sim.warned("table full"))
    sim.refusing.clear()
    sim.until(lambda: len(sim.paths("h1", "h2")) == 2, 40)
    assert not sim.warned("table full")


def test_a_switch_that_refuses_everything_is_not_hammered():
    sim = Simulation(RING, "1 2")
    sim.refusing.add(4)
    sim.run(20)
    assert sim.loop.journal.counts["update_failures"] < 15
    assert sim.unreachable() == []


def test_time_that_the_controller_lost_is_not_held_against_a_switch():
    sim = Simulation(RING, "1 2")
    sends = sim.loop.poll(sim.now)
    assert sends
    assert sim.loop.poll(sim.now + 60) == []


@pytest.mark.parametrize(
    ("app", "scenario"),
    [("te", {}), ("simple", CHAINED), ("maxflow", {}), ("elastictree", {})],
)
@pytest.mark.parametrize("rate", [0, 7e6, 26e6])
def test_a_restart_changes_no_rule_while_demand_is_steady(app, scenario, rate):
    sim = loaded(rate, app=app, **scenario)
    before = sim.changes
    sim.restart(connect=[])
    for dpid in (3, 1, 4, 2):
        sim.run(2)
        sim.connect(dpid)
    sim.run(10)
    assert sim.loop.status().solved
    assert sim.changes == before


def test_a_switch_that_is_late_after_a_restart_keeps_its_traffic():
    sim = lossless(Simulation(RING, "1 2 3").settle())
    sim.restart(connect=[1, 2, 4])
    sim.run(25)
    assert sim.loop.ready
    sim.connect(3)
    sim.settle()


@pytest.mark.parametrize("seed", range(4))
def test_after_random_faults_all_works_no_chain_was_skipped_and_nothing_leaks(seed):
    rng = random.Random(seed)
    sim = Simulation("1-2 1-3 2-3 2-4 3-4 4-5 1-5", "1 2 5", **CHAINED).settle()
    parts = [k.name for k in sim.network.links] + ["fw1", "fw2"]
    fresh = sum(map(len, sim.rules.values()))

    def watch():
        path = sim.trace(*rng.sample(sorted(sim.hosts), 2), port=80)
        assert path is None or path.stops

    sim.watch, sim.solver = watch, lambda solve: answer(solve._replace(previous=None))
    for _ in range(25):
        dpid, fault = rng.randint(1, 5), rng.random()
        if fault < 0.5:
            sim.set(rng.choice(parts), up=rng.random() < 0.6)
        elif fault < 0.65:
            sim.disconnect(dpid)
        elif fault < 0.9:
            sim.rules[dpid] = {} if fault > 0.8 else sim.rules[dpid]
            sim.connect(dpid)
        else:
            sim.restart(connect=set(sim.connected))
        sim.run(rng.choice([0, 0.1, 2.5]))
    for part in parts:
        sim.set(part, up=True)
    for dpid in sim.rules.keys() - sim.connected:
        sim.connect(dpid)
    assert sim.until(lambda: not (sim.unreachable() or sim.unreachable(port=80))) < 1
    sim.until(lambda: not sim.loop.status().warnings and sim.loop.settled, 70)
    assert sum(map(len, sim.rules.values())) < 1.15 * fresh


def test_a_split_class_that_lost_a_path_while_no_controller_ran_is_still_admitted_whole():
    sim = Simulation("1-2 2-3 3-4 1-4", "1 3").settle()
    sim.traffic = {("h1", "h2"): 8e6}
    sim.run(10)
    assert len(sim.settle().paths("h1", "h2")) == 2
    sim.down |= sim.ends("2-3")
    sim.solver = lambda _: None
    sim.restart()
    sim.run(3)
    routes = {traffic.name: shares for traffic, shares in sim.loop.status().plan.routes}
    assert [(path.nodes, part) for path, part in routes["1-3"]] == [(("1", "4", "3"), 1)]
