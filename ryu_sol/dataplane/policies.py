"""The flows that tell which policy a packet falls under."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from ipaddress import ip_network

from ryu_sol.dataplane.pipeline import POLICY_BITS, Table, policy_tag
from ryu_sol.dataplane.rules import IPV4, IPV6, SCTP, TCP, UDP, Fields, Flow, fields
from ryu_sol.errors import InputError
from ryu_sol.network.traffic import Match, Policy

_TRANSPORTS = {TCP: "tcp", UDP: "udp", SCTP: "sctp"}
_IPV6_FRAGMENT = 44
_FIRST_PRIORITY = 60_000


def mirrored(match: Match) -> Match:
    """Return what matches the replies."""
    return Match(
        match.ip_proto, match.dst_ip, match.src_ip, match.dst_port, match.src_port, match.dscp
    )


def is_pinned(policy: Policy) -> bool:
    """Return whether both directions must be held to the same middleboxes."""
    return policy.stateful and bool(policy.chain)


def has_own_replies(policy: Policy) -> bool:
    """Return whether replies must be pinned, yet would not match the policy by themselves."""
    return is_pinned(policy) and mirrored(policy.match) != policy.match


def policy_flows(policies: Sequence[Policy]) -> Iterator[Flow]:
    """Yield the policy table, in which the first match wins."""
    for place, policy in enumerate(policies):
        for reply in (False, True) if has_own_replies(policy) else (False,):
            match = mirrored(policy.match) if reply else policy.match
            priority = 0 if match == Match() else _FIRST_PRIORITY - 2 * place - reply
            tag = policy_tag(policy, reply), POLICY_BITS
            for conditions in _matches(match, fragments=bool(policy.chain)):
                yield Flow(Table.POLICY, priority, conditions, goto=Table.CLASS, metadata=tag)
        if policy.match == Match():
            return


def _matches(match: Match, fragments: bool) -> Iterator[Fields]:
    if match == Match():
        yield ()
        return
    for family in _families(match):
        yield from _transports(match, family)
        if not fragments:
            continue
        # Fragments show port 0, and later IPv6 ones no protocol. They must not slip past a chain.
        if match.src_port is not None or match.dst_port is not None:
            yield from _transports(replace(match, src_port=0, dst_port=0), family)
        if family["eth_type"] == IPV6 and (match.ip_proto or match.src_port or match.dst_port):
            yield fields(**family, ip_proto=_IPV6_FRAGMENT)


def _families(match: Match) -> Iterator[dict[str, int | tuple[int, int]]]:
    ends = {"src": match.src_ip, "dst": match.dst_ip}
    nets = {end: ip_network(text, strict=False) for end, text in ends.items() if text}
    if len({net.version for net in nets.values()}) > 1:
        raise InputError(f"{match.src_ip} and {match.dst_ip} are not of one IP version")
    for version, eth_type in ((4, IPV4), (6, IPV6)):
        if all(net.version == version for net in nets.values()):
            family: dict[str, int | tuple[int, int]] = {"eth_type": eth_type}
            for end, net in nets.items():
                family[f"ipv{version}_{end}"] = int(net.network_address), int(net.netmask)
            yield family if match.dscp is None else {**family, "ip_dscp": match.dscp}


def _transports(match: Match, family: dict[str, int | tuple[int, int]]) -> Iterator[Fields]:
    ports = {"src": match.src_port, "dst": match.dst_port}
    if ports == {"src": None, "dst": None}:
        yield (
            fields(**family)
            if match.ip_proto is None
            else fields(**family, ip_proto=match.ip_proto)
        )
        return
    for protocol in (TCP, UDP) if match.ip_proto is None else (match.ip_proto,):
        if protocol not in _TRANSPORTS:
            raise InputError(f"IP protocol {protocol} has no ports; use tcp, udp or sctp")
        named = {f"{_TRANSPORTS[protocol]}_{e}": p for e, p in ports.items() if p is not None}
        yield fields(**family, ip_proto=protocol, **named)
