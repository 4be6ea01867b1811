"""Paths that come from outside the search: given, generated, or in a previous plan."""

from collections.abc import Mapping, Sequence

import numpy as np

from ryu_sol.errors import InputError
from ryu_sol.model.plan import Plan
from ryu_sol.model.problem import Problem, Require
from ryu_sol.model.repair import surviving_paths
from ryu_sol.network.instance import Instance
from ryu_sol.network.path import Path
from ryu_sol.paths.policies import permitted
from ryu_sol.paths.table import PathTable
from ryu_sol.solver.matrix.program import Solution


def given_pool(instance: Instance, paths: Mapping[str, Sequence[Path]]) -> PathTable:
    """Return those of the paths that exist in the network and keep to their class's policy."""
    listed = []
    for owner, traffic in enumerate(instance.classes):
        for path in paths.get(traffic.name, ()):
            if (path.nodes[0], path.nodes[-1]) != (traffic.src, traffic.dst):
                route, ends = "-".join(path.nodes), f"{traffic.src} to {traffic.dst}"
                raise InputError(f"class {traffic.name} goes from {ends}, but has path {route}")
            if path.exists_in(instance.network):
                listed.append((owner, path))
    pool = PathTable.of(instance, listed).distinct()[0]
    return pool.take(np.flatnonzero(permitted(pool, extra_stops=True)))


def generated_pool(instance: Instance, previous: Solution | None) -> PathTable:
    """Return each class's shortest paths, and its previous ones."""
    from ryu_sol.paths.generation import generate_paths

    pool = given_pool(instance, generate_paths(instance.network, instance.classes))
    return PathTable.joined([pool, previous.paths]).distinct()[0] if previous else pool


def is_cut_short(problem: Problem, pool: PathTable) -> bool:
    """Return whether some class of a generated pool may have further paths."""
    from ryu_sol.paths.generation import DEFAULT_LIMIT

    return allows_detours(problem) or bool(np.bincount(pool.owner).max(initial=0) >= DEFAULT_LIMIT)


def allows_detours(problem: Problem) -> bool:
    """Return whether a walk may turn back to pass a place that is on. No list has all of those."""
    return any(isinstance(own, Require) and own.quantifier == "some" for own in problem.constraints)


def surviving(plan: Plan, instance: Instance, *, extra_stops: bool) -> Solution:
    """Return the paths of a plan that are still valid for a class of the same name."""
    paths, fractions = surviving_paths(plan, instance, extra_stops=extra_stops)
    return Solution(paths, fractions, {}, warm_duals=plan._hints)
