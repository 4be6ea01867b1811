"""The methods for many classes, held against arc flows on networks small enough for those."""

import gc
import random
import weakref
from dataclasses import replace

import networkx as nx
import pytest

from benchmarks.shapes import network_of, shaped
from benchmarks.sweep import case
from benchmarks.te_baselines import arc_flow, judge
from ryu_sol import Settings, baselines, load_recipe, make_plan, traffic_classes
from ryu_sol.errors import TimeLimitError
from ryu_sol.network.generators import uniform
from ryu_sol.network.instance import Instance
from ryu_sol.solver import backend, lexicographic
from ryu_sol.solver.colgen import first_order, generation, large, master
from ryu_sol.solver.matrix.compile import compile_program
from ryu_sol.solver.matrix.symbols import Symbols
from tests.oracle import arcflow
from tests.oracle.samples import sample


@pytest.fixture
def as_if_large(monkeypatch):
    monkeypatch.setattr(generation, "_FEW_CLASSES", 0)
    monkeypatch.setattr(large, "_SPARSE_DEGREE", 0)
    monkeypatch.setattr(large, "_FEWEST_CHOICES", 4)
    monkeypatch.setattr(first_order, "_FEWEST_ACTIVE", 10)


def solve(app, network, classes, previous=None, **settings):
    recipe = load_recipe(app)
    return make_plan(recipe, network, classes, settings=Settings(**settings), previous=previous)


def assert_within_gap(plan, optimum):
    least, most = sorted([plan.objective, plan.bound])
    assert plan.status == "optimal"
    assert least * (1 - 1e-6) <= optimum <= most * (1 + 1e-6) <= least * 1.0102


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("app", "shape"),
    [
        ("te", {"classes": 40}),
        ("maxflow", {"classes": 40}),
        ("maxflow", {"classes": 20, "boxes": True}),
        ("simple", {"classes": 20, "boxes": True, "load": 0.15}),
    ],
)
def test_first_order_rounds_bracket_the_optimum_cold_and_warm(as_if_large, app, shape, seed):
    network, classes = sample(seed, size=8, **shape)
    plan = solve(app, network, classes)
    assert_within_gap(plan, getattr(arcflow, app)(network, classes))
    drifted = [replace(c, volume=c.volume * (0.8, 1.25)[at % 2]) for at, c in enumerate(classes)]
    assert_within_gap(solve(app, network, drifted, plan), getattr(arcflow, app)(network, drifted))


@pytest.mark.parametrize("columns", [1, 2])
def test_a_crossover_on_the_heaviest_columns_loses_nothing(as_if_large, monkeypatch, columns):
    tries, keep = [], first_order.FirstOrder.keep_heaviest
    monkeypatch.setattr(large, "_HEAVIEST", columns)
    monkeypatch.setattr(large, "_CROWDED", 0)
    monkeypatch.setattr(first_order.FirstOrder, "keep_heaviest", lambda *a: tries.append(keep(*a)))
    network, classes = sample(0, size=8, classes=40)
    assert_within_gap(solve("te", network, classes), arcflow.te(network, classes))
    assert tries


def test_a_mesh_gets_short_paths_few_splits_and_few_simplex_solves(monkeypatch):
    (network, classes), solves = shaped("dense", 30, 0.6), []
    run = backend.run
    monkeypatch.setattr(
        backend, "run", lambda *given, **how: solves.append(1) or run(*given, **how)
    )
    plan = solve("te", network, classes)
    assert_within_gap(plan, arc_flow(network, classes))
    utilisation, stretch, paths = judge(network, plan)
    assert (utilisation, stretch < 1.01, paths < 1.1) == (pytest.approx(plan.objective), True, True)
    assert len(solves) <= 4


def test_an_overloaded_mesh_admits_what_the_plain_lp_does():
    # 241.3 Gbit/s is the optimum of the arc-flow LP with one commodity a source.
    plan = solve("maxflow", *shaped("dense", 30, 3.6))
    assert plan.status == "optimal"
    assert plan.objective == pytest.approx(241.3e9, rel=0.005)


def test_everything_is_admitted_where_everything_fits():
    network, classes = shaped("grid", 36, 1.2)
    assert solve("te", network, classes).objective < 0.95
    assert solve("maxflow", network, classes).objective == pytest.approx(
        sum(traffic.volume for traffic in classes)
    )


def test_where_every_link_is_tight_the_simplex_method_is_not_needed(monkeypatch):
    network = network_of(nx.hypercube_graph(5))
    monkeypatch.setattr(large, "_CROSSOVER_ROWS", 50)
    monkeypatch.setattr(master.RestrictedMaster, "solve", None)
    assert_within_gap(solve("te", network, traffic_classes(uniform(network, load=0.5))), 0.5)


@pytest.fixture(params=[0, 5])
def stopped_early(request, monkeypatch):
    """Let time run out at once, or after a few rounds."""
    allowed = iter(range(request.param))

    def check_time(_):
        if next(allowed, None) is None:
            raise TimeLimitError
        return 1.0

    monkeypatch.setattr(backend, "check_time", check_time)


@pytest.mark.parametrize("shape", [("fattree", 80), ("ring", 30), ("dense", 12)])
def test_a_stopped_solve_is_no_worse_than_ordinary_routing(stopped_early, shape):
    network, classes = shaped(*shape, 0.6)
    plan = solve("te", network, classes, time_limit=60)
    assert judge(network, plan)[0] <= min(baselines(network, classes)) * (1 + 1e-9)


@pytest.mark.parametrize("size", [12, 30])
def test_a_stopped_solve_admits_no_less_than_shortest_paths_can(stopped_early, size):
    network, classes = shaped("dense", size, 3.6)
    graph = nx.DiGraph([(arc.src, arc.dst, {"room": arc.capacity}) for arc in network.arcs])
    routes, admitted = [(nx.shortest_path(graph, c.src, c.dst), c.volume) for c in classes], 0
    for nodes, volume in sorted(routes, key=lambda route: len(route[0])):
        arcs = [graph.edges[hop] for hop in nx.utils.pairwise(nodes)]
        admitted += (rate := min(volume, *(arc["room"] for arc in arcs)))
        for arc in arcs:
            arc["room"] -= rate
    assert solve("maxflow", network, classes, time_limit=60).objective >= admitted


@pytest.mark.parametrize(("app", "shape"), [("te", "ring"), ("te", "dense"), ("maxflow", "dense")])
def test_no_array_of_a_solve_outlives_its_plan(app, shape):
    gc.disable()  # a controller may not collect cycles for a long time
    try:
        plan = solve(app, *shaped(shape, 30, 3.6))
        instance = weakref.ref(plan.routes.paths.instance)
        del plan
        assert instance() is None
    finally:
        gc.enable()


def test_a_mesh_is_planned_again_in_a_few_rounds():
    (network, classes), draw = shaped("grid", 49, 0.6), random.Random(0)
    drifted = [replace(c, volume=c.volume * draw.uniform(0.9, 1.1)) for c in classes]
    cold, warm = [], []
    before = solve("te", network, classes, progress=cold.append)
    plan = solve("te", network, drifted, before, progress=warm.append)
    assert_within_gap(plan, solve("te", network, drifted, gap=1e-5).objective)
    assert len(warm) <= len(cold) / 2


def test_a_crossover_that_fails_leaves_no_limit_broken():
    network, classes = case("offload", "scalefree", 36, 3.0)
    plan = solve("offload", network, classes, best_effort=True)
    assert plan.gap <= 0.01
    assert plan.utilisation(network) == pytest.approx(3, rel=0.01)


@pytest.mark.parametrize(("app", "load"), [("simple", 0.95), ("offload", 3.0)])
def test_objectives_in_order_on_a_full_mesh_need_few_simplex_solves(
    as_if_large, monkeypatch, app, load
):
    (network, classes), solves = case(app, "dense", 12, load), []
    run = backend.run
    monkeypatch.setattr(
        backend, "run", lambda *given, **how: solves.append(1) or run(*given, **how)
    )
    monkeypatch.setattr(lexicographic, "_EXACT_PRICES", 0)
    plan = solve(app, network, classes, best_effort=True)
    assert [own.gap <= 0.01 for own in plan.objectives] == [True, True]
    assert len(solves) <= 4
    most = 1 + 1e-6 if load < 1 else load * 1.01
    assert load * 0.99 <= plan.utilisation(network) <= most
    if load > 1:  # what is reported is the plan's own overload, not the room that it was given
        assert max(plan.overloads.values()) == pytest.approx((plan.utilisation(network) - 1) * 1e9)


def test_a_plan_with_several_objectives_is_kept_for_the_same_traffic(as_if_large):
    network, classes = case("simple", "dense", 12, 0.95)
    plan = solve("simple", network, classes)
    again = solve("simple", network, classes, plan)
    assert again.status == "optimal"
    assert again.objective == pytest.approx(plan.objective, rel=1e-6)


def test_rows_that_hold_earlier_objectives_do_not_make_classes_unlike():
    problem = load_recipe("simple")(*case("simple", "dense", 26, 0.5)).problem
    program = compile_program(Symbols(problem, Instance(problem.network, problem.classes), None))
    assert generation.has_many_alike(program.with_rows(*(g.capped(1) for g in program.goals)))
