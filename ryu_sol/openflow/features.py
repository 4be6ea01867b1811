"""Asking a switch what it can do."""

import struct
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

from ryu_sol.dataplane.profiles import GroupType, with_groups
from ryu_sol.dataplane.rules import Features, TableFeatures
from ryu_sol.openflow import decode
from ryu_sol.openflow.channel import Channel, RefusedError
from ryu_sol.openflow.encode import message
from ryu_sol.openflow.runtime import ofp, parser

OPEN_VSWITCH = "Open vSwitch"
_UNLIMITED = 1_000_000
"""What Open vSwitch reports for a table with no limit."""
_METER_NEEDS = ofp.OFPMF_KBPS | ofp.OFPMF_PKTPS | ofp.OFPMF_BURST
_FIELDS = {field.oxm_type: field.name for field in ofp.oxm_types if field.oxm_type >> 7 == 0x8000}


def _constants(prefix: str) -> dict[int, str]:
    named = {name: value for name, value in vars(ofp).items() if name.startswith(prefix)}
    return {value: name.removeprefix(prefix).lower() for name, value in named.items()}


_INSTRUCTIONS, _ACTIONS = _constants("OFPIT_"), _constants("OFPAT_")


def read_features(channel: Channel, tables: int) -> Features:
    """Return what a switch with so many tables says of itself.

    It lacks the groups and meters that it will not tell of. Few switches describe their tables, so
    there silence is taken to mean that all is well.
    """
    features = Features(0, 0, False, 0, tables, packet_in=True)
    for record in _asked(channel, "OFPDescStatsRequest", ofp.OFP_DESC_SIZE):
        about = parser.OFPDescStats.parser(record, 0)
        words = (text.decode(errors="replace") for text in (about.hw_desc, about.sw_desc))
        is_ovs = OPEN_VSWITCH.encode() in about.hw_desc
        features = replace(features, description=" ".join(words).strip(), hashing=is_ovs)
        features = replace(features, stacks_tags=is_ovs)
    for record in _asked(channel, "OFPGroupFeaturesStatsRequest", ofp.OFP_GROUP_FEATURES_SIZE):
        features = _with_groups(features, parser.OFPGroupFeaturesStats.parser(record, 0))
    for record in _asked(channel, "OFPMeterFeaturesStatsRequest", ofp.OFP_METER_FEATURES_SIZE):
        meters = parser.OFPMeterFeaturesStats.parser(record, 0)
        if meters.band_types >> ofp.OFPMBT_DROP & 1 and not _METER_NEEDS & ~meters.capabilities:
            features = replace(features, meters=meters.max_meter)
    # A record with no properties was left empty, and says nothing.
    records = _asked(channel, "OFPTableFeaturesStatsRequest")
    described = (_table(record) for record in records if len(record) > ofp.OFP_TABLE_FEATURES_SIZE)
    return replace(features, table_features=tuple(described))


def _asked(channel: Channel, request: str, size: int | None = None) -> list[bytes]:
    try:
        records = decode.records(channel.ask(message(request, 0)), size)
        return [record for record in records if len(record) >= (size or 0)]
    except RefusedError:
        return []


def _with_groups(features: Features, groups: Any) -> Features:
    select, failover = (
        GroupType(groups.max_groups[kind] * (groups.types >> kind & 1), groups.actions[kind])
        for kind in (ofp.OFPGT_SELECT, ofp.OFPGT_FF)
    )
    chaining, liveness = (
        bool(groups.capabilities & bit) for bit in (ofp.OFPGFC_CHAINING, ofp.OFPGFC_SELECT_LIVENESS)
    )
    return with_groups(features, select, failover, chaining, liveness)


@lru_cache(1024)
def _table(record: bytes) -> TableFeatures:
    """Parsed by hand and shared, since each Open vSwitch describes 254 tables at length.

    No table is without instructions, matches or actions, so an empty list of them says nothing.
    """
    _, number, _, match, write, _, size = struct.unpack_from(
        ofp.OFP_TABLE_FEATURES_PACK_STR, record
    )
    lists = dict(_properties(record[ofp.OFP_TABLE_FEATURES_SIZE :]))
    next_tables = lists.get(ofp.OFPTFPT_NEXT_TABLES)
    return TableFeatures(
        number,
        size if 0 < size < _UNLIMITED else None,
        match,
        write,
        _named(lists.get(ofp.OFPTFPT_INSTRUCTIONS), _INSTRUCTIONS) or None,
        None if next_tables is None else frozenset(next_tables),
        _fields(lists.get(ofp.OFPTFPT_MATCH)) or None,
        _named(lists.get(ofp.OFPTFPT_APPLY_ACTIONS), _ACTIONS) or None,
        _fields(lists.get(ofp.OFPTFPT_APPLY_SETFIELD)),
    )


def _properties(packed: bytes) -> Iterator[tuple[int, bytes]]:
    while packed:
        size = max(int.from_bytes(packed[2:4]), 4)
        yield int.from_bytes(packed[:2]), packed[4:size]
        packed = packed[size + -size % 8 :]


def _named(packed: bytes | None, names: Mapping[int, str]) -> frozenset[str] | None:
    if packed is None:
        return None
    found = set()
    while packed:
        found.add(names.get(int.from_bytes(packed[:2]), ""))
        packed = packed[max(int.from_bytes(packed[2:4]), 4) :]
    return frozenset(found)


@lru_cache(64)
def _fields(packed: bytes | None) -> frozenset[str] | None:
    """A list in which no field has a mask is taken to say nothing of masks."""
    if packed is None:
        return None
    found, masked = set(), set()
    while packed:
        kind, has_mask = divmod(int.from_bytes(packed[:3]), 2)
        found.add(_FIELDS.get(kind, ""))
        masked.update([_FIELDS.get(kind, "")] * has_mask)
        packed = packed[8 if kind >> 7 == ofp.OFPXMC_EXPERIMENTER else 4 :]
    return frozenset({*found, *(f"{name}/mask" for name in masked or found)})
