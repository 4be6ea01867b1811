import pytest

from ryu_sol import ALLOCATE, InfeasibleError, Middlebox, Model, Settings, TrafficClass
from tests.solver.networks import FW, firewalled, network, path, rates, routing, split, triangle

EXACT = Settings(gap=1e-6)
BOTH = {"a-c": [path("ac"), path("abc")]}
given_and_grown = pytest.mark.parametrize("paths", [BOTH, None], ids=["given", "grown"])


@given_and_grown
def test_a_single_path_carries_only_what_one_path_can(paths):
    model = Model(triangle(), [TrafficClass("a", "c", 100)], paths)
    model.allocate_flow()
    model.link_capacity()
    model.single_path()
    model.max_flow()
    assert rates(model.solve(EXACT)) == pytest.approx([30])


def test_single_path_leaves_other_classes_free_to_split():
    whole, divisible = (TrafficClass("a", "c", 10, name=name) for name in ("whole", "divisible"))
    model = routing(triangle(), whole, divisible)
    model.single_path([whole])
    model.min_max_link_load()
    plan = model.solve(EXACT)
    assert (split(plan, 0), split(plan, 1)) == ({"abc": 1}, {"ac": 0.5, "abc": 0.5})


@given_and_grown
def test_a_class_too_large_for_any_one_path_is_named_with_what_it_lacks(paths):
    model = routing(triangle(), 35, paths=paths)
    model.link_capacity()
    model.single_path()
    with pytest.raises(InfeasibleError, match="bandwidth of link a-b") as raised:
        model.solve()
    assert raised.value.classes == ("a-c",)
    assert raised.value.excess["bandwidth of link a-b from a"] == pytest.approx(5)


def test_a_rule_is_spent_on_every_switch_that_a_path_crosses():
    first, second = (TrafficClass("a", "c", 10, name=name) for name in ("first", "second"))
    model = routing(triangle(), first, second)
    model.node_capacity_per_path("tcam", {"b": 0})
    model.min_max_link_load()
    assert model.solve(EXACT).objective == pytest.approx(2)


def test_a_walk_spends_one_rule_on_a_switch_that_it_crosses_twice():
    star = network(("ab", 9), ("bc", 9), ("bd", 9), boxes=[Middlebox("fw", "fw", "d")])
    model = routing(star, TrafficClass("a", "c", 1, FW))
    model.node_capacity_per_path("tcam", {"b": 1})
    assert split(model.solve()) == {"abdbc": 1}


def test_the_busiest_rule_table_can_be_the_objective():
    model = routing(triangle(), 35)
    model.link_capacity()
    model.node_capacity_per_path("tcam", dict.fromkeys("abc", None))
    model.min_max_node_load("tcam")
    assert model.solve(EXACT).objective == 2


def test_a_path_that_is_rewarded_can_be_enabled_with_no_traffic_but_not_past_a_disabled_node():
    def enabled(budget):
        model = routing(triangle(), 1, paths=BOTH)
        model.require_all_nodes()
        model.node_budget(budget)
        model.maximise({model.path_on("a-c", own): 1 for own in BOTH["a-c"]})
        return model.solve(EXACT).objective

    assert (enabled(3), enabled(2)) == (2, 1)


@given_and_grown
@pytest.mark.parametrize(("budget", "peak", "off"), [(3, 0.5, ()), (2, 2, ("b",))])
def test_a_node_budget_trades_switches_for_load(paths, budget, peak, off):
    model = routing(triangle(), 20, paths=paths)
    model.require_all_nodes()
    model.node_budget(budget)
    model.min_max_link_load()
    plan = model.solve(EXACT)
    assert (plan.objective, plan.disabled_nodes) == (pytest.approx(peak), off)
    assert plan.status == "optimal"


@given_and_grown
@pytest.mark.parametrize(("budget", "peak"), [(3, 0.5), (2.9, 2 / 3), (1, 2)])
def test_a_link_budget_trades_links_for_load(paths, budget, peak):
    model = routing(triangle(), 20, paths=paths)
    model.require_all_links()
    model.link_budget(budget)
    model.min_max_link_load()
    assert model.solve(EXACT).objective == pytest.approx(peak)


@pytest.mark.parametrize("template", ["require_some_nodes", "require_some_links"])
def test_a_requirement_binds_only_its_classes(template):
    bound, free = (TrafficClass("a", "c", 1, name=name) for name in ("bound", "free"))
    model = routing(triangle(), bound, free)
    getattr(model, template)([bound])
    model.node_budget(0, {"a": 1, "c": 1})
    model.link_budget(0, {"a-c": 1, "b-c": 1})
    plan = model.solve()
    assert (split(plan, 0), split(plan, 1)) == ({"abc": 1}, {"ac": 1})


def test_a_class_that_does_not_require_its_links_may_use_a_disabled_one():
    bound, free = (TrafficClass("a", "c", 1, name=name) for name in ("bound", "free"))
    model = routing(triangle(), bound, free)
    model.require_all_links([bound])
    model.link_budget(0, {"a-c": 1})
    plan = model.solve()
    assert (split(plan, 0), split(plan, 1)) == ({"abc": 1}, {"ac": 1})


@pytest.mark.parametrize("template", ["require_all_nodes", "require_some_nodes"])
def test_a_disabled_middlebox_processes_nothing(template):
    model = routing(firewalled(), TrafficClass("a", "c", 1, FW))
    getattr(model, template)(middleboxes=True)
    model.node_budget(1, {"near": 2, "far": 1})
    plan = model.solve()
    assert (split(plan), plan.disabled_nodes) == ({"abc": 1}, ("near",))


def test_a_disabled_node_is_allocated_nothing_even_with_no_requirement():
    model = routing(firewalled(), TrafficClass("a", "c", 8, FW))
    model.node_capacity("cpu", {"near": ALLOCATE, "far": ALLOCATE})
    model.node_budget(1, {"near": 2, "far": 1})
    model.min_max_node_load()
    assert model.solve(EXACT).allocations["cpu"] == pytest.approx({"near": 0, "far": 8})


def test_a_binary_that_costs_nothing_stays_on():
    model = routing(triangle(), 1)
    model.require_all_nodes()
    model.require_all_links()
    model.minimise({model.link_on("a-c"): 1})
    plan = model.solve()
    assert (plan.disabled_nodes, plan.disabled_links) == ((), ("a-c",))


def test_a_later_objective_chooses_among_the_designs_that_suit_an_earlier_one():
    model = routing(network(("ab", 9), ("bc", 9), ("ad", 20), ("cd", 20), ("ac", 1)), 5)
    model.link_capacity()
    model.require_all_links()
    model.minimise({model.link_on(link.name): 1 for link in model.network.links})
    model.min_max_link_load()
    plan = model.solve(EXACT)
    assert (plan.objective, split(plan)) == (2, {"adc": 1})


def test_a_budget_that_is_too_small_is_named_with_what_it_lacks():
    model = routing(triangle(), 35)
    model.link_capacity()
    model.require_all_links()
    model.link_budget(1)
    with pytest.raises(InfeasibleError, match="link budget is short by 2") as raised:
        model.solve()
    assert raised.value.classes == ("a-c",)
