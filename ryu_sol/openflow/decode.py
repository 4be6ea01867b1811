"""What switches send, as the values that rules are compiled to."""

import struct
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any

from ryu_sol.control.demand.counters import Reading
from ryu_sol.control.discovery.links import Port
from ryu_sol.dataplane.pipeline import mac_number
from ryu_sol.dataplane.rules import (
    FIELD_BITS,
    OWN_IDS,
    OWN_METERS,
    TAGGED,
    Bucket,
    FlowAction,
    FlowActions,
    FlowEntry,
    Group,
    Meter,
    fields,
    hash_action,
    is_own,
)
from ryu_sol.openflow.encode import MULTIPATH
from ryu_sol.openflow.runtime import ofp, parser

_FOREIGN = FlowAction("output", 0)
"""Stands for what we never install, so that an entry edited by hand differs from ours."""
_UNKNOWN_DURATION = 2**32 - 1
_CACHED = 2**16


def records(replies: Iterable[bytes], size: int | None = None) -> Iterator[bytes]:
    """Yield the records of a multipart reply, which start with their length unless it is fixed."""
    for reply in replies:
        yield from _split(reply, ofp.OFP_MULTIPART_REPLY_SIZE, size)


def counted_flows(replies: Iterable[bytes], now: float) -> Iterator[tuple[FlowEntry, Reading]]:
    """Yield flows with their byte counters, less those on fields that we never match.

    Some switches ignore the cookie that they are asked for, so others' flows are left out here.
    """
    for record in records(replies):
        _, table, seconds, nanoseconds, priority, *_, cookie, packets, count = struct.unpack_from(
            ofp.OFP_FLOW_STATS_0_PACK_STR, record
        )
        rest = record[ofp.OFP_FLOW_STATS_0_SIZE :]
        if is_own(cookie) and (flow := _flow(table, priority, cookie, rest)):
            yield flow, Reading(count, _duration(seconds, nanoseconds), now, packets)


def port_counters(replies: Iterable[bytes], now: float) -> dict[int, tuple[Reading, Reading]]:
    """Return the bytes that each port has received and sent."""
    counters = {}
    for record in records(replies, ofp.OFP_PORT_STATS_SIZE):
        port = parser.OFPPortStats.parser(record, 0)
        times = _duration(port.duration_sec, port.duration_nsec), now
        received = Reading(port.rx_bytes, *times, port.rx_packets)
        counters[port.port_no] = received, Reading(port.tx_bytes, *times, port.tx_packets)
    return counters


def groups(replies: Iterable[bytes]) -> Iterator[Group]:
    """Yield the groups that have one of our ids."""
    return (_group(r) for r in records(replies) if int.from_bytes(r[4:8]) in OWN_IDS)


def meters(replies: Iterable[bytes]) -> Iterator[Meter]:
    """Yield the meters that have one of our ids."""
    for record in records(replies):
        meter = parser.OFPMeterConfigStats.parser(record, 0)
        if meter.meter_id in OWN_METERS:
            rate = meter.bands[0].rate if len(meter.bands) == 1 else 0
            yield Meter(meter.meter_id, rate, "pktps" if meter.flags & ofp.OFPMF_PKTPS else "kbps")


def ports(described: Iterable[Any]) -> dict[int, Port]:
    """Return a switch's physical ports."""
    return {
        port.port_no: Port(_is_up(port), port.curr_speed * 1000.0, port.hw_addr)
        for port in described
        if port.port_no <= ofp.OFPP_MAX
    }


def error_code(reply: bytes) -> tuple[int, int]:
    """Return the type and code of an error message."""
    kind, code = struct.unpack_from(ofp.OFP_ERROR_MSG_PACK_STR, reply, ofp.OFP_HEADER_SIZE)
    return kind, code


def error_text(reply: bytes) -> str:
    """Return an error message in words, with its name in the specification."""
    kind, code = error_code(reply)
    if kind == ofp.OFPET_EXPERIMENTER:
        return f"extension error {code}"
    name = ofp.ofp_error_code_to_str(kind, code).partition("(")[0]
    if not name.startswith("OFP"):
        return f"error {kind}, code {code}"
    return f"{name.partition('_')[2].replace('_', ' ').lower()} ({name})"


def _split(data: bytes, start: int, size: int | None = None) -> Iterator[bytes]:
    while start < len(data):
        end = start + (size or max(int.from_bytes(data[start : start + 2]), 2))
        yield data[start:end]
        start = end


def _is_up(port: Any) -> bool:
    blocked = port.state & (ofp.OFPPS_LINK_DOWN | ofp.OFPPS_BLOCKED)
    return not (blocked or port.config & ofp.OFPPC_PORT_DOWN)


def _duration(seconds: int, nanoseconds: int) -> float:
    """Return how long an entry has been there; a part that the switch does not keep is 0."""
    if seconds == _UNKNOWN_DURATION:
        return 0.0
    return seconds + (0 if nanoseconds == _UNKNOWN_DURATION else nanoseconds / 1e9)


@lru_cache(_CACHED)
def _flow(table: int, priority: int, cookie: int, rest: bytes) -> FlowEntry | None:
    """Cached, since the same flows are read again and again and Ryu is slow to parse them."""
    conditions: dict[str, int | tuple[int, int]] = {}
    start, end = 4, int.from_bytes(rest[2:4])
    while start < end:
        number, value, mask, size = ofp.oxm_parse(rest, start)
        name, start = ofp.oxm_to_user_header(number), start + size
        if name not in FIELD_BITS:
            return None
        known = (1 << FIELD_BITS[name]) - 1
        conditions[name] = int.from_bytes(value), int.from_bytes(mask) & known if mask else known
    instructions = _instructions(rest[end + -end % 8 :])
    return FlowEntry(table, priority, fields(**conditions), *instructions, cookie)


@lru_cache(_CACHED)
def _instructions(
    packed: bytes,
) -> tuple[FlowActions, int | None, tuple[int, int] | None, int | None]:
    actions: FlowActions = ()
    goto = metadata = meter = None
    while packed:
        step = parser.OFPInstruction.parser(packed, 0)
        packed = packed[step.len :]
        if step.type == ofp.OFPIT_APPLY_ACTIONS:
            actions += tuple(map(_action, step.actions))
        elif step.type == ofp.OFPIT_GOTO_TABLE:
            goto = step.table_id
        elif step.type == ofp.OFPIT_WRITE_METADATA:
            metadata = step.metadata, step.metadata_mask
        elif step.type == ofp.OFPIT_METER:
            meter = step.meter_id
        else:
            actions += (_FOREIGN,)
    return actions, goto, metadata, meter


@lru_cache(1024)
def _group(record: bytes) -> Group:
    _, kind, number = struct.unpack_from(ofp.OFP_GROUP_DESC_STATS_PACK_STR, record)
    packed = _split(record, ofp.OFP_GROUP_DESC_STATS_SIZE)
    buckets = tuple(map(_bucket, packed)) if kind in (ofp.OFPGT_SELECT, ofp.OFPGT_FF) else ()
    return Group(number, "failover" if kind == ofp.OFPGT_FF else "select", buckets)


@lru_cache(_CACHED)
def _bucket(packed: bytes) -> Bucket:
    bucket = parser.OFPBucket.parser(packed, 0)
    actions = tuple(map(_action, bucket.actions))
    return Bucket(actions if bucket.weight <= 1 else (*actions, _FOREIGN), bucket.watch_port)


def _action(action: Any) -> FlowAction:
    match action:
        case parser.OFPActionOutput():
            return FlowAction("output", action.port)
        case parser.OFPActionGroup():
            return FlowAction("group", action.group_id)
        case parser.OFPActionPushVlan():
            return FlowAction("push_vlan")
        case parser.OFPActionPopVlan():
            return FlowAction("pop_vlan")
        case parser.OFPActionSetField(key="vlan_vid"):
            return FlowAction("set_vlan", action.value & ~TAGGED)
        case parser.OFPActionSetField(key="eth_dst"):
            return FlowAction("set_eth_dst", mac_number(action.value))
        case parser.NXActionResubmitTable():
            return FlowAction("resubmit", action.table_id)
        case parser.NXActionMultipath() if MULTIPATH.items() <= vars(action).items():
            return hash_action(action.max_link + 1, action.basis)
    return _FOREIGN
