"""What ordinary routing would do, for a solve that runs out of time before it has done better."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from ryu_sol.network.arrays import Floats
from ryu_sol.paths.ecmp import EqualCost
from ryu_sol.paths.table import PathTable
from ryu_sol.solver.colgen.master import RestrictedMaster
from ryu_sol.solver.colgen.objective import MasterObjective
from ryu_sol.solver.colgen.pricing import Pricer, Routing
from ryu_sol.solver.matrix.linear import Admitted, Load


def ordinary_routing(
    master: RestrictedMaster, objective: MasterObjective, pricer: Pricer
) -> Routing | None:
    """Return shortest-path routing or ECMP, if one meets the limits and beats the master's point.

    Both are tried by link `weight` and by hops. Where classes may be refused, `Admission` serves.
    """
    program, best, peak = pricer.program, None, master.peak(objective)
    instance = program.instance
    if not _can_tell(master, pricer):
        return None
    for parts in _candidates(pricer):
        activity = _activity(master, parts, program.allowed.astype(float))
        own = (activity[objective.peak] / objective.units).max()
        if own < peak and master.meets(objective, activity):
            best, peak = parts, own
    if best is None:
        return None
    idle, _ = pricer.price({}).routing.paths(program.allowed & (instance.volume == 0))
    tables, fractions = zip((idle, np.ones(len(idle))), *(p.paths() for p in best), strict=True)
    return Routing([], PathTable.joined(tables), np.concatenate(fractions))


def _can_tell(master: RestrictedMaster, pricer: Pricer) -> bool:
    """Return whether such routing keeps to the policies, and link loads alone give every row."""
    program, graphs = pricer.program, [graph for graph, _ in pricer.graphs]
    volume, features = program.instance.volume, master.system.features
    by_volume = [f for f in features if isinstance(f, Load) and f.weights is volume]
    return (
        program.pool is None
        and bool((program.required == program.allowed).all())
        and not (program.variables or program.waypoints)
        and all(len(graph.exits) == 1 and graph.max_latency is None for graph in graphs)
        and all(isinstance(f, Admitted) or f in by_volume for f in features)
        and all(feature.cohort is None for feature in by_volume)
    )


def _candidates(pricer: Pricer) -> Iterator[list[EqualCost]]:
    instance, arcs = pricer.instance, pricer.instance.arc_count
    metrics = [instance.hops]
    if len(np.unique(instance.weight[:arcs])) > 1:
        metrics.append(instance.weight)
    busy = [(graph, own[instance.volume[own] > 0]) for graph, own in pricer.graphs]
    for weights, ecmp in product(metrics, (True, False)):
        yield [EqualCost(g, instance, own, weights, ecmp=ecmp) for g, own in busy if len(own)]


def _activity(master: RestrictedMaster, parts: list[EqualCost], admitted: Floats) -> Floats:
    activity = master.system.constant.copy()
    for feature in master.system.features:
        amounts = admitted
        if isinstance(feature, Load):
            loads = (part.loads(feature.weights, feature.scaled) for part in parts)
            amounts = sum(loads, np.zeros(feature.size))
        activity += master.system.terms[feature] @ amounts
    return activity
