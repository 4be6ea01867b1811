"""The tests of failures and restarts again, on switches that have a single table."""

from functools import partialmethod

import pytest

from ryu_sol.control.discovery.links import SwitchPort
from tests.control import test_recovery
from tests.control.simulation import Simulation
from tests.control.test_loop import CHAINED, RING


@pytest.fixture(autouse=True, params=[True, False], ids=["checking", "trusting"])
def _single_table(monkeypatch, request):
    profile = {"pipeline": "single", "check_sources": request.param}
    monkeypatch.setattr(Simulation, "__init__", partialmethod(Simulation.__init__, profile=profile))


def test_a_restart_changes_no_entry():
    test_recovery.test_a_restart_changes_no_rule_while_demand_is_steady("simple", CHAINED, 7e6)


def test_a_switch_that_is_late_after_a_restart_keeps_its_chained_traffic():
    sim = test_recovery.lossless(Simulation(RING, "1 2", **CHAINED).settle(), port=80)
    sim.restart(connect=[1, 3, 4])
    sim.run(20)
    assert sim.loop.ready
    sim.connect(2)
    sim.settle()


def test_random_faults_skip_no_chain_and_leave_nothing_behind():
    test_recovery.test_after_random_faults_all_works_no_chain_was_skipped_and_nothing_leaks(0)


def test_a_port_that_forges_addresses_cannot_fill_the_table():
    sim = Simulation(RING, "1 2", table_size=2000, **CHAINED).settle()
    sim.watch = lambda: None if len(sim.rules[1]) <= 2000 else pytest.fail("the table is full")
    for number in range(1, 41):
        sim.loop.host_seen(f"06:00:00:00:00:{number:02x}", SwitchPort(1, 1), sim.now)
        sim.run(0.05 * (number % 4 == 0))
        assert not sim.unreachable(port=80)
    sim.settle()
    assert not sim.warned("routed round")
    assert (
        sim.warned("switch 1 has too many hosts to check")
        == sim.loop.scenario.profile.check_sources
    )
