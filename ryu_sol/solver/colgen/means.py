"""What the restricted master does about a goal that is a mean of several matrices' peaks."""

from typing import NamedTuple

import numpy as np

from ryu_sol.network.arrays import Floats, Ints
from ryu_sol.solver.colgen import pdhg
from ryu_sol.solver.matrix.program import MeanOfPeaks


class MeanRows(NamedTuple):
    """A mean of peaks, and where its rows and its offsets are in the master.

    The offsets follow from the routing, so only the simplex method treats them as variables.
    """

    mean: MeanOfPeaks
    rows: Ints
    """A line of rows for each matrix."""
    offsets: slice

    def level(self, point: Floats, loads: Floats) -> None:
        """Set the offsets in `point` that suit these values of the master's rows."""
        point[self.offsets] = self.mean.levelling(loads[self.rows])

    def tops(self, activity: Floats) -> Ints:
        """Return the largest row under each matrix."""
        return self.rows[np.arange(len(self.rows)), activity[self.rows].argmax(axis=1)]

    def balance(self, prices: Floats, activity: Floats) -> None:
        """Share the rows' total price among the matrices by weight, as a valid bound requires."""
        if total := prices[self.rows].sum():
            prices[self.tops(activity)[~prices[self.rows].any(axis=1)]] = total
            wanted = total * self.mean.weights / prices[self.rows].sum(axis=1)
            prices[self.rows] *= wanted[:, None]

    def among(self, rows: Ints) -> pdhg.Mean | None:
        """Return it for PDHG, which has only these of the master's rows; None if it has none."""
        own = np.flatnonzero((rows >= self.rows[0, 0]) & (rows <= self.rows[-1, -1]))
        matrix = (rows[own] - self.rows[0, 0]) // self.rows.shape[1]
        return pdhg.Mean(own, matrix, self.mean.weights) if len(own) else None
