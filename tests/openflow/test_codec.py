"""Encoding, held against Ryu's own parser. tests/emulation does the same with a real switch."""

import struct
from types import SimpleNamespace

import pytest

from ryu_sol.control.demand.counters import Reading
from ryu_sol.dataplane.rules import COOKIE, EXACT, FlowAction, Meter
from ryu_sol.dataplane.update import Mod
from ryu_sol.openflow import decode
from ryu_sol.openflow.channel import Channel
from ryu_sol.openflow.encode import PROTOCOL, message, mod_message, packet_out, ports_per_packet_out
from ryu_sol.openflow.runtime import ofp, parser
from tests.openflow.samples import FLOWS, GROUPS

HEADER = bytes(ofp.OFP_MULTIPART_REPLY_SIZE)
BEFORE_MATCH = 40


def listed(flow_mod, table=0, priority=0, seconds=3):
    """Return the reply of a switch that holds this flow."""
    rest = flow_mod.body[BEFORE_MATCH:]
    size = ofp.OFP_FLOW_STATS_0_SIZE + len(rest)
    counters = size, table, seconds, 500_000_000, priority, 0, 0, 0, COOKIE, 1, 1500
    return [HEADER + struct.pack(ofp.OFP_FLOW_STATS_0_PACK_STR, *counters) + rest]


@pytest.mark.parametrize("flow", FLOWS)
def test_a_flow_means_the_same_to_ryu_and_survives_a_round_trip(flow):
    sent = mod_message(Mod("add", flow))
    data = sent.packed(1)
    read = parser.OFPFlowMod.parser(PROTOCOL, ofp.OFP_VERSION, sent.kind, len(data), 1, data)
    match = [(name, *ofp.oxm_from_user(name, value)[1:]) for name, value in read.match.items()]
    numbers = [(n, int.from_bytes(v), int.from_bytes(m) if m else EXACT) for n, v, m in match]
    assert (read.cookie, read.table_id, read.priority) == (COOKIE, flow.table, flow.priority)
    assert numbers == list(flow.match)
    counted = decode.counted_flows(listed(sent, flow.table, flow.priority), 99)
    assert list(counted) == [(flow, Reading(1500, 3.5, 99, 1))]


def test_groups_survive_a_round_trip_and_others_are_left_alone():
    foreign = GROUPS[0]._replace(id=1)
    bodies = [mod_message(Mod("add", group)).body for group in (foreign, *GROUPS)]
    reply = HEADER + b"".join(len(body).to_bytes(2) + body[2:] for body in bodies)
    assert list(decode.groups([reply])) == GROUPS


def test_a_flow_that_was_edited_by_hand_differs_from_a_drop():
    clearing = parser.OFPInstructionActions(ofp.OFPIT_CLEAR_ACTIONS, [])
    ((flow, _),) = decode.counted_flows(listed(message("OFPFlowMod", instructions=[clearing])), 0)
    assert flow.key == FLOWS[0].key
    assert flow != FLOWS[0]


def test_a_switch_with_no_clock_is_timed_by_ours():
    sent = mod_message(Mod("add", FLOWS[0]))
    ((_, reading),) = decode.counted_flows(listed(sent, seconds=2**32 - 1), 99)
    assert (reading.time, reading.read_at) == (0, 99)


def test_flows_of_others_are_left_out_although_the_switch_lists_them():
    [reply] = listed(mod_message(Mod("add", FLOWS[0])))
    theirs = reply.replace(COOKIE.to_bytes(8), (7).to_bytes(8))
    assert not list(decode.counted_flows([theirs], 0))


def test_a_packet_out_is_never_longer_than_a_message_can_be():
    for size in (60, 9000, 65_490):
        frame = bytes(size)
        outputs = (FlowAction("output", 1),) * ports_per_packet_out(frame)
        assert packet_out(frame, outputs).fits
        assert not packet_out(frame, (*outputs, outputs[0])).fits


def test_a_meter_s_burst_holds_a_packet_of_64_kb():
    assert Meter(2000, 1, "kbps").burst * 1000 > 8 * 2**16


def test_a_rule_that_is_too_long_for_a_message_counts_as_refused():
    sent = []
    channel = Channel(SimpleNamespace(id=1, xid=0, send=lambda data: sent.append(data) or True))
    huge = Mod("add", GROUPS[0]._replace(buckets=GROUPS[0].buckets[:1] * 3000))
    with channel.exchange() as exchange:
        channel.send(exchange, [huge, Mod("add", FLOWS[0])], lambda mod, _: mod_message(mod))
    assert [(str(e), e.about) for e in exchange.errors] == [
        ("too long for an OpenFlow message", huge)
    ]
    assert len(sent) == 1
