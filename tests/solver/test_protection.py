"""Protection, against an arc-flow program that shares nothing with the solver."""

import random
from collections import defaultdict
from dataclasses import replace

import networkx as nx
import pytest

from ryu_sol import (
    InputError,
    Link,
    Model,
    Network,
    Node,
    Policy,
    Settings,
    TimeLimitError,
    TrafficClass,
    load_recipe,
    make_plan,
)
from ryu_sol.analysis.immediate import FastFailover
from ryu_sol.planning import score
from ryu_sol.solver.lexicographic import solve_program
from tests.oracle.arcflow import Flows
from tests.oracle.samples import sample

PROTECT, EXACT = load_recipe("protect"), Settings(gap=1e-6)
CLASSES = [TrafficClass("s", "t", 18)]


def three_ways(*more, **groups):
    links = [
        Link(*ends, 10, risk_groups=[name for name, own in groups.items() if ends in own])
        for ends in ("st", "sa", "at", "sb", "bt", *more)
    ]
    return Network([Node(n) for n in sorted({end for k in links for end in (k.src, k.dst)})], links)


def failures(network):
    return [(), *((link.name,) for link in network.links), *network.risk_groups.values()]


def open_arcs(network, arc, avoid):
    """Return the arcs that a bypass may take, or none if they do not lead round."""
    shunned = {name for failed in failures(network) if arc.link in failed for name in failed}
    barred = set(avoid) - {arc.src, arc.dst}
    arcs = [a for a in network.arcs if a.link not in shunned and barred.isdisjoint(a[:2])]
    graph = nx.DiGraph([(arc.src, arc.src), (arc.dst, arc.dst), *(a[:2] for a in arcs)])
    return arcs if nx.has_path(graph, arc.src, arc.dst) else []


def optimum(network, classes):
    """Return the least utilisation under the worst failure, and then the least intact."""
    flows, avoid_of = Flows(network, classes), {c.name: c.policy.avoid for c in classes}
    diverted = defaultdict(list)
    for arc in network.arcs:
        for avoid in set(avoid_of.values()):
            load = [(flow, rate) for flow, rate in flows.on_arc[arc] if avoid_of[flow[1]] == avoid]
            balance = defaultdict(list)
            for other in open_arcs(network, arc, avoid):
                flow = ("bypass", arc, avoid, other)
                balance[other.src].append((flow, -1))
                balance[other.dst].append((flow, 1))
                diverted[arc.link, other].append((flow, 1))
            for node in balance.keys() - {arc.dst}:
                flows.add(balance[node] + (load if node == arc.src else []), 0, 0)
    for failed in failures(network):
        for arc in (arc for arc in network.arcs if arc.link not in failed):
            load = flows.on_arc[arc] + [term for link in failed for term in diverted[link, arc]]
            flows.add([*load, ("worst", -arc.capacity / flows.unit)], upper=0)
    flows.limit_links(lambda arc: "intact")
    worst = flows.minimum([("worst", 1)])
    flows.add([("worst", 1)], upper=worst * (1 + 1e-7))
    return worst, flows.minimum([("intact", 1)])


def worst_utilisation(plan, network):
    """Return what a plan's routes and bypasses come to, one path at a time."""
    bypasses, worst = {bypass[:3]: bypass.shares for bypass in plan.bypasses}, 0
    for failed in failures(network):
        loads = defaultdict(float)
        for traffic, shares in plan.routes:
            for path, fraction in shares:
                for at, factor in path.arc_factors(network):
                    arc, rate = network.arcs[at], traffic.volume * fraction * factor
                    if arc.link not in failed:
                        loads[at] += rate
                        continue
                    for way, part in bypasses.get((arc.link, arc.src, traffic.policy.avoid), ()):
                        assert (way.nodes[0], way.nodes[-1]) == (arc.src, arc.dst)
                        assert set(failed).isdisjoint(way.links)
                        assert set(traffic.policy.avoid).isdisjoint(way.nodes[1:-1])
                        for other, _ in way.arc_factors(network):
                            loads[other] += rate * part
        worst = max(worst, *(load / network.arcs[at].capacity for at, load in loads.items()))
    return worst


def random_case(seed):
    """Every other case has chains, every third a class that avoids a switch, and most a duct."""
    network, classes = sample(seed, size=6, classes=6, boxes=seed % 2 == 1)
    rng, ids = random.Random(seed), list(network.node_index)
    capacity = network.links[0].capacity
    ring = [Link(a, b, capacity) for a, b in zip(ids, ids[1:] + ids[:1], strict=True)]
    duct = rng.sample(range(len(network.links)), 2 if seed % 4 else 0)
    links = [replace(k, risk_groups=["duct"] * (at in duct)) for at, k in enumerate(network.links)]
    if seed % 3 == 0:
        classes[-1] = replace(classes[-1], policy=Policy("wary", avoid=(rng.choice(ids),)))
    return replace(network, links=links + ring), classes


@pytest.mark.parametrize("seed", range(12))
def test_both_objectives_are_those_of_the_arc_flow_program(seed):
    network, classes = random_case(seed)
    plan = make_plan(PROTECT, network, classes, settings=EXACT)
    worst, intact = optimum(network, classes)
    assert (plan.status, plan.objective) == ("optimal", pytest.approx(worst, rel=1e-4))
    assert plan.bound <= worst * (1 + 1e-6)
    assert worst_utilisation(plan, network) == pytest.approx(plan.objective)
    assert plan.utilisation(network) == pytest.approx(intact, rel=1e-3)

    switches = FastFailover(plan, network)
    outcomes = [switches.after(network.without(links=failed)) for failed in failures(network)]
    assert max(outcome.utilisation for outcome in outcomes) <= 1.03 * plan.objective
    assert not any(outcome.lost for outcome in outcomes)


def test_a_link_s_load_is_split_over_the_other_ways():
    plan = make_plan(PROTECT, three_ways(), CLASSES, settings=EXACT)
    [bypass] = [b for b in plan.bypasses if (b.link, b.src) == ("s-t", "s")]
    assert {path.nodes[1]: part for path, part in bypass.shares} == pytest.approx(
        {"a": 0.5, "b": 0.5}, abs=1e-4
    )
    assert (plan.objective, plan.warnings) == (pytest.approx(0.9), ())


def test_the_price_of_a_link_is_what_its_capacity_gains_under_the_worst_failure():
    network = Network([Node("s"), Node("t")], [Link("s", "t", size) for size in (30, 10, 10)])
    plan = make_plan(PROTECT, network, CLASSES, settings=EXACT)
    assert plan.link_prices == pytest.approx({"s-t#2": 0.9 / 20, "s-t#3": 0.9 / 20})


def test_what_cannot_be_protected_is_reported_and_the_rest_is_planned_for():
    network = three_ways("tz", trench=["st", "sa", "sb"], duct=["st", "at"])
    plan = make_plan(PROTECT, network, [TrafficClass("s", "z", 9)], settings=EXACT)
    assert plan.objective == pytest.approx(0.9)
    assert [w for w in plan.warnings if "cut in two" in w and "t-z" in w]
    assert [w for w in plan.warnings if "risk group trench" in w and "duct" not in w]


def test_overload_after_a_failure_is_a_warning():
    plan = make_plan(PROTECT, three_ways(), [TrafficClass("s", "t", 24)])
    assert [w for w in plan.warnings if "after a failure" in w and "120.0%" in w]
    assert not plan.overloads


def test_a_recipe_may_protect_after_another_objective_and_with_binaries():
    network, classes = random_case(1)
    model = Model(network, classes)
    model.route_all()
    model.min_max_node_load()
    unprotected = model.solve(EXACT)
    model.protect()
    plan = model.solve(EXACT)
    assert plan.objective == pytest.approx(unprotected.objective, rel=1e-4) and plan.bypasses

    single = PROTECT(three_ways(), CLASSES)
    single.single_path()
    plan = single.solve(EXACT)
    assert len(plan.routes[0].shares) == 1
    assert plan.objective == worst_utilisation(plan, three_ways()) == pytest.approx(1.8)


def test_links_that_may_be_switched_off_cannot_carry_bypasses():
    model = PROTECT(three_ways(), CLASSES)
    model.require_all_links()
    with pytest.raises(InputError, match="switched off"):
        model.solve()


def test_a_plan_is_scored_with_its_own_bypasses_and_kept_when_nothing_changes():
    network, classes = random_case(2)
    plan = make_plan(PROTECT, network, classes)
    assert score(PROTECT(network, classes), plan) == pytest.approx(plan.objective)
    one_path = [b._replace(shares=b.shares[:1]) for b in plan.bypasses]
    assert score(PROTECT(network, classes), replace(plan, bypasses=one_path)) > 1.1 * plan.objective
    assert score(PROTECT(network, classes), replace(plan, bypasses=())) is None
    again = make_plan(PROTECT, network, classes, previous=plan)
    assert again.arc_loads(network) == pytest.approx(plan.arc_loads(network))


def test_at_a_time_limit_the_plan_has_bypasses_and_claims_no_more_than_they_do(monkeypatch):
    network, classes = random_case(2)
    rounds = []

    def once(*arguments):
        if rounds:
            raise TimeLimitError("time ran out")
        rounds.append(solve_program(*arguments))
        return rounds[0]

    monkeypatch.setattr("ryu_sol.solver.protection.decomposition.solve_program", once)
    plan = make_plan(PROTECT, network, classes, settings=Settings(time_limit=600))
    assert plan.status == "time_limit" and plan.bound <= optimum(network, classes)[0]
    assert worst_utilisation(plan, network) == pytest.approx(plan.objective)


def test_idle_links_and_an_empty_network_are_no_trouble():
    idle = make_plan(PROTECT, three_ways(), [TrafficClass("s", "t", 0)])
    assert (idle.objective, len(idle.bypasses)) == (0, 10)
    assert make_plan(PROTECT, Network([Node("s")], []), [TrafficClass("s", "s", 1)]).bypasses == ()
