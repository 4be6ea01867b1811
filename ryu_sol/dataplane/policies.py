"""The flows that tell which policy a packet falls under."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from ipaddress import ip_network
from itertools import combinations, product
from typing import Any, NamedTuple

from ryu_sol.dataplane.pipeline import POLICY_BITS, Table, policy_tag
from ryu_sol.dataplane.rules import (
    ARP,
    ICMPV6,
    IPV4,
    IPV6,
    NEIGHBOUR_ADVERTISEMENT,
    NEIGHBOUR_SOLICITATION,
    SCTP,
    TCP,
    UDP,
    Conditions,
    Fields,
    FlowEntry,
    fields,
)
from ryu_sol.dataplane.segments import places
from ryu_sol.errors import InputError
from ryu_sol.network.topology import Middlebox
from ryu_sol.network.traffic import Match, Policy

ETH_TYPES = {4: IPV4, 6: IPV6}
_TRANSPORTS = {TCP: "tcp", UDP: "udp", SCTP: "sctp"}
_IPV6_FRAGMENT = 44
_FIRST_PRIORITY = 60_000
_STEADIEST_FIRST = "ip_proto", "dst_port", "dst_ip", "src_ip", "src_port", "dscp"
"""The fields of a match, from the one that boxes least often rewrite."""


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
    yield from _resolution_flows(cases)
    for place, case in enumerate(cases):
        if case.match == Match():
            yield _tagging(0, (), case)
            return
        priority = _FIRST_PRIORITY - place
        for family in _families(case.match):
            yield from (_tagging(priority, m, case) for m in _transports(case.match, family))
            if case.policy.chain:
                yield from _fragment_flows(priority, family, cases[place:])


def resolution_policy(rest: Policy) -> Policy:
    """Return the policy of ARP and neighbour discovery, given the one that matches everything.

    They take no chain: no router passes them, and behind it no address would resolve.
    """
    return Policy(f"{rest.name} (address resolution)", avoid=rest.avoid) if rest.chain else rest


def rechained(old: Sequence[Policy], new: Sequence[Policy]) -> tuple[set[str], set[str]]:
    """Return the old policies and the new ones between which packets may change their chain.

    A chain that only grows or shrinks at its end does not count: a packet that meets both policies
    on its way still has all of the shorter one.
    """
    leaving, coming = set(), set()
    before, after = _cases(old), _cases(new)
    for (i, a), (j, b) in product(enumerate(before), enumerate(after)):
        differ = any(x != y for x, y in zip(a.policy.chain, b.policy.chain, strict=False))
        earlier = [case.match for case in (*before[:i], *after[:j])]
        is_hidden = a.match in earlier or b.match in earlier
        if differ and _overlap(a.match, b.match) and not is_hidden:
            leaving.add(a.policy.name)
            coming.add(b.policy.name)
    return leaving, coming


@lru_cache(maxsize=256)
def fallback_matches(
    policies: tuple[Policy, ...], box: Middlebox, visit: int
) -> list[tuple[int, list[Fields]]]:
    """Return, by policy tag, the least that a packet from a box must still match.

    It is just enough to tell apart the policies that go on differently from there. The plan plays
    no part, so it holds for the packets of the old plan and the new alike.
    """
    onward = {
        case: _onward(case.policy, runs[visit].stop)
        for case in _cases(policies)
        if len(runs := places(case.policy.chain, box)) > visit
    }
    rivals = [(a, b) for a, b in combinations(onward, 2) if onward[a] != onward[b]]
    apart = [(a.match, b.match) for a, b in rivals if not _overlap(a.match, b.match)]
    # Where only their order tells two policies apart, every field of both is needed.
    entangled = {case for a, b in rivals if _overlap(a.match, b.match) for case in (a, b)}
    choices = (
        c for n in range(len(_STEADIEST_FIRST) + 1) for c in combinations(_STEADIEST_FIRST, n)
    )
    kept = next(c for c in choices if not any(_overlap(_only(a, c), _only(b, c)) for a, b in apart))
    return [
        (policy_tag(case.policy, case.reply), list(_matches(_only(case.match, kept))))
        for case in onward
        if case not in entangled
    ]


def _onward(policy: Policy, done: int) -> tuple[object, ...]:
    """Return all that a packet still needs, once it has had the first services of its chain."""
    remaining = policy.chain[done:]
    return remaining, policy.avoid, bool(remaining) and policy.fail_open


def _only(match: Match, kept: Sequence[str]) -> Match:
    has_port = any(name.endswith("port") and getattr(match, name) is not None for name in kept)
    needed = {*kept, "ip_proto"} if has_port else kept
    return replace(match, **{name: None for name in _STEADIEST_FIRST if name not in needed})


def _overlap(one: Match, other: Match) -> bool:
    values = ((getattr(one, n), getattr(other, n)) for n in _STEADIEST_FIRST if "_ip" not in n)
    agree = all(a is None or b is None or a == b for a, b in values)
    return agree and _addresses_overlap(one, other)


def _matches(match: Match) -> Iterator[Fields]:
    if match == Match():
        yield ()
    else:
        for family in _families(match):
            yield from _transports(match, family)


def _resolution_flows(cases: Sequence[_Case]) -> Iterator[FlowEntry]:
    """Yield what keeps ARP and neighbour discovery out of the chains that would match them."""
    if not cases or cases[-1].match != Match():
        return
    exempt = _Case(Match(), resolution_policy(cases[-1].policy), False)
    if cases[-1].policy.chain:
        yield _tagging(_FIRST_PRIORITY + 1, fields(eth_type=ARP), exempt)
    if any(
        policy.chain and _overlap(match, Match(ICMPV6, "::/0", "::/0"))
        for match, policy, _ in cases
        if match.src_port is None and match.dst_port is None
    ):
        for kind in (NEIGHBOUR_SOLICITATION, NEIGHBOUR_ADVERTISEMENT):
            match = fields(eth_type=IPV6, ip_proto=ICMPV6, icmpv6_type=kind)
            yield _tagging(_FIRST_PRIORITY + 1, match, exempt)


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


def _fragment_flows(
    priority: int, family: Conditions, cases: Sequence[_Case]
) -> Iterator[FlowEntry]:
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


def _families(match: Match) -> Iterator[Conditions]:
    ends = {"src": match.src_ip, "dst": match.dst_ip}
    nets = {end: ip_network(text, strict=False) for end, text in ends.items() if text}
    if len({net.version for net in nets.values()}) > 1:
        raise InputError(f"{match.src_ip} and {match.dst_ip} are not of one IP version")
    for version, eth_type in ETH_TYPES.items():
        if all(net.version == version for net in nets.values()):
            family: Conditions = {"eth_type": eth_type}
            for end, net in nets.items():
                family[f"ipv{version}_{end}"] = int(net.network_address), int(net.netmask)
            yield family if match.dscp is None else {**family, "ip_dscp": match.dscp}


def _transports(match: Match, family: Conditions) -> Iterator[Fields]:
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
