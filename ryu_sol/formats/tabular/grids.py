"""Tables that are all numbers, but for a header and a column of times."""

import re
from array import array
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ryu_sol.formats.arrays import read_array
from ryu_sol.formats.matrices import RawSeries, check_size
from ryu_sol.formats.node_names import NodeNames
from ryu_sol.formats.notes import log
from ryu_sol.formats.tabular.cells import (
    NO_DEMAND,
    NOT_MEASURED,
    Block,
    Numbers,
    Row,
    Table,
    is_number,
    is_total,
    stated_unit,
)
from ryu_sol.formats.tabular.headless import counts_from_zero
from ryu_sol.formats.text import placed, within
from ryu_sol.network.units import parse_rate

TIME = re.compile(r"\d+[-/:]\d|\d+\.\d+\.\d{4}")
"""How a date or a time of day starts, unlike a number."""


class Grid:
    """Reads all of a table's numbers into one array, and the cells before them as times."""

    def __init__(
        self, table: Table, labels: int, width: int, unit: str, order: Sequence[int] = ()
    ) -> None:
        self._order = order
        """The columns to read, times first, if that is not simply all of them."""
        self._table, self._labels, self._width, self._unit = table, labels, width, unit
        self.numbers = Numbers(table, ())
        self.times: list[str] = []
        self._values = array("d")  # unlike a numpy array, it grows without a second copy
        self._blank = 0.0

    def read(self, rows: Sequence[Row], header: Row | None = None) -> NDArray[np.float64]:
        """Return the numbers of these rows and of the table's further blocks.

        Under a header, an empty cell is a demand that was not measured.
        """
        check_size(len(rows) * self._width / self._table.share)
        self._blank = np.nan if header and len(rows) > 1 else 0.0
        self._add_rows(rows, header)
        for block in self._table.blocks:
            if not self._add_plain(block):
                self._add_rows(self._table.split(block), header)
            check_size(len(self._values))
        return np.frombuffer(self._values).reshape(-1, self._width)

    def _add_plain(self, block: Block) -> bool:
        """Add a block with numpy's parser if it is all plain, and return whether it was."""
        delimiter = None if self._table.delimiter == " " else self._table.delimiter
        lines = [line.split(delimiter, self._labels) for line in block.text.split("\n") if line]
        if self._order or not lines or '"' in block.text or "#" in block.text:
            return False
        with suppress(ValueError, IndexError):
            rests = [line[self._labels] or "?" for line in lines]
            values = np.loadtxt(rests, delimiter=delimiter, comments=None, ndmin=2)
            if values.shape == (len(lines), self._width) and self._is_plain(values, rests):
                self._values.frombytes((values * self.numbers.factor(self._unit)).tobytes())
                self.times += (" ".join(map(str.strip, line[:-1])) for line in lines)
                return True
        return False

    def _add_rows(self, rows: Sequence[Row], header: Row | None) -> None:
        rows = [
            r for r in rows if not (is_total(r.cells[0]) or (header and r.cells == header.cells))
        ]
        if self._order:
            rows = [Row(row.line, list(map(row.cell, self._order))) for row in rows]
        self.numbers.look_at(cell for row in rows for cell in row.cells[self._labels :])
        for row in rows:
            cells, time = row.cells[self._labels :], " ".join(row.cells[: self._labels])
            if self._labels and {*cells} <= {*NO_DEMAND} and not any(map(str.isdecimal, time)):
                if not time.strip():
                    continue  # a rule under the header
                raise placed(self._table.file, row.line, f"{time!r} is no time, and has no values")
            cut_short = max(len(row.cells), row.width) < self._labels + self._width
            if len(cells) > self._width or (cut_short and (cells or not self._labels)):
                cause = f"{len(cells)} values, where the first row has {self._width}"
                raise placed(self._table.file, row.line, cause)
            cells += [""] * (self._width - len(cells))
            self._values.frombytes(self._rates(cells, row.line).tobytes())
            self.times.append(time)

    def _rates(self, cells: list[str], line: int) -> NDArray[np.float64]:
        with suppress(ValueError):
            if self._is_plain(
                values := np.array([cell or self._blank for cell in cells], float), cells
            ):
                return values * self.numbers.factor(self._unit)
        return np.array([self._rate(cell, line) for cell in cells])

    def _rate(self, cell: str, line: int) -> float:
        if cell in NO_DEMAND:
            return 0.0 if cell else self._blank
        if cell.casefold() in NOT_MEASURED:
            return np.nan
        return self.numbers.read(cell, self._unit, parse_rate, line)

    def _is_plain(self, values: NDArray[np.float64], texts: Sequence[str]) -> bool:
        in_range = not ((values < 0) | (values == np.inf)).any()
        return in_range and self.numbers.suits_float("".join(texts))


def read_bare(table: Table, names: NodeNames) -> RawSeries | None:
    """Return matrices of numbers alone: one under the other, or a whole one in each row."""
    rows, header = table.body(), None
    if not rows:
        return None
    unit = stated_unit(table, table.rows[: -len(rows)])
    if (labels := _numbered_header(table, rows, names)) is not None:
        header, *rows = rows
    else:
        labels = _time_columns(table, rows[0], names)
    first = (header or rows[0]).cells[labels:]
    if not all(map(_is_value, rows[0].cells[labels:])) or not _may_be_grid(rows, first, names):
        return None
    grid = Grid(table, labels, len(first), unit)
    values = grid.read(rows, header)
    times = grid.times if labels and not counts_from_zero(grid.times) else None
    if len(first) in names.sizes:  # there the blanks of a single matrix are not gaps
        values = np.nan_to_num(values) if header else values
    with within(table.file, rows[0].line):
        found = read_array(table.file, values, names, times)
    return replace(found, assumed_unit=grid.numbers.assumed_unit)


def _is_value(cell: str) -> bool:
    return is_number(cell) or cell in NO_DEMAND or cell.casefold() in NOT_MEASURED


def _may_be_grid(rows: Sequence[Row], first: Sequence[str], names: NodeNames) -> bool:
    """Three columns of numbers are a list, unless they can be matrices of three nodes."""
    if len(first) != 3:
        return len(first) > 3 or (len(first) == 2 and 2 in names.sizes)
    if len(rows) % 3 or (names.sizes and 3 not in names.sizes):
        return False
    diagonal = (row.cell(place % 3 + len(rows[0].cells) - 3) for place, row in enumerate(rows))
    if all(not cell.strip("0.,-") for cell in diagonal):
        return True
    return all(_is_value(cell) and not TIME.match(cell) for row in rows for cell in row.cells) and (
        not any(cell.count(".") > 1 for row in rows for cell in row.cells[:2])
    )


def _numbered_header(table: Table, rows: Sequence[Row], names: NodeNames) -> int | None:
    """Return how many columns precede pandas' header 0, 1, 2 ..., if the first row is that."""
    cells, below = rows[0].cells, len(rows) - 1
    if (
        below
        and not is_number(cells[0])
        and counts_from_zero([c.removesuffix(".0") for c in cells[1:]])
    ):
        return 1
    if not below or not counts_from_zero(cells):
        return None
    width = len(cells)
    flat = width > 3 and width not in names.sizes and round(width**0.5) ** 2 == width
    if (flat and table.delimiter != " ") or (
        below % width == 0 and width in (names.sizes or [width])
    ):
        log.warning("%s: taking its first row, which counts from 0, for a header", table.file)
        return 0
    return None


def _time_columns(table: Table, first: Row, names: NodeNames) -> int:
    """Return how many cells at the start of each row are its time."""
    if labels := sum(bool(TIME.match(cell)) for cell in first.cells[:2]):
        return labels if len(first.cells) - labels > 3 else 0
    width, sizes = len(first.cells), names.sizes
    if (
        is_number(first.cells[0])
        and width not in sizes
        and any(width == size * size + 1 for size in sizes)
    ):
        log.warning("%s: taking its first column for the time", table.file)
        return 1
    return 0
