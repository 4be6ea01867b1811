"""Tables as spreadsheets and people save them: delimiters, headings and the way of numbers."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ryu_sol.errors import InputError
from ryu_sol.formats.text import placed
from ryu_sol.network.units import named_unit

ENDS = {
    "src": "src source from origin ingress a u node1 nodea start",
    "dst": "dst dest destination target to egress sink b v node2 nodeb end",
}
_DIGITS = re.compile(r"[-+]?[\d.,]*\d")
_GROUP_MARKS = re.compile(r"(?<=\d)[\s'\u2019_](?=\d{3})")
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,]\d{2,3})*[.,]\d{3}")


class Row(NamedTuple):
    """The trimmed cells of one line that is not blank."""

    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        """Return a cell, which is empty past the end of the row."""
        return self.cells[column] if column < len(self.cells) else ""


class Column(NamedTuple):
    """Where a known heading stands, and the unit that it names."""

    place: int
    unit: str = ""


class Table(NamedTuple):
    """A file's rows."""

    file: Path
    rows: list[Row]
    delimiter: str


def read_table(file: Path, text: str) -> Table:
    """Split text by whichever delimiter divides its lines most evenly."""
    declared = re.match(r'"?sep=(.)"?\n', text, re.I)
    text = text[declared.end() - 1 :] if declared else text
    sample = [line for line in text[:200_000].split("\n")[:200] if line.strip()]
    delimiter = declared[1] if declared else _delimiter([s for s in sample if s[0] != "#"])
    spaced = text.replace("\t", " ") if delimiter == " " else text
    reader = csv.reader(io.StringIO(spaced), delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        for cells in reader:
            cells = [cell.strip().strip("\u200b\ufeff") for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells and not (cells[0].startswith("#") and _is_comment(cells)):
                rows.append(Row(reader.line_num, cells))
    except csv.Error as fault:
        raise placed(file, reader.line_num, f"not a table: {fault}") from None
    return Table(file, rows, delimiter)


def _is_comment(cells: list[str]) -> bool:
    """Tell a comment from a heading such as `#,src,dst` or `#src,dst`."""
    return not any(heading(cell)[0] in ENDS["dst"].split() for cell in cells[1:])


def _delimiter(lines: list[str]) -> str:
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in lines]

    def evenness(delimiter: str) -> int:
        counts = Counter(line.count(delimiter) for line in unquoted)
        return max((lines for count, lines in counts.items() if count), default=0)

    # Commas come last, since they may be decimal ones.
    best = max("\t;|,", key=evenness)
    return best if 2 * evenness(best) >= len(lines) or len(lines) < 8 <= 8 * evenness(best) else " "


def heading(text: str) -> tuple[str, str]:
    """Return a heading's plain name, and the unit in `rate (Mbit/s)` or `delay_ms`."""
    name, unit = named_unit(text)
    if not unit and name in ("bps", "bits"):
        return "rate", ""
    return re.sub(r"(?<=.)(node|switch)?(id|name)?$", "", name) or "rate" * bool(unit), unit


def find_header(table: Table, names: Mapping[str, str]) -> tuple[dict[str, Column], list[Row]]:
    """Return the columns of the first row that names both ends, and the rows of data under it.

    `names` gives each column's synonyms, the better first. With no header both results are empty.
    """
    for place, row in enumerate(table.rows[:50]):
        headings = [heading(cell) for cell in row.cells]
        columns = {}
        for key, synonyms in {**ENDS, **names}.items():
            found = [
                (name, Column(at, unit))
                for wanted in synonyms.split()
                for at, (name, unit) in enumerate(headings)
                if name == wanted
            ]
            if len(found) > 1 and found[0][0] == found[1][0]:
                raise placed(table.file, row.line, f"two columns are called {found[0][0]!r}")
            if found:
                columns[key] = found[0][1]
        # Switches may be called a and b too; a header has no numbers, and is not a matrix's.
        letters = {row.cell(columns[end].place).lower() for end in ENDS if end in columns} <= {
            *"abuv"
        }
        if ENDS.keys() <= columns.keys() and (not letters or len(columns) > len(ENDS)):
            return columns, [r for r in table.rows[place + 1 :] if r.cells != row.cells]
    return {}, []


def body(rows: Sequence[Row]) -> list[Row]:
    """Return the rows less any titles above them, which fill one cell."""
    first = next((place for place, row in enumerate(rows) if len(row.cells) > 1), len(rows))
    return list(rows[first:])


class Numbers:
    """Rewrites a table's numbers with a decimal point and no thousands marks."""

    def __init__(self, table: Table, cells: Iterable[str]) -> None:
        self._decimal = "." if table.delimiter == "," else None
        self._semicolons = table.delimiter == ";"
        for cell in cells:
            if ("," in cell or "." in cell) and (mark := _decimal_mark(_digits(cell)[0])):
                self._decimal = mark
                break

    def plain(self, cell: str) -> str:
        """Return a cell as `float` would read it, with any unit still after it."""
        if cell.isdecimal():
            return cell
        digits, rest = _digits(cell)
        mark = _decimal_mark(digits) or self._decimal
        if mark is None and ("," in digits or (self._semicolons and "." in digits)):
            whole, part = re.sub("[.,]", "", digits), digits.replace(",", ".")
            raise InputError(f"{cell!r} may mean {whole} or {part}; write {whole} or {part}0")
        whole, _, decimals = digits.partition(mark or ".")
        if not whole.lstrip("+-").isdecimal() and whole and not _GROUPED.fullmatch(whole):
            return cell
        return re.sub("[.,]", "", whole) + (f".{decimals}" if decimals else "") + rest


def _digits(cell: str) -> tuple[str, str]:
    cell = _GROUP_MARKS.sub("", cell.removeprefix("'"))
    found = _DIGITS.match(cell)
    return (found[0], cell[found.end() :]) if found else ("", cell)


def _decimal_mark(digits: str) -> str | None:
    """Return the decimal mark that a number by itself proves."""
    marks = re.findall("[.,]", digits)
    if not marks or _EITHER_WAY.fullmatch(digits):
        return None
    return marks[-1] if marks.count(marks[-1]) == 1 else {",": ".", ".": ","}[marks[-1]]
