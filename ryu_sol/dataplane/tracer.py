"""Follows a packet through rules, as the switches would."""

from collections.abc import Collection, Mapping
from hashlib import sha256
from typing import Literal, NamedTuple

from ryu_sol.dataplane.boxes import router_mac
from ryu_sol.dataplane.rules import (
    CONTROLLER,
    IN_PORT,
    TAGGED,
    FlowActions,
    FlowEntry,
    Group,
    Rules,
    SwitchRules,
    flows_of,
    hash_parts,
)
from ryu_sol.dataplane.wiring import Exit, Wiring
from ryu_sol.network.path import Path, Stop

Packet = dict[str, int]
"""Header values by OpenFlow field name; those left out are 0."""
_MOST_HOPS = 255


class Trace(NamedTuple):
    """Where a packet went."""

    outcome: Literal["delivered", "dropped", "controller", "looped"]
    path: Path
    port: int | None = None
    """The port of the last switch that it was delivered on."""


def trace(
    rules: Rules,
    wiring: Wiring,
    switch: str,
    packet: Mapping[str, int],
    flow_hash: int = 0,
    down: Collection[tuple[str, int]] = (),
) -> Trace:
    """Follow a packet that enters `switch` on its `in_port`, with the `down` ports dead.

    A `flow_hash` below 64 is the slot taken at every split. A larger one is hashed as switches do.
    """
    headers = dict(packet)
    nodes, links, stops = [switch], list[str](), list[Stop]()
    for _ in range(_MOST_HOPS):
        dead = {port for node, port in down if node == switch}
        port = forward(rules.get(wiring.dpids[switch], {}), headers, flow_hash, dead)
        path = Path(tuple(nodes), tuple(links), tuple(stops))
        if port is None or port in dead:
            return Trace("dropped", path)
        if port == CONTROLLER:
            return Trace("controller", path)
        if not (out := wiring.exits[switch].get(port)):
            return Trace("dropped" if headers.get("vlan_vid") else "delivered", path, port)
        if out.is_box:
            if not cross_box(wiring, out, headers, packet.get("eth_dst", 0)):
                return Trace("dropped", path)
            stops.append(Stop(len(links), out.name))
        else:
            nodes.append(out.arrives_at)
            links.append(out.name)
        switch, headers["in_port"] = out.arrives_at, out.arrives_on
    return Trace("looped", path)


def cross_box(wiring: Wiring, out: Exit, packet: Packet, destination: int) -> bool:
    """Change a packet as a box would; return False if the box would ignore it.

    A router takes only what is addressed to it, and sends it on to the MAC of its `destination`.
    """
    box = wiring.network.middlebox(out.name)
    if box.kind != "routed":
        return True
    own, addressed = router_mac(box, out.port), packet.get("eth_dst")
    packet["eth_src"], packet["eth_dst"] = own or 0, destination
    return addressed == own


def forward(
    rules: SwitchRules, packet: Packet, flow_hash: int = 0, dead: Collection[int] = ()
) -> int | None:
    """Run one switch's pipeline on a packet, which it changes; return its output port."""
    packet["metadata"] = packet["reg0"] = 0
    return _from_table(rules, 0, packet, flow_hash, dead)


def _from_table(
    rules: SwitchRules, table: int | None, packet: Packet, flow_hash: int, dead: Collection[int]
) -> int | None:
    while table is not None and (flow := best_match(flows_of(rules, table), packet)):
        if (port := _act(rules, flow.actions, packet, flow_hash, dead)) is not None:
            return port
        if flow.metadata:
            value, mask = flow.metadata
            packet["metadata"] = packet["metadata"] & ~mask | value
        table = flow.goto
    return None


def applied_actions(rules: SwitchRules, packet: Packet, table: int | None = 0) -> FlowActions:
    """Return the actions that one switch's tables apply to a packet, which it changes."""
    actions: FlowActions = ()
    while table is not None and (flow := best_match(flows_of(rules, table), packet)):
        actions, table = actions + flow.actions, flow.goto
        _act(rules, flow.actions, packet, 0, ())
        value, mask = flow.metadata or (0, 0)
        packet["metadata"] = packet.get("metadata", 0) & ~mask | value
    return actions


def best_match(flows: Collection[FlowEntry], packet: Mapping[str, int]) -> FlowEntry | None:
    """Return the flow of highest priority that a packet matches."""
    fitting = (f for f in flows if all(packet.get(n, 0) & mask == v for n, v, mask in f.match))
    return max(fitting, key=lambda flow: flow.priority, default=None)


def _act(
    rules: SwitchRules, actions: FlowActions, packet: Packet, flow_hash: int, dead: Collection[int]
) -> int | None:
    for kind, value in actions:
        if kind == "output":
            if value == IN_PORT:
                return packet["in_port"]
            return None if value == packet["in_port"] else value
        if kind == "group":
            group = rules.get(("group", value))
            chosen = _bucket(group, flow_hash, dead) if isinstance(group, Group) else ()
            return _act(rules, chosen, packet, flow_hash, dead)
        if kind == "resubmit":
            return _from_table(rules, value, packet, flow_hash, dead)
        if kind == "hash":
            slots, basis = hash_parts(value)
            mixed = sha256(b"%d %d" % (basis, flow_hash)).digest()[0]
            packet["reg0"] = (mixed if basis and flow_hash >= slots else flow_hash) % slots
        elif kind == "set_eth_dst":
            packet["eth_dst"] = value
        else:
            packet["vlan_vid"] = 0 if kind == "pop_vlan" else TAGGED | value
    return None


def _bucket(group: Group, flow_hash: int, dead: Collection[int]) -> FlowActions:
    live = [bucket.actions for bucket in group.buckets if bucket.watch_port not in dead]
    if not live:
        return ()
    return live[flow_hash % len(live) if group.kind == "select" else 0]
