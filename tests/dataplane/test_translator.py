"""Updates, restarts and counters of switches whose rules are flattened or moved."""

import random
from dataclasses import replace

import pytest

from ryu_sol.dataplane.compile import compile_rules
from ryu_sol.dataplane.installed import internal_ports
from ryu_sol.dataplane.pipeline import Table, class_tag
from ryu_sol.dataplane.recover import hosts_in, routes_in
from ryu_sol.dataplane.rules import FlowEntry, flows_of
from ryu_sol.dataplane.tracer import trace
from ryu_sol.dataplane.translator import CHANGED, Translator, translated
from ryu_sol.dataplane.update import Mod, applied, plan_update
from ryu_sol.dataplane.wiring import Wiring
from ryu_sol.model.plan import Plan
from ryu_sol.network.topology import Middlebox
from ryu_sol.network.traffic import Policy
from tests.dataplane import cases, flat
from tests.dataplane.test_update import apply_strictly, interleaved

TRIANGLE = cases.network("1-2 2-3 1-3", hosts="1 1 3")
DIRECT, DETOUR = (cases.plan(TRIANGLE, default={way: 1}) for way in ("1 3", "1 2 3"))


class Fabric:
    """Switches as an adapter keeps them. Making one is a controller's start."""

    def __init__(self, features, held=None, policies=cases.POLICIES):
        self.held = held or {dpid: {} for dpid in features}
        self.translators = {dpid: Translator(own, policies) for dpid, own in features.items()}
        self.rules = self.read()

    def read(self):
        return {dpid: own.read(self.held[dpid]) for dpid, own in self.translators.items()}

    def states(self, new, rng=None):
        """Update the switches, and yield the phase's name after each mod that one takes."""
        for name, phase in plan_update(self.rules, new)._asdict().items():
            sent = {dpid: self.translators[dpid].steps(steps) for dpid, steps in phase.items()}
            for dpid, mod in interleaved(
                rng or random.Random(0), {d: s for d, s in sent.items() if s}
            ):
                own = self.held[dpid]
                replaces = mod.verb == "add" and isinstance(own.get(mod.entry.key), FlowEntry)
                after = apply_strictly(own, Mod("modify", mod.entry) if replaces else mod)
                self.held = {**self.held, dpid: after}
                yield name
            for dpid, steps in phase.items():
                self.translators[dpid].confirmed()
                self.rules[dpid] = applied(self.rules[dpid], steps)
        assert self.read() == new

    def update(self, new):
        return len(list(self.states(new)))


def running(rules, features):
    """Return a fabric whose controller has installed these rules."""
    fabric = Fabric(features)
    for dpid, own in fabric.translators.items():
        own.steps([[Mod("add", entry) for entry in rules[dpid].values()]])
        own.confirmed()
    fabric.held = {dpid: translated(own, features[dpid]) for dpid, own in rules.items()}
    fabric.rules = fabric.read()
    return fabric


def everywhere(features, net=TRIANGLE):
    return {node.dpid: features for node in net.nodes}


def is_hitless(fabric, new, net):
    return all(
        cases.send(fabric.held, net, "h1", "h3").outcome == "delivered" for _ in fabric.states(new)
    )


@pytest.mark.parametrize("seed", [1, 3, 4, 5, 7])
def test_every_packet_keeps_its_chain_and_arrives_in_every_state_of_an_update(seed):
    rng = random.Random(seed)
    net, features = flat.mixed_network(rng)
    old = flat.compiled(rng, net, features)
    new = flat.compiled(rng, net, features, old)
    fabric, wiring, sent = running(old, features), Wiring(net), flat.probes(rng, net)
    for phase in fabric.states(new, rng):
        if phase == "switch" or rng.random() < 0.2:
            switch, packet, flow_hash = rng.choice(sent)
            went = trace(fabric.held, wiring, switch, packet, flow_hash)
            kind = packet["ip_proto"], packet.get("tcp_dst") or packet["udp_dst"]
            [policy] = (p for p in cases.POLICIES if cases.KINDS[p.name] == kind)
            assert went.outcome == "delivered"
            assert cases.keeps_chain(net, policy, went.path.middleboxes)


@pytest.mark.parametrize("seed", range(8))
def test_a_restart_adopts_from_one_table_what_it_would_from_all(seed):
    rng = random.Random(seed)
    net, features = flat.mixed_network(rng)
    rules, wiring = flat.compiled(rng, net, features), Wiring(net)
    fabric = Fabric(features, running(rules, features).held)
    for dpid, own in rules.items():
        assert set(hosts_in(fabric.rules[dpid], "")) == set(hosts_in(own, ""))
        assert internal_ports(fabric.rules[dpid]) == internal_ports(own)
        # A prefix may come back narrower; all else that is read back is as it was.
        read = (f for f in flows_of(fabric.rules[dpid]) if f.table not in (Table.SPLIT, Table.SLOT))
        assert set(read) <= set(own.values())
    adopted = list(routes_in(fabric.rules, wiring, cases.POLICIES))
    assert adopted == list(routes_in(rules, wiring, cases.POLICIES))
    again, knowing_all = (
        flat.compiled(rng, net, features, known, Plan(adopted, 0.0))
        for known in (fabric.rules, rules)
    )
    assert again == knowing_all
    assert again != rules or fabric.update(again) == 0


def test_a_first_update_after_a_restart_that_moves_traffic_loses_none():
    features = everywhere(flat.BAREST)
    fabric = Fabric(features, running(compile_rules(DIRECT, TRIANGLE, (), features), features).held)
    assert is_hitless(fabric, compile_rules(DETOUR, TRIANGLE, (), features, fabric.rules), TRIANGLE)
    assert cases.send(fabric.held, TRIANGLE, "h1", "h3").path.nodes == ("1", "2", "3")


def test_a_path_that_was_installed_for_another_chain_is_not_adopted():
    net = cases.network("1-2", "1 2", [Middlebox("fw", "fw", "1", in_port=10)])
    features, before, after = everywhere(flat.BAREST, net), [Policy()], [Policy(chain=("fw",))]
    held = running(compile_rules(cases.plan(net), net, before, features), features).held
    assert list(routes_in(Fabric(features, held, before).rules, Wiring(net), before))
    assert not list(routes_in(Fabric(features, held, after).rules, Wiring(net), after))


@pytest.mark.parametrize("to_single", [True, False])
def test_a_switch_changes_its_pipeline_under_traffic(to_single):
    before, after = map(everywhere, (cases.OPEN_VSWITCH, flat.BAREST)[:: 1 if to_single else -1])
    plan = cases.plan(TRIANGLE, default={"1 3": 0.5, "1 2 3": 0.5})
    held = running(compile_rules(plan, TRIANGLE, (), before), before).held
    fabric = Fabric(after, held, [Policy()])
    new = compile_rules(plan, TRIANGLE, (), after, fabric.rules)
    assert is_hitless(fabric, new, TRIANGLE)
    assert fabric.held == {dpid: translated(own, after[dpid]) for dpid, own in new.items()}


def test_moved_tables_are_read_back_whole_and_can_move_again():
    rules = compile_rules(DIRECT, TRIANGLE, (), cases.OPEN_VSWITCH)
    features = everywhere(replace(cases.OPEN_VSWITCH, first_table=20))
    held = running(rules, features).held
    assert {flow.table for flow in flows_of(held[1])} <= set(range(20, 20 + len(Table)))
    assert Fabric(features, held).rules == rules
    fabric = Fabric(everywhere(cases.OPEN_VSWITCH), held)
    fabric.update(rules)
    assert fabric.held == rules


def test_a_flat_entry_that_is_deleted_by_hand_is_noticed_and_put_back():
    features = everywhere(flat.BAREST)
    rules = compile_rules(DIRECT, TRIANGLE, (), features)
    fabric = running(rules, features)
    fabric.held[1] = dict(list(fabric.held[1].items())[1:])
    fabric.rules = fabric.read()
    assert CHANGED.key in fabric.rules[1]
    assert fabric.update(rules) == 1


def test_a_new_split_moves_no_entry_of_another_class():
    features = everywhere(flat.BAREST)
    old = flat.compiled(None, TRIANGLE, features, plan=cases.plan(TRIANGLE, cases.POLICIES))
    split = cases.plan(TRIANGLE, cases.POLICIES, default={"1 3": 0.5, "1 2 3": 0.5})
    new = flat.compiled(None, TRIANGLE, features, old, split)
    before, after = (set(translated(rules[1], flat.BAREST).values()) for rules in (old, new))
    assert 0 < len(before - after) <= 2


def test_a_class_s_counter_is_the_sum_of_its_flat_entries_and_never_falls():
    features = everywhere(flat.BAREST)
    fabric = running(compile_rules(DIRECT, TRIANGLE, (), features), features)
    h3 = cases.packet(TRIANGLE.hosts[0], TRIANGLE.hosts[2])["eth_dst"]
    one, other = (flow.key for flow in flows_of(fabric.held[1]) if flow.value_of("eth_dst") == h3)

    def counted(counts):
        totals = fabric.translators[1].counted(counts)
        return {f.value_of("metadata"): n for f, n in totals if f.table == Table.CLASS}

    tag = class_tag(Policy(), 3)
    assert counted({one: 500, other: 70}) == {tag: 0}
    assert counted({one: 600, other: 90}) == {tag: 120}
    assert counted({other: 91}) == {tag: 121}
    assert counted({one: 5, other: 91}) == {tag: 126}


def test_without_source_checks_any_host_port_is_served_but_no_link():
    rules = compile_rules(DIRECT, TRIANGLE, (), flat.TRUSTING)
    held = {dpid: translated(own, flat.TRUSTING) for dpid, own in rules.items()}
    assert not any(flow.value_of("eth_src") for flow in flows_of(held[1]))
    assert cases.send(held, TRIANGLE, "h1", "h3", in_port=40, eth_src=9).outcome == "delivered"
    link = TRIANGLE.link("1-2").src_port
    assert cases.send(held, TRIANGLE, "h1", "h3", in_port=link).outcome == "controller"
