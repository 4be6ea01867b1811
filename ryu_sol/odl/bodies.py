"""Rules as OpenDaylight's JSON, and back."""

from collections.abc import Iterator
from ipaddress import IPv4Address, IPv6Address, ip_interface
from typing import Any

from ryu_sol.dataplane.pipeline import mac_number, mac_text
from ryu_sol.dataplane.rules import (
    ANY,
    CONTROLLER,
    EXACT,
    FIELD_BITS,
    IN_PORT,
    OWN_IDS,
    OWN_METERS,
    TAGGED,
    VLAN,
    Bucket,
    Entry,
    Field,
    Fields,
    FlowAction,
    FlowActions,
    FlowEntry,
    Group,
    Meter,
    fields,
    is_own,
)
from ryu_sol.errors import InputError

Json = dict[str, Any]
MODULE = "flow-node-inventory:"
NO_HASHING = "Open vSwitch's own actions cannot go through OpenDaylight; remove `hashing: true`"

_PORT_NAMES = {IN_PORT: "IN_PORT", CONTROLLER: "CONTROLLER"}
_PORT_NUMBERS = {"INPORT": IN_PORT} | {name: number for number, name in _PORT_NAMES.items()}
_GROUP_TYPES = {"select": "group-select", "failover": "group-ff"}
_PLACES = {
    "in_port": "in-port",
    "metadata": "metadata",
    "eth_dst": "ethernet-match/ethernet-destination",
    "eth_src": "ethernet-match/ethernet-source",
    "eth_type": "ethernet-match/ethernet-type/type",
    "vlan_vid": "vlan-match/vlan-id",
    "ip_dscp": "ip-match/ip-dscp",
    "ip_proto": "ip-match/ip-protocol",
    "arp_tpa": "arp-target-transport-address",
    "icmpv4_type": "icmpv4-match/icmpv4-type",
    "icmpv6_type": "icmpv6-match/icmpv6-type",
    "ipv6_nd_target": "ipv6-nd-target",
    **{
        f"{layer}_{end}": f"{layer}-{word}{'' if layer.startswith('ip') else '-port'}"
        for layer in ("ipv4", "ipv6", "tcp", "udp", "sctp")
        for end, word in (("src", "source"), ("dst", "destination"))
    },
}
_PREFIXES = ("ipv4_src", "ipv4_dst", "ipv6_src", "ipv6_dst", "arp_tpa")


def member(parent: Json, name: str, default: Any = None) -> Any:
    """Return a member of an object, whether or not its name has its module's prefix."""
    return next((v for key, v in parent.items() if key.rpartition(":")[2] == name), default)


def port_number(connector: object) -> int | None:
    """Return the number in `openflow:1:3` or `3`; None for LOCAL and the like."""
    last = str(connector).rpartition(":")[2]
    return int(last) if last.isdecimal() else _PORT_NUMBERS.get(last)


def flow_body(flow: FlowEntry, name: str) -> Json:
    """Return a flow. As RFC 7951 has it, 64-bit numbers are strings."""
    steps: list[Json] = [{"meter": {"meter-id": flow.meter}}] if flow.meter else []
    if flow.actions:
        steps.append({"apply-actions": {"action": _ordered(map(_action_body, flow.actions))}})
    if flow.metadata:
        value, mask = map(str, flow.metadata)
        steps.append({"write-metadata": {"metadata": value, "metadata-mask": mask}})
    if flow.goto is not None:
        steps.append({"go-to-table": {"table_id": int(flow.goto)}})
    body = {"id": name, "table_id": int(flow.table), "priority": flow.priority}
    body |= {"cookie": str(flow.cookie), "match": _match_body(flow.match)}
    return body | ({"instructions": {"instruction": _ordered(iter(steps))}} if steps else {})


def group_body(group: Group) -> Json:
    """Return a group."""
    buckets = [
        {"bucket-id": number}
        | ({"weight": 1} if group.kind == "select" else {})
        | ({"watch_port": bucket.watch_port} if bucket.watch_port != ANY else {})
        | {"action": _ordered(map(_action_body, bucket.actions))}
        for number, bucket in enumerate(group.buckets)
    ]
    kind = _GROUP_TYPES[group.kind]
    return {"group-id": group.id, "group-type": kind, "buckets": {"bucket": buckets}}


def meter_body(meter: Meter) -> Json:
    """Return a meter."""
    band = {"band-id": 0, "meter-band-types": {"flags": "ofpmbt-drop"}}
    band |= {"drop-rate": meter.rate, "drop-burst-size": meter.burst}
    return {
        "meter-id": meter.id,
        "flags": f"meter-{meter.unit} meter-burst",
        "meter-band-headers": {"meter-band-header": [band]},
    }


def own_flows(node: Json) -> Iterator[tuple[FlowEntry, Json]]:
    """Yield a node's flows that have our cookie, whatever their ids, each with its body."""
    for table in member(node, "table", ()):
        for body in table.get("flow", ()):
            if is_own(int(body.get("cookie", 0))):
                yield _flow(body, int(table["id"])), body


def own_entries(node: Json) -> Iterator[Entry]:
    """Yield what is ours in a node of either store."""
    yield from (flow for flow, _ in own_flows(node))
    for body in member(node, "group", ()):
        if int(body["group-id"]) in OWN_IDS:
            listed = sorted(body.get("buckets", {}).get("bucket", ()), key=lambda b: b["bucket-id"])
            buckets = tuple(Bucket(_actions(b), int(b.get("watch_port", ANY))) for b in listed)
            selects = body.get("group-type") == _GROUP_TYPES["select"]
            yield Group(int(body["group-id"]), "select" if selects else "failover", buckets)
    for body in member(node, "meter", ()):
        bands = body.get("meter-band-headers", {}).get("meter-band-header", ())
        if int(body["meter-id"]) in OWN_METERS and bands:
            rate = int(bands[0].get("drop-rate", bands[0].get("band-rate", 0)))
            by_packet = "meter-pktps" in body.get("flags", "")
            yield Meter(int(body["meter-id"]), rate, "pktps" if by_packet else "kbps")


def _ordered(items: Iterator[Json]) -> list[Json]:
    return [{"order": order, **item} for order, item in enumerate(items)]


def _match_body(match: Fields) -> Json:
    body: Json = {}
    for field in match:
        if field.name not in _PLACES:
            raise InputError(NO_HASHING)
        *outer, leaf = _PLACES[field.name].split("/")
        parent = body
        for name in outer:
            parent = parent.setdefault(name, {})
        parent[leaf] = _value_body(field)
    return body


def _value_body(field: Field) -> object:
    name, value, mask = field
    if name == "vlan_vid":  # present with id 0 is how OpenDaylight says "any tag"
        return {"vlan-id-present": bool(value & TAGGED), "vlan-id": value & ~TAGGED}
    if name == "metadata":
        return {"metadata": str(value)} | ({} if mask == EXACT else {"metadata-mask": str(mask)})
    if name in ("eth_src", "eth_dst"):
        return {"address": mac_text(value)} | ({} if mask == EXACT else {"mask": mac_text(mask)})
    if name in _PREFIXES:
        address = IPv6Address(value) if name.startswith("ipv6") else IPv4Address(value)
        return f"{address}/{FIELD_BITS[name] if mask == EXACT else mask.bit_count()}"
    if name == "ipv6_nd_target":
        return str(IPv6Address(value))
    return str(value) if name == "in_port" else value


def _action_body(action: FlowAction) -> Json:
    kind, value = action
    if kind == "output":
        length = {"max-length": 0xFFFF} if value == CONTROLLER else {}
        port = {"output-node-connector": _PORT_NAMES.get(value, str(value))}
        return {"output-action": port | length}
    if kind == "set_vlan":
        return {"set-field": _match_body(fields(vlan_vid=TAGGED | value))}
    if kind == "set_eth_dst":
        return {"set-field": _match_body(fields(eth_dst=value))}
    plain: dict[str, Json] = {
        "group": {"group-action": {"group-id": value}},
        "push_vlan": {"push-vlan-action": {"ethernet-type": VLAN}},
        "pop_vlan": {"pop-vlan-action": {}},
    }
    if kind not in plain:
        raise InputError(NO_HASHING)
    return plain[kind]


def _flow(body: Json, table: int) -> FlowEntry:
    steps: Json = {}
    for step in body.get("instructions", {}).get("instruction", ()):
        steps |= step
    written = steps.get("write-metadata")
    return FlowEntry(
        table,
        int(body.get("priority", 0x8000)),
        _match(body.get("match", {})),
        _actions(steps.get("apply-actions", {})),
        steps.get("go-to-table", {}).get("table_id"),
        (int(written["metadata"]), int(written["metadata-mask"])) if written else None,
        steps.get("meter", {}).get("meter-id"),
        int(body["cookie"]),
    )


def _match(body: Json) -> Fields:
    conditions = {}
    for name, place in _PLACES.items():
        found: Any = body
        for step in place.split("/"):
            found = None if found is None else found.get(step)
        if found is not None:
            conditions[name] = _value(name, found)
    return fields(**conditions)


def _value(name: str, given: Any) -> int | tuple[int, int]:
    if name == "vlan_vid":
        number = int(given.get("vlan-id", 0))
        tagged = TAGGED | number if number else (TAGGED, TAGGED)
        return tagged if given.get("vlan-id-present") else 0
    if name == "metadata":
        return int(given["metadata"]), int(given.get("metadata-mask", EXACT))
    if name in ("eth_src", "eth_dst"):
        return mac_number(given["address"]), mac_number(given.get("mask", "ff:ff:ff:ff:ff:ff"))
    if name in _PREFIXES or name == "ipv6_nd_target":
        address = ip_interface(given)
        return int(address.ip), int(address.netmask)
    return (port_number(given) or 0) if name == "in_port" else int(given)


def _actions(holder: Json) -> FlowActions:
    actions = []
    for body in sorted(holder.get("action", ()), key=lambda action: action["order"]):
        if "output-action" in body:
            port = port_number(body["output-action"]["output-node-connector"])
            actions.append(FlowAction("output", port or 0))
        elif "group-action" in body:
            actions.append(FlowAction("group", int(body["group-action"]["group-id"])))
        elif "push-vlan-action" in body:
            actions.append(FlowAction("push_vlan"))
        elif "pop-vlan-action" in body:
            actions.append(FlowAction("pop_vlan"))
        for name, value, _ in _match(body.get("set-field", {})):
            is_tag = name == "vlan_vid"
            actions.append(
                FlowAction("set_vlan", value & ~TAGGED)
                if is_tag
                else FlowAction("set_eth_dst", value)
            )
    return tuple(actions)
