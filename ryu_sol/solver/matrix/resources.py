"""The load that paths put on a resource, and the rows that limit it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ryu_sol.errors import InputError
from ryu_sol.model.problem import ALLOCATE, Amount, Capacity, PerClass, Place
from ryu_sol.network.arrays import Floats, Ints
from ryu_sol.network.instance import Instance
from ryu_sol.network.units import check_amount
from ryu_sol.paths.table import PathTable
from ryu_sol.solver.matrix import linear
from ryu_sol.solver.matrix.linear import (
    Computed,
    Crossed,
    Linear,
    Load,
    Matrix,
    Variable,
    ones,
    volume_load,
)
from ryu_sol.solver.matrix.program import Goal, Rows


@dataclass(frozen=True, eq=False)
class Resource:
    """A declared resource, with a row for each link direction, middlebox or switch."""

    asked: Capacity
    keys: Sequence[Place]
    """The key under which each row's capacity was given."""
    places: Sequence[str]
    members: Sequence[Sequence[int]]
    """The elements, or the switch, that each row covers."""
    load: Linear
    limits: Floats
    """Infinite for no limit, and NaN for a capacity to allocate."""
    links: Sequence[str]

    @property
    def on_links(self) -> bool:
        """Whether it is a resource of links, not of nodes."""
        return self.asked.part == "links"

    @property
    def to_allocate(self) -> list[Place]:
        """The keys whose capacity the solve chooses."""
        return _at(self.keys, np.flatnonzero(np.isnan(self.limits)))

    def rows(self, allocated: tuple[Variable, Sequence[Place]] | None) -> Rows | None:
        """Return the rows that keep the load within capacity, if there are any."""
        open_ = np.isnan(self.limits)
        kept = np.flatnonzero(open_ | (np.isfinite(self.limits) & self.asked.enforce))
        if not len(kept):
            return None
        excess = self.load - np.where(np.isfinite(self.limits), self.limits, 0)
        if allocated and open_.any():
            variable, keys = allocated
            columns = [keys.index(key) for key in self.to_allocate]
            shape = len(self.keys), variable.size
            excess -= Linear.of(variable, ones(np.flatnonzero(open_), columns, shape))
        label = f"{self.asked.resource} of"
        in_bits = self.asked.cost is None and not self.asked.per_path
        return Rows(
            excess[kept], label, _at(self.places, kept), True, _at(self.links, kept), in_bits
        )


def peak_goal(resources: Sequence[Resource], relative: bool) -> Goal:
    """Return the goal of the least load at the busiest place."""
    load = Linear.stacked(resource.load for resource in resources)
    limits = np.concatenate([resource.limits for resource in resources])
    links = [link for resource in resources for link in resource.links]
    places = [place for resource in resources for place in resource.places]
    sized = np.flatnonzero(np.isfinite(limits) & (limits > 0))
    if not relative or not len(sized):
        return Goal(load if len(load) else linear.constant(0), places=places)
    links = _at(links, sized) if len(links) == len(limits) else []
    utilisation = load[sized] * (1 / limits[sized])
    name, places = resources[0].asked.resource, _at(places, sized)
    return Goal(utilisation, "min", links, limits[sized], places=places, resource=name)


def declare(asked: Capacity, instance: Instance, pool: Callable[[], PathTable]) -> Resource:
    """Return a resource; `pool` is called only if its cost must be worked out path by path."""
    find = {"links": _on_links, "middleboxes": _on_boxes, "switches": _on_switches}[asked.part]
    rows = find(asked.limits, instance)
    keys, places, members, amounts = zip(*rows, strict=True) if rows else ((), (), (), ())
    limits = [np.inf if a is None else np.nan if a == ALLOCATE else a for a in amounts]
    count = len(instance.network.nodes) if asked.part == "switches" else instance.element_count
    covered = [(row, member) for row, own in enumerate(members) for member in own]
    covering, member = np.array(covered, int).reshape(-1, 2).T
    cover = ones(covering, member, (len(rows), count))
    if asked.cost is None or isinstance(asked.cost, PerClass):
        load = _declared_load(asked, instance, cover)
    else:
        load = _computed_load(asked, instance, pool(), keys, cover)
    is_own = asked.limits is None or asked.resource == "bandwidth"
    is_bandwidth = is_own and asked.part == "links" and asked.cost is None and rows
    links = [instance.network.arcs[own[0]].link for own in members] if is_bandwidth else []
    return Resource(asked, keys, places, members, load, np.array(limits, float), links)


def weights_within(instance: Instance, weights: Floats, classes: frozenset[str] | None) -> Floats:
    """Return weights that are zero outside these classes."""
    return weights if classes is None else weights * instance.members(classes)


_Row = tuple[Place, str, list[int], Amount]
_Limits = Mapping[Place, Amount] | None


def _on_links(limits: _Limits, instance: Instance) -> list[_Row]:
    arcs = instance.network.arcs
    names = [f"link {arc.link} from {arc.src}" for arc in arcs]
    if limits is None:
        return [(arc.link, names[at], [at], arc.capacity) for at, arc in enumerate(arcs)]
    between = arcs_by_place(instance)
    rows: list[_Row] = []
    for key, amount in limits.items():
        own = between.get(key, [])
        if isinstance(key, str):
            rows += [(key, names[at], [at], amount) for at in own]
        elif own:
            name = names[own[0]] if len(own) == 1 else f"the links from {key[0]} to {key[1]}"
            rows.append((key, name, own, amount))
        else:
            raise InputError(f"a capacity is given from {key[0]} to {key[1]}, but no link goes so")
    return rows


def arcs_by_place(instance: Instance) -> dict[Place, list[int]]:
    """Return the arcs of each link name, and those between each pair of ends."""
    found: dict[Place, list[int]] = {}
    for at, arc in enumerate(instance.network.arcs):
        for key in (arc.link, (arc.src, arc.dst)):
            found.setdefault(key, []).append(at)
    return found


def _on_boxes(limits: _Limits, instance: Instance) -> list[_Row]:
    boxes, element = instance.network.middleboxes, instance.box_element
    rows: list[_Row] = []
    for key, amount in ({b.name: b.capacity for b in boxes} if limits is None else limits).items():
        if isinstance(key, str) and key in element:
            rows.append((key, f"middlebox {key}", [element[key]], amount))
        else:
            rows.append(
                (key, f"node {key}", [element[b.name] for b in boxes if b.switch == key], amount)
            )
    return rows


def _on_switches(limits: _Limits, instance: Instance) -> list[_Row]:
    network = instance.network
    if limits is None:
        limits = {node.id: node.tcam for node in network.nodes}
    return [
        (key, f"switch {key}", [network.node_index[network.node(key).id]], amount)
        for key, amount in limits.items()
    ]


def _declared_load(asked: Capacity, instance: Instance, cover: Matrix) -> Linear:
    weights = np.ones(len(instance.classes)) if asked.per_path else instance.volume
    if isinstance(asked.cost, PerClass):
        costs = ((traffic, asked.cost.amount(traffic)) for traffic in instance.classes)
        weights = np.array([_checked(cost, asked, traffic.name) for traffic, cost in costs])
    elif asked.part == "middleboxes" and ((cpu := instance.of_policy("cpu_cost")) != 1).any():
        weights = weights * cpu
    weights = weights_within(instance, weights, asked.classes)
    if asked.part == "switches":
        return Linear.of(Crossed(cover.shape[1], weights, per_path=asked.per_path), cover)
    plain = weights is instance.volume
    return Linear.of(volume_load(instance) if plain else Load(cover.shape[1], weights), cover)


def _computed_load(
    asked: Capacity, instance: Instance, pool: PathTable, keys: Sequence[Place], cover: Matrix
) -> Linear:
    assert callable(asked.cost)
    arcs, within = instance.network.arcs, instance.members(asked.classes).astype(float)
    size = cover.shape[1]
    touching = Crossed(size, within) if asked.part == "switches" else Load(size, within, False)
    visits = sparse.csc_array(touching.on(pool), copy=True)
    visits.sum_duplicates()
    covering = cover.tocsc()
    rows_at = np.split(covering.indices, covering.indptr[1:-1])
    entries: list[tuple[float, int, int]] = []
    for column, (path, owner) in enumerate(zip(pool, pool.owner.tolist(), strict=True)):
        traffic, own = instance.classes[owner], slice(*visits.indptr[column : column + 2])
        for member, times in zip(visits.indices[own], visits.data[own], strict=True):
            for row in rows_at[member] if times else ():
                cost = asked.cost(
                    arcs[member] if asked.part == "links" else keys[row], traffic, path
                )
                entries.append((times * _checked(cost, asked, traffic.name), row, column))
    amounts, rows, columns = np.array(entries).reshape(-1, 3).T
    matrix = sparse.csc_array(
        (amounts, (rows.astype(int), columns.astype(int))), (len(keys), len(pool))
    )
    return Linear.of(Computed(len(keys), pool, matrix, per_path=asked.per_path))


def _checked(cost: float | None, asked: Capacity, name: str) -> float:
    check_amount(cost or 0, f"the {asked.resource} cost of class {name}")
    return float(cost or 0)


def _at(items: Sequence[Any], rows: Ints) -> list[Any]:
    return [items[row] for row in rows] if items else []
