import multiprocessing
import os
import random
import threading
import time
from dataclasses import replace
from itertools import permutations

import cvxpy as cp
import highspy
import numpy as np
import pytest
from scipy import sparse

from ryu_sol import (
    InputError,
    Middlebox,
    Node,
    Policy,
    Settings,
    TimeLimitError,
    TrafficClass,
    make_plan,
)
from ryu_sol.recipes.elastictree import elastictree
from ryu_sol.recipes.panopticon import panopticon
from ryu_sol.recipes.scaling import scaling
from ryu_sol.recipes.simple import simple
from ryu_sol.solver import integer
from ryu_sol.solver.backend import out_of_time
from ryu_sol.solver.benders.cuts import Cuts
from ryu_sol.solver.benders.master import BendersMaster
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


def test_a_process_forked_after_a_solve_can_search_too():
    """As under `multiprocessing`. Two threads make HiGHS start a worker on any machine."""
    highspy.Highs.resetGlobalScheduler(True)
    cp.Problem(cp.Minimize(cp.Variable(bounds=[0, 1]))).solve("HIGHS", threads=2)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(status_of_a_search).get(60) == "optimal"


def status_of_a_search():
    # This thread takes the place in memory of the worker that the fork left behind.
    threading.Thread(target=threading.Event().wait, daemon=True).start()
    return needing_a_search().solve().status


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


RING = network(*((ends, 99) for ends in ("ab", "bc", "cd", "de", "ef", "af", "ad")))
PAIRS = [TrafficClass(*ends, 1) for ends in permutations("abcdef", 2)]


@pytest.fixture
def no_time_for_benders(monkeypatch):
    def late(*_):
        raise out_of_time()

    monkeypatch.setattr(integer, "BendersDecomposition", late)


@pytest.mark.usefixtures("no_time_for_benders")
@pytest.mark.parametrize(("recipe", "off"), [(elastictree, 0), (panopticon, 3), (scaling, 3)])
def test_a_plan_within_budget_comes_before_the_search_for_a_design(recipe, off):
    plan = make_plan(recipe, RING, PAIRS, settings=Settings(time_limit=60))
    assert (plan.status, plan.bound, plan.warnings) == ("time_limit", None, ())
    assert len(plan.disabled_nodes) == off
    assert all(shares for _, shares in plan.routes)


@pytest.mark.usefixtures("no_time_for_benders")
def test_the_first_design_has_a_box_for_each_service():
    boxes = [*(Middlebox(f"fw{n}", "fw", n, 99) for n in "abcd"), Middlebox("ids", "ids", "e", 99)]
    classes = [replace(traffic, policy=Policy(chain=("fw",))) for traffic in PAIRS]
    classes[0] = TrafficClass("a", "b", 0.01, Policy(chain=("ids",)))
    plan = scaling(replace(RING, middleboxes=boxes), classes).solve(Settings(time_limit=60))
    assert len(plan.disabled_nodes) == 3
    assert "ids" not in plan.disabled_nodes


@pytest.mark.usefixtures("no_time_for_benders")
def test_the_first_design_on_a_budget_of_links_is_connected():
    model = routing(
        RING, *(replace(c, volume=9 if c.src + c.dst in "abcda" else 0.1) for c in PAIRS)
    )
    model.require_all_links()
    model.link_budget(5)
    model.min_routing_cost()
    assert len(model.solve(Settings(time_limit=60)).disabled_links) == 2


@pytest.mark.parametrize("recipe", [elastictree, panopticon, scaling, simple])
def test_best_effort_routes_every_class_with_no_time_at_all(recipe):
    net = replace(RING, nodes=[replace(node, tcam=15) for node in RING.nodes])
    classes = [replace(traffic, volume=30) for traffic in PAIRS]
    plan = make_plan(recipe, net, classes, settings=Settings(time_limit=0, best_effort=True))
    assert plan.status == "time_limit"
    assert all(sum(share.fraction for share in shares) > 0.999 for _, shares in plan.routes)
    assert "overload" in plan.warnings[0]
    assert not any("budget" in name for name in plan.overloads)


@pytest.mark.usefixtures("no_time_for_benders")
def test_best_effort_says_that_time_ended_the_search_for_a_design():
    classes = [replace(traffic, volume=60) for traffic in PAIRS]
    plan = make_plan(panopticon, RING, classes, settings=Settings(time_limit=60, best_effort=True))
    assert (plan.status, len(plan.disabled_nodes)) == ("time_limit", 3)
    assert plan.overloads


def test_a_first_plan_that_spreads_the_work_evenly_is_proven_even_in_a_hurry(monkeypatch):
    monkeypatch.setattr(BendersMaster, "is_hurried", True)
    monkeypatch.setattr(Cuts, "start", lambda *_: pytest.fail("the peak's own cuts are enough"))
    plan = make_plan(scaling, RING, PAIRS, settings=Settings(time_limit=60, gap=0.05))
    assert (plan.status, plan.bound) == ("optimal", pytest.approx(10, rel=1e-3))


def test_rule_limits_that_local_search_can_meet_are_met_with_no_time_at_all():
    net = replace(RING, nodes=[Node("a", tcam=11), *RING.nodes[1:]])
    plan = make_plan(simple, net, PAIRS, settings=Settings(time_limit=0))
    assert plan.warnings == ()
    assert sum("a" in path.nodes for _, shares in plan.routes for path, _ in shares) <= 11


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


def test_a_tiny_coefficient_of_a_binary_that_is_off_does_not_hide_a_broken_row():
    """The binary must be on, and is fixed at 0."""
    rows, limits = sparse.csr_array([[-1.0, 0], [1e-11, -1]]), np.array([-1.0, 1])
    bounds, binary = (np.zeros(2), np.array([0, 1.0])), np.array([True, False])
    problem = milp.Milp(np.ones(2), rows, limits, *bounds, binary)
    assert milp.relaxed(problem, Settings(), np.inf) is None
