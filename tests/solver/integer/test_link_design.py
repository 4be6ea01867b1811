"""The bound and the local search for choosing links, where capacity sets their number."""

import math
from itertools import combinations, product

import networkx as nx
import numpy as np
import pytest

from ryu_sol import Link, Network, Node, Settings, TrafficClass, gravity, traffic_classes
from ryu_sol.network.instance import Instance
from ryu_sol.recipes.elastictree import elastictree
from ryu_sol.recipes.te import te
from ryu_sol.solver.benders.annealing import Annealing
from ryu_sol.solver.benders.cutsets import Cutsets
from ryu_sol.solver.benders.master import BendersMaster
from ryu_sol.solver.matrix.compile import compile_program
from ryu_sol.solver.matrix.symbols import Symbols
from ryu_sol.solver.mip.design import DesignVariables


def network_of(edges, capacities=None):
    links = [
        Link(str(a), str(b), size)
        for (a, b), size in zip(edges, capacities or [1] * len(edges), strict=True)
    ]
    return Network([Node(str(n)) for n in range(np.max(edges) + 1)], links)


def first_master(network, classes):
    problem = elastictree(network, classes).problem
    design = DesignVariables(compile_program(Symbols(problem, Instance(network, classes), None)))
    master = BendersMaster(design, 0, Settings(), math.inf)
    cutsets = Cutsets(design, next(own for own in design.linkings if own.part == "links"))
    master.add(cutsets.first())
    return master, cutsets


@pytest.mark.parametrize("seed", range(40))
def test_the_first_cuts_rule_out_no_design_that_has_the_capacity_across_every_cut(seed):
    random, pairs = np.random.default_rng(seed), list(combinations(range(5), 2))
    edges = np.array([*pairs, *random.choice(pairs, 2)])
    capacity = random.choice([1, 1, 1, 0.5], len(edges))
    size = random.lognormal(-1, 0.7, (2, 5))
    demand = np.outer(*size) * (random.random((5, 5)) < 0.7) * ~np.eye(5, dtype=bool)
    classes = [TrafficClass(str(a), str(b), demand[a, b]) for a, b in np.argwhere(demand)]
    master, _ = first_master(network_of(edges, capacity.tolist()), classes)
    sets = np.array(list(product([False, True], repeat=5)))
    across = (sets[:, edges[:, 0]] != sets[:, edges[:, 1]]) * capacity
    designs = np.array(list(product([False, True], repeat=len(edges))))
    for links in designs[(designs @ across.T >= ((sets @ demand) * ~sets).sum(axis=1)).all(axis=1)]:
        switches = np.isin(np.arange(5), edges[links])
        assert master.admits(np.append(switches, links))


def test_the_bound_counts_a_link_for_each_leaf_beside_those_that_heavy_nodes_need():
    heavy = [TrafficClass(a, b, 0.9) for a in "0123" for b in "0123" if a != b]
    light = [TrafficClass("0", leaf, 0.01) for leaf in "456"]
    master, _ = first_master(network_of(list(combinations(range(7), 2))), heavy + light)
    assert master.bound() == pytest.approx(7 * 0.75 + (6 + 3) * 0.25)


def test_annealing_finds_few_links_that_carry_the_traffic():
    network = network_of(list(nx.gnp_random_graph(16, 0.5, seed=1).edges))
    classes = traffic_classes(gravity(network, load=0.5, seed=1))
    master, cutsets = first_master(network, classes)
    costs = np.append(np.zeros(16), np.ones(len(network.links)))
    on = Annealing(master, cutsets, costs).cheaper(master.design.everything, math.inf)[16:]
    kept = network.without(
        links=[k.name for k, own in zip(network.links, on, strict=True) if not own]
    )
    assert on.sum() <= len(on) / 2
    assert te(kept, classes).solve().bound <= 1
