"""Rule changes and packets as OpenFlow 1.3 messages."""

import struct
from collections.abc import Iterable
from functools import lru_cache
from typing import Any, NamedTuple

from ryu_sol.dataplane.pipeline import mac_text
from ryu_sol.dataplane.rules import (
    EXACT,
    TAGGED,
    VLAN,
    Field,
    FlowAction,
    FlowActions,
    FlowEntry,
    Group,
    Meter,
    hash_parts,
)
from ryu_sol.dataplane.update import Mod
from ryu_sol.openflow.runtime import load, ofp, parser

PROTOCOL = load("ofproto.ofproto_protocol").ProtocolDesc(ofp.OFP_VERSION)
"""Stands in for the switch where Ryu's message classes want one."""
LONGEST_MESSAGE = 2**16 - 1
ALL_BITS = 2**64 - 1
MULTIPATH = {"fields": 3, "algorithm": 0, "arg": 0, "ofs_nbits": 15, "dst": "reg0"}
"""The symmetric hash over addresses and TCP and UDP ports, modulo n, into 16 bits of reg0."""
METER_FLAGS = {"kbps": ofp.OFPMF_KBPS, "pktps": ofp.OFPMF_PKTPS}
GROUP_TYPES = {"select": ofp.OFPGT_SELECT, "failover": ofp.OFPGT_FF}

_OXM = {field.name: field for field in ofp.oxm_types}
_FLOW = {"add": ofp.OFPFC_ADD, "modify": ofp.OFPFC_MODIFY_STRICT, "delete": ofp.OFPFC_DELETE_STRICT}
_GROUP = {"add": ofp.OFPGC_ADD, "modify": ofp.OFPGC_MODIFY, "delete": ofp.OFPGC_DELETE}
_METER = {"add": ofp.OFPMC_ADD, "modify": ofp.OFPMC_MODIFY, "delete": ofp.OFPMC_DELETE}
_CACHED = 2**14


class Message(NamedTuple):
    """A message without its header."""

    kind: int
    body: bytes

    @property
    def fits(self) -> bool:
        """Whether OpenFlow's 16-bit length can hold it."""
        return ofp.OFP_HEADER_SIZE + len(self.body) <= LONGEST_MESSAGE

    def packed(self, xid: int) -> bytes:
        """Return it as it is sent."""
        size = ofp.OFP_HEADER_SIZE + len(self.body)
        head = struct.pack(ofp.OFP_HEADER_PACK_STR, ofp.OFP_VERSION, self.kind, size, xid)
        return head + self.body


def message(name: str, *arguments: Any, **keywords: Any) -> Message:
    """Return a message by the name and arguments of Ryu's class for it."""
    made = getattr(parser, name)(PROTOCOL, *arguments, **keywords)
    made.serialize()
    return Message(made.msg_type, bytes(made.buf[ofp.OFP_HEADER_SIZE :]))


def mod_message(mod: Mod) -> Message:
    """Return the message that makes a change."""
    verb, entry = mod
    if isinstance(entry, FlowEntry):
        return _flow_mod(_FLOW[verb], entry)
    if isinstance(entry, Meter):
        flags = METER_FLAGS[entry.unit] | ofp.OFPMF_BURST
        bands = [] if verb == "delete" else [parser.OFPMeterBandDrop(entry.rate, entry.burst)]
        return message("OFPMeterMod", _METER[verb], flags, entry.id, bands)
    head = struct.pack(ofp.OFP_GROUP_MOD_PACK_STR, _GROUP[verb], GROUP_TYPES[entry.kind], entry.id)
    return Message(ofp.OFPT_GROUP_MOD, head if verb == "delete" else head + _buckets(entry))


def in_bundle(inner: Message, xid: int, bundle: int, flags: int) -> Message:
    """Return the message that adds another to a bundle; both must be sent under `xid`."""
    return Message(ofp.OFPT_EXPERIMENTER, _bundle_head(bundle, flags) + inner.packed(xid))


def packet_out(frame: bytes, actions: FlowActions, in_port: int = ofp.OFPP_CONTROLLER) -> Message:
    """Return the message that applies some actions to a frame."""
    packed = b"".join(_actions((action,)) for action in actions)
    head = struct.pack(ofp.OFP_PACKET_OUT_PACK_STR, ofp.OFP_NO_BUFFER, in_port, len(packed))
    return Message(ofp.OFPT_PACKET_OUT, head + packed + frame)


def ports_per_packet_out(frame: bytes) -> int:
    """Return how many outputs fit in one message beside a frame. One does, for any packet-in."""
    room = LONGEST_MESSAGE - ofp.OFP_PACKET_OUT_SIZE - len(frame)
    return max(1, room // ofp.OFP_ACTION_OUTPUT_SIZE)


def _flow_mod(command: int, flow: FlowEntry) -> Message:
    # Joining cached parts is several times faster than Ryu's OFPFlowMod.
    cookie_mask = 0 if command == ofp.OFPFC_ADD else ALL_BITS
    head = struct.pack(
        ofp.OFP_FLOW_MOD_PACK_STR0,
        *(flow.cookie, cookie_mask, flow.table, command, 0, 0, flow.priority),
        *(ofp.OFP_NO_BUFFER, ofp.OFPP_ANY, ofp.OFPG_ANY, 0),
    )
    oxms = b"".join(map(_oxm, flow.match))
    match = struct.pack("!HH", ofp.OFPMT_OXM, 4 + len(oxms)) + oxms
    body = head + match + bytes(-len(match) % 8)
    if command != ofp.OFPFC_DELETE_STRICT:
        body += _instructions(flow.meter, flow.actions, flow.metadata, flow.goto)
    return Message(ofp.OFPT_FLOW_MOD, body)


def _oxm(field: Field) -> bytes:
    kind, masked = _OXM[field.name], field.mask != EXACT
    numbers = (field.value, field.mask) if masked else (field.value,)
    payload = b"".join(number.to_bytes(kind.type.size) for number in numbers)
    return struct.pack("!I", kind.oxm_type << 9 | masked << 8 | len(payload)) + payload


@lru_cache(_CACHED)
def _instructions(
    meter: int | None, actions: FlowActions, metadata: tuple[int, int] | None, goto: int | None
) -> bytes:
    parts = [] if meter is None else [parser.OFPInstructionMeter(meter)]
    if actions:
        applied = [_action(action) for action in actions]
        parts.append(parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, applied))
    if metadata:
        parts.append(parser.OFPInstructionWriteMetadata(*metadata))
    if goto is not None:
        parts.append(parser.OFPInstructionGotoTable(goto))
    return _serialised(parts)


def _buckets(group: Group) -> bytes:
    weight, packed = int(group.kind == "select"), b""
    for bucket in group.buckets:
        actions = _actions(bucket.actions)
        size = ofp.OFP_BUCKET_SIZE + len(actions)
        head = struct.pack(ofp.OFP_BUCKET_PACK_STR, size, weight, bucket.watch_port, ofp.OFPG_ANY)
        packed += head + actions
    return packed


@lru_cache(_CACHED)
def _actions(actions: FlowActions) -> bytes:
    return _serialised(map(_action, actions))


def _action(action: FlowAction) -> Any:
    kind, value = action
    match kind:
        case "output":
            return parser.OFPActionOutput(value, ofp.OFPCML_NO_BUFFER)
        case "group":
            return parser.OFPActionGroup(value)
        case "push_vlan":
            return parser.OFPActionPushVlan(VLAN)
        case "pop_vlan":
            return parser.OFPActionPopVlan()
        case "set_vlan":
            return parser.OFPActionSetField(vlan_vid=TAGGED | value)
        case "set_eth_dst":
            return parser.OFPActionSetField(eth_dst=mac_text(value))
        case "resubmit":
            return parser.NXActionResubmitTable(table_id=value)
        case "hash":
            slots, basis = hash_parts(value)
            return parser.NXActionMultipath(max_link=slots - 1, basis=basis, **MULTIPATH)


def _serialised(parts: Iterable[Any]) -> bytes:
    buffer = bytearray()
    for part in parts:
        part.serialize(buffer, len(buffer))
    return bytes(buffer)


@lru_cache(16)
def _bundle_head(bundle: int, flags: int) -> bytes:
    whole = message("ONFBundleAddMsg", bundle, flags, parser.OFPBarrierRequest(PROTOCOL), [])
    return whole.body[: -ofp.OFP_HEADER_SIZE]
