"""Traffic engineering without our engine: two baselines, and a judge of plans."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import islice, pairwise

import cvxpy as cp
import networkx as nx
import numpy as np
from scipy import sparse

from ryu_sol.model.plan import Plan
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import TrafficClass


def _graph(network: Network) -> nx.DiGraph:
    """Return the network with parallel links merged; each arc has a `capacity` and a `number`."""
    graph = nx.DiGraph()
    graph.add_nodes_from(network.node_index)
    for src, dst, _, capacity in network.arcs:
        if not graph.has_edge(src, dst):
            graph.add_edge(src, dst, capacity=0, number=graph.number_of_edges())
        graph[src][dst]["capacity"] += capacity
    return graph


def five_shortest(network: Network, classes: Sequence[TrafficClass]) -> float:
    """Return the least utilisation over five shortest paths a pair: the paper's method."""
    graph, owners, entries = _graph(network), [], []
    for owner, traffic in enumerate(classes):
        for path in islice(nx.shortest_simple_paths(graph, traffic.src, traffic.dst), 5):
            arcs = (graph[src][dst] for src, dst in pairwise(path))
            entries += [(traffic.volume / a["capacity"], a["number"], len(owners)) for a in arcs]
            owners.append(owner)
    shares, rows, columns = zip(*entries, strict=True)
    loads = sparse.csr_array((shares, (rows, columns)), (graph.number_of_edges(), len(owners)))
    totals = sparse.csr_array((np.ones(len(owners)), (owners, range(len(owners)))))
    x, peak = cp.Variable(len(owners), nonneg=True), cp.Variable()
    return cp.Problem(cp.Minimize(peak), [totals @ x == 1, loads @ x <= peak]).solve(cp.HIGHS)


def arc_flow(network: Network, classes: Sequence[TrafficClass]) -> float:
    """Return the least utilisation by the arc-flow LP, with one commodity for each source."""
    graph, index = _graph(network), network.node_index
    capacities = np.array([capacity for *_, capacity in graph.edges(data="capacity")])
    unit = capacities.mean()
    arriving = np.zeros((len(index), len(index)))
    for traffic in classes:
        arriving[index[traffic.dst], index[traffic.src]] += traffic.volume / unit
        arriving[index[traffic.src], index[traffic.src]] -= traffic.volume / unit
    flows, peak = cp.Variable((len(capacities), len(index)), nonneg=True), cp.Variable()
    conserved = nx.incidence_matrix(graph, oriented=True) @ flows == arriving
    within = cp.sum(flows, axis=1) <= peak * capacities / unit
    return cp.Problem(cp.Minimize(peak), [conserved, within]).solve(cp.HIGHS)


def judge(network: Network, plan: Plan) -> tuple[float, float, float]:
    """Return a plan's utilisation, stretch and paths a pair, from its paths alone."""
    hops = dict(nx.all_pairs_shortest_path_length(_graph(network)))
    loads: dict[tuple[str, str], float] = defaultdict(float)
    least = paths = 0.0
    for traffic, shares in plan.routes:
        assert abs(sum(fraction for _, fraction in shares) - 1) < 1e-6, traffic.name
        least, paths = least + traffic.volume * hops[traffic.src][traffic.dst], paths + len(shares)
        for path, fraction in shares:
            for arc in zip(path.links, path.nodes, strict=False):
                loads[arc] += traffic.volume * fraction
    utilisation = max(loads[arc.link, arc.src] / arc.capacity for arc in network.arcs)
    return utilisation, sum(loads.values()) / least, paths / len(plan.routes)
