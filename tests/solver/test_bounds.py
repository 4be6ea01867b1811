"""bound ≤ optimum ≤ objective, on networks that are awkward on purpose."""

from dataclasses import replace
from functools import partial
from unittest import mock

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ryu_sol.errors import InfeasibleError
from ryu_sol.model.settings import Settings
from ryu_sol.network.generators import gravity
from ryu_sol.network.topology import Link, Middlebox, Network, Node
from ryu_sol.network.traffic import Policy, TrafficClass, traffic_classes
from ryu_sol.recipes.maxflow import maxflow
from ryu_sol.recipes.offload import offload
from ryu_sol.recipes.te import te
from ryu_sol.solver import backend
from ryu_sol.solver.colgen import generation, large
from tests.oracle import arcflow
from tests.solver.exact import least_utilisation, most_flow

ROUNDING = 1 + 1e-6
rates = st.builds(lambda digit, power: digit * 10.0**power, st.integers(1, 9), st.integers(3, 12))


@st.composite
def problems(draw):
    """Rates from kbit/s to Tbit/s, one-way and parallel links, islands and idle classes."""
    count = draw(st.integers(2, 6))
    node = st.integers(0, count - 1)
    link = st.builds(Link, node, node, rates, st.none() | st.just(0) | rates)
    network = Network([Node(n) for n in range(count)], draw(st.lists(link, min_size=3, max_size=9)))
    demands = draw(st.dictionaries(st.tuples(node, node), rates | rates | st.just(0), max_size=6))
    return network, [TrafficClass(*pair, volume) for pair, volume in demands.items()]


def routed(network, classes):
    plan = te(network, classes).solve(Settings(best_effort=True))
    return [c for c in classes if c.name not in plan.unrouted or not c.volume]


METHODS = st.sampled_from([(1e9, 0), (-1, 1e9), (-1, -1)])
"""The thresholds that choose a column for each path, one for each tree, and first-order rounds."""


def solved(model, method, previous=None, **options):
    with (
        mock.patch.object(generation, "_FEW_CLASSES", method[0]),
        mock.patch.object(large, "_SPARSE_DEGREE", method[1]),
    ):
        return model.solve(Settings(**options), previous)


@settings(max_examples=40)
@given(problems(), METHODS, st.sampled_from([0.01, 0.2, 1e-5]))
def test_te_brackets_the_least_utilisation(problem, method, gap):
    network, classes = problem[0], routed(*problem)
    plan, optimum = solved(te(network, classes), method, gap=gap), least_utilisation(*problem)
    assert plan.bound / ROUNDING <= optimum <= plan.objective * ROUNDING
    assert plan.objective <= optimum * (1 + gap) * ROUNDING
    assert plan.objective == pytest.approx(
        replace(plan, routes=tuple(plan.routes)).utilisation(network)
    )
    assert (plan.status, plan.bound_scope) == ("optimal", "all")


@settings(max_examples=40)
@given(problems(), METHODS)
def test_maxflow_brackets_the_most_flow(problem, method):
    plan, optimum = solved(maxflow(*problem), method), most_flow(*problem)
    assert plan.objective / ROUNDING <= optimum <= plan.bound * ROUNDING
    assert plan.objective * 1.01 * ROUNDING >= optimum
    assert plan.utilisation(problem[0]) <= ROUNDING
    assert plan.status == "optimal"


@settings(max_examples=20)
@given(problems(), st.lists(st.sampled_from([0, 0.9, 1.1, 50]), min_size=6, max_size=6))
def test_a_warm_start_proves_as_much_after_a_failure_and_new_demands(problem, factors):
    network, classes = problem[0], routed(*problem)
    before = te(network, classes).solve()
    network = network.without(links=[network.links[0].name])
    classes = [replace(c, volume=c.volume * f) for c, f in zip(classes, factors, strict=False)]
    plan = te(network, routed(network, classes)).solve(previous=before)
    optimum = least_utilisation(network, classes)
    assert plan.bound / ROUNDING <= optimum <= plan.objective * ROUNDING
    assert plan.objective <= optimum * 1.01 * ROUNDING


def test_mending_after_a_failure_reaches_the_optimum_with_fewer_solves():
    graph = nx.connected_watts_strogatz_graph(14, 4, 0.4, seed=0)
    network = Network(map(Node, graph), [Link(*ends, 1e9) for ends in graph.edges])
    classes = traffic_classes(gravity(network, seed=0))
    before = te(network, classes).solve()
    before = replace(before, routes=tuple(before.routes))  # as the controller keeps it
    failures = [network.without(links=[link.name]) for link in network.links[:8]]

    def replan():
        with mock.patch.object(backend, "run", wraps=backend.run) as solver:
            return [
                te(rest, classes).solve(previous=before) for rest in failures
            ], solver.call_count

    plans, solves = replan()
    for rest, plan in zip(failures, plans, strict=True):
        optimum = arcflow.te(rest, classes)
        assert plan.bound / ROUNDING <= optimum <= plan.objective * ROUNDING
        assert plan.objective <= optimum * 1.01 * ROUNDING
        assert list(plan.routes) == [plan.routes[at] for at in range(len(classes))]
    with mock.patch.object(generation, "reroute_greedily"):
        assert solves < 0.8 * replan()[1]


@settings(max_examples=30)
@given(problems(), METHODS)
def test_hard_capacities_are_infeasible_exactly_when_the_least_utilisation_is_over_one(
    problem, method
):
    model = te(problem[0], routed(*problem))
    model.link_capacity()
    if least_utilisation(*problem) > ROUNDING:
        with pytest.raises(InfeasibleError, match="is short by"):
            solved(model, method)
    else:
        assert solved(model, method).utilisation(problem[0]) <= ROUNDING


@st.composite
def live_problems(draw):
    """Those problems with middleboxes, some of no capacity, and with every kind of policy."""
    network, classes = draw(problems())
    node, delay = st.sampled_from(list(network.node_index)), st.sampled_from([0, 1e-3, 5e-3])
    boxes = [
        Middlebox(
            f"box{number}",
            (draw(st.sampled_from(["fw", "ids"])),),
            draw(node),
            draw(rates | st.sampled_from([None, 0])),
            volume_factor=draw(st.sampled_from([1, 1, 0.5, 2, 0])),
            remote=draw(st.booleans()),
        )
        for number in range(draw(st.integers(0, 4)))
    ]
    policies = st.builds(
        Policy,
        chain=st.sampled_from([(), (), ("fw",), ("fw", "ids")]),
        priority=st.integers(1, 2),
        weight=st.sampled_from([1, 3]),
        fail_open=st.booleans(),
        avoid=st.just(()) | st.tuples(node),
        max_latency=st.sampled_from([None, None, 6e-3]),
    )
    links = [replace(link, latency=draw(delay)) for link in network.links]
    classes = [replace(traffic, policy=draw(policies)) for traffic in classes]
    return Network(network.nodes, links, boxes), classes


@settings(max_examples=30)
@given(live_problems(), st.sampled_from([te, maxflow, partial(maxflow, fair=True), offload]))
def test_best_effort_always_gives_a_plan_and_idle_classes_a_path(problem, recipe):
    network, classes = problem
    before = recipe(network, classes).solve(Settings(best_effort=True))
    network = network.without(links=[network.links[0].name])
    classes = [replace(c, volume=v.volume) for c, v in zip(classes, classes[::-1], strict=True)]
    plan = recipe(network, classes).solve(Settings(best_effort=True, max_change=0.3), before)
    for traffic, shares in plan.routes:
        assert all(path.exists_in(network) for path, _ in shares)
        if not traffic.volume or recipe in (te, offload):
            assert sum(part for _, part in shares) == pytest.approx(
                int(traffic.name not in plan.unrouted)
            )
