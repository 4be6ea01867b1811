from hypothesis import given, settings
from hypothesis import strategies as st

from ryu_sol.control.discovery.hosts import MAX_HOSTS_PER_PORT
from ryu_sol.control.discovery.links import SwitchPort
from ryu_sol.openflow import edge as limits
from ryu_sol.openflow.edge import PIPELINE, Edge, Output
from ryu_sol.openflow.frames import parse
from tests.control.simulation import Simulation
from tests.openflow.wire import BROADCAST, arp, ethernet, ip, solicitation, udp

A, B, C, STRANGER = (f"02:00:00:00:00:0{n}" for n in "123f")
AT_A, AT_B, AT_C, LINK = SwitchPort(1, 1), SwitchPort(2, 1), SwitchPort(3, 1), SwitchPort(1, 2)
BOXES = {"fw": {"service": "fw", "switch": 2, "in_port": 10, "out_port": 11}}
WEB = {"web": {"match": {"dst_port": 80}, "chain": ["fw"]}}
EVERYTHING = {"all": {"chain": ["fw"]}}


def prepared(classes=WEB, **scenario):
    net = Simulation("1-2 2-3 1-3", "1 2 3", middleboxes=BOXES, classes=classes, **scenario)
    net.solver = lambda request: None
    net.run(1)
    return net, Edge(net.loop)


def ends(outputs):
    return {SwitchPort(output.dpid, port) for output in outputs for port in output.ports}


def test_arp_for_a_known_host_is_answered_to_the_asker_alone():
    net, edge = prepared()
    (answer,) = edge.take(AT_A, arp(A, "10.0.0.1", "10.0.0.3"), net.now)
    reply = parse(answer.data)
    assert ends([answer]) == {AT_A}
    assert (reply.src, reply.dst, str(reply.src_ip), reply.asks_for) == (C, A, "10.0.0.3", None)


def test_an_address_that_a_router_gives_a_virtual_mac_is_not_answered_with_its_own():
    net, edge = prepared()
    virtual = arp("00:00:5e:00:01:01", "10.0.0.254", "10.0.0.254")
    edge.take(AT_C, ethernet(C, BROADCAST, 0x0806, virtual[14:]), net.now)
    question = arp(A, "10.0.0.1", "10.0.0.254")
    outputs = edge.take(AT_A, question, net.now)
    assert (ends(outputs), {output.data for output in outputs}) == ({AT_B, AT_C}, {question})


def test_a_solicitation_or_address_probe_goes_to_the_owner_alone():
    net, edge = prepared()
    edge.take(AT_C, solicitation(C, "fd00::3", "fd00::9"), net.now)
    assert ends(edge.take(AT_A, solicitation(A, "fd00::1", "fd00::3"), net.now)) == {AT_C}
    assert ends(edge.take(AT_A, arp(A, "0.0.0.0", "10.0.0.2"), net.now)) == {AT_B}


def test_under_a_chain_for_everything_only_resolution_and_dhcp_are_relayed():
    net, edge = prepared(EVERYTHING)
    discover = udp(A, BROADCAST, 67, src_port=68, src_ip="0.0.0.0")
    for frame in (arp(A, "10.0.0.1", "10.0.0.99"), discover):
        assert ends(edge.take(AT_A, frame, net.now)) == {AT_B, AT_C}
    for frame in (udp(A, BROADCAST, 53), ethernet(A, BROADCAST, 0x1234), udp(A, STRANGER, 53)):
        sent = edge.take(AT_A, frame, net.now) + edge.release(net.now + 2)
        assert all(output.data != frame for output in sent)


def test_neither_fragments_nor_extension_headers_slip_past_a_chain():
    net, edge = prepared()
    hop_by_hop = bytes([17]) + bytes(7) + bytes([0, 9, 0, 80, 0, 8, 0, 0])
    six = {"src_ip": "fd00::1", "dst_ip": "ff02::1"}
    for frame in (
        udp(A, BROADCAST, 80),
        udp(A, BROADCAST, 53, fragment=0x2000),
        udp(A, BROADCAST, 53, fragment=1),
        ip(A, BROADCAST, 0, hop_by_hop, **six),
        ip(A, BROADCAST, 44, hop_by_hop, **six),
        ethernet(A, BROADCAST, 0x88A8, bytes(2) + udp(A, BROADCAST, 80)[12:]),
    ):
        assert edge.take(AT_A, frame, net.now) == []
    assert ends(edge.take(AT_A, udp(A, BROADCAST, 53), net.now)) == {AT_B, AT_C}


def test_a_new_host_s_first_packet_waits_for_its_rules_and_enters_the_pipeline_once():
    net, edge = prepared()
    frame = udp(STRANGER, C, 80)
    assert edge.take(AT_A, frame, net.now) + edge.release(net.now) == []
    net.run(0.5)
    assert edge.release(net.now) == [Output(1, (PIPELINE,), frame, 1)]
    assert edge.take(AT_A, frame, net.now) + edge.release(net.now) == []


def test_an_unknown_destination_is_asked_for_once_and_then_relayed_to():
    net, edge = prepared()
    frame = udp(A, STRANGER, 53, dst_ip="10.0.0.9")
    asking = edge.take(AT_A, frame, net.now)
    assert ends(asking) == {AT_B, AT_C}
    assert asking[0].data[12:14] == b"\x08\x06"
    assert edge.take(AT_A, frame, net.now) + edge.release(net.now) == []
    assert {output.data for output in edge.release(net.now + 1)} == {frame}


def test_an_observer_and_other_apps_packets_send_nothing():
    frame = arp(STRANGER, "10.0.0.9", "10.0.0.99")
    net, edge = prepared(observe_only=True)
    assert edge.take(AT_A, frame, net.now) == []
    net, edge = prepared()
    assert edge.take(AT_A, frame, net.now, forward=False) == []
    assert STRANGER in net.loop.core.discovery.hosts.by_mac


def test_a_flood_is_bounded_and_spares_other_ports():
    net, edge = prepared()
    relayed = 0
    for number in range(5000):
        mac = (6 << 40 | number).to_bytes(6).hex(":")
        frame = udp(A, mac, 53) if number % 2 else arp(mac, "10.1.0.1", "10.2.0.1")
        relayed += bool(edge.take(AT_A, frame, net.now))
    assert relayed == limits.RELAYS_PER_PORT[1]
    assert len(net.loop.core.discovery.hosts.by_mac) <= MAX_HOSTS_PER_PORT + 2
    assert ends(edge.take(AT_B, arp(B, "10.0.0.2", "10.2.0.1"), net.now)) == {AT_A, AT_C}
    later = edge.release(net.now + 60)
    assert 0 < len({output.data for output in later}) <= limits.MOST_HELD_PER_PORT
    assert edge.release(net.now + 61) == []


SEEDS = [
    arp(A, "10.0.0.1", "10.0.0.2"),
    arp(A, "10.0.0.1", "10.0.0.2", B, 2),
    udp(A, B, 80),
    udp(A, BROADCAST, 67, src_port=68),
    udp(A, STRANGER, 53, src_ip="fd00::1", dst_ip="fd00::2"),
    ip(A, BROADCAST, 0, bytes([51]) + bytes(30), "fd00::1", "ff02::1"),
    solicitation(A, "fd00::1", "fd00::2"),
]


@st.composite
def damaged(draw):
    frame = bytearray(draw(st.sampled_from(SEEDS)))
    for place in draw(st.lists(st.integers(0, len(frame) - 1), max_size=4)):
        frame[place] = draw(st.integers(0, 255))
    return bytes(frame[: draw(st.integers(0, 2 * len(frame)))])


def test_no_frame_raises_or_leaves_by_a_link_or_a_middlebox():
    net, _ = prepared()
    places = st.sampled_from([AT_A, AT_B, LINK, SwitchPort(2, 10), SwitchPort(9, 9)])

    @settings(derandomize=True, deadline=None, max_examples=400)
    @given(st.lists(st.tuples(places, damaged() | st.binary(max_size=80)), max_size=5))
    def check(arrivals):
        edge = Edge(net.loop)
        for at, frame in arrivals:
            sent = edge.take(at, frame, net.now) + edge.release(net.now + 3)
            sent += edge.release(net.now + 61)  # or a held frame would count as the next one's
            assert ends(sent) <= {AT_A, AT_B, AT_C, SwitchPort(at.dpid, PIPELINE)}
            assert at in (AT_A, AT_B) or not sent

    check()
    net.run(1)
    assert net.unreachable() == []
