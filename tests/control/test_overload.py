from dataclasses import replace

import pytest

from ryu_sol import Link, Network, Node, Settings, TrafficClass
from ryu_sol.control.actions import Solve
from ryu_sol.control.install.rollout import NO_PLAN
from ryu_sol.control.journal import Journal
from ryu_sol.control.replan.gain import excess
from ryu_sol.control.replan.overload import OverloadWatch
from ryu_sol.control.workers.solving import answer
from ryu_sol.model.repair import repaired
from tests.control.simulation import Simulation
from tests.control.test_loop import RING


@pytest.mark.parametrize("app", ["te", "simple"])
def test_a_link_that_must_be_overloaded_does_not_excuse_another(app):
    links = [Link(*ends, 10e6) for ends in ("ab", "bc", "cd", "ce", "ed")]
    network = Network(list(map(Node, "abcde")), links)
    classes = [TrafficClass("a", "b", 20e6), TrafficClass("c", "d", 15e6)]
    shortest = repaired(NO_PLAN, network, classes)
    settings = Settings(time_limit=10, best_effort=True)
    solved = answer(Solve(app, {}, network, classes, settings, shortest))
    assert solved.plan.objective == pytest.approx(2)
    assert excess(solved.plan, network) == pytest.approx(10e6, rel=0.01)
    assert solved.gain == pytest.approx(5 / 35, rel=0.03)


def test_a_large_network_s_overload_is_worked_out_in_another_thread_and_told_a_round_later():
    network = Network([Node("a"), Node("b")], [Link("a", "b", 10e6)])
    plan = repaired(NO_PLAN, network, [TrafficClass("a", "b", 0)])
    journal, waiting = Journal(), []
    watch = OverloadWatch(journal)
    for _ in range(3):
        for _ in range(2):  # a round that finds the last one unfinished starts nothing
            watch.review(network, plan, {"a-b": 30e6}, False, waiting.append)
        assert (len(waiting), journal.warnings) == (1, {})
        waiting.pop()()
    watch.review(network, plan, {}, False, waiting.append)
    assert "link a-b 300%" in journal.warnings["overload"]


def logged(sim, words):
    return [event.message for event in sim.loop.journal.events if words in event.message]


def test_an_overload_is_named_at_its_measured_size_and_goes_without_another_solve():
    sim = Simulation("1-2", "1 2").settle()
    sim.traffic["h1", "h2"] = 80e6
    sim.until(lambda: sim.warned("overload: traffic offers link 1:2-2:2 800% of its capacity"), 5)
    sim.solver = lambda _: None
    sim.traffic.clear()
    sim.until(lambda: not sim.warned("overload"), 2)
    assert len(logged(sim, "overload")) == 1


def test_a_link_that_tcp_fills_now_and_then_is_not_overloaded_and_is_logged_once():
    sim = Simulation("1-2", "1 2").settle()
    for _ in range(4):
        sim.traffic["h1", "h2"] = 9.8e6
        sim.until(lambda: sim.warned("is full"), 3)
        sim.run(4)
        sim.traffic.clear()
        sim.until(lambda: not sim.loop.status().warnings, 3)
    assert max(traffic.volume for solve in sim.solves for traffic in solve.classes) > 14e6
    assert (len(logged(sim, "is full")), logged(sim, "overload")) == (1, [])


def test_an_overloaded_box_and_demands_set_by_hand_are_named():
    box = {"service": "fw", "switch": 1, "in_port": 10, "capacity": 4e6}
    sim = Simulation(
        "1-2", "1 2", "simple", middleboxes={"fw": box}, classes={"all": {"chain": ["fw"]}}
    ).settle()
    sim.traffic["h1", "h2"] = 5e6
    sim.until(lambda: sim.warned("traffic offers middlebox fw 125%"), 5)
    sim.loop.set_demands([replace(sim.solves[-1].classes[0], volume=10.5e6)])
    sim.until(lambda: sim.warned("by hand give middlebox fw 262% of its capacity; also"), 5)
    assert sim.warned("over capacity: link 1:2-2:2")


def test_an_overload_that_only_a_failure_would_bring_is_still_warned_of():
    sim = Simulation(RING, "1 2", "protect").settle()
    for rate in (12, 14):
        sim.traffic["h1", "h2"] = rate * 1e6
        sim.run(7)
        assert sim.warned(f"right after a failure the busiest link is at {rate}0.0%")
    assert len(sim.loop.status().warnings) == len(logged(sim, "right after a failure")) == 1
