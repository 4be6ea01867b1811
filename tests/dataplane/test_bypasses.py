import random
from collections import Counter
from dataclasses import replace
from itertools import combinations, permutations

import pytest

from ryu_sol.dataplane.compile import compile_rules
from ryu_sol.dataplane.recover import routes_in
from ryu_sol.dataplane.recover_bypasses import bypasses_in
from ryu_sol.dataplane.rules import Features, Group, group_of
from ryu_sol.dataplane.update import applied, plan_update
from ryu_sol.dataplane.wiring import Wiring
from ryu_sol.model.plan import Bypass, Share
from ryu_sol.network.traffic import Match, Policy
from ryu_sol.paths.walks import Walks
from tests.dataplane import cases, flat
from tests.dataplane.cases import OPEN_VSWITCH, TCP, send
from tests.dataplane.test_translator import Fabric, everywhere, running

NET = cases.network("1-2 2-5 1-3 3-2 1-4 4-2 4-5 2-6 6-5", "1 5")
BOTH = pytest.mark.parametrize("features", [Features(), OPEN_VSWITCH], ids=["select", "hash"])
WARY = Policy("wary", Match(TCP, dst_port=22), avoid=("3",))


def bypass(link, paths, avoid=()):
    shares = tuple(Share(cases.path(NET, text), part) for text, part in paths.items())
    return Bypass(link, shares[0].path.nodes[0], avoid, shares)


SPLIT = bypass("1-2", {"1 3 2": 0.75, "1 4 2": 0.25})


def plan(*bypasses, policies=()):
    routes = cases.plan(NET, policies, default={"1 2 5": 1}, wary={"1 2 5": 1})
    return replace(routes, bypasses=bypasses)


def ports(net, *links):
    cut = map(net.link, links)
    return {end for k in cut for end in ((k.src, k.src_port), (k.dst, k.dst_port))}


def taken(rules, *links, hashes=64, **headers):
    """Return the part of h1's packets to h2 that take each way while these links are down."""
    down = ports(NET, *links)
    traces = [
        send(rules, NET, "h1", "h2", flow_hash=n, down=down, **headers) for n in range(hashes)
    ]
    ways = Counter(
        " ".join(t.path.nodes) if t.outcome == "delivered" else t.outcome for t in traces
    )
    return {way: count / hashes for way, count in ways.items()}


@BOTH
def test_a_dead_link_s_traffic_is_split_as_planned_and_rejoins_its_path(features):
    rules = compile_rules(plan(SPLIT), NET, features=features)
    assert taken(rules) == {"1 2 5": 1}
    expected = {"1 3 2 5": 0.75, "1 4 2 5": 0.25}
    assert taken(rules, "1-2", hashes=512) == pytest.approx(expected, abs=0.04)


@BOTH
def test_a_bypass_may_turn_back_and_a_second_link_of_the_path_is_bypassed_too(features):
    onward = bypass("2-5", {"2 1 4 5": 0.5, "2 6 5": 0.5})
    rules = compile_rules(plan(SPLIT, onward), NET, features=features)
    assert taken(rules, "2-5").keys() == {"1 2 1 4 5", "1 2 6 5"}
    rules = compile_rules(plan(SPLIT, bypass("2-5", {"2 3 1 4 5": 1})), NET, features=features)
    assert taken(rules, "1-2", "2-5").keys() == {"1 3 2 3 1 4 5", "1 4 2 3 1 4 5"}


def test_a_bypass_is_left_where_it_meets_the_packet_s_own_path():
    rules = compile_rules(plan(bypass("1-2", {"1 4 5 2": 0.5, "1 3 2": 0.5})), NET)
    assert taken(rules, "1-2") == {"1 4 5": 0.5, "1 3 2 5": 0.5}


def test_a_bypass_is_split_independently_of_the_split_at_the_ingress():
    halves = cases.plan(NET, default={"1 2 5": 0.5, "1 4 5": 0.5})
    even = bypass("1-2", {"1 3 2": 0.5, "1 4 2": 0.5})
    rules = compile_rules(replace(halves, bypasses=(even,)), NET)
    assert taken(rules, "1-2") == {"1 4 5": 0.5, "1 3 2 5": 0.25, "1 4 2 5": 0.25}


def test_where_the_far_switch_is_dead_its_neighbour_finds_a_way_on():
    rules = compile_rules(plan(SPLIT), NET)
    assert taken(rules, "1-2", "3-2", "4-2", "2-5", "2-6").keys() == {"1 3 1 4 5", "1 4 5"}


def test_classes_that_avoid_a_switch_have_a_bypass_of_their_own():
    own = bypass("1-2", {"1 4 2": 1}, ("3",))
    rules = compile_rules(plan(SPLIT, own, policies=[WARY]), NET, [WARY])
    assert taken(rules, "1-2", dst_port=22) == {"1 4 2 5": 1}
    assert taken(rules, "1-2") == {"1 3 2 5": 0.75, "1 4 2 5": 0.25}
    found = {b.avoid: b for b in bypasses_in(rules, Wiring(NET), [WARY]) if b[:2] == own[:2]}
    assert found == {(): SPLIT, ("3",): own}


def test_a_path_that_is_gone_or_breaks_the_policy_is_never_installed():
    wrong = bypass("1-2", {"1 3 2": 0.8, "1 4 5": 0.1, "1 4 2": 0.1}, ("3",))
    rules = compile_rules(plan(wrong, policies=[WARY]), NET, [WARY])
    assert taken(rules, "1-2", dst_port=22) == {"1 4 2 5": 1}
    rules = compile_rules(plan(SPLIT), NET.without(links=["3-2"]))
    assert taken(rules, "1-2") == {"1 4 2 5": 1}


@pytest.mark.parametrize(
    ("features", "words", "ways"),
    [
        (Features(chaining=False), "switch 1 cannot hold the plan's bypasses", {"1 3 2 5"}),
        (Features(failover_groups=0), "it has no fast-failover groups", {"dropped"}),
        (Features(select_groups=1), "some or all links have plain backups: switch 2", {"1 4 5"}),
    ],
)
def test_a_switch_that_cannot_hold_its_bypasses_is_named(features, words, ways):
    onward, warnings = bypass("2-5", {"2 1 4 5": 0.5, "2 6 5": 0.5}), {}
    rules = compile_rules(plan(SPLIT, onward), NET, features=features, warnings=warnings)
    assert [text for text in warnings.values() if words in text]
    assert taken(rules, "1-2").keys() == ways


def random_bypasses(rng, net):
    detours = [
        Walks(replace(net, links=[replace(k, latency=rng.random()) for k in net.links]))
        for _ in range(3)
    ]
    for arc in net.arcs:
        found = {w.find(arc.src, arc.dst, without_link=arc.link, by_latency=True) for w in detours}
        paths = sorted(found - {None})
        yield Bypass(arc.link, arc.src, (), tuple(Share(path, 1 / len(paths)) for path in paths))


def random_case(seed):
    rng = random.Random(seed)
    net = cases.random_network(rng)
    routes = cases.plan(net, [cases.WEB])
    return rng, net, replace(routes, bypasses=tuple(random_bypasses(rng, net)))


@BOTH
@pytest.mark.parametrize("seed", range(8))
def test_no_two_failures_make_a_packet_loop_or_miss_a_service(seed, features):
    rng, net, protected = random_case(seed)
    rules = compile_rules(protected, net, [cases.WEB], features)
    survivable = {bypass.link for bypass in protected.bypasses if bypass.shares}
    names = [link.name for link in net.links]
    for links in (*zip(names), *combinations(names, 2)):
        for src, dst in permutations(net.hosts[:3], 2):
            down, flow_hash = ports(net, *links), rng.randrange(64)
            trace = send(rules, net, src, dst, TCP, 80, flow_hash=flow_hash, down=down)
            if trace.outcome == "delivered":
                assert cases.keeps_chain(net, cases.WEB, trace.path.middleboxes)
            else:
                assert trace.outcome == "dropped"
                assert len(links) > 1 or links[0] not in survivable


@BOTH
@pytest.mark.parametrize("seed", range(8))
def test_a_restart_reads_the_bypasses_back_and_changes_no_rule(seed, features):
    _, net, protected = random_case(seed)
    policies, wiring = [cases.WEB, Policy()], Wiring(net)
    rules = compile_rules(protected, net, policies, features)
    routes, bypasses = (tuple(read(rules, wiring, policies)) for read in (routes_in, bypasses_in))
    adopted = replace(protected, routes=routes, bypasses=bypasses)
    assert plan_update(rules, compile_rules(adopted, net, policies, features, rules)).size == 0
    plain = compile_rules(replace(protected, bypasses=()), net, policies, features)
    assert list(bypasses_in(plain, wiring, policies)) == []


@pytest.mark.parametrize("link", ["1-2", "2-5"])
@pytest.mark.parametrize("in_port", [True, False])
def test_one_table_splits_a_bypass_as_several_do(in_port, link):
    features = replace(flat.SINGLE, in_port=in_port)
    protected = plan(SPLIT, bypass("2-5", {"2 1 4 5": 0.5, "2 6 5": 0.5}))
    held = running(compile_rules(protected, NET, features=features), everywhere(features, NET)).held
    back = {"1 2 1 4 5": 0.5, "1 2 6 5": 0.5} if in_port else {"1 2 6 5": 1}
    assert taken(held, link) == ({"1 3 2 5": 0.75, "1 4 2 5": 0.25} if link == "1-2" else back)


@pytest.mark.parametrize("in_port", [True, False])
@pytest.mark.parametrize("seed", range(4))
def test_a_restart_reads_the_bypasses_back_from_one_table(seed, in_port):
    _, net, protected = random_case(seed)
    policies, wiring = [cases.WEB, Policy()], Wiring(net)
    features = everywhere(replace(flat.SINGLE, in_port=in_port), net)
    rules = compile_rules(protected, net, policies, features)
    fabric = Fabric(features, running(rules, features).held, policies)
    found = [tuple(read(fabric.rules, wiring, policies)) for read in (routes_in, bypasses_in)]
    assert found[1] == tuple(bypasses_in(rules, wiring, policies))
    adopted = replace(protected, routes=found[0], bypasses=found[1])
    assert fabric.update(compile_rules(adopted, net, policies, features, fabric.rules)) == 0


@pytest.mark.parametrize("link", ["1-2", "2-5"])
def test_one_table_changes_its_bypasses_while_they_carry_traffic(link):
    features = everywhere(flat.SINGLE, NET)
    old = plan(SPLIT, bypass("2-5", {"2 1 4 5": 0.5, "2 6 5": 0.5}))
    new = plan(bypass("1-2", {"1 3 2": 0.5, "1 4 5 2": 0.5}), bypass("2-5", {"2 6 5": 1}))
    fabric = running(compile_rules(old, NET, features=features), features)
    for _ in fabric.states(compile_rules(new, NET, (), features, fabric.rules)):
        assert "dropped" not in taken(fabric.held, link)


def test_an_update_never_leaves_a_group_leading_to_one_that_is_not_there():
    state = old = compile_rules(plan(SPLIT), NET)
    new = compile_rules(plan(bypass("1-2", {"1 3 2": 0.5, "1 4 2": 0.5})), NET, previous=old)
    for phase in plan_update(old, new):
        for dpid, steps in phase.items():
            for mod in (mod for step in steps for mod in reversed(step)):
                state = {**state, dpid: (own := applied(state[dpid], [[mod]]))}
                buckets = [b for g in own.values() if isinstance(g, Group) for b in g.buckets]
                chained = [b.actions for b in buckets if b.actions[-1].kind == "group"]
                assert all(group_of(own, actions) for actions in chained)
    assert state == new
