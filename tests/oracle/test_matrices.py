"""One routing for several matrices, against arc flows that all the matrices share."""

import random
from dataclasses import replace

import cvxpy as cp
import pytest

from ryu_sol import (
    InfeasibleError,
    InputError,
    Link,
    Matrices,
    Model,
    Network,
    Node,
    PerClass,
    Settings,
    TrafficClass,
    load_recipe,
    make_plan,
)
from ryu_sol.planning import score
from tests.oracle.arcflow import Flows
from tests.oracle.samples import sample

EXACT = Settings(gap=0)
WEIGHTS = 1, 3, 2, 1, 1
"""Enough matrices that the default gap is reached by PDHG, and a gap of 0 by the simplex method."""
OBJECTIVES = pytest.mark.parametrize("objective", ["mean", "worst"])


def varied(classes, seed):
    rng = random.Random(seed)
    return [{c.name: c.volume * rng.choice([0, 0.3, 1, 1.5]) for c in classes} for _ in WEIGHTS]


class SharedFlows(Flows):
    def __init__(self, network, classes, matrices, objective, **options):
        super().__init__(network, classes, **options)
        self.factors = [{c.name: own[c.name] / c.volume for c in classes} for own in matrices]
        self.objective = objective

    def limit(self, loads, capacities, peak=None):
        """Keep loads within capacity under each matrix, times that matrix's `peak` if named."""
        for number, factor in enumerate(self.factors):
            for place, capacity in capacities.items():
                load = [(flow, rate * factor[flow[1]]) for flow, rate in loads[place]]
                self._limit(load, capacity, peak and (peak, number))

    def combined(self, name):
        if self.objective == "mean":
            return [
                ((name, number), weight / sum(WEIGHTS)) for number, weight in enumerate(WEIGHTS)
            ]
        for number in range(len(WEIGHTS)):
            self.add([((name, number), 1), ((name, "worst"), -1)], upper=0)
        return [((name, "worst"), 1)]

    @property
    def links(self):
        return self.on_arc, {arc: arc.capacity for arc in self.network.arcs}

    @property
    def boxes(self):
        return self.on_box, {box.name: box.capacity for box in self.network.middleboxes}


def peak_under(plan, network, matrix):
    routes = [
        r._replace(traffic=replace(r.traffic, volume=matrix[r.traffic.name])) for r in plan.routes
    ]
    return replace(plan, routes=routes).utilisation(network)


def own_min_max(network, classes):
    """`te` as a user might state it, with a variable and a cost of their own."""
    model = Model(network, classes)
    model.route_all()
    model.link_capacity("bits", cost=PerClass(lambda traffic: traffic.volume), enforce=False)
    model.link_capacity("by path", cost=lambda arc, traffic, path: traffic.volume, enforce=False)
    peak = model.define_var("peak")
    for link in network.links:
        model.constrain(
            {
                model.link_load(link.name, "bits"): 0.5 / link.capacity,
                model.link_load(link.name, "by path"): 0.5 / link.capacity,
                peak: -1,
            },
            upper=0,
        )
    model.minimise({peak: 1})
    return model


@OBJECTIVES
@pytest.mark.parametrize("seed", range(4))
def test_te_reaches_the_optimum_and_bounds_it(seed, objective):
    network, classes = sample(seed, size=6, classes=12)
    each = varied(classes, seed)
    flows = SharedFlows(network, classes, each, objective)
    flows.limit(*flows.links, "peak")
    best = flows.minimum(flows.combined("peak"))
    matrices = Matrices(each, WEIGHTS, objective)
    plan = make_plan("te", network, classes, matrices=matrices)
    peaks = [peak_under(plan, network, matrix) for matrix in each]
    assert plan.objective == pytest.approx(
        matrices.weights @ peaks if objective == "mean" else max(peaks)
    )
    assert plan.status == "optimal"
    assert plan.bound <= best * (1 + 1e-6)
    assert best * (1 - 1e-6) <= plan.objective <= best * 1.0102
    kept = score(load_recipe("te")(network, classes), plan, matrices=matrices)
    assert kept == pytest.approx(plan.objective)


@OBJECTIVES
@pytest.mark.parametrize("seed", range(3))
def test_simple_balances_boxes_and_then_links(seed, objective):
    network, classes = sample(seed, boxes=True, load=0.3)
    each = varied(classes, seed)
    flows = SharedFlows(network, classes, each, objective)
    for resource, peak in (flows.links, "link"), (flows.boxes, "box"):
        flows.limit(*resource)
        flows.limit(*resource, peak)
    first = flows.minimum(flows.combined("box"))
    flows.add(flows.combined("box"), upper=first * (1 + 1e-7))
    second = flows.minimum(flows.combined("link"))
    matrices = Matrices(each, WEIGHTS, objective)
    plan = make_plan("simple", network, classes, settings=EXACT, matrices=matrices)
    assert [own.value for own in plan.objectives] == pytest.approx([first, second], rel=1e-4)
    near = make_plan("simple", network, classes, matrices=matrices)
    assert near.status == "optimal"
    assert near.bound <= first * (1 + 1e-6) <= near.objective * (1 + 2e-6)
    assert near.objectives[1].bound <= second * (1 + 1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_maxflow_admits_only_what_fits_every_matrix(seed):
    network, classes = sample(seed, load=6)
    each = varied(classes, seed)
    flows = SharedFlows(network, classes, each, "mean", whole=False)
    flows.limit(*flows.links)
    mean = Matrices(each, WEIGHTS).mean()
    best = -flows.minimum([(("admitted", name), -v / flows.unit) for name, v in mean.items()])
    plan = make_plan("maxflow", network, classes, settings=EXACT, matrices=Matrices(each, WEIGHTS))
    assert plan.objective == pytest.approx(best * flows.unit, rel=1e-5)
    assert max(peak_under(plan, network, matrix) for matrix in each) <= 1 + 1e-5


def triangle():
    links = [Link("a", "c", 10), Link("a", "b", 10), Link("b", "c", 10)]
    return Network([Node(name) for name in "abc"], links)


BURSTS = [{("a", "c"): 12}, {("b", "c"): 12}]


@pytest.mark.parametrize(("objective", "best"), [("mean", 0.45), ("worst", 0.6)])
def test_a_user_s_variable_has_a_value_for_each_matrix(objective, best):
    matrices = Matrices([{("a", "c"): 12}, {("b", "c"): 6}], objective=objective)
    plan = make_plan(own_min_max, triangle(), matrices, settings=EXACT)
    assert plan.objective == pytest.approx(best)


@pytest.mark.parametrize(("objective", "best"), [("mean", 45), ("worst", 72)])
def test_a_convex_objective_is_taken_under_each_matrix(objective, best):
    def squares(network, classes):
        model = Model(network, classes)
        model.route_all()
        model.minimise(lambda v: sum(cp.square(v[model.link_load((n, "c"))]) for n in "ab"))
        return model

    matrices = Matrices([{("a", "c"): 12}, {("b", "c"): 6}], objective=objective)
    assert make_plan(squares, triangle(), matrices).objective == pytest.approx(best, rel=0.011)


@pytest.mark.parametrize("app", ["elastictree", "panopticon", "scaling", "maxflow"])
def test_every_application_keeps_its_limits_under_every_matrix(app):
    options = {"fair": True} if app == "maxflow" else {}
    plan = make_plan(app, triangle(), Matrices(BURSTS), options=options)
    for matrix in ({"a-c": 12, "b-c": 0}, {"a-c": 0, "b-c": 12}):
        assert 0.5 < peak_under(plan, triangle(), matrix) <= 1 + 1e-5


def test_a_limit_that_one_matrix_breaks_names_that_matrix():
    with pytest.raises(InfeasibleError, match="under matrix 2"):
        make_plan("simple", triangle(), Matrices([{("a", "c"): 1}, {("a", "c"): 21}]))


def test_traffic_with_no_class_is_refused():
    with pytest.raises(InputError, match="no class: b to c"):
        make_plan("te", triangle(), [TrafficClass("a", "c", 1)], matrices=Matrices(BURSTS))
