"""How many paths a switch has room for, given the flows that it can really hold."""

from collections.abc import Iterable
from dataclasses import replace

from ryu_sol.dataplane import edge
from ryu_sol.dataplane.policies import has_own_replies, is_pinned, policy_flows
from ryu_sol.dataplane.rules import Features, flows_of, keyed
from ryu_sol.dataplane.wiring import Wiring
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import Policy, with_default

_LIVE = Features(packet_in=True)
_END_LABELS = 2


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
    return len(flows_of(keyed(entries))) + counters + _END_LABELS


def _flows_per_path(
    wiring: Wiring, policies: tuple[Policy, ...], switch: str, features: Features
) -> int:
    has_box = any(out.is_box for out in wiring.exits[switch].values())
    addresses = max((sum(len(h.ips) for h in hosts) for hosts in wiring.hosts.values()), default=0)

    def flows(policy: Policy) -> int:
        # A walk may arrive once before each box and once after the last, and return from each box.
        labels = 1 + len(policy.chain) * (1 + has_box)
        # A split class has two paths or more, and at most two prefixes an address.
        by_address = is_pinned(policy) or not features.select_groups
        prefixes = addresses if by_address and wiring.hosts.get(switch) else 0
        return (labels + prefixes) * (1 + is_pinned(policy))

    return max(map(flows, policies))
