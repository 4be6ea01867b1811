"""Tables that list links, one a row."""

import re
from collections.abc import Callable, Mapping, Sequence

from ryu_sol.formats.attributes import CAPACITY_NAMES, LATENCY_NAMES, WEIGHT_NAMES
from ryu_sol.formats.graphs import Contents, Item, of_edges
from ryu_sol.formats.notes import log
from ryu_sol.formats.tabular.cells import Numbers, Row, Table
from ryu_sol.formats.tabular.headers import Listing, find_header, note_left_out
from ryu_sol.formats.tabular.headless import counts_from_zero, headless
from ryu_sol.formats.tabular.lists import VOLUME_NAMES, with_ends
from ryu_sol.formats.tools.inet import read_inet
from ryu_sol.network.units import named_unit, parse_amount, parse_duration, parse_rate

_COLUMNS = {
    "capacity": f"{CAPACITY_NAMES} linkspeed",
    "reverse_capacity": "reversecapacity",
    "latency": LATENCY_NAMES,
    "weight": WEIGHT_NAMES,
    "reverse_weight": "reverseweight",
    "power": "power",
    "src_port": "srcport sourceport",
    "dst_port": "dstport destinationport targetport",
    "unit": "unit capacityunit bandwidthunit linkspeedunit",
    "time_unit": "delayunit latencyunit",
    "directed": "directed",
}
_PARSERS: Mapping[str, Callable[[object], float]] = {
    **dict.fromkeys(("capacity", "reverse_capacity"), parse_rate),
    **dict.fromkeys(("weight", "reverse_weight", "power", "src_port", "dst_port"), parse_amount),
    "latency": parse_duration,
}
_UNIT_COLUMNS = {"capacity": "unit", "reverse_capacity": "unit", "latency": "time_unit"}
_DIRECTED = {
    **dict.fromkeys(("directed", "true", "yes", "1"), True),
    **dict.fromkeys(("undirected", "false", "no", "0"), False),
}


def lists_links(table: Table) -> bool | None:
    """Return whether a table of unstated purpose is a topology, or None if it may be either."""
    if listing := find_header(table, {**_COLUMNS, "volume": f"{VOLUME_NAMES} time date"}):
        rest = listing.columns.keys() - {"src", "dst", "unit"}
        if rest == {"capacity"}:
            heading = listing.header.cell(listing.columns["capacity"].place).casefold()
            return None if re.search("bandwidth|bw|rate|bps|/s", heading) else True
        return "volume" not in rest and listing.unused != ["0"]
    widest = max((len(row.cells) for row in table.rows), default=0)
    return None if widest in (2, 3) else False


def read_links(table: Table) -> Contents:
    """Return the graph of an edge list."""
    table = table._replace(rows=[*table.rows, *table.further_rows()])
    if generated := read_inet(table):
        return generated
    listing = _listing(table)
    note_left_out(table, listing)
    columns = listing.columns
    amounts = {key: column for key, column in columns.items() if key in _PARSERS}
    numbers = Numbers(table, (r.cell(at) for r in listing.rows for at, _ in amounts.values()))

    def cell(row: Row, key: str) -> str:
        return row.cell(columns[key].place) if key in columns else ""

    edges, others = [], _other_columns(listing)
    for row, ends in with_ends(table, listing, listing.rows):
        values = {
            key: numbers.read(
                row.cell(at), cell(row, _UNIT_COLUMNS.get(key, "")) or unit, _PARSERS[key], row.line
            )
            for key, (at, unit) in amounts.items()
            if row.cell(at)
        }
        attrs = {heading: row.cell(at) for heading, at in others.items()} | values
        edges.append(Item(ends, attrs, row.line, _DIRECTED.get(cell(row, "directed").casefold())))
    contents = of_edges(edges)
    contents.directed = _declared_directed(table)
    _note_lookalikes(table, [node.ids[0] for node in contents.nodes])
    return contents


def _listing(table: Table) -> Listing:
    by_gephi = any(cell in ("Directed", "Undirected") for r in table.rows[:5] for cell in r.cells)
    if listing := find_header(table, _COLUMNS | ({"directed": "type"} if by_gephi else {})):
        return listing
    header, *rows = table.rows or [Row(0, [""])]
    indexed = not header.cells[0] and counts_from_zero(header.cells[1:])
    if indexed and len(header.cells) <= 4:  # by pandas, from a list of tuples
        table = table._replace(rows=[Row(row.line, row.cells[1:]) for row in rows])
    listing = headless(table, "capacity")
    if any(row.cell(2)[-1:].isdecimal() for row in listing.rows):
        log.warning("%s has no header; taking its third column for the capacity", table.file)
    return listing


def _other_columns(listing: Listing) -> dict[str, int]:
    """Return the columns that links keep as plain attributes, such as a length to price them by."""
    known = " ".join(_COLUMNS.values()).split()
    return {
        heading: at
        for at, heading in enumerate(listing.header.cells)
        if heading in listing.unused and named_unit(heading)[0].removesuffix("s") not in known
    }


def _declared_directed(table: Table) -> bool | None:
    """Find a comment such as `# directed`, or SNAP's `# Directed graph`."""
    texts = (" ".join(row.cells) for row in table.comments)
    return any(re.match(r"#\s*directed(\s*$| graph)", text, re.I) for text in texts) or None


def _note_lookalikes(table: Table, names: Sequence[str]) -> None:
    seen: dict[str, str] = {}
    for name in names:
        if (first := seen.setdefault(name.casefold(), name)) != name:
            log.warning("%s: taking %r and %r for two different nodes", table.file, first, name)
