"""The best bypasses for one block of failures under given loads: a small arc-flow LP."""

from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from ryu_sol.errors import NoPlanError
from ryu_sol.network.arrays import Floats
from ryu_sol.solver.protection.failures import Block, Failures

_SOLVER_TOLERANCE = 1e-9
"""HiGHS's default of 1e-7 would be too near the tolerance of the cuts that its duals give."""
_IDLE_WEIGHT = 0.01
"""What the length of a bypass that carries nothing counts for, beside that of the busiest."""


class Cut(NamedTuple):
    """A Benders cut: no bypasses keep the utilisation below `coefficients @ amounts`."""

    coefficients: Floats
    """By bypass, for each bit/s that its cohort has on its arc."""
    lengths: Floats
    """The dual price of each arc's capacity, summed over the failures."""


class Subproblem:
    """Minimises the highest utilisation over a block's failures.

    The variables are the fraction of each bypass on each arc that it may take, and then the peak.
    The rows conserve each bypass's flow at each node, and limit each arc under each failure.
    """

    def __init__(self, failures: Failures, block: Block, amounts: Floats) -> None:
        self._failures, self._block = failures, block
        instance, capacities = failures.instance, failures.capacities
        nodes, arcs, count = len(instance.network.nodes), instance.arc_count, len(block.bypasses)
        self._amounts, self._protected = amounts[block.bypasses], failures.arc[block.bypasses]
        utilisation = np.bincount(failures.arc, amounts, arcs) / capacities
        self._unit = float(utilisation.max()) or 1.0
        self._owner, self._arc = np.nonzero([failures.usable(each) for each in block.bypasses])
        self._first_limit = count * nodes

        flows, limits = np.arange(len(self._arc)), np.arange(block.down.size)
        failure, flow = np.nonzero(block.down[:, self._protected][:, self._owner])
        added = self._amounts[self._owner] / (capacities[self._arc] * self._unit)
        entries = (
            (self._owner * nodes + instance.tail[self._arc], flows, 1.0),
            (self._owner * nodes + instance.head[self._arc], flows, -1.0),
            (self._first_limit + failure * arcs + self._arc[flow], flow, added[flow]),
            (self._first_limit + limits, len(flows), -1.0),
        )
        rows, columns, values = map(
            np.concatenate, zip(*(np.broadcast_arrays(*part) for part in entries), strict=True)
        )
        supply = np.zeros((count, nodes))
        supply[np.arange(count), instance.tail[self._protected]] = 1
        supply[np.arange(count), instance.head[self._protected]] = -1
        room = np.where(block.down, np.inf, -utilisation / self._unit)
        self._highs = _stated(sparse.csc_array((values, (rows, columns))), supply.ravel(), room)
        self.peak = float(self._solved()[-1]) * self._unit
        """The least utilisation that any bypasses reach."""

    def cut(self) -> Cut:
        """Return the metric inequality that proves the peak. Call it before `shortest_flows`.

        The duals serve only as arc lengths. Distances under them are found anew, so the cut is
        valid whatever the solver's precision.
        """
        failures, (down, bypasses) = self._failures, self._block
        duals = -np.array(self._highs.getSolution().row_dual[self._first_limit :])
        duals = np.where(duals > _SOLVER_TOLERANCE, duals, 0).reshape(down.shape) * ~down
        lengths = duals / duals.sum() / failures.capacities
        coefficients = lengths.sum(axis=0)[failures.arc]
        paths, distances = failures.shortest(bypasses, down[:, self._protected].T @ lengths)
        coefficients[paths.owner] += distances
        return Cut(coefficients, lengths.sum(axis=0))

    def shortest_flows(self, allowed: float) -> Floats:
        """Return the fraction of each bypass on each arc, on the fewest hops.

        The utilisation stays within what is `allowed` or, where that cannot be, within the peak.
        """
        highs, count = self._highs, len(self._arc)
        weights = self._amounts / (self._amounts.max() or 1) + _IDLE_WEIGHT
        costs = np.append(weights[self._owner] * self._failures.hop_costs[self._arc], 0)
        highs.changeColsCost(count + 1, np.arange(count + 1, dtype=np.int32), costs)
        highs.changeColBounds(
            count, 0, max(self.peak / self._unit + 10 * _SOLVER_TOLERANCE, allowed / self._unit)
        )
        flows = np.zeros((len(self._amounts), self._failures.instance.arc_count))
        flows[self._owner, self._arc] = self._solved()[:-1]
        return flows

    def _solved(self) -> Floats:
        self._highs.run()
        if (status := self._highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
            raise NoPlanError(f"solver HIGHS failed on the bypasses of a link: {status.name}")
        return np.array(self._highs.getSolution().col_value)


def _stated(matrix: sparse.csc_array, equal: Floats, at_most: Floats) -> highspy.Highs:
    """Return the LP that minimises its last variable, with equations and then limits as rows."""
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_ = np.append(np.zeros(lp.num_col_ - 1), 1)
    lp.col_lower_, lp.col_upper_ = np.zeros(lp.num_col_), np.full(lp.num_col_, np.inf)
    lp.row_lower_ = np.append(equal, np.full(at_most.size, -np.inf))
    lp.row_upper_ = np.append(equal, at_most)
    lp.a_matrix_.start_, lp.a_matrix_.index_ = matrix.indptr, matrix.indices
    lp.a_matrix_.value_ = matrix.data
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("presolve", "off")  # it takes longer than so small a solve
    highs.setOptionValue("primal_feasibility_tolerance", _SOLVER_TOLERANCE)
    highs.setOptionValue("dual_feasibility_tolerance", _SOLVER_TOLERANCE)
    highs.passModel(lp)
    return highs
