"""Lists with no header. Anything could pass for one, so each must look like a list of pairs."""

import re
from collections.abc import Sequence

from ryu_sol.errors import InputError
from ryu_sol.formats.notes import log
from ryu_sol.formats.tabular.cells import Row, Table, is_number, stated_unit
from ryu_sol.formats.tabular.headers import Column, Listing, heading_name
from ryu_sol.formats.text import placed

_PLAINLY_HEADINGS = {"src", "dst", "source", "destination", "target", "capacity", "volume"}
_SYNTAX = re.compile(r"[{}<>=\t]|^--|--$| -- |;$|(?<!:):$")
"""What occurs in programs and in other formats, but not in the name of a node."""
_TOO_MANY_FOR_CHANCE = 10
"""With this many links, the first is unlikely to equal the counts of nodes and links."""
_DECIMAL = re.compile(r"[-+]?\d+\.\d*[1-9]\d*|-\d+(\.\d+)?")


def headless(table: Table, third: str) -> Listing:
    """Return rows of source, destination and a `capacity` (which may be missing) or a `volume`."""
    rows = table.body()
    if not rows:
        raise InputError(f"holds no table; expected rows of src,dst,{third}")
    if rows[0].cells[:2] == ["", ""] and len(rows[0].cells) == 3 and rows[1:]:
        rows, unit = rows[1:], heading_name(rows[0].cells[2])[1]  # a pandas Series of pairs
    else:
        _check_first_row(table, rows[0], third)
        rows, unit = rows[_is_preamble(table, rows) :], ""
    if seems := _other_content(rows, third):
        mend = f"if it does list pairs of nodes, head it src,dst,{third}"
        raise placed(table.file, seems[0].line, f"{table.shown(seems[0])} {seems[1]}; {mend}")
    rate = Column(2, unit or stated_unit(table, table.rows[: -len(rows)]))
    return Listing({"src": Column(0), "dst": Column(1), third: rate}, rows, 3)


def counts_from_zero(cells: Sequence[str]) -> bool:
    """Return whether cells are 0, 1, 2 and so on, as pandas calls unnamed rows and columns."""
    return bool(cells) and all(cell == str(place) for place, cell in enumerate(cells))


def _check_first_row(table: Table, first: Row, third: str) -> None:
    headed = any(heading_name(cell)[0] in _PLAINLY_HEADINGS for cell in first.cells[:10])
    has_rate = is_number(first.cell(2)) if first.cell(2) else third != "volume"
    if headed or not has_rate or len(first.cells) > 3:
        cause = f"cannot tell the columns of {table.shown(first)}; head them src,dst,{third}"
        if third == "volume":
            cause += ", or start each row of a matrix with its node"
        elif len(first.cells) > 3 and all(map(is_number, table.rows[-1].cells[1:])):
            cause += " (if it is a matrix, that is read as demands only)"
        raise placed(table.file, first.line, cause)


def _is_preamble(table: Table, rows: Sequence[Row]) -> bool:
    """Tell whether the first row is a title, an unknown header or the counts of nodes and links."""
    first, *rest = rows
    names = {cell for row in rest for cell in row.cells[:2]}
    narrower = all(len(row.cells) > len(first.cells) for row in rest)
    other_kind = {name.isdecimal() for name in names} == {not first.cells[0].isdecimal()}
    apart = len(rest) > 1 and names.isdisjoint(first.cells[:2]) and (narrower or other_kind)
    counts = first.cells == [str(len(names)), str(len(rest))]
    if counts and not narrower and len(rest) < _TOO_MANY_FOR_CHANCE:
        shown, counts = table.shown(first), False
        log.warning(
            "%s: taking %s for a link; delete it if it counts the others", table.file, shown
        )
    by_pandas = table.delimiter == "," and counts_from_zero(first.cells)
    if apart or counts or (by_pandas and names and not any(map(str.isdecimal, names))):
        log.warning("%s: taking %s for a heading", table.file, table.shown(first))
        return True
    if by_pandas and (len(first.cells) == 3 or any(row.cells == first.cells for row in rest)):
        shown = table.shown(first)
        log.warning("%s: taking %s for data; delete it if it is pandas' header", table.file, shown)
    return False


def _other_content(rows: Sequence[Row], third: str) -> tuple[Row, str] | None:
    """Return a row that shows the table to be something else, and what it seems to be."""
    for row in rows:
        if any(_SYNTAX.search(cell) for cell in row.cells[:2]):
            return row, "seems to be a line of a program or of another format"
    sources, targets = ([row.cell(place) for row in rows] for place in (0, 1))
    starts = set(sources)
    if len(rows) > 1 and starts.isdisjoint(targets):
        if 2 * sum(" " in name and name.split()[0] in starts for name in targets) > len(rows):
            return rows[0], "has both commas and spaces between its columns"
        figures = all(is_number(row.cell(1)) and row.cell(2)[-1:].isdecimal() for row in rows)
        named = third == "capacity" and figures and not any(map(is_number, sources))
        if len(starts) == len(rows) and (named or any(map(_DECIMAL.fullmatch, targets))):
            return rows[0], "seems to be a node and its coordinates or other figures"
        odd = figures or all(" " in name for name in sources) or all(" " in n for n in targets)
        if third == "capacity" and odd and len({*sources, *targets}) == 2 * len(rows) > 4:
            return rows[0], "does not seem to be a link, since no two rows share a node"
    diagonal = {row.cell(place) for place, row in enumerate(rows)} if len(rows) == 3 else None
    if third == "capacity" and diagonal in ({"0"}, {"0.0"}):
        return rows[0], "seems to be a row of a matrix"
    return None
