"""Compiled rules on Open vSwitch with no controller, loaded from their `ovs-ofctl` text."""

import random
import re
from itertools import permutations

import pytest

from ryu_sol.dataplane.compile import compile_rules
from ryu_sol.dataplane.ovs import bundle_lines, entry_text, field_text
from ryu_sol.dataplane.rules import CONTROLLER, LLDP, TAGGED, TCP, UDP, Features, Meter, fields
from ryu_sol.dataplane.tracer import forward
from ryu_sol.dataplane.wiring import Wiring
from ryu_sol.emulation.sandbox import wait_until
from ryu_sol.network.topology import Middlebox
from ryu_sol.network.traffic import Match, Policy
from tests.dataplane import cases
from tests.emulation.helpers import running

BOXES = [
    Middlebox("fw1", "fw", "2", in_port=10, out_port=11),
    Middlebox("fw2", "fw", "3", in_port=10),
    Middlebox("ids", "ids", "4", in_port=10, out_port=11),
]
NET = cases.network("1-2 2-4 1-3 3-4", hosts="1 1 4", boxes=BOXES)
TWO_WAYS = {"1 2 4": 0.75, "1 3 4": 0.25}
TWO_FIREWALLS = {"1 2 fw1 4": 0.5, "1 3 fw2 4": 0.5}
STATIC = Features(hashing=True)


@pytest.fixture(scope="module")
def net():
    with running(NET) as net:
        yield net


def load(net, plan, policies=(), features=STATIC, previous=None):
    rules = compile_rules(plan, NET, policies, features, previous)
    for dpid, own in rules.items():
        for kind in ("flows", "groups", "meters"):
            net.ofctl(f"del-{kind}", dpid)
        for meter in (entry for entry in own.values() if isinstance(entry, Meter)):
            net.ofctl("add-meter", dpid, entry_text(meter))
        command = ("ovs-ofctl", "-OOpenFlow13", "bundle", net.bridge(dpid), "-")
        net.sandbox.run(*command, stdin="\n".join(bundle_lines(own)))
    net.appctl("revalidator/purge")  # or the datapath's cache follows the old rules a little longer
    return rules


def seen_at(net, places, *hosts, seconds=0.3, **options):
    """Send a stream, and return it with the datagrams that each place saw."""
    taps = [net.tap(place) for place in places]
    stream = net.udp(*hosts, seconds=seconds, **options).wait()
    return stream, [tap.stop().datagrams(stream) for tap in taps]


@pytest.mark.parametrize("features", [STATIC, Features()], ids=["nicira", "plain"])
def test_all_hosts_exchange_full_size_packets_through_a_chain(net, features):
    policies = [Policy(chain=("fw", "ids"))]
    load(net, cases.plan(NET, policies), policies, features)
    net.wait_reachable(size=1500, timeout=5)
    net.wait_reachable(size=1500, ipv6=True, timeout=5)
    stream, (fw, ids) = seen_at(net, ["fw1", "ids"], "h1", "h2")
    assert stream.lost == 0
    assert all(fw[number] < ids[number] for number in range(stream.sent))


@pytest.mark.parametrize("ipv6", [False, True])
def test_udp_flows_of_one_pair_of_hosts_spread_by_the_fractions(net, ipv6):
    load(net, cases.plan(NET, default=TWO_WAYS))
    net.wait_reachable(ipv6=ipv6, timeout=5)
    stream, (upper, lower) = seen_at(net, ["1-2", "1-3"], "h1", "h3", flows=300, ipv6=ipv6)
    assert stream.lost == 0
    assert len(upper) + len(lower) == stream.sent
    assert len(upper) / stream.sent == pytest.approx(0.75, abs=0.12)


def test_a_new_split_moves_flows_one_way_only_and_about_as_many_as_it_changed_by(net):
    flows, rules, upper = 200, None, []
    with net.udp("h1", "h3", flows=flows) as stream:
        for part in (0.5, 0.6):
            plan = cases.plan(NET, default={"1 2 4": part, "1 3 4": 1 - part})
            rules = load(net, plan, previous=rules)
            net.wait_reachable(timeout=5)
            with net.tap("1-2") as tap:
                stream.wait_received(2 * flows)
            upper.append({number % flows for number in tap.datagrams(stream)})
    assert upper[0] < upper[1]
    assert len(upper[1] - upper[0]) / flows < 0.2


def test_tcp_connections_take_both_paths(net):
    load(net, cases.plan(NET, default={"1 2 4": 0.5, "1 3 4": 0.5}))
    net.wait_reachable(timeout=5)
    before = {link: net.carried(link)[0] for link in ("1-2", "1-3")}
    net.tcp([("h1", "h3")] * 24, seconds=20)
    wait_until(
        lambda: all(net.carried(link)[0] - start > 50_000 for link, start in before.items()),
        "both paths to carry traffic",
    )


def test_without_select_groups_addresses_choose_the_path(net):
    load(net, cases.plan(NET, default=dict.fromkeys(TWO_WAYS, 0.5)), (), Features(select_groups=0))
    net.wait_reachable(timeout=5)
    used = []
    for host in ("h1", "h2"):
        stream, links = seen_at(net, ["1-2", "1-3"], host, "h3", flows=8, seconds=0.1)
        used.append([len(seen) / stream.sent for seen in links])
    assert sorted(used) == [[0, 1], [1, 0]]


@pytest.mark.parametrize("match", [Match(TCP, dst_port=8080), Match(TCP)], ids=["port", "all"])
def test_each_connection_of_a_stateful_class_meets_one_firewall_both_ways(net, match):
    policies = [Policy("web", match, "fw", stateful=True)]
    load(net, cases.plan(NET, policies, web=TWO_FIREWALLS), policies)
    net.wait_reachable(timeout=5)
    pairs = [("h1", "h3"), ("h2", "h3")] * 6
    with (
        net.tap("fw1") as fw1,
        net.tap("fw2") as fw2,
        net.tcp(pairs, seconds=20, rate=1e6, port=8080) as flows,
    ):
        wait_until(lambda: all(flows.received), "every connection to deliver")
    ends = [set(tcp_ends(tap)) for tap in (fw1, fw2)]
    assert [len(seen) for seen in ends] == [12, 12]
    assert all({(dst, src) for src, dst in seen} == seen for seen in ends)


def tcp_ends(tap):
    """Yield the address and port at both ends of each TCP segment that a box was sent."""
    for ip in (frame.data[14:] for frame in tap.frames if frame.outgoing):
        if ip[0] == 0x45 and ip[9] == TCP and (8080).to_bytes(2) in (ip[20:22], ip[22:24]):
            yield (ip[12:16], ip[20:22]), (ip[16:20], ip[22:24])


@pytest.mark.parametrize("ipv6", [False, True])
def test_fragments_cross_the_chain_of_their_port(net, ipv6):
    policies = [Policy("dns", Match(UDP, dst_port=5300), "fw")]
    load(net, cases.plan(NET, policies), policies)
    net.wait_reachable(ipv6=ipv6, timeout=5)
    before = net.boxes["fw1"].packets()
    stream = net.udp("h1", "h3", 100, size=4000, port=5300, ipv6=ipv6, seconds=0.2).wait()
    assert stream.lost == 0
    assert net.boxes["fw1"].packets() - before >= 3 * stream.sent > 0


@pytest.mark.parametrize("fault", ["1-2", "2-4", "fw1"])
def test_a_dead_port_is_bypassed_and_the_chain_kept(net, fault):
    policies = [Policy("udp", Match(UDP), "fw")]
    load(net, cases.plan(NET, policies, udp={"1 2 fw1 4": 1}), policies)
    net.wait_reachable(timeout=5)
    set_part = net.set_box if fault in net.boxes else net.set_link
    try:
        with net.tap("fw1") as fw1, net.tap("fw2") as fw2, net.udp("h1", "h3") as stream:
            stream.wait_received(100)
            set_part(fault, up=False)
            stream.wait_received(400)
    finally:
        set_part(fault, up=True)
        wait_until(lambda: all_ports_are_up(net), "the ports to come back")
    assert stream.arrived >= set(range(stream.sent - 100, stream.sent))
    assert stream.arrived <= fw1.datagrams(stream).keys() | fw2.datagrams(stream).keys()


def all_ports_are_up(net):
    described = (net.ofctl("dump-ports-desc", switch).split("LOCAL")[0] for switch in net.switches)
    return not any("LINK_DOWN" in ports for ports in described)


def test_a_meter_holds_a_class_to_the_rate_admitted(net):
    load(net, cases.plan(NET, volume=8e6, default={"1 2 4": 0.25}))
    net.wait_reachable(timeout=5)
    stream = net.udp("h1", "h3", 1000, size=1000, seconds=1.5).wait()
    seconds_and_burst = 1.5 + 0.25
    assert stream.received == pytest.approx(250 * seconds_and_burst, rel=0.2)


@pytest.mark.parametrize("seed", range(3))
def test_the_tracer_agrees_with_open_vswitch_at_every_hop(net, seed):
    rng, fabric = random.Random(seed), Wiring(NET)
    features = [cases.OPEN_VSWITCH, Features(select_groups=0), Features(chaining=False)][seed]
    rules = load(net, cases.random_plan(rng, NET), cases.POLICIES, features)
    oddities = [
        {"eth_dst": 7},
        {"eth_src": 7},
        {"vlan_vid": TAGGED | 3},
        {"tcp_dst": 0, "tcp_src": 0},
    ]
    sent = [
        (src.switch, cases.packet(src, dst, *kind, rng.randrange(1024, 2**16), rng.choice([4, 6])))
        for src, dst in permutations(NET.hosts, 2)
        for kind in cases.KINDS.values()
    ]
    sent += [("1", cases.packet(*NET.hosts[::2], **odd)) for odd in oddities]
    sent += [("1", {"in_port": port, "eth_type": LLDP}) for port in (1, 3)]
    for switch, packet in sent:
        while True:
            port, label, slot = traced(net, switch, packet, rng)
            expected = forward(rules[fabric.dpids[switch]], packet, slot)
            assert (port, label) == (expected, packet.get("vlan_vid", 0) if port else 0)
            if not (out := fabric.exits[switch].get(port)):
                break
            switch, packet["in_port"] = out.arrives_at, out.arrives_on


def traced(net, switch, packet, rng):
    """Return the port and tag that `ofproto/trace` sends a packet with, and the slot it chose."""
    headers = {k: v for k, v in packet.items() if k not in ("metadata", "reg0", "vlan_vid")}
    flow = [*map(field_text, fields(**headers)), f"vlan_tci={packet.get('vlan_vid', 0):#x}"]
    flow.append(f"dp_hash={rng.randrange(1, 2**32)}")
    text = net.appctl("ofproto/trace", net.bridge(switch), ",".join(flow))
    slot = re.search(r"^ *\d+\. reg0=(\w+)|using bucket (\d+)", text, re.MULTILINE)
    slot = int(slot[1] or slot[2], 0) if slot else 0
    if chosen := re.search(r"Final flow:.*reg0=(\w+)", text):
        slot = int(chosen[1], 0)
    datapath = text.rsplit("Datapath actions: ", 1)[1].strip()
    if "controller" in datapath:
        return CONTROLLER, 0, slot
    if not (output := re.search(r"(?:^|,)(\d+)$", datapath)):
        return None, 0, slot
    ports = re.findall(r"-eth\d+ (\d+)/(\d+):", net.appctl("dpif/show"))
    pushed = re.search(r"push_vlan\(vid=(\d+)", datapath)
    kept = 0 if "pop_vlan" in datapath else packet.get("vlan_vid", 0)
    port = next(int(number) for number, inside in ports if inside == output[1])
    return port, TAGGED | int(pushed[1]) if pushed else kept, slot
