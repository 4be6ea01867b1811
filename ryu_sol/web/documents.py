"""The JSON documents that the API serves and the page draws."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

from ryu_sol.control.status import Status
from ryu_sol.dataplane.rules import Features
from ryu_sol.formats.plans import bypass_document
from ryu_sol.model.plan import Plan
from ryu_sol.network.topology import Network

Document = dict[str, Any]


def status_document(status: Status) -> Document:
    """Return the headline figures."""
    network, plan = status.network, status.plan
    figures = ("status", "objective", "bound", "gap")
    return {
        "app": status.app,
        "role": status.role,
        "ready": status.ready,
        "settled": status.settled,
        "switches": len(network.nodes),
        "links": len(network.links),
        "hosts": len(network.hosts),
        "classes": len(plan.routes),
        "plan": {key: getattr(plan, key) for key in figures} if status.solved else None,
        "utilisation": {
            "measured": _highest(network, status.arc_loads or ()),
            "planned": plan.utilisation(network),
            "installed": status.installed_utilisation,
        },
        "rules": sum(status.rules.values()) if status.rules else None,
        "pipelines": _pipelines(status),
        "warnings": list(status.warnings),
        "counters": dict(status.counts),
        "middleboxes": _box_health(status),
        "down": {
            "links": sorted(link.name for link in status.down_links),
            "switches": sorted(node.id for node in status.down_switches),
        },
        "drained": {"links": status.drained_links, "switches": status.drained_switches}
        | ({"middleboxes": status.drained_middleboxes} if status.drained_middleboxes else {}),
        "replans": [replan._asdict() for replan in status.replans[-20:]],
    }


def _box_health(status: Status) -> list[Document]:
    """Return each box's health, and the packets that went in and came out."""
    return [
        {
            **_fields(each.box, "name", "services", "switch", "kind"),
            **_fields(each, "health", "packets_in", "packets_out", "unmatched"),
            "drained": each.box.name in status.drained_middleboxes,
        }
        for each in status.boxes
    ]


def _pipelines(status: Status) -> list[Document]:
    """Return the switches in groups of those that are treated alike."""
    groups = defaultdict(list)
    for switch, own in status.features.items():
        optional = {
            "select groups": own.select_groups,
            "fast-failover groups": own.failover_groups,
            "meters": own.meters,
            "IN_PORT": own.in_port,
            "stacked tags": own.stacks_tags,
        }
        unused = tuple(name for name, offered in optional.items() if not offered)
        groups[_pipeline(own), own.first_table, own.reasons, unused].append(switch)
    keys = "pipeline", "first_table", "reasons", "without"
    return [{"switches": ids, **dict(zip(keys, at, strict=True))} for at, ids in groups.items()]


def _pipeline(features: Features) -> str:
    return "single" if features.single_table else "multi"


def topology_document(status: Status) -> Document:
    """Return the network with each part's state, and its planned and measured load."""
    network, plan = status.network, status.plan
    hosts = Counter(host.switch for host in network.hosts)
    box_loads = plan.box_loads(network)
    health = {each.box.name: each.health for each in status.boxes}
    directions = _directions(status)
    return {
        "name": network.name,
        "nodes": [
            {
                "id": node.id,
                "label": node.label,
                "dpid": None if node.dpid is None else f"{node.dpid:016x}",
                "position": node.position,
                "hosts": hosts[node.id],
                "rules": status.rules.get(node.id),
                "pipeline": _pipeline(own) if (own := status.features.get(node.id)) else None,
                "state": _state(node.id, plan.disabled_nodes, status.drained_switches),
            }
            for node in network.nodes
        ],
        "links": [
            {
                **_fields(link, "name", "src", "dst", "src_port", "dst_port", "latency"),
                "state": _state(link.name, plan.disabled_links, status.drained_links),
                "directions": directions[link.name],
            }
            for link in network.links
        ],
        "middleboxes": [
            {
                **_fields(box, "name", "services", "switch", "capacity", "kind"),
                "planned": box_loads[box.name],
                "measured": status.box_loads.get(box.name),
                "state": "down"
                if health.get(box.name) == "down"
                else _state(box.name, plan.disabled_nodes, status.drained_middleboxes),
                "health": health.get(box.name),
            }
            for box in network.middleboxes
        ],
        "bypasses": [
            bypass_document(left) for b in plan.bypasses if (left := b.within(network)).shares
        ],
        "hosts": [_fields(host, "name", "switch", "port", "mac", "ips") for host in network.hosts],
        "down": {
            "nodes": [_fields(node, "id", "label", "position") for node in status.down_switches],
            "links": [_fields(link, "name", "src", "dst") for link in status.down_links],
        },
    }


def demands_document(status: Status) -> Document:
    """Return the matrix in whole bit/s, summed over policies; a row is what one switch sends."""
    volumes = pair_volumes(status)
    ends = {end for pair in volumes for end in pair}
    nodes = [node.id for node in status.network.nodes if node.id in ends]
    return {
        "nodes": nodes,
        "matrix": [[round(volumes.get((src, dst), 0)) for dst in nodes] for src in nodes],
    }


def pair_volumes(status: Status) -> dict[tuple[str, str], float]:
    """Return the bit/s between each pair of switches."""
    volumes: dict[tuple[str, str], float] = defaultdict(float)
    for traffic, _ in status.plan.routes:
        known = traffic.volume if status.volumes is None else status.volumes.get(traffic.name, 0.0)
        volumes[traffic.src, traffic.dst] += known
    return volumes


def offline(network: Network, plan: Plan) -> Status:
    """Return the status of a plan that no controller is running."""
    unrouted = [f"{len(plan.unrouted)} classes have no path"] if plan.unrouted else []
    return Status(network, plan, plan.app, warnings=plan.warnings or unrouted)


def _directions(status: Status) -> dict[str, list[Document]]:
    network = status.network
    measured = status.arc_loads or [None] * len(network.arcs)
    directions = defaultdict(list)
    for arc, planned, seen in zip(
        network.arcs, status.plan.arc_loads(network), measured, strict=True
    ):
        ends = _fields(arc, "src", "dst", "capacity")
        directions[arc.link].append({**ends, "planned": planned, "measured": seen})
    return directions


def _highest(network: Network, loads: Sequence[float | None]) -> float | None:
    pairs = zip(network.arcs, loads, strict=False)
    return max((load / arc.capacity for arc, load in pairs if load is not None), default=None)


def _state(name: str, disabled: Sequence[str], drained: Sequence[str]) -> str:
    return "drained" if name in drained else "off" if name in disabled else "on"


def _fields(value: object, *names: str) -> Document:
    return {name: getattr(value, name) for name in names}
