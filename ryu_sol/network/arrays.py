"""The array types that paths and the solver share, and helpers for runs within flat arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]


def starts(lengths: Ints) -> Ints:
    """Return where each of a series of runs begins, and then where the last one ends."""
    return np.append(0, np.cumsum(lengths))
