"""Cuts for a peak load: it is at least all the work over the capacity that is on."""

import numpy as np
from scipy import sparse

from ryu_sol.network.arrays import Floats, Ints
from ryu_sol.solver.benders.placement import offering, payments, prices_in
from ryu_sol.solver.matrix.linear import Feature, Linear, Load, Matrix, Values, constant, ones
from ryu_sol.solver.matrix.program import Goal, Program
from ryu_sol.solver.mip.design import DesignVariables

_LEAST_CAPACITY = 1e-3
"""A tangent is taken at this part of all capacity or more, since it is vertical at none."""
_BROKEN = 1e-5
"""A peak that is below its bound by less than this part is not worth a row."""


def is_peak_load(goal: Goal) -> bool:
    """Return whether a goal is the largest of several loads of one kind."""
    linear = goal.linear
    is_load = len(linear.terms) == len(linear.features) == 1 and not linear.constant.any()
    return is_load and len(linear) > 1 and not (linear.terms[linear.features[0]] < 0).nnz


class PeakCuts:
    """For weights w on the goal's rows, peak × (w of the rows that are on) ≥ the least w × load."""

    def __init__(self, design: DesignVariables, opened: Program, peak: Linear) -> None:
        self._design, self._opened, self._peak = design, opened, peak
        self._goal = goal = opened.goals[0]
        (self._feature,) = goal.linear.features
        support = (goal.linear.terms[self._feature] > 0) * 1.0
        size = support.sum(axis=1)
        guarded = (support @ _guards(design, self._feature).T).toarray() == size[:, None]
        guarded &= ~design.forced & (size[:, None] > 0)
        self._binary = np.where(guarded.any(axis=1), guarded.argmax(axis=1), -1)
        """The binary without which each row has no load, or -1."""
        self.is_linked = bool(guarded.any())
        self._shares: list[tuple[float, Linear]] = []
        groups = [size > 0]
        if isinstance(self._feature, Load):
            services = {s for box in opened.instance.network.middleboxes for s in box.services}
            groups += [support @ offering(design, service) > 0 for service in sorted(services)]
        for rows in np.unique(groups, axis=0):
            self.add(rows * (1.0 if goal.capacities is None else goal.capacities), constant(0))

    def add(self, weights: Floats, limits: Linear) -> None:
        """Add the bound of these weights, where traffic also pays for `limits`: a row at most 0."""
        row = self._goal.linear.combined(weights[None]) + limits
        work = float(row.constant[0] + payments(self._opened, prices_in(row)).sum())
        linked = self._binary >= 0
        each = np.bincount(self._binary[linked], weights[linked], len(self._design.vector))
        if work > 0 and each.any():
            self._shares.append((work, self._design.rows(each[None]) + weights[~linked].sum()))

    def deterring(self, places: Ints, savings: Floats, classes: Ints) -> Floats:
        """Return the least weights on the rows of these places that cancel the classes' savings."""
        weights = np.zeros(len(self._binary))
        if isinstance(self._feature, Load):
            size = self._feature.weights[classes]
            per_unit = np.zeros(len(self._design.vector) + 1)
            per_unit[places] = (savings[size > 0] / size[size > 0, None]).max(axis=0, initial=0)
            rate = self._goal.linear.terms[self._feature].max(axis=1).toarray().ravel()
            weights = per_unit[self._binary] / np.where(rate > 0, rate, np.inf)
        return weights

    def __call__(self, values: Values) -> Linear:
        """Return the tangents of work / capacity that `values` puts the peak below."""
        cuts, on = [], self._design.read(values)
        for work, capacity in self._shares:
            each = self._design.matrix(capacity)
            now = max(float((each @ on + capacity.constant)[0]), _LEAST_CAPACITY * each.sum())
            if work / now > values[self._peak.variables[0]][0] * (1 + _BROKEN):
                cuts.append(capacity * (-work / now**2) + 2 * work / now - self._peak)
        return Linear.stacked(cuts)


def _guards(design: DesignVariables, feature: Feature) -> Matrix:
    """Return 1 where a binary (rows) must be on for there to be any of a feature (columns)."""
    program = design.program
    guards = sparse.csr_array((len(design.vector), feature.size))
    if isinstance(feature, Load):
        for linking in design.linkings:
            if linking.every and not feature.weights[program.allowed & ~linking.classes].any():
                guards += linking.passes
    for (_, on_links), (variable, places) in program.allocated.items():
        if not on_links:
            at = [program.nodes.names.index(place) for place in places]
            owner = ones(at, np.arange(len(at)), (len(design.vector), len(at)))
            for rows in program.rows:
                if set(rows.linear.terms) == {feature, variable} and rows.places:
                    guards += owner @ -rows.linear.terms[variable].T @ rows.linear.terms[feature]
    return (guards > 0) * 1.0
