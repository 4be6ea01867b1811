import random
from dataclasses import replace
from itertools import count

import pytest

from ryu_sol.dataplane.budget import path_budget
from ryu_sol.dataplane.compile import compile_rules
from ryu_sol.dataplane.rules import flows_of
from tests.dataplane import cases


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
