"""How many paths a switch has room for, given the flows that it can really hold."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import product

from ryu_sol.dataplane import boxes, edge
from ryu_sol.dataplane.policies import fallback_matches, has_own_replies, is_pinned, policy_flows
from ryu_sol.dataplane.rules import Features, flows_of, keyed
from ryu_sol.dataplane.segments import places
from ryu_sol.dataplane.wiring import Wiring
from ryu_sol.network.topology import Middlebox, Network
from ryu_sol.network.traffic import Policy, with_default
from ryu_sol.paths.walks import Walks

_LIVE = Features(packet_in=True)
_END_LABELS = 2
_TAGGED_FRAMES = 1
"""The entry that shows the controller the frames that hosts have tagged."""
_AMPLE_TABLE = 100_000
"""Labels run out long before a table of this many flows does."""
_LARGEST_FLAT_TABLE = 20_000
"""Flattening half as many entries holds the controller up for most of a second."""


def with_path_budgets(
    network: Network, policies: Sequence[Policy], features: Mapping[int, Features]
) -> Network:
    """Return a network whose switches' `tcam` is no more than their tables have room for."""
    nodes, crossing = [], None
    for node in network.nodes:
        offer = features[node.dpid or 0]
        if (size := offer.table_size) is not None and size < _AMPLE_TABLE:
            if offer.single_table:
                crossing = crossing or _shortest_walks(network, policies)
                budget = flat_path_budget(network, policies, node.id, offer, crossing[node.id])
            else:
                budget = path_budget(network, policies, node.id, size, offer)
            node = replace(node, tcam=budget if node.tcam is None else min(budget, node.tcam))
        nodes.append(node)
    return replace(network, nodes=nodes)


def affordable(
    features: Features, wiring: Wiring, policies: Sequence[Policy], switch: str
) -> Features:
    """Return a switch's features, less the check of sources if that would crowd its single table.

    The check multiplies the table by the switch's hosts, so one port that forges addresses could
    fill it. It may take half, which leaves room for the update that does away with it.
    """
    if not (features.single_table and features.check_sources):
        return features
    pairs = len(wiring.hosts[switch]) * len(wiring.network.hosts)
    entries = pairs * len(list(policy_flows(with_default(policies))))
    fits = 2 * entries <= min(features.table_size or _LARGEST_FLAT_TABLE, _LARGEST_FLAT_TABLE)
    return features if fits else replace(features, check_sources=False)


def flat_path_budget(
    network: Network, policies: Iterable[Policy], switch: str, features: Features, unsplit: int
) -> int:
    """Return the `Node.tcam` of a single-table switch that `unsplit` whole classes cross.

    There a split costs far more than a label, since its entries are copied for each pair of hosts,
    and the model cannot tell the two apart. So those classes count as labels, and only the paths
    beyond them as splits.
    """
    wiring, ordered = Wiring(network), with_default(policies)
    features = affordable(features, wiring, ordered, switch)
    room = (features.table_size or 0) - _fixed_flat_flows(wiring, ordered, switch, features)
    labels = _flows_per_path(wiring, ordered, switch, features, copies=0)
    if (spare := room - 2 * labels * unsplit) < 0:
        return max(0, room // (2 * labels))
    by_policy = Counter(flow.metadata for flow in policy_flows(ordered))
    sinks = max(map(len, wiring.hosts.values()), default=0)
    sources = max(_sources(wiring, switch, features), 2 * bool(wiring.untagged_at(switch)))
    copies = sources * sinks * max(by_policy.values())
    return unsplit + spare // (2 * _flows_per_path(wiring, ordered, switch, features, copies))


def _sources(wiring: Wiring, switch: str, features: Features) -> int:
    """Return how many entries admit hosts' frames."""
    hosts = len(wiring.hosts[switch])
    return hosts if features.check_sources else min(hosts, 1)


def _shortest_walks(network: Network, policies: Sequence[Policy]) -> Counter[str]:
    """Return how many classes cross each switch if none is split."""
    walks, ends = Walks(network), network.endpoints
    found = (walks.under(*each) for each in product(with_default(policies), ends, ends))
    return Counter(node for path in found if path for node in set(path.nodes))


def _fixed_flat_flows(
    wiring: Wiring, policies: tuple[Policy, ...], switch: str, features: Features
) -> int:
    """Return the most flat entries that a switch has whatever the plan."""
    entries = [*edge.base_entries(features), *edge.port_entries(wiring, switch, features)]
    local, hosts = wiring.hosts[switch], wiring.network.hosts
    classifying, links = len(list(policy_flows(policies))), len(wiring.exits[switch])
    delivering = len(list(edge.delivery_flows(wiring, switch, resolve=True)))
    destinations = len(list(edge.destination_flows(wiring, resolve=not features.packet_in)))
    flows = len(flows_of(keyed(entries))) + _TAGGED_FRAMES
    flows += _sources(wiring, switch, features) * (1 + destinations * classifying)
    flows += links * _END_LABELS * (1 + delivering) * bool(local)
    untagged = wiring.untagged_at(switch)
    for box in untagged:
        own = len(list(boxes.port_flows(untagged, features)))
        for number in range(max(len(places(policy.chain, box)) for policy in policies)):
            fallbacks = sum(len(matches) for _, matches in fallback_matches(policies, box, number))
            known = len(hosts) * (1 + boxes.is_aliased(box, number))
            own += known * classifying * (1 + fallbacks)
            flows += links * (1 + len(list(boxes.lookups(box, number, hosts))))
        flows += own * len(box.ports)
    return flows


def path_budget(
    network: Network,
    policies: Iterable[Policy],
    switch: str,
    table_size: int,
    features: Features = _LIVE,
) -> int:
    """Return the `Node.tcam` under which any two plans fit a switch together, as in an update.

    It counts no sharing of labels, which a solver cannot see, and no backups or UDP spreading,
    which are installed only while they fit.
    """
    wiring, ordered = Wiring(network), with_default(policies)
    room = table_size - _fixed_flows(wiring, ordered, switch, replace(features, hashing=False))
    return max(0, room // (2 * _flows_per_path(wiring, ordered, switch, features)))


def _fixed_flows(
    wiring: Wiring, policies: tuple[Policy, ...], switch: str, features: Features
) -> int:
    entries = [
        *edge.base_entries(features),
        *edge.port_entries(wiring, switch, features),
        *edge.delivery_flows(wiring, switch, resolve=True),
    ]
    counters = 0
    if wiring.hosts.get(switch):
        entries += edge.destination_flows(wiring, resolve=not features.packet_in)
        entries += policy_flows(policies)
        tags = sum(1 + has_own_replies(policy) for policy in policies)
        counters = tags * len(wiring.network.endpoints)
    if untagged := wiring.untagged_at(switch):
        entries += [*policy_flows(policies), *boxes.port_flows(untagged, features)]
        counters += sum(_flows_for_visits(wiring, policies, box) for box in untagged)
    return len(flows_of(keyed(entries))) + counters + _END_LABELS + _TAGGED_FRAMES


def _flows_for_visits(wiring: Wiring, policies: tuple[Policy, ...], box: Middlebox) -> int:
    """Return the most entries that enter an untagged box, and that classify what it returns."""
    hosts, flows = wiring.network.hosts, 0
    visits = [(len(places(p.chain, box)), 1 + has_own_replies(p)) for p in policies]
    for number in range(max(count for count, _ in visits)):
        tags = sum(own for count, own in visits if count > number)
        fallbacks = sum(len(matches) for _, matches in fallback_matches(policies, box, number))
        flows += (tags + fallbacks) * len(wiring.network.endpoints)
        flows += len(hosts) * (1 + boxes.is_aliased(box, number))
        flows += sum(len(host.ips) for host in hosts if box.kind == "routed")
        flows += 1 + len(list(boxes.lookups(box, number, hosts)))
    return flows


def _flows_per_path(
    wiring: Wiring, policies: tuple[Policy, ...], switch: str, features: Features, copies: int = 1
) -> int:
    """Return the most flows for one path, where each entry of a split is held `copies` times."""
    has_box = any(out.is_box for out in wiring.exits[switch].values())
    addresses = max((sum(len(h.ips) for h in hosts) for hosts in wiring.hosts.values()), default=0)
    sources = max(map(len, wiring.hosts.values()), default=0)
    untagged = wiring.untagged_at(switch)
    looks_up = any(boxes.needs_lookup(box, 0) for box in untagged)

    def flows(policy: Policy) -> int:
        # A walk may arrive once before each box and once after the last, and return from each box.
        labels = 1 + len(policy.chain) * (1 + has_box)
        # A split class has two paths or more, and at most two prefixes an address.
        by_address = is_pinned(policy) or not features.select_groups or looks_up
        prefixes = addresses if by_address and wiring.hosts.get(switch) else 0
        # After an untagged box it may be told from other classes by each of its sources.
        returns = sum(len(places(policy.chain, box)) for box in untagged)
        by_source = by_address or policy.avoid or policy.max_latency is not None
        splits = 1 + (max(sources, addresses) * (1 + addresses) if by_source else 0)
        onward = min(returns, len(policy.chain)) * splits
        return (labels + (prefixes + onward) * copies) * (1 + is_pinned(policy))

    return max(map(flows, policies))
