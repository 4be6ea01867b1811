"""Cuts for choosing places that traffic has to visit, as in facility location."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy import sparse

from ryu_sol.paths.pricing.instance import Flags, Floats, Ints
from ryu_sol.paths.pricing.layers import services_of
from ryu_sol.solver.colgen.pricing import Pricer
from ryu_sol.solver.matrix.linear import Feature, Linear, Values, Variable, constant, ones
from ryu_sol.solver.matrix.program import Program
from ryu_sol.solver.mip.design import Gates, Need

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
                passes = need.passes @ sparse.diags_array(offering(gates, service) * 1.0)
                own = need._replace(classes=need.classes & served, passes=passes)
                found.append((own, np.flatnonzero(passes.sum(axis=1))))
    for need, places in found:
        if 0 < need.classes.sum() * len(places) <= _LARGEST_TABLE:
            yield need, places


def offering(gates: Gates, service: str) -> Flags:
    """Return the elements that are middleboxes with this service."""
    instance = gates.program.instance
    offers = [service in box.services for box in instance.network.middleboxes]
    return np.append(np.zeros(instance.arc_count, bool), offers).astype(bool)


def prices_in(row: Linear) -> dict[Feature, Floats]:
    """Return the price that one row puts on each feature."""
    return {feature: row.terms[feature].toarray()[0] for feature in row.features}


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
