"""What is dropped or turned away is counted, and a warning names it for as long as that lasts."""

from ryu_sol.control.discovery import hosts as limits
from ryu_sol.control.discovery.hosts import Hosts
from ryu_sol.control.discovery.links import Port, SwitchPort
from ryu_sol.control.journal import LINGER
from ryu_sol.dataplane.edge import CLASS_METERS, port_meter, shared_meter
from ryu_sol.dataplane.pipeline import Table
from ryu_sol.dataplane.rules import flows_of
from tests.control.simulation import SWITCH, Simulation

VM = "02:00:00:00:00:0f"
AT_1, AT_2 = SwitchPort(1, 1), SwitchPort(2, 1)


def test_what_a_meter_drops_is_put_down_to_its_class_its_port_or_its_switch():
    sim = Simulation("1-2", "1 2", "maxflow")
    sim.traffic["h1", "h2"] = 20e6
    sim.run(5)
    (of_class,) = {flow.meter for flow in flows_of(sim.rules[1], Table.CLASS)} & {*CLASS_METERS}
    meters = of_class, port_meter(1, SWITCH), shared_meter(SWITCH)
    for packets in (3, 10):
        sim.loop.meter_stats(1, dict.fromkeys(meters, packets))
    counts = sim.loop.status().counts
    assert (counts["class_drops"], counts["packet_in_drops"]) == (7, 14)
    assert sim.warned("the plan admits only part of 1-2;")
    assert sim.warned("port 1 of switch 1 sends the controller more than")
    assert sim.warned("ports of switch 1 together")
    sim.until(lambda: not sim.warned("is dropped"), LINGER + 1)


def test_a_switch_that_keeps_trying_is_one_refusal_and_its_warning_fades_once_it_has_left():
    sim = Simulation("1-2 2-3", "1 2", allowed_dpids=[1, 2])
    for _ in range(3):
        sim.loop.journal.fade("refused 3")
        sim.run(8)
        sim.connect(3)
    sim.run(LINGER + 1)
    assert sim.warned("switch 3 is refused")
    assert sim.loop.status().counts["switches_refused"] == 1
    sim.loop.journal.fade("refused 3")
    sim.until(lambda: not sim.warned("refused"), LINGER + 1)


def test_a_declared_host_on_another_port_is_named():
    sim = Simulation("1-2", "1 2", hosts={"server": {"switch": 1, "port": 1, "mac": VM}})
    sim.settle()
    assert not sim.loop.host_seen(VM, AT_2, sim.now)
    assert sim.warned("host server on port 1 of switch 1, so its frames from port 1 of switch 2")
    assert sim.loop.status().counts["hosts_refused"] == 1


def test_a_host_may_move_and_move_back_but_two_with_one_address_are_named():
    sim = Simulation("1-2", "1 2").settle()
    for at in (AT_1, AT_2) * 2:
        assert sim.loop.host_seen(VM, at, sim.now)
    assert (sim.loop.status().warnings, sim.loop.status().counts["host_moves"]) == ([], 3)
    for at in (AT_1, AT_2) * 2:
        assert sim.loop.host_seen(VM, at, sim.now)
    assert sim.warned(f"{VM} keeps moving between port 1 of switch 1 and port 1 of switch 2")


def test_an_internal_port_is_a_host_but_its_chatter_elsewhere_is_none():
    sim = Simulation("1-2", "1 2").settle()
    sim.loop.port_status(1, {**sim._ports(1), 9: Port(True, 1e9, VM)})
    assert not sim.loop.host_seen(VM, AT_2, sim.now)
    assert sim.loop.host_seen(VM, SwitchPort(1, 9), sim.now)
    assert VM in {host.mac for host in sim.loop.view.network.hosts}


def test_temporary_addresses_give_way_to_those_in_use():
    displaced = []
    hosts = Hosts(lambda: displaced.append(1))
    hosts.seen(VM, AT_1, 0, "10.0.0.1")
    for day in range(20):
        hosts.seen(VM, AT_1, day * 86_400, f"fd00::{day}")
    newest = [f"fd00::{day}" for day in range(21 - limits.MAX_ADDRESSES, 20)]
    assert hosts.by_mac[VM].ips == ["10.0.0.1", *newest]
    assert len(displaced) == 21 - limits.MAX_ADDRESSES
