"""The controller's bypasses through failures and restarts, on simulated switches."""

from dataclasses import replace

import pytest

from tests.control.simulation import SWITCH, Simulation

FOUR_WAYS = "1-2 1-3 3-2 1-4 4-2 1-5 5-2"


def protected(**options):
    sim = Simulation(FOUR_WAYS, "1 2", app="protect", **options)
    sim.traffic["h1", "h2"] = 16e6
    sim.until(lambda: len(sim.paths("h1", "h2")) == 4)
    return sim.settle()


def ways_round(sim, link):
    """Return the second switch of each way that h1's packets on the direct link then take."""
    direct = [n for n in range(64, 192) if sim.trace("h1", "h2", flow_hash=n).nodes == ("1", "2")]
    before, sim.down = sim.down, sim.down | sim.ends(link)
    ways = {sim.trace("h1", "h2", flow_hash=n).nodes[1] for n in direct}
    sim.down = before
    return ways


def test_bypasses_outlast_a_restart_and_a_repair_and_are_then_judged_anew():
    sim = protected()
    assert ways_round(sim, "1-2") == {"3", "4", "5"}

    solver, sim.solver, changes = sim.solver, lambda _: None, sim.changes
    sim.restart()
    sim.run(5)
    assert sim.changes == changes

    sim.set("5-2", up=False)
    sim.run(1)
    assert ways_round(sim, "1-2") == {"3", "4"}

    sim.solver = solver
    sim.restart()
    sim.until(lambda: sim.loop.status().plan.objective > 0.5)
    assert sim.loop.status().plan.objective == pytest.approx(0.8, rel=0.05)


def test_a_switch_that_cannot_split_a_bypass_is_named_in_a_warning():
    sim = protected(features=replace(SWITCH, hashing=False, chaining=False))
    assert sim.warned("switch 1 cannot hold the plan's bypasses")
