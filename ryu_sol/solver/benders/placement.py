"""Cuts for choosing places that traffic has to visit, as in facility location."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy import sparse

from ryu_sol.network.arrays import Flags, Floats, Ints
from ryu_sol.paths.layers import services_of
from ryu_sol.solver.benders.master import WHOLE
from ryu_sol.solver.colgen.pricing import Pricer
from ryu_sol.solver.matrix.linear import Feature, Linear, Values, Variable, constant, ones
from ryu_sol.solver.matrix.program import Program
from ryu_sol.solver.mip.design import DesignVariables, LinkingConstraint

_LARGEST_TABLE = 2e7
"""Beyond this many classes × places, their costs are not tabulated."""


def choices(design: DesignVariables) -> Iterator[tuple[LinkingConstraint, Ints]]:
    """Yield each set of binaries of which every path of some classes needs one."""
    instance, network = design.program.instance, design.program.instance.network
    chains = [services_of(policy, network) for policy in instance.policies]
    found = []
    for linking in design.linkings:
        if not linking.every:
            # A class that can stay within its switch needs no link at all.
            exempt = (instance.src == instance.dst) & (linking.part == "links")
            found.append((linking._replace(classes=linking.classes & ~exempt), linking.places()))
        elif linking.part == "middleboxes":
            for service in sorted({service for chain in chains for service in chain}):
                served = np.array([service in chain for chain in chains])[instance.policy]
                passes = linking.passes @ sparse.diags_array(offering(design, service) * 1.0)
                own = linking._replace(classes=linking.classes & served, passes=passes)
                found.append((own, np.flatnonzero(passes.sum(axis=1))))
    for linking, places in found:
        if 0 < linking.classes.sum() * len(places) <= _LARGEST_TABLE:
            yield linking, places


def offering(design: DesignVariables, service: str) -> Flags:
    """Return the elements that are middleboxes with this service."""
    instance = design.program.instance
    offers = [service in box.services for box in instance.network.middleboxes]
    return np.append(np.zeros(instance.arc_count, bool), offers).astype(bool)


def prices_in(row: Linear) -> dict[Feature, Floats]:
    """Return the price that one row puts on each feature."""
    return {feature: row.terms[feature].toarray()[0] for feature in row.features}


def payments(program: Program, prices: Mapping[Feature, Floats]) -> Floats:
    """Return what each class pays on its cheapest path; one that may stay away pays at most 0."""
    costs = Pricer(program).price(prices).costs
    return np.where(program.required, costs, np.minimum(costs, 0))


class Detours:
    """Under fixed prices, what classes pay extra because only some of the places are on."""

    def __init__(
        self,
        design: DesignVariables,
        linking: LinkingConstraint,
        places: Ints,
        table: Floats,
        base: Floats,
        tolerance: float,
    ) -> None:
        """`table` has each class's cost by way of each place, and `base` its cost by any way."""
        self._design, self._places, self._tolerance = design, places, tolerance
        extra = np.maximum(table - base[:, None], 0)
        optional = ~design.program.required[linking.classes]
        self._last = np.where(optional, -base, np.max(extra, 1, where=extra < np.inf, initial=0))
        """What a class pays extra at the worst."""
        self._reachable = np.unique(np.isfinite(extra[~optional]), axis=0)
        self._extra = np.minimum(extra, self._last[:, None])
        self._order = np.argsort(self._extra, axis=1).astype(np.int32)
        _, group = np.unique(design.program.instance.src[linking.classes], return_inverse=True)
        self._groups = ones(group, np.arange(len(group)), (group.max() + 1, len(group))).tocsr()
        self._paid = Variable(self._groups.shape[0], upper=self._groups @ self._last)
        self.total = Linear.of(self._paid, np.ones((1, self._paid.size)))
        """What all pay extra."""

    def first(self) -> Linear:
        """Return the rows that keep on, for each class, one of the places that it can visit."""
        return self._over_places(-1.0 * self._reachable) + 1.0

    def __call__(self, values: Values) -> Linear:
        """Return cuts for the sources whose classes would pay more than `values` has it."""
        on, each = self._design.read(values)[self._places], np.arange(len(self._last))
        enough = on[self._order].cumsum(axis=1) >= 1 - WHOLE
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
        return self._design.vector[self._places].combined(matrix)
