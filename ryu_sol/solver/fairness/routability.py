"""The LP that tells whether given rates can be routed, and if not, which inequality they break.

Fairness asks that question a hundred times or more, with slightly different rates. So HiGHS is
called directly, and each answer starts from the last basis, which cvxpy cannot do.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from ryu_sol.model.settings import Settings
from ryu_sol.network.arrays import Flags, Floats, starts
from ryu_sol.paths.table import PathTable
from ryu_sol.solver import backend
from ryu_sol.solver.colgen.continuous import LENGTH_GAP
from ryu_sol.solver.colgen.generation import length_of
from ryu_sol.solver.colgen.pricing import Pricer, cheapest
from ryu_sol.solver.colgen.scaling import absolute, largest, row_and_variable_sizes
from ryu_sol.solver.fairness.bundles import Bundles, Choices
from ryu_sol.solver.matrix.linear import Linear, Matrix
from ryu_sol.solver.matrix.program import Program, Solution

MET = 1e-8
"""An excess below this part of a row's size is rounding."""

_OPTIONS = {
    "output_flag": False,
    "presolve": "off",
    "simplex_strategy": 4,
    "simplex_scale_strategy": 0,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
}
"""Presolve would discard the basis. The primal simplex method takes a third of the pivots."""
_ENTERING, _CLASSES_PER_ENTERING = 3000, 10
"""A round lists new paths for the 3,000 classes that gain most, or for a tenth of all."""
_REDUCED_COST = 1e-11
"""A reduced cost below this part of a path's cost is rounding."""
_PRICED = 1e-7
"""A class is in a cut if its cost for each bit is more than this part of the highest."""
_SMALLEST_UNIT = 1e-6
"""A column is scaled up by at most the inverse of this, or its bundle's row would be imprecise."""
_FULL_ROW_GIVES = 0.01
"""A row that is proven full gets this part of the excess, so that traffic does not flow into it."""
_SHORTENING_ROUNDS = 20
"""Shorter paths are only a preference, so they get no more rounds than this."""

_STATUS = highspy.HighsBasisStatus
_STATUSES = np.array([_STATUS.kLower, _STATUS.kBasic, _STATUS.kUpper], object)


class Cut(NamedTuple):
    """Routable fractions meet `costs @ fractions <= budget`; the `duals` of the rows prove it."""

    costs: Floats
    budget: float
    duals: Floats
    members: Flags
    """The classes whose costs are more than rounding."""
    after: int
    """How many cuts were known to be tight when it was found."""


class RoutingLP:
    """Minimises the largest relative excess of a program's rows, given each class's least fraction.

    Its columns are that excess, the program's other variables, and the moves of bundles of classes
    off their key paths.
    """

    def __init__(
        self, program: Program, settings: Settings, deadline: float, start: Solution
    ) -> None:
        self._program, self._deadline = program, deadline
        self._pricer = Pricer(replace(program, required=program.allowed))
        self.exact = True
        """Whether pricing has always found the very cheapest paths."""
        count = len(program.allowed)
        paths, shares = _first_paths(program, start)
        self.routable = np.bincount(paths.owner, minlength=count) > 0
        rows = Linear.stacked([*(r.linear for r in program.rows), length_of(program.instance)])
        lower, upper = (
            np.concatenate([[], *(program.range_of(own)[end] for own in program.variables)])
            for end in (0, 1)
        )
        empty = sparse.csr_array((len(rows), 0))
        terms = sparse.hstack([empty, *map(rows.matrix, program.variables)], format="csr")
        usage = rows.on(paths)
        self._sizes, self._spans = row_and_variable_sizes(
            abs(rows.constant), absolute(usage) @ shares, terms, lower, upper
        )
        usage.data /= self._sizes[usage.indices]
        self._rows = rows * (1 / self._sizes)
        """The program's rows in units of their sizes, and last the length."""
        self._choices = Choices(self._rows, paths, shares, usage)
        terms = sparse.diags_array(1 / self._sizes) @ terms @ sparse.diags_array(self._spans)
        self._terms = terms.tocsc()
        self._lower = np.append(0, lower / self._spans)
        self._upper = np.append(np.inf, upper / self._spans)
        self._point = np.zeros(len(self._lower))
        """The excess and the other variables."""
        self._basic, self._slack = np.zeros(len(self._lower), bool), np.ones(len(rows), bool)
        """Which of those, and of the rows, were in the last basis."""
        self._duals, self._tight_duals, self._tight_cuts = *np.zeros((2, len(rows))), 0
        self._least, self._amounts, self._tight_costs = np.zeros((3, count))
        self._rewarded = np.zeros(count, bool)
        """The classes that may get more than their least fraction, since that relieves a row."""
        self._lp = highspy.Highs()
        for name, value in (_OPTIONS | backend.options_for("HIGHS", settings)).items():
            self._lp.setOptionValue(name, value)

    def __len__(self) -> int:
        return len(self._choices)

    def solve(self, least: Floats) -> float:
        """Return the least excess with which these fractions can be routed on the paths at hand."""
        self._solve(least, 0.0)
        return float(self._point[0])

    def price(self, length_weight: float = 0.0) -> tuple[Cut, bool]:
        """Return the cut of the last solve's duals, and whether they added paths to the LP.

        The duals of the tight cuts are added. That costs the cut nothing, and keeps pricing from
        finding paths that those cuts have ruled out.
        """
        choices, least, volume = self._choices, self._least, self._program.instance.volume
        duals = self._duals + self._tight_duals
        duals[-1] = length_weight
        prices = {feature: duals @ self._rows.terms[feature] for feature in self._rows.features}
        priced = self._pricer.price(prices)
        self.exact &= priced.exact
        costs, paid = np.where(self.routable, priced.costs, 0), choices.least_paid(duals)
        gains = (paid - costs - _REDUCED_COST * abs(paid)) * np.where(costs < 0, 1, least)
        entering, most = gains > 0, max(_ENTERING, len(gains) // _CLASSES_PER_ENTERING)
        if np.count_nonzero(entering) > most:
            entering[np.argpartition(-gains, most)[most:]] = False
        grew = entering.any() and choices.add(
            priced.routing.paths(entering)[0], gains, lambda usage, own: duals @ usage < paid[own]
        )
        if (rewarded := (costs < 0) & (least < 1) & ~self._rewarded).any():
            choices.add_refusals(np.flatnonzero(rewarded))
            self._rewarded = self._rewarded | rewarded
        unrouted = self._rows.constant + self._terms @ self._point[1:]
        budget = -float(duals @ unrouted + np.minimum(costs, 0).sum())
        bits = np.where(volume > 0, volume, np.inf)
        members = costs / bits > _PRICED * ((costs - self._tight_costs) / bits).max(initial=0)
        cut = Cut(np.maximum(costs, 0), budget, duals / self._sizes, members, self._tight_cuts)
        return cut, bool(grew or rewarded.any())

    def advance(self, tight: Cut | None) -> None:
        """Note that the last fractions will only grow, and a cut that is tight for them."""
        self._choices.drop_idle()
        # With other variables, a cut's budget holds only for the duals of the solve that gave it.
        if tight and not self._program.variables:
            duals = tight.duals * self._sizes
            part = 1 if tight.after == self._tight_cuts else 0.5
            self._tight_duals = (1 - part) * self._tight_duals + part * duals
            self._tight_costs = (1 - part) * self._tight_costs + part * tight.costs
            self._tight_cuts += 1

    def shorten(self) -> None:
        """Route the last fractions on short paths, with no more excess than they have."""
        if not (length := float(self._choices.on_keys(self._least)[-1])):
            return
        self._upper[0] = self._point[0] + MET / 10
        for _ in range(_SHORTENING_ROUNDS):
            value = self._solve(self._least, 1 / length)
            cut, grew = self.price(1 / length)
            if not grew or value - (cut.costs @ self._least - cut.budget) <= LENGTH_GAP * value:
                return

    def solution(self) -> Callable[[], Solution]:
        """Return a call that gives the routing of the last solve. Listing its paths takes time."""
        routing, variables = self._choices.routing(self._amounts), self._program.variables
        ends = np.cumsum([variable.size for variable in variables], dtype=int)
        values = dict(zip(variables, np.split(self._point[1:] * self._spans, ends), strict=False))
        return lambda: Solution(*routing(), values)

    def _solve(self, least: Floats, length_weight: float) -> float:
        """Minimise the weighted length or, with no weight, the excess; return that length."""
        choices, amounts = self._choices, np.where(self._rewarded, 1, least)
        bundles, loads = choices.bundled(amounts), self._rows.constant + choices.on_keys(amounts)
        changes, leader, first = bundles.changes, bundles.leader, len(self._point)
        units = np.maximum(largest(changes, axis=0), _SMALLEST_UNIT)
        changes.data /= np.repeat(units, np.diff(changes.indptr))
        most = units * np.where(choices.refusal[leader], 1 - least[choices.owner[leader]], 1)
        gives = np.append(np.where(self._tight_duals > 0, _FULL_ROW_GIVES, 1)[:-1], 0)
        excess = sparse.csc_array(-gives[:, None])
        matrix = sparse.hstack([excess, self._terms, changes], format="csc")
        cost = length_weight * (np.arange(len(loads)) == len(loads) - 1) @ matrix
        cost[0] = not length_weight
        matrix, wholes = _with_bundle_rows(matrix, bundles, units)
        lower, upper = np.append(self._lower, np.zeros(len(most))), np.append(self._upper, most)
        room = np.concatenate([-loads[:-1], [np.inf], wholes])
        in_basis = np.bincount(bundles.column, choices.basic[bundles.moves], len(most)) > 0
        at_upper = 2 * (self._point >= self._upper)
        columns = np.append(np.where(self._basic, 1, at_upper), in_basis)
        rows = np.append(np.where(self._slack, 1, 2), np.ones(len(wholes), int))
        self._run(matrix, cost, (lower, upper), room, (columns, rows))

        found, basis = self._lp.getSolution(), self._lp.getBasicVariables()[1]
        point, basic = np.clip(found.col_value, lower, upper), np.zeros(len(cost), bool)
        basic[basis[basis >= 0]] = True
        self._slack = np.isin(np.arange(len(loads)), -1 - basis)
        self._duals = np.maximum(-np.asarray(found.row_dual[: len(loads)]), 0)
        self._point, self._basic = point[:first], basic[:first]
        self._least, self._amounts = least, amounts
        choices.move(bundles, point[first:] / units, basic[first:])
        return float(length_weight * loads[-1] + cost[1:] @ point[1:])

    def _run(
        self,
        matrix: Matrix,
        cost: Floats,
        bounds: tuple[Floats, Floats],
        room: Floats,
        statuses: tuple[Floats, Floats],
    ) -> None:
        """Solve an LP from a basis, which HiGHS completes, or if that fails from none."""
        lp, (rows, columns) = self._lp, matrix.shape
        lp.passModel(
            columns, rows, matrix.nnz, 1, 1, 0.0, cost, *bounds, np.full(rows, -np.inf), room,
            matrix.indptr, matrix.indices, matrix.data, np.zeros(columns, np.int32),
        )  # fmt: skip
        basis = highspy.HighsBasis()
        basis.col_status, basis.row_status = (_STATUSES[own].tolist() for own in statuses)
        basis.alien = True
        lp.setBasis(basis)
        for _ in range(2):
            if math.isfinite(left := backend.check_time(self._deadline)):
                lp.setOptionValue("time_limit", lp.getRunTime() + left)
            lp.run()
            if (status := lp.getModelStatus()) == highspy.HighsModelStatus.kOptimal:
                return
            lp.clearSolver()
        backend.check_time(self._deadline)
        raise backend.SolverError(f"solver HIGHS failed: {lp.modelStatusToString(status)}")


def _with_bundle_rows(matrix: Matrix, bundles: Bundles, units: Floats) -> tuple[Matrix, Floats]:
    """Add a row that keeps each bundle of several columns within the whole; return their limits."""
    widths = np.bincount(bundles.bundle)
    wholes = np.maximum(np.minimum.reduceat(units, starts(widths)[:-1]), 1)
    own = np.flatnonzero(widths[bundles.bundle] > 1)
    bundle, columns = bundles.bundle[own], matrix.shape[1] - len(units) + own
    rows, at = matrix.shape[0] + np.cumsum(widths > 1)[bundle] - 1, matrix.indptr[columns + 1]
    data = np.insert(matrix.data, at, wholes[bundle] / units[own])
    start = matrix.indptr + starts(np.bincount(columns, minlength=matrix.shape[1]))
    shape = matrix.shape[0] + np.count_nonzero(widths > 1), matrix.shape[1]
    arrays = data, np.insert(matrix.indices, at, rows), start
    return sparse.csc_array(arrays, shape), wholes[widths > 1]


def _first_paths(program: Program, start: Solution) -> tuple[PathTable, Floats]:
    """Return each class's paths in `start`, or else its shortest, and its share on each."""
    used = np.flatnonzero(start.fractions > 0)
    owner, fractions = start.paths.owner[used], start.fractions[used]
    admitted = np.bincount(owner, fractions, len(program.allowed))
    missing = replace(program, allowed=program.allowed & (admitted == 0))
    shortest = cheapest(missing, program.instance.hops)
    shares = np.append(fractions / admitted[owner], np.ones(len(shortest)))
    return PathTable.joined([start.paths.take(used), shortest]), shares
