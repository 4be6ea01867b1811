"""Flat rules against the tables that they were made from, with the tracer as the judge."""

import random
from dataclasses import replace
from itertools import product

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ryu_sol.dataplane.compile import compile_rules
from ryu_sol.dataplane.flatten import HIGHEST_PRIORITY, Flattener
from ryu_sol.dataplane.pipeline import Table
from ryu_sol.dataplane.rules import IN_PORT, TAGGED, FlowAction, FlowEntry, fields, flows_of, keyed
from ryu_sol.dataplane.tracer import forward, trace
from ryu_sol.dataplane.translator import translated
from ryu_sol.dataplane.wiring import Wiring
from tests.dataplane import cases, flat

TABLES = 4
HEADERS = {"in_port": (1, 2), "eth_dst": range(4), "vlan_vid": (0, TAGGED | 1, TAGGED | 2)}
BITS = st.tuples(st.integers(0, 3), st.integers(1, 3))
CONDITIONS = {
    "in_port": st.sampled_from(HEADERS["in_port"]),
    "eth_dst": st.integers(0, 3) | BITS,
    "vlan_vid": st.sampled_from([*HEADERS["vlan_vid"], (TAGGED, TAGGED)]),
    "metadata": st.integers(0, 3) | BITS,
}
REWRITES = [
    (),
    (FlowAction("set_eth_dst", 2),),
    (FlowAction("pop_vlan"),),
    (FlowAction("push_vlan"), FlowAction("set_vlan", 2)),
]


@st.composite
def pipelines(draw):
    flows = []
    for table in range(TABLES):
        priorities = st.integers(0, 6) | st.integers(250, 260) | st.integers(0, 65535)
        for priority in draw(st.lists(priorities, unique=True, max_size=6)):
            match = fields(**draw(st.fixed_dictionaries({}, optional=CONDITIONS)))
            flow = FlowEntry(table, priority, match, draw(st.sampled_from(REWRITES)))
            if (goto := draw(st.integers(table + 1, TABLES))) < TABLES:
                value, mask = draw(BITS)
                flows.append(flow._replace(goto=goto, metadata=(value & mask, mask)))
            else:
                output = FlowAction("output", 10 + len(flows))
                flows.append(flow._replace(actions=(*flow.actions, output)))
    return keyed(flows)


def outcome(rules, headers):
    packet = dict(headers)
    port = forward(rules, packet)
    return port and (port, *(packet[name] for name in HEADERS))


@settings(max_examples=80)
@given(pipelines())
def test_any_tables_and_their_flat_form_treat_every_packet_alike(rules):
    single = keyed(entry.flow for entry in Flattener().flatten(rules).values())
    for values in product(*HEADERS.values()):
        headers = dict(zip(HEADERS, values, strict=True))
        assert outcome(single, headers) == outcome(rules, headers)


@settings(max_examples=60)
@given(pipelines(), st.randoms(use_true_random=False))
def test_flattening_again_after_changes_gives_what_flattening_afresh_does(rules, rng):
    flattener = Flattener()
    for _ in range(6):
        some = keyed(
            flow._replace(meter=rng.choice([None] * 5 + [7]))
            for flow in rules.values()
            if rng.random() < 0.9
        )
        assert flattener.flatten(some) == Flattener().flatten(some)


def test_more_priorities_than_fit_are_packed_in_their_order():
    first = [FlowEntry(0, n, fields(in_port=n), goto=1) for n in range(1, 40)]
    second = [
        FlowEntry(1, 1000 + n, fields(eth_dst=(0, 2**n - 1)), (FlowAction("output", 100 + n),))
        for n in range(30)
    ]
    single = keyed(entry.flow for entry in Flattener().flatten(keyed(first + second)).values())
    assert max(flow.priority for flow in flows_of(single)) <= HIGHEST_PRIORITY
    assert [forward(single, {"in_port": 39, "eth_dst": 2**n}) for n in (0, 7, 40)] == [
        100,
        107,
        129,
    ]


@pytest.mark.parametrize("seed", range(8))
def test_compiled_rules_take_the_same_paths_when_flat_whichever_port_is_down(seed):
    rng = random.Random(seed)
    net, features = flat.mixed_network(rng)
    rules, wiring = flat.compiled(rng, net, features), Wiring(net)
    held = {dpid: translated(own, features[dpid]) for dpid, own in rules.items()}
    ports = [(node, port) for node, exits in wiring.exits.items() for port in exits]
    for probe in rng.sample(flat.probes(rng, net), 8):
        assert trace(held, wiring, *probe).outcome == "delivered"
        for down in [(), *([port] for port in rng.sample(ports, 3))]:
            assert trace(held, wiring, *probe, down) == trace(rules, wiring, *probe, down)


def test_a_changed_class_redoes_only_the_entries_for_its_pairs_of_hosts():
    net = cases.network("1-2 2-3 1-3", hosts="1 1 2 2 3")
    old = compile_rules(cases.plan(net), net, (), flat.BAREST)
    new = compile_rules(cases.plan(net, default={"1 2 3": 1}), net, (), flat.BAREST, old)
    made = []
    flattener = Flattener(lambda entry: made.append(entry) or entry.flow)
    flattener.flatten(old[1])
    made.clear()
    again = flattener.flatten(new[1])
    assert again == Flattener().flatten(new[1])
    assert sum(Table.CLASS in (flow.table for flow in entry.sources) for entry in made) == 2


@pytest.mark.parametrize("seed", range(4))
def test_the_barest_switch_gets_one_table_and_nothing_optional(seed):
    rng = random.Random(seed)
    net = cases.random_network(rng)
    features = {node.dpid: replace(flat.BAREST, first_table=100) for node in net.nodes}
    for dpid, own in flat.compiled(rng, net, features).items():
        for entry in translated(own, features[dpid]).values():
            assert isinstance(entry, FlowEntry)
            assert (entry.table, entry.goto, entry.metadata, entry.meter) == (100, None, None, None)
            assert not {"metadata", "reg0"} & {field.name for field in entry.match}
            assert not {"group", "hash"} & {action.kind for action in entry.actions}
            assert FlowAction("output", IN_PORT) not in entry.actions
