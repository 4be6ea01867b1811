"""The emulator itself, with rules written by hand and no controller."""

import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from ryu_sol.emulation.sandbox import wait_until
from ryu_sol.network.topology import Host, Link, Middlebox
from tests.emulation.helpers import network, running

BOXES = [
    Middlebox("fw", "fw", "1", in_port=10, out_port=11),
    Middlebox("ids", "ids", "2", in_port=10),
]
# h1 - fw - 1 - 2 - ids - h2, and beside it h3 - 1 - 2 - h4 on a link of its own.
FLOWS = {
    "1": ["1 10", "11 3", "3 11", "10 1", "2 4", "4 2"],
    "2": ["3 10", "10 1", "1 3", "2 4", "4 2"],
}


def install(net, switch):
    for flow in FLOWS[switch]:
        net.ofctl("add-flow", switch, "in_port={},actions={}".format(*flow.split()))


@pytest.fixture(scope="module")
def net():
    with running(network("1-2 1-2", hosts="1 2 1 2", capacity=10e6, boxes=BOXES)) as net:
        install(net, "1")
        install(net, "2")
        net.wait_reachable([("h1", "h2"), ("h3", "h4")])
        yield net


@pytest.mark.parametrize("ipv6", [False, True])
def test_only_connected_hosts_answer_full_size_pings(net, ipv6):
    pairs = [("h1", "h2"), ("h1", "h3"), ("h4", "h3")]
    assert net.unreachable(pairs, ipv6=ipv6, size=1500, timeout=0.5) == [("h1", "h3")]


def test_boxes_on_one_port_and_on_two_pass_and_count_every_packet(net):
    before = {name: box.packets() for name, box in net.boxes.items()}
    with net.tap("fw") as fw, net.tap("ids") as ids:
        stream = net.udp("h1", "h2", seconds=0.3, flows=4).wait()
    assert stream.sent > 100
    assert (stream.lost, stream.duplicates) == (0, 0)
    at_fw, at_ids = fw.datagrams(stream), ids.datagrams(stream)
    assert all(at_fw[number] < at_ids[number] for number in range(stream.sent))
    for name, box in net.boxes.items():
        assert 0 <= box.packets() - before[name] - stream.sent < 10


def test_an_overloaded_link_holds_its_rate_and_spares_the_others(net):
    flood = net.udp("h3", "h4", 2500, size=1500, seconds=1)
    bystander = net.udp("h1", "h2", seconds=1)
    assert flood.wait().received < 1.2 * 10e6 / 8 / 1500 + 100
    assert bystander.wait().lost == 0


def test_tcp_fills_a_shaped_link(net):
    flows = net.tcp([("h3", "h4")] * 2, seconds=1).wait()
    assert all(flows.received)
    assert 5e6 < flows.throughput < 10e6


def test_each_fault_cuts_traffic_until_it_is_mended(net):
    faults = [
        lambda broken: net.set_link("1-2", up=not broken),
        lambda broken: net.set_silent("1-2", broken),
        lambda broken: net.set_box("fw", up=not broken),
    ]
    for fault in faults:
        fault(True)
        assert not net.ping("h1", "h2", timeout=0.1)
        assert net.ping("h3", "h4")
        fault(False)
        net.wait_reachable([("h1", "h2")])


def test_a_rebooted_switch_has_its_ports_and_no_rules(net):
    net.reboot("2")
    assert net.rules("2") == []
    install(net, "2")
    net.wait_reachable([("h1", "h2")])


def test_links_and_hosts_can_be_added_and_moved(start):
    net = start(network("1-2 2-3", hosts="1"))
    link = net.add_link(Link("1", "3", 10e6))
    net.add_host(Host("late", "2"))
    net.move_host("late", "3")
    for switch, ports in (("1", (1, link.src_port)), ("3", (link.dst_port, 3))):
        net.ofctl("add-flow", switch, "actions={},{}".format(*ports))
    net.wait_reachable(timeout=5)


KILLED = """
import os, time
from ryu_sol.emulation.running import emulate
from ryu_sol.network.generators import fat_tree
with emulate(fat_tree(2)) as net:
    print(os.readlink(f"/proc/{net.hosts['h1'].shell.pid}/ns/pid"), flush=True)
    time.sleep(60)
"""


def processes_in(namespace):
    found = []
    for link in Path("/proc").glob("[0-9]*/ns/pid"):
        try:
            alive = link.parents[1].joinpath("cmdline").read_bytes()
            found += [link] if alive and str(link.readlink()) == namespace else []
        except OSError:
            continue
    return found


def test_kill_9_leaves_nothing_behind():
    interfaces = socket.if_nameindex()
    with subprocess.Popen([sys.executable, "-c", KILLED], stdout=subprocess.PIPE) as owner:
        namespace = owner.stdout.readline().decode().strip()
        assert len(processes_in(namespace)) > 4
        owner.send_signal(signal.SIGKILL)
    wait_until(lambda: not processes_in(namespace), "the emulation's processes to end")
    assert socket.if_nameindex() == interfaces
