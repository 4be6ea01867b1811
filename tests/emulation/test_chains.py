"""Chains of untagged boxes under a live controller: loads, updates, health and an upgrade."""

import json
import socket
import time
from pathlib import Path

import pytest

from ryu_sol.emulation.sandbox import wait_until
from ryu_sol.formats.scenario import Scenario
from tests.emulation.helpers import launch, network, running

PROBE_INTERVAL = 0.5
GUARDED, OPTIONAL = 5000, 5001
BOXES = {
    "fw1": {"service": "fw", "switch": 2, "in_port": 10, "out_port": 11, "capacity": "10M"},
    "fw2": {"service": "fw", "switch": 3, "in_port": 10, "out_port": 11, "capacity": "30M"},
    "ids1": {"service": "ids", "switch": 2, "in_port": 12, "capacity": "25M"},
    "ids2": {"service": "ids", "switch": 4, "in_port": 10, "capacity": "15M"},
}
KEYS = {
    "interval": 0.5,
    "probe_interval": PROBE_INTERVAL,
    "link_capacity": "1 Gbit/s",
    "middleboxes": BOXES,
    "classes": {
        "optional": {"match": {"dst_port": OPTIONAL}, "chain": ["fw"], "fail_open": True},
        "guarded": {"match": {"ip_proto": "udp"}, "chain": ["fw", "ids"]},
    },
}
DEMAND = {"demands": [{"src": 1, "dst": 4, "volume": "20M", "class": "guarded"}]}


def topology(keys):
    boxes = Scenario.model_validate(keys).boxes()
    return network("1-2 1-3 2-3 2-4 3-4", "1 4 1", boxes=boxes)


def health(net):
    return {box["name"]: box["health"] for box in net.controller.status()["middleboxes"]}


def wait_up(net):
    wait_until(lambda: set(health(net).values()) == {"up"}, "all boxes to be up", 40, pause=0.1)
    net.controller.wait_settled()


@pytest.fixture(scope="module")
def shared():
    mixed = {**BOXES, "fw2": {**BOXES["fw2"], "kind": "bridge"}}
    mixed["ids2"] = {**BOXES["ids2"], "kind": "routed", "ip": "10.0.0.250"}
    keys = {**KEYS, "middleboxes": mixed}
    with running(topology(keys), launch("simple", keys)) as net:
        net.wait_reachable()
        wait_up(net)
        net.controller.post("demands", DEMAND)
        yield net


@pytest.fixture
def net(shared):
    wait_up(shared)
    yield shared
    for name, box in shared.boxes.items():
        box.set_hung(False)
        shared.controller.post("undrain", {"middlebox": name})


def assert_chained(stream, taps, services=("fw", "ids")):
    """Every datagram arrived once, and crossed one instance of each service in order."""
    assert (stream.lost, stream.duplicates) == (0, 0)
    seen = {name: tap.stop().datagrams(stream) for name, tap in taps.items()}
    for number in range(stream.sent):
        met = sorted((times[number], name) for name, times in seen.items() if number in times)
        assert [BOXES[name]["service"] for _, name in met] == list(services)


def test_links_and_boxes_get_their_planned_loads(net):
    """The plan splits before a firewall and again after it."""
    flows, size, batch = 12_000, 1000, 100
    planned = net.controller.get("topology")
    links = {(k.src, k.dst): k.name for k in net.network.links}
    before = {ends: net.carried(name) for ends, name in links.items()}
    passed = {name: box.packets() for name, box in net.boxes.items()}
    arrived = net.sandbox.path(f"/sys/class/net/{net.interface('4', 1)}/statistics/tx_packets")
    with net.hosts["h1"].socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        sender.bind(("", 4000))
        for first in range(10_000, 10_000 + flows, batch):
            wanted = int(arrived.read_text()) + batch
            for port in range(first, first + batch):
                sender.sendto(bytes(size), (net.hosts["h2"].address(), port))
            wait_until(lambda n=wanted: int(arrived.read_text()) >= n, "a batch", pause=0.002)
    shares = [
        (box["planned"] / 20e6, (net.boxes[box["name"]].packets() - passed[box["name"]]) / flows)
        for box in planned["middleboxes"]
    ]
    assert [share for share, _ in shares] == pytest.approx([0.25, 0.75, 0.625, 0.375], abs=0.02)
    for way in (way for link in planned["links"] for way in link["directions"]):
        ends = tuple(sorted((way["src"], way["dst"])))
        side = ends.index(way["src"])
        carried = net.carried(links[ends])[side] - before[ends][side]
        shares.append((way["planned"] / 20e6, carried / (flows * (size + 46))))
    print("largest error:", max(abs(share - measured) for share, measured in shares))
    assert [measured for _, measured in shares] == pytest.approx([s for s, _ in shares], abs=0.02)


def test_draining_each_box_in_turn_loses_no_packet_and_skips_no_box(net):
    taps = {name: net.tap(name) for name in BOXES}
    stream = net.udp("h1", "h2", 300, port=GUARDED, flows=32)
    for name in BOXES:
        net.controller.post("drain", {"middlebox": name})
        net.controller.wait_settled()
        with net.tap(name) as tap:
            stream.wait_received(60)
        assert not tap.datagrams(stream)
        net.controller.post("undrain", {"middlebox": name})
    assert_chained(stream.stop(), taps)


@pytest.mark.parametrize("name", ["fw2", "ids2"])
def test_a_hung_box_loses_its_traffic_in_time_and_gets_it_back_after_a_hold_down(net, name):
    rate = 200
    stream = net.udp("h1", "h2", rate, port=GUARDED, flows=32)
    stream.wait_received(50)
    net.boxes[name].set_hung(True)
    hung_at = stream.sent
    wait_until(lambda: health(net)[name] == "down", "the box to be found out")
    stream.wait_received(200)
    last_lost = max(set(range(stream.sent - 50)) - stream.arrived)
    print("probe intervals to the last loss:", (last_lost - hung_at) / rate / PROBE_INTERVAL)
    # The simulation holds it to four intervals; a busy machine must not fail this.
    assert (last_lost - hung_at) / rate < 8 * PROBE_INTERVAL
    with net.tap(name) as tap:
        net.boxes[name].set_hung(False)
        mended = time.monotonic()
        wait_until(lambda: tap.datagrams(stream), "the traffic to come back", 40, pause=0.2)
    assert time.monotonic() - mended > 4 * PROBE_INTERVAL


def test_with_every_firewall_hung_only_the_class_that_may_fail_open_passes(net):
    for name in ("fw1", "fw2"):
        net.boxes[name].set_hung(True)
    guarded = net.udp("h1", "h2", 200, port=GUARDED, flows=16)
    net.udp("h1", "h2", 200, port=OPTIONAL, flows=16).wait_received()
    assert guarded.stop().received == 0


RECORDED = Path(__file__).parents[1] / "release" / "rules-1.json"
"""What Open vSwitch held under the first release, running `simple` on this scenario and demand."""


def test_taking_over_from_the_first_release_loses_no_packet_and_skips_no_box(start):
    net = start(topology(KEYS), launch("simple", KEYS), connect=False, wait=False)
    # Open vSwitch empties its tables when it is first given a controller, so that comes first.
    net.connect(["tcp:127.0.0.1:1"])
    for switch, held in json.loads(RECORDED.read_text()).items():
        for meter in held["meters"]:
            net.ofctl("add-meter", switch, meter)
        for kind in ("groups", "flows"):
            command = "ovs-ofctl", "-OOpenFlow13", f"add-{kind}", net.bridge(switch), "-"
            net.sandbox.run(*command, stdin="\n".join(held[kind]))
    for host in net.hosts.values():
        for other in net.network.hosts:
            host.run("ip", "neighbour", "replace", other.ips[0], "lladdr", other.mac, "dev", "eth0")
    take_over(net, lambda: net.connect([net.controller.target]))


def take_over(net, replace_controller):
    def labels_in_boxes():
        return any(
            f"in_port={port},vlan_tci" in rule for rule in net.rules("2") for port in (11, 12)
        )

    taps = {name: net.tap(name) for name in BOXES}
    streams = [net.udp("h1", dst, 300, port=GUARDED, flows=32) for dst in ("h2", "h3")]
    streams[0].wait_received()
    assert labels_in_boxes()
    replace_controller()
    wait_until(lambda: not labels_in_boxes(), "the old rules to go", 40, pause=0.2)
    streams[0].wait_received()
    for stream in [stream.stop() for stream in streams]:
        assert_chained(stream, taps)
