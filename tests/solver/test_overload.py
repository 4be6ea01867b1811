"""Under best effort, an overload that cannot be avoided does not excuse another."""

import pytest
from pytest import approx

from ryu_sol import Settings, TrafficClass, load_recipe, make_plan
from tests.solver.networks import network, routing

LIVE = Settings(best_effort=True)
either_app = pytest.mark.parametrize("app", ["te", "simple"])
cold_and_warm = pytest.mark.parametrize("warm", [False, True])


def overloads(app, net, classes, warm):
    shortest = routing(net, *classes).solve() if warm else None
    return make_plan(load_recipe(app), net, classes, settings=LIVE, previous=shortest).overloads


@either_app
@cold_and_warm
def test_a_link_that_must_be_overloaded_does_not_excuse_another(app, warm):
    net = network(*((ends, 10e6) for ends in ("ab", "bc", "cd", "ce", "de")))
    classes = [TrafficClass("a", "b", 20e6), TrafficClass("c", "d", 15e6)]
    assert overloads(app, net, classes, warm) == approx({"bandwidth of link a-b from a": 10e6})


@either_app
@cold_and_warm
def test_one_direction_of_a_link_does_not_excuse_the_other(app, warm):
    net = network(*((ends, 10e6) for ends in ("ab", "ac", "cd", "bd")))
    classes = [TrafficClass("a", "b", 29e6), TrafficClass("b", "a", 14.7e6)]
    assert list(overloads(app, net, classes, warm).values()) == approx([4.5e6] * 4, rel=0.02)


@either_app
def test_a_second_bottleneck_is_overloaded_only_as_far_as_it_must_be(app):
    net = network(*((ends, 10e6) for ends in ("ab", "bc", "cd", "ce", "de")))
    classes = [TrafficClass("a", "b", 40e6), TrafficClass("c", "d", 24e6)]
    assert sorted(overloads(app, net, classes, True).values()) == approx([2e6] * 3 + [30e6], 0.05)


def test_a_convex_constraint_that_cannot_hold_is_a_warning_live():
    model = routing(network(("ac", 10)), 8)
    model.subject_to(lambda v: [v[model.link_load("a-c")] ** 2 <= 25])
    plan = model.solve(LIVE)
    assert (plan.status, plan.utilisation(model.network)) == ("feasible", approx(0.8))
    assert "cannot be met" in plan.warnings[-1]
