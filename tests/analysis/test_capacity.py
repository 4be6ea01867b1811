"""Growth and upgrades, against arc-flow programs that share nothing with the solver."""

import random
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from ryu_sol import (
    InfeasibleError,
    InputError,
    Link,
    Middlebox,
    Network,
    Node,
    Policy,
    Settings,
    TrafficClass,
    growth,
    sweep,
    upgrade,
)

EXACT = Settings(gap=0)
RING = Network([Node(n) for n in "abcd"], [Link(*ends, 10) for ends in ("ab", "bc", "cd", "da")])


def random_case(seed):
    """Return a ring with chords, a stub, a risk group and unequal directions, and its traffic."""
    rng, ids = random.Random(seed), "abcde"
    ends = [*zip(ids, ids[1:] + "a", strict=True), *(rng.sample(ids, 2) for _ in range(2)), "af"]
    duct = rng.sample(range(len(ends)), 2)
    links = [
        Link(*pair, rng.choice([4, 10]), rng.choice([None, 6]), risk_groups=["duct"] * (at in duct))
        for at, pair in enumerate(ends)
    ]
    pairs = {tuple(rng.sample("abcdef", 2)) for _ in range(8)}
    classes = [TrafficClass(*pair, rng.uniform(1, 8)) for pair in sorted(pairs)]
    return Network([Node(n) for n in "abcdef"], links), classes


def least_cost(network, classes, module, costs, limit, factor):
    """Solve one mixed-integer program with a flow for each class under each failure."""
    names, nodes = [link.name for link in network.links], list(network.node_index)
    failures = [(), *([name] for name in names), *network.risk_groups.values()]
    arcs = network.arcs
    incidence = np.array([[(a.src == n) - (a.dst == n) for a in arcs] for n in nodes])
    bought = -limit * module * np.array([[a.link == name for name in names] for a in arcs])
    supplies, upper = [], [np.inf] * len(names)
    for failed in failures:
        left = nx.DiGraph([(a.src, a.dst) for a in arcs if a.link not in failed])
        left.add_nodes_from(nodes)
        for c in classes:
            volume = factor * c.volume * nx.has_path(left, c.src, c.dst)
            supplies += [volume * ((n == c.src) - (n == c.dst)) for n in nodes]
            upper += [0 if a.link in failed else np.inf for a in arcs]
    conserved = sparse.block_diag([incidence] * (len(failures) * len(classes)))
    summed = sparse.block_diag([np.tile(np.eye(len(arcs)), len(classes))] * len(failures))
    matrix = sparse.block_array([[None, conserved], [np.tile(bought, (len(failures), 1)), summed]])
    room = [limit * a.capacity for a in arcs] * len(failures)
    price = np.append([costs[name] for name in names], np.zeros(len(upper) - len(names)))
    rows = LinearConstraint(matrix, supplies + [-np.inf] * len(room), supplies + room)
    options = {"mip_rel_gap": 0}
    return milp(
        price, integrality=price > 0, bounds=Bounds(0, upper), constraints=rows, options=options
    ).fun


@pytest.mark.parametrize("seed", range(3))
def test_an_upgrade_costs_what_one_large_program_finds_and_is_enough(seed):
    network, classes = random_case(seed)
    costs = {link.name: random.Random(link.name).randint(1, 9) for link in network.links}
    found = upgrade(network, classes, 5, cost=costs, limit=0.8, growth=1.5, settings=EXACT)
    assert found.cost == pytest.approx(least_cost(network, classes, 5, costs, 0.8, 1.5))
    assert found.cost > 0 and (found.status, found.bound) == ("optimal", pytest.approx(found.cost))
    assert least_cost(found.network, classes, 5, costs, 0.8, 1.5) == pytest.approx(0)


def test_a_purchase_that_just_fits_is_not_rounded_up():
    classes = [TrafficClass("a", "c", 20)]
    assert upgrade(RING, classes, 10, parts=()).modules == {}
    assert upgrade(RING, classes, 10).modules == dict.fromkeys(["a-b", "b-c", "c-d", "d-a"], 1)
    assert upgrade(RING, classes, 10, growth=1.001).cost == 8


def test_traffic_that_a_failure_cuts_off_is_reported():
    classes = [TrafficClass("a", "c", 4), TrafficClass("b", "d", 3, Policy("far", avoid=("a",)))]
    found = upgrade(RING, classes, 10, growth=2)
    assert found.cut_off == {("link", "b-c"): 6, ("link", "c-d"): 6}
    assert found.modules == {"b-c": 1}


def test_chains_count_and_a_full_middlebox_is_named():
    network = replace(RING, middleboxes=[Middlebox("fw1", "fw", "c", 20)])
    classes = [TrafficClass("a", "b", 8, Policy(chain=("fw",), cpu_cost=2))]
    # Without b-c the traffic goes out to c and back again, so it crosses every other link.
    assert upgrade(network, classes, 1, limit=0.7).modules == {
        "a-b": 2,
        "b-c": 2,
        "c-d": 2,
        "d-a": 2,
    }
    with pytest.raises(InfeasibleError, match=r"middlebox fw1 would be at 120\.0%"):
        upgrade(network, classes, 100, growth=1.5)


@pytest.mark.parametrize(
    ("given", "fault"),
    [({"limit": 0}, "limit is 0"), ({"cost": {"a-b": 1}}, "b-c has no cost"), ({"cost": -1}, "-1")],
)
def test_an_impossible_request_is_refused(given, fault):
    with pytest.raises(InputError, match=fault):
        upgrade(RING, [], 10, **given)


def test_demand_grows_to_the_reported_factor_and_no_further():
    network, classes = random_case(0)
    impacts = sweep("te", network, classes, parts=["link", "risk_group"])
    found, costs = growth(network, classes, impacts), {link.name: 1 for link in network.links}
    assert found.immediate.factor <= found.after.bound <= found.intact.bound
    assert found.after.bound <= 1.011 * found.after.factor
    assert least_cost(network, classes, 1, costs, 1, found.after.factor) == pytest.approx(0)
    assert least_cost(network, classes, 1, costs, 1, found.after.bound * 1.001) > 0.5


def test_growth_is_the_network_s_whatever_the_recipe_and_counts_middleboxes():
    classes = [TrafficClass("a", "c", 2, Policy(chain=("fw",)))]
    network = replace(RING, middleboxes=[Middlebox(f"fw{at}", "fw", at, 4) for at in "bd"])
    impacts = sweep("maxflow", network, classes, parts=["middlebox"])
    found = growth(network, classes, impacts, settings=EXACT)
    assert (found.intact.factor, found.after.factor) == pytest.approx((4, 2))
    assert found.after.failure.part == "middlebox"
    assert growth(RING, []).intact.factor == np.inf
