import random
from collections import Counter
from dataclasses import replace
from ipaddress import ip_address

import pytest

from ryu_sol.dataplane.access import Access
from ryu_sol.dataplane.compile import compile_rules
from ryu_sol.dataplane.multicast import floods
from ryu_sol.dataplane.multicast_classes import barring_class
from ryu_sol.dataplane.pipeline import mac_number
from ryu_sol.dataplane.rules import ARP, CONTROLLER, IPV4, TAGGED, TCP, UDP, flows_of
from ryu_sol.dataplane.tracer import best_match
from ryu_sol.dataplane.translator import translated
from ryu_sol.dataplane.update import applied, plan_update
from ryu_sol.dataplane.wiring import Wiring
from ryu_sol.network.topology import Middlebox
from ryu_sol.network.traffic import Match, Policy
from tests.dataplane.cases import OPEN_VSWITCH, network, plan, random_network
from tests.dataplane.flat import KINDS

VRRP = 112
FIREWALL = [Middlebox("fw", "fw", "2")]


def access(net, vlans=None):
    ports = {n.dpid: frozenset(h.port for h in net.hosts if h.switch == n.id) for n in net.nodes}
    return Access(ports, {}, vlans or {}, 10e6)


def compiled(net, policies=(), previous=None, features=OPEN_VSWITCH, **given):
    routes = replace(plan(net, policies), **given)
    return compile_rules(routes, net, policies, features, previous, access=access(net))


def headers(proto=UDP, group="239.1.2.3", port=5004):
    group = {"eth_dst": mac_number("01:00:5e:01:02:03"), "ipv4_dst": int(ip_address(group))}
    return {"eth_type": IPV4, "ip_proto": proto, "udp_dst": port, **group}


def flood(rules, net, sender, sent=None):
    """Return how many copies each host and the controller get, and the links that were crossed."""
    wiring, copies, links = Wiring(net), Counter(), []
    names = {(host.switch, host.port): host.name for host in net.hosts}
    first = {**(sent or headers()), "eth_src": mac_number(sender.mac), "in_port": sender.port}
    on_the_way = [(sender.switch, first)]
    while on_the_way:
        assert len(links) < 100, "a loop"
        switch, packet = on_the_way.pop()
        for port, copy in outputs(rules[wiring.dpids[switch]], packet):
            if out := wiring.exits[switch].get(port):
                links.append(out.name)
                on_the_way.append((out.arrives_at, copy | {"in_port": out.arrives_on}))
            else:
                assert not copy.get("vlan_vid")
                copies["controller" if port == CONTROLLER else names[switch, port]] += 1
    return copies, links


def outputs(rules, packet):
    packet, table = packet | {"metadata": 0}, 0
    while table is not None and (flow := best_match(flows_of(rules, table), packet)):
        for kind, value in flow.actions:
            if kind != "output":
                packet["vlan_vid"] = 0 if kind == "pop_vlan" else TAGGED | value
            elif value != packet["in_port"]:
                yield value, dict(packet)
        value, mask = flow.metadata or (0, 0)
        packet["metadata"], table = packet["metadata"] & ~mask | value, flow.goto


def everyone_but(net, sender):
    return Counter(host.name for host in net.hosts if host != sender)


@pytest.mark.parametrize("seed", range(10))
def test_every_host_gets_one_copy_and_no_step_of_a_repair_loops_or_repeats(seed):
    rng = random.Random(seed)
    whole, rules = random_network(rng), {}
    for _ in range(4):
        net = whole.without(links=[k.name for k in whole.links if rng.random() < 0.25])
        update = plan_update(rules, target := compiled(net, previous=rules))
        rules = {dpid: rules.get(dpid, {}) for dpid in target}
        for phase in update:
            for dpid in rng.sample(list(phase), len(phase)):
                rules[dpid] = applied(rules[dpid], phase[dpid])
                # The links that are left out may only be drained, so they still carry frames.
                copies, _ = flood(rules, whole, rng.choice(whole.hosts))
                assert max(copies.values(), default=0) <= 1
    rules = compiled(whole, previous=rules)
    for sender in whole.hosts:
        assert flood(rules, whole, sender)[0] == everyone_but(whole, sender)
    assert plan_update(rules, compiled(whole, previous=rules)).size == 0


def test_arp_and_dhcp_still_go_to_the_controller():
    net = network("1-2", "1 2")
    broadcast = {"eth_dst": mac_number("ff:ff:ff:ff:ff:ff")}
    for sent in ({"eth_type": ARP}, headers(port=67) | {"udp_src": 68}):
        assert flood(compiled(net), net, net.hosts[0], sent | broadcast)[0] == {"controller": 1}


@pytest.mark.parametrize(
    ("match", "sent", "passes"),
    [
        (Match(), headers(VRRP, "224.0.0.18"), True),
        (Match(), headers(UDP, "224.0.0.102", 1985), True),
        (Match(), headers(VRRP, "239.1.2.3"), False),
        (Match(), headers(UDP, "224.0.0.1"), False),
        (Match(), headers(), False),
        (Match(VRRP), headers(VRRP, "224.0.0.18"), False),
        (Match(dst_port=5004), headers(), False),
        (Match(TCP), headers(), True),
    ],
)
def test_only_control_traffic_that_no_class_names_passes_a_chain(match, sent, passes):
    net, policies = network("1-2", "1 2", FIREWALL), (Policy("guarded", match, ("fw",)),)
    copies, _ = flood(compiled(net, policies), net, net.hosts[0], sent)
    assert copies == {"h2" if passes else "controller": 1}
    assert barring_class(policies, sent) == (None if passes else "guarded")


def test_a_class_keeps_off_its_avoided_switch_or_else_off_the_tree():
    policies = [Policy(avoid=("1",))]
    ring, line = network("1-2 1-3 2-4 3-4", "2 3"), network("1-2 1-3", "2 3")
    assert flood(compiled(ring, policies), ring, ring.hosts[0]) == ({"h2": 1}, ["2-4", "3-4"])
    assert flood(compiled(line, policies), line, line.hosts[0]) == ({"controller": 1}, [])


def test_the_tree_keeps_off_links_that_the_plan_switches_off():
    net = network("1-2 1-3 2-4 3-4", "2 3")
    assert flood(compiled(net, disabled_links=("1-2",)), net, net.hosts[0])[1] == ["2-4", "3-4"]


def test_a_small_table_goes_without_the_tree():
    net = network("1-2", "1 2")
    size = len(flows_of(compiled(net)[1])) - 1
    rules = compiled(net, features=replace(OPEN_VSWITCH, table_size=size))
    assert not floods(rules[1])
    assert flood(rules, net, net.hosts[0])[0] == {"controller": 1}


@pytest.mark.parametrize("features", KINDS[:-1])
def test_single_table_switches_flood_alike(features):
    net, policies = network("1-2 2-3 1-3", "1 1 2 3", FIREWALL), [Policy("rest", chain="fw")]
    logical = compiled(net, policies, features=features)
    rules = {dpid: translated(own, features) for dpid, own in logical.items()}
    for sender in net.hosts:
        vrrp = headers(VRRP, "224.0.0.18")
        assert flood(rules, net, sender, vrrp)[0] == everyone_but(net, sender)
        assert flood(rules, net, sender)[0] == {"controller": 1}
