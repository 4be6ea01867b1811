"""Multicast and broadcast on the switches' tree, with and without a chain for everything."""

import shutil
import subprocess
from contextlib import ExitStack

import pytest

from ryu_sol.emulation.sandbox import wait_until
from ryu_sol.network.topology import Middlebox
from tests.emulation.helpers import (
    launch,
    network,
    running,
    wait_warned,
)
from tests.emulation.lan import Multicast, mac_of, raw
from tests.openflow.wire import BROADCAST, tagged, udp

MESH = "1-2 2-3 3-4 1-4 1-3"
OTHERS = ["h2", "h3", "h4"]
VIRTUAL = "10.0.9.9"
KEEPALIVED = """
vrrp_instance one {{
    interface eth0
    virtual_router_id 7
    version 3
    advert_int 0.5
    priority {priority}
    virtual_ipaddress {{
        {address}/8
    }}
}}
"""


@pytest.fixture(scope="module")
def net():
    scenario = {"link_capacity": "1 Gbit/s", "interval": 0.5, "storm_limit": "8 Mbit/s"}
    with running(network(MESH), launch("te", scenario)) as net:
        net.wait_reachable()
        net.controller.wait_settled()
        yield net
        assert "Traceback" not in net.controller.log()


def test_a_stream_arrives_whole_and_its_sender_still_resolves_addresses(net):
    before = net.controller.status()["counters"]["packets_in"]
    with Multicast(net, "h1", OTHERS, 5e6) as stream:
        for other in OTHERS:
            stream.flow(500)
            net.hosts["h1"].run("ip", "neigh", "flush", "all")
            assert net.ping("h1", other, timeout=3)
    assert all(sorted(numbers) == list(range(stream.sent)) for numbers in stream.arrived.values())
    assert net.controller.status()["counters"]["packets_in"] - before < 100


def test_the_tree_is_repaired_after_each_cut_and_never_repeats_a_frame(net):
    with Multicast(net, "h2", ["h1", "h3", "h4"], 2e6) as stream:
        for link in ("1-2", "1-3", "1-4"):
            net.set_link(link, up=False)
            stream.flow(100)
            net.set_link(link, up=True)
            net.wait_discovered()
            stream.flow(50)
    net.controller.wait_settled()
    assert all(len(numbers) == len(set(numbers)) for numbers in stream.arrived.values())


def test_a_storm_is_cut_to_the_limit_and_its_port_is_named(net):
    with Multicast(net, "h3", ["h1"], 40e6) as storm, net.udp("h3", "h2", rate=200) as unicast:
        notice = wait_warned(net, "storm_limit")
        wait_until(lambda: storm.sent > 8000, "the storm to last")
        assert net.ping("h3", "h4", timeout=3)
    assert "port 1 of switch 3" in notice
    assert 0 < len(storm.arrived["h1"]) < storm.sent * 0.7
    assert net.controller.status()["counters"]["storm_drops"] > 0
    assert unicast.lost == 0


@pytest.fixture(scope="module")
def chained():
    ports = {"switch": 2, "in_port": 10, "out_port": 11}
    scenario = {
        "link_capacity": "1 Gbit/s",
        "middleboxes": {"fw": {"service": "fw", **ports}},
        "classes": {"rest": {"chain": ["fw"]}},
    }
    topology = network("1-2 2-3 1-3", boxes=[Middlebox("fw", "fw", **ports)])
    with running(topology, launch("simple", scenario)) as net:
        net.wait_reachable()
        net.controller.wait_settled()
        yield net


@pytest.mark.skipif(not shutil.which("keepalived"), reason="keepalived is not installed")
def test_of_two_vrrp_routers_one_holds_the_address_and_the_other_takes_over(chained):
    def holds(name):
        return VIRTUAL in chained.hosts[name].run("ip", "address", "show", "eth0")

    tap = chained.tap("h3")
    with ExitStack() as stack:
        master = stack.enter_context(keepalived(chained, "h1", priority=200))
        stack.callback(master.terminate)
        wait_until(lambda: holds("h1"), "the master to take the address")
        backup = stack.enter_context(keepalived(chained, "h3", priority=100))
        stack.callback(backup.terminate)
        heard = len(tap.frames)
        # Twice as many advertisements as the backup would wait for.
        wait_until(lambda: sum(f.data[23] == 112 for f in tap.frames[heard:]) > 8, "VRRP")
        assert (holds("h1"), holds("h3")) == (True, False)
        master.terminate()
        wait_until(lambda: holds("h3") and not holds("h1"), "the backup to take over")


@pytest.mark.parametrize("group", ["239.1.2.3", "224.0.0.1"])
def test_other_multicast_is_dropped_and_warned_of(chained, group):
    with Multicast(chained, "h2", ["h1", "h3"], 1e6, group=group) as stream:
        wait_until(lambda: stream.sent > 50, "some datagrams")
        notice = wait_warned(chained, "frames from port 1 of switch 2 are dropped")
    assert "would skip the chain of class rest" in notice
    assert stream.arrived == {"h1": [], "h3": []}


def test_a_vlan_s_packets_cross_the_chain_and_keep_their_tag(chained):
    one, other = mac_of(chained, "h1"), mac_of(chained, "h3")
    frame = tagged(udp(one, other, 53, b"in a VLAN"), 30)
    at_box, at_host = chained.tap("fw"), chained.tap("h3")
    with raw(chained, "h1") as wire, raw(chained, "h3") as far:
        far.send(tagged(udp(other, BROADCAST, 9), 30))
        wire.send(frame)
        wait_until(lambda: any(f.data == frame for f in at_host.frames), "the frame")
    assert any(b"in a VLAN" in f.data for f in at_box.frames)


def keepalived(net, name, priority):
    settings = f"/run/keepalived-{name}"
    net.sandbox.path(settings).write_text(KEEPALIVED.format(priority=priority, address=VIRTUAL))
    files = f"--use-file={settings} --pid={settings}.pid --vrrp_pid={settings}.vrrp"
    command = ["keepalived", "--dont-fork", "--vrrp", "--no-syslog", *files.split()]
    return net.hosts[name].popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
