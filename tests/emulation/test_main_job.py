"""The whole loop on real Open vSwitch: discovery, measuring, planning, chains and repair."""

import pytest

from ryu_sol.emulation.sandbox import wait_until
from ryu_sol.network.topology import Middlebox
from tests.emulation.helpers import launch, network, running, wait_warned, warned


def is_lldp(frame):
    tagged = frame[12:14] == b"\x81\x00"
    return (frame[16:18] if tagged else frame[12:14]) == b"\x88\xcc"


@pytest.fixture(scope="module")
def mesh():
    with running(network("1-2 1-2 1-3 1-4 2-3 2-4 3-4"), launch("simple")) as net:
        yield net


@pytest.mark.parametrize("ipv6", [False, True])
def test_with_no_scenario_all_pairs_exchange_full_size_packets(mesh, ipv6):
    mesh.wait_reachable(ipv6=ipv6, size=1500)


def test_idle_links_carry_only_probes(mesh):
    mesh.wait_reachable()
    for host in mesh.hosts.values():
        # Otherwise they would check on their neighbours a few seconds from now.
        host.run("ip", "neighbour", "flush", "all")
    taps = [mesh.tap(link.name) for link in mesh.network.links]
    wait_until(lambda: all(len(tap.frames) >= 4 for tap in taps), "two rounds of probes")
    for tap in taps:
        assert all(is_lldp(frame.data) for frame in tap.stop().frames)  # full-size ones are tagged
        assert len(tap.frames) < 20


def test_traffic_flows_again_after_a_link_goes_down(mesh):
    mesh.wait_reachable()
    stream = mesh.udp("h3", "h4")
    before = mesh.carried("3-4")[0]
    wait_until(lambda: mesh.carried("3-4")[0] > before + 10_000, "the stream to use link 3-4")
    mesh.set_link("3-4", up=False)
    cut_at = stream.sent
    wait_until(lambda: stream.received > cut_at + 500, "the stream to arrive again")
    mesh.wait_reachable(size=1500)
    mesh.set_link("3-4", up=True)
    mesh.wait_discovered()


def test_measured_demand_spreads_new_connections_over_both_paths(start):
    scenario = {"link_capacity": "10 Mbit/s", "interval": 0.5}
    net = start(network("1-2 1-3 3-4 2-4", "1 2", capacity=10e6), launch("simple", scenario))
    net.wait_reachable()

    def split():
        classes = net.controller.get("plan")["classes"]
        busy = [c for c in classes if (c["src"], c["dst"]) == ("1", "2") and c["volume"] > 8e6]
        group = any("type=select" in rule for rule in net.rules("1"))
        return busy and len(busy[0]["paths"]) == 2 and group and net.controller.status()["settled"]

    with net.tcp([("h1", "h2")] * 8, seconds=30):
        wait_until(split, "the demand to be measured and split", pause=0.2)
    # The switch hashes random ports, so one time in 30,000 all 16 fall on one path.
    taps = net.tap("1-2"), net.tap("3-4")
    flows = net.tcp([("h1", "h2")] * 16, seconds=30, port=6001)

    def new_packets(tap):
        return sum(f.outgoing and (6001).to_bytes(2) in f.data[36:42] for f in list(tap.frames))

    wait_until(lambda: all(flows.received), "every connection to deliver")
    wait_until(lambda: min(map(new_packets, taps)) > 100, "them to use both paths", 5)


BOXES = {
    "fw1": {"service": "fw", "switch": "2", "in_port": 10, "out_port": 11},
    "fw2": {"service": "fw", "switch": "3", "in_port": 10, "out_port": 11},
    "ids1": {"service": "ids", "switch": "2", "in_port": 12},
    "ids2": {"service": "ids", "switch": "4", "in_port": 10},
}
GUARDED = 5000


@pytest.fixture(scope="module")
def chained():
    """h1 and h3 share a switch; h2 is at the far end."""
    scenario = {
        "interval": 0.5,
        "link_capacity": "100 Mbit/s",
        "middleboxes": {name: {**box, "capacity": "5 Mbit/s"} for name, box in BOXES.items()},
        "classes": {
            "guarded": {"match": {"ip_proto": "udp", "dst_port": GUARDED}, "chain": ["fw", "ids"]}
        },
    }
    boxes = [
        Middlebox(name, box["service"], box["switch"], None, box["in_port"], box.get("out_port"))
        for name, box in BOXES.items()
    ]
    topology = network("1-2 1-3 2-4 3-4", "1 4 1", capacity=100e6, boxes=boxes)
    with running(topology, launch("simple", scenario)) as net:
        net.wait_reachable()
        net.wait_reachable(ipv6=True)
        yield net


def crossings(net, dst, **options):
    """Send a stream from h1, and return it with the time that each box saw each datagram."""
    taps = {name: net.tap(name) for name in BOXES}
    stream = net.udp("h1", dst, 500, size=1000, flows=128, seconds=0.6, **options).wait()
    return stream, {name: tap.stop().datagrams(stream) for name, tap in taps.items()}


@pytest.mark.parametrize(("dst", "ipv6"), [("h2", False), ("h2", True), ("h3", False)])
def test_every_packet_of_the_class_crosses_a_firewall_and_then_an_ids(chained, dst, ipv6):
    stream, seen = crossings(chained, dst, port=GUARDED, ipv6=ipv6)
    assert stream.sent > 200
    assert (stream.lost, stream.duplicates) == (0, 0)
    for number in range(stream.sent):
        met = sorted((times[number], name) for name, times in seen.items() if number in times)
        assert [BOXES[name]["service"] for _, name in met] == ["fw", "ids"]


def test_the_instances_share_the_load(chained):
    def least_share():
        stream, seen = crossings(chained, "h2", port=GUARDED)
        return min(len(times) for times in seen.values()) / stream.sent

    wait_until(lambda: least_share() > 0.3, "each box to take over 30% of the class")


def test_other_traffic_crosses_no_box(chained):
    stream, seen = crossings(chained, "h2", port=GUARDED + 1)
    assert stream.received == stream.sent > 200
    assert not any(seen.values())


def test_with_the_firewalls_gone_nothing_of_the_class_gets_through(chained):
    for name in ("fw1", "fw2"):
        chained.set_box(name, up=False)
    guarded = [chained.udp("h1", dst, port=GUARDED, flows=16) for dst in ("h2", "h3")]
    wait_warned(chained, "guarded")
    chained.controller.wait_settled()
    other = chained.udp("h1", "h2", port=GUARDED + 1, seconds=0.5).wait()
    assert other.received == other.sent > 200
    assert [stream.stop().received for stream in guarded] == [0, 0]
    for name in ("fw1", "fw2"):
        chained.set_box(name, up=True)
    wait_until(lambda: not warned(chained, "fw"), "the firewalls to be back")
    chained.controller.wait_settled()
