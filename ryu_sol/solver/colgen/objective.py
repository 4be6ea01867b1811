"""What a restricted master minimises, and the duals that bound it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ryu_sol.network.arrays import Floats, Ints


@dataclass(frozen=True)
class MasterObjective:
    """Minimise the largest of the `peak` rows, each over its unit, plus `tie` × the last row.

    The peak is at most `ceiling`, and gains nothing below `floor`. Other rows keep their limits.
    """

    limits: Floats
    peak: Ints
    units: Floats | float = 1.0
    floor: float = -np.inf
    ceiling: float = np.inf
    tie: float = 0.0


class Dual(NamedTuple):
    """Row prices. `offset` plus the cheapest routing under them is a Lagrangian bound."""

    prices: Floats
    offset: float

    def smoothed(self, other: "Dual") -> "Dual":
        """Return the mean of the two (Wentges smoothing), which gives a valid bound too."""
        return Dual((self.prices + other.prices) / 2, (self.offset + other.offset) / 2)
