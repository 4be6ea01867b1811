"""The controller plans from its recent estimates where they vary, and only there."""

from itertools import cycle, islice

import pytest

from ryu_sol import Link, Network, Node, Settings, TrafficClass, make_plan
from ryu_sol.control.actions import Solve
from ryu_sol.control.demand.history import History
from ryu_sol.control.workers.solving import answer
from ryu_sol.network.forecast import HISTORY

BURSTS = {"a-c": 6.0, "b-c": 0.0}, {"a-c": 0.0, "b-c": 6.0}
TRIANGLE = Network([Node(n) for n in "abc"], [Link(*ends, 10) for ends in ("ab", "ac", "bc")])


def recorded(estimates, count):
    history = History()
    for estimate in islice(cycle(estimates), count):
        history.add(estimate)
    return history


def test_only_the_latest_estimates_are_kept():
    assert len(recorded(BURSTS, 1000).to_plan_from()) == HISTORY


def test_nothing_is_kept_of_very_many_classes():
    many = [dict.fromkeys(map(str, range(3000)), volume) for volume in (1, 2)]
    assert recorded(many, 10).to_plan_from() == ()


def test_steady_or_brief_traffic_is_planned_for_as_it_is():
    assert recorded([{"a-c": 100}, {"a-c": 102}], 40).to_plan_from() == ()
    assert recorded(BURSTS, 3).to_plan_from() == ()


@pytest.mark.parametrize("shifted", [{"a-c": 900}, {"a-c": 100, "new": 1}])
def test_a_shift_in_demand_makes_the_past_irrelevant(shifted):
    history = recorded([{"a-c": 100}, {"a-c": 120}], 40)
    assert history.to_plan_from()
    history.add(shifted)
    assert history.to_plan_from() == ()


def solved(app, history):
    classes = [TrafficClass("a", "c", 0), TrafficClass("b", "c", 6)]
    settings = Settings(best_effort=True, time_limit=120)
    previous = make_plan(app, TRIANGLE, classes, settings=settings)
    result = answer(Solve(app, {}, TRIANGLE, classes, settings, previous, history))
    assert result.plan, result.error
    return result


@pytest.mark.parametrize("app", ["te", "simple"])
def test_a_class_that_is_idle_just_now_is_split_for_its_next_burst(app):
    assert len(solved(app, ()).plan.routes[0].shares) == 1
    result = solved(app, BURSTS * 10)
    assert [share.fraction for share in result.plan.routes[0].shares] == pytest.approx(
        [0.5] * 2, abs=0.03
    )
    assert result.gain > 0.25


def test_admission_goes_by_the_latest_estimate():
    assert solved("maxflow", BURSTS * 10).plan.objective == pytest.approx(6)
