"""Asking a switch what it can do."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ryu_sol.dataplane.pipeline import Table
from ryu_sol.dataplane.rules import Features
from ryu_sol.openflow import decode
from ryu_sol.openflow.channel import Channel, RefusedError
from ryu_sol.openflow.encode import ALL_BITS, message
from ryu_sol.openflow.runtime import ofp, parser

_UNLIMITED = 1_000_000
"""What Open vSwitch reports for a table with no limit."""
_GROWING = (Table.CLASS, Table.SPLIT, Table.LABEL)
_METER_NEEDS = ofp.OFPMF_KBPS | ofp.OFPMF_PKTPS | ofp.OFPMF_BURST
_INSTRUCTIONS, _ACTIONS = ofp.OFPTFPT_INSTRUCTIONS, ofp.OFPTFPT_APPLY_ACTIONS
_NEEDS = {
    "goto_table": (Table.PORT, _INSTRUCTIONS, ofp.OFPIT_GOTO_TABLE),
    "write_metadata": (Table.DESTINATION, _INSTRUCTIONS, ofp.OFPIT_WRITE_METADATA),
    "apply_actions": (Table.LABEL, _INSTRUCTIONS, ofp.OFPIT_APPLY_ACTIONS),
    "push_vlan": (Table.SPLIT, _ACTIONS, ofp.OFPAT_PUSH_VLAN),
    "pop_vlan": (Table.LABEL, _ACTIONS, ofp.OFPAT_POP_VLAN),
    "set_field": (Table.LABEL, _ACTIONS, ofp.OFPAT_SET_FIELD),
}


def read_features(channel: Channel, tables: int) -> Features:
    """Return what a switch with so many tables offers. What it will not tell of, it lacks."""
    features = Features(0, 0, False, 0, tables, packet_in=True)
    for record in _asked(channel, "OFPDescStatsRequest", ofp.OFP_DESC_SIZE):
        described = parser.OFPDescStats.parser(record, 0)
        features = replace(features, hashing=b"Open vSwitch" in described.hw_desc)
    for record in _asked(channel, "OFPGroupFeaturesStatsRequest", ofp.OFP_GROUP_FEATURES_SIZE):
        features = _with_groups(features, parser.OFPGroupFeaturesStats.parser(record, 0))
    for record in _asked(channel, "OFPMeterFeaturesStatsRequest", ofp.OFP_METER_FEATURES_SIZE):
        meters = parser.OFPMeterFeaturesStats.parser(record, 0)
        if meters.band_types >> ofp.OFPMBT_DROP & 1 and not _METER_NEEDS & ~meters.capabilities:
            features = replace(features, meters=meters.max_meter)
    return _with_tables(features, _asked(channel, "OFPTableFeaturesStatsRequest"))


def _asked(channel: Channel, request: str, size: int | None = None) -> list[bytes]:
    try:
        return list(decode.records(channel.ask(message(request, 0)), size))
    except RefusedError:
        return []


def _with_groups(features: Features, groups: Any) -> Features:
    select, failover = (
        groups.max_groups[kind] if groups.types >> kind & 1 else 0
        for kind in (ofp.OFPGT_SELECT, ofp.OFPGT_FF)
    )
    chaining = bool(groups.capabilities & ofp.OFPGFC_CHAINING)
    return replace(features, select_groups=select, failover_groups=failover, chaining=chaining)


def _with_tables(features: Features, records: Sequence[bytes]) -> Features:
    """Few switches answer, so here silence is taken to mean that all is well."""
    if not records:
        return features
    tables = {record[2]: record for record in records if record[2] < len(Table)}
    if len(tables) < len(Table):
        return replace(features, tables=len(tables))
    lacks = {name for name, (table, *need) in _NEEDS.items() if not _offers(tables[table], *need)}
    heads = {table: _head(record) for table, record in tables.items()}
    if heads[Table.POLICY].metadata_write & heads[Table.CLASS].metadata_match != ALL_BITS:
        lacks.add("write_metadata")
    size = min(heads[table].max_entries for table in _GROWING)
    limit = size if 0 < size < _UNLIMITED else None
    return replace(features, lacks=frozenset(lacks), table_size=limit)


def _head(record: bytes) -> Any:
    """Parse a table's features without its properties, which Ryu takes long over."""
    size = ofp.OFP_TABLE_FEATURES_SIZE
    return parser.OFPTableFeaturesStats.parser(size.to_bytes(2) + record[2:size], 0)


def _offers(record: bytes, kind: int, wanted: int) -> bool:
    rest = record[ofp.OFP_TABLE_FEATURES_SIZE :]
    while rest:
        if int.from_bytes(rest[:2]) == kind:
            listed = parser.OFPTableFeatureProp.parse(rest)[0]
            ids = listed.instruction_ids if kind == _INSTRUCTIONS else listed.action_ids
            return any(offered.type == wanted for offered in ids)
        size = max(int.from_bytes(rest[2:4]), 4)
        rest = rest[size + -size % 8 :]
    return True
