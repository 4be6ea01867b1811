"""The loop does not chase TCP, but follows a real shift."""

from dataclasses import replace
from statistics import fmean

import pytest

from ryu_sol.control.workers.solving import answer
from ryu_sol.model.plan import Share
from tests.control.simulation import Simulation
from tests.control.tcp import RING_WITH_CHORDS, TcpSimulation
from tests.control.test_loop import RING


def steady():
    sim = TcpSimulation(RING_WITH_CHORDS, "1 2 3 4 5 6", interval=2).settle()
    sim.solver = promising
    for src, dst in (1, 3), (2, 4), (5, 1), (6, 2):
        sim.open(f"h{src}", f"h{dst}")
    sim.run(30)
    return sim


def replans(sim):
    return sim.loop.journal.counts["replans"]


def promising(solve):
    return answer(solve)._replace(gain=1.0)


def test_plans_that_promise_much_and_deliver_no_more_come_ever_more_seldom():
    sim = steady()
    before, frozen = replans(sim), fmean(sim.delivered[-3:])
    sim.run(90)
    assert replans(sim) - before <= 2
    assert fmean(sim.delivered[-45:]) >= 0.96 * frozen
    assert sim.loop.journal.counts["replans_fruitless"]


def test_a_plan_that_delivers_less_is_undone_and_only_a_real_shift_ends_the_back_off():
    def one_path(solve):
        plan = answer(solve).plan
        routes = [r._replace(shares=(Share(r.shares[0].path, 1.0),)) for r in plan.routes]
        return promising(solve)._replace(plan=replace(plan, routes=tuple(routes)))

    sim = TcpSimulation(RING, "1 2").settle()
    sim.open("h1", "h2", 16)
    sim.until(lambda: len(sim.paths("h1", "h2")) == 2)
    sim.solver = one_path
    sim.until(lambda: len(sim.paths("h1", "h2")) == 1)
    assert sim.until(lambda: len(sim.paths("h1", "h2")) == 2) <= 5
    assert sim.loop.journal.replans[-1].cause == "the last plan delivered less"
    sim.run(2)
    before = sim.changes
    sim.run(30)
    assert sim.changes == before
    sim.solver = answer
    sim.connections.clear()
    sim.open("h2", "h1", 16)
    assert sim.until(lambda: len(sim.paths("h2", "h1")) == 2) <= 4


@pytest.mark.parametrize("load", [8e6, 9.6e6])
def test_hold_does_not_keep_the_plan_of_an_idle_network_under_the_first_load(load):
    sim = Simulation(RING, "1 2", replan={"hold": 600}).settle()
    sim.traffic["h2", "h1"] = 2e5
    sim.until(lambda: len(sim.paths("h2", "h1")) == 2)
    sim.traffic["h1", "h2"] = load
    assert sim.until(lambda: len(sim.paths("h1", "h2")) == 2) < 4


def test_hold_keeps_a_plan_that_was_made_for_load():
    sim = Simulation(RING, "1 2 3", replan={"hold": 600}).settle()
    sim.traffic["h1", "h2"] = 12e6
    sim.until(lambda: len(sim.paths("h1", "h2")) == 2)
    before = replans(sim)
    sim.traffic = {("h2", "h3"): 12e6}
    sim.run(20)
    assert replans(sim) == before


def test_noise_on_a_lightly_loaded_network_changes_no_rules_but_load_does():
    sim = Simulation(RING, "1 2").settle()
    sim.solver, sim.traffic["h1", "h2"] = promising, 3e6
    sim.run(5)
    before, solves = replans(sim), len(sim.solves)
    for rate in [2.4e6, 3.6e6] * 3:
        sim.traffic["h1", "h2"] = rate
        sim.run(4)
    assert len(sim.solves) > solves
    assert replans(sim) == before
    sim.traffic["h1", "h2"] = 8e6
    assert sim.until(lambda: replans(sim) > before) < 3


def test_a_plan_that_is_kept_keeps_its_bypasses_too():
    def other_bypasses(solve):
        solved = answer(solve)
        return solved._replace(plan=replace(solved.plan, bypasses=()), gain=0.0)

    sim = Simulation(RING, "1 2", "protect")
    sim.traffic["h1", "h2"] = 4e6
    sim.run(6)
    before, solves = sim.settle().loop.status().plan.bypasses, len(sim.solves)
    sim.solver, sim.traffic["h1", "h2"] = other_bypasses, 6e6
    sim.until(lambda: len(sim.solves) > solves)
    assert sim.settle().loop.status().plan.bypasses == before != ()
