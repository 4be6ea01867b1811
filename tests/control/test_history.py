"""The controller plans from its recent estimates where they vary, and only there."""

import io
import pickle
from dataclasses import replace
from itertools import cycle, islice
from types import SimpleNamespace

import numpy as np
import pytest

from ryu_sol import Link, Model, Network, Node, Settings, TrafficClass, make_plan
from ryu_sol.control.actions import Solve
from ryu_sol.control.demand.history import History
from ryu_sol.control.workers import solving
from ryu_sol.control.workers.solving import answer
from ryu_sol.errors import NoPlanError
from ryu_sol.network.forecast import HISTORY
from tests.control.simulation import Simulation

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


@pytest.mark.parametrize("fails", ["late", "raising"])
def test_a_fall_back_shares_the_model_and_the_time_limit_and_says_why(monkeypatch, fails):
    limits, models, solve = [], set(), Model.solve
    clock = SimpleNamespace(now=0)

    def failing(model, settings, previous=None, matrices=None):
        if previous:
            limits.append(settings.time_limit)
            models.add(model)
        clock.now += 70 * bool(matrices)
        if matrices and fails == "raising":
            raise NoPlanError("it ran out of time")
        plan = solve(model, settings, previous, matrices)
        return replace(plan, status="time_limit") if matrices else plan

    monkeypatch.setattr(Model, "solve", failing)
    monkeypatch.setattr(solving, "time", SimpleNamespace(monotonic=lambda: clock.now))
    result = solved("te", BURSTS * 10)
    assert (result.fallback, result.plan.status) == ("it ran out of time", "optimal")
    assert (limits, len(models)) == (pytest.approx([60, 50]), 1)


@pytest.mark.parametrize("app", ["te", "simple", "protect", "maxflow", "elastictree"])
def test_none_of_a_solve_s_arrays_go_to_the_controller(app):
    kinds = set()

    class Listing(pickle.Pickler):
        def persistent_id(self, value):
            kinds.add(type(value))

    Listing(io.BytesIO()).dump(solved(app, BURSTS * 10))
    assert np.ndarray not in kinds
    assert not [kind for kind in kinds if kind.__module__.startswith(("scipy", "ryu_sol.solver"))]


def burst_in_turn(sim, seconds):
    for second in range(seconds):
        loud, quiet = ("h1", "h2") if second % 2 else ("h2", "h1")
        sim.traffic = {(loud, "h3"): 6e6, (quiet, "h3"): 1e5}
        sim.run(1)


def test_the_loop_splits_classes_that_burst_in_turn_and_then_leaves_them_alone():
    sim = Simulation("1-2 1-3 2-3", "1 2 3")
    burst_in_turn(sim, 16)
    changes, solves = sim.changes, len(sim.solves)
    burst_in_turn(sim, 8)
    assert all(solve.history for solve in sim.solves[solves:])
    assert (sim.changes, len(sim.solves) > solves) == (changes, True)
    assert [len(sim.paths(host, "h3")) for host in ("h1", "h2")] == [2, 2]
    assert not sim.loop.journal.counts["forecast_fallbacks"]
    assert sim.loop.status().warnings == []


def test_the_loop_counts_each_fall_back_and_warns_once():
    sim = Simulation("1-2 1-3 2-3", "1 2 3")
    sim.solver = lambda solve: answer(solve)._replace(fallback="late" * bool(solve.history))
    burst_in_turn(sim, 14)
    journal = sim.loop.journal
    assert journal.counts["forecast_fallbacks"] == sum(bool(s.history) for s in sim.solves) > 1
    assert sum("the plan from history failed: late" in e.message for e in journal.events) == 1
    sim.traffic = {}
    sim.until(lambda: not sim.warned("history"), 60)
