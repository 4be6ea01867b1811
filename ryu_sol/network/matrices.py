"""Several weighted traffic matrices, for which one routing is wanted."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

import numpy as np

from ryu_sol.errors import InputError, some, unknown
from ryu_sol.network.arrays import Floats
from ryu_sol.network.series import DemandSeries, Pair
from ryu_sol.network.traffic import TrafficClass

Key = Pair | str
"""A source and a destination, or the name of one class."""
Matrix = Mapping[Any, float]
"""Bit/s by `Key`."""


class Matrices:
    """Traffic matrices that one routing must serve.

    Each matrix gives bit/s by `(source, destination)` or by class name. Every constraint holds
    under every matrix. Each objective counts as its weighted `mean` over them, or as its `worst`.
    """

    def __init__(
        self,
        matrices: Iterable[Matrix],
        weights: Iterable[float] | None = None,
        objective: Literal["mean", "worst"] = "mean",
    ) -> None:
        if objective not in ("mean", "worst"):
            raise unknown("objective over matrices", objective, ("mean", "worst"))
        series = DemandSeries.of(matrices)
        if not len(series):
            raise InputError("there is no matrix to plan for")
        if not (np.isfinite(series.volumes) & (series.volumes >= 0)).all():
            raise InputError("a matrix holds a volume that is negative or not a finite number")
        given = np.ones(len(series)) if weights is None else np.array(list(weights), float)
        if len(given) != len(series):
            raise InputError(f"there are {len(series)} matrices but {len(given)} weights")
        if not (np.isfinite(given) & (given > 0)).all():
            raise InputError("the weight of each matrix must be a number above zero")
        self._series = series
        self.weights: Floats = given / given.sum()
        self.objective = objective

    def __len__(self) -> int:
        return len(self._series)

    def __getitem__(self, index: int) -> Matrix:
        return self._series[index]

    def __repr__(self) -> str:
        return f"<the {self.objective} of {len(self)} matrices>"

    def mean(self) -> dict[Any, float]:
        """Return the weighted mean matrix. Its pairs are those that need a class."""
        volumes = self.weights @ self._series.volumes
        return dict(zip(self._series.pairs, volumes.tolist(), strict=True))


def class_volumes(matrices: Matrices, classes: Sequence[TrafficClass]) -> Floats:
    """Return each class's bit/s (columns) under each matrix (rows).

    The classes of one pair divide its volume as they divide it now. Traffic that belongs to no
    class is an error, since a plan would drop it.
    """
    series = matrices._series
    column: dict[Key, int] = {_normal(key): at for at, key in enumerate(series.pairs)}
    if len(column) < len(series.pairs):
        twice = Counter(map(_normal, series.pairs)).most_common(1)[0][0]
        raise InputError(f"the matrices name {_spoken(twice)} in two ways; use text in all")
    absent = len(column)
    found = [column.get(c.name, column.get((c.src, c.dst), absent)) for c in classes]
    own, volume = np.array(found, int), np.array([traffic.volume for traffic in classes], float)
    sharing = np.bincount(own, minlength=absent + 1)
    if lost := np.flatnonzero(series.volumes.any(axis=0) & (sharing[:-1] == 0)).tolist():
        names = some([_spoken(_normal(series.pairs[at])) for at in lost])
        mend = "make the classes from the matrices' mean()"
        raise InputError(f"the matrices hold traffic that has no class: {names}; {mend}")
    total = np.bincount(own, volume, absent + 1)[own]
    part = np.divide(volume, total, out=1 / sharing[own], where=total > 0)
    return np.pad(series.volumes, ((0, 0), (0, 1)))[:, own] * part


def _normal(key: Any) -> Key:
    return (str(key[0]), str(key[1])) if isinstance(key, tuple) else str(key)


def _spoken(key: Key) -> str:
    return f"class {key}" if isinstance(key, str) else f"{key[0]} to {key[1]}"
