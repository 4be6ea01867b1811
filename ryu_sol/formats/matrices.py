"""From the demands that any reader finds to a DemandSeries."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ryu_sol.errors import InputError, some
from ryu_sol.formats.node_names import NodeNames
from ryu_sol.formats.notes import log
from ryu_sol.formats.text import placed, within
from ryu_sol.formats.times import time_order
from ryu_sol.network.series import DemandSeries, Pair

MAX_VOLUMES = 100_000_000
"""Matrices times pairs. Reading holds two copies of eight bytes each, which stays under 2 GB."""
Flow = tuple[str, str, float, int | None]
"""A demand as a file gives it: source, destination, bit/s and line."""


@dataclass
class RawSeries:
    """Demands under the names that a file uses, in its order. NaN is a volume not measured."""

    pairs: Sequence[Pair]
    volumes: NDArray[Any]
    times: Sequence[str] | None = None
    lines: Sequence[int | None] = field(default_factory=list)
    """Where each pair first occurs, as far as that is known."""
    assumed_unit: float | None = 1.0
    """The bit/s that its numbers were taken for; None if it states their unit."""
    in_order: bool = False
    """Whether `times` are mere names, of files or sheets that are in order already."""


def check_size(volumes: float) -> None:
    """Refuse a series of more volumes than the limit."""
    if volumes > MAX_VOLUMES:
        raise InputError(
            f"holds more than the limit of {MAX_VOLUMES:,} demands (matrices × pairs); split it"
        )


class Collector:
    """Adds up demands that come in any order, in an array that grows as it needs to."""

    def __init__(self) -> None:
        self.columns: dict[Pair, int] = {}
        self.count = 0
        """How many matrices it has."""
        self._lines: list[int | None] = []
        self._array = np.zeros((0, 0))

    def column(self, pair: Pair, line: int | None = None) -> int:
        """Return the column of a pair, which gets one when it is first seen."""
        if (column := self.columns.setdefault(pair, len(self._lines))) == len(self._lines):
            self._lines.append(line)
        return column

    def add(self, rows: ArrayLike, columns: ArrayLike, volumes: ArrayLike) -> None:
        """Add volumes, each to its row and column."""
        rows = np.asarray(rows, np.intp)
        self.count = max(self.count, int(rows.max(initial=-1)) + 1)
        self._make_room()
        np.add.at(self._array, (rows, np.asarray(columns, np.intp)), volumes)

    def append(self, flows: Iterable[Flow]) -> None:
        """Add a matrix."""
        listed = list(flows)
        columns = [self.column((src, dst), line) for src, dst, _, line in listed]
        self.add(self.count, columns, [flow[2] for flow in listed])

    def extend(self, series: DemandSeries) -> None:
        """Add the matrices of a series."""
        columns, first = [self.column(pair) for pair in series.pairs], self.count
        self.count += len(series)
        self._make_room()
        self._array[first : self.count, columns] = series.volumes

    def matrices(self, times: Sequence[str] | None, assumed_unit: float | None) -> RawSeries:
        """Return what has been added, which is at least an empty matrix."""
        self.count = max(self.count, len(times or ()), 1)
        self._make_room()
        self._array.resize((self.count, self._array.shape[1]), refcheck=False)
        volumes = self._array[:, : len(self.columns)]
        return RawSeries(list(self.columns), volumes, times or None, self._lines, assumed_unit)

    def _make_room(self) -> None:
        check_size(self.count * len(self.columns))
        rows, columns = self._array.shape
        if len(self.columns) > columns:
            wider = np.zeros((rows, max(len(self.columns), columns + columns // 8)))
            wider[:, :columns] = self._array
            self._array = wider
        if self.count > rows:
            shape = max(self.count, rows + rows // 8), self._array.shape[1]
            self._array.resize(shape, refcheck=False)  # in place, so with no second copy


def one_matrix(
    flows: Iterable[Flow], assumed_unit: float | None = 1.0, time: str | None = None
) -> RawSeries:
    """Return a list of demands as a series of one."""
    collector = Collector()
    collector.append(flows)
    return collector.matrices([time] if time else None, assumed_unit)


def resolved(source: object, found: RawSeries, names: NodeNames) -> DemandSeries:
    """Return a series by node id, sorted by time.

    Repeated pairs add up. Demands from a node to itself, and pairs with no traffic, are left out.
    """
    ids = names.by_label(source, {name for pair in found.pairs for name in pair})
    columns: dict[Pair, list[int]] = {}
    used = np.atleast_1d(found.volumes.any(axis=0)).tolist()
    for column, (src, dst) in enumerate(found.pairs):
        if src not in ids or dst not in ids:
            with within(source, found.lines[column] if found.lines else None):
                ids[src], ids[dst] = names.id_of(src), names.id_of(dst)
        if used[column] and ids[src] != ids[dst]:
            columns.setdefault((ids[src], ids[dst]), []).append(column)
    rows: Sequence[int] = range(len(found.volumes))
    if found.times and not found.in_order:
        rows = time_order(source, found.times)
    volumes = found.volumes[np.ix_(rows, [own[0] for own in columns.values()])]
    volumes = volumes.astype(float, copy=False)
    for place, own in enumerate(columns.values()):
        for column in own[1:]:
            volumes[:, place] += found.volumes[rows, column]
    times = tuple(found.times[row] for row in rows) if found.times else None
    series = DemandSeries(tuple(columns), volumes, times, _assumed_unit=found.assumed_unit)
    return _checked(source, series)


def note_empty(source: object, series: DemandSeries) -> None:
    """Say which matrices have no traffic."""
    empty = np.flatnonzero(series.totals == 0).tolist()
    if len(empty) == len(series):
        log.warning("%s has no traffic between two different nodes", source)
    elif empty:
        which = some([series.times[at] if series.times else str(at + 1) for at in empty], 3)
        log.warning("%s: %d of %d matrices are empty: %s", source, len(empty), len(series), which)


def _checked(source: object, series: DemandSeries) -> DemandSeries:
    """Return it with no NaN. Only a series may have gaps, and nothing may be negative."""
    volumes = series.volumes
    if volumes.min(initial=0) >= 0 and volumes.max(initial=0) < np.inf:
        return series
    if len(series) > 1 and (gaps := np.isnan(volumes)).any():
        log.warning("%s: %d demands were not measured; taking them for 0", source, gaps.sum())
        volumes[gaps] = 0
    for row, column in np.argwhere(~(volumes >= 0) | (volumes == np.inf))[:1]:
        (src, dst), where = series.pairs[column], f" in matrix {row + 1}" * (len(series) > 1)
        cause = f"the demand from {src} to {dst}{where} is {volumes[row, column]:g}"
        raise placed(source, None, f"{cause}; it must be finite, and zero or more")
    used = np.atleast_1d(volumes.any(axis=0))
    pairs = tuple(pair for pair, kept in zip(series.pairs, used, strict=True) if kept)
    return series if used.all() else replace(series, pairs=pairs, volumes=volumes[:, used])
