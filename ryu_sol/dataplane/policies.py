"""The flows that tell which policy a packet falls under."""

from collections.abc import Iterator, Sequence
from ipaddress import ip_network
from typing import Any, NamedTuple

from ryu_sol.dataplane.pipeline import POLICY_BITS, Table, policy_tag
from ryu_sol.dataplane.rules import IPV4, IPV6, SCTP, TCP, UDP, Fields, FlowEntry, fields
from ryu_sol.errors import InputError
from ryu_sol.network.traffic import Match, Policy

_TRANSPORTS = {TCP: "tcp", UDP: "udp", SCTP: "sctp"}
_IPV6_FRAGMENT = 44
_FIRST_PRIORITY = 60_000
_Family = dict[str, int | tuple[int, int]]


class _Case(NamedTuple):
    """A policy, or the replies to a stateful one."""

    match: Match
    policy: Policy
    reply: bool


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


def policy_flows(policies: Sequence[Policy]) -> Iterator[FlowEntry]:
    """Yield the policy table, in which the first match wins."""
    cases = _cases(policies)
    for place, case in enumerate(cases):
        if case.match == Match():
            yield _tagging(0, (), case)
            return
        priority = _FIRST_PRIORITY - place
        for family in _families(case.match):
            yield from (_tagging(priority, m, case) for m in _transports(case.match, family))
            if case.policy.chain:
                yield from _fragment_flows(priority, family, cases[place:])


def _cases(policies: Sequence[Policy]) -> list[_Case]:
    cases = []
    for policy in policies:
        cases.append(_Case(policy.match, policy, False))
        if has_own_replies(policy):
            cases.append(_Case(mirrored(policy.match), policy, True))
        if policy.match == Match():
            break
    return cases


def _tagging(priority: int, match: Fields, case: _Case | None) -> FlowEntry:
    if case is None:
        return FlowEntry(Table.POLICY, priority, match)
    tag = policy_tag(case.policy, case.reply), POLICY_BITS
    return FlowEntry(Table.POLICY, priority, match, goto=Table.CLASS, metadata=tag)


def _fragment_flows(priority: int, family: _Family, cases: Sequence[_Case]) -> Iterator[FlowEntry]:
    """Yield what keeps the fragments of the first case from slipping past its chain.

    Fragments show port 0, and later IPv6 ones no protocol, so they may belong to other cases too.
    """
    match = cases[0].match
    rivals = [case for case in cases if _addresses_overlap(match, case.match)]
    has_ports = match.src_port is not None or match.dst_port is not None
    for protocol in _protocols(match) if has_ports else ():
        alike = [case for case in rivals if case.match.ip_proto in (None, protocol)]
        for portless in _transports(Match(protocol, src_port=0, dst_port=0), family):
            yield _tagging(priority, portless, _strictest(alike))
    if family["eth_type"] == IPV6 and (has_ports or match.ip_proto is not None):
        yield _tagging(priority, fields(**family, ip_proto=_IPV6_FRAGMENT), _strictest(rivals))


def _strictest(cases: Sequence[_Case]) -> _Case | None:
    """Return a case whose chain has those of all the others in it, in order."""
    longest = max(cases, key=lambda case: len(case.policy.chain))

    def covers(chain: tuple[str, ...]) -> bool:
        remaining = iter(longest.policy.chain)
        return all(service in remaining for service in chain)

    return longest if all(covers(case.policy.chain) for case in cases) else None


def _addresses_overlap(one: Match, other: Match) -> bool:
    for ends in ((one.src_ip, other.src_ip), (one.dst_ip, other.dst_ip)):
        nets: list[Any] = [ip_network(text, strict=False) for text in ends if text]
        if len(nets) == 2 and not (
            nets[0].version == nets[1].version and nets[0].overlaps(nets[1])
        ):
            return False
    return True


def _protocols(match: Match) -> tuple[int, ...]:
    return (TCP, UDP) if match.ip_proto is None else (match.ip_proto,)


def _families(match: Match) -> Iterator[_Family]:
    ends = {"src": match.src_ip, "dst": match.dst_ip}
    nets = {end: ip_network(text, strict=False) for end, text in ends.items() if text}
    if len({net.version for net in nets.values()}) > 1:
        raise InputError(f"{match.src_ip} and {match.dst_ip} are not of one IP version")
    for version, eth_type in ((4, IPV4), (6, IPV6)):
        if all(net.version == version for net in nets.values()):
            family: _Family = {"eth_type": eth_type}
            for end, net in nets.items():
                family[f"ipv{version}_{end}"] = int(net.network_address), int(net.netmask)
            yield family if match.dscp is None else {**family, "ip_dscp": match.dscp}


def _transports(match: Match, family: _Family) -> Iterator[Fields]:
    ports = {"src": match.src_port, "dst": match.dst_port}
    if ports == {"src": None, "dst": None}:
        yield (
            fields(**family)
            if match.ip_proto is None
            else fields(**family, ip_proto=match.ip_proto)
        )
        return
    for protocol in _protocols(match):
        if protocol not in _TRANSPORTS:
            raise InputError(f"IP protocol {protocol} has no ports; use tcp, udp or sctp")
        named = {f"{_TRANSPORTS[protocol]}_{e}": p for e, p in ports.items() if p is not None}
        yield fields(**family, ip_proto=protocol, **named)
