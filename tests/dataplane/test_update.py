"""Every state that switches pass through during an update, checked with the tracer.

Here boxes are tagged, so each packet keeps to one whole path. `test_boxes` has the others.
"""

import random
from dataclasses import replace
from itertools import permutations, product

import pytest

from ryu_sol.dataplane.compile import compile_rules
from ryu_sol.dataplane.pipeline import Table
from ryu_sol.dataplane.rules import TCP, FlowEntry, Group
from ryu_sol.dataplane.tracer import forward, trace
from ryu_sol.dataplane.update import applied, plan_update
from ryu_sol.dataplane.wiring import Wiring
from ryu_sol.network.traffic import Match, Policy
from tests.dataplane import cases


def interleaved(rng, phase):
    """Yield a phase's changes in an order that slow switches and their barriers allow."""
    queues = {
        dpid: [change for step in steps for change in rng.sample(step, len(step))]
        for dpid, steps in phase.items()
    }
    speeds = {dpid: rng.random() ** 4 + 1e-6 for dpid in queues}
    while queues:
        [dpid] = rng.choices(list(queues), [speeds[dpid] for dpid in queues])
        yield dpid, queues[dpid].pop(0)
        if not queues[dpid]:
            del queues[dpid]


def needs(entry):
    senders = entry.buckets if isinstance(entry, Group) else [entry]
    actions = [action for sender in senders for action in getattr(sender, "actions", ())]
    meters = {("meter", entry.meter)} if isinstance(entry, FlowEntry) and entry.meter else set()
    return meters | {("group", value) for kind, value in actions if kind == "group"}


def apply_strictly(rules, change):
    """Apply a change, unless a switch would refuse it or delete more with it."""
    verb, entry = change
    assert (entry.key in rules) == (verb != "add")
    if verb != "delete":
        assert needs(entry) <= rules.keys()
    elif not isinstance(entry, FlowEntry):
        assert not any(entry.key in needs(other) for other in rules.values())
    return applied(rules, [[change]])


def states(rng, old, new):
    """Yield each phase's name with the rules after each of its changes."""
    rules = dict(old)
    for name, phase in plan_update(old, new)._asdict().items():
        for dpid, change in interleaved(rng, phase):
            rules = {**rules, dpid: apply_strictly(rules.get(dpid, {}), change)}
            yield name, rules
    assert rules == new


def probes(rng, net):
    pairs = product(permutations(net.hosts, 2), cases.KINDS.values())
    return [
        (src.switch, cases.packet(src, dst, *kind, version=rng.choice([4, 6])), rng.randrange(64))
        for (src, dst), kind in pairs
    ]


@pytest.mark.parametrize("seed", range(24))
def test_every_packet_follows_the_old_plan_or_the_new_in_every_state(seed):
    rng = random.Random(seed)
    net = cases.random_network(rng, ["tagged"])
    fabric, features = Wiring(net), cases.FEATURES[seed % len(cases.FEATURES)]
    old = compile_rules(cases.random_plan(rng, net), net, cases.POLICIES, features)
    new = compile_rules(cases.random_plan(rng, net), net, cases.POLICIES, features, old)
    sent = probes(rng, net)
    before, after = ([trace(rules, fabric, *probe) for probe in sent] for rules in (old, new))
    assert {t.outcome for t in before + after} == {"delivered"}
    for phase, rules in states(rng, old, new):
        for n in rng.sample(range(len(sent)), 8 if phase == "switch" else 1):
            allowed = {"prepare": [before[n]], "clean": [after[n]]}.get(
                phase, [before[n], after[n]]
            )
            assert trace(rules, fabric, *sent[n]) in allowed


@pytest.mark.parametrize("seed", range(12))
def test_packets_on_their_way_arrive_while_the_rules_change_under_them(seed):
    rng = random.Random(seed)
    net = cases.random_network(rng, ["tagged"])
    fabric, features = Wiring(net), cases.OPEN_VSWITCH
    old = compile_rules(cases.random_plan(rng, net), net, cases.POLICIES, features)
    new = compile_rules(cases.random_plan(rng, net), net, cases.POLICIES, features, old)
    history = [old, *(rules for phase, rules in states(rng, old, new) if phase != "clean")]
    for probe in probes(rng, net):
        switch, headers, flow_hash = probe[0], dict(probe[1]), probe[2]
        now, boxes = rng.randrange(len(history)), []
        while True:
            port = forward(history[now][fabric.dpids[switch]], headers, flow_hash)
            if not (out := fabric.exits[switch].get(port)):
                break
            boxes += [out.name] * out.is_box
            switch, headers["in_port"] = out.arrives_at, out.arrives_on
            now = rng.randrange(now, len(history))
        ends = [trace(rules, fabric, *probe) for rules in (old, new)]
        assert (switch, port, tuple(boxes)) in [
            (end.path.nodes[-1], end.port, end.path.middleboxes) for end in ends
        ]


@pytest.mark.parametrize("seed", range(8))
def test_an_update_can_be_rolled_back_from_any_state_before_the_clean_up(seed):
    rng = random.Random(seed)
    net = cases.random_network(rng, ["tagged"])
    fabric, features = Wiring(net), cases.FEATURES[seed % len(cases.FEATURES)]
    old = compile_rules(cases.random_plan(rng, net), net, cases.POLICIES, features)
    new = compile_rules(cases.random_plan(rng, net), net, cases.POLICIES, features, old)
    stuck = rng.choice([rules for phase, rules in states(rng, old, new) if phase == "switch"])
    sent = probes(rng, net)
    for _, rules in states(rng, stuck, old):
        probe = rng.choice(sent)
        assert trace(rules, fabric, *probe) in [trace(r, fabric, *probe) for r in (old, new)]


@pytest.mark.parametrize("seed", range(10))
def test_new_policies_never_put_a_packet_under_a_third_one(seed):
    rng = random.Random(seed)
    net = cases.random_network(rng, ["tagged"])
    matches = [Match(TCP), Match(dst_port=80), Match(src_ip="10.0.0.1"), Match(dst_ip="fd00::/64")]
    chains = [(), ("fw",), ("ids",), ("fw", "ids")]
    old = {}
    for _ in range(3):
        drawn = zip("abc", rng.sample(matches, 3), rng.sample(chains, 3), strict=True)
        policies = [*(Policy(*parts) for parts in drawn), Policy()]
        new = compile_rules(cases.plan(net, policies), net, policies, previous=old)
        sent, fabric = probes(rng, net)[:8], Wiring(net)
        allowed = [[trace(rules, fabric, *probe) for rules in (old, new)] for probe in sent]
        for phase, rules in states(rng, old, new):
            if old and phase == "switch":
                assert all(
                    trace(rules, fabric, *p) in a for p, a in zip(sent, allowed, strict=True)
                )
        old = new


def test_a_host_that_moves_is_always_delivered_to_at_its_old_port_or_its_new():
    net = cases.network("1-2 2-3 1-3", hosts="1 2")
    moved = replace(net, hosts=[net.hosts[0], replace(net.hosts[1], switch="3", port=9)])
    old = compile_rules(cases.plan(net), net)
    new = compile_rules(cases.plan(moved), moved, previous=old)
    seen = [cases.send(rules, net, "h1", "h2") for _, rules in states(random.Random(0), old, new)]
    assert {(t.outcome, t.path.nodes[-1], t.port) for t in seen} == {
        ("delivered", "2", 1),
        ("delivered", "3", 9),
    }


def test_a_full_table_shows_before_any_packet_is_turned_onto_a_split():
    net = cases.network("1-2 2-3 1-3", hosts="1 3")
    old = compile_rules(cases.plan(net), net, features=cases.OPEN_VSWITCH)
    split = cases.plan(net, default={"1 3": 0.5, "1 2 3": 0.5})
    update = plan_update(old, compile_rules(split, net, (), cases.OPEN_VSWITCH, old))
    [[(verb, counter)]] = update.switch[1]
    assert (verb, counter.table) == ("modify", Table.CLASS)
