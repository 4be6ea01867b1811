"""Links that are overloaded, too small, slow or bridged, on real Open vSwitch."""

import socket
import struct
import time
from collections import deque

import pytest

from ryu_sol.emulation.queues import queue_commands
from ryu_sol.emulation.sandbox import wait_until
from ryu_sol.emulation.traffic import Activity
from tests.emulation.helpers import (
    keep_to_shortest_paths,
    launch,
    network,
    route,
    running,
    wait_warned,
    warned,
)

RATE, PROBE_INTERVAL = 2e6, 1.0
EIGHT_TIMES = {"rate": 8 * RATE / 12_000, "size": 1500}
SCENARIO = {"interval": 1, "probe_interval": PROBE_INTERVAL, "link_capacity": RATE}
SPARE_PORT = 20
ALL_PROTOCOLS, SOL_PACKET, PACKET_AUXDATA, HAD_TAG = 3, 263, 8, 0x10


@pytest.fixture(scope="module")
def shared():
    """h1 reaches h2 by 1-3, or by 1-2-3. h3 hangs on link 3-4 alone."""
    with running(network("1-2 2-3 1-3 3-4", "1 3 4", RATE), launch("te", SCENARIO)) as net:
        keep_to_shortest_paths(net)
        yield net


@pytest.fixture
def net(shared):
    shared.wait_discovered()
    shared.wait_reachable()
    wait_until(lambda: route(shared) == ["1", "3"], "the short way to be taken")
    yield shared
    shared.stop_traffic()
    for link in shared.network.links:
        shared.set_silent(link.name, False)  # which also puts its queues back


def set_queue(net, interface, packets):
    net.sandbox.run("tc", "-batch", "-", stdin="\n".join(queue_commands(interface, RATE, packets)))


def links(net):
    return {f"{k['src']}-{k['dst']}": k for k in net.controller.get("topology")["links"]}


def test_a_link_at_eight_times_its_rate_stays_up_even_behind_a_queue_of_seconds(net):
    began, before = time.time(), net.carried("3-4")[0]
    for packets in (50, 1000):  # 0.3 s and 6 s
        set_queue(net, net.ends("3-4")[0], packets)
        stream = net.udp("h2", "h3", **EIGHT_TIMES, seconds=15).wait()
        assert stream.lost > stream.received
    assert 8 * (net.carried("3-4")[0] - before) > 0.7 * RATE * 30
    events = net.controller.get("events")["events"]
    assert [e for e in events if e["time"] > began and " down" in e["message"]] == []
    assert not warned(net, "loses packets")


def test_a_silent_loss_in_one_direction_is_repaired_within_four_intervals(net):
    # Enough data to count as a sign of life, the other way too.
    net.udp("h2", "h1", 100, size=300)
    stream = net.udp("h1", "h2", 100, size=300)
    stream.wait_received(100)
    set_queue(net, net.ends("1-3")[0], 0)
    wait_until(lambda: "1-3" not in links(net), "the link to be given up")
    stream.wait_received(50)
    assert stream.stop().lost < 100 * 4 * PROBE_INTERVAL


def test_a_link_with_no_room_for_the_tag_is_named_and_avoided(net):
    def set_mtu(size):
        for end in net.ends("1-3"):
            net.sandbox.run("ip", "link", "set", end, "mtu", size)

    set_mtu(1496)
    try:
        wait_warned(net, "link 1:3-3:3 loses packets of 1500", 60)
        wait_until(lambda: route(net) == ["1", "2", "3"], "the way round")
        assert net.tcp([("h1", "h2")], 2).wait().throughput > RATE / 10
    finally:
        set_mtu(1500)
    wait_until(lambda: not warned(net, "loses packets"), "the warning to go")


@pytest.fixture
def loose_cables(net):
    """Switches 2 and 4 each get a port whose other end, `x2` or `x4`, is the test's to use."""
    for switch in "24":
        near = net.interface(switch, SPARE_PORT)
        commands = f"link add {near} type veth peer name x{switch}\nlink set {near} up\n"
        net.sandbox.run("ip", "-batch", "-", stdin=f"{commands}link set x{switch} up")
        numbered = "--", "set", "interface", near, f"ofport_request={SPARE_PORT}"
        net.ovs.vsctl("add-port", net.bridge(switch), near, *numbered)
    yield "x2", "x4"
    for switch in "24":
        net.ovs.vsctl("del-port", net.interface(switch, SPARE_PORT))
        net.sandbox.run("ip", "link", "del", f"x{switch}")


class Cable(Activity):
    """Joins two interfaces as a bridge does, with a delay, and at first without passing LLDP."""

    def __init__(self, net, ends, delay):
        super().__init__(120)
        self.passes_lldp, self._delay, self._on_the_way = False, delay, deque()
        with net.sandbox.inside():
            self.sides = [socket.socket(socket.AF_PACKET, socket.SOCK_RAW) for _ in ends]
        for end, side, other in zip(ends, self.sides, self.sides[::-1], strict=True):
            side.setsockopt(SOL_PACKET, PACKET_AUXDATA, 1)
            side.bind((end, ALL_PROTOCOLS))
            self._watch(side, lambda side=side, other=other: self._take(side, other))
        self._thread.start()

    def _take(self, side, way_out):
        frame, [(_, _, about)], *_ = side.recvmsg(2000, 64)
        status, vlan = struct.unpack_from("I12xH", about)
        if status & HAD_TAG:  # the kernel takes it off
            frame = frame[:12] + struct.pack("!HH", 0x8100, vlan) + frame[12:]
        if self.passes_lldp or frame[12:14] != b"\x88\xcc":
            self._on_the_way.append((time.monotonic() + self._delay, frame, way_out))

    def _step(self, _elapsed):
        self._serve(0.001)
        while self._on_the_way and self._on_the_way[0][0] <= time.monotonic():
            _, frame, way_out = self._on_the_way.popleft()
            way_out.send(frame)


def test_a_slow_link_through_a_bridge_that_later_passes_lldp_is_found_and_measured(
    net, loose_cables
):
    # What a Linux bridge says of itself: a multicast report from its link-local address.
    chatter = bytes.fromhex(
        "333300000016 020000000b01 86dd 6000000000083a01 fe80" + "00" * 13 + "01"
        "ff02" + "00" * 13 + "16 8f00000000000000"
    )
    with Cable(net, loose_cables, delay=0.1) as cable:
        cable.sides[0].send(chatter)
        net.hosts["h1"].run("sh", "-c", "ping -c1 -W1 10.9.9.9 || true")  # a broadcast, too
        time.sleep(3 * PROBE_INTERVAL)  # until the ports are no longer new
        assert "2-4" not in links(net)
        cable.passes_lldp = True
        wait_until(lambda: "2-4" in links(net), "the link to be found")
        wait_until(lambda: links(net)["2-4"]["latency"], "its latency", 60)
        assert links(net)["2-4"]["latency"] == pytest.approx(0.1, rel=0.25)
        assert links(net)["1-2"]["latency"] < 0.05
        net.wait_reachable()
