"""What each variable name stands for."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ryu_sol.errors import InputError, unknown
from ryu_sol.model.problem import Capacity, Name, Place, Problem, RoutingCost, Subset, Var
from ryu_sol.network.arrays import Floats
from ryu_sol.network.instance import Instance
from ryu_sol.network.path import Path
from ryu_sol.paths.table import PathTable
from ryu_sol.solver.matrix import linear
from ryu_sol.solver.matrix.linear import Admitted, Computed, Linear, Listed, Load, Variable
from ryu_sol.solver.matrix.pools import generated_pool, given_pool
from ryu_sol.solver.matrix.program import Binaries, Rows, Solution
from ryu_sol.solver.matrix.resources import Resource, arcs_by_place, declare, weights_within
from ryu_sol.solver.matrix.scenarios import with_volumes

_BUILT_IN = {("bandwidth", True): "links", ("cpu", False): "middleboxes"}

_Entry = tuple[Linear, Sequence[int]]
"""A vector, and the rows of it that add up to a variable."""


class Symbols:
    """Resolves names against one problem, making features and variables as they are needed.

    With several traffic matrices, `volumes` has the classes' volumes under each, and the instance
    has their mean.
    """

    def __init__(
        self,
        problem: Problem,
        instance: Instance,
        previous: Solution | None,
        volumes: Floats | None = None,
    ) -> None:
        self._volumes = volumes
        self._common: Symbols | None = None
        """For the symbols of one matrix among several, those that all of them share."""
        self.problem, self.instance, self.previous = problem, instance, previous
        self.pool = None if problem.paths is None else given_pool(instance, problem.paths)
        network = problem.network
        self.nodes = _switches([*network.node_index, *instance.box_element])
        self.links = _switches([link.name for link in network.links])
        self.admitted = Linear.of(Admitted(len(instance.classes)))
        self.rows: list[Rows] = []
        """The rows that give helper variables their meaning."""
        self._vectors: dict[Hashable, Linear] = {}
        self._declare()
        wanted: dict[tuple[str, bool], dict[Place, None]] = {}
        for resource in self.resources:
            for place in resource.to_allocate:
                wanted.setdefault((resource.asked.resource, resource.on_links), {})[place] = None
        self.allocated = {key: (Variable(len(at)), list(at)) for key, at in wanted.items()}

    def by_matrix(self) -> list["Symbols"]:
        """Return the symbols of each matrix. Only loads and users' variables differ among them."""
        return [self] if self._volumes is None else list(map(self._under, self._volumes))

    def _under(self, volumes: Floats) -> "Symbols":
        own = copy(self)
        own._common, own.instance = self, with_volumes(self.instance, volumes)
        own._declare()
        return own

    def _declare(self) -> None:
        self.defined: dict[str, Linear] = {}
        capacities = [asked for asked in self.problem.constraints if isinstance(asked, Capacity)]
        self.resources = [declare(asked, self.instance, self.need_pool) for asked in capacities]

    def need_pool(self) -> PathTable:
        """Return the paths to choose from, generating them where none were given."""
        if self._common:
            return self._common.need_pool()
        if self.pool is None:
            self.pool = generated_pool(self.instance, self.previous)
        return self.pool

    def resource(self, name: str, on_links: bool) -> list[Resource]:
        """Return a resource's declarations; `bandwidth` and `cpu` need none."""
        same_kind = [resource for resource in self.resources if resource.on_links == on_links]
        found = [resource for resource in same_kind if resource.asked.resource == name]
        if not found and (name, on_links) in _BUILT_IN:
            asked = Capacity(name, "links" if on_links else "middleboxes", None, enforce=False)
            found = [declare(asked, self.instance, self.need_pool)]
            self.resources += found
        if not found:
            known = [resource.asked.resource for resource in same_kind]
            known += [name for name, of_links in _BUILT_IN if of_links == on_links]
            raise unknown(f"{'link' if on_links else 'node'} resource", name, known)
        return found

    def combination(self, coefficients: Mapping[Name, float]) -> Linear:
        """Return the sum of these variables, each times its coefficient, as one row."""
        mixes: dict[Linear, Any] = {}
        for name, coefficient in coefficients.items():
            if not np.isfinite(coefficient):
                raise InputError(f"the coefficient of {name} is {coefficient}; it must be finite")
            vector, rows = self._entry(name)
            if vector not in mixes:
                mixes[vector] = np.zeros((1, len(vector)))
            mixes[vector][0, rows] += coefficient
        return sum((vector.combined(mix) for vector, mix in mixes.items()), linear.constant(0))

    def _entry(self, name: Name) -> _Entry:
        if isinstance(name, Var):
            return getattr(self, f"_{name.kind}")(*name.key)
        if name not in self.defined:
            raise unknown("variable", name, self.defined)
        return self.defined[name], [0]

    def _vector(self, key: Hashable, make: Callable[[], Linear]) -> Linear:
        if key not in self._vectors:
            self._vectors[key] = make()
        return self._vectors[key]

    def _fraction(self, name: str, path: Path, per_path: bool = False) -> _Entry:
        pool, owner = self.need_pool(), self.instance.position(name)
        exists = path.exists_in(self.problem.network)
        at = pool.find(PathTable.of(self.instance, [(owner, path)]))[0] if exists else -1
        if at < 0:
            route = "-".join(path.nodes)
            raise InputError(f"class {name} has no path {route}; include it in the model's paths")
        feature = Listed(len(pool), pool, per_path=per_path)
        return self._vector(("paths", per_path), lambda: Linear.of(feature)), [at]

    def _path_on(self, name: str, path: Path) -> _Entry:
        return self._fraction(name, path, per_path=True)

    def _node_on(self, name: str) -> _Entry:
        return self._of(self.nodes.variable), [self.nodes.names.index(name)]

    def _link_on(self, name: str) -> _Entry:
        return self._of(self.links.variable), [self.links.names.index(name)]

    def _of(self, variable: Variable) -> Linear:
        return self._vector(variable, lambda: Linear.of(variable))

    def _allocation(self, name: str) -> _Entry:
        return self.admitted, [self.instance.position(name)]

    def _node_load(self, place: Place, name: str, on_links: bool = False) -> _Entry:
        resource, rows = self._locate(place, name, on_links)
        return resource.load, rows

    def _link_load(self, place: Place, name: str) -> _Entry:
        return self._node_load(place, name, on_links=True)

    def _node_allocation(self, place: Place, name: str, on_links: bool = False) -> _Entry:
        variable, places = self.allocated.get((name, on_links), (None, []))
        if variable and place in places:
            return self._of(variable), [places.index(place)]
        resource, rows = self._locate(place, name, on_links)
        if not np.isfinite(resource.limits[rows[0]]):
            raise InputError(f"{place} has no {name} capacity, neither given nor to allocate")
        return linear.constant(resource.limits[rows[0]]), [0]

    def _link_allocation(self, place: Place, name: str) -> _Entry:
        return self._node_allocation(place, name, on_links=True)

    def _allocated(self, name: str) -> _Entry:
        parts = [self._of(v) for (own, _), (v, _) in self.allocated.items() if own == name]
        if not parts and all(resource.asked.resource != name for resource in self.resources):
            raise unknown("resource", name, [r.asked.resource for r in self.resources])
        every = Linear.stacked(parts)
        return every, range(len(every))

    def _locate(self, place: Place, name: str, on_links: bool) -> tuple[Resource, list[int]]:
        arcs = set(self._arcs.get(place, ())) if on_links else set()
        for resource in self.resource(name, on_links):
            pairs = enumerate(zip(resource.keys, resource.members, strict=True))
            if rows := [row for row, (key, own) in pairs if key == place or arcs.intersection(own)]:
                return resource, rows
        raise InputError(f"{place} has no {name}; add it to that resource's capacities")

    @cached_property
    def _arcs(self) -> dict[Place, list[int]]:
        return arcs_by_place(self.instance)

    def _flow(self, by_volume: bool, classes: Subset) -> _Entry:
        return self.admitted.combined(self._weights(by_volume, classes)[None]), [0]

    def _routing_cost(self, cost: RoutingCost, by_volume: bool, classes: Subset) -> _Entry:
        weights = self._weights(by_volume, classes)
        if not callable(cost):
            steps = Load(self.instance.element_count, weights, scaled=False)
            return Linear.of(steps, getattr(self.instance, cost)[None]), [0]
        pool = self.need_pool()
        costs = np.array([cost(path) or 0 for path in pool], float) * weights[pool.owner]
        if not np.isfinite(costs).all():
            raise InputError("a path's routing cost is not a finite number")
        return Linear.of(Computed(1, pool, sparse.csc_array(costs[None]))), [0]

    def _weights(self, by_volume: bool, classes: Subset) -> Any:
        volume = self.instance.volume
        return weights_within(self.instance, volume if by_volume else np.ones(len(volume)), classes)

    def _change(self) -> _Entry:
        return self._vector("change", (self._common or self)._moved), [0]

    def _moved(self) -> Linear:
        """Return the sum of volume × max(0, old fraction − new), over all volume."""
        volume = self.instance.volume
        if self.previous is None or not volume.any() or not len(self.previous.paths):
            return linear.constant(0)
        paths, before = self.previous.paths, self.previous.fractions
        lost = linear.constant(before) - Linear.of(Listed(len(paths), paths))
        weights = volume[paths.owner] / volume.sum()
        # A path that had all of its class cannot gain, so only the others need a variable.
        whole = before >= 1 - 1e-12
        total = lost.combined((weights * whole)[None])
        if whole.all():
            return total
        moved = Linear.of(Variable(int((~whole).sum()), upper=1.0))
        self.rows.append(Rows(lost[np.flatnonzero(~whole)] - moved, "change", soft=False))
        return total + moved.combined(weights[None, ~whole])


def _switches(names: Sequence[str]) -> Binaries:
    distinct = list(dict.fromkeys(names))
    return Binaries(Variable(len(distinct), upper=1.0, binary=True), distinct)
