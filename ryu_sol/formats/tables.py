"""Tables as spreadsheets and people save them: delimiters, titles and ways to write numbers."""

import csv
import io
import logging
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

from ryu_sol.errors import InputError
from ryu_sol.formats.text import placed
from ryu_sol.network.units import with_unit

log = logging.getLogger(__name__)

ENDS = {
    "src": "src source from origin ingress a u node1 nodea start",
    "dst": "dst dest destination target to egress sink b v node2 nodeb end",
}
_PLAIN_DESTINATIONS = ("dst", "dest", "destination", "target")
# After a number, as in `10 Gbit/s backbone`, a unit is not that of the table.
_UNIT_IN_TITLE = re.compile(r"(?<!\d\s)(?<!\w)([kmgt](?:b|bits?|bytes?)(?:/s|ps))\b", re.I)
_DIGITS = re.compile(r"[-+]?[\d.,]*\d")
_PLAIN = re.compile(r"\d{1,30}(\.\d+)?")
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


class Table(NamedTuple):
    """A file's rows."""

    file: Path
    rows: list[Row]
    delimiter: str

    def body(self) -> list[Row]:
        """Return the rows less any titles above them, which fill one cell."""
        wide = (place for place, row in enumerate(self.rows) if len(row.cells) > 1)
        return self.rows[next(wide, len(self.rows)) :]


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
            cells = [cell.strip() for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells and not (cells[0].startswith("#") and _is_comment(cells)):
                rows.append(Row(reader.line_num, cells))
    except csv.Error as fault:
        raise placed(file, reader.line_num, f"not a table: {fault}") from None
    return Table(file, rows, delimiter)


def _is_comment(cells: list[str]) -> bool:
    """Tell a comment from a heading such as `#,src,dst` or `#src,dst`."""
    return not any(cell.casefold() in _PLAIN_DESTINATIONS for cell in cells[1:])


def _delimiter(lines: list[str]) -> str:
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in lines]

    def evenness(delimiter: str) -> int:
        counts = Counter(line.count(delimiter) for line in unquoted)
        return max((lines for count, lines in counts.items() if count), default=0)

    # Commas come last, since they may be decimal ones.
    best = max("\t;|,", key=evenness)
    if best == "\t" and evenness(best) < len(lines) and len({len(s.split()) for s in lines}) == 1:
        return " "  # columns lined up with a mix of tabs and spaces
    few_lines = len(lines) < 8 and evenness(best) > 0
    return best if few_lines or 2 * evenness(best) >= len(lines) else " "


def is_number(cell: str) -> bool:
    """Return whether a cell starts as a number does."""
    return cell.lstrip("'+-−.,")[:1].isdecimal()


def is_total(cell: str) -> bool:
    """Return whether a cell heads a spreadsheet's sums."""
    return cell.casefold().rstrip(":") in ("total", "totals", "grand total", "sum")


def stated_unit(table: Table, titles: Iterable[Row]) -> str:
    """Return the unit of rate in a title such as `Peak traffic (Mbit/s)`, if there is one."""
    for row in titles:
        if found := _UNIT_IN_TITLE.search(" ".join(row.cells)):
            log.warning("%s: taking rates for %s, as line %d says", table.file, found[1], row.line)
            return found[1]
    return ""


class Numbers:
    """Reads a table's numbers, with whichever decimal mark its cells prove."""

    def __init__(self, table: Table, cells: Iterable[str]) -> None:
        self._decimal = "." if table.delimiter == "," else None
        self._file = table.file
        self._semicolons = table.delimiter == ";"
        for cell in cells:
            if ("," in cell or "." in cell) and (mark := _decimal_mark(_digits(cell)[0])):
                self._decimal = mark
                break

    def read(self, cell: str, unit: str, parse: Callable[[object], float], line: int) -> float:
        """Return a cell's quantity; `unit` is for a number that has none."""
        if not unit and self._decimal == "." and _PLAIN.fullmatch(cell):
            return float(cell)  # the common case, at a fraction of the cost
        try:
            return parse(with_unit(self._plain(cell), unit))
        except InputError as fault:
            raise placed(self._file, line, str(fault)) from None

    def _plain(self, cell: str) -> str:
        """Return a cell as `float` would read it, with any unit still after it."""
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
    cell = _GROUP_MARKS.sub("", unicodedata.normalize("NFKC", cell).removeprefix("'"))
    found = _DIGITS.match(cell)
    return (found[0], cell[found.end() :]) if found else ("", cell)


def _decimal_mark(digits: str) -> str | None:
    """Return the decimal mark that a number by itself proves."""
    marks = re.findall("[.,]", digits)
    if not marks or _EITHER_WAY.fullmatch(digits):
        return None
    return marks[-1] if marks.count(marks[-1]) == 1 else {",": ".", ".": ","}[marks[-1]]
