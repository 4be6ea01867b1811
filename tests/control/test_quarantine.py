"""One switch that cannot take its rules never holds back the others."""

from dataclasses import replace

from ryu_sol.dataplane.rules import Features
from tests.control.simulation import Simulation

NO_BACKUPS = Features(failover_groups=0, packet_in=True)


def test_a_repair_goes_round_a_switch_that_refuses_its_part():
    sim = Simulation("1-2 1-3 2-3 1-4 4-5 2-5", "1 2", features=NO_BACKUPS).settle()
    sim.refusing.add(3)
    sim.set("1-2", up=False)
    assert sim.until(lambda: not sim.unreachable()) < 0.2
    assert sim.trace("h1", "h2").nodes == ("1", "4", "5", "2")
    assert sim.warned("switch 3 keeps its old rules and is routed round: table full")

    def watch():
        assert not sim.unreachable()

    sim.watch = watch
    sim.run(40)
    assert sim.loop.journal.counts["switches_set_aside"] < 6
    sim.refusing.clear()
    sim.until(lambda: sim.trace("h1", "h2").nodes == ("1", "3", "2"), 100)
    sim.settle()
    assert not sim.warned("routed round")


def test_new_hosts_are_served_while_a_switch_with_hosts_is_full_and_its_own_go_on():
    sim = Simulation("1-2 2-3 1-3", "1 2 3 2", features=NO_BACKUPS)
    late = sim.network.hosts[-1]
    everyone, sim.network = sim.network, replace(sim.network, hosts=sim.network.hosts[:-1])
    sim.settle()
    sim.refusing.add(3)
    sim.network = everyone
    sim.run(2)
    assert ("h3", late.name) in sim.unreachable()
    assert set(sim.unreachable()) <= {("h3", late.name), (late.name, "h3")}
    sim.refusing.clear()
    sim.until(lambda: not sim.unreachable())


def test_a_switch_that_reboots_and_refuses_its_old_rules_lets_the_loop_settle():
    sim = Simulation("1-2 2-3 3-4 1-4", "1 3", features=NO_BACKUPS).settle()
    transit = int(sim.trace("h1", "h2").nodes[1])
    sim.disconnect(transit)
    sim.rules[transit] = {}
    sim.refusing.add(transit)
    sim.connect(transit)
    sim.run(20)
    sim.settle()
    assert not sim.unreachable()
    assert sim.warned(f"switch {transit} keeps its old rules")


def test_a_switch_whose_table_is_too_small_is_named_and_the_others_are_served():
    small = {"3": {"table_size": 6}}
    sim = Simulation("1-2 2-3 1-3", "1 2 3", features=NO_BACKUPS, switches=small)
    sim.run(3)
    assert sim.warned("switch 3 keeps its old rules and is routed round: switch 3 holds 6 flows")
    assert all("h3" in pair for pair in sim.unreachable())
