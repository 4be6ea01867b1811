import pytest

from ryu_sol.dataplane.pipeline import policy_tag
from ryu_sol.dataplane.policies import policy_flows
from ryu_sol.dataplane.rules import TCP, UDP, keyed
from ryu_sol.dataplane.tracer import best_match
from ryu_sol.errors import InputError
from ryu_sol.network.traffic import Match, Policy, with_default
from tests.dataplane import cases

A, B = cases.network("1-2", hosts="1 2").hosts
FRAGMENTS = [(TCP, 0, 0, 4), (TCP, 0, 0, 6), (44, 0, 0, 6)]


def policy_of(policies, *headers, **named):
    policies = with_default(policies)
    flow = best_match(keyed(policy_flows(policies)).values(), cases.packet(A, B, *headers, **named))
    return flow.metadata and next(p.name for p in policies if policy_tag(p) == flow.metadata[0])


@pytest.mark.parametrize("version", [4, 6])
def test_the_first_match_wins_in_both_ip_versions(version):
    policies = [
        Policy("voice", Match(dscp=46)),
        Policy("dns", Match(dst_port=53)),
        Policy("tcp", Match(TCP)),
        Policy("shadowed", Match(TCP, dst_port=80)),
    ]
    assert policy_of(policies, TCP, 53, version=version, ip_dscp=46) == "voice"
    assert policy_of(policies, TCP, 53, version=version) == "dns"
    assert policy_of(policies, UDP, 53, version=version) == "dns"
    assert policy_of(policies, TCP, 80, version=version) == "tcp"
    assert policy_of(policies, UDP, 80, version=version) == "default"


def test_an_address_confines_a_policy_to_its_ip_version():
    policies = [Policy("lan", Match(src_ip="10.0.0.0/8"))]
    assert [policy_of(policies, version=version) for version in (4, 6)] == ["lan", "default"]


@pytest.mark.parametrize("fragment", FRAGMENTS)
@pytest.mark.parametrize(
    ("web", "rest", "taken"),
    [
        (("fw", "ids"), (), "web"),
        (("fw", "ids"), ("ids",), "web"),
        (("ids",), ("fw", "ids"), "rest"),
        ((), ("fw",), "rest"),
        (("fw",), ("ids",), None),
    ],
)
def test_a_fragment_crosses_every_chain_that_it_may_belong_to_or_is_dropped(
    fragment, web, rest, taken
):
    policies = [Policy("web", Match(TCP, dst_port=80), web), Policy("rest", chain=rest)]
    assert policy_of(policies, *fragment) == taken


def test_policies_of_other_addresses_or_protocols_do_not_hold_a_fragment_up():
    policies = [
        Policy("web", Match(TCP, "10.0.0.0/24", dst_port=80), "fw"),
        Policy("far", Match(TCP, "10.9.0.0/24"), "ids"),
        Policy("udp", Match(UDP), "ids"),
    ]
    assert policy_of(policies, *FRAGMENTS[0]) == "web"


@pytest.mark.parametrize(
    ("match", "cause"),
    [(Match(1, dst_port=80), "has no ports"), (Match(None, "10.0.0.1", "fd00::1"), "IP version")],
)
def test_a_match_that_no_packet_can_have_is_refused(match, cause):
    with pytest.raises(InputError, match=cause):
        list(policy_flows([Policy("odd", match)]))
