"""Each application's optimum equals that of an independent formulation."""

import random
from collections import Counter
from dataclasses import replace
from itertools import combinations, product

import pytest

from ryu_sol import InfeasibleError, Policy, Settings, load_recipe
from ryu_sol.paths.generation import generate_paths
from tests.oracle import arcflow
from tests.oracle.samples import sample

EXACT = Settings(gap=1e-4)
pytestmark = pytest.mark.parametrize("seed", range(2))
given_and_grown = pytest.mark.parametrize("given", [True, False], ids=["all paths", "grown"])


def solved(app, network, classes, given, **options):
    model = load_recipe(app)(network, classes, **options)
    if given:
        model.paths = generate_paths(model.network, model.classes, limit=None)
    try:
        return model.solve(EXACT)
    except InfeasibleError:
        return None


def assert_optimal(plan, optimum):
    assert (plan is None) == (optimum is None)
    if plan:
        assert plan.objective == pytest.approx(optimum, rel=1e-3, abs=1e-7)
        beyond = (plan.bound - optimum) * (1 if plan.sense == "min" else -1)
        assert beyond <= 1e-4 * optimum + 1e-7


@given_and_grown
@pytest.mark.parametrize(
    ("app", "shape"),
    [
        ("te", {"size": 6, "classes": 10}),
        ("te", {"boxes": True}),
        ("maxflow", {"size": 6, "classes": 10, "load": 3}),
        ("maxflow", {"boxes": True, "load": 4}),
        ("simple", {"boxes": True}),
        ("offload", {"boxes": True}),
        ("elastictree", {"size": 6, "load": 1.5}),
        ("elastictree", {"boxes": True, "classes": 3}),
    ],
)
def test_the_optimum_is_that_of_arc_flows(app, shape, seed, given):
    network, classes = sample(seed, **shape)
    assert_optimal(solved(app, network, classes, given), getattr(arcflow, app)(network, classes))


def test_elastictree_s_bound_holds_where_links_are_tight(seed):
    network, classes = sample(9 + seed, size=6, load=2)
    plan = solved("elastictree", network, classes, False)
    assert_optimal(plan, arcflow.elastictree(network, classes))


@given_and_grown
@pytest.mark.parametrize(("boxes", "budget"), [(False, 2), (True, 3)])
def test_scaling_places_boxes_as_arc_flows_do(boxes, budget, seed, given):
    network, classes = sample(seed, boxes=boxes, load=1.3)
    plan = solved("scaling", network, classes, given, budget=budget)
    assert_optimal(plan, arcflow.scaling(network, classes, budget))


@pytest.mark.parametrize("budget", [1, 2])
def test_panopticon_upgrades_switches_as_arc_flows_do(budget, seed):
    network, classes = sample(seed, size=6, classes=8)
    plan = solved("panopticon", network, classes, False, budget=budget)
    assert_optimal(plan, arcflow.panopticon(network, classes, budget))


def test_panopticon_on_all_loop_free_paths_is_as_brute_force(seed):
    network, classes = sample(seed, size=6, classes=8, load=0.1)
    paths = generate_paths(network, classes, limit=None)

    def cost(upgraded):
        hops = ([len(p.links) for p in paths[c.name] if upgraded & set(p.nodes)] for c in classes)
        return sum(
            c.volume * min(h, default=float("inf")) for c, h in zip(classes, hops, strict=True)
        )

    best = min(cost(set(pair)) for pair in combinations(network.node_index, 2))
    plan = solved("panopticon", network, classes, True, budget=2)
    assert_optimal(plan, None if best == float("inf") else best)


def best_under_rule_limit(network, classes, paths):
    """Try every way to enable paths that fits the switches."""
    results = []
    options = [
        [own for size in (1, 2, 3) for own in combinations(paths[traffic.name], size)]
        for traffic in classes
    ]
    for choice in product(*options):
        rules = Counter(node for own in choice for path in own for node in set(path.nodes))
        if all(rules[node.id] <= node.tcam for node in network.nodes):
            program, loads = arcflow.Program(), {box.name: [] for box in network.middleboxes}
            for traffic, own in zip(classes, choice, strict=True):
                program.add([((traffic.name, path), 1) for path in own], 1, 1)
                for path in own:
                    load = traffic.volume * traffic.policy.cpu_cost
                    for box in map(network.middlebox, path.middleboxes):
                        loads[box.name].append(((traffic.name, path), load / box.capacity))
                        load *= box.volume_factor
            for load in loads.values():
                program.add([*load, ("peak", -1)], upper=0)
            results.append(program.minimum([("peak", 1)]))
    return min(results)


def test_simple_under_a_rule_limit_is_as_brute_force(seed):
    network, classes = sample(seed, boxes=True, classes=2, load=0.3)
    network = replace(network, nodes=[replace(node, tcam=3) for node in network.nodes])
    paths = generate_paths(network, classes, limit=4)
    model = load_recipe("simple")(network, classes)
    model.paths = paths
    assert_optimal(model.solve(EXACT), best_under_rule_limit(network, classes, paths))


@given_and_grown
def test_fair_rates_are_those_of_progressive_filling(seed, given):
    network, classes = sample(seed, size=4, load=6)
    rng = random.Random(seed)
    policies = [Policy("gold", priority=2), Policy("heavy", weight=3), Policy(), Policy()]
    classes = [replace(traffic, policy=rng.choice(policies)) for traffic in classes]
    plan = solved("maxflow", network, classes, given, fair=True)
    rates = {c.name: c.volume * sum(share.fraction for share in own) for c, own in plan.routes}
    slack = 1e-3 * max(traffic.volume for traffic in classes)
    assert rates == pytest.approx(arcflow.fair_rates(network, classes), abs=slack)
