"""Hosts that move, legacy bridges and VLANs, as the controller sees them."""

from dataclasses import replace

from ryu_sol.control.discovery.access import MAX_VLANS
from ryu_sol.control.discovery.links import SwitchPort
from ryu_sol.dataplane.access import standby_in
from ryu_sol.openflow.bridge_probes import is_bridge_probe
from ryu_sol.openflow.edge import PIPELINE, Edge, Output
from tests.control.simulation import SWITCH, Simulation
from tests.openflow.test_edge import ends
from tests.openflow.wire import BROADCAST, arp, tagged, udp

A, B, C, VM = (f"02:00:00:00:00:0{n}" for n in "123f")
AT_A, AT_B, AT_C = (SwitchPort(dpid, 1) for dpid in (1, 2, 3))


def prepared(links="1-2 2-3 1-3", hosts="1 2 3"):
    net = Simulation(links, hosts, features=replace(SWITCH, stacks_tags=True))
    net.solver = lambda request: None
    net.run(1)
    return net, Edge(net.loop)


def test_a_vm_that_repeats_its_announcement_elsewhere_has_moved():
    net, edge = prepared()
    announcement = arp(VM, "10.0.0.9", "10.0.0.9")
    for second, at in enumerate((AT_A, AT_B, AT_A, AT_B)):
        now = net.now + second
        sent = edge.take(at, announcement, now) + edge.release(now + 0.3)
        assert net.loop.view.hosts[VM].at == at
        assert ends(o for o in sent if o.data == announcement) == {AT_A, AT_B, AT_C} - {at}


def test_an_echo_moves_no_host_whichever_port_of_the_bridge_it_comes_by():
    for leaves, returns in ((AT_B, AT_C), (AT_C, AT_B), (AT_B, AT_B)):
        for frame in (arp(A, "10.0.0.1", "10.0.0.99"), udp(A, BROADCAST, 53)):
            net, edge = prepared()
            assert edge.take(AT_A, frame, net.now)
            (probe,) = edge.take(returns, frame, net.now)
            assert is_bridge_probe(probe.data)
            assert edge.take(leaves, probe.data, net.now) == []
            assert all(output.data != frame for output in edge.release(net.now + 1))
            assert net.loop.view.hosts[A].at == AT_A
            assert edge.take(AT_A, frame, net.now + 1), "the sender may repeat itself"


def bridged(net, edge, seconds):
    for _ in range(seconds):
        (probe,) = edge.probes([AT_C], net.now)
        edge.take(AT_B, probe.data, net.now)
        net.run(1)


def test_a_bridge_s_second_port_stands_by_through_a_restart_until_probes_stop_passing():
    net, edge = prepared()
    bridged(net, edge, 2)
    assert (standby_in(net.rules[2]), standby_in(net.rules[3])) == (set(), {1})
    assert net.warned("joins port 1 of switch 3 to port 1 of switch 2")
    assert edge.release(net.now) == [Output(2, (1,), edge_update(A))]
    assert ends(edge.take(AT_A, arp(A, "10.0.0.1", "10.0.0.99"), net.now)) == {AT_B}
    net.run(1)
    changes = net.changes
    net.restart()
    net.run(1)
    bridged(net, Edge(net.loop), 6)
    assert net.changes == changes
    net.run(8)
    assert not standby_in(net.rules[3])
    assert not net.warned("bridge")


def edge_update(mac):
    return (2 * bytes.fromhex(mac.replace(":", "")) + b"\x90\x00").ljust(60, b"\0")


def test_a_forged_probe_blocks_no_port():
    net, edge = prepared()
    (probe,) = Edge(net.loop).probes([AT_C], net.now)
    edge.take(AT_B, probe.data, net.now)
    assert net.loop.view.is_edge(AT_B)
    assert net.loop.view.is_edge(AT_C)


def test_a_vlan_gets_no_answer_and_no_data_from_outside_it():
    net, edge = prepared()
    asking = tagged(arp(A, "10.0.0.1", "10.0.0.2"), 10)
    assert edge.take(AT_A, asking, net.now) == [Output(d, (1,), asking) for d in (2, 3)]
    edge.take(AT_C, tagged(arp(C, "10.0.0.3", "10.0.0.3"), 10), net.now)
    to_member, to_stranger = (tagged(udp(A, mac, 53), 10) for mac in (C, B))
    for frame in (to_member, to_stranger):
        edge.take(AT_A, frame, net.now)
    assert edge.release(net.now) == []
    net.run(1)
    assert edge.release(net.now) == [
        Output(1, (PIPELINE,), to_member, 1),
        Output(3, (1,), to_stranger),
    ]


def test_a_label_from_an_unknown_link_is_not_taken_for_a_host_s_vlan():
    net, edge = prepared()
    edge.take(AT_B, tagged(udp(A, C, 53), 7), net.now)
    assert edge.release(net.now + 1) == []
    assert (net.loop.view.hosts[A].at, net.loop.view.hosts[A].vlans) == (AT_A, set())


def test_one_host_cannot_take_all_labels_for_its_vlans():
    net, edge = prepared()
    for vlan in range(1, 400):
        edge.take(AT_A, tagged(arp(A, "10.0.0.1", "10.0.0.1"), vlan), net.now)
    assert len(net.loop.view.hosts[A].vlans) == MAX_VLANS
    assert net.warned("VLAN 399 from port 1 of switch 1")


def test_a_stream_that_the_controller_relays_leaves_room_for_its_sender_s_arp():
    net, edge = prepared()
    for number in range(2000):
        edge.take(AT_A, udp(A, BROADCAST, 53, number.to_bytes(2)), net.now)
    assert ends(edge.take(AT_A, arp(A, "10.0.0.1", "10.0.0.99"), net.now)) == {AT_B, AT_C}
    assert net.warned("frames from port 1 of switch 1 are dropped")


def test_separate_networks_hear_nothing_of_each_other_and_are_warned_of_only_under_traffic():
    net, edge = prepared("1-2 3-4", "1 2 3")
    assert ends(edge.take(AT_A, arp(A, "10.0.0.1", "10.0.0.3"), net.now)) == {AT_B}
    net.run(3)
    assert not net.warned("dropped")
    net.traffic["h1", "h3"] = 1e6
    net.run(3)
    assert net.warned("1 class is dropped (its ends are not connected): 1-3")
