"""The frames that the controller sends into middleboxes, and what it makes of theirs."""

import pytest

from ryu_sol.control.discovery.links import SwitchPort
from ryu_sol.openflow.boxes import BoxPorts
from ryu_sol.openflow.edge import PIPELINE
from ryu_sol.openflow.frames import arp_reply, parse
from tests.control.simulation import Simulation
from tests.openflow.wire import arp, solicitation, udp

ROUTER, H2, STRANGER = "02:ff:00:00:00:01", "02:00:00:00:00:02", "02:00:00:00:00:0f"
AT_BOX = SwitchPort(2, 10)
ROUTED = {"kind": "routed", "ip": "10.0.0.250"}


def prepared(**keys):
    boxes = {"fw": {"service": "fw", "switch": 2, "in_port": 10, **keys}}
    web = {"match": {"ip_proto": "tcp", "dst_port": 80}, "chain": ["fw"]}
    sim = Simulation("1-2", "1 2", middleboxes=boxes, classes={"web": web})
    sim.solver = lambda request: None
    sim.run(1)
    ports = BoxPorts(sim.loop)
    return sim, ports, lambda data: ports.take(AT_BOX, sim.loop.view.box_at(AT_BOX), data, sim.now)


def one_round(sim, ports):
    sent = []
    for _ in range(4):
        sim.loop.probe_tick()
        sent += [output.data for output in ports.heartbeats()]
    return sent


@pytest.mark.parametrize(
    ("heartbeat", "headers"),
    [
        (True, [{"eth_type": 0x0806}, {"tcp_dst": 80}]),
        ({"ip_proto": "udp", "dst_port": 53, "dscp": 8}, [{"udp_dst": 53, "ip_dscp": 8}]),
        ({"dst_ip": "fd00::9"}, [{"icmpv6_type": 128}]),
        (False, []),
    ],
)
def test_a_wire_is_up_once_it_returns_any_of_its_heartbeats(heartbeat, headers):
    sim, ports, take = prepared(heartbeat=heartbeat)
    sent = one_round(sim, ports)
    for data, wanted in zip(sent, headers, strict=True):
        assert wanted.items() <= parse(data).headers.items()
    assert [take(data) for data in sent[-1:]] == [[]] * bool(sent)
    assert sim.loop.status().boxes[0].health == ("up" if sent else "unproven")


@pytest.mark.parametrize(
    ("kind", "learns", "is_warned"),
    [("wire", True, True), ("wire", False, False), ("bridge", True, False)],
)
def test_a_learning_bridge_that_is_declared_as_a_wire_is_warned_of(kind, learns, is_warned):
    """The box returns one packet of the traffic, as such a bridge does before it has learned."""
    sim, ports, take = prepared(kind=kind, out_port=11)
    boxes, sources = sim.loop.core.discovery.boxes, set()
    given = returned = 0
    boxes.ports_read(2, {10: (0, given), 11: (returned, 0)})
    given, returned = 10, 1
    for _ in range(10):
        for data in one_round(sim, ports):
            given += 1
            sources.add(parse(data).src)
            if not (learns and parse(data).dst in sources):
                returned += 1
                take(data)
        boxes.ports_read(2, {10: (0, given), 11: (returned, 0)})
    assert sim.loop.status().boxes[0].health == "up"
    assert bool(sim.warned("middlebox fw is declared as a wire")) == is_warned


def test_a_routers_address_is_learned_from_its_answer_and_then_gets_packets():
    sim, ports, take = prepared(**ROUTED)
    [question] = one_round(sim, ports)
    take(arp_reply(parse(question), ROUTER))
    assert sim.loop.view.network.middlebox("fw").macs == (ROUTER,)
    packet = parse(one_round(sim, ports)[-1])
    assert (packet.dst, str(packet.dst_ip), packet.headers["tcp_dst"]) == (ROUTER, "10.0.0.1", 80)


def test_a_router_is_told_a_hosts_own_mac_as_soon_as_that_is_known():
    sim, ports, take = prepared(**ROUTED)
    [answer] = take(arp(ROUTER, "10.0.0.250", "10.0.0.2"))
    assert (answer.ports, parse(answer.data).src, parse(answer.data).dst) == ((10,), H2, ROUTER)
    searched = take(solicitation(ROUTER, "fe80::9", "fd00::2"))
    assert {(output.dpid, *output.ports) for output in searched} == {(1, 1), (2, 1)}
    assert ports.release(sim.now) == []
    sim.loop.host_seen(H2, SwitchPort(2, 1), sim.now, "fd00::2")
    assert [parse(output.data).src for output in ports.release(sim.now)] == [H2]


def test_the_fabric_is_the_gateway_that_no_host_is():
    sim, ports, take = prepared(**ROUTED)
    take(arp(ROUTER, "10.0.0.250", "169.254.0.1"))
    [answer] = ports.release(sim.now + 1)
    gateway = parse(answer.data).src
    packet = udp(ROUTER, gateway, 53)
    wanted = str(parse(packet).dst_ip)
    sim.loop.host_seen(STRANGER, SwitchPort(1, 1), sim.now, wanted)
    [again] = take(packet)
    assert (again.ports, again.in_port, parse(again.data).dst) == ((PIPELINE,), 10, STRANGER)


def test_a_router_that_checks_whether_an_address_is_free_is_not_answered():
    sim, ports, take = prepared(**ROUTED)
    assert take(solicitation(ROUTER, "::", "fe80::9")) == []
    take(arp(ROUTER, "0.0.0.0", "10.0.0.251"))
    assert ports.release(sim.now + 1) == []


def test_a_router_cannot_flood_the_hosts_with_questions():
    sim, _, take = prepared(**ROUTED)
    searches = [take(arp(ROUTER, "10.0.0.250", f"10.0.1.{n}")) for n in range(200)]
    assert sum(map(bool, searches)) == 100
    assert sim.warned("middlebox fw looks for too many addresses")
