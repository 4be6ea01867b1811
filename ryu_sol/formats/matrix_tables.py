"""Tables of demands with a row for each source and a column for each destination."""

import logging
import math
import re
from collections.abc import Iterable, Sequence

from ryu_sol.formats.graphs import Flow
from ryu_sol.formats.tables import ENDS, Numbers, Row, Table, is_number, is_total, stated_unit
from ryu_sol.formats.text import placed
from ryu_sol.network.units import parse_rate

log = logging.getLogger(__name__)

_NO_DEMAND = ("", "-", "–", "—")
_SOURCE_WORDS = {word for word in ENDS["src"].split() if len(word) > 1}


def labelled_matrices(table: Table) -> list[list[Flow]]:
    """Return the matrices, one under the other, whose rows and columns are headed by nodes."""
    for place, row in enumerate(table.rows[:50]):
        if names := _column_names(row, table.rows[place + 1 :]):
            unit = stated_unit(table, [*table.rows[:place], Row(row.line, row.cells[:1])])
            return _labelled(table, table.rows[place:], names, unit)
    return []


def bare_matrices(table: Table, nodes: Sequence[str] | None) -> list[list[Flow]]:
    """Return matrices of numbers alone: one under the other, or a whole one in each row."""
    rows = table.body()
    if not _is_grid(rows, nodes):
        return []
    width = len(rows[0].cells)
    stacked = len(rows) == width or math.isqrt(width) ** 2 != width
    names = nodes or [str(place) for place in range(width if stacked else math.isqrt(width))]
    size = len(names)
    if width not in (size, size * size) or len(rows) * width % (size * size):
        cause = f"{len(rows)} rows of {width} numbers are not {size} × {size} matrices"
        raise placed(table.file, rows[0].line, f"{cause}; head the rows and columns with nodes")
    for row in rows:
        if len(row.cells) != width:
            cause = f"{len(row.cells)} values, where the first row has {width}"
            raise placed(table.file, row.line, cause)
    if nodes:
        log.warning("%s names no nodes; taking them in the topology's order", table.file)
    pairs = [(src, dst) for src in names for dst in names]
    numbers = Numbers(table, (cell for row in rows for cell in row.cells))
    unit = stated_unit(table, table.rows[: -len(rows)])
    cells = [(cell, row.line) for row in rows for cell in row.cells]
    return [
        _flows(numbers, unit, zip(pairs, cells[start : start + len(pairs)], strict=True))
        for start in range(0, len(cells), len(pairs))
    ]


def _column_names(header: Row, below: Sequence[Row]) -> list[str]:
    """Return the destinations if a row heads a matrix. It may have no corner cell."""
    corner, *rest = header.cells
    if len(header.cells) < 2 or not below:
        return []
    for names in (rest, header.cells):
        wanted = {name.casefold() for name in names if not is_total(name)}
        heads = [row.cells[0].casefold() for row in below[: len(wanted)]]
        fits = max(len(row.cells) for row in below[: len(names)]) == len(names) + 1
        if len(wanted) > 1 and set(heads) == wanted and (names is rest or fits):
            return names
    words = re.findall(r"\w+", corner.casefold())
    distinct = len(set(rest)) == len(rest) > 1 and all(rest)
    holds_rates = all(is_number(cell) or cell in _NO_DEMAND for cell in below[0].cells[1:])
    is_corner = not corner or (holds_rates and not _SOURCE_WORDS.isdisjoint(words))
    return rest if is_corner and distinct else []


def _labelled(table: Table, rows: Sequence[Row], names: list[str], unit: str) -> list[list[Flow]]:
    numbers = Numbers(table, (cell for row in rows[1:] for cell in row.cells[1:]))
    series: list[list[Flow]] = []
    for row in rows:
        src, *cells = row.cells
        if row.cells[-len(names) :] == names and (src == rows[0].cells[0] or src not in names):
            series.append([])
        elif len(cells) > len(names):
            raise placed(table.file, row.line, f"{len(cells)} values for {len(names)} columns")
        elif not is_total(src):
            given = zip(names, cells, strict=False)
            kept = (((src, dst), (cell, row.line)) for dst, cell in given if not is_total(dst))
            series[-1] += _flows(numbers, unit, kept)
    return series


def _is_grid(rows: Sequence[Row], nodes: Sequence[str] | None) -> bool:
    """Three columns of numbers are a list, unless they have a matrix's empty diagonal."""
    if not rows or not all(is_number(cell) or cell in _NO_DEMAND for cell in rows[0].cells):
        return False
    if len(rows[0].cells) != 3:
        return len(rows[0].cells) > 2 or len(nodes or ()) == 2
    diagonal = (row.cell(place % 3) for place, row in enumerate(rows))
    empty = all(not cell.strip("0.,-") for cell in diagonal)
    return empty and len(rows) % 3 == 0 and (nodes is None or len(nodes) == 3)


def _flows(
    numbers: Numbers, unit: str, cells: Iterable[tuple[tuple[str, str], tuple[str, int]]]
) -> list[Flow]:
    return [
        (src, dst, numbers.read(cell, unit, parse_rate, line), line)
        for (src, dst), (cell, line) in cells
        if cell not in _NO_DEMAND
    ]
