import pickle
from dataclasses import replace

import cvxpy as cp
import pytest
from pytest import approx

from ryu_sol.model.model import Model
from ryu_sol.model.settings import Settings
from ryu_sol.network.topology import Middlebox
from ryu_sol.network.traffic import Policy, TrafficClass
from ryu_sol.recipes.maxflow import maxflow
from ryu_sol.recipes.offload import offload
from ryu_sol.recipes.te import te
from tests.solver.networks import FW, firewalled, network, path, rates, routing, split, triangle

EXACT = Settings(gap=0)
LINE = network(("ab", 10), ("bc", 30))


def flows(*demands):
    return [
        TrafficClass(*ends, volume, Policy(f"p{number}", **dict(*needs)))
        for number, (ends, volume, *needs) in enumerate(demands)
    ]


@pytest.mark.parametrize(("relative", "direct", "value"), [(True, 0.25, 0.5), (False, 0.5, 10)])
def test_min_max_link_load_levels_the_links(relative, direct, value):
    model = routing(triangle(), 20)
    model.min_max_link_load(relative=relative)
    plan = model.solve()
    assert (split(plan)["ac"], plan.objective) == approx((direct, value))


def test_min_max_node_load_levels_the_boxes():
    model = routing(firewalled(), TrafficClass("a", "c", 20, FW))
    model.min_max_node_load()
    assert model.solve().box_loads(model.network) == approx({"near": 5, "far": 15})


@pytest.mark.parametrize(
    ("cost", "by_volume", "value"),
    [("latency", True, 40), ("latency", False, 2), (lambda own: 9 - len(own.links), False, 7)],
)
def test_min_routing_cost_takes_the_cheap_detour(cost, by_volume, value):
    model = routing(triangle(), 20)
    model.min_routing_cost(cost, by_volume=by_volume)
    plan = model.solve()
    assert (split(plan), plan.objective) == ({"abc": 1}, approx(value))


def test_earlier_objectives_take_precedence():
    def solved(*objectives):
        model = routing(triangle(), 20)
        for objective in objectives:
            objective(model)
        return split(model.solve(EXACT))["abc"]

    def latency(model):
        model.min_routing_cost("latency")

    assert solved(Model.min_max_link_load, latency) == approx(0.75)
    assert solved(latency, Model.min_max_link_load) == approx(1)
    assert solved(Model.min_max_node_load, latency) == approx(1)


def test_max_flow_counts_bits_or_classes():
    classes = flows(("ab", 100), ("ac", 10))
    assert maxflow(LINE, flows(("ab", 100), ("bc", 100), ("ac", 100))).solve().objective == approx(
        40
    )
    model = Model(LINE, classes)
    model.link_capacity()
    model.max_flow(by_volume=False)
    assert rates(model.solve()) == approx([0, 10], abs=1e-6)


@pytest.mark.parametrize("fair", [False, True])
def test_maxflow_admits_idle_and_tiny_classes_where_there_is_room(fair):
    net = network(("ab", 1e12), ("bc", 1e9), ("cd", 1e9))
    plan = maxflow(net, flows(("ab", 5e12), ("ad", 0), ("bd", 1e3)), fair=fair).solve()
    assert (split(plan, 1), split(plan, 2)) == ({"abcd": 1}, {"bcd": 1})


@pytest.mark.parametrize(
    ("demands", "fair"),
    [
        ([("ab", 99), ("ac", 99), ("bc", 99)], [5, 5, 25]),
        ([("ab", 2), ("ac", 99), ("bc", 99)], [2, 8, 22]),
        ([("ab", 99, {"weight": 4}), ("ac", 99), ("bc", 20)], [8, 2, 20]),
        ([("ab", 99), ("ac", 7, {"priority": 2}), ("bc", 99)], [3, 7, 23]),
        ([("ab", 99, {"weight": 0}), ("ac", 7)], [3, 7]),
    ],
)
def test_fair_rates_are_those_of_water_filling(demands, fair):
    assert rates(maxflow(LINE, flows(*demands), fair=True).solve()) == approx(fair, rel=1e-5)


def test_defined_variables_bound_and_report_sums():
    model = routing(triangle(), 20)
    model.define_var("direct", {model.link_load(("a", "c")): 2}, upper=8)
    model.minimise({model.define_var("hops", {model.routing_cost(): 1}): 1})
    plan = model.solve(EXACT)
    assert plan.values == approx({"direct": 8, "hops": 36})
    assert model.value(model.link_load("a-b"), plan) == approx(16)
    assert model.value(model.allocation("a-c"), plan) == approx(1)


def test_one_path_s_fraction_can_be_bounded():
    model = routing(triangle(), 20)
    model.constrain({model.fraction("a-c", path("abc")): 1}, lower=0.3)
    assert split(model.solve()) == {"ac": 0.7, "abc": 0.3}


def test_load_can_be_asked_for_as_well_as_limited():
    model = routing(triangle(), 20)
    model.maximise({model.link_load("a-b"): 1})
    plan = model.solve()
    assert (plan.objective, plan.bound_scope) == (approx(20), "generated")


def test_a_cvxpy_objective_is_minimised_over_grown_paths():
    model = routing(triangle(), 20)
    loads = [model.link_load(link) for link in ("a-c", "a-b", "b-c")]
    model.minimise(lambda v: cp.sum_squares(cp.hstack([v[load] for load in loads])))
    plan = model.solve(Settings(gap=1e-4))
    assert split(plan)["ac"] == approx(2 / 3, abs=0.01)
    assert plan.bound - 1e-3 <= 800 / 3 <= plan.objective + 1e-3


def test_a_cvxpy_constraint_binds():
    model = routing(triangle(), 20)
    model.subject_to(lambda v: [cp.square(v[model.link_load("a-c")]) <= 25])
    assert split(model.solve(EXACT))["ac"] == approx(0.25, abs=1e-4)


@pytest.mark.parametrize("recipe", [te, maxflow])
def test_a_link_s_price_is_what_one_more_bit_would_gain(recipe):
    classes = [TrafficClass("a", "c", 50)]
    before = recipe(LINE, classes).solve()
    after = recipe(network(("ab", 10.001), ("bc", 30)), classes).solve()
    assert before.link_prices == approx(
        {"a-b": abs(after.objective - before.objective) * 1e3}, rel=1e-3
    )


@pytest.mark.parametrize(
    ("uplink", "options", "local"), [(99, {}, 5), (14, {}, 6), (99, {"mean_latency": 2.4}, 8)]
)
def test_offload_relieves_the_local_box_as_far_as_it_may(uplink, options, local):
    boxes = [Middlebox("here", ("fw",), "a", 10), Middlebox("cloud", ("fw",), "r", 15, remote=True)]
    net = network(("ac", 99), ("ar", uplink, 2), boxes=boxes)
    model = offload(net, [TrafficClass("a", "c", 20, FW)], **options)
    plan = model.solve(EXACT)
    assert plan.box_loads(net)["here"] == approx(local)


def test_a_plan_is_a_value():
    plan = te(triangle(), [TrafficClass("a", "c", 20)]).solve()
    assert pickle.loads(pickle.dumps(plan)) == plan == replace(plan, routes=tuple(plan.routes))
    assert plan.routes[-1:] == (plan.routes[0],)


@pytest.mark.parametrize("recipe", [te, maxflow, offload])
@pytest.mark.parametrize("classes", [[], [TrafficClass("a", "a", 5)], [TrafficClass("a", "c", 0)]])
def test_there_is_a_plan_for_no_traffic_at_all(recipe, classes):
    plan = recipe(triangle(), classes).solve()
    assert [split(plan, n) for n in range(len(classes))] == [
        {"".join(sorted({c.src, c.dst})): 1} for c in classes
    ]
    assert (plan.status, plan.gap) == ("optimal", 0)


def test_a_row_whose_terms_cancel_does_not_upset_a_cvxpy_objective():
    net = network(("ac", 1e9), ("ab", 1e9), ("bc", 1e9))
    model = routing(net, 0.9e9)
    direct, detour = model.link_load("a-c"), model.link_load("a-b")
    model.constrain({direct: 1, detour: -2}, lower=0, upper=0)
    model.minimise(lambda v: cp.square(v[direct] / 1e9))
    assert model.solve().objective == approx(0.36, rel=1e-3)
