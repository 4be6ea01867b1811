"""Tables that list links or demands, one a row."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

from ryu_sol.errors import InputError
from ryu_sol.formats.graphs import (
    CAPACITY_NAMES,
    LATENCY_NAMES,
    WEIGHT_NAMES,
    Contents,
    Flow,
    Item,
)
from ryu_sol.formats.headers import Listing, find_header, headless
from ryu_sol.formats.matrix_tables import bare_matrices, labelled_matrices
from ryu_sol.formats.tables import Numbers, Row, Table, is_total
from ryu_sol.formats.text import placed
from ryu_sol.network.units import parse_amount, parse_duration, parse_rate

log = logging.getLogger(__name__)

_LINK_COLUMNS = {
    "capacity": f"{CAPACITY_NAMES} linkspeed",
    "reverse_capacity": "reversecapacity",
    "latency": LATENCY_NAMES,
    "weight": WEIGHT_NAMES,
    "power": "power",
    "src_port": "srcport sourceport",
    "dst_port": "dstport destinationport targetport",
    "unit": "unit units",
}
_VOLUME_NAMES = "volume demand traffic load value amount throughput demandvalue flow"
_DEMAND_COLUMNS = {
    "volume": f"{_VOLUME_NAMES} rate bitrate bandwidth bw",
    "time": "time timestamp datetime epoch period step interval hour matrix t",
    "date": "date day",
    "unit": "unit units",
}
_PARSERS: Mapping[str, Callable[[object], float]] = {
    **dict.fromkeys(("capacity", "reverse_capacity", "volume"), parse_rate),
    **dict.fromkeys(("weight", "power", "src_port", "dst_port"), parse_amount),
    "latency": parse_duration,
}


def lists_links(table: Table) -> bool:
    """Return whether a table of unstated purpose is a topology."""
    if listing := find_header(table, {**_LINK_COLUMNS, "volume": f"{_VOLUME_NAMES} rate time"}):
        return "volume" not in listing.columns
    return max((len(row.cells) for row in table.rows), default=0) == 2


def read_links(table: Table) -> Contents:
    """Return the graph of an edge list."""
    listing = find_header(table, _LINK_COLUMNS) or headless(table, "capacity", required=False)
    edges = [Item(ends, values, row.line) for row, ends, values in _records(table, listing)]
    ids = list(dict.fromkeys(end for edge in edges for end in edge.ids))
    _note_lookalikes(table.file, ids)
    return Contents([Item((name,), {}) for name in ids], edges)


def read_flows(table: Table, nodes: Sequence[str] | None) -> Contents:
    """Return the demands of a list or of matrices; `nodes` are for a matrix that names none."""
    listing = find_header(table, _DEMAND_COLUMNS)
    if not listing or "volume" not in listing.columns:
        if matrices := labelled_matrices(table) or bare_matrices(table, nodes):
            return Contents(series=matrices)
        if listing:
            raise InputError("no column holds the volume; call it volume, demand, traffic or rate")
        listing = headless(table, "volume", required=True)
    times = [listing.columns[key].place for key in ("date", "time") if key in listing.columns]
    series: dict[tuple[str, ...], list[Flow]] = {}
    for row, (src, dst), values in _records(table, listing):
        if "volume" not in values:
            raise placed(table.file, row.line, f"the demand from {src} to {dst} has no volume")
        flow = src, dst, values["volume"], row.line
        series.setdefault(tuple(map(row.cell, times)), []).append(flow)
    return Contents(series=list(series.values()) or [[]])


def _records(
    table: Table, listing: Listing
) -> Iterator[tuple[Row, tuple[str, str], dict[str, float]]]:
    columns, rows = listing.columns, listing.rows
    if listing.unused:
        log.warning("%s: not using the columns %s", table.file, ", ".join(listing.unused))
    amounts = [(key, _PARSERS[key], *column) for key, column in columns.items() if key in _PARSERS]
    numbers = Numbers(table, (row.cell(place) for row in rows for _, _, place, _ in amounts))
    src, dst, units = columns["src"].place, columns["dst"].place, columns.get("unit")
    for row in rows:
        ends = row.cell(src), row.cell(dst)
        if not all(ends):
            if is_total(row.cells[0]):
                continue
            shown = table.delimiter.join(row.cells)[:60]
            raise placed(table.file, row.line, f"{shown!r} does not name two nodes")
        if len(row.cells) > listing.width:
            cause = "more cells than columns; is a number with a comma not quoted?"
            raise placed(table.file, row.line, cause)
        values = {}
        for key, parse, place, unit in amounts:
            if cell := row.cell(place):
                own = units and parse is parse_rate and row.cell(units.place)
                values[key] = numbers.read(cell, own or unit, parse, row.line)
        yield row, ends, values


def _note_lookalikes(file: Path, names: Sequence[str]) -> None:
    seen: dict[str, str] = {}
    for name in names:
        if (first := seen.setdefault(name.casefold(), name)) != name:
            log.warning("%s: taking %r and %r for two different nodes", file, first, name)
