"""Failure, time limits, re-planning, and the check of every plan."""

import itertools
import random
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from ryu_sol.errors import InfeasibleError, InputError, NoPlanError, TimeLimitError
from ryu_sol.model.settings import Settings
from ryu_sol.network.topology import Link, Middlebox, Network, Node
from ryu_sol.network.traffic import Policy, TrafficClass
from ryu_sol.recipes.maxflow import maxflow
from ryu_sol.recipes.offload import offload
from ryu_sol.recipes.simple import simple
from ryu_sol.recipes.te import te
from ryu_sol.solver import backend, solve
from tests.solver.networks import FW, firewalled, network, routing, split, triangle

LIVE = Settings(best_effort=True)


def mesh(count=26):
    """A ring with chords, and enough classes for them to share columns."""
    draw = random.Random(1)
    ends = [(n, (n + step) % count) for n in range(count) for step in (1, 7)]
    links = [Link(*pair, draw.choice([1e9, 4e9])) for pair in ends]
    pairs = itertools.permutations(range(count), 2)
    classes = [TrafficClass(*pair, draw.uniform(1e6, 4e7)) for pair in pairs]
    return Network([Node(n) for n in range(count)], links), classes


def test_infeasibility_names_the_classes_the_resources_and_the_amounts():
    net = network(("ab", 10e6), ("bc", 30e6), ("cd", 1e6))
    classes = [TrafficClass(*ends, rate) for ends, rate in (("ac", 12e6), ("ba", 1e6), ("cd", 4e6))]
    model = routing(net, *classes)
    model.link_capacity()
    with pytest.raises(InfeasibleError, match="link a-b from a is short by 2 Mbit/s") as caught:
        model.solve()
    assert caught.value.classes == ("a-c", "c-d")
    assert caught.value.excess == approx(
        {"bandwidth of link a-b from a": 2e6, "bandwidth of link c-d from c": 3e6}
    )


def test_best_effort_spreads_overload_and_warns():
    model = routing(firewalled(), TrafficClass("a", "c", 60, FW))
    model.node_capacity()
    plan = model.solve(LIVE)
    assert plan.box_loads(model.network) == approx({"near": 15, "far": 45})
    assert "cpu of middlebox far is short by 15" in plan.warnings[0]
    assert plan.status == "feasible"


@pytest.mark.parametrize(
    ("policy", "reason"),
    [(FW, "no middlebox offers fw"), (Policy("web", max_latency=1), "a to c within 1000 ms")],
)
def test_an_unroutable_class_is_an_error_or_is_reported(policy, reason):
    model = routing(triangle(), TrafficClass("a", "c", 1, policy), 1)
    with pytest.raises(InfeasibleError, match=reason) as caught:
        model.solve()
    assert caught.value.classes == ("web:a-c",)
    plan = model.solve(LIVE)
    assert reason in plan.unrouted["web:a-c"]
    assert (split(plan, 0), split(plan, 1)) == ({}, {"ac": 1})


def test_an_almost_idle_network_is_not_worth_detours_when_live():
    assert split(te(triangle(), [TrafficClass("a", "c", 1e-3)]).solve(LIVE)) == {"ac": 1}


def test_many_classes_get_few_paths_and_a_proven_gap():
    plan = te(*mesh()).solve()
    assert plan.status == "optimal"
    assert plan.gap <= 0.01
    assert sum(len(shares) for _, shares in plan.routes) <= 1.1 * len(plan.routes)


@pytest.mark.parametrize("solves", [0, 1])
def test_at_the_time_limit_the_best_plan_so_far_is_returned_as_such(monkeypatch, solves):
    run, count = backend.run, itertools.count()
    monkeypatch.setattr(
        backend,
        "run",
        lambda lp, name, end, **how: run(lp, name, end if next(count) < solves else 0, **how),
    )
    net, classes = mesh()
    plan = te(net, classes).solve(Settings(gap=1e-6, time_limit=60))
    assert plan.status == "time_limit"
    assert 0 <= plan.bound < plan.objective == approx(plan.utilisation(net))


def test_a_time_out_is_not_reported_as_infeasible():
    model = routing(triangle(), 20)
    model.link_capacity()
    with pytest.raises(TimeLimitError):
        model.solve(Settings(time_limit=0))


@pytest.mark.parametrize("loaded", [False, True])
def test_change_is_bounded_and_minimised(loaded):
    before = routing(triangle(), 20).solve()
    before = replace(before, routes=tuple(before.routes)) if loaded else before
    model = te(triangle(), [TrafficClass("a", "c", 20)])
    moved = model.solve(Settings(max_change=0.1), before)
    assert split(moved) == {"ac": 0.9, "abc": 0.1}
    model.bound_change(0.2)
    assert split(model.solve(previous=moved)) == {"ac": 0.7, "abc": 0.3}
    assert model.value(model.change(), before, previous=moved) == approx(0.1)

    steady = routing(triangle(), 20)
    steady.link_capacity("limit", {"a-b": 1})
    steady.min_change()
    plan = steady.solve(previous=moved)
    assert (split(plan), plan.objective) == ({"ac": 0.95, "abc": 0.05}, approx(0.05))


def test_leaving_a_failed_link_does_not_count_as_change():
    before = routing(triangle(), 20).solve()
    model = routing(triangle().without(links=["a-c"]), 20)
    assert split(model.solve(Settings(max_change=0), before)) == {"abc": 1}


def test_a_previous_plan_cannot_bypass_a_new_chain():
    before = routing(firewalled(), TrafficClass("a", "c", 1, Policy("web"))).solve()
    plan = routing(firewalled(), TrafficClass("a", "c", 1, FW)).solve(previous=before)
    assert plan.routes[0].shares[0].path.middleboxes == ("near",)


def test_planning_again_for_the_same_traffic_changes_nothing():
    model = te(*mesh())
    before = model.solve()
    after = model.solve(previous=before)
    assert all(split(after, n) == split(before, n) for n in range(len(before.routes)))


@pytest.mark.parametrize(
    ("spoil", "fault"),
    [
        (lambda s: replace(s, fractions=s.fractions / 2), "0.5 of class a-c is routed"),
        (lambda s: replace(s, fractions=1.0 * (s.paths.lengths == 1)), "short by 10"),
        (
            lambda s: replace(s, paths=replace(s.paths, steps=np.flip(s.paths.steps))),
            "invalid path",
        ),
    ],
)
def test_a_wrong_answer_never_becomes_a_plan(monkeypatch, spoil, fault):
    engine = solve.solve_program
    monkeypatch.setattr(solve, "solve_program", lambda *given: spoil(engine(*given)))
    model = routing(triangle(), 20)
    model.link_capacity()
    with pytest.raises(NoPlanError, match=fault):
        model.solve()


@pytest.mark.parametrize("solver", ["clarabel", "GLPK", "GLPK_MI", "SCIPY"])
def test_any_installed_solver_can_be_named(solver):
    plan = te(triangle(), [TrafficClass("a", "c", 20)]).solve(Settings(solver=solver))
    assert plan.objective == approx(0.5, rel=1e-4)


def test_an_unknown_solver_is_named():
    with pytest.raises(InputError, match="did you mean 'HIGHS'"):
        routing(triangle(), 1).solve(Settings(solver="higs"))


def test_progress_reports_a_bound_below_the_objective():
    heard = []
    te(triangle(), [TrafficClass("a", "c", 20)]).solve(Settings(progress=heard.append))
    assert 0.495 <= heard[-1].bound <= heard[-1].objective == approx(0.5)


def test_a_class_that_needs_none_of_what_is_short_is_not_blamed():
    net = network(("ac", 1e12), boxes=[Middlebox("fw", ("fw",), "a", 1e11)])
    model = routing(net, TrafficClass("a", "c", 2e11, FW), 5e11)
    model.node_capacity()
    with pytest.raises(InfeasibleError) as caught:
        model.solve()
    assert caught.value.classes == ("web:a-c",)


@pytest.mark.parametrize("recipe", [te, maxflow, offload, simple])
def test_a_large_idle_network_gets_its_shortest_paths(recipe):
    net, classes = mesh(60)
    plan = recipe(net, [replace(traffic, volume=0) for traffic in classes]).solve(LIVE)
    assert (plan.objective, split(plan, 0)) == (0, {"01": 1})
    assert all(len(shares) == 1 for _, shares in plan.routes)


def test_idle_middleboxes_are_proven_to_be_as_idle_as_can_be():
    links = [Link(*ends, 1e7) for ends in ("ab", "bc", "ac")]
    network = Network(list(map(Node, "abc")), links, [Middlebox("fw", "fw", "b", 1e8)])
    classes = [TrafficClass("a", "c", 8e6), TrafficClass("a", "c", 0, Policy("w", chain="fw"))]
    plan = simple(network, classes).solve(Settings(best_effort=True))
    assert (plan.objective, plan.bound, plan.gap, plan.status) == (0, 0, 0, "optimal")
