"""Which classes have a path, and which paths their policies permit."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ryu_sol.network.arrays import Flags
from ryu_sol.network.instance import Instance
from ryu_sol.paths.forest import shortest_paths
from ryu_sol.paths.layers import LATENCY_SLACK, avoided_nodes, layered_classes, services_of
from ryu_sol.paths.table import PathTable


def routable(instance: Instance) -> Flags:
    """Return the classes that have a path within their policy."""
    found = np.zeros(len(instance.classes), bool)
    for graph, classes in layered_classes(instance, np.zeros(instance.element_count, bool)):
        shape, steps = (graph.size, graph.size), np.ones(len(graph.tail))
        matrix = sparse.csr_array((steps, (graph.tail, graph.head)), shape)
        if not len(graph.exits):
            continue
        if graph.max_latency is None and connected_components(matrix, connection="strong")[0] == 1:
            found[classes] = True
        else:
            found[shortest_paths(graph, instance, classes, graph.latency).classes] = True
    return found


def why_unroutable(instance: Instance, index: int) -> str:
    """Return, for a class with no path, what it needed."""
    traffic, network = instance.classes[index], instance.network
    policy, chain = traffic.policy, services_of(traffic.policy, network)
    for service in chain:
        if not any(service in box.services for box in network.middleboxes):
            return f"no middlebox offers {service}"
    needs = [
        f" through {', '.join(chain)}" if chain else "",
        f" that avoids {', '.join(policy.avoid)}" if policy.avoid else "",
        f" within {policy.max_latency * 1e3:g} ms" if policy.max_latency is not None else "",
    ]
    return f"no path from {traffic.src} to {traffic.dst}{''.join(needs)}"


def permitted(paths: PathTable, *, extra_stops: bool) -> Flags:
    """Return the paths that keep to their class's policy, perhaps with further middleboxes."""
    instance = paths.instance
    valid = _follows_chain(paths, extra_stops)
    for number, policy in enumerate(instance.policies):
        if policy.max_latency is not None:
            late = paths.total(instance.latency[paths.steps]) > policy.max_latency * LATENCY_SLACK
            valid &= ~late | (instance.policy[paths.owner] != number)
        if policy.avoid:
            entered = instance.head[paths.steps]
            barred = avoided_nodes(policy.avoid, instance.network)[entered]
            for ends in (instance.src, instance.dst):
                barred &= entered != paths.spread(ends[paths.owner])
            valid &= paths.without_steps(barred) | (instance.policy[paths.owner] != number)
    return valid


def connected(paths: PathTable) -> Flags:
    """Return the paths whose steps lead, one after another, from their source to their sink."""
    instance, moving = paths.instance, paths.lengths > 0
    heads = instance.head[paths.steps]
    before, end = np.roll(heads, 1), instance.src[paths.owner]
    before[paths.start[:-1][moving]] = end[moving]
    end[moving] = heads[paths.start[1:][moving] - 1]
    arrives = end == instance.dst[paths.owner]
    return arrives & paths.without_steps(before != instance.tail[paths.steps])


def _follows_chain(paths: PathTable, extra_stops: bool) -> Flags:
    instance, boxes = paths.instance, paths.instance.network.middleboxes
    chains = [services_of(policy, instance.network) for policy in instance.policies]
    serves = np.zeros((len(chains), max(map(len, chains), default=0) + 1, len(boxes)), bool)
    for number, chain in enumerate(chains):
        for stage, service in enumerate(chain):
            serves[number, stage] = [service in box.services for box in boxes]
    stops = np.flatnonzero(paths.steps >= instance.arc_count)
    path = np.searchsorted(paths.start, stops, "right") - 1
    rank = np.arange(len(stops)) - np.searchsorted(path, path)
    policy, done = instance.policy[paths.owner], np.zeros(len(paths), int)
    for turn in range(rank.max(initial=-1) + 1):
        own, box = path[rank == turn], paths.steps[stops[rank == turn]] - instance.arc_count
        done[own] += serves[policy[own], done[own], box]
    complete = done == np.array(list(map(len, chains)), int)[policy]
    return complete if extra_stops else complete & (done == np.bincount(path, minlength=len(paths)))
