"""Finding which column of a table holds what."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ryu_sol.formats.notes import log
from ryu_sol.formats.tabular.cells import ENDS, Row, Table, is_number, stated_unit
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
_WITH_SUFFIX = re.compile(r"(.+?)\s*(?:[(\[](?:in )?(.+)[)\]]|[ _]([kmgt]i?b))", re.I)
HEADER_WITHIN = 50
"""How many rows may stand above a header."""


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
    header: Row = Row(0, [])


def find_header(table: Table, names: Mapping[str, str]) -> Listing | None:
    """Return the rows under the first one that names both ends.

    `names` gives each further column's synonyms, the better first.
    """
    for place, row in enumerate(table.rows[:HEADER_WITHIN]):
        if sum(not is_number(cell) for cell in row.cells) < 2:
            continue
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
        return Listing(columns, rows, len(row.cells), _unused(row, rows, columns), row)
    return None


def note_left_out(table: Table, listing: Listing) -> None:
    """Say which columns and rows are not used, and if a count of bytes is taken for a rate."""
    if listing.unused:
        log.warning("%s: not using the columns %s", table.file, ", ".join(listing.unused))
    volume = listing.columns.get("volume", Column(0))
    if re.fullmatch("[kmgt]?bytes?", volume.unit, re.I):
        log.warning("%s: taking %s to be per second (see --scale)", table.file, volume.unit)
    above = [row for row in table.rows[:HEADER_WITHIN] if row.line < listing.header.line]
    if any(len(row.cells) > 2 and any(map(is_number, row.cells)) for row in above[1:]):
        log.warning("%s: not using what is above line %d", table.file, listing.header.line)


def _unused(header: Row, rows: Sequence[Row], columns: Mapping[str, Column]) -> list[str]:
    """An unnamed first column is taken for the numbers of the rows."""
    used = {column.place for column in columns.values()}
    return [
        heading or f"number {at + 1}"
        for at, heading in enumerate(header.cells)
        if at not in used
        if (
            heading_name(heading)[0] not in _IDLE
            if heading
            else at and any(r.cell(at) for r in rows)
        )
    ]


def _columns(table: Table, row: Row, names: Mapping[str, str]) -> dict[str, Column]:
    headings = [heading_name(cell) for cell in row.cells]
    singulars = [re.sub(r"(?<=...)s$", "", name.replace("ities", "ity")) for name, _ in headings]
    found = {
        key: [
            (name, Column(at, unit))
            for wanted in synonyms.split()
            for at, (name, unit) in enumerate(headings)
            if wanted in (name, singulars[at])
        ]
        for key, synonyms in names.items()
    }
    for rivals in found.values() if found["src"] and found["dst"] else ():
        namesakes = {column for name, column in rivals if name == rivals[0][0]}
        if len(namesakes) > 1 and len(rivals[0][0]) > 1:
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
        elif found["dst"]:
            _refuse_other_units(table, row, names[key].split())
    return columns


def _refuse_other_units(table: Table, header: Row, synonyms: Sequence[str]) -> None:
    """Refuse a heading such as `volume (GB)`, where no other column has the rate."""
    for found in filter(None, map(_WITH_SUFFIX.fullmatch, header.cells)):
        if heading_name(found[1])[0] in synonyms:
            cause = f"{found[2] or found[3]} is not a rate, in the heading {found[0]!r}"
            mend = "name a unit such as Mbit/s, or none and see --demand-unit"
            raise placed(table.file, header.line, f"{cause}; {mend}")


def heading_name(heading: str) -> tuple[str, str]:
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
