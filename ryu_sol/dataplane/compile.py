"""From a plan to every switch's rules."""

import gc
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace

from ryu_sol.dataplane import boxes, edge
from ryu_sol.dataplane.access import Access, access_entries, member_flows
from ryu_sol.dataplane.backups import Backups
from ryu_sol.dataplane.continuations import continuations, first_segments
from ryu_sol.dataplane.ingress import Ingress
from ryu_sol.dataplane.installed import Installed
from ryu_sol.dataplane.labels import Labels, NoRoomError
from ryu_sol.dataplane.multicast import Multicast
from ryu_sol.dataplane.pipeline import QUERY_FIELDS, egress_tag
from ryu_sol.dataplane.policies import policy_flows
from ryu_sol.dataplane.rules import (
    BYPASS_IDS,
    Entry,
    Features,
    FlowEntry,
    Group,
    Rules,
    SwitchRules,
    flows_of,
    keyed,
)
from ryu_sol.dataplane.steering import Steerer
from ryu_sol.dataplane.translator import translated
from ryu_sol.dataplane.wiring import Wiring
from ryu_sol.model.plan import Plan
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
    access: Access | None = None,
    resting: Mapping[int, Collection[int]] | None = None,
    warnings: dict[str, str] | None = None,
) -> Rules:
    """Return the rules that carry out a plan on a wired network.

    What is in `previous` keeps its labels, ids and slots, and nothing new takes them, so that both
    can be installed at once. Where that does not fit the switches, bypasses give way to plain
    backups, then backups and the spreading of UDP are left out, and then the multicast tree, before
    NoRoomError is raised. Without `access` there is no tree, and hosts' tagged frames are not
    carried. The labels that are `resting` on a switch, by dpid, get no new meaning there.
    `warnings` gets one for each switch that cannot carry out the plan's bypasses.
    """
    wiring = Wiring(network)
    if len(set(map(egress_tag, wiring.dpids.values()))) < len(wiring.dpids):
        raise NoRoomError("two dpids have the same 32-bit digest; change one of them")
    offered = {
        node: features if isinstance(features, Features) else features[dpid]
        for node, dpid in wiring.dpids.items()
    }
    before, warnings = (previous or {}, resting or {}), {} if warnings is None else warnings
    rest = wiring, with_default(policies), *before, host_volumes or {}, access, warnings
    if plan.bypasses:
        try:
            return _compile(offered, plan, *rest, tree=True)
        except NoRoomError as error:
            warnings["*"] = f"the plan's bypasses are left out everywhere: {error}"
    inputs = replace(plan, bypasses=()), *rest
    with suppress(NoRoomError):
        return _compile(offered, *inputs, tree=True)
    lean = {node: replace(f, failover_groups=0, hashing=False) for node, f in offered.items()}
    if access:
        with suppress(NoRoomError):
            return _compile(lean, *inputs, tree=True)
    return _compile(lean, *inputs, tree=False)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Rules are many small tuples and no cycles; looking for some would take 40% of the time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@_collector_paused()
def _compile(
    features: Mapping[str, Features],
    plan: Plan,
    wiring: Wiring,
    policies: tuple[Policy, ...],
    previous: Rules,
    resting: Mapping[int, Collection[int]],
    host_volumes: Mapping[str, float],
    access: Access | None,
    warnings: dict[str, str],
    tree: bool,
) -> Rules:
    installed = Installed(previous, wiring, resting)
    multicast = None
    if access and tree:
        ranges = [offer.labels for offer in features.values()] or [range(0)]
        usable = range(max(r.start for r in ranges), min(r.stop for r in ranges))
        anywhere = set().union(*map(installed.labels_on, wiring.dpids))
        place = wiring, policies, plan.disabled_links, installed.rules
        multicast = Multicast(access, *place, usable, lambda label: label not in anywhere)
        installed.reserved.update(multicast.labels.values())
    members = member_flows(access, wiring) if access else {}
    labels = Labels(wiring, features, installed, policies if plan.bypasses else ())
    steerer = Steerer(wiring, features, installed, host_volumes, plan)
    whole = list(steerer.steerings(plan))
    returns = list(continuations(whole, wiring, steerer, plan.disabled_nodes))
    steered = [
        (s, {path: labels.add(path, s.policy, s.visits.get(path)) for path in s.paths})
        for s in (*(first_segments(s, wiring) for s in whole), *(s for _, s in returns))
    ]
    backups = Backups(labels, wiring, features, plan)
    for hop in labels.hops():
        backups.protect(hop)
    ingresses = {node: Ingress(node, features[node], labels, installed) for node in wiring.dpids}
    entries: dict[str, list[Entry]] = {node: [] for node in wiring.dpids}
    for steering, hops in steered:
        entries[steering.src] += ingresses[steering.src].entries(steering, hops)
    for node in {box.switch for box in wiring.network.middleboxes if not box.tagged}:
        tags = [(visit, s.tag) for visit, s in returns if s.src == node]
        entries[node] += boxes.port_flows(wiring.untagged_at(node), features[node])
        entries[node] += boxes.return_flows(tags, keyed(entries[node]), wiring, policies)
        if not wiring.hosts[node]:
            entries[node] += policy_flows(policies)
    # Address queries are steered where no controller answers them. Where addresses choose paths,
    # the same flows are how a restarted controller learns those addresses.
    resolve = not all(offer.packet_in for offer in features.values())
    remember = resolve or any(steering.prefixes for steering, _ in steered)
    classifying = keyed([*edge.destination_flows(wiring, resolve), *policy_flows(policies)])
    rules = {}
    for node, dpid in wiring.dpids.items():
        own = entries[node]
        own += edge.base_entries(features[node])
        own += edge.port_entries(wiring, node, features[node])
        steers = features[node].sets_macs and features[node].can_match(*QUERY_FIELDS)
        own += edge.delivery_flows(wiring, node, remember and steers)
        if access:
            own += access_entries(access, dpid, wiring.hosts[node], features[node])
            own += members.get(node, ())
        own += multicast.entries(node, features[node]) if multicast else ()
        own += labels.entries(node)
        own += labels.groups[node].used.values()
        rules[dpid] = (classifying if wiring.hosts[node] else {}) | keyed(own)
        _check_room(node, features[node], rules[dpid], previous.get(dpid, {}))
    for node, reason in backups.unheld.items():
        warnings[node] = f"switch {node} cannot hold the plan's bypasses: {reason}"
    return rules


def _check_room(node: str, features: Features, new: SwitchRules, old: SwitchRules) -> None:
    """During an update a switch holds the old rules and the new."""
    fewest = min(features.failover_groups, features.select_groups)
    if features.table_size is None and fewest >= len(old) + len(new):
        return
    both = {**old, **new}.values()
    kinds = Counter(e.kind if isinstance(e, Group) else type(e).__name__ for e in both)
    wanted = {entry.kind for entry in new.values() if isinstance(entry, Group)}
    flows = kinds[FlowEntry.__name__]
    if features.single_table and features.table_size is not None:
        flows = len(flows_of({**translated(old, features), **translated(new, features)}))
    if features.table_size is not None and flows > features.table_size:
        raise NoRoomError(
            f"switch {node} holds {features.table_size} flows; this update needs {flows}", node
        )
    if "failover" in wanted and kinds["failover"] > features.failover_groups:
        raise NoRoomError(
            f"switch {node} has only {features.failover_groups} failover groups", node
        )
    splits = any(isinstance(entry, Group) and entry.id in BYPASS_IDS for entry in new.values())
    if splits and kinds["select"] > features.select_groups:
        raise NoRoomError(f"switch {node} has only {features.select_groups} select groups", node)
