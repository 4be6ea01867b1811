"""Rules as the text that `ovs-ofctl` reads."""

from collections.abc import Iterator
from ipaddress import IPv4Address, IPv6Address

from ryu_sol.dataplane.pipeline import mac_text
from ryu_sol.dataplane.rules import (
    ANY,
    CONTROLLER,
    EXACT,
    IN_PORT,
    TAGGED,
    Entry,
    Field,
    FlowAction,
    FlowEntry,
    Group,
    Meter,
    SwitchRules,
    hash_parts,
)
from ryu_sol.dataplane.update import plan_update

_NAMES = {
    "icmpv4_type": "icmp_type",
    "ipv4_src": "ip_src",
    "ipv4_dst": "ip_dst",
    "ipv6_nd_target": "nd_target",
}
_PORTS = {IN_PORT: "in_port", CONTROLLER: "controller"}


def bundle_lines(rules: SwitchRules) -> Iterator[str]:
    """Yield a file for `ovs-ofctl -O OpenFlow13 bundle BRIDGE FILE`, which takes no meters."""
    for phase in plan_update({}, {0: rules}):
        for step in phase.get(0, ()):
            for _, entry in step:
                if not isinstance(entry, Meter):
                    yield f"{entry.key[0]} add {entry_text(entry)}"


def entry_text(entry: Entry) -> str:
    """Return an entry as `add-flow`, `add-group` or `add-meter` takes it."""
    if isinstance(entry, Meter):
        band = f"band=type=drop,rate={entry.rate},burst_size={entry.burst}"
        return f"meter={entry.id},{entry.unit},burst,{band}"
    return _group(entry) if isinstance(entry, Group) else _flow(entry)


def field_text(field: Field) -> str:
    """Return one condition of a match."""
    name, value, mask = field
    if name == "vlan_vid":
        return f"vlan_tci={value:#06x}/{0x1FFF & mask:#06x}"
    numbers = (value,) if mask == EXACT else (value, mask)
    return f"{_NAMES.get(name, name)}={'/'.join(_number(name, n) for n in numbers)}"


def _number(name: str, number: int) -> str:
    if name in ("eth_src", "eth_dst"):
        return mac_text(number)
    if name.startswith(("ipv4", "arp")):
        return str(IPv4Address(number))
    if name.startswith("ipv6"):
        return str(IPv6Address(number))
    return hex(number) if name in ("metadata", "reg0", "eth_type") else str(number)


def _flow(flow: FlowEntry) -> str:
    head = [f"cookie={flow.cookie:#x}", f"table={flow.table:d}", f"priority={flow.priority}"]
    steps = [f"meter:{flow.meter}"] if flow.meter else []
    steps += map(_action, flow.actions)
    if flow.metadata:
        steps.append("write_metadata:{:#x}/{:#x}".format(*flow.metadata))
    if flow.goto is not None:
        steps.append(f"goto_table:{flow.goto:d}")
    return ",".join([*head, *map(field_text, flow.match), f"actions={','.join(steps) or 'drop'}"])


def _group(group: Group) -> str:
    parts = [f"group_id={group.id}", f"type={'select' if group.kind == 'select' else 'ff'}"]
    for bucket in group.buckets:
        about = ["weight:1"] if group.kind == "select" else []
        about += [f"watch_port:{bucket.watch_port}"] if bucket.watch_port != ANY else []
        parts.append(f"bucket={','.join(about)},actions={','.join(map(_action, bucket.actions))}")
    return ",".join(parts)


def _action(action: FlowAction) -> str:
    kind, value = action
    slots, basis = hash_parts(value)
    return {
        "output": _PORTS.get(value, f"output:{value}"),
        "group": f"group:{value}",
        "push_vlan": "push_vlan:0x8100",
        "pop_vlan": "pop_vlan",
        "set_vlan": f"set_field:{TAGGED | value}->vlan_vid",
        "set_eth_dst": f"set_field:{mac_text(value)}->eth_dst",
        "resubmit": f"resubmit(,{value})",
        "hash": f"multipath(symmetric_l3l4+udp,{basis},modulo_n,{slots},0,NXM_NX_REG0[0..15])",
    }[kind]
