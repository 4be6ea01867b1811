"""Switches that offer less than Open vSwitch, as scripted answers."""

import struct

import pytest

from ryu_sol.dataplane.profiles import fitted, missing_feature
from ryu_sol.formats.profiles import MATCHES
from ryu_sol.formats.scenario import Scenario
from ryu_sol.openflow.channel import RefusedError
from ryu_sol.openflow.features import read_features
from ryu_sol.openflow.runtime import ofp, parser

FIELDS = [field.name for field in ofp.oxm_types if field.oxm_type >> 7 == 0x8000]


class Scripted:
    def __init__(self, **answers):
        self.answers = {getattr(ofp, f"OFPMP_{name}"): body for name, body in answers.items()}

    def ask(self, request):
        kind = int.from_bytes(request.body[:2])
        if kind not in self.answers:
            raise RefusedError("bad multipart", None)
        return [bytes(ofp.OFP_MULTIPART_REPLY_SIZE) + self.answers[kind]]


def tables(numbers=range(8), metadata=2**64 - 1, size=2000, **lists):
    """Return table features as Ryu packs them; `lists` replaces what each table has."""
    has = {"instructions": range(7), "actions": range(28), "matches": FIELDS, "sets": FIELDS}
    has |= lists

    def properties(number):
        instructions = list(map(parser.OFPInstructionId, has["instructions"]))
        later = has.get("next", [n for n in numbers if n > number])
        actions = list(map(parser.OFPActionId, has["actions"]))
        matches, sets = (
            [parser.OFPOxmId(name, name in has.get("masks", ())) for name in has[key]]
            for key in ("matches", "sets")
        )
        return [
            parser.OFPTableFeaturePropInstructions(ofp.OFPTFPT_INSTRUCTIONS, None, instructions),
            parser.OFPTableFeaturePropNextTables(ofp.OFPTFPT_NEXT_TABLES, None, later),
            parser.OFPTableFeaturePropActions(ofp.OFPTFPT_APPLY_ACTIONS, None, actions),
            parser.OFPTableFeaturePropOxm(ofp.OFPTFPT_MATCH, None, matches),
            parser.OFPTableFeaturePropOxm(ofp.OFPTFPT_APPLY_SETFIELD, None, sets),
        ]

    described = (
        parser.OFPTableFeaturesStats(number, b"", metadata, metadata, 0, size, properties(number))
        for number in numbers
    )
    return b"".join(table.serialize() for table in described)


def groups(capabilities=0b111, actions=2**28 - 1):
    return struct.pack("!10I", 0b1111, capabilities, 8, 32, 0, 16, *[actions] * 4)


def without(*names):
    return [name for name in FIELDS if name not in names]


def usable(count=254, scenario=None, **answers):
    said, given = read_features(Scripted(**answers), count), Scenario.model_validate(scenario or {})
    return fitted(said, given.profile_of("1", None, said.description), given.policies())


def test_a_switch_that_tells_nothing_is_taken_without_groups_or_meters():
    features = usable(10)
    assert (features.select_groups, features.failover_groups, features.meters) == (0, 0, 0)
    assert not features.single_table
    assert missing_feature(features) is None


def test_limits_are_taken_from_the_answers():
    bytes_only = struct.pack("!IIIBB2x", 5000, 1 << ofp.OFPMBT_DROP, ofp.OFPMF_KBPS, 1, 0)
    found = usable(GROUP_FEATURES=groups(0b10), METER_FEATURES=bytes_only, TABLE_FEATURES=tables())
    assert (found.select_groups, found.failover_groups, found.chaining) == (32, 16, False)
    assert (found.meters, found.table_size, found.single_table) == (0, 2000, False)


def test_groups_whose_buckets_can_only_output_are_not_used():
    found = usable(GROUP_FEATURES=groups(actions=1 << ofp.OFPAT_OUTPUT))
    assert (found.select_groups, found.failover_groups, missing_feature(found)) == (0, 0, None)
    assert "the buckets of its select groups cannot change VLAN tags" in found.reasons


@pytest.mark.parametrize(
    ("offer", "reason"),
    [
        ({"numbers": range(2)}, "it has 2 of the 8 flow tables"),
        ({"metadata": 0xFFFF}, "table 0 cannot write 64 bits of metadata"),
        ({"instructions": [1, 4]}, "table 0 cannot write 64 bits of metadata"),
        ({"matches": without("metadata")}, "table 1 cannot match metadata"),
        ({"next": []}, "table 0 cannot pass packets to table 1"),
    ],
)
def test_a_switch_that_cannot_run_all_tables_gets_one_and_is_told_why(offer, reason):
    found = usable(TABLE_FEATURES=tables(**offer))
    assert (found.single_table, found.in_port, missing_feature(found)) == (True, False, None)
    assert reason in found.reasons[0]


@pytest.mark.parametrize(
    ("offer", "lack"),
    [
        ({"actions": [0, ofp.OFPAT_POP_VLAN, ofp.OFPAT_SET_FIELD]}, "it cannot push VLAN tags"),
        ({"matches": without("eth_src")}, "it cannot match eth_src"),
        ({"matches": without("tcp_dst", "udp_dst")}, "it cannot match tcp_dst"),
        ({"sets": ["eth_dst"]}, "it cannot rewrite VLAN ids"),
    ],
)
def test_a_refusal_says_what_the_switch_lacks(offer, lack):
    web = {"classes": {"web": {"match": {"ip_proto": "tcp", "dst_port": 80}}}}
    assert missing_feature(usable(scenario=web, TABLE_FEATURES=tables(**offer))) == lack


@pytest.mark.parametrize("answer", [struct.pack("!H62x", 64), tables(instructions=[])])
def test_table_features_that_are_left_empty_say_nothing(answer):
    found = usable(TABLE_FEATURES=answer)
    assert (found.single_table, missing_feature(found)) == (False, None)


def test_masks_are_read_where_a_switch_lists_any():
    assert usable(TABLE_FEATURES=tables()).can_match("ipv4_src/mask", "eth_dst/mask")
    answer = tables(masks=["ipv4_src"])
    found = usable(TABLE_FEATURES=answer)
    assert (found.can_match("ipv4_src/mask"), found.can_match("eth_dst/mask")) == (True, False)
    subnet = {"classes": {"lab": {"match": {"dst_ip": "10.1.0.0/16"}}}}
    assert (
        missing_feature(usable(254, subnet, TABLE_FEATURES=answer))
        == "it cannot match ipv4_dst/mask"
    )


def test_the_first_table_is_the_lowest_that_is_described_unless_the_profile_says():
    answer = tables(range(100, 120))
    assert usable(TABLE_FEATURES=answer).first_table == 100
    late = usable(scenario={"profile": {"first_table": 115}}, TABLE_FEATURES=answer)
    assert (late.first_table, late.single_table) == (115, True)
    beyond = usable(scenario={"profile": {"first_table": 7}}, TABLE_FEATURES=answer)
    assert missing_feature(beyond) == "it cannot take flow entries in table 7"


def test_a_profile_overrides_what_a_switch_says():
    answers = {"TABLE_FEATURES": tables(metadata=0), "GROUP_FEATURES": groups()}
    own = {"table_features": False, "select_groups": 0, "meters": 5000, "reserved_vlans": [1, 4090]}
    found = usable(
        scenario={"profile": "one-table", "switches": {"1": {"profile": own}}}, **answers
    )
    assert (found.single_table, found.select_groups, found.meters) == (False, 0, 5000)
    assert (found.failover_groups, found.labels) == (16, range(2, 4090))
    insisting = usable(scenario={"profile": {"pipeline": "multi"}}, **answers)
    assert "its profile asks for: table 0 cannot write" in missing_feature(insisting)


def test_a_switch_with_known_quirks_gets_its_profile_unasked():
    about = struct.pack("256s256s544x", b"", b"OpenFlow 1.3 Reference Userspace Switch")
    found = usable(DESC=about, GROUP_FEATURES=groups(), TABLE_FEATURES=tables())
    assert (found.select_groups, found.failover_groups, found.table_size) == (0, 200, 320)


def test_a_profile_can_name_every_match_that_a_switch_may_lack():
    bare = usable(TABLE_FEATURES=tables(matches=["metadata"]))
    assert bare.missing_matches == set(MATCHES)
    dscp = {
        "classes": {"voice": {"match": {"dscp": 46}}},
        "profile": {"missing_matches": "ip_dscp"},
    }
    assert missing_feature(usable(scenario=dscp)) == "it cannot match ip_dscp"
