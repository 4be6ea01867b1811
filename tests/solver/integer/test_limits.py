import os
import random
import time
from dataclasses import replace
from itertools import permutations

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

from ryu_sol import InputError, Node, Settings, TimeLimitError, TrafficClass, make_plan
from ryu_sol.recipes.elastictree import elastictree
from ryu_sol.recipes.panopticon import panopticon
from ryu_sol.recipes.simple import simple
from ryu_sol.solver.mip import milp
from ryu_sol.solver.mip.child import call_until
from tests.solver.networks import network, path, routing, split, triangle

KNAPSACK = milp.Milp(
    cost=-np.array([6.0, 5, 5]),
    matrix=sparse.csr_array([[6e9, 5e9, 5e9]]),
    limits=np.array([10.5e9]),
    lower=np.zeros(3),
    upper=np.ones(3),
    binary=np.ones(3, bool),
)


def soon():
    return time.monotonic() + 20


def needing_a_search():
    model = routing(triangle(), 20, paths={"a-c": [path("ac"), path("abc")]})
    model.single_path()
    model.min_max_link_load()
    return model


@pytest.fixture
def solvers_run(monkeypatch):
    names, attempt = [], milp._attempt

    def recording(problem, name, *rest):
        names.append(name)
        return attempt(problem, name, *rest)

    monkeypatch.setattr(milp, "_attempt", recording)
    return names


@pytest.mark.parametrize("solver", ["auto", "glpk_mi", "highs", "scipy", "clarabel"])
def test_every_solver_finds_the_whole_optimum_and_a_true_bound(solver):
    point, bound, _ = milp.search(KNAPSACK, Settings(solver=solver), 0.0, soon())
    assert point.tolist() == [0, 1, 1]
    assert -10.01 <= bound <= -10 + 1e-6
    assert milp.search(KNAPSACK.below(-10.2), Settings(solver=solver), 0.0, soon())[:2] == (
        None,
        np.inf,
    )


def test_an_unknown_solver_is_refused():
    with pytest.raises(InputError, match="GLPK_MI"):
        needing_a_search().solve(Settings(solver="glpk-mi"))


def test_auto_takes_glpk_for_small_searches_and_highs_for_large_ones(solvers_run, monkeypatch):
    milp.search(KNAPSACK, Settings(), 0.0, soon())
    monkeypatch.setattr(milp, "GLPK_BINARIES", 2)
    milp.search(KNAPSACK, Settings(), 0.0, soon())
    assert solvers_run == ["GLPK_MI", "HIGHS"]


def test_auto_moves_to_highs_when_glpk_returns_nothing(solvers_run, monkeypatch):
    solve = cp.Problem.solve

    def failing(problem, name, **options):
        if name == "GLPK_MI":
            raise cp.SolverError
        return solve(problem, name, **options)

    monkeypatch.setattr(cp.Problem, "solve", failing)
    assert milp.search(KNAPSACK, Settings(), 0.0, soon()).point.tolist() == [0, 1, 1]
    assert solvers_run == ["GLPK_MI", "HIGHS"]


def test_no_search_is_made_where_the_relaxation_fits(solvers_run):
    roomy = replace(triangle(), nodes=[Node(name, tcam=2) for name in "abc"])
    plan = make_plan(simple, roomy, [TrafficClass("a", "c", 20)])
    assert (plan.status, len(split(plan)), solvers_run) == ("optimal", 2, [])


def test_what_a_solver_prints_stays_off_standard_output(capfd):
    assert call_until(soon(), lambda: os.write(1, b"chatter")) == len("chatter")
    assert capfd.readouterr().out == ""


def test_a_solver_that_crashes_gives_no_answer():
    assert call_until(soon(), lambda: os._exit(1)) is None


def test_a_solver_that_ignores_its_limit_is_ended_and_the_plan_so_far_is_kept(monkeypatch):
    monkeypatch.setattr(milp, "_branch", lambda *_: time.sleep(3600))
    plan = needing_a_search().solve(Settings(time_limit=1))
    assert (plan.status, split(plan)) == ("time_limit", {"abc": 1})
    assert plan.bound <= 0.5 + 1e-6 < plan.objective


def test_a_search_that_runs_out_of_time_does_not_claim_infeasibility(monkeypatch):
    monkeypatch.setattr(milp, "_branch", lambda *_: time.sleep(3600))
    model = routing(triangle(), 35)
    model.link_capacity()
    model.single_path()
    with pytest.raises(TimeLimitError):
        model.solve(Settings(time_limit=0.5))


@pytest.mark.parametrize("recipe", [elastictree, panopticon])
def test_no_time_at_all_is_a_time_out(recipe):
    with pytest.raises(TimeLimitError):
        make_plan(recipe, triangle(), [TrafficClass("a", "c", 35)], settings=Settings(time_limit=0))


def test_many_single_paths_are_rounded_to_within_the_gap_with_no_search(solvers_run):
    names, rng = "abcdefghijklmnopqrst", random.Random(0)
    ring = [
        (names[n] + names[(n + step) % 20], rng.uniform(50, 150))
        for n in range(20)
        for step in (1, 3)
    ]
    classes = [TrafficClass(*ends, rng.uniform(1, 5)) for ends in permutations(names, 2)]
    model = routing(network(*ring), *classes)
    model.single_path()
    model.min_max_link_load()
    plan = model.solve(Settings(gap=0.02))
    assert (plan.status, plan.bound_scope, solvers_run) == ("optimal", "all", [])
    assert all(len(shares) == 1 for _, shares in plan.routes)
