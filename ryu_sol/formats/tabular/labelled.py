"""Matrices with a row for each source and a column for each destination, headed by nodes."""

import math
import re
from collections.abc import Sequence
from itertools import chain

from ryu_sol.formats.matrices import Collector, Flow, RawSeries
from ryu_sol.formats.node_names import NodeNames
from ryu_sol.formats.notes import log
from ryu_sol.formats.tabular.cells import (
    ENDS,
    NO_DEMAND,
    NOT_MEASURED,
    Numbers,
    Row,
    Table,
    is_number,
    is_total,
    stated_unit,
)
from ryu_sol.formats.tabular.headers import HEADER_WITHIN
from ryu_sol.formats.tabular.headless import counts_from_zero
from ryu_sol.formats.text import placed
from ryu_sol.network.units import parse_rate

_SOURCE_WORDS = {word for word in ENDS["src"].split() if len(word) > 1}


def read_labelled(table: Table, nodes: NodeNames) -> RawSeries | None:
    """Return the matrices, one under the other, whose rows and columns are headed by nodes."""
    for place, row in enumerate(table.rows[:HEADER_WITHIN]):
        below = table.rows[place + 1 :]
        if names := _column_names(row, below, complete=table.share == 1):
            if not _are_nodes(table, row, below, names, nodes):
                return None
            unit = stated_unit(table, [*table.rows[:place], Row(row.line, row.cells[:1])])
            return _labelled(table, table.rows[place:], names, unit)
        if len(row.cells) > 2 and all(map(is_number, row.cells)):
            break  # what follows is data, however much a row of it looks like a header
    return None


def _column_names(header: Row, below: Sequence[Row], complete: bool) -> list[str]:
    """Return the destinations if a row heads a matrix. It may have no corner cell."""
    corner, *rest = header.cells
    if len(header.cells) < 2 or not below:
        return []
    for names in (rest, header.cells):
        wanted = {name.casefold() for name in names if not is_total(name)}
        heads = [row.cells[0].casefold() for row in below[: len(wanted)]]
        fits = max(len(row.cells) for row in below[: len(names)]) == len(names) + 1
        same = len({*heads} & wanted) == (len(wanted) if complete else len(heads))
        if len(wanted) > 1 and same and (names is rest or fits):
            return names
    words = re.findall(r"\w+", corner.casefold())
    distinct = len(set(rest)) == len(rest) > 1 and all(rest)
    holds_rates = all(is_number(cell) or cell in NO_DEMAND for cell in below[0].cells[1:])
    is_corner = not corner or (holds_rates and not _SOURCE_WORDS.isdisjoint(words))
    return rest if is_corner and distinct else []


def _are_nodes(
    table: Table, header: Row, below: Sequence[Row], names: list[str], nodes: NodeNames
) -> bool:
    """Tell headings that are numbered nodes from pandas' own numbers, and from plain data."""
    width, corner = len(header.cells), header.cells[0]
    if width > len(names) and is_number(corner):
        bare = width in nodes.sizes or (width == 3 and nodes.knows(corner))
        if bare or not all(map(nodes.knows, names)):
            return False
        log.warning("%s: taking its first row and column for nodes", table.file)
    elif width > len(names) and counts_from_zero(names):
        if any(row.cells == header.cells for row in below):
            return True
        heads = {row.cells[0] for row in below if len(row.cells) > 1 and not is_total(row.cells[0])}
        whole = heads == {*names} and len(below) < 2 * len(names)
        if len(names) == 3 and not corner and _is_indexed_list(below, whole, nodes):
            return False
        flat = not nodes.network and not whole and math.isqrt(len(names)) ** 2 == len(names)
        return not flat and all(map(nodes.knows, {*names, *heads}))
    return True


def _is_indexed_list(rows: Sequence[Row], whole: bool, nodes: NodeNames) -> bool:
    """Tell pandas' numbered rows of source, destination and volume from a 3 × 3 matrix."""
    empty_diagonal = all(not row.cell(at + 1).strip("0.,-") for at, row in enumerate(rows[:3]))
    ends = {row.cell(at) for row in rows for at in (1, 2)}
    if not counts_from_zero([row.cells[0] for row in rows]) or not all(map(nodes.knows, ends)):
        return False
    is_matrix = empty_diagonal or (whole and 3 in nodes.sizes)
    return len(rows) > 3 or not is_matrix


def _labelled(table: Table, rows: Sequence[Row], names: list[str], unit: str) -> RawSeries:
    numbers = Numbers(table, (cell for row in rows[1:] for cell in row.cells[1:]))
    collector, flows = Collector(), list[Flow]()

    def rate(cell: str, line: int) -> float:
        measured = cell.casefold() not in NOT_MEASURED
        return numbers.read(cell, unit, parse_rate, line) if measured else math.nan

    for row in chain(rows[1:], table.further_rows()):
        src, *cells = row.cells
        if row.cells[-len(names) :] == names and (src == rows[0].cells[0] or src not in names):
            collector.append(flows)
            flows = []
        elif len(cells) > len(names):
            raise placed(table.file, row.line, f"{len(cells)} values for {len(names)} columns")
        elif not is_total(src):
            flows += (
                (src, dst, rate(cell, row.line), row.line)
                for dst, cell in zip(names, cells, strict=False)
                if cell not in NO_DEMAND and not is_total(dst)
            )
    collector.append(flows)
    return collector.matrices(None, numbers.assumed_unit)
