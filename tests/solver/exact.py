"""Optima in rational arithmetic, over every simple path: no solver, and so no tolerances."""

from fractions import Fraction

import networkx as nx


def maximum(costs, rows, limits):
    """Return the maximum of costs·x where rows·x ≤ limits, x ≥ 0 and limits ≥ 0 (Bland's rule)."""
    table = [
        [*map(Fraction, row), *(Fraction(k == r) for k in range(len(rows))), Fraction(limit)]
        for r, (row, limit) in enumerate(zip(rows, limits, strict=True))
    ]
    gains = [*map(Fraction, costs), *[Fraction(0)] * (len(rows) + 1)]
    basis = [len(costs) + r for r in range(len(rows))]
    while (column := next((j for j, gain in enumerate(gains[:-1]) if gain > 0), None)) is not None:
        ratios = [
            (row[-1] / row[column], basis[r], r) for r, row in enumerate(table) if row[column] > 0
        ]
        *_, leaving = min(ratios)
        pivot = table[leaving] = [entry / table[leaving][column] for entry in table[leaving]]
        for row in (*table, gains):
            if row is not pivot and (factor := row[column]):
                row[:] = [entry - factor * own for entry, own in zip(row, pivot, strict=True)]
        basis[leaving] = column
    return -gains[-1]


def _paths(network, classes):
    """Return the classes with traffic and a path, and every path as (class, set of arcs)."""
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(network.node_index)
    graph.add_edges_from((arc.src, arc.dst, arc) for arc in network.arcs)
    paths = [
        (traffic, {arc for *_, arc in edges})
        for traffic in classes
        if traffic.volume
        for edges in nx.all_simple_edge_paths(graph, traffic.src, traffic.dst)
    ]
    return list(dict.fromkeys(traffic for traffic, _ in paths)), paths


def least_utilisation(network, classes):
    routable, paths = _paths(network, classes)
    if not any(arcs for _, arcs in paths):
        return 0.0
    rows = [[*(arc in arcs for _, arcs in paths), 0] for arc in network.arcs]
    rows += [[*(-(own == traffic) for own, _ in paths), traffic.volume] for traffic in routable]
    limits = [arc.capacity for arc in network.arcs] + [0] * len(routable)
    return float(1 / maximum([0] * len(paths) + [1], rows, limits))


def most_flow(network, classes):
    routable, paths = _paths(network, classes)
    rows = [[arc in arcs for _, arcs in paths] for arc in network.arcs]
    rows += [[own == traffic for own, _ in paths] for traffic in routable]
    limits = [arc.capacity for arc in network.arcs] + [traffic.volume for traffic in routable]
    return float(maximum([1] * len(paths), rows, limits))
