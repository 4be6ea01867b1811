"""Finding which column of a table holds what."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ryu_sol.errors import InputError
from ryu_sol.formats.tables import ENDS, Row, Table, is_number, stated_unit
from ryu_sol.formats.text import placed
from ryu_sol.network.units import is_unit, named_unit

_RATES = ("capacity", "reverse_capacity", "volume")
_IDLE = ("", "id", "index", "label", "name", "link", "linkindex", "comment", "note", "notes")
_QUALIFIERS = (
    "peak|max|maximum|avg|average|mean|total|offered|measured|forecast|expected|planned|busyhour"
    "|traffic|data|link|port|line|installed"
)
"""What may stand before the name of a rate, where no column has the plain name."""
_PLACES = "node|switch|router|device|site|(?<!capa)city|pop|location"
_PLAINLY_HEADINGS = {"src", "dst", "source", "destination", "target", "capacity", "volume"}


class Column(NamedTuple):
    """Where a known heading stands, and the unit that it names."""

    place: int
    unit: str = ""


class Listing(NamedTuple):
    """Rows of data, and what their columns mean."""

    columns: dict[str, Column]
    rows: list[Row]
    width: int
    unused: Sequence[str] = ()


def find_header(table: Table, names: Mapping[str, str]) -> Listing | None:
    """Return the rows under the first one that names both ends.

    `names` gives each further column's synonyms, the better first.
    """
    for place, row in enumerate(table.rows[:50]):
        columns = _columns(table, row, {**ENDS, **names})
        if not ENDS.keys() <= columns.keys():
            continue
        # Switches may be called a and b too.
        letters = all(len(row.cell(columns[end].place)) == 1 for end in ENDS)
        if letters and (len(columns) == 2 or columns["src"].place):
            continue
        rows = [below for below in table.rows[place + 1 :] if below.cells != row.cells]
        units = rows.pop(0) if rows and _gives_units(rows[0], columns) else Row(0, [])
        for key, (at, unit) in columns.items():
            unit = unit or units.cell(at).strip("()[]-")
            if key in _RATES and not unit:
                unit = stated_unit(table, table.rows[:place])
            columns[key] = Column(at, unit)
        used = {column.place for column in columns.values()}
        rest = (cell for at, cell in enumerate(row.cells) if at not in used)
        return Listing(columns, rows, len(row.cells), [c for c in rest if _name(c)[0] not in _IDLE])
    return None


def headless(table: Table, third: str, required: bool) -> Listing:
    """Return rows of source, destination and one rate that have no header."""
    rows = table.body()
    if not rows:
        raise InputError(f"holds no table; expected rows of src,dst,{third}")
    first = rows[0]
    headed = any(_name(cell)[0] in _PLAINLY_HEADINGS for cell in first.cells)
    has_rate = is_number(first.cell(2)) if first.cell(2) else not required
    if headed or not has_rate or len(first.cells) > 3:
        shown = table.delimiter.join(first.cells)[:60]
        cause = f"cannot tell the columns of {shown!r}; head them src,dst,{third}"
        other = ", or start each row of a matrix with its node" if third == "volume" else ""
        raise placed(table.file, first.line, cause + other)
    rate = Column(2, stated_unit(table, table.rows[: -len(rows)]))
    return Listing({"src": Column(0), "dst": Column(1), third: rate}, rows, 3)


def _columns(table: Table, row: Row, names: Mapping[str, str]) -> dict[str, Column]:
    headings = [_name(cell) for cell in row.cells]
    found = {
        key: [
            (name, Column(at, unit))
            for wanted in synonyms.split()
            for at, (name, unit) in enumerate(headings)
            if name == wanted
        ]
        for key, synonyms in names.items()
    }
    for rivals in found.values() if found["src"] and found["dst"] else ():
        if len(rivals) > 1 and rivals[0][0] == rivals[1][0] and len(rivals[0][0]) > 1:
            raise placed(table.file, row.line, f"two columns are called {rivals[0][0]!r}")
    columns = {key: rivals[0][1] for key, rivals in found.items() if rivals}
    for key in sorted({*_RATES} & names.keys() - columns.keys()) if found["src"] else ():
        fits = re.compile(f"({_QUALIFIERS})+({names[key].replace(' ', '|')})").fullmatch
        places = [at for at, (name, _) in enumerate(headings) if fits(name)]
        if len(places) > 1:
            either = " or ".join(repr(row.cells[at]) for at in places)
            raise placed(table.file, row.line, f"the {key} may be {either}; call one {key}")
        if places:
            columns[key] = Column(places[0], headings[places[0]][1])
    return columns


def _name(heading: str) -> tuple[str, str]:
    """Return a heading's plain name and its unit; a unit alone heads a rate."""
    if len(heading) > 2 and is_unit(heading):
        return "rate", heading
    name, unit = named_unit(heading)
    return re.sub(f"(?<=.)({_PLACES})?(id|name)?$", "", name), unit


def _gives_units(row: Row, columns: Mapping[str, Column]) -> bool:
    """Tell a second header row such as `,,Mbit/s` from data."""
    cells = [cell.strip("()[]-") for cell in row.cells]
    has_ends = any(row.cell(columns[end].place).strip("-") for end in ENDS)
    return not has_ends and all(is_unit(cell) for cell in cells if cell)
