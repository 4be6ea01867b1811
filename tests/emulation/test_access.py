"""What is plugged into host ports besides plain hosts: VMs, bridges, VLAN trunks and routers."""

import time

import pytest

from ryu_sol.emulation.sandbox import wait_until
from ryu_sol.network.topology import Host
from tests.emulation.helpers import (
    launch,
    network,
    running,
    wait_warned,
)
from tests.emulation.lan import Multicast, configure, host_of, mac_of, raw, with_two_ports
from tests.openflow.wire import BROADCAST, arp, tagged, udp

SCENARIO = {
    "link_capacity": "1 Gbit/s",
    "probe_interval": 0.5,
    "switches": {"4": {"profile": {"stacks_tags": False}}},
}


@pytest.fixture(scope="module")
def net():
    with running(network("1-2 2-3 3-4 1-4"), launch("te", SCENARIO)) as net:
        net.wait_reachable()
        net.controller.wait_settled()
        yield net
        assert "Traceback" not in net.controller.log()


def test_a_quiet_vm_is_reached_within_two_seconds_of_each_move(net):
    """Two machines with one address stand for it, and both their ports stay up."""
    mac, ip, peer = "02:00:00:00:0e:01", "10.0.6.1", net.hosts["h1"]
    configure(peer, f"neigh replace {ip} lladdr {mac} dev eth0")
    for name, switch in (("here", "2"), ("there", "3")):
        net.add_host(Host(name, switch, ips=(ip,)))
        configure(net.hosts[name], f"link set eth0 address {mac}", "address flush dev eth0")
    running_on = None
    for name in ("here", "there", "here", "there", "here"):
        if running_on:
            configure(net.hosts[running_on], "address flush dev eth0")
        known = f"neigh replace {peer.address()} lladdr {mac_of(net, 'h1')} dev eth0"
        configure(net.hosts[name], f"address add {ip}/8 dev eth0", known)
        running_on, moved = name, time.monotonic()
        with raw(net, name) as wire:
            wire.send(arp(mac, ip, ip))
        assert net.ping("h1", name, timeout=2)
        time.sleep(max(0, moved + 1 - time.monotonic()))


def test_a_bridge_on_two_switches_uses_one_port_at_a_time_and_costs_nobody_a_packet(net):
    machine, ends = with_two_ports(net, "bridge", "1", "3")
    behind, ip = ends[0].name, ends[0].ips[0]
    net.controller.wait_settled()
    with (
        net.udp("h1", "h3", rate=200) as there,
        net.udp("h3", "h2", rate=200) as back,
        Multicast(net, "h2", ["h4"], 1e6) as stream,
    ):
        configure(
            machine,
            "link add br0 address 02:00:00:00:0b:01 type bridge",
            *(f"link set {port} master br0 up" for port in ("eth0", "eth1")),
            f"address add {ip}/8 dev br0",
            "link set br0 up",
        )
        notice = wait_warned(net, "a bridge joins")
        pairs = [(behind, "h2"), ("h1", behind), ("h3", behind), ("h4", behind)]
        net.wait_reachable(pairs, timeout=10)
        taps = [net.tap(end.name) for end in ends]
        stream.flow(100)
        flooded = [
            sum(f.outgoing and f.data[0] == 1 and len(f.data) > 100 for f in t.frames) for t in taps
        ]
        active = flooded.index(max(flooded))
        assert min(flooded) == 0 < max(flooded)
        assert notice.endswith(f"switch {ends[active].switch}; only the second is used")
        configure(machine, f"link set eth{active} down")
        net.wait_reachable([("h2", behind), (behind, "h4")], timeout=5)
        configure(machine, f"link set eth{active} up")
        wait_warned(net, f"switch {ends[1 - active].switch}; only the second is used")
        net.wait_reachable(pairs, timeout=5)
    configure(machine, "link set eth0 down", "link set eth1 down")
    wait_until(lambda: "bridge" not in str(net.controller.status()["warnings"]), "it to be gone")
    assert (there.lost, back.lost, there.duplicates, back.duplicates) == (0, 0, 0, 0)
    assert sorted(stream.arrived["h4"]) == list(range(stream.sent))


def sent_to(tap, text):
    return [frame.data for frame in tap.frames if frame.outgoing and text in frame.data]


def test_a_priority_tag_counts_as_no_tag(net):
    tap = net.tap("h4")
    plain = [udp(mac_of(net, "h2"), mac_of(net, "h4"), 9, b"urgent %d" % n) for n in range(2)]
    with raw(net, "h2") as wire:
        for count, frame in enumerate(plain, 1):  # by way of the controller, and then without it
            wire.send(tagged(frame, 0, priority=5))
            wait_until(lambda: len(sent_to(tap, b"urgent")) == count, "the frame")  # noqa: B023
        wire.send(tagged(tagged(udp(mac_of(net, "h2"), mac_of(net, "h4"), 9, b"urgent"), 0), 0))
    assert net.ping("h2", "h4")
    assert sent_to(tap, b"urgent") == plain


def test_vlans_are_carried_by_the_switches_and_kept_apart(net):
    macs = {name: mac_of(net, name) for name in ("h1", "h2", "h3")}
    taps = {name: net.tap(name) for name in (*macs, "h4")}
    for name, vlan in (("h1", 10), ("h3", 10), ("h2", 20), ("h3", 20)):
        with raw(net, name) as wire:
            wire.send(tagged(arp(macs[name], "10.0.0.2", "10.0.0.4"), vlan))
    wait_until(lambda: "dl_vlan=20" in "".join(net.rules("3")), "the rules for the VLANs")
    net.controller.wait_settled()
    frames = [
        tagged(udp(macs["h1"], macs["h2"], 9, b"VLAN test: to a stranger"), 10),
        tagged(udp(macs["h1"], macs["h3"], 9, b"VLAN test: to a member"), 10, priority=3),
        tagged(udp(macs["h1"], BROADCAST, 9, b"VLAN test: to all"), 10),
    ]
    net.controller.kill()  # so that only the switches can carry them
    try:
        with raw(net, "h1") as wire:
            for frame in frames:
                wire.send(frame)
        wait_until(lambda: len(sent_to(taps["h3"], b"VLAN test")) == 2, "the frames")
        before = [net.rules(switch) for switch in net.switches]
    finally:
        net.controller.restart()
    net.wait_discovered()
    net.controller.wait_settled()
    got = {name: sorted(sent_to(tap, b"VLAN test")) for name, tap in taps.items()}
    assert got == {"h1": [], "h2": [], "h3": sorted(frames[1:]), "h4": []}
    assert [net.rules(switch) for switch in net.switches] == before
    # Nobody answered in a VLAN for the untagged network's 10.0.0.4.
    assert not [f for f in taps["h1"].frames if f.data[6:12].hex(":") == mac_of(net, "h4")
                and f.data[12:14] == b"\x81\x00"]  # fmt: skip


def test_a_switch_that_cannot_stack_tags_names_the_port_and_the_vlan(net):
    with raw(net, "h4") as wire:
        wire.send(tagged(arp(mac_of(net, "h4"), "10.0.0.4", "10.0.0.1"), 77))
    assert f"port {host_of(net, 'h4').port} of switch 4" in wait_warned(net, "VLAN 77")


def test_a_router_between_two_networks_gives_no_warning(start):
    net = start(network("1-2 3-4", "1 4"), launch("te", {"link_capacity": "1 Gbit/s"}))
    router, _ = with_two_ports(net, "router", "2", "3")
    router.run("sh", "-c", "echo 1 > /proc/sys/net/ipv4/ip_forward && ethtool -K eth1 tx off")
    for side, name in enumerate(("h1", "h2")):
        configure(
            router, f"address add 10.{side + 1}.0.254/24 dev eth{side}", f"link set eth{side} up"
        )
        net.hosts[name].ips = (f"10.{side + 1}.0.1",)
        configure(
            net.hosts[name],
            "address flush dev eth0",
            f"address add 10.{side + 1}.0.1/24 dev eth0",
            f"route replace default via 10.{side + 1}.0.254",
        )
    net.wait_reachable([("h1", "h2"), ("h2", "h1")])
    with net.udp("h1", "h2", rate=200) as stream:
        wait_until(lambda: stream.received > 500, "a round of counters")
        net.controller.wait_settled()
    assert stream.lost == 0
    assert "warning" not in net.controller.log()
