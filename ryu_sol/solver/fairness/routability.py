"""The LP that tells whether given rates can be routed, and if not, which inequality they break.

Fairness asks that question hundreds of times with slightly different rates. So this LP lives in
HiGHS for the whole solve, and each answer starts from the last basis, which cvxpy cannot do.
Each class has a key path, whose load is a constant. Only a class that pricing has given a further
path has columns and a row.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from ryu_sol.model.settings import Settings
from ryu_sol.network.arrays import Flags, Floats, Ints, starts
from ryu_sol.paths.table import PathTable
from ryu_sol.solver import backend
from ryu_sol.solver.colgen.continuous import LENGTH_GAP
from ryu_sol.solver.colgen.generation import length_of
from ryu_sol.solver.colgen.pricing import Pricer, cheapest
from ryu_sol.solver.colgen.scaling import largest, row_and_variable_sizes
from ryu_sol.solver.matrix.linear import Linear, Matrix
from ryu_sol.solver.matrix.program import Program, Solution

MET = 1e-8
"""An excess below this part of a row's size is rounding."""

_OPTIONS = {
    "output_flag": False,
    "presolve": "off",
    "simplex_strategy": 0,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
}
"""Presolve would discard the basis. HiGHS picks the primal or dual simplex by what has changed."""
_ENTERING = 200
"""The most classes that get a new path in a round. Columns are never dropped, so few must enter."""
_REDUCED_COST = 1e-9
"""A reduced cost below this part of a path's cost is rounding."""
_SMALLEST_UNIT = 1e-6
"""A column is scaled up by at most the inverse of this, or its class's row would lose precision."""
_SHORTENING_ROUNDS = 20
"""Shorter paths are only a preference, so they get no more rounds than this."""


class Cut(NamedTuple):
    """Routable fractions meet `costs @ fractions <= budget`; the `duals` of the rows prove it."""

    costs: Floats
    budget: float
    duals: Floats


class RoutingLP:
    """Minimises the largest relative excess of a program's rows, given each class's least fraction.

    Its columns are that excess, the program's other variables, and then one for each further
    path. Such a column moves traffic off the key path, or admits more than the least fraction.
    """

    def __init__(
        self, program: Program, settings: Settings, deadline: float, start: Solution
    ) -> None:
        self._program, self._deadline = program, deadline
        self._pricer = Pricer(replace(program, required=program.allowed))
        self.exact = True
        """Whether pricing has always found the very cheapest paths."""
        count = len(program.allowed)
        self._keys, others = _key_paths(program, start)
        self.routable = np.bincount(self._keys.owner, minlength=count) > 0
        rows = Linear.stacked([*(r.linear for r in program.rows), length_of(program.instance)])
        self._variables = program.variables
        first = starts(np.array([variable.size for variable in self._variables], int))
        self._places = [slice(*first[at : at + 2] + 1) for at in range(len(self._variables))]
        lower, upper = (
            np.concatenate([[], *(program.range_of(own)[end] for own in self._variables)])
            for end in (0, 1)
        )
        empty = sparse.csr_array((len(rows), 0))
        terms = sparse.hstack([empty, *map(rows.matrix, self._variables)], format="csr")
        on_keys = rows.on(self._keys)
        self._sizes, self._spans = row_and_variable_sizes(
            abs(rows.constant), abs(on_keys).sum(axis=1), terms, lower, upper
        )
        self._rows = rows * (1 / self._sizes)
        """The program's rows in units of their sizes, and last the length."""
        to_class = sparse.eye_array(count, format="csr")[self._keys.owner]
        self.key_usage = (sparse.diags_array(1 / self._sizes) @ on_keys @ to_class).tocsc()
        self._terms = sparse.diags_array(1 / self._sizes) @ terms @ sparse.diags_array(self._spans)
        self._count, self._first = len(rows) - 1, len(lower) + 1
        self._row_of = np.full(count, -1)
        self._with_rows, self._owner = np.zeros((2, 0), int)
        self._row_units = np.maximum(largest(self.key_usage[:-1], axis=0), 1)
        self._units, self._admits = np.zeros(0), np.zeros(0, bool)
        self._tables, self._usage = [PathTable.of(program.instance)], empty.tocsc()
        self._least, self._point = np.zeros(count), np.zeros(self._first)
        self._lp = highspy.Highs()
        for name, value in (_OPTIONS | backend.options_for("HIGHS", settings)).items():
            self._lp.setOptionValue(name, value)
        self._add_rows(self._count)
        excess = sparse.csc_array(-np.ones((self._count, 1)))
        self._add_columns(excess, np.ones(1), np.zeros(1), np.full(1, np.inf))
        bounds = lower / self._spans, upper / self._spans
        self._add_columns(self._terms[:-1], np.zeros(len(lower)), *bounds)
        self._add_paths(others)

    def __len__(self) -> int:
        return len(self._owner)

    def solve(self, least: Floats) -> float:
        """Return the least excess with which these fractions can be routed on the paths at hand."""
        self._least = least
        room = -(self._rows.constant + self.key_usage @ least)[:-1]
        upper = np.append(room, (least * self._row_units)[self._with_rows])
        every = np.arange(len(upper), dtype=np.int32)
        self._lp.changeRowsBounds(len(upper), every, np.full(len(upper), -np.inf), upper)
        if len(own := np.flatnonzero(self._admits)):
            most = (1 - least[self._owner[own]]) * self._units[own]
            self._lp.changeColsBounds(len(own), own + self._first, np.zeros(len(own)), most)
        return self._run()

    def price(self, length_weight: float = 0.0) -> tuple[Cut, bool]:
        """Return the cut of the last solve's duals, and whether they added paths to the LP."""
        duals = -np.asarray(self._lp.getSolution().row_dual[: self._count])
        duals = np.append(np.maximum(duals, 0), length_weight)
        prices = {feature: duals @ self._rows.terms[feature] for feature in self._rows.features}
        priced = self._pricer.price(prices)
        self.exact &= priced.exact
        costs = np.where(self.routable, priced.costs, 0)
        paid = duals @ self.key_usage
        np.minimum.at(paid, self._owner, duals @ self._usage)
        gains = (paid - costs - _REDUCED_COST * abs(paid)) * np.where(costs < 0, 1, self._least)
        entering = gains > 0
        if entering.sum() > _ENTERING:
            entering[np.argpartition(-gains, _ENTERING)[_ENTERING:]] = False
        self._add_paths(priced.routing.paths(entering)[0])
        rewarded = (costs < 0) & (self._least < 1)
        rewarded[self._owner[self._admits]] = False
        self._add_paths(self._keys.take(np.flatnonzero(rewarded[self._keys.owner])), admits=True)
        unrouted = self._rows.constant + self._terms @ self._point[1 : self._first]
        budget = -float(duals @ unrouted + np.minimum(costs, 0).sum())
        cut = Cut(np.maximum(costs, 0), budget, (duals / self._sizes)[:-1])
        return cut, bool(entering.any() or rewarded.any())

    def shorten(self) -> None:
        """Route the last fractions on short paths, with no more excess than they have."""
        lp, length = self._lp, float(self.key_usage[[-1]].toarray()[0] @ self._least)
        if not length:
            return
        lp.changeColBounds(0, 0.0, self._point[0] + MET / 10)
        lp.changeColCost(0, 0.0)
        for _ in range(_SHORTENING_ROUNDS):
            own = np.arange(len(self), dtype=np.int32)
            costs = self._changes(self._usage, self._owner, self._admits)[[-1]].toarray()[0]
            lp.changeColsCost(len(own), own + self._first, costs / self._units / length)
            value = 1 + self._run()
            cut, grew = self.price(1 / length)
            if not grew or value - (cut.costs @ self._least - cut.budget) <= LENGTH_GAP * value:
                return

    def solution(self) -> Solution:
        """Return the routing of the last solve."""
        moved = np.zeros(len(self))
        moved[: len(self._point) - self._first] = np.maximum(self._point[self._first :], 0)
        moved /= self._units
        count, extra = len(self._least), np.where(self._admits, moved, 0)
        total = np.minimum(self._least + np.bincount(self._owner, extra, count), 1)
        moved = np.where(self._admits | (moved < MET * total[self._owner]), 0, moved)
        away = np.bincount(self._owner, moved, count)
        moved *= (np.minimum(total, away) / np.where(away > 0, away, 1))[self._owner]
        on_key = np.where(total - away > MET * total, total - away, 0)[self._keys.owner]
        fractions = np.append(on_key, moved)
        used = np.flatnonzero(fractions > 0)
        paths = PathTable.joined([self._keys, *self._tables]).take(used)
        point = np.append(0, self._point[1 : self._first] * self._spans)
        values = {own: point[at] for own, at in zip(self._variables, self._places, strict=True)}
        return Solution(paths, fractions[used], values, complete=self.exact)

    def _run(self) -> float:
        """Solve from the last basis or, if that fails, from none; return the objective."""
        lp = self._lp
        for _ in range(2):
            if math.isfinite(left := backend.check_time(self._deadline)):
                lp.setOptionValue("time_limit", lp.getRunTime() + left)
            lp.run()
            if (status := lp.getModelStatus()) == highspy.HighsModelStatus.kOptimal:
                self._point = np.asarray(lp.getSolution().col_value)
                return float(lp.getObjectiveValue())
            lp.clearSolver()
        backend.check_time(self._deadline)
        raise backend.SolverError(f"solver HIGHS failed: {lp.modelStatusToString(status)}")

    def _add_paths(self, paths: PathTable, *, admits: bool = False) -> None:
        if not len(paths):
            return
        owner, flags = paths.owner, np.full(len(paths), admits)
        new = np.unique(owner[self._row_of[owner] < 0])
        self._row_of[new] = len(self._with_rows) + np.arange(len(new))
        self._with_rows = np.append(self._with_rows, new)
        self._add_rows(len(new), (self._least * self._row_units)[new])
        usage = self._rows.on(paths)
        changes = self._changes(usage, owner, flags)[:-1]
        units = np.maximum(largest(changes, axis=0), _SMALLEST_UNIT)
        entries = self._row_units[owner] * (-1 if admits else 1)
        shape = len(self._with_rows), len(paths)
        own_rows = sparse.csc_array((entries, (self._row_of[owner], np.arange(len(paths)))), shape)
        matrix = sparse.vstack([changes, own_rows]) @ sparse.diags_array(1 / units)
        most = (1 - self._least[owner]) * units if admits else np.full(len(paths), np.inf)
        self._add_columns(matrix, np.zeros(len(paths)), np.zeros(len(paths)), most)
        self._tables.append(paths)
        self._usage = sparse.hstack([self._usage, usage], format="csc")
        self._owner, self._units = np.append(self._owner, owner), np.append(self._units, units)
        self._admits = np.append(self._admits, flags)

    def _changes(self, usage: Matrix, owner: Ints, admits: Flags) -> Matrix:
        """Return what each column adds to each row: its path's usage, less the key path's."""
        return (usage - self.key_usage[:, owner] @ sparse.diags_array(~admits * 1.0)).tocsr()

    def _add_rows(self, count: int, upper: Floats | float = np.inf) -> None:
        bounds, none = (np.full(count, -np.inf), np.full(count, upper)), np.zeros(0, np.int32)
        self._lp.addRows(count, *bounds, 0, np.zeros(count, np.int32), none, np.zeros(0))

    def _add_columns(self, matrix: Matrix, cost: Floats, lower: Floats, upper: Floats) -> None:
        own = sparse.csc_array(matrix)
        self._lp.addCols(len(cost), cost, lower, upper, own.nnz, own.indptr, own.indices, own.data)


def _key_paths(program: Program, start: Solution) -> tuple[PathTable, PathTable]:
    """Return each class's heaviest path in `start`, or else its shortest; and the other paths."""
    used = np.flatnonzero(start.fractions > 0)
    used = used[np.lexsort((-start.fractions[used], start.paths.owner[used]))]
    first = np.diff(start.paths.owner[used], prepend=-1) > 0
    missing = program.allowed.copy()
    missing[start.paths.owner[used]] = False
    shortest = cheapest(replace(program, allowed=missing), program.instance.hops)
    keys = PathTable.joined([start.paths.take(used[first]), shortest])
    return keys, start.paths.take(used[~first])
