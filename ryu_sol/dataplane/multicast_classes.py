"""Which classes' multicast may be flooded, since the tree passes no middlebox."""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from ipaddress import ip_network

from ryu_sol.dataplane.pipeline import MULTICAST, Table, policy_tag
from ryu_sol.dataplane.policies import policy_flows
from ryu_sol.dataplane.rules import ICMPV6, IPV4, IPV6, UDP, Conditions, FlowEntry, fields
from ryu_sol.dataplane.tracer import best_match
from ryu_sol.network.traffic import Match, Policy, with_default

_IGMP, _AH, _EIGRP, _OSPF, _PIM, _VRRP = 2, 51, 88, 89, 103, 112
_MLD = 130, 131, 132, 143
_CONTROL_PORTS = {IPV4: (520, 1985), IPV6: (521, 2029)}
"""RIP's and HSRP's, over UDP."""
_LINK_LOCAL = {IPV4: ("ipv4_dst", "224.0.0.0/24"), IPV6: ("ipv6_dst", "ff02::/16")}


def _control_traffic() -> Iterator[Conditions]:
    """Yield what routers and hosts say to their neighbours to run the network itself.

    The address alone would not do, since every host takes any UDP that is sent to 224.0.0.1.
    """
    yield {"eth_type": IPV4, "ip_proto": _IGMP}
    for eth_type, (name, text) in _LINK_LOCAL.items():
        block = ip_network(text)
        local: Conditions = {"eth_type": eth_type}
        local[name] = int(block.network_address), int(block.netmask)
        for protocol in (_EIGRP, _OSPF, _PIM, _VRRP, *((_AH,) if eth_type == IPV4 else ())):
            yield local | {"ip_proto": protocol}
        for port in _CONTROL_PORTS[eth_type]:
            yield local | {"ip_proto": UDP, "udp_dst": port}


_CONTROL = tuple(_control_traffic())
# ICMPv6 always comes to the controller, so the switches need no entries for MLD.
_CONTROL_FLOWS = [FlowEntry(Table.CLASS, 1, fields(**match)) for match in _CONTROL] + [
    FlowEntry(Table.CLASS, 1, fields(eth_type=IPV6, ip_proto=ICMPV6, icmpv6_type=kind))
    for kind in _MLD
]


def barring_class(policies: tuple[Policy, ...], headers: Mapping[str, int]) -> str | None:
    """Return the class whose chain a frame would skip if it were flooded, if there is one."""
    chained = [policy for policy in policies if policy.chain]
    if not chained:
        return None
    flow = best_match(_policy_table(policies), headers)
    if not (flow and flow.metadata):  # a fragment that might belong to several chains
        return chained[0].name
    tag = flow.metadata[0]
    policy = next((p for p in chained if tag in (policy_tag(p), policy_tag(p, reply=True))), None)
    if policy is None or (policy.match == Match() and best_match(_CONTROL_FLOWS, headers)):
        return None
    return policy.name


@lru_cache(maxsize=4)
def _policy_table(policies: tuple[Policy, ...]) -> list[FlowEntry]:
    return list(policy_flows(with_default(policies)))


def class_flows(policies: Sequence[Policy], transit: set[str]) -> Iterator[FlowEntry]:
    """Yield what lets onto the tree the classes that it takes past no chain, through no `avoid`.

    `transit` has the switches that the tree leads through.
    """
    for policy in policies:
        tag = policy_tag(policy) | MULTICAST
        if transit.isdisjoint(policy.avoid):
            if not policy.chain:
                yield FlowEntry(Table.CLASS, 1, fields(metadata=tag), goto=Table.DELIVER)
            elif policy.match == Match():
                for match in _CONTROL:
                    yield FlowEntry(
                        Table.CLASS, 1, fields(metadata=tag, **match), goto=Table.DELIVER
                    )
