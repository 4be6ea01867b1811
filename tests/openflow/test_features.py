"""Switches that offer less than Open vSwitch, as scripted answers."""

import struct

import pytest

from ryu_sol.dataplane.compile import missing_feature
from ryu_sol.dataplane.rules import Features
from ryu_sol.openflow.channel import RefusedError
from ryu_sol.openflow.features import read_features
from ryu_sol.openflow.runtime import ofp, parser


class Scripted:
    def __init__(self, **answers):
        self.answers = {getattr(ofp, f"OFPMP_{name}"): body for name, body in answers.items()}

    def ask(self, request):
        kind = int.from_bytes(request.body[:2])
        if kind not in self.answers:
            raise RefusedError("bad multipart", None)
        return [bytes(ofp.OFP_MULTIPART_REPLY_SIZE) + self.answers[kind]]


def tables(count=8, metadata=2**64 - 1, actions=range(28), size=2000):
    properties = [
        parser.OFPTableFeaturePropInstructions(
            ofp.OFPTFPT_INSTRUCTIONS, instruction_ids=list(map(parser.OFPInstructionId, range(7)))
        ),
        parser.OFPTableFeaturePropActions(
            ofp.OFPTFPT_APPLY_ACTIONS, action_ids=list(map(parser.OFPActionId, actions))
        ),
    ]
    described = (
        parser.OFPTableFeaturesStats(number, b"", metadata, metadata, 0, size, properties)
        for number in range(count)
    )
    return b"".join(table.serialize() for table in described)


def test_a_switch_that_tells_nothing_is_taken_without_groups_or_meters():
    features = read_features(Scripted(), 10)
    assert features == Features(0, 0, False, 0, 10, packet_in=True)
    assert missing_feature(features) is None


def test_limits_are_taken_from_the_answers():
    groups = struct.pack("!10I", 1 << ofp.OFPGT_SELECT, 0, 9, 32, 9, 9, 0, 0, 0, 0)
    bytes_only = struct.pack("!IIIBB2x", 5000, 1 << ofp.OFPMBT_DROP, ofp.OFPMF_KBPS, 1, 0)
    switch = Scripted(GROUP_FEATURES=groups, METER_FEATURES=bytes_only, TABLE_FEATURES=tables())
    assert read_features(switch, 8) == Features(32, 0, False, 0, 8, 2000, packet_in=True)


@pytest.mark.parametrize(
    ("offer", "words"),
    [
        ({"count": 2}, "2 flow tables"),
        ({"metadata": 0xFFFF}, "64 bits of metadata"),
        ({"actions": [ofp.OFPAT_OUTPUT, ofp.OFPAT_POP_VLAN, ofp.OFPAT_SET_FIELD]}, "push VLAN"),
    ],
)
def test_a_refusal_says_what_the_switch_lacks(offer, words):
    assert words in missing_feature(read_features(Scripted(TABLE_FEATURES=tables(**offer)), 254))
