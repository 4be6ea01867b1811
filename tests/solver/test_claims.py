"""Statuses, bounds and prices say only what is true. Each case once came out wrong."""

import logging
import math
import random
from itertools import permutations

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

from ryu_sol import (
    ALLOCATE,
    InfeasibleError,
    InputError,
    Link,
    Middlebox,
    Model,
    Network,
    Node,
    NoPlanError,
    Policy,
    Settings,
    TimeLimitError,
    TrafficClass,
    load_recipe,
    load_scenario,
)
from ryu_sol.solver import backend, enumeration
from ryu_sol.solver.mip import incumbent, milp
from tests.solver.networks import FW, network, rates, routing, split, triangle


@pytest.fixture(params=["listed", "priced"])
def any_size(request, monkeypatch):
    """Solve as a small problem, whose paths are listed, and as a large one."""
    if request.param == "priced":
        monkeypatch.setattr(enumeration, "FEW_PATHS", 0)


def test_a_single_path_may_use_a_different_box_for_each_stage(any_size):
    boxes = [Middlebox(name, ("fw", "ids"), at, 60) for name, at in (("m1", "a"), ("m2", "b"))]
    traffic = TrafficClass("a", "b", 50, Policy("p", chain=("fw", "ids")))
    model = routing(network(("ab", 999), boxes=boxes), traffic)
    model.single_path()
    model.min_max_node_load()
    assert model.solve().objective == approx(50 / 60)


def test_two_single_paths_may_each_need_three_boxes_of_their_own(any_size):
    chain = ("fw", "ids", "nat")
    boxes = [Middlebox(f"m{number}", chain, at, 12) for number, at in enumerate("abcabc")]
    classes = [TrafficClass(*ends, 10, Policy("p", chain=chain)) for ends in ("ac", "ca")]
    model = routing(network(("ab", 999), ("bc", 999), boxes=boxes), *classes)
    model.single_path()
    model.node_capacity()
    assert list(model.solve().box_loads(model.network).values()) == approx([10] * 6)


def test_an_idle_class_gets_a_rule_only_if_traffic_does_not_need_it():
    def routed(rules):
        model = Model(network(("ab", 99)), [TrafficClass("b", "a", 0), TrafficClass("a", "b", 50)])
        model.allocate_flow()
        model.node_capacity_per_path("tcam", rules)
        model.max_flow()
        return [bool(shares) for _, shares in model.solve().routes]

    assert (routed(1), routed(2)) == ([False, True], [True, True])


def test_a_chain_within_one_switch_needs_no_link(any_size):
    net = network(("ab", 99), ("bc", 99), boxes=[Middlebox("m", "fw", "a")])
    model = routing(net, TrafficClass("a", "a", 10, FW), TrafficClass("b", "c", 10))
    model.require_some_links()
    model.link_budget(1)
    model.min_routing_cost()
    plan = model.solve()
    assert (split(plan), plan.objective) == ({"a": 1}, 10)


def test_a_third_objective_is_not_kept_from_a_link_by_a_trace_of_traffic(any_size):
    net = network(("ab", 20, 4), ("ac", 40, 1), ("bd", 40, 3), ("cd", 20, 7), ("bc", 40, 9))
    demands = ("dc", 3), ("ad", 3), ("db", 4)
    model = routing(net, *(TrafficClass(*ends, volume) for ends, volume in demands))
    model.require_all_links()
    model.min_routing_cost("latency")
    model.min_max_link_load()
    model.minimise({model.link_on(link.name): 1 for link in net.links})
    plan = model.solve()
    assert plan.disabled_links == ("a-c", "b-c")
    assert (plan.status, plan.objectives[2].value) == ("optimal", 3)


def test_a_second_objective_counts_where_a_rule_limit_binds():
    boxes = [Middlebox("m", "fw", "a", 100)]
    net = network(("ad", 10), ("ab", 20), ("bd", 20), ("ac", 40), ("cd", 40), boxes=boxes)
    model = routing(net, TrafficClass("a", "d", 10, FW))
    model.node_capacity_per_path("tcam", {"a": 2})
    model.min_max_node_load()
    model.min_max_link_load()
    plan = model.solve()
    assert plan.status == "optimal"
    assert [own.value for own in plan.objectives] == approx([0.1, 10 / 60], rel=0.01)


def test_a_price_is_the_true_slope_at_the_default_gap():
    net = network(("ab", 100, 2), ("bc", 400, 9), ("cd", 400, 1), ("ae", 100, 3), ("ad", 100, 5))
    demands = ("ad", 50), ("cb", 40), ("da", 70), ("ea", 40), ("da", 40)
    classes = [TrafficClass(*ends, rate, name=str(n)) for n, (ends, rate) in enumerate(demands)]
    model = routing(net, *classes)
    model.link_capacity()
    model.min_routing_cost("latency")
    assert model.solve().link_prices == approx({"a-d": (1 + 9 + 2) - 5})


@pytest.mark.parametrize("tiny", [0, 1e-7])
@pytest.mark.parametrize("unit", [1, 1e9])
def test_a_sum_of_squares_has_its_optimum_and_a_true_bound(any_size, unit, tiny):
    net = network(("ac", unit), ("ab", 2 * unit), ("bc", 2 * unit), ("cd", unit))
    model = routing(net, unit, TrafficClass("c", "d", tiny * unit))
    model.minimise(lambda v: sum((v[model.link_load(k.name)] / k.capacity) ** 2 for k in net.links))
    plan = model.solve()
    assert plan.status == "optimal"
    assert plan.bound <= 1 / 3 <= plan.objective + 1e-9 <= 1.01 / 3


def test_a_norm_constraint_is_met_on_paths_that_are_not_yet_at_hand(any_size):
    def solved(limit):
        model = routing(triangle(), 10)
        loads = {model.link_load(k.name): k.capacity for k in model.network.links}
        model.subject_to(
            lambda v: cp.norm(cp.hstack([v[k] / c for k, c in loads.items()])) <= limit
        )
        model.min_routing_cost()
        return model.solve()

    assert split(solved(0.5))["ac"] == approx((4 + math.sqrt(27)) / 22, abs=1e-3)
    with pytest.raises(InfeasibleError, match="custom"):
        solved(0.4)


def test_a_convex_objective_beside_binaries_needs_no_further_solver():
    model = routing(triangle(), 10)
    model.single_path()
    loads = {model.link_load(k.name): k.capacity for k in model.network.links}
    model.minimise(lambda v: sum((v[k] / c) ** 2 for k, c in loads.items()))
    plan = model.solve()
    assert (split(plan), plan.objective, plan.status) == ({"abc": 1}, approx(2 / 9), "optimal")


def test_link_capacities_can_be_allocated():
    model = routing(triangle(), 20)
    model.link_capacity(capacities=ALLOCATE)
    model.minimise({model.link_allocation(k.name, "bandwidth"): 1 for k in model.network.links})
    assert model.solve().allocations["bandwidth"] == approx({"a-c": 20, "a-b": 0, "b-c": 0})


def test_a_solver_s_error_is_not_a_time_out(monkeypatch):
    def failing(*_, **__):
        raise backend.SolverError("solver failed")

    monkeypatch.setattr(backend, "run", failing)
    model = routing(triangle(), 20)
    model.min_max_link_load()
    assert model.solve(Settings(time_limit=60)).status == "solver_error"


def test_a_search_that_crashes_is_neither_a_time_out_nor_a_proof(monkeypatch):
    monkeypatch.setattr(milp, "_branch", lambda *_: 1 / 0)
    model = routing(triangle(), 35)
    model.link_capacity()
    model.single_path()
    with pytest.raises(NoPlanError, match="the solver failed") as raised:
        model.solve(Settings(time_limit=60))
    assert not isinstance(raised.value, InfeasibleError | TimeLimitError)


def test_a_limit_that_only_an_unlisted_detour_meets_is_not_called_infeasible():
    model = routing(network(("ac", 10), ("ab", 10)), 5)
    model.require_some_nodes()
    model.constrain({model.link_load("a-b"): 1}, lower=1)  # a-b-a-c would do
    with pytest.raises(NoPlanError, match="give the model more paths") as raised:
        model.solve()
    assert not isinstance(raised.value, InfeasibleError)


def test_a_convex_objective_leaves_no_trace_of_traffic_on_a_box_that_is_off():
    boxes = [
        Middlebox("m0", ("fw",), "d", 84e6, volume_factor=1.5),
        Middlebox("m1", ("fw",), "d", 86e6),
    ]
    net = network(("ac", 96e6), ("ad", 16e6), boxes=boxes)
    classes = [TrafficClass("d", "d", 98e6, FW), TrafficClass("c", "a", 17e6)]
    model = Model(net, classes)
    model.allocate_flow()
    model.link_capacity()
    model.node_capacity()
    model.require_some_nodes(middleboxes=True)
    model.node_budget(1, {"m0": 1, "m1": 1})
    model.maximise(lambda v: sum(cp.log(v[model.allocation(c)] + 0.05) for c in classes))
    model.max_flow(by_volume=False)
    plan = model.solve()
    assert (plan.status, plan.disabled_nodes) == ("optimal", ("m0",))
    assert rates(plan) == approx([86e6, 0], rel=1e-3)


def fairly(*demands):
    net = network(("ab", 100), ("bd", 100), ("ac", 100), ("cd", 100), ("ad", 20))
    classes = [TrafficClass(*ends, rate, name=str(n)) for n, (ends, rate) in enumerate(demands)]
    return load_recipe("maxflow")(net, classes, fair=True)


def test_every_level_is_fair_on_single_paths():
    model = fairly(("ad", 300), ("ad", 300), ("ab", 10))
    model.single_path()
    plan = model.solve()
    assert (rates(plan), plan.status) == (approx([100, 100, 10]), "optimal")


def test_every_level_is_fair_under_a_link_budget():
    model = fairly(("ad", 300), ("ab", 10), ("cd", 90))
    model.require_all_links()
    model.link_budget(3)
    plan = model.solve()
    assert (rates(plan), plan.fairness_factor) == (approx([90, 10, 90]), 1)


@pytest.mark.parametrize(("narrow", "factor"), [(None, 1), (50, None)])
def test_many_classes_with_binaries_are_called_fair_only_if_that_is_proven(
    narrow, factor, monkeypatch
):
    monkeypatch.setattr(incumbent, "PATIENCE", 0.5)
    links = [Link("a", "b", size) for size in (100, narrow) if size]
    classes = [TrafficClass("a", "b", 99, name=f"c{number}") for number in range(31)]
    model = Model(Network([Node("a"), Node("b")], links), classes)
    model.allocate_flow()
    model.link_capacity()
    model.single_path()
    model.max_min_fairness()
    plan = model.solve()
    least = 100 / 21 if narrow else 100 / 31  # 21 classes on the wide link, and 10 on the other
    assert plan.bound >= least * (1 - 1e-6) and plan.objective <= least * (1 + 1e-6)
    assert (plan.fairness_factor, plan.status == "optimal") == (factor, bool(factor))
    assert plan.warnings == (() if factor else ("the rates are not proven to be max-min fair",))


def doubled_tree(size):
    """A tree whose every edge is two parallel links: multipath, but water-filling is exact."""
    draw = random.Random(0)
    parent = {n: draw.randrange(n) for n in range(1, size)}
    halves = {n: (draw.uniform(50, 400), draw.uniform(50, 400)) for n in parent}
    links = [Link(n, parent[n], half) for n in parent for half in halves[n]]
    pairs = list(permutations(range(size), 2))
    classes = [TrafficClass(a, b, draw.uniform(1, 40)) for a, b in pairs]

    def up(node):
        return {node} | up(parent[node]) if node else set()

    arcs = [{(n, 0) for n in up(a) - up(b)} | {(n, 1) for n in up(b) - up(a)} for a, b in pairs]
    room = {(n, way): sum(halves[n]) for n in parent for way in (0, 1)}
    fair, rising = [0.0] * len(pairs), set(range(len(pairs)))
    while rising:
        users = {arc: count for arc in room if (count := sum(arc in arcs[k] for k in rising))}
        step = min(
            *(room[arc] / count for arc, count in users.items()),
            *(classes[k].volume - fair[k] for k in rising),
        )
        for arc, count in users.items():
            room[arc] -= step * count
        for k in rising:
            fair[k] += step
        full = {arc for arc in room if room[arc] < 1e-9}
        rising = {k for k in rising if fair[k] < classes[k].volume - 1e-9 and not arcs[k] & full}
    return Network(map(Node, range(size)), links), classes, fair


def test_hundreds_of_classes_get_exactly_their_fair_rates():
    net, classes, fair = doubled_tree(24)
    plan = load_recipe("maxflow")(net, classes, fair=True).solve()
    assert rates(plan) == approx(fair, rel=1e-4)
    assert (plan.status, plan.fairness_factor) == ("optimal", 1)


def test_fairness_that_runs_out_of_time_still_serves_every_class():
    net, classes, fair = doubled_tree(12)
    plan = load_recipe("maxflow")(net, classes, fair=True).solve(Settings(time_limit=0))
    assert (plan.status, plan.fairness_factor) == ("time_limit", None)
    assert min(rates(plan)) > 0
    assert sum(rates(plan)) > 0.3 * sum(fair)


def test_each_round_is_logged(caplog):
    model = routing(triangle(), 20)
    model.min_max_link_load()
    with caplog.at_level(logging.DEBUG, "ryu_sol.solver"):
        model.solve()
    assert any("optimising: objective 0.5, bound" in m and "columns" in m for m in caplog.messages)
    assert caplog.messages[-1].startswith("optimal: objective 0.5")


def test_options_reach_the_solver_and_wrong_ones_are_refused(monkeypatch):
    seen, solve = [], cp.Problem.solve
    monkeypatch.setattr(cp.Problem, "solve", lambda *a, **k: seen.append(k) or solve(*a, **k))
    model = routing(triangle(), 20)
    model.min_max_link_load()
    model.solve(Settings(options={"random_seed": 7}))
    assert len(seen) > 1
    assert all(options["random_seed"] == 7 for options in seen)
    with pytest.raises(InputError, match="rejects its options"):
        model.solve(Settings(options={"no_such_option": 1}))


def test_a_scenario_s_solver_options_become_settings(tmp_path):
    (tmp_path / "s.yaml").write_text("solver: {options: {random_seed: 7}}")
    assert load_scenario(tmp_path / "s.yaml").settings().options == {"random_seed": 7}


def test_rates_in_bits_may_go_into_a_homogeneous_function(any_size):
    model = routing(triangle(), 3e9)
    loads = [model.link_load(link.name) for link in model.network.links]
    model.subject_to(lambda v: cp.norm(cp.hstack([v[load] for load in loads[1:]])) <= 2**0.5 * 5e8)
    model.minimise(lambda v: cp.sum_squares(cp.hstack([v[load] for load in loads])))
    plan = model.solve()
    assert (plan.status, plan.objective) == ("optimal", approx(6.75e18, rel=1e-3))


def test_a_badly_scaled_expression_proves_nothing():
    model = routing(triangle(), 3e9)
    model.minimise(lambda v: cp.huber(v[model.link_load("a-c")] - 1e9, 2e9))
    try:
        plan = model.solve()
    except NoPlanError as error:
        assert not isinstance(error, InfeasibleError)
        assert "divide rates by a capacity" in str(error)
    else:
        assert (plan.status, plan.bound) == ("feasible", None)


@pytest.mark.parametrize("unit", [1, 1e10])
def test_a_piecewise_linear_function_of_a_matrix_product_is_solved_at_any_scale(any_size, unit):
    model = routing(triangle(), 3 * unit)
    loads = [model.link_load(link.name) for link in model.network.links]
    twice = np.array([[2.0, 0, 0], [0, 1, 0]])
    model.minimise(lambda v: cp.max(twice @ cp.hstack([v[load] for load in loads]) - unit))
    plan = model.solve()
    assert (plan.status, plan.objective) == ("optimal", approx(unit, rel=0.01))


def test_a_sum_of_squares_is_solved_on_an_almost_idle_network(any_size):
    model = routing(triangle(), 3e-4)
    loads = [model.link_load(link.name) for link in model.network.links]
    model.minimise(lambda v: cp.sum_squares(cp.hstack([v[load] / 10 for load in loads])))
    plan = model.solve()
    assert (plan.status, plan.objective) == ("optimal", approx(6e-10, rel=1e-3, abs=0))
