"""Observing, optimising and the operator's commands, on simulated switches."""

from dataclasses import replace

import pytest

from ryu_sol.control import core
from ryu_sol.control.actions import Solved
from ryu_sol.control.workers.solving import answer
from ryu_sol.dataplane.rules import LLDP, flows_of
from ryu_sol.errors import InputError
from ryu_sol.network.traffic import TrafficClass
from tests.control.simulation import SWITCH, Simulation

RING = "1-2 1-3 3-4 2-4"
CHAINED = {
    "middleboxes": {
        "fw1": {"service": "fw", "switch": 3, "in_port": 10, "out_port": 11},
        "fw2": {"service": "fw", "switch": 4, "in_port": 10},
    },
    "classes": {"web": {"match": {"ip_proto": "tcp", "dst_port": 80}, "chain": ["fw"]}},
}


def loaded(rate=8e6, **scenario):
    sim = Simulation(RING, "1 2", **scenario)
    sim.traffic["h1", "h2"] = rate
    sim.run(6)
    return sim.settle()


def test_hosts_reach_each_other_through_their_chains_before_any_solve_returns():
    sim = Simulation(RING, "1 2 1", **CHAINED)
    sim.solver = lambda _: None
    sim.run(0.3)
    assert sim.unreachable() == sim.unreachable(port=80) == []
    assert len(sim.trace("h1", "h3", port=80).stops) == 1
    assert not sim.trace("h1", "h2").stops


def test_measured_demand_is_split_and_then_no_rule_changes():
    sim = loaded()
    assert sorted(sim.paths("h1", "h2").values()) == [8, 8]
    status = sim.loop.status()
    assert status.volumes["1-2"] == pytest.approx(8e6)
    assert status.installed_utilisation == pytest.approx(0.4, abs=0.02)
    before = sim.changes, len(sim.solves)
    sim.run(30)
    assert (sim.changes, len(sim.solves)) == before


def test_a_plan_that_is_still_good_keeps_its_rules_and_gets_new_figures():
    sim = loaded()
    before = sim.changes, len(sim.loop.journal.replans)
    sim.traffic["h1", "h2"] = 12e6
    sim.run(8)
    assert (sim.changes, len(sim.loop.journal.replans)) == before
    assert sim.loop.status().plan.objective == pytest.approx(0.6, abs=0.02)


def test_demand_above_capacity_is_routed_with_a_warning():
    sim = loaded(30e6)
    assert len(sim.paths("h1", "h2")) == 2
    assert sim.warned("overload")


def test_a_full_link_does_not_hide_the_demand_for_a_second_path():
    sim = Simulation(RING, "1 2").settle()
    sim.traffic["h1", "h2"] = 9.6e6
    sim.until(lambda: len(sim.paths("h1", "h2")) == 2)
    assert max(traffic.volume for traffic in sim.solves[-1].classes) > 12e6


def test_a_class_that_wants_no_more_once_relieved_loses_most_of_its_headroom():
    sim = Simulation(RING, "1 2").settle()
    sim.traffic["h1", "h2"] = 9.6e6
    sim.until(lambda: len(sim.paths("h1", "h2")) == 2)
    changes = sim.settle().changes
    sim.run(30)
    planned = max(route.traffic.volume for route in sim.loop.status().plan.routes)
    assert planned == pytest.approx(1.1 * 9.6e6, rel=0.01)
    assert sim.changes == changes


def test_a_failed_solve_keeps_the_plan_and_is_tried_again_ever_less_often():
    sim = loaded()
    sim.solver, before, solves = lambda _: Solved(None, error="boom"), sim.changes, len(sim.solves)
    sim.loop.replan()
    sim.run(20)
    assert sim.changes == before
    assert sim.warned("boom")
    assert 3 <= len(sim.solves) - solves <= 5
    sim.solver = answer
    sim.until(lambda: not sim.warned("boom"))


def test_a_solve_that_returns_after_a_link_failed_does_not_use_that_link():
    sim = loaded()
    sim.solver = lambda _: None
    sim.loop.replan()
    sim.run(0.1)
    sim.set("3-4", up=False)
    sim.loop.solved(answer(sim.solves[-1]), sim.now)
    sim.poll()
    assert {path.links for path in sim.paths("h1", "h2")} == {("1-2",)}


def test_an_unroutable_class_is_reported_and_the_others_carry_on():
    sim = Simulation(RING, "1 2", classes=CHAINED["classes"]).settle()
    assert len(sim.unreachable(port=80)) == 2
    assert sim.unreachable() == []
    assert sim.warned("no instance of fw is up")


def test_demands_set_by_hand_replace_the_estimate_until_they_are_cleared():
    sim = Simulation(RING, "1 2").settle()
    sim.loop.set_demands([TrafficClass("2", "1", 8e6)])
    sim.settle()
    assert len(sim.paths("h2", "h1")) == 2
    sim.loop.set_demands(None)
    sim.settle()
    assert len(sim.paths("h2", "h1")) == 1


def test_a_drained_link_carries_nothing_unless_nothing_else_is_left():
    sim = Simulation(RING, "1 2").settle()
    sim.loop.drain(link="2-1")
    sim.settle()
    assert sim.trace("h1", "h2").nodes == ("1", "3", "4", "2")
    with pytest.raises(InputError, match="cut hosts off"):
        sim.loop.drain(switch="3")
    sim.set("3-4", up=False)
    assert sim.unreachable() == []
    sim.set("3-4", up=True)
    sim.loop.drain(link="1-2", drain=False)
    sim.settle()
    assert sim.trace("h1", "h2").nodes == ("1", "2")


def test_a_reload_puts_a_new_chain_in_force_and_loses_nothing():
    sim = Simulation(RING, "1 2", middleboxes=CHAINED["middleboxes"]).settle()
    sim.watch = lambda: sim.unreachable(port=80) and pytest.fail("lost")
    sim.loop.reload(sim.scenario(classes=CHAINED["classes"]))
    sim.settle()
    assert sim.trace("h1", "h2", port=80).stops


def test_an_unusable_reload_changes_nothing():
    sim = Simulation(RING, "1 2").settle()
    before = sim.loop.scenario
    with pytest.raises(InputError, match="needs an in_port"):
        sim.loop.reload(sim.scenario(middleboxes={"fw": {"service": "fw", "switch": 1}}))
    assert sim.loop.scenario is before


def test_only_allowed_switches_get_rules_and_a_reload_can_disallow_one():
    sim = Simulation(RING, "1 2", allowed_dpids=[1, 2, 3]).settle()
    assert not sim.rules[4]
    assert sim.warned("switch 4 is refused")
    sim.loop.reload(sim.scenario(allowed_dpids=[1, 2]))
    sim.settle()
    assert sim.connected == {1, 2}


def test_an_observer_plans_from_port_counters_and_takes_only_probes():
    sim = Simulation(RING, "1 2", observe_only=True)
    sim.traffic["h1", "h2"] = 8e6
    sim.run(5)
    assert {f.value_of("eth_type") for own in sim.rules.values() for f in flows_of(own)} == {LLDP}
    assert sim.loop.status().plan.objective > 0


def test_an_observer_does_not_undo_another_controller():
    sim = loaded()
    theirs = dict(sim.rules)
    sim.keys["observe_only"] = True
    sim.rules = {dpid: {} for dpid in theirs}
    sim.restart()
    sim.settle()
    sim.rules = dict(theirs)
    sim.run(10)
    assert sim.rules == theirs


def test_no_switch_ever_holds_more_flows_than_its_table_does():
    size = 36
    sim = Simulation("1-2 1-3 2-3 2-4 3-4", "1 4 2", "simple", replace(SWITCH, table_size=size))
    most = []
    sim.watch = lambda: most.append(max(len(flows_of(own)) for own in sim.rules.values()))
    for pair in ("h1", "h2"), ("h2", "h3"), ("h3", "h1"):
        sim.traffic = {pair: 12e6}
        sim.run(5)
        assert len(sim.paths(*pair)) > 1
    assert max(most) <= size
    assert all(node.tcam for node in sim.solves[-1].network.nodes)


def test_work_done_aside_survives_a_switch_leaving_meanwhile(monkeypatch):
    monkeypatch.setattr(core, "_MANY_CLASSES", 0)
    sim, waiting = Simulation(RING, "1 2"), []
    sim.restart(executor=waiting.append)
    sim.until(lambda: waiting)
    sim.disconnect(3)
    while not sim.loop.settled:
        while waiting:
            waiting.pop()()
        sim.run(0.1)
    assert sim.unreachable() == []
    assert not sim.loop.journal.counts["update_failures"]
