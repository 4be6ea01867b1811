"""Traffic matrices over time."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import overload

import numpy as np
from numpy.typing import NDArray

from ryu_sol.errors import InputError
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import Demands
from ryu_sol.network.units import check_amount

Pair = tuple[str, str]


def numbered_order(ids: Sequence[str]) -> list[str] | None:
    """Return the ids by number if they are 0 to n-1 or 1 to n, and otherwise None."""
    by_number = {int(name): name for name in ids if name.isdecimal() and len(name) < 20}
    for first in (0, 1):
        if by_number.keys() == set(range(first, first + len(ids))):
            return [by_number[number] for number in sorted(by_number)]
    return None


def matrix_order(network: Network) -> list[str]:
    """Return the node of each row and column of a matrix that names none."""
    ids = list(network.node_index)
    return numbered_order(ids) or ids


@dataclass(frozen=True, eq=False, repr=False)
class DemandSeries(Sequence[Demands]):
    """A sequence of matrices. It is kept as one array, and makes a matrix only when asked."""

    pairs: tuple[Pair, ...]
    """The source and destination of each column of `volumes`."""
    volumes: NDArray[np.float64]
    """Bit/s, with a row for each matrix."""
    times: tuple[str, ...] | None = None
    """What the file calls each matrix; None if it gives no times."""
    _assumed_unit: float | None = field(default=None, kw_only=True)
    """The bit/s that a number was taken for, if the file states no unit."""

    def __post_init__(self) -> None:
        rows = len(self.volumes if self.times is None else self.times)
        if self.volumes.shape != (rows, len(self.pairs)):
            raise InputError("volumes need a row for each time, and a column for each pair")

    @classmethod
    def of(cls, matrices: Iterable[Demands]) -> "DemandSeries":
        """Return the series of these matrices."""
        if isinstance(matrices, DemandSeries):
            return matrices
        listed = list(matrices)
        if not all(hasattr(demands, "keys") for demands in listed):
            mend = "read_series(data, network) makes those of arrays and frames"
            raise InputError(f"expected matrices that each give bit/s by pair; {mend}")
        pairs = tuple(dict.fromkeys(pair for demands in listed for pair in demands))
        rows = [[demands.get(pair, 0.0) for pair in pairs] for demands in listed]
        return cls(pairs, np.array(rows, float).reshape(len(listed), len(pairs)))

    def __len__(self) -> int:
        return len(self.volumes)

    @overload
    def __getitem__(self, index: int) -> Demands: ...
    @overload
    def __getitem__(self, index: slice) -> "DemandSeries": ...
    def __getitem__(self, index: int | slice) -> "Demands | DemandSeries":
        if isinstance(index, slice):
            times = None if self.times is None else self.times[index]
            return replace(self, volumes=self.volumes[index], times=times)
        return self._matrix(self.volumes[index])

    def __iter__(self) -> Iterator[Demands]:
        return map(self._matrix, self.volumes)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Sequence) or len(self) != len(other):
            return False
        return all(own == given for own, given in zip(self, other, strict=True))

    def __repr__(self) -> str:
        return f"<series of {len(self)} matrices over {len(self.pairs)} pairs>"

    @cached_property
    def totals(self) -> NDArray[np.float64]:
        """The bit/s of each matrix. An empty interval has none."""
        return self.volumes.sum(axis=1)

    def peak(self) -> Demands:
        """Return each pair's highest volume."""
        return self._matrix(self.volumes.max(axis=0, initial=0))

    def mean(self) -> Demands:
        """Return each pair's mean volume."""
        return self._matrix(self.volumes.sum(axis=0) / max(len(self), 1))

    def scaled(self, factor: float) -> "DemandSeries":
        """Return it with every volume multiplied by a factor."""
        check_amount(factor, "the factor")
        check_amount(factor * float(self.volumes.max(initial=0)), "the largest scaled demand")
        return replace(self, volumes=self.volumes * factor, _assumed_unit=None)

    def to_numpy(self, network: Network) -> NDArray[np.float64]:
        """Return an array by time, source and destination, in the order of a bare matrix."""
        place = {node: index for index, node in enumerate(matrix_order(network))}
        sources, destinations = ([place[pair[end]] for pair in self.pairs] for end in (0, 1))
        cube = np.zeros((len(self), len(place), len(place)))
        cube[:, sources, destinations] = self.volumes
        return cube

    def _matrix(self, row: NDArray[np.float64]) -> Demands:
        return {pair: rate for pair, rate in zip(self.pairs, row.tolist(), strict=True) if rate}
