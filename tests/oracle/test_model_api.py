"""Mixes of templates that no built-in recipe uses, against brute force and arc flows."""

from collections import Counter
from dataclasses import replace
from itertools import product

import cvxpy as cp
import pytest

from ryu_sol import ALLOCATE, InfeasibleError, Model, PerClass, Policy, Settings
from ryu_sol.paths.generation import generate_paths
from tests.oracle import arcflow
from tests.oracle.samples import sample

EXACT = Settings(gap=1e-4)
pytestmark = pytest.mark.parametrize("seed", range(2))


def objective(model):
    try:
        return model.solve(EXACT).objective
    except InfeasibleError:
        return None


def near(optimum):
    return None if optimum is None else pytest.approx(optimum, rel=1e-3, abs=1e-7)


def routing_all(network, classes, paths=None):
    model = Model(network, classes, paths)
    model.route_all()
    return model


@pytest.mark.parametrize("given", [True, False])
def test_single_paths_are_as_brute_force(seed, given):
    network, classes = sample(seed, size=4, classes=4)
    paths = generate_paths(network, classes, limit=None)

    def utilisation(choice):
        loads = Counter()
        for traffic, path in zip(classes, choice, strict=True):
            loads.update(dict.fromkeys(zip(path.links, path.nodes, strict=False), traffic.volume))
        return max(loads[arc.link, arc.src] / arc.capacity for arc in network.arcs)

    model = routing_all(network, classes, paths if given else None)
    model.single_path()
    model.min_max_link_load()
    assert objective(model) == near(min(map(utilisation, product(*paths.values()))))


@pytest.mark.parametrize(
    "cost", [PerClass(lambda c: 2 * c.volume), lambda arc, c, path: 2 * c.volume]
)
def test_a_cost_in_either_form_is_as_twice_the_traffic(seed, cost):
    network, classes = sample(seed, load=2)
    model = Model(network, classes)
    model.allocate_flow()
    model.link_capacity(cost=cost)
    model.max_flow()
    doubled = [replace(traffic, volume=2 * traffic.volume) for traffic in classes]
    assert objective(model) == near(arcflow.maxflow(network, doubled) / 2)


def test_some_classes_in_full_and_the_rest_as_they_fit_around_a_switch(seed):
    network, classes = sample(seed, size=6, classes=8, load=2)
    classes[2:] = [replace(traffic, policy=Policy(avoid=("s1",))) for traffic in classes[2:]]
    model = Model(network, classes)
    model.route_all(classes[:2])
    model.allocate_flow(classes[2:])
    model.link_capacity()
    model.max_flow(by_volume=False, classes=classes[2:])
    flows = arcflow.Flows(network, classes, whole=False)
    flows.limit_links()
    for traffic in classes[:2]:
        flows.add([(("admitted", traffic.name), 1)], 1)
    least = flows.minimum([(("admitted", traffic.name), -1) for traffic in classes[2:]])
    assert objective(model) == near(least and -least)


def test_allocated_link_and_box_capacity_share_one_budget(seed):
    network, classes = sample(seed, boxes=True)
    budget = 2 * sum(traffic.volume for traffic in classes)
    model = Model(network, classes)
    model.allocate_flow()
    model.link_capacity("money", {link.name: ALLOCATE for link in network.links})
    model.node_capacity("money", {box.name: ALLOCATE for box in network.middleboxes})
    model.capacity_budget("money", budget)
    model.max_flow()
    flows = arcflow.Flows(network, classes, whole=False)
    loads = [(arc.link, load) for arc, load in flows.on_arc.items()] + list(flows.on_box.items())
    for place, load in loads:
        flows.add([*load, (place, -1)], upper=0)
    flows.add([(place, 1) for place in dict(loads)], upper=budget / flows.unit)
    least = flows.minimum([(("admitted", c.name), -c.volume / flows.unit) for c in classes])
    assert objective(model) == near(-flows.in_rates(least))


def test_the_most_flow_on_a_budget_of_links_for_some_classes(seed):
    network, classes = sample(seed, load=3)
    model = Model(network, classes)
    model.allocate_flow()
    model.link_capacity()
    model.require_all_links(classes[1:])
    model.link_budget(2.5)
    model.max_flow()
    flows = arcflow.Flows(network, classes, whole=False)
    flows.limit_links()
    for arc, load in flows.on_arc.items():
        flows.only_if(load[1:], flows.binary(arc.link))
    flows.add([(flows.binary(link.name), 1) for link in network.links], upper=2.5)
    least = flows.minimum([(("admitted", c.name), -c.volume / flows.unit) for c in classes])
    assert objective(model) == near(-flows.in_rates(least))


def test_a_second_objective_is_best_among_the_optima_of_the_first(seed):
    network, classes = sample(seed, size=6, classes=8)
    model = routing_all(network, classes)
    model.min_routing_cost()
    model.min_max_link_load()
    flows = arcflow.Flows(network, classes)
    flows.add(flows.hops, upper=flows.minimum(flows.hops) * (1 + 1e-9))
    flows.limit_links(lambda arc: "peak")
    utilisation = model.solve(Settings(gap=1e-7)).utilisation(network)
    assert utilisation == near(flows.minimum([("peak", 1)]))


@pytest.mark.parametrize("form", ["free variable", "cvxpy"])
def test_the_busiest_link_written_by_hand_is_as_the_template(seed, form):
    network, classes = sample(seed, size=6, classes=8)
    model, capacities = routing_all(network, classes), Counter()
    for arc in network.arcs:
        capacities[model.link_load((arc.src, arc.dst))] += arc.capacity
    if form == "cvxpy":
        model.minimise(lambda v: cp.max(cp.hstack([v[n] / c for n, c in capacities.items()])))
    else:
        peak = model.define_var("peak", lower=0)
        for load, capacity in capacities.items():
            model.constrain({load: 1, peak: -capacity}, upper=0)
        model.minimise({peak: 1})
    assert objective(model) == near(arcflow.te(network, classes))


def test_a_square_is_least_where_its_non_negative_load_is(seed):
    network, classes = sample(seed, size=6, classes=8)
    src, unit = classes[0].src, classes[0].volume
    model = routing_all(network, classes)
    leaving = {model.link_load((src, arc.dst)): 1 for arc in network.arcs if arc.src == src}
    sent = model.define_var("sent", leaving)
    model.minimise(lambda variables: cp.square(variables[sent] / unit))
    flows = arcflow.Flows(network, classes)
    least = flows.minimum([t for arc, own in flows.on_arc.items() if arc.src == src for t in own])
    assert objective(model) == near((flows.in_rates(least) / unit) ** 2)
