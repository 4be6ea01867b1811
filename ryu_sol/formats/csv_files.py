"""Tables of links, and of demands as a list, a matrix or a series of matrices."""

import logging
import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping

from ryu_sol.errors import InputError
from ryu_sol.formats.graphs import (
    CAPACITY_NAMES,
    LATENCY_NAMES,
    WEIGHT_NAMES,
    Contents,
    Flow,
    Item,
)
from ryu_sol.formats.tables import Column, Numbers, Row, Table, body, find_header
from ryu_sol.formats.text import placed, within
from ryu_sol.network.units import parse_amount, parse_duration, parse_rate, with_unit

log = logging.getLogger(__name__)

_LINK_COLUMNS = {
    "capacity": f"{CAPACITY_NAMES} linkspeed",
    "latency": LATENCY_NAMES,
    "weight": WEIGHT_NAMES,
    "power": "power",
}
_VOLUME_NAMES = "volume demand traffic load value amount throughput demandvalue flow"
_DEMAND_COLUMNS = {
    "volume": f"{_VOLUME_NAMES} rate bandwidth bw",
    "time": "time timestamp epoch period step interval date hour matrix t",
}
_PARSERS: Mapping[str, Callable[[object], float]] = {
    "capacity": parse_rate,
    "volume": parse_rate,
    "latency": parse_duration,
}
_NO_DEMAND = ("", "-", "–")


def lists_links(table: Table) -> bool:
    """Return whether a table of unstated purpose is a topology."""
    columns, _ = find_header(table, {**_LINK_COLUMNS, "volume": f"{_VOLUME_NAMES} rate time"})
    rows = body(table.rows)
    return "volume" not in columns if columns else bool(rows) and _width(rows) == 2


def read_links(table: Table) -> Contents:
    """Return the graph of an edge list; each row is a link that runs both ways."""
    columns, rows = find_header(table, _LINK_COLUMNS)
    if not columns:
        rows = _headless(table, "src,dst,capacity")
        columns = {"src": Column(0), "dst": Column(1), "capacity": Column(2)}
    contents = Contents(edges=[Item(*record) for record in _records(table, columns, rows)])
    ids = dict.fromkeys(end for edge in contents.edges for end in edge.ids)
    contents.nodes = [Item((name,), {}) for name in ids]
    ways = Counter(edge.ids for edge in contents.edges)
    contents.directed = bool(ways) and all(ways[way[::-1]] == ways[way] for way in ways)
    if contents.directed:
        log.warning("%s lists every link both ways; taking each row for one direction", table.file)
    elif both := next((way for way in ways if way[0] != way[1] and way[::-1] in ways), None):
        log.warning("%s lists %s-%s both ways; taking them for parallel links", table.file, *both)
    return contents


def read_flows(table: Table) -> Contents:
    """Return the demands of a table."""
    rows = body(table.rows)
    if matrices := _labelled_matrices(table, rows):
        return Contents(series=matrices)
    columns, listed = find_header(table, _DEMAND_COLUMNS)
    if not columns and rows and _is_grid(rows):
        return Contents(series=list(_grids(table, rows)), by_position=True)
    if not columns:
        listed = _headless(table, "src,dst,volume")
        columns = {"src": Column(0), "dst": Column(1), "volume": Column(2)}
    if "volume" not in columns:
        raise InputError("no column holds the volume; call it volume, demand, traffic or rate")
    when = columns.pop("time", None)
    series: dict[str, list[Flow]] = {}
    for row, ((src, dst), values, line) in zip(
        listed, _records(table, columns, listed), strict=True
    ):
        if "volume" not in values:
            raise placed(table.file, line, f"the demand from {src} to {dst} has no volume")
        flows = series.setdefault(row.cell(when.place) if when else "", [])
        flows.append((src, dst, values["volume"], line))
    return Contents(series=list(series.values()) or [[]])


def _records(
    table: Table, columns: Mapping[str, Column], rows: list[Row]
) -> Iterator[tuple[tuple[str, str], dict[str, float], int]]:
    amounts = {key: column for key, column in columns.items() if key not in ("src", "dst")}
    numbers = Numbers(table, (row.cell(c.place) for row in rows for c in amounts.values()))
    first = table.rows.index(rows[0]) if rows else 0
    width = max(len(table.rows[first - 1].cells) if first else 0, 3)
    for row in rows:
        ends = row.cell(columns["src"].place), row.cell(columns["dst"].place)
        values = {}
        try:
            if not all(ends):
                raise InputError(
                    f"{table.delimiter.join(row.cells)[:60]!r} does not name two nodes"
                )
            if len(row.cells) > width:
                raise InputError("more cells than columns; is a number with a comma not quoted?")
            for key, (place, unit) in amounts.items():
                if cell := row.cell(place):
                    parse = _PARSERS.get(key, parse_amount)
                    values[key] = parse(with_unit(numbers.plain(cell), unit))
        except InputError as fault:
            raise placed(table.file, row.line, str(fault)) from None
        yield ends, values, row.line


def _headless(table: Table, header: str) -> list[Row]:
    rows = body(table.rows)
    if not rows:
        raise InputError(f"holds no table; expected rows of {header}")
    if _width(rows) > 3 or (rows[0].cell(2) and not _is_number(rows[0].cell(2))):
        raise placed(table.file, rows[0].line, f"cannot tell the columns; head them {header}")
    return rows


def _width(rows: list[Row]) -> int:
    return max(len(row.cells) for row in rows)


def _is_number(cell: str) -> bool:
    return cell.lstrip("+-.")[:1].isdecimal()


def _labelled_matrices(table: Table, rows: list[Row]) -> list[list[Flow]]:
    """Return matrices, one under the other, whose rows are headed as their columns are."""
    rows = [
        row for row in rows if len(row.cells) > 1 or any(row.cells[0] in r.cells for r in rows[:1])
    ]
    if not rows:
        return []
    names = rows[0].cells[-len(rows[0].cells) + (_width(rows) == len(rows[0].cells)) :]
    size = len(names)
    heads = [row.cells[0] for row in rows[1 : size + 1]]
    cornered = not rows[0].cells[0]
    if size < 2 or not (
        cornered or (set(heads) == set(names) and rows[0].cells[0] not in heads[1:])
    ):
        return []
    if cornered and find_header(table, _DEMAND_COLUMNS)[0].keys() >= {"volume"}:
        return []  # a list with an unnamed index column
    numbers = Numbers(table, (cell for row in rows[1:] for cell in row.cells[1:]))
    series: list[list[Flow]] = []
    for row in rows:
        if row.cells[-size:] == names and row.cells[0] in ("", rows[0].cells[0]):
            series.append([])
            continue
        with within(table.file, row.line):
            if len(row.cells) > size + 1:
                raise InputError(f"{len(row.cells) - 1} values for {size} columns")
            series[-1] += (
                (row.cells[0], dst, parse_rate(numbers.plain(cell)), row.line)
                for dst, cell in zip(names, row.cells[1:], strict=False)
                if cell not in _NO_DEMAND
            )
    return series


def _is_grid(rows: list[Row]) -> bool:
    """Return whether rows are bare numbers in a matrix; three columns are a list unless they
    are three rows with an empty diagonal."""
    if not all(_is_number(cell) for cell in rows[0].cells):
        return False
    diagonal = [row.cell(place) for place, row in enumerate(rows[:4])]
    return _width(rows) != 3 or diagonal == ["0"] * 3


def _grids(table: Table, rows: list[Row]) -> Iterator[list[Flow]]:
    """Yield one square matrix, or else a whole matrix from each row, source by source."""
    width = len(rows[0].cells)
    size = width if len(rows) == width else math.isqrt(width)
    if size != width and size * size != width:
        cause = f"{len(rows)} rows of {width} numbers are neither a matrix nor one matrix a row"
        raise placed(table.file, rows[0].line, cause)
    numbers = Numbers(table, (cell for row in rows for cell in row.cells))
    flows: list[Flow] = []
    for row in rows:
        with within(table.file, row.line):
            if len(row.cells) != width:
                raise InputError(f"{len(row.cells)} values, where the first row has {width}")
            for cell in row.cells:
                src, dst = divmod(len(flows), size)
                flows.append((str(src), str(dst), parse_rate(numbers.plain(cell)), row.line))
        if len(flows) == size * size:
            yield flows
            flows = []
