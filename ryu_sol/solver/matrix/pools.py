"""Paths that come from outside the search: given, generated, or in a previous plan."""

from collections.abc import Mapping, Sequence

import numpy as np

from ryu_sol.errors import InputError
from ryu_sol.model.plan import Plan
from ryu_sol.model.routes import Routes
from ryu_sol.network.arrays import Floats, Ints
from ryu_sol.network.instance import Instance
from ryu_sol.network.path import Path
from ryu_sol.network.topology import Network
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


def is_cut_short(pool: PathTable) -> bool:
    """Return whether some class of a generated pool may have further paths."""
    from ryu_sol.paths.generation import DEFAULT_LIMIT

    return bool(np.bincount(pool.owner).max(initial=0) >= DEFAULT_LIMIT)


def surviving(plan: Plan, instance: Instance, *, extra_stops: bool) -> Solution:
    """Return the paths of a plan that are still valid for a class of the same name."""
    if isinstance(plan.routes, Routes):
        paths, fractions = _from_arrays(plan.routes, instance)
    else:
        paths, fractions = _from_values(plan, instance)
    valid = permitted(paths, extra_stops=extra_stops) & (fractions > 0)
    return Solution(paths.take(np.flatnonzero(valid)), fractions[valid], {}, warm_duals=plan._hints)


def _from_values(plan: Plan, instance: Instance) -> tuple[PathTable, Floats]:
    listed, fractions = [], []
    for traffic, shares in plan.routes:
        if (owner := instance.index.get(traffic.name)) is None:
            continue
        now = instance.classes[owner]
        for path, fraction in shares:
            same_ends = (path.nodes[0], path.nodes[-1]) == (now.src, now.dst)
            if same_ends and path.exists_in(instance.network):
                listed.append((owner, path))
                fractions.append(fraction)
    paths, merged = PathTable.of(instance, listed).distinct()
    return paths, np.bincount(merged, fractions, len(paths)).astype(float)


def _from_arrays(routes: Routes, instance: Instance) -> tuple[PathTable, Floats]:
    old, before = routes.paths, routes.paths.instance
    owner = _positions(before.names, instance.names)
    node = _positions(list(before.network.node_index), list(instance.network.node_index))
    element = _positions(_elements(before.network), _elements(instance.network))
    known = np.flatnonzero(owner >= 0)
    same = np.zeros(len(owner), bool)
    same[known] = (node[before.src[known]] == instance.src[owner[known]]) & (
        node[before.dst[known]] == instance.dst[owner[known]]
    )
    steps = element.astype(np.int32)[old.steps]
    valid = same[old.owner]
    valid[np.searchsorted(old.start, np.flatnonzero(steps < 0), "right") - 1] = False
    paths = PathTable(instance, owner[old.owner], old.start, steps)
    return paths.take(np.flatnonzero(valid)), routes.fractions[valid]


def _positions(old: Sequence[object], new: Sequence[object]) -> Ints:
    """Return where each old item is among the new, or -1."""
    if old == new:
        return np.arange(len(old))
    index = {item: at for at, item in enumerate(new)}
    return np.array([index.get(item, -1) for item in old], int)


def _elements(network: Network) -> list[tuple[str, ...]]:
    return [*(arc[:3] for arc in network.arcs), *((b.name, b.switch) for b in network.middleboxes)]
