"""From a plan to every switch's rules."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace

from ryu_sol.dataplane import edge
from ryu_sol.dataplane.fabric import Fabric
from ryu_sol.dataplane.ingress import Ingress
from ryu_sol.dataplane.labels import Hop, Labels, NoRoomError
from ryu_sol.dataplane.pipeline import Table, egress_tag
from ryu_sol.dataplane.policies import policy_flows
from ryu_sol.dataplane.rules import Entry, Features, Group, Rules, SwitchRules, keyed
from ryu_sol.dataplane.splitting import slot_counts
from ryu_sol.dataplane.steering import Steering, steerings
from ryu_sol.dataplane.walks import Walks
from ryu_sol.model.plan import Plan
from ryu_sol.network.path import Path
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import Policy, with_default

PLAIN = Features()


def compile_rules(
    plan: Plan,
    network: Network,
    policies: Iterable[Policy] = (),
    features: Features | Mapping[int, Features] = PLAIN,
    previous: Rules | None = None,
    host_volumes: Mapping[str, float] | None = None,
) -> Rules:
    """Return the rules that carry out a plan on a wired network.

    What is in `previous` keeps its labels, ids and slots, and nothing new takes them, so that both
    can be installed at once. Where that does not fit the switches, backups and the spreading of
    UDP are left out before NoRoomError is raised.
    """
    fabric = Fabric(network)
    if len(set(map(egress_tag, fabric.dpids.values()))) < len(fabric.dpids):
        raise NoRoomError("two dpids have the same 32-bit digest; change one of them")
    offered = {
        node: features if isinstance(features, Features) else features[dpid]
        for node, dpid in fabric.dpids.items()
    }
    inputs = plan, fabric, with_default(policies), previous or {}, host_volumes or {}
    try:
        return _compile(offered, *inputs)
    except NoRoomError:
        lean = {node: replace(f, failover_groups=0, hashing=False) for node, f in offered.items()}
        return _compile(lean, *inputs)


def missing_feature(features: Features) -> str | None:
    """Return what a switch lacks to run the pipeline at all."""
    if features.tables < len(Table):
        return f"it has {features.tables} flow tables, and {len(Table)} are needed"
    return None


def _compile(
    features: Mapping[str, Features],
    plan: Plan,
    fabric: Fabric,
    policies: tuple[Policy, ...],
    previous: Rules,
    host_volumes: Mapping[str, float],
) -> Rules:
    walks = Walks(fabric.network)
    labels = Labels(fabric, features, previous)
    steered = [(s, _first_hops(s, labels)) for s in steerings(plan, walks)]
    labels.protect(walks)
    ingresses = {
        node: Ingress(fabric, labels, features[node], previous.get(dpid, {}), host_volumes)
        for node, dpid in fabric.dpids.items()
    }
    entries = _ingress_entries(steered, ingresses)
    # Address queries are steered where no controller answers them. Where addresses choose paths,
    # the same flows are how a restarted controller learns those addresses.
    resolve = not all(offer.packet_in for offer in features.values())
    remember = resolve or any(ingress.splits_by_address for ingress in ingresses.values())
    classifying = keyed([*edge.destination_flows(fabric, resolve), *policy_flows(policies)])
    rules = {}
    for node, dpid in fabric.dpids.items():
        own = entries[node]
        own += edge.base_entries(features[node])
        own += edge.port_entries(fabric, node, features[node])
        own += edge.delivery_flows(fabric, node, remember)
        own += labels.entries(node)
        own += labels.groups[node].used.values()
        rules[dpid] = (classifying if fabric.hosts[node] else {}) | keyed(own)
        _check_room(node, features[node], rules[dpid], previous.get(dpid, {}))
    return rules


def _first_hops(steering: Steering, labels: Labels) -> dict[Path, Hop]:
    """Return the paths that get traffic after rounding, the largest first."""
    paths = list(steering.fractions)
    if len(paths) > 1:
        kept = steering.fractions if steering.pinned_by else slot_counts(steering.fractions)
        paths = sorted(kept, key=lambda path: (-steering.fractions[path], path))
    return {path: labels.add(path, steering.policy.avoid) for path in paths}


def _ingress_entries(
    steered: list[tuple[Steering, dict[Path, Hop]]], ingresses: Mapping[str, Ingress]
) -> dict[str, list[Entry]]:
    entries: dict[str, list[Entry]] = {node: [] for node in ingresses}
    pinned: dict[tuple[str, str, str], dict[str, Path]] = {}
    # Requests go first, since they decide which boxes each client's replies must cross.
    for steering, hops in sorted(steered, key=lambda pair: pair[0].pinned_by == "dst"):
        ingress, ways = ingresses[steering.src], None
        if steering.pinned_by:
            # Both directions then send unknown addresses to the same boxes, too.
            hops = dict(sorted(hops.items(), key=lambda item: item[0].middleboxes))
        if steering.pinned_by == "src":
            ways = ingress.host_ways(steering, hops) if hops else {}
            pinned[steering.policy.name, steering.src, steering.dst] = ways
        elif steering.pinned_by == "dst":
            back = {path.middleboxes: path for path in hops}
            there = pinned[steering.policy.name, steering.dst, steering.src]
            ways = {h: back[p.middleboxes] for h, p in there.items() if p.middleboxes in back}
        entries[steering.src] += ingress.entries(steering, hops, ways)
    return entries


def _check_room(node: str, features: Features, new: SwitchRules, old: SwitchRules) -> None:
    """During an update a switch holds the old rules and the new."""
    both = {**old, **new}.values()
    kinds = Counter(e.kind if isinstance(e, Group) else type(e).__name__ for e in both)
    wanted = {entry.kind for entry in new.values() if isinstance(entry, Group)}
    if features.table_size is not None and kinds["Flow"] > features.table_size:
        raise NoRoomError(
            f"switch {node} holds {features.table_size} flows, and this update needs {kinds['Flow']}"
        )
    if "failover" in wanted and kinds["failover"] > features.failover_groups:
        raise NoRoomError(f"switch {node} has only {features.failover_groups} failover groups")
