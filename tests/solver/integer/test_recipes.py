from collections import Counter
from dataclasses import replace
from itertools import permutations

import pytest

from ryu_sol import (
    InfeasibleError,
    InputError,
    Middlebox,
    Node,
    Policy,
    Settings,
    TrafficClass,
    load_recipe,
    make_plan,
)
from ryu_sol.network.generators import fat_tree
from tests.solver.networks import FW, firewalled, network, split, triangle

LIVE = Settings(best_effort=True, time_limit=20)
LINE = network(("ab", 99), ("bc", 99), ("cd", 99), ("de", 99))


def planned(app, net, classes, settings=Settings(), **options):  # noqa: B008
    return make_plan(load_recipe(app), net, classes, options=options, settings=settings)


def all_pairs(net, volume, policy=Policy()):  # noqa: B008
    return [TrafficClass(*ends, volume, policy) for ends in permutations(net.endpoints, 2)]


def with_tcam(net, limit):
    return replace(net, nodes=[replace(node, tcam=limit) for node in net.nodes])


def rules(plan):
    return Counter(n for _, shares in plan.routes for path, _ in shares for n in set(path.nodes))


def test_simple_balances_middleboxes_by_their_capacity():
    plan = planned("simple", firewalled(), [TrafficClass("a", "c", 20, FW)])
    assert plan.box_loads(firewalled()) == pytest.approx({"near": 5, "far": 15}, rel=0.05)


@pytest.mark.parametrize("net", [triangle(), firewalled()], ids=["no boxes", "no chain"])
def test_simple_with_no_work_for_a_middlebox_balances_links(net):
    assert planned("simple", net, [TrafficClass("a", "c", 20)]).objective == pytest.approx(
        0.5, 0.01
    )


def test_simple_keeps_to_a_rule_limit_that_its_free_plan_breaks():
    boxes = [Middlebox(f"fw{n}", "fw", n, 900) for n in "ce"]
    wheel = [("a" + n, 99) for n in "bcdefg"] + [
        (n, 99) for n in ("bc", "cd", "de", "ef", "fg", "bg")
    ]
    net = network(*wheel, boxes=boxes)
    classes = all_pairs(net, 1, FW)
    free = planned("simple", net, classes)
    limited = replace(net, nodes=[Node("a", tcam=13), *net.nodes[1:]])
    plan = planned("simple", limited, classes, Settings(time_limit=4))
    assert rules(plan)["a"] <= 13 < rules(free)["a"]
    assert plan.gap <= 0.01
    assert plan.bound_scope == "all"
    second = plan.objectives[1]
    assert (plan.status == "optimal") == (second.gap is not None and second.gap <= 0.01)


@pytest.mark.parametrize("policy", [Policy(), FW], ids=["plain", "chained"])
def test_rule_tables_that_are_too_small_are_an_error_offline_and_a_warning_live(policy):
    net = with_tcam(firewalled(), 2)
    classes = all_pairs(net, 1, policy)
    with pytest.raises(InfeasibleError, match=r"tcam of switch . is short by"):
        planned("simple", net, classes)
    plan = planned("simple", net, classes, LIVE)
    assert all(shares for _, shares in plan.routes)
    assert "tcam of switch" in plan.warnings[0]


def test_overloaded_links_do_not_loosen_the_rule_limit():
    plan = planned("simple", with_tcam(triangle(), 1), [TrafficClass("a", "c", 80)], LIVE)
    assert (split(plan), plan.status) == ({"abc": 1}, "feasible")
    assert "bandwidth" in plan.warnings[0]


@pytest.mark.parametrize(("k", "power"), [(4, 14.5), (6, 29.25)])
def test_elastictree_proves_the_least_power_of_a_fat_tree(k, power):
    net = fat_tree(k)
    plan = planned("elastictree", net, all_pairs(net, 0.3e9 * k / 2 / (len(net.endpoints) - 1)))
    parts = [n.power for n in net.nodes if n.id not in plan.disabled_nodes]
    parts += [link.power for link in net.links if link.name not in plan.disabled_links]
    assert (plan.objective, plan.bound, sum(parts)) == pytest.approx([power] * 3)
    assert plan.utilisation(net) <= 1 + 1e-6


def test_elastictree_keeps_idle_hosts_connected():
    net = fat_tree(4)
    plan = planned("elastictree", net, all_pairs(net, 0), LIVE)
    assert all(shares for _, shares in plan.routes)
    assert plan.objective == pytest.approx(13 * 0.75 + 12 * 0.25)


@pytest.mark.parametrize(
    ("volume", "margin", "off"),
    [(9, 0, ("a-b", "b-c")), (9, 0.2, ("a-c",)), (20, 0, ("a-c",)), (35, 0, ()), (80, 0, ())],
)
def test_elastictree_wakes_links_as_demand_grows(volume, margin, off):
    plan = planned("elastictree", triangle(), [TrafficClass("a", "c", volume)], LIVE, margin=margin)
    assert plan.disabled_links == off
    assert bool(plan.warnings) == (volume > 40)


def test_elastictree_keeps_the_previous_design_where_no_other_is_better():
    square = network(("ab", 9), ("bc", 9), ("ad", 9), ("cd", 9))
    classes, recipe = [TrafficClass("a", "c", 5)], load_recipe("elastictree")
    for lost in "bd":
        previous = planned("elastictree", square.without([lost]), classes)
        assert make_plan(recipe, square, classes, previous=previous).disabled_nodes == (lost,)


def test_elastictree_under_rule_tables_that_are_too_small_blames_them():
    with pytest.raises(InfeasibleError, match="tcam of switch"):
        planned("elastictree", with_tcam(triangle(), 2), all_pairs(triangle(), 1))


def test_elastictree_keeps_a_link_on_to_spare_a_rule_table():
    plan = planned("elastictree", with_tcam(triangle(), 4), all_pairs(triangle(), 1))
    assert (plan.disabled_links, plan.status) == ((), "optimal")


def test_elastictree_refuses_a_margin_that_leaves_nothing():
    with pytest.raises(InputError, match="margin"):
        planned("elastictree", triangle(), [], margin=1)


def test_panopticon_upgrades_the_middle_of_a_line_and_walks_to_it():
    plan = planned("panopticon", LINE, all_pairs(LINE, 1), budget=1)
    assert plan.disabled_nodes == ("a", "b", "d", "e")
    assert all("c" in path.nodes for _, shares in plan.routes for path, _ in shares)
    assert plan.objective == pytest.approx(48)


def test_panopticon_spends_its_budget_at_the_costs_given():
    plan = planned("panopticon", LINE, all_pairs(LINE, 1), budget=1, costs={"c": 2, "d": 2})
    assert "b" not in plan.disabled_nodes


@pytest.mark.parametrize("options", [{"budget": "two"}, {"costs": {"a": "two"}}])
def test_panopticon_refuses_text_in_place_of_a_number(options):
    with pytest.raises(InputError, match="'two'"):
        planned("panopticon", LINE, all_pairs(LINE, 1), **options)


def test_panopticon_with_no_budget_is_an_error_offline_and_still_routes_live():
    with pytest.raises(InfeasibleError, match="node budget is short by 1"):
        planned("panopticon", LINE, all_pairs(LINE, 1), budget=0)
    plan = planned("panopticon", LINE, all_pairs(LINE, 1), LIVE, budget=0)
    assert all(shares for _, shares in plan.routes)
    assert "node budget" in plan.warnings[0]


@pytest.mark.parametrize(("app", "off"), [("panopticon", 3), ("scaling", 3)])
def test_overload_does_not_loosen_a_budget(app, off):
    plan = planned(app, LINE, all_pairs(LINE, 50), LIVE)
    assert len(plan.disabled_nodes) == off
    assert "bandwidth" in plan.warnings[0]


def test_scaling_on_a_bare_topology_shares_the_work_among_half_the_switches():
    plan = planned("scaling", LINE, all_pairs(LINE, 1))
    assert sorted(plan.allocations["cpu"].values()) == pytest.approx([0, 0, 0, 10, 10], rel=0.02)
    assert (len(plan.disabled_nodes), plan.status) == (3, "optimal")


@pytest.mark.parametrize(("volume", "running"), [(0, 1), (9, 1), (19, 2), (21, 3)])
def test_scaling_runs_as_few_instances_as_the_demand_needs(volume, running):
    net = replace(LINE, middleboxes=[Middlebox(f"fw{n}", "fw", n, 10) for n in "abcd"])
    plan = planned("scaling", net, [TrafficClass("a", "e", volume, FW)], LIVE, fewest=True)
    assert len(plan.disabled_nodes) == 4 - running
    assert max(plan.allocations["cpu"].values()) == pytest.approx(volume / running, rel=0.02)


@pytest.mark.parametrize("app", ["simple", "elastictree", "panopticon", "scaling"])
@pytest.mark.parametrize("net", [triangle(), replace(triangle(), links=[]), network()])
def test_a_network_with_no_traffic_or_no_links_still_has_a_plan(app, net):
    for classes in ([], [TrafficClass(a.id, b.id, 0) for a in net.nodes for b in net.nodes]):
        assert len(planned(app, net, classes, LIVE).routes) == len(classes)
