"""The paper's own formulations, handed whole to GLPK_MI: five paths a class, a binary for each."""

import random
from collections.abc import Hashable, Iterable, Sequence
from itertools import islice
from typing import Any

import cvxpy as cp
import networkx as nx
import numpy as np
from scipy import sparse

from benchmarks.binaries_instances import Case

_PATHS = 5


def simple(case: Case) -> float | str:
    """Return the least peak CPU load on each class's five shortest paths, each with two boxes."""
    network, classes = case
    rng, options = random.Random(0), []
    for traffic, found in zip(classes, _shortest(case), strict=True):
        options += [(traffic, nodes, rng.sample(nodes, 2)) for nodes in found]
    owners, paths, stops = zip(*options, strict=True)
    x, on, constraints = _routing(case, owners, paths)
    work = cp.multiply([traffic.volume for traffic in owners], x)
    names = [node.id for node in network.nodes]
    per_unit = sparse.diags_array([1 / network.middlebox(name).capacity for name in names])
    cpu = per_unit @ _incidence(names, stops) @ work
    constraints += [cpu <= 1, _incidence(names, paths) @ on <= [n.tcam for n in network.nodes]]
    return _solved(cp.max(cpu), constraints)


def elastictree(case: Case) -> float | str:
    """Return the least power on each class's five shortest paths."""
    network, classes = case
    options = [(c, p) for c, found in zip(classes, _shortest(case), strict=True) for p in found]
    owners, paths = zip(*options, strict=True)
    _, on, constraints = _routing(case, owners, paths)
    cables = [[frozenset(hop) for hop in nx.utils.pairwise(path)] for path in paths]
    power = 0
    for parts, names, used in (
        (network.nodes, [node.id for node in network.nodes], paths),
        (network.links, [frozenset((k.src, k.dst)) for k in network.links], cables),
    ):
        enabled = cp.Variable(len(names), boolean=True)
        part, path = _incidence(names, used).tocoo().coords
        constraints.append(on[path] <= enabled[part])
        power += np.array([each.power for each in parts]) @ enabled
    return _solved(power, constraints)


def _shortest(case: Case) -> list[list[list[str]]]:
    network, classes = case
    graph = nx.DiGraph((arc.src, arc.dst) for arc in network.arcs)
    return [list(islice(nx.shortest_simple_paths(graph, c.src, c.dst), _PATHS)) for c in classes]


def _routing(case: Case, owners: Sequence[Any], paths: Sequence[Any]) -> tuple[Any, Any, list[Any]]:
    """Return fractions and path binaries, with all traffic routed within link capacities."""
    network, classes = case
    x, on = cp.Variable(len(paths), nonneg=True), cp.Variable(len(paths), boolean=True)
    capacity: dict[tuple[str, str], float] = {}
    for arc in network.arcs:
        capacity[arc.src, arc.dst] = capacity.get((arc.src, arc.dst), 0) + arc.capacity
    hops = _incidence(list(capacity), map(nx.utils.pairwise, paths))
    volumes = sparse.diags_array([traffic.volume for traffic in owners])
    load = sparse.diags_array([1 / each for each in capacity.values()]) @ hops @ volumes
    of_class = _incidence([c.name for c in classes], ([traffic.name] for traffic in owners))
    return x, on, [of_class @ x == 1, load @ x <= 1, x <= on]


def _incidence(rows: Sequence[Hashable], columns: Iterable[Iterable[Hashable]]) -> Any:
    at, listed = {row: n for n, row in enumerate(rows)}, list(columns)
    entries = np.array([(at[row], n) for n, own in enumerate(listed) for row in own]).T
    return sparse.csr_array((np.ones(entries.shape[1]), tuple(entries)), (len(at), len(listed)))


def _solved(objective: Any, constraints: list[Any]) -> float | str:
    problem = cp.Problem(cp.Minimize(objective), constraints)
    try:
        problem.solve("GLPK_MI", mip_gap=0.01)
    except cp.SolverError:
        return "failed"
    return float(problem.value) if np.isfinite(problem.value) else problem.status
