"""Each template changes the plan: without it, everything would take the direct path."""

from dataclasses import replace

import pytest
from pytest import approx

from ryu_sol.errors import InputError
from ryu_sol.model.model import Model
from ryu_sol.model.problem import ALLOCATE, PerClass
from ryu_sol.model.settings import Settings
from ryu_sol.network.topology import Middlebox
from ryu_sol.network.traffic import Policy, TrafficClass
from tests.solver.networks import FW, firewalled, network, path, rates, routing, split, triangle

EXACT = Settings(gap=0)
TWO = [TrafficClass("a", "c", 8, name="one"), TrafficClass("a", "c", 8, name="two")]


def test_with_nothing_but_route_all_traffic_takes_the_fewest_hops():
    assert split(routing(triangle(), 20).solve()) == {"ac": 1}


def test_only_allocated_classes_carry_traffic():
    model = Model(triangle(), TWO)
    model.allocate_flow(["two"])
    model.max_flow()
    assert rates(model.solve()) == approx([0, 8])


def test_route_all_binds_only_its_classes():
    model = Model(triangle(), TWO)
    model.allocate_flow()
    model.route_all([TWO[0]])
    model.min_routing_cost()
    assert rates(model.solve()) == approx([8, 0])


@pytest.mark.parametrize(
    ("arguments", "direct"),
    [
        ({}, 0.5),
        ({"capacities": {"a-c": 5}}, 0.25),
        ({"capacities": {("a", "c"): 5}}, 0.25),
        ({"capacities": {("c", "a"): 5}}, 1),
        ({"capacities": {"a-c": 1}, "cost": PerClass(lambda traffic: 10)}, 0.1),
        ({"capacities": {"a-c": 1}, "cost": lambda arc, traffic, path: 2 * len(path.nodes)}, 0.25),
        ({"capacities": {"a-c": 0}, "cost": lambda *_: None}, 1),
        ({"enforce": False}, 1),
    ],
)
def test_link_capacity_limits_the_direct_path(arguments, direct):
    model = routing(triangle(), 20)
    model.link_capacity("any name", **arguments)
    assert split(model.solve(EXACT))["ac"] == approx(direct)


def test_a_capacity_for_some_classes_leaves_the_others_alone():
    model = routing(triangle(), *TWO)
    model.link_capacity("bulk", {"a-c": 0}, classes=["two"])
    plan = model.solve()
    assert (split(plan, 0), split(plan, 1)) == ({"ac": 1}, {"abc": 1})


@pytest.mark.parametrize("cost", [None, lambda key, traffic, path: traffic.volume])
@pytest.mark.parametrize("key", ["near", "a"])
def test_node_capacity_falls_on_boxes_in_use_not_on_those_passed(key, cost):
    model = routing(firewalled(), TrafficClass("a", "c", 20, FW))
    model.node_capacity("cpu", {key: 5}, cost)
    assert model.solve(EXACT).box_loads(model.network) == approx({"near": 5, "far": 15})


def test_cpu_cost_multiplies_the_load_on_a_box():
    model = routing(firewalled(), TrafficClass("a", "c", 20, replace(FW, cpu_cost=2)))
    model.node_capacity()
    assert split(model.solve(EXACT)) == {"ac": 0.25, "abc": 0.75}


def test_node_capacity_can_fall_on_the_switches_crossed():
    model = routing(triangle(), 20)
    model.node_capacity("fabric", {"b": 4}, switches=True)
    model.min_routing_cost("latency")
    assert split(model.solve(EXACT)) == {"ac": 0.8, "abc": 0.2}


def test_a_capacity_budget_limits_what_is_allocated():
    model = Model(firewalled(), [TrafficClass("a", "c", 20, FW)])
    model.node_capacity("cpu", {"near": ALLOCATE, "far": ALLOCATE})
    model.capacity_budget("cpu", 12)
    model.capacity_budget("cpu", 5, nodes=["near"])
    model.max_flow()
    plan = model.solve(EXACT)
    assert plan.objective == approx(12)
    assert plan.allocations["cpu"] == approx({"near": 5, "far": 7})


def test_link_capacity_can_be_allocated_too():
    model = routing(triangle(), 2e9)
    model.link_capacity("bandwidth", dict.fromkeys(["a-c", "a-b", "b-c"], ALLOCATE))
    prices = {"a-c": 5, "a-b": 1, "b-c": 1}
    model.minimise({model.link_allocation(link): price for link, price in prices.items()})
    assert model.solve(EXACT).allocations["bandwidth"] == approx(
        {"a-c": 0, "a-b": 2e9, "b-c": 2e9}, abs=10
    )


def test_single_path_forbids_the_best_split():
    model = routing(triangle(), 20)
    model.single_path()
    model.min_max_link_load()
    assert split(model.solve()) == {"abc": 1}


def test_a_per_path_limit_binds_without_path_disable():
    model = routing(triangle(), *TWO)
    model.node_capacity_per_path("rules", {"b": 1})
    model.min_routing_cost("latency")
    assert model.solve().objective == approx(8 * 2 + 8 * 5)


@pytest.mark.parametrize("declared", [True, False])
def test_a_disabled_path_carries_nothing_whether_or_not_that_is_declared(declared):
    model = routing(triangle(), 1, paths={"a-c": [path("ac"), path("abc")]})
    if declared:
        model.path_disable()
    model.constrain({model.path_on("a-c", path("ac")): 1}, upper=0)
    assert split(model.solve()) == {"abc": 1}


def test_require_all_nodes_keeps_traffic_off_a_switch_that_the_budget_cannot_buy():
    model = routing(triangle(), 1)
    model.require_all_nodes()
    model.node_budget(2)
    model.min_routing_cost("latency")
    plan = model.solve()
    assert (split(plan), plan.disabled_nodes) == ({"ac": 1}, ("b",))


def test_require_some_nodes_draws_traffic_to_the_switch_that_the_budget_can_buy():
    model = routing(triangle(), 1)
    model.require_some_nodes()
    model.node_budget(1, lambda node: 1 if node == "b" else 2)
    assert split(model.solve()) == {"abc": 1}


def test_require_all_links_switches_both_directions_off_together():
    model = routing(triangle(), 1, TrafficClass("c", "a", 1))
    model.require_all_links()
    model.link_budget(1)
    model.min_routing_cost("latency")
    plan = model.solve()
    assert (plan.objective, plan.disabled_links) == (approx(10), ("a-b", "b-c"))


def test_require_some_links_draws_traffic_to_the_link_that_the_budget_can_buy():
    model = routing(triangle(), 1, paths={"a-c": [path("ac"), path("abc")]})
    model.require_some_links()
    model.link_budget(1, {"a-c": 2, "a-b": 1, "b-c": 2})
    assert split(model.solve()) == {"abc": 1}


def test_a_chain_is_crossed_in_order_even_if_that_takes_a_walk():
    boxes = [Middlebox("ids", ("ids",), "b"), Middlebox("fw", ("fw",), "c")]
    line = network(("ab", 1), ("bc", 1), ("cd", 1), boxes=boxes)
    plan = routing(line, TrafficClass("a", "d", 1, Policy("p", chain=("fw", "ids")))).solve()
    assert split(plan) == {"abcbcd": 1}
    assert plan.routes[0].shares[0].path.stops == ((2, "fw"), (3, "ids"))


def test_a_box_that_shrinks_traffic_relieves_the_links_after_it():
    boxes = [
        Middlebox(at, ("fw",), at, volume_factor=factor) for at, factor in (("a", 0.5), ("c", 0.1))
    ]
    model = routing(network(("ac", 10), boxes=boxes), TrafficClass("a", "c", 10, FW))
    model.min_max_link_load()
    plan = model.solve()
    assert (plan.objective, plan.bound) == approx((0.5, 0.5))
    assert plan.arc_loads(model.network) == approx([5, 0])


@pytest.mark.parametrize("paths", [None, {"p:a-c": [path("ac"), path("abc")]}])
@pytest.mark.parametrize(
    ("needs", "only"),
    [({"max_latency": 2}, "abc"), ({"avoid": ("b",)}, "ac"), ({"avoid": ("a", "b", "gone")}, "ac")],
)
def test_policies_rule_paths_out(needs, only, paths):
    model = routing(triangle(), TrafficClass("a", "c", 20, Policy("p", **needs)), paths=paths)
    model.min_max_link_load()
    plan = model.solve()
    assert split(plan) == {only: 1}
    assert plan.bound_scope == ("generated" if paths else "all")


def test_a_chain_that_fails_open_skips_what_nothing_offers_and_says_so():
    policy = Policy("p", chain=("fw", "ids"), fail_open=True)
    plan = routing(firewalled(), TrafficClass("a", "c", 1, policy)).solve()
    assert plan.routes[0].shares[0].path.middleboxes == ("near",)
    assert "skips ids" in plan.warnings[0]


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda m: m.link_capacity("x", {"a-d": 1}), "unknown link 'a-d'"),
        (lambda m: m.link_capacity("x", {"a-c": -1}), "zero or more"),
        (lambda m: m.link_capacity("x", {"a-c": "lots"}), "a number or ALLOCATE"),
        (lambda m: m.link_capacity("x", cost=lambda *_: float("nan")), "cost of class a-c"),
        (lambda m: m.route_all(["a-cc"]), "did you mean 'a-c'"),
        (lambda m: m.min_max_link_load("bandwith"), "did you mean 'bandwidth'"),
        (lambda m: m.min_routing_cost("hop"), "did you mean 'hops'"),
        (lambda m: m.minimise({"power": 1}), "unknown variable 'power'"),
        (lambda m: m.minimise({m.define_var("free"): 1}), "without end"),
        (lambda m: m.subject_to(lambda v: [v[m.flow()] ** 2 >= 1]), "not convex"),
    ],
)
def test_mistakes_are_named(mistake, message):
    model = routing(triangle(), 1)
    with pytest.raises(InputError, match=message):
        mistake(model)
        model.solve()


def test_two_classes_of_one_name_are_refused():
    with pytest.raises(InputError, match="defined 2 times"):
        routing(triangle(), 1, 2).solve()
