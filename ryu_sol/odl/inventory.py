"""What OpenDaylight's operational store says of switches, links and hosts."""

from collections.abc import Iterator, Mapping
from ipaddress import ip_address
from typing import NamedTuple

from ryu_sol.control.demand.counters import Counted, Reading
from ryu_sol.control.discovery.links import Cable, Port, SwitchPort
from ryu_sol.dataplane.profiles import GroupType, with_groups
from ryu_sol.dataplane.rules import Features, SwitchRules, keyed
from ryu_sol.odl.bodies import Json, member, own_entries, own_flows, port_number

_LAST_PORT = 0xFFFF_FF00


class Switch(NamedTuple):
    """One node of the inventory."""

    features: Features
    ports: Mapping[int, Port]
    rules: SwitchRules
    port_counters: Mapping[int, tuple[Reading, Reading]]
    flow_counters: Counted


class TrackedHost(NamedTuple):
    """A host as the host tracker has it."""

    mac: str
    at: SwitchPort
    ips: tuple[str, ...]


class Topology(NamedTuple):
    """The `flow:1` topology."""

    cables: frozenset[Cable]
    hosts: tuple[TrackedHost, ...]


def nodes_of(inventory: Json) -> dict[int, Json]:
    """Return the OpenFlow nodes of an inventory by dpid."""
    nodes = member(inventory, "nodes", {}).get("node", ())
    return {dpid: node for node in nodes if (dpid := _dpid(node.get("id", ""))) is not None}


def switch_of(node: Json) -> Switch:
    """Return what a node offers and holds."""
    ports, port_counters = {}, {}
    for connector in node.get("node-connector", ()):
        if (number := port_number(connector["id"])) is None or number > _LAST_PORT:
            continue
        state = member(connector, "state", {})
        down = state.get("link-down") or state.get("blocked")
        down = down or "PORT-DOWN" in member(connector, "configuration", "")
        speed = 1e3 * int(member(connector, "current-speed", 0))
        ports[number] = Port(not down, speed, member(connector, "hardware-address", "").lower())
        counted = member(connector, "flow-capable-node-connector-statistics", {})
        if "bytes" in counted and "duration" in counted:
            sizes, packets = counted["bytes"], counted.get("packets", {})
            received, sent = (
                _reading(sizes.get(way, 0), packets.get(way, 0), counted)
                for way in ("received", "transmitted")
            )
            port_counters[number] = received, sent
    flows = [
        (flow, _reading(counted.get("byte-count", 0), counted.get("packet-count", 0), counted))
        for flow, body in own_flows(node)
        if "duration" in (counted := member(body, "flow-statistics", {}))
    ]
    return Switch(_features(node), ports, keyed(own_entries(node)), port_counters, flows)


def topology_of(document: Json) -> Topology:
    """Return the links that were found in both directions, and the tracked hosts."""
    topology = (member(document, "topology") or [{}])[0]
    arcs = {
        (_end(link["source"].get("source-tp")), _end(link["destination"].get("dest-tp")))
        for link in topology.get("link", ())
    }
    cables = frozenset((a, b) for a, b in arcs if a and b and a.dpid < b.dpid and (b, a) in arcs)
    return Topology(cables, tuple(_hosts(topology)))


def _hosts(topology: Json) -> Iterator[TrackedHost]:
    for node in topology.get("node", ()):
        addresses = member(node, "addresses", ())
        points = [p for p in member(node, "attachment-points", ()) if p.get("active", True)]
        if addresses and points and (at := _end(points[-1].get("tp-id"))):
            ips = tuple(str(ip_address(each["ip"])) for each in addresses if "ip" in each)
            yield TrackedHost(addresses[0]["mac"].lower(), at, ips)


def _features(node: Json) -> Features:
    """What the inventory leaves unsaid is taken to be plain OpenFlow 1.3 without meters."""
    meters = int(member(node, "meter-features", {}).get("max_meter", 0))
    tables = int(member(node, "switch-features", {}).get("max_tables", Features.tables))
    described = " ".join(member(node, part, "") for part in ("hardware", "software")).strip()
    features = Features(meters=meters, tables=tables, description=described)
    if not (groups := member(node, "group-features")):
        return features
    listed = [
        *groups.get("group-types-supported", ()),
        *groups.get("group-capabilities-supported", ()),
    ]
    offered = {name.rpartition(":")[2] for name in listed}
    _, selects, _, failovers = (
        groups["max-groups"]
        if len(groups.get("max-groups", ())) == 4
        else [Features.select_groups] * 4
    )
    _, by_select, _, by_failover = (
        map(int, groups["actions"]) if len(groups.get("actions", ())) == 4 else [0] * 4
    )
    return with_groups(
        features,
        GroupType(int(selects) if "group-select" in offered else 0, by_select),
        GroupType(int(failovers) if "group-ff" in offered else 0, by_failover),
        chaining="chaining" in offered,
        liveness="select-liveness" in offered,
    )


def _reading(count: int | str, packets: int | str, statistics: Json) -> Reading:
    """OpenDaylight polls at its own pace, so a counter's time is the switch's `duration`."""
    duration = statistics["duration"]
    seconds = int(duration.get("second", 0)) + int(duration.get("nanosecond", 0)) / 1e9
    return Reading(int(count), seconds, packets=int(packets))


def _dpid(name: str) -> int | None:
    kind, _, number = name.partition(":")
    return int(number) if kind == "openflow" and number.isdecimal() else None


def _end(connector: str | None) -> SwitchPort | None:
    dpid, port = _dpid(str(connector).rpartition(":")[0]), port_number(connector)
    return None if dpid is None or port is None else SwitchPort(dpid, port)
