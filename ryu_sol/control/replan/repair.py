"""A plan that works now, without waiting for a solver."""

from collections import Counter
from collections.abc import Sequence

from ryu_sol.model.plan import Plan
from ryu_sol.model.repair import repaired
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import Policy, TrafficClass

__all__ = ["classes_of", "repaired", "surviving"]


def classes_of(network: Network, policies: Sequence[Policy]) -> list[TrafficClass]:
    """Return a class of no volume for each policy between all switches with hosts."""
    hosts = Counter(host.switch for host in network.hosts)
    ends = [node.id for node in network.nodes if node.id in hosts]
    return [
        TrafficClass(src, dst, 0.0, policy)
        for policy in policies
        for src in ends
        for dst in ends
        if src != dst or hosts[src] > 1
    ]


def surviving(plan: Plan, network: Network) -> Plan:
    """Return a plan less the classes and paths that a network has no place for."""
    return repaired(plan, network, reroute=False)
