"""Tables that list demands, one a row."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import repeat
from typing import TypeVar

import numpy as np

from ryu_sol.formats.matrices import Collector, RawSeries, check_size
from ryu_sol.formats.tabular.cells import NOT_MEASURED, Block, Numbers, Row, Table, is_total
from ryu_sol.formats.tabular.headers import Listing, note_left_out
from ryu_sol.formats.text import placed
from ryu_sol.network.series import Pair
from ryu_sol.network.units import parse_rate

Key = TypeVar("Key")

VOLUME_NAMES = "volume demand traffic load value amount throughput demandvalue flow"
TIME_NAMES = "time timestamp datetime epoch period step interval hour matrix t ts timeslot"
DEMAND_COLUMNS = {
    "volume": f"{VOLUME_NAMES} rate bitrate bandwidth bw",
    "time": TIME_NAMES,
    "date": "date day",
    "unit": "unit volumeunit demandunit",
}


def read_list(table: Table, listing: Listing) -> RawSeries:
    """Return the demands of a list, as a series if it has times."""
    note_left_out(table, listing)
    if listing.columns.keys() & {"date", "time"}:
        check_size(len(listing.rows) / table.share)
    reader = _ListReader(table, listing)
    reader.add_rows(listing.rows)
    for block in table.blocks:
        if not reader.add_plain(block):
            reader.add_rows(table.split(block))
    return reader.matrices()


def with_ends(table: Table, listing: Listing, rows: Iterable[Row]) -> Iterator[tuple[Row, Pair]]:
    """Yield each row of data with the two nodes that it names."""
    src, dst = listing.columns["src"].place, listing.columns["dst"].place
    for row in rows:
        ends = row.cell(src), row.cell(dst)
        if row.cells == listing.header.cells or (not all(ends) and is_total(row.cells[0])):
            continue
        if not all(ends):
            raise placed(table.file, row.line, f"{table.shown(row)} does not name two nodes")
        if len(row.cells) > listing.width:
            cause = "more cells than columns; is a number with a comma not quoted?"
            raise placed(table.file, row.line, cause)
        yield row, ends


class _Numbering(dict[Key, int]):
    """Remembers the number that a function gives each key, so that a look-up stays in C."""

    def __init__(self, number: Callable[[Key], int]) -> None:
        self._number = number

    def __missing__(self, key: Key) -> int:
        return self.setdefault(key, self._number(key))


class _ListReader:
    def __init__(self, table: Table, listing: Listing) -> None:
        self._table, self._listing = table, listing
        columns = listing.columns
        self._volume, self._units = columns["volume"], columns.get("unit")
        self._clock = [columns[key].place for key in ("date", "time") if key in columns]
        self._numbers, self._collector = Numbers(table, ()), Collector()
        self._times: dict[str, int] = {}
        self._row_of = _Numbering(self._new_row)
        self._column_of = _Numbering[Pair](
            lambda ends: self._collector.column((ends[0].strip(), ends[1].strip()))
        )

    def add_rows(self, rows: Sequence[Row]) -> None:
        """Add rows in any of the ways that people write them."""
        self._numbers.look_at(row.cell(self._volume.place) for row in rows)
        at, columns, volumes = [], [], []
        for row, ends in with_ends(self._table, self._listing, filter(self._has_demand, rows)):
            at.append(self._row_of[tuple(map(row.cell, self._clock))])
            columns.append(self._collector.column(ends, row.line))
            volumes.append(self._rate(row, ends))
        self._collector.add(at, columns, volumes)

    def add_plain(self, block: Block) -> bool:
        """Add a block a column at a time if it is all plain, and return whether it was."""
        text, delimiter, width = block.text.rstrip("\n"), self._table.delimiter, self._listing.width
        if self._units or '"' in text or "#" in text:
            return False
        if set(map(str.count, text.split("\n"), repeat(delimiter))) != {width - 1}:
            return False
        cells = text.replace("\n", delimiter).split(delimiter)
        src, dst, rates = (
            cells[self._listing.columns[key].place :: width] for key in ("src", "dst", "volume")
        )
        try:
            volumes = np.array(rates, float)
        except ValueError:
            return False
        in_range = volumes.min() >= 0 and volumes.max() < np.inf
        if not (in_range and all(src) and all(dst) and self._numbers.suits_float("".join(rates))):
            return False
        times = zip(*(cells[place::width] for place in self._clock), strict=True)
        rows = map(self._row_of.__getitem__, times if self._clock else repeat((), len(src)))
        columns = map(self._column_of.__getitem__, zip(src, dst, strict=True))
        volumes *= self._numbers.factor(self._volume.unit)
        self._collector.add(np.fromiter(rows, np.intp), np.fromiter(columns, np.intp), volumes)
        return True

    def matrices(self) -> RawSeries:
        times = list(self._times) if self._clock else None
        return self._collector.matrices(times, self._numbers.assumed_unit)

    def _new_row(self, time: tuple[str, ...]) -> int:
        return self._times.setdefault(" ".join(map(str.strip, time)), len(self._times))

    def _has_demand(self, row: Row) -> bool:
        """A row with a time and nothing else is an empty interval."""
        filled = [at for at, cell in enumerate(row.cells) if cell]
        if filled != sorted(self._clock) or not any(map(str.isdecimal, "".join(row.cells))):
            return True
        self._new_row(tuple(map(row.cell, self._clock)))
        return False

    def _rate(self, row: Row, ends: Pair) -> float:
        cell = row.cell(self._volume.place)
        if self._clock and (not cell or cell.casefold() in NOT_MEASURED):
            return np.nan
        if not cell:
            cause = f"the demand from {ends[0]} to {ends[1]} has no volume"
            raise placed(self._table.file, row.line, cause)
        unit = (self._units and row.cell(self._units.place)) or self._volume.unit
        return self._numbers.read(cell, unit, parse_rate, row.line)
