"""Fair rates where many classes move together, against rates worked out by hand."""

from itertools import permutations

import numpy as np
from pytest import approx

from ryu_sol import Link, Middlebox, Network, Node, Policy, TrafficClass, load_recipe, make_plan


def fair_rates(network, classes):
    plan = make_plan(load_recipe("maxflow"), network, classes, options={"fair": True})
    assert (plan.status, plan.fairness_factor) == ("optimal", 1)
    return [c.volume * sum(share.fraction for share in own) for c, own in plan.routes], plan


def test_classes_that_share_a_detour_fill_a_cut_and_few_are_split():
    """Twenty switches on each side of a ring send across its two thin links."""
    thin = {19: 100, 39: 700}
    links = [Link(n, (n + 1) % 40, thin.get(n, 1e4)) for n in range(40)]
    classes = [TrafficClass(a, b, 10) for a in range(20) for b in range(20, 40)]
    rates, plan = fair_rates(Network(map(Node, range(40)), links), classes)
    assert rates == approx([800 / 400] * 400, rel=1e-6)
    assert sum(len(own) > 1 for _, own in plan.routes) <= 4


def test_classes_that_share_a_detour_keep_their_own_costs():
    boxes = [Middlebox("near", ("fw",), "0", 10), Middlebox("far", ("fw",), "3", 110)]
    network = Network(map(Node, range(6)), [Link(n, n + 1, 1e4) for n in range(5)], boxes)
    policies = [Policy(f"p{cost}", chain=("fw",), cpu_cost=cost) for cost in (1, 3)]
    pairs = list(permutations(range(6), 2))
    classes = [TrafficClass(a, b, 10, policy=own) for a, b in pairs for own in policies]
    rates, _ = fair_rates(network, classes)
    assert rates == approx(np.full(60, 120 / (30 * 1 + 30 * 3)), rel=1e-6)
