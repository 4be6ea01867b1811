"""Pricing: each class's cheapest path, given a price on every feature."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import repeat
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ryu_sol.network.arrays import Flags, Floats, Ints
from ryu_sol.network.instance import Instance
from ryu_sol.paths.forest import Forest, shortest_paths, shortest_paths_by_class
from ryu_sol.paths.layers import LayeredGraph, layered_classes
from ryu_sol.paths.table import PathTable
from ryu_sol.solver.matrix.linear import (
    Admitted,
    Crossed,
    Feature,
    Linear,
    Listed,
    Load,
    Loads,
    Matrix,
    ones,
)
from ryu_sol.solver.matrix.program import Program, Solution

Prices = Mapping[Feature, Floats]

_WORTH_SHARING = 8
"""Costs that fewer sources than this have in common are searched along with all the others."""
_NEGLIGIBLE = 1e-7
"""A negative price below this part of the largest is rounding, which Dijkstra may ignore."""
_JITTER = 1e-10
"""The part by which prices are varied to break ties: less than what counts as a reduced cost."""
_HOP_COST = 1e-12
"""The part of the least price that each hop adds: enough to break ties, too little to matter."""


@dataclass(frozen=True, eq=False)
class Routing:
    """A way to route the classes: some along trees, some in fractions on listed paths."""

    forests: list[Forest]
    listed: PathTable
    fractions: Floats
    _usage: dict[Linear, Matrix] = field(default_factory=dict, repr=False)

    def usage(self, linear: Linear) -> Matrix:
        """Return what the classes of each source node (columns) add to each row."""
        if linear in self._usage:
            return self._usage[linear]
        instance = self.listed.instance
        total = sparse.csc_array((len(linear), len(instance.network.nodes)))
        for feature in linear.features:
            parts = [_from_trees(feature, forest, instance) for forest in self.forests]
            if len(self.listed):
                parts.append(_by_source(feature, self.listed, self.fractions))
            if parts:
                total += linear.terms[feature].tocsc() @ sum(parts[1:], parts[0])
        return self._usage.setdefault(linear, total)

    def paths(self, wanted: Flags) -> tuple[PathTable, Floats]:
        """Return the paths and fractions of some classes."""
        instance, kept = self.listed.instance, np.flatnonzero(wanted[self.listed.owner])
        grown = [forest.only(wanted[forest.classes]).paths(instance) for forest in self.forests]
        table = PathTable.joined([self.listed.take(kept), *grown])
        return table, np.append(self.fractions[kept], np.ones(len(table) - len(kept)))


class PricingResult(NamedTuple):
    """The cheapest routing, and what each class pays on its cheapest path."""

    routing: Routing
    costs: Floats
    total: float
    """What all pay, where a class that need not be routed stays away rather than pay."""
    exact: bool


class _Charge(NamedTuple):
    """Class `c` pays `weights[c] × prices[cohort[c], element]` at each step."""

    weights: Floats
    prices: Floats
    scaled: bool
    cohort: Ints | None = None


class Pricer:
    """Searches a program's pool or, where it has none, all paths that the policies permit."""

    def __init__(self, program: Program) -> None:
        self.program, self.instance = program, program.instance
        self._random = np.random.default_rng(0)
        self._amounts: dict[tuple[Feature, PathTable], Matrix] = {}

    def price(self, prices: Prices, varied: bool = False) -> PricingResult:
        """Return the cheapest routing under these prices; if `varied`, chance breaks ties."""
        program, prices = self.program, {f: price for f, price in prices.items() if price.any()}
        forests: list[Forest] = []
        if program.pool is not None:
            exact, tables = True, [program.pool]
            costs = np.full(len(program.allowed), np.inf)
        else:
            forests, costs, exact = self._search(prices, varied)
            tables = [feature.listed for feature in prices if isinstance(feature, Listed)]
        on_tree, picks = np.isfinite(costs), [PathTable.of(self.instance)]
        for table in tables:
            best, cost = self._cheapest_listed(table, prices)
            owner = table.owner[best]
            wins = cost <= costs[owner]
            costs[owner[wins]], on_tree[owner[wins]] = cost[wins], False
            picks = [p.take(np.flatnonzero(~np.isin(p.owner, owner[wins]))) for p in picks]
            picks.append(table.take(best[wins]))
        taken = program.required | (costs < 0)
        listed = PathTable.joined([pick.take(np.flatnonzero(taken[pick.owner])) for pick in picks])
        forests = [forest.only((taken & on_tree)[forest.classes]) for forest in forests]
        routing = Routing(forests, listed, np.ones(len(listed)))
        return PricingResult(routing, costs, float(costs[taken].sum()), exact)

    def _cheapest_listed(self, table: PathTable, prices: Prices) -> tuple[Ints, Floats]:
        costs = np.zeros(len(table))
        for feature, price in prices.items():
            if (feature, table) not in self._amounts:
                self._amounts[feature, table] = feature.on(table)
            costs += price @ self._amounts[feature, table]
        usable = np.flatnonzero(is_open(self.program, table))
        order = usable[np.lexsort((table.lengths[usable], costs[usable], table.owner[usable]))]
        best = order[np.diff(table.owner[order], prepend=-1) > 0]
        return best, costs[best]

    @cached_property
    def graphs(self) -> list[tuple[LayeredGraph, Ints]]:
        """Each layered graph, with the classes whose walks it has. A class may be in several."""
        allowed, instance = self.program.allowed, self.instance
        graphs = list(layered_classes(instance, self.program.closed))
        for bound, elements, avoid, or_no_links in self.program.waypoints:
            free = [(graph, classes[~bound[classes]]) for graph, classes in graphs]
            if or_no_links:
                local = bound & (instance.src == instance.dst)
                free += [(g.avoiding(instance.hops > 0), own[local[own]]) for g, own in graphs]
            graphs = free + [
                (graph.avoiding(elements) if avoid else graph.through(elements), own)
                for graph, classes in graphs
                if len(own := classes[bound[classes]])
            ]
        graphs_in_use = ((graph, classes[allowed[classes]]) for graph, classes in graphs)
        return [(g, classes) for g, classes in graphs_in_use if len(classes) and len(g.exits)]

    def _search(self, prices: Prices, varied: bool) -> tuple[list[Forest], Floats, bool]:
        instance, charges, exact = self.instance, [], True
        fixed = np.zeros(len(instance.classes))
        for feature, price in prices.items():
            if isinstance(feature, Admitted):
                fixed += price
            elif isinstance(feature, Load):
                table = price.reshape(-1, instance.element_count)
                if varied:  # prices are only lowered, so the bound stays valid
                    table = table * (1 - _JITTER * self._random.random(table.shape))
                charges.append(_Charge(feature.weights, table, feature.scaled, feature.cohort))
            elif isinstance(feature, Loads):
                tables = price.reshape(len(feature.weights), 1, -1)
                charges += map(_Charge, feature.weights, tables, repeat(True))
            elif isinstance(feature, Crossed):
                fixed += feature.weights * price[instance.src]
                entering = price[instance.head] * instance.hops
                charges.append(_Charge(feature.weights, entering[None], scaled=False))
                exact &= not _may_return(self.program)
            else:
                exact &= isinstance(feature, Listed) and price.max() <= 0
        exact &= all(
            charge.prices.min() >= -_NEGLIGIBLE * charge.prices.max() for charge in charges
        )
        forests: list[Forest] = []
        costs = np.full(len(fixed), np.inf)
        for graph, classes in self.graphs:
            for forest, size in _grow_all(graph, instance, classes, charges):
                cost, before = forest.distance * size[forest.classes], costs[forest.classes]
                if np.isfinite(before).any():  # each class keeps the cheaper of its graphs
                    beaten = forest.classes[cost < before]
                    forests = [other.only(~np.isin(other.classes, beaten)) for other in forests]
                    forest, cost = forest.only(cost < before), cost[cost < before]
                costs[forest.classes] = cost
                forests.append(forest)
        return forests, costs + fixed, exact


def overcharges(program: Program) -> bool:
    """Return whether pricing may charge a walk twice for a switch that counts only once."""
    features = (feature for linear in program.linears for feature in linear.features)
    charged = any(isinstance(feature, Crossed) for feature in features)
    return program.pool is None and charged and _may_return(program)


def _may_return(program: Program) -> bool:
    """Return whether a best walk may cross a switch twice, on its way to a box or a waypoint."""
    chained = any(policy.chain for policy in program.instance.policies)
    return chained or any(not rule.avoid for rule in program.waypoints)


def is_open(program: Program, paths: PathTable) -> Flags:
    """Return which paths are of an allowed class and take no closed element."""
    usable = program.allowed[paths.owner]
    if program.closed.any():
        usable &= paths.total(program.closed[paths.steps].astype(int)) == 0
    for classes, elements, avoid, or_no_links in program.waypoints:
        taken = paths.total(elements[paths.steps].astype(int)) > 0
        if or_no_links:
            taken |= paths.total(program.instance.hops[paths.steps]) == 0
        usable &= ~classes[paths.owner] | (taken != avoid)
    return usable


def usable_part(program: Program, start: Solution | None) -> tuple[PathTable, Floats]:
    """Return the open paths of a solution, with each required class's fractions summing to 1."""
    if start is None:
        return PathTable.of(program.instance), np.zeros(0)
    usable = is_open(program, start.paths)
    if program.pool is not None:
        usable &= program.pool.find(start.paths) >= 0
    paths = start.paths.take(np.flatnonzero(usable))
    owner, fractions = paths.owner, start.fractions[usable]
    required, routed = program.required[owner], np.bincount(owner, fractions)[owner]
    fractions = np.where(required & (routed == 0), 1, fractions)
    routed = np.bincount(owner, fractions)[owner]
    return paths, fractions / np.where(required, routed, np.maximum(routed, 1))


def cheapest(program: Program, element_costs: Floats) -> PathTable:
    """Return the cheapest valid path of each allowed class that has one."""
    everyone = np.ones(len(program.allowed))
    step = Load(program.instance.element_count, everyone, scaled=False)
    pricer = Pricer(replace(program, required=program.allowed))
    return pricer.price({step: element_costs}).routing.paths(program.allowed)[0]


def _grow_all(
    graph: LayeredGraph, instance: Instance, classes: Ints, charges: list[_Charge]
) -> Iterator[tuple[Forest, Floats]]:
    """Yield forests, with the size by which each class multiplies its distance in them."""
    weights, costs = _edge_costs(graph, instance, classes, charges)
    size = np.zeros(len(instance.classes))
    size[classes] = weights.sum(axis=1)
    paying = size[classes] > 0
    if not paying.all():
        yield shortest_paths(graph, instance, classes[~paying], instance.hops[graph.element]), size
        classes, weights = classes[paying], weights[paying]
    if len(classes) and len(costs) == 1:
        yield shortest_paths(graph, instance, classes, costs[0]), size
    elif len(classes):
        # Classes whose weights are in proportion have the same cheapest paths.
        mixes = weights / size[classes, None]
        signature = np.log(np.maximum(mixes, 1e-300)) @ np.sqrt(np.arange(len(costs)) + np.pi)
        _, first, kind = np.unique(np.round(signature, 9), return_index=True, return_inverse=True)
        nodes = len(instance.network.nodes)
        sources = np.bincount(np.unique(kind * nodes + instance.src[classes]) // nodes)
        for number in np.flatnonzero(sources >= _WORTH_SHARING):
            own_costs = mixes[first[number]] @ costs
            yield shortest_paths(graph, instance, classes[kind == number], own_costs), size
        rest = sources[kind] < _WORTH_SHARING
        for forest in shortest_paths_by_class(
            graph, instance, classes[rest], mixes[rest], costs, kind[rest]
        ):
            yield forest, size


def _edge_costs(
    graph: LayeredGraph, instance: Instance, classes: Ints, charges: list[_Charge]
) -> tuple[Floats, Floats]:
    """Return weights and costs such that `weights @ costs` is each class's cost of each edge."""
    merged: dict[tuple[int, ...], tuple[Floats, Floats]] = {}
    for weights, prices, scaled, cohort in charges:
        for block in np.flatnonzero(prices.any(axis=1)):
            cost = prices[block, graph.element] * (graph.factor if scaled else 1)
            if not (cost > 0).any():
                continue
            key = (id(weights),) if cohort is None else (id(weights), id(cohort), int(block))
            if key in merged:
                merged[key][1][:] += cost
            else:
                own = weights[classes]
                merged[key] = own if cohort is None else own * (cohort[classes] == block), cost
    if not merged:
        return np.zeros((len(classes), 0)), np.zeros((0, len(graph.element)))
    columns, rows = zip(*merged.values(), strict=True)
    costs = np.maximum(rows, 0)
    # Among paths that cost the same, the one with the fewest hops is to win.
    least = np.min(costs, axis=1, where=costs > 0, initial=np.inf)
    return np.transpose(columns), costs + _HOP_COST * least[:, None] * instance.hops[graph.element]


def _by_source(feature: Feature, paths: PathTable, fractions: Floats) -> Matrix:
    instance = paths.instance
    shape = len(paths), len(instance.network.nodes)
    sources = ones(np.arange(len(paths)), instance.src[paths.owner], shape)
    return feature.on(paths) @ (sparse.diags_array(fractions) @ sources).tocsc()


def _from_trees(feature: Feature, forest: Forest, instance: Instance) -> Matrix:
    if isinstance(feature, Load) and feature.cohort is None:
        return forest.loads(instance, feature.weights, feature.scaled)
    if isinstance(feature, Loads):
        loads = [forest.loads(instance, weights, scaled=True) for weights in feature.weights]
        return sparse.vstack(loads, format="csc")
    if isinstance(feature, Admitted):
        shape = feature.size, len(instance.network.nodes)
        return ones(forest.classes, instance.src[forest.classes], shape)
    return _by_source(feature, forest.paths(instance), np.ones(len(forest.classes)))
