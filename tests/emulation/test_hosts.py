"""Hosts that come, move, stay silent or misbehave, on one shared network."""

import shutil
import time
from contextlib import suppress

import pytest

from ryu_sol.control.discovery.hosts import MAX_HOSTS_PER_PORT
from ryu_sol.emulation.sandbox import wait_until
from ryu_sol.network.topology import Host, Link, Middlebox
from tests.emulation.helpers import launch, network, running
from tests.emulation.lan import mac_of, raw
from tests.openflow.wire import BROADCAST, arp, ethernet, udp

LLDP = 0x88CC
FIREWALL = Middlebox("fw", "fw", "2", in_port=10, out_port=11)
DECLARED = {"switch": 3, "port": 30, "mac": "02:00:00:00:0d:01", "ip": "10.0.9.1"}
SCENARIO = {
    "probe_interval": 0.5,
    "link_capacity": "1 Gbit/s",
    "middleboxes": {"fw": {"service": "fw", "switch": 2, "in_port": 10, "out_port": 11}},
    "classes": {"guarded": {"match": {"ip_proto": "udp", "dst_port": 999}, "chain": ["fw"]}},
    "hosts": {"printer": DECLARED},
}


@pytest.fixture(scope="module")
def net():
    with running(network("1-2 2-3 3-4 1-4", boxes=[FIREWALL]), launch("te", SCENARIO)) as net:
        net.wait_reachable()
        yield net
        assert "Traceback" not in net.controller.log()


def links(net):
    return net.controller.status()["links"]


def test_a_link_and_a_host_added_at_run_time_are_found(net):
    before = links(net)
    net.add_link(Link("1", "3", 1e10))
    net.add_host(Host("late", "4"))
    wait_until(lambda: links(net) == before + 1, "the new link")
    net.wait_reachable([("late", "h2"), ("h1", "late")], ipv6=True)


def test_a_host_that_moves_is_followed(net):
    net.move_host("h4", "2")
    net.wait_reachable([("h1", "h4"), ("h4", "h3")], timeout=10)


@pytest.mark.parametrize("ip", ["10.0.8.1", "fd00::8:1"])
def test_a_silent_host_is_asked_for_when_its_address_is_only_in_a_cache(net, ip):
    ipv6 = ":" in ip
    name = f"quiet{int(ipv6)}"
    host = net.add_host(Host(name, "3", ips=(ip,)))
    net.hosts[name].run(
        "ip",
        "neigh",
        "add",
        net.hosts["h1"].address(ipv6),
        "lladdr",
        mac_of(net, "h1"),
        "dev",
        "eth0",
    )
    net.hosts["h1"].run("ip", "neigh", "add", ip, "lladdr", host.mac, "dev", "eth0")
    # Its port going down makes the controller forget whatever it said on coming up.
    port = net.interface("3", host.port)
    net.ovs.vsctl("del-port", port)
    wait_until(lambda: host.mac not in str(net.controller.get("topology")), "it to be forgotten")
    net.ovs.vsctl(
        "add-port", "s3", port, "--", "set", "interface", port, f"ofport_request={host.port}"
    )
    net.wait_reachable([("h1", name)], timeout=5, ipv6=ipv6)


def test_a_declared_host_is_routed_to_and_answered_for_before_it_speaks(net):
    net.add_host(Host("printer", "3", 30, DECLARED["mac"], (DECLARED["ip"],)))
    net.hosts["printer"].run("ip", "link", "set", "eth0", "arp", "off")
    wait_until(lambda: DECLARED["mac"] in "".join(net.rules("1")), "rules for it")
    with net.udp("h1", "printer", rate=100) as stream:
        wait_until(lambda: stream.sent > 20, "some datagrams")
    assert stream.lost == 0


def test_the_first_packets_to_a_new_host_cross_their_chain(net):
    net.add_host(Host("fresh", "4", ips=("10.0.7.1",)))
    before = net.boxes["fw"].packets()
    with net.udp("fresh", "h1", rate=20, port=999) as stream:
        wait_until(lambda: stream.received > 10, "some datagrams")
    assert (stream.lost, stream.duplicates) == (0, 0)
    assert net.boxes["fw"].packets() - before == stream.sent


def test_a_broadcast_reaches_each_host_once_unless_it_needs_a_chain(net):
    taps = [net.tap(name) for name in ("h2", "h3", "1-2", "fw")]
    with raw(net, "h1") as wire:
        for port, text in ((999, b"guarded"), (998, b"harmless")):
            wire.send(udp(mac_of(net, "h1"), BROADCAST, port, text))

    def copies(text):
        return [sum(text in frame.data for frame in tap.frames) for tap in taps]

    wait_until(lambda: all(copies(b"harmless")[:2]), "the broadcast")
    assert net.ping("h1", "h3")
    assert (copies(b"harmless"), copies(b"guarded")) == ([1, 1, 1, 0], [0, 0, 0, 0])


@pytest.mark.skipif(not all(map(shutil.which, ("dnsmasq", "busybox"))), reason="no DHCP programs")
def test_a_host_gets_a_lease_from_a_server_on_another_switch(net):
    net.add_host(Host("client", "3", ips=("fd00::c",)))
    flags = "--no-daemon --conf-file=/dev/null --port=0 --no-ping --leasefile-ro --interface=eth0"
    server = net.hosts["h1"].popen(["dnsmasq", *flags.split(), "--dhcp-range=10.0.5.5,10.0.5.5"])
    try:
        said = net.hosts["client"].run(
            "sh", "-c", "busybox udhcpc -nqf -T1 -t8 -ieth0 -s true 2>&1"
        )
    finally:
        server.kill()
        server.communicate()
    assert "lease of 10.0.5.5" in said


def test_hosts_cannot_forge_reflect_or_carry_probes_into_a_link(net):
    before = links(net)
    with raw(net, "h1", LLDP) as one, raw(net, "h3", LLDP) as other:
        for _ in range(4):
            for here, there in ((one, other), (other, one)):
                probe = here.recv(200)
                there.send(probe)
                here.send(probe)
                for place in range(14, len(probe)):
                    there.send(probe[:place] + bytes([probe[place] ^ 1]) + probe[place + 1 :])
    wait_until(lambda: "which have hosts" in net.controller.log(), "the relay to be noticed")
    assert links(net) == before
    assert net.ping("h1", "h3")


def test_a_flood_of_new_addresses_and_rubbish_harms_nobody_else(net):
    net.add_host(Host("rogue", "1"))
    net.wait_reachable([("rogue", "h1"), ("h1", "h3")])
    before, log = net.controller.status(), len(net.controller.log())
    with raw(net, "rogue") as wire, net.udp("h1", "h3", rate=200) as stream:
        for number in range(20_000):
            mac = (6 << 40 | number).to_bytes(6).hex(":")
            asking = arp(mac, f"10.9.{number >> 8}.{number & 255}", "10.200.0.1")
            rubbish = ethernet(
                mac, BROADCAST, (LLDP, 0x0800, 0x86DD)[number % 3], asking[number % 40 :]
            )
            with suppress(OSError):
                wire.send(asking if number % 2 else rubbish)
            if number % 100 == 0:
                time.sleep(0.02)
            if number == 10_000:
                net.add_host(Host("newcomer", "1"))
                assert net.ping("newcomer", "h3", timeout=3)
    after = net.controller.status()
    assert stream.lost == 0
    assert " down" not in net.controller.log()[log:]
    assert after["links"] == before["links"]
    assert after["hosts"] <= before["hosts"] + MAX_HOSTS_PER_PORT
    assert any("too many hosts" in warning for warning in after["warnings"])
