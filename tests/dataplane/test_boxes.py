"""What untagged middleboxes are handed, and what becomes of what they return."""

import random
from collections import Counter
from dataclasses import replace
from itertools import permutations, product

import pytest

from ryu_sol.dataplane.compile import compile_rules
from ryu_sol.dataplane.pipeline import Table, mac_number
from ryu_sol.dataplane.rules import ARP, ICMPV6, TCP, UDP, Features, flows_of
from ryu_sol.dataplane.tracer import cross_box, forward
from ryu_sol.dataplane.wiring import Wiring
from ryu_sol.network.topology import Middlebox
from ryu_sol.network.traffic import Match, Policy
from tests.dataplane import cases
from tests.dataplane.cases import OPEN_VSWITCH, WEB, send
from tests.dataplane.test_update import probes, states

FW = Middlebox("fw", "fw", "2", in_port=10, out_port=11)
IDS = Middlebox("ids", "ids", "3", in_port=12)
SSH = Policy("ssh", Match(TCP, dst_port=22), ("fw",))


def line(*boxes, hosts="1 3"):
    return cases.network("1-2 2-3", hosts, boxes)


def compiled(net, policies, features=OPEN_VSWITCH, **splits):
    return compile_rules(cases.plan(net, policies, **splits), net, policies, features)


def follow(rules_now, net, switch, headers, flow_hash=0, rewrite=None):
    """Return what each box was handed by which port, where the packet left, and as what.

    `rules_now()` gives the rules at each hop, and `rewrite` the headers that a box changes.
    """
    wiring, headers, handed = Wiring(net), dict(headers), []
    destination = headers["eth_dst"]
    for _ in range(100):
        port = forward(rules_now()[wiring.dpids[switch]], headers, flow_hash)
        seen = {name: v for name, v in headers.items() if name not in ("metadata", "reg0") and v}
        if not (out := wiring.exits[switch].get(port)):
            return handed, (switch, port), seen
        if out.is_box:
            handed.append((out.name, port, seen))
            assert cross_box(wiring, out, headers, destination)
            headers |= (rewrite or {}).get(out.name, {})
        switch, headers["in_port"] = out.arrives_at, out.arrives_on
    raise AssertionError("the packet loops")


def journey(rules, net, *headers, src=0, dst=1, rewrite=None, **named):
    sent = cases.packet(net.hosts[src], net.hosts[dst], *headers, **named)
    return sent, *follow(lambda: rules, net, net.hosts[src].switch, sent, 0, rewrite)


def but_for_the_port(headers):
    return {name: value for name, value in headers.items() if name != "in_port"}


@pytest.mark.parametrize("switch", "123")
def test_a_wire_gets_the_hosts_own_frame_and_a_tagged_one_gets_a_label(switch):
    for tagged in (False, True):
        net = line(replace(FW, switch=switch, tagged=tagged))
        sent, [(_, port, seen)], _, arrived = journey(compiled(net, [SSH]), net, TCP, 22)
        assert (port, bool(seen.pop("vlan_vid", 0))) == (10, tagged)
        assert but_for_the_port(seen) == but_for_the_port(arrived) == but_for_the_port(sent)


@pytest.mark.parametrize("switch", "123")
def test_a_bridge_is_never_given_a_destination_that_it_may_have_learned(switch):
    net = line(replace(FW, switch=switch, kind="bridge"), hosts="1 1 3")
    rules, macs = compiled(net, [SSH]), {mac_number(host.mac) for host in net.hosts}
    for src, dst in permutations(range(3), 2):
        sent, [(_, _, seen)], _, arrived = journey(rules, net, TCP, 22, src=src, dst=dst)
        assert seen["eth_dst"] not in macs
        assert seen["eth_src"] == sent["eth_src"]
        assert but_for_the_port(arrived) == but_for_the_port(sent)


@pytest.mark.parametrize("version", [4, 6])
@pytest.mark.parametrize("kind", ["wire", "bridge", "routed"])
def test_what_does_not_come_from_the_inside_enters_by_the_other_port(kind, version):
    net = line(replace(cases.of_kind(FW, kind), inside=("10.0.0.1/32", "fd00::1/128")))
    policies = [replace(SSH, stateful=True)]
    rules = compiled(net, policies)
    _, [(_, there, _)], end, _ = journey(rules, net, TCP, 22, 999, version)
    _, [(_, back, _)], start, _ = journey(rules, net, TCP, 999, 22, version, src=1, dst=0)
    assert (there, back, end, start) == (10, 11, ("3", 1), ("1", 1))


@pytest.mark.parametrize("kind", ["wire", "bridge"])
def test_a_box_serves_two_places_of_one_chain(kind):
    net = line(replace(FW, kind=kind), IDS)
    rules = compiled(net, [replace(WEB, chain=("fw", "ids", "fw"))])
    sent, handed, end, arrived = journey(rules, net, TCP, 80)
    assert ([name for name, *_ in handed], end) == (["fw", "ids", "fw"], ("3", 1))
    assert but_for_the_port(arrived) == but_for_the_port(sent)


def test_a_router_at_two_places_of_one_chain_fails_closed():
    net = line(cases.of_kind(FW, "routed"), IDS)
    rules = compiled(net, [replace(WEB, chain=("fw", "ids", "fw"))])
    assert send(rules, net, "h1", "h2", TCP, 80) == ("dropped", cases.path(net, "1"), None)


@pytest.mark.parametrize(("kind", "outcome"), [("wire", "delivered"), ("bridge", "dropped")])
def test_a_switch_that_cannot_rewrite_macs_serves_only_wires(kind, outcome):
    net = line(replace(FW, kind=kind))
    rules = compiled(net, [SSH], Features(sets_macs=False, packet_in=True))
    assert send(rules, net, "h1", "h2", TCP, 22).outcome == outcome
    assert "set_eth_dst" not in {a.kind for flow in flows_of(rules[2]) for a in flow.actions}


def test_a_box_is_first_for_one_class_and_last_for_another():
    net = line(FW, IDS)
    rules = compiled(net, [WEB, replace(SSH, chain=("ids", "fw"))])
    assert send(rules, net, "h1", "h2", TCP, 80).path.middleboxes == ("fw", "ids")
    assert send(rules, net, "h1", "h2", TCP, 22).path.middleboxes == ("ids", "fw")


MARKED = Policy("marked", Match(TCP, dst_port=80, dscp=10), ("fw", "ids"))


@pytest.mark.parametrize(
    ("policies", "rewrite", "boxes", "port"),
    [
        ([MARKED], {"tcp_dst": 8080, "ip_dscp": 0, "ipv4_src": 7, "eth_src": 7}, "fw ids", 1),
        ([MARKED, replace(SSH, chain=("fw", "ids"))], {"tcp_dst": 8080}, "fw ids", 1),
        ([MARKED, SSH], {"ip_dscp": 0}, "fw ids", 1),
        ([MARKED, SSH], {"tcp_dst": 8080}, "fw", None),
        ([MARKED], {"eth_dst": 8}, "fw", None),
    ],
)
def test_a_rewritten_packet_goes_on_where_that_is_unambiguous(policies, rewrite, boxes, port):
    net = line(FW, IDS)
    rules = compiled(net, policies)
    _, handed, end, _ = journey(rules, net, TCP, 80, ip_dscp=10, rewrite={"fw": rewrite})
    assert ([name for name, *_ in handed], end[1]) == (boxes.split(), port)


@pytest.mark.parametrize("version", [4, 6])
def test_what_a_router_sends_to_a_made_up_gateway_goes_on_by_its_ip_destination(version):
    net = line(cases.of_kind(FW, "routed"))
    rewrite = {"fw": {"eth_dst": 0x020000ABCDEF}}
    sent, _, end, arrived = journey(compiled(net, [SSH]), net, TCP, 22, 9, version, rewrite=rewrite)
    assert (end, arrived["eth_dst"]) == (("3", 1), sent["eth_dst"])


def test_what_a_box_sends_unasked_does_not_enter_as_a_hosts():
    net = line(replace(FW, switch="1"))
    rules = compiled(net, [])
    for port in FW.ports:
        assert send(rules, net, "h1", "h2", in_port=port).outcome == "dropped"
    drops = [f for f in flows_of(rules[1], Table.CLASS) if f.value_of("in_port")]
    assert [(flow.actions, flow.goto) for flow in drops] == [((), None)] * 2


def test_address_resolution_passes_a_chain_that_takes_everything_else():
    net = line(cases.of_kind(FW, "routed"))
    rules = compiled(net, [Policy(chain="fw", stateful=True)])
    discovery = {"proto": ICMPV6, "version": 6}
    for headers, boxes in (
        ({"eth_type": ARP}, ()),
        ({**discovery, "icmpv6_type": 135}, ()),
        ({**discovery, "icmpv6_type": 136}, ()),
        ({**discovery, "icmpv6_type": 128}, ("fw",)),
    ):
        went = send(rules, net, "h1", "h2", **headers)
        assert (went.outcome, went.path.middleboxes) == ("delivered", boxes)


PAIRS = cases.network(
    "1-2 1-3 2-4 2-5 3-4 3-5 4-6 5-6",
    "1 6",
    [Middlebox(name, name[:-1], name[-1], in_port=10) for name in ("fw2", "fw3", "ids4", "ids5")],
)


@pytest.mark.parametrize(
    ("features", "flows", "error"), [(OPEN_VSWITCH, 2048, 0.02), (Features(), 64, 2 / 64)]
)
@pytest.mark.parametrize("parts", [(6, 1, 2, 4), (1, 3, 5, 0)])
def test_splits_before_and_after_a_box_are_independent(features, flows, error, parts):
    """The tracer's select groups all hash alike, as those of Open vSwitch do."""
    ways = [f"1 {a} fw{a} {b} ids{b} 6" for a, b in product("23", "45")]
    planned = {way: part / sum(parts) for way, part in zip(ways, parts, strict=True)}
    plan = cases.plan(PAIRS, [WEB], web=planned)
    plan = replace(plan, routes=[route for route in plan.routes if route.traffic.src == "1"])
    rules = compile_rules(plan, PAIRS, [WEB], features)
    hashes = range(64, 64 + flows)
    taken = Counter(send(rules, PAIRS, "h1", "h2", TCP, 80, flow_hash=n).path for n in hashes)
    for way, fraction in planned.items():
        assert taken[cases.path(PAIRS, way)] / flows == pytest.approx(fraction, abs=error)


def test_with_no_groups_the_split_after_a_box_goes_by_address():
    net = cases.network("1-2 2-4 2-5 4-6 5-6", "1 1 6", [PAIRS.middleboxes[n] for n in (0, 2, 3)])
    planned = {"1 2 fw2 4 ids4 6": 0.5, "1 2 fw2 5 ids5 6": 0.5}
    rules = compiled(net, [WEB], Features(select_groups=0), web=planned)
    met = {send(rules, net, host, "h3", TCP, 80).path.middleboxes for host in ("h1", "h2")}
    assert met == {("fw2", "ids4"), ("fw2", "ids5")}


@pytest.mark.parametrize("seed", range(24))
def test_a_stateful_chain_of_two_services_keeps_both_directions_together(seed):
    rng = random.Random(seed)
    net = cases.random_network(rng)
    policies = [replace(WEB, stateful=True), Policy(chain=("ids", "fw"), stateful=True)]
    plan = cases.random_plan(rng, net, policies)
    rules = compile_rules(plan, net, policies, cases.FEATURES[seed % 4])
    behind = [replace(h, ips=(f"10.0.{n}.{rng.randrange(8)}",)) for n, h in enumerate(net.hosts)]
    for (a, b), port in product([*permutations(net.hosts, 2), *permutations(behind, 2)], (80, 81)):
        there = send(rules, net, a, b, TCP, port, 999, flow_hash=rng.randrange(64))
        back = send(rules, net, b, a, TCP, 999, port, flow_hash=rng.randrange(64))
        assert there.outcome == back.outcome == "delivered"
        assert there.path.middleboxes == back.path.middleboxes != ()


def test_the_slow_start_of_one_path_is_not_joined_to_the_slow_end_of_another():
    net = cases.network("1-2 1-4 4-2 2-3 2-5 5-3", "1 3", [FW])
    net = replace(net, links=[replace(link, latency=0.001) for link in net.links])
    policies = [replace(SSH, max_latency=0.003)]
    rules = compiled(net, policies, ssh={"1 4 2 fw 3": 0.5, "1 2 fw 5 3": 0.5})
    paths = {send(rules, net, "h1", "h2", TCP, 22, flow_hash=n).path for n in range(64)}
    assert {path.nodes[-1] for path in paths} == {"3"}
    assert max(len(path.links) for path in paths) == 3


def test_only_the_class_that_starts_at_an_avoided_switch_returns_through_it():
    net = cases.network("1-2 1-3 2-4 4-3", "1 3 2", [FW])
    policies = [replace(SSH, avoid=("1",))]
    rules = compiled(net, policies, ssh={"1 2 fw 1 3": 1})
    for flow_hash in range(8):
        for src, way in (("h1", "1 2 fw 1 3"), ("h3", "2 fw 4 3")):
            went = send(rules, net, src, "h2", TCP, 22, flow_hash=flow_hash)
            assert went.path == cases.path(net, way)


def assert_lossless(rng, net, old, new, policies):
    """Packets meet ever newer rules on their way, until the old ones have drained."""
    history = [old, *(rules for phase, rules in states(rng, old, new) if phase != "clean")]
    by_port = {cases.KINDS[policy.name][1]: policy for policy in policies}
    by_mac = {mac_number(host.mac): (host.switch, host.port) for host in net.hosts}
    for switch, headers, flow_hash in probes(rng, net) * 4:
        now = [rng.randrange(len(history))]

        def rules_now(now=now):
            now[0] = min(now[0] + int(rng.random() ** 4 * len(history)), len(history) - 1)
            return history[now[0]]

        handed, end, _ = follow(rules_now, net, switch, headers, flow_hash)
        policy = by_port[headers["udp_dst" if headers["ip_proto"] == UDP else "tcp_dst"]]
        assert end == by_mac[headers["eth_dst"]]
        assert cases.keeps_chain(net, policy, [name for name, *_ in handed])


@pytest.mark.parametrize("seed", range(16))
def test_an_update_loses_no_packet_and_skips_no_box(seed):
    rng = random.Random(seed)
    net, features = cases.random_network(rng), cases.FEATURES[seed % 4]
    old = compile_rules(cases.random_plan(rng, net), net, cases.POLICIES, features)
    new = compile_rules(cases.random_plan(rng, net), net, cases.POLICIES, features, old)
    assert_lossless(rng, net, old, new, cases.POLICIES)


@pytest.mark.parametrize("seed", range(4))
def test_two_classes_can_swap_boxes(seed):
    net = line(FW, replace(FW, name="fw2", switch="1"), IDS)
    policies = [WEB, SSH, Policy("udp", Match(UDP)), Policy()]
    one = {"web": {"1 2 fw 3 ids": 1}, "ssh": {"1 fw2 2 3": 1}}
    other = {"web": {"1 fw2 2 3 ids": 1}, "ssh": {"1 2 fw 3": 1}}
    old = compiled(net, policies, **one)
    new = compile_rules(cases.plan(net, policies, **other), net, policies, OPEN_VSWITCH, old)
    assert_lossless(random.Random(seed), net, old, new, policies)
