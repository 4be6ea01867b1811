"""Cuts for choosing places that traffic has to visit, as in facility location."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from scipy import sparse

from ryu_sol.model import backend
from ryu_sol.model.integer.gates import Gates, Need
from ryu_sol.model.linear import Feature, Linear, Load, Matrix, Values, Variable, constant, ones
from ryu_sol.model.pricer import Pricer
from ryu_sol.model.program import Program
from ryu_sol.paths.pricing.instance import Flags, Floats, Ints
from ryu_sol.paths.pricing.layers import services_of

_LARGEST_TABLE = 2e7
"""Beyond this many classes × places, their costs are not tabulated."""


def choices(gates: Gates) -> Iterator[tuple[Need, Ints]]:
    """Yield each set of gates of which every path of some classes needs one."""
    instance, network = gates.program.instance, gates.program.instance.network
    chains = [services_of(policy, network) for policy in instance.policies]
    found = []
    for need in gates.needs:
        if not need.every:
            passed = need.passes.sum(axis=1) > 0
            passed[[] if need.source is None else need.source] = True
            found.append((need, np.flatnonzero(passed)))
        elif need.part == "middleboxes":
            for service in sorted({service for chain in chains for service in chain}):
                served = np.array([service in chain for chain in chains])[instance.policy]
                passes = need.passes @ sparse.diags_array(_offering(gates, service) * 1.0)
                own = need._replace(classes=need.classes & served, passes=passes)
                found.append((own, np.flatnonzero(passes.sum(axis=1))))
    for need, places in found:
        if 0 < need.classes.sum() * len(places) <= _LARGEST_TABLE:
            yield need, places


def _offering(gates: Gates, service: str) -> Flags:
    instance = gates.program.instance
    offers = [service in box.services for box in instance.network.middleboxes]
    return np.append(np.zeros(instance.arc_count, bool), offers).astype(bool)


def payments(program: Program, prices: Mapping[Feature, Floats]) -> Floats:
    """Return what each class pays on its cheapest path; one that may stay away pays at most 0."""
    costs = Pricer(program).quote(prices).costs
    return np.where(program.required, costs, np.minimum(costs, 0))


class Detours:
    """Under fixed prices, what classes pay extra because only some of the places are on."""

    def __init__(
        self, gates: Gates, need: Need, places: Ints, table: Floats, base: Floats, tolerance: float
    ) -> None:
        """`table` has each of the need's classes' costs by way of each place, `base` without."""
        self._gates, self._places, self._tolerance = gates, places, tolerance
        extra = np.maximum(table - base[:, None], 0)
        optional = ~gates.program.required[need.classes]
        self._last = np.where(optional, -base, np.max(extra, 1, where=extra < np.inf, initial=0))
        """What a class pays extra at the worst."""
        self._reachable = np.unique(np.isfinite(extra[~optional]), axis=0)
        self._extra = np.minimum(extra, self._last[:, None])
        self._order = np.argsort(self._extra, axis=1).astype(np.int32)
        _, group = np.unique(gates.program.instance.src[need.classes], return_inverse=True)
        self._groups = ones(group, np.arange(len(group)), (group.max() + 1, len(group))).tocsr()
        self._paid = Variable(self._groups.shape[0], upper=self._groups @ self._last)
        self.total = Linear.of(self._paid, np.ones((1, self._paid.size)))
        """What all pay extra."""

    def first(self) -> Linear:
        """Return that every class needs one of the places that it can visit."""
        return self._over_places(-1.0 * self._reachable) + 1.0

    def __call__(self, values: Values) -> Linear:
        """Return cuts for the sources whose classes would pay more than `values` has it."""
        on, each = self._gates.design(values)[self._places], np.arange(len(self._last))
        enough = on[self._order].cumsum(axis=1) >= 1 - 1e-6
        marginal = self._extra[each, self._order[each, enough.argmax(axis=1)]]
        marginal = np.where(enough[:, -1], marginal, self._last)
        savings = self._groups @ np.maximum(marginal[:, None] - self._extra, 0)
        paid = values.get(self._paid, 0)
        short = self._groups @ marginal - savings @ on - paid
        if np.maximum(short, 0).sum() <= self._tolerance:
            return constant([])
        cuts = self._over_places(-savings) - Linear.of(self._paid) + self._groups @ marginal
        return cuts[np.flatnonzero(short > self._tolerance / len(short))]

    def _over_places(self, matrix: Floats) -> Linear:
        return self._gates.vector[self._places].combined(matrix)


def detour_table(
    gates: Gates,
    opened: Program,
    need: Need,
    places: Ints,
    prices: Mapping[Feature, Floats],
    deadline: float,
) -> Floats:
    """Return what each of a need's classes (rows) pays by way of each place (columns)."""
    columns = []
    for place in places:
        backend.check_time(deadline)
        rule = gates.through(need, np.arange(len(gates.vector)) == place)
        columns.append(payments(replace(opened, waypoints=(rule,)), prices)[need.classes])
    return np.transpose(columns)


class Spread:
    """A peak load is at least all the work, over the capacity of the places that are on."""

    def __init__(self, gates: Gates, opened: Program, peak: Linear) -> None:
        self._gates, self._peak = gates, peak
        self._shares: list[tuple[float, Linear]] = []
        """The work that some rows have between them, and their capacity."""
        goal = opened.goals[0]
        (feature, *others) = (*goal.linear.terms, None)
        if not isinstance(feature, Feature) or len(others) > 1 or goal.linear.constant.any():
            return
        loads = goal.linear.terms[feature]
        if len(goal.linear) < 2 or (loads.data < 0).any():
            return
        support = (loads > 0) * 1.0
        size = support.sum(axis=1)
        guarded = (support @ _guards(gates, feature).T).toarray() == size[:, None]
        guarded &= ~gates.forced
        is_on = gates.vector[guarded.argmax(axis=1)] * (guarded.any(axis=1) * 1.0)
        is_on += ~guarded.any(axis=1) * 1.0
        groups = [size > 0]
        if isinstance(feature, Load):
            services = {s for box in opened.instance.network.middleboxes for s in box.services}
            groups += [support @ _offering(gates, service) > 0 for service in sorted(services)]
        for rows in np.unique(groups, axis=0):
            capacity = rows * (1.0 if goal.capacities is None else goal.capacities)
            if (work := float(payments(opened, {feature: capacity @ loads}).sum())) > 0:
                self._shares.append((work, is_on.combined(capacity[None])))

    def __call__(self, values: Values) -> Linear:
        """Return the tangents of work / capacity that `values` puts the peak below."""
        cuts, on = [], self._gates.design(values)
        for work, capacity in self._shares:
            each = self._gates.matrix(capacity)
            now = max(float((each @ on + capacity.constant)[0]), 1e-3 * each.sum())
            if work / now > values[self._peak.variables[0]][0] * (1 + 1e-5):
                cuts.append(capacity * (-work / now**2) + 2 * work / now - self._peak)
        return Linear.stacked(cuts)


def _guards(gates: Gates, feature: Feature) -> Matrix:
    """Return 1 where a gate (rows) must be on for there to be any of a feature (columns)."""
    program = gates.program
    guards = sparse.csr_array((len(gates.vector), feature.size))
    for need in gates.needs if isinstance(feature, Load) else ():
        if need.every and not feature.weights[program.allowed & ~need.classes].any():
            guards += need.passes
    for (_, on_links), (variable, places) in program.allocated.items():
        if not on_links:
            at = [program.nodes.names.index(place) for place in places]
            owner = ones(at, np.arange(len(at)), (len(gates.vector), len(at)))
            for rows in program.rows:
                if set(rows.linear.terms) == {feature, variable} and rows.places:
                    guards += owner @ -rows.linear.terms[variable].T @ rows.linear.terms[feature]
    return (guards > 0) * 1.0
