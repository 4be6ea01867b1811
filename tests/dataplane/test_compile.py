"""What compiled rules do to packets."""

import random
from collections import Counter
from dataclasses import replace
from itertools import permutations, product

import pytest

from ryu_sol.dataplane.compile import compile_rules
from ryu_sol.dataplane.installed import meanings
from ryu_sol.dataplane.labels import NoRoomError
from ryu_sol.dataplane.pipeline import SLOTS, Table
from ryu_sol.dataplane.rules import LLDP, TAGGED, TCP, UDP, Features, Group, Meter, flows_of
from ryu_sol.dataplane.update import plan_update
from ryu_sol.dataplane.wiring import Wiring
from ryu_sol.model.plan import Plan
from ryu_sol.network.topology import Middlebox
from ryu_sol.network.traffic import Policy
from tests.dataplane import cases
from tests.dataplane.cases import OPEN_VSWITCH, POLICIES, WEB, send

BOXES = [
    Middlebox("fw", "fw", "2", in_port=10, out_port=11),
    Middlebox("ids", "ids", "3", in_port=10),
]
STAR = cases.network("1-2 1-3 1-4", hosts="1 1 4", boxes=BOXES)
THREE_WAYS = cases.network("1-2 2-5 1-3 3-5 1-4 4-5", hosts="1 5")


def slots(rules, proto=TCP):
    return [send(rules, THREE_WAYS, "h1", "h2", proto, flow_hash=n).path for n in range(SLOTS)]


def three_ways(*fractions):
    split = dict(zip(["1 2 5", "1 3 5", "1 4 5"], fractions, strict=True))
    return cases.plan(THREE_WAYS, default=split)


@pytest.mark.parametrize("seed", range(24))
def test_packets_cross_their_chain_and_reach_their_host(seed):
    rng = random.Random(seed)
    net = cases.random_network(rng)
    rules = compile_rules(cases.random_plan(rng, net), net, POLICIES, cases.FEATURES[seed % 4])
    for (src, dst), policy, version in product(permutations(net.hosts, 2), POLICIES, (4, 6)):
        kind = cases.KINDS[policy.name]
        went = send(rules, net, src, dst, *kind, version=version, flow_hash=rng.randrange(64))
        assert (went.outcome, went.path.nodes[-1], went.port) == ("delivered", dst.switch, dst.port)
        assert cases.keeps_chain(net, policy, went.path.middleboxes)


@pytest.mark.parametrize("seed", range(24))
def test_both_directions_of_a_stateful_class_meet_the_same_boxes(seed):
    rng = random.Random(seed)
    net = cases.random_network(rng)
    rules = compile_rules(cases.random_plan(rng, net), net, POLICIES, cases.FEATURES[seed % 4])
    # Addresses behind a router are in no rule, yet must be symmetric too.
    routed = [
        replace(h, ips=(f"10.0.0.{rng.randrange(8)}", f"fd00::{rng.randrange(8)}"))
        for h in net.hosts
    ]
    pairs = [*permutations(net.hosts, 2), *permutations(routed, 2)]
    for (a, b), (proto, port), version in product(pairs, [(TCP, 22), (UDP, 53)], (4, 6)):
        there = send(rules, net, a, b, proto, port, 999, version, flow_hash=rng.randrange(64))
        back = send(rules, net, b, a, proto, 999, port, version, flow_hash=rng.randrange(64))
        assert there.outcome == back.outcome == "delivered"
        assert there.path.middleboxes == back.path.middleboxes != ()


@pytest.mark.parametrize("seed", range(16))
def test_the_same_plan_changes_nothing_in_whatever_order_the_network_was_found(seed):
    rng = random.Random(seed)
    net, features = cases.random_network(rng), cases.FEATURES[seed % 4]
    first, second = cases.random_plan(rng, net), cases.random_plan(rng, net)
    rules = compile_rules(
        second, net, POLICIES, features, compile_rules(first, net, POLICIES, features)
    )
    found = replace(net, nodes=net.nodes[::-1], links=net.links[::-1], hosts=net.hosts[::-1])
    again = compile_rules(Plan(second.routes[::-1], 0), found, POLICIES, features, rules)
    assert plan_update(rules, again).size == 0


@pytest.mark.parametrize("seed", range(16))
def test_a_dead_link_is_bypassed_with_the_chain_kept_unless_it_parts_the_network(seed):
    rng = random.Random(seed)
    net = cases.random_network(rng)
    rules = compile_rules(cases.random_plan(rng, net), net, POLICIES, OPEN_VSWITCH)
    for link in net.links:
        down = [(link.src, link.src_port), (link.dst, link.dst_port)]
        has_way_round = cases.Walks(net.without(links=[link.name])).find(link.src, link.dst)
        for (src, dst), policy in product(permutations(net.hosts[:3], 2), POLICIES):
            kind, flow_hash = cases.KINDS[policy.name], rng.randrange(64)
            usual = send(rules, net, src, dst, *kind, flow_hash=flow_hash)
            went = send(rules, net, src, dst, *kind, flow_hash=flow_hash, down=down)
            assert went.outcome in ("delivered", "dropped")
            if has_way_round:
                assert went.outcome == "delivered"
            if went.outcome == "delivered":
                assert (went.port, went.path.middleboxes) == (dst.port, usual.path.middleboxes)


@pytest.mark.parametrize("seed", range(16))
def test_no_set_of_dead_ports_makes_a_packet_loop_or_skip_a_service(seed):
    rng = random.Random(seed)
    net = cases.random_network(rng)
    rules = compile_rules(cases.random_plan(rng, net), net, POLICIES, cases.FEATURES[seed % 3])
    ports = [(node, port) for node, exits in Wiring(net).exits.items() for port in exits]
    for _ in range(100):
        policy, down = rng.choice(POLICIES), rng.sample(ports, rng.randint(1, 4))
        went = send(rules, net, *rng.sample(net.hosts, 2), *cases.KINDS[policy.name], down=down)
        assert went.outcome in ("delivered", "dropped")
        assert went.outcome == "dropped" or cases.keeps_chain(net, policy, went.path.middleboxes)


@pytest.mark.parametrize(("stateful", "outcome"), [(False, ("fw2",)), (True, ())])
def test_another_instance_stands_in_for_a_dead_box_unless_the_class_is_stateful(stateful, outcome):
    boxes = [Middlebox("fw1", "fw", "2", in_port=10), Middlebox("fw2", "fw", "3", in_port=10)]
    net, policies = cases.network("1-2 2-3", "1 3", boxes), [Policy(chain="fw", stateful=stateful)]
    rules = compile_rules(cases.plan(net, policies, default={"1 2 fw1 3": 1}), net, policies)
    went = send(rules, net, "h1", "h2", down=[("2", 10)])
    assert (went.path.middleboxes, went.outcome) == (
        outcome,
        "dropped" if stateful else "delivered",
    )


def test_a_dead_switch_is_bypassed_though_the_shortest_way_round_its_link_crosses_it():
    net = cases.network("1-2 1-2 2-3 1-4 4-5 5-3", hosts="1 3")
    down = [("1", port) for port, out in Wiring(net).exits["1"].items() if out.arrives_at == "2"]
    went = send(compile_rules(cases.plan(net), net), net, "h1", "h2", down=down)
    assert (went.outcome, went.path.nodes) == ("delivered", ("1", "4", "5", "3"))


def test_backups_keep_off_the_switches_that_a_policy_avoids():
    policies = [Policy(avoid=("1", "3"))]
    rules = compile_rules(cases.plan(THREE_WAYS, policies), THREE_WAYS, policies)
    down = [("1", THREE_WAYS.link("1-2").src_port)]
    assert send(rules, THREE_WAYS, "h1", "h2", down=down).path.nodes == ("1", "4", "5")


def test_two_hosts_on_one_switch_cross_their_chain_by_a_walk():
    rules = compile_rules(cases.plan(STAR, [WEB]), STAR, [WEB])
    assert send(rules, STAR, "h1", "h2", TCP, 80).path == cases.path(STAR, "1 2 fw 1 3 ids 1")
    assert send(rules, STAR, "h1", "h2", TCP, 81).path == cases.path(STAR, "1")


def test_a_class_is_dropped_where_the_plan_lacks_it_or_its_box_is_gone():
    whole, bare = cases.plan(STAR, [WEB]), replace(STAR, middleboxes=())
    rechained = [replace(WEB, chain=("ids", "fw"))]
    for plan, net, policies in (
        (cases.plan(STAR), STAR, [WEB]),
        (whole, bare, [WEB]),
        (whole, STAR, rechained),
    ):
        rules = compile_rules(plan, net, policies)
        assert send(rules, net, "h1", "h3", TCP, 80).outcome == "dropped"
        assert send(rules, net, "h1", "h3", TCP, 81).outcome == "delivered"


def test_stops_at_boxes_that_a_plan_only_proposes_are_passed_by():
    plan = cases.plan(THREE_WAYS, default={"1 3 site 5": 1})
    assert send(compile_rules(plan, THREE_WAYS), THREE_WAYS, "h1", "h2").path.nodes == (
        "1",
        "3",
        "5",
    )


def test_a_host_cannot_use_labels():
    rules = compile_rules(cases.plan(STAR, [WEB]), STAR, [WEB], OPEN_VSWITCH)
    for label in (0, 1, 2, *meanings(rules[1])):
        assert send(rules, STAR, "h1", "h2", vlan_vid=TAGGED | label).outcome == "dropped"


@pytest.mark.parametrize(
    "odd",
    [{"eth_type": LLDP}, {"eth_dst": 2**48 - 1}, {"eth_dst": 7}, {"eth_src": 7}, {"in_port": 77}],
)
def test_probes_broadcasts_and_strangers_go_to_the_controller_and_no_further(odd):
    rules = compile_rules(cases.plan(STAR), STAR, features=OPEN_VSWITCH)
    went = send(rules, STAR, "h1", "h3", **odd)
    assert (went.outcome, went.path.nodes) == ("controller", ("1",))


def test_no_host_shares_a_meter_with_another_or_with_the_probes_of_other_ports():
    own = compile_rules(cases.plan(STAR), STAR, features=OPEN_VSWITCH)[1]
    users = {}
    for flow in flows_of(own):
        users.setdefault(flow.meter, set()).add(
            flow.value_of("in_port") or flow.value_of("eth_type")
        )
    del users[None]
    assert sorted(map(list, users.values()), key=str) == [[1], [2], [LLDP], [None]]


@pytest.mark.parametrize("proto", [TCP, UDP])
def test_slots_follow_the_fractions(proto):
    rules = compile_rules(three_ways(0.61, 0.3, 0.09), THREE_WAYS, features=OPEN_VSWITCH)
    assert Counter(path.nodes[1] for path in slots(rules, proto)) == {"2": 39, "3": 19, "4": 6}


@pytest.mark.parametrize("proto", [TCP, UDP])
def test_a_replan_moves_no_more_than_the_split_changed_by_and_a_slot_a_path(proto):
    rng = random.Random(1)
    old = [1, 0, 0]
    rules = compile_rules(three_ways(*old), THREE_WAYS, features=OPEN_VSWITCH)
    for _ in range(20):
        weights = [max(0, part + rng.uniform(-0.2, 0.3)) for part in old]
        new = [weight / sum(weights) for weight in weights]
        before = slots(rules, proto)
        rules = compile_rules(three_ways(*new), THREE_WAYS, (), OPEN_VSWITCH, rules)
        moved = sum(a != b for a, b in zip(before, slots(rules, proto), strict=True))
        assert moved <= SLOTS * sum(abs(a - b) for a, b in zip(old, new, strict=True)) / 2 + 3
        old = new


@pytest.mark.parametrize("version", [4, 6])
def test_without_select_groups_prefixes_split_by_measured_volume(version):
    net = cases.network("1-2 2-3 1-3", hosts="1 1 1 1 3")
    plan = cases.plan(net, default={"1 3": 0.5, "1 2 3": 0.5})
    volumes = {"h1": 1e6, "h2": 3e6, "h3": 1e6, "h4": 1e6}
    rules = compile_rules(plan, net, (), Features(select_groups=0), host_volumes=volumes)
    carried = Counter()
    for host, volume in volumes.items():
        carried[send(rules, net, host, "h5", version=version).path] += volume
    assert list(carried.values()) == [3e6, 3e6]
    assert not any(isinstance(e, Group) and e.kind == "select" for e in rules[1].values())


def test_select_groups_stay_within_a_switchs_number_during_updates():
    rng = random.Random(3)
    net, rules = cases.random_network(rng), {}
    for _ in range(6):
        new = compile_rules(
            cases.random_plan(rng, net), net, POLICIES, Features(select_groups=2), rules
        )
        for dpid, own in new.items():
            both = {**rules.get(dpid, {}), **own}.values()
            assert sum(isinstance(e, Group) and e.kind == "select" for e in both) <= 2
        rules = new


def test_a_class_that_is_admitted_in_part_gets_a_meter_of_that_rate():
    rules = compile_rules(three_ways(0.25, 0.25, 0), THREE_WAYS)
    [meter] = [entry for entry in rules[1].values() if isinstance(entry, Meter)]
    assert (meter.rate, meter.unit) == (500, "kbps")
    assert [flow.table for flow in flows_of(rules[1]) if flow.meter == meter.id] == [Table.CLASS]


def test_a_switch_that_lost_its_rules_gives_no_label_a_new_meaning():
    old = compile_rules(three_ways(1, 0, 0), THREE_WAYS)
    new = compile_rules(three_ways(1, 0, 0), THREE_WAYS, previous={**old, 2: {}})
    sent_by_others = {label for dpid in (1, 5) for _, label in meanings(old[dpid]).values()}
    assert sent_by_others & meanings(old[2]).keys()
    assert not meanings(new[2]).keys() & meanings(old[2]).keys()


def test_backups_give_way_to_a_small_table_before_the_plan_is_refused():
    lean = compile_rules(three_ways(0.5, 0.5, 0), THREE_WAYS, features=Features(failover_groups=0))
    size = max(len(flows_of(own)) for own in lean.values())
    fitted = compile_rules(three_ways(0.5, 0.5, 0), THREE_WAYS, features=Features(table_size=size))
    assert fitted == lean
    with pytest.raises(NoRoomError, match=f"switch 1 holds {size - 1} flows"):
        compile_rules(three_ways(0.5, 0.5, 0), THREE_WAYS, features=Features(table_size=size - 1))
