import random
from dataclasses import replace
from itertools import count

import pytest

from ryu_sol.dataplane.budget import path_budget, with_path_budgets
from ryu_sol.dataplane.compile import compile_rules
from ryu_sol.dataplane.rules import flows_of
from ryu_sol.dataplane.translator import translated
from tests.dataplane import cases, flat


@pytest.mark.parametrize("seed", range(24))
def test_two_plans_within_the_budget_fit_the_table_together(seed):
    rng = random.Random(seed)
    net, policies = cases.random_network(rng), cases.POLICIES[seed // 6 :]
    features = replace(cases.FEATURES[seed % 4], failover_groups=0, hashing=False)
    plans = [cases.random_plan(rng, net, policies) for _ in range(2)]
    old = compile_rules(plans[0], net, policies, features)
    new = compile_rules(plans[1], net, policies, features, old)
    for node in net.nodes:
        crossing = max(
            sum(node.id in share.path.nodes for route in plan.routes for share in route.shares)
            for plan in plans
        )
        held = len(flows_of({**old[node.dpid], **new[node.dpid]}))
        assert not crossing or path_budget(net, policies, node.id, held - 1, features) < crossing


def test_a_path_without_a_chain_costs_one_flow_and_one_for_the_update():
    net = cases.network("1-2 2-3", hosts="1 3")
    smallest = next(size for size in count() if path_budget(net, (), "2", size))
    assert smallest < 15
    assert path_budget(net, (), "2", smallest + 200) == 101


@pytest.mark.parametrize("seed", range(6))
def test_the_budget_of_a_single_table_counts_its_flat_entries(seed):
    rng = random.Random(seed)
    net, policies = cases.random_network(rng), cases.POLICIES[seed // 2 :]
    plan = cases.plan(net, policies)
    rules = compile_rules(plan, net, policies, flat.BAREST)
    for node in net.nodes:
        crossing = sum(node.id in s.path.nodes for route in plan.routes for s in route.shares)
        held = len(translated(rules[node.dpid], flat.BAREST))

        def budget(size, node=node):
            features = {n.dpid: replace(flat.BAREST, table_size=size) for n in net.nodes}
            return with_path_budgets(net, policies, features).node(node.id).tcam

        assert not crossing or budget(held - 1) < crossing
        assert budget(8 * held + 100) >= crossing
