"""Encoding, held against Ryu's own parser. tests/emulation does the same with a real switch."""

import struct

import pytest

from ryu_sol.control.demand.counters import Reading
from ryu_sol.dataplane.rules import COOKIE, EXACT
from ryu_sol.dataplane.update import Mod
from ryu_sol.openflow import decode
from ryu_sol.openflow.encode import PROTOCOL, message, mod_message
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
    assert list(counted) == [(flow, Reading(1500, 3.5, 99))]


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
