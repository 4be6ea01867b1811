"""Tables as spreadsheets and people save them: delimiters, titles and ways to write numbers."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from ryu_sol.errors import InputError
from ryu_sol.formats.notes import log
from ryu_sol.formats.sources import Source
from ryu_sol.formats.streams import BLOCK_BYTES
from ryu_sol.formats.text import placed
from ryu_sol.network.units import parse_rate, with_unit

ENDS = {
    "src": "src source from origin ingress a u node1 nodea start i s o",
    "dst": "dst dest destination target to egress sink b v node2 nodeb end j d z nodez",
}
NO_DEMAND = ("", "-", "–", "—")
NOT_MEASURED = ("nan", "na", "n/a", "#n/a", "null", "none")
_HEAD_LENGTH = 2**18
"""A table's layout is told from this many characters, and from at least `_HEAD_LINES` lines."""
_HEAD_LINES = 8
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
    width: int = 0
    """How many cells it had before the empty ones at its end were dropped."""

    def cell(self, column: int) -> str:
        """Return a cell, which is empty past the end of the row."""
        return self.cells[column] if column < len(self.cells) else ""


class Block(NamedTuple):
    """Whole lines of a long table that have not been split yet."""

    line: int
    text: str


class Table(NamedTuple):
    """A table's first rows, which are all of a short one, and the blocks that follow them."""

    file: Path
    rows: list[Row]
    delimiter: str
    comments: Sequence[Row] = ()
    """Those above the first row."""
    blocks: Iterable[Block] = ()
    """They can be read only once."""
    share: float = 1.0
    """The part of the file that `rows` are, as far as is known before reading it all."""

    def body(self) -> list[Row]:
        """Return the rows less any titles above them, which fill one cell."""
        wide = (place for place, row in enumerate(self.rows) if len(row.cells) > 1)
        return self.rows[next(wide, len(self.rows)) :]

    def split(self, block: Block) -> list[Row]:
        """Return the rows of a block."""
        return [row for row in _rows(self.file, block, self.delimiter) if not _is_comment(row)]

    def further_rows(self) -> Iterator[Row]:
        """Yield the rows that follow `rows`."""
        return chain.from_iterable(map(self.split, self.blocks))

    def shown(self, row: Row) -> str:
        """Return the start of a row, for a message."""
        return repr(self.delimiter.join(row.cells)[:60])


def read_table(source: Source) -> Table:
    """Split text by whichever delimiter divides its lines most evenly."""
    declared = re.match(r'"?sep=(.)"?\n', source.text, re.I)
    text = source.text[declared.end() - 1 :] if declared else source.text
    blocks = _blocks(chain(_pieces(text), source.further_text()))
    head = next(blocks)
    sample = [line for line in head.text.split("\n", 200)[:200] if line.strip()]
    delimiter = declared[1] if declared else _delimiter([s for s in sample if s[0] not in "#`"])
    lines = _rows(source.file, head, delimiter)
    rows = [row for row in lines if not _is_comment(row)]
    comments = [row for row in lines if rows and row.line < rows[0].line]
    if delimiter == " " and len(rows) > 1 and rows[0].cells[0] == "#":
        del rows[0].cells[: len(rows[0].cells) > len(rows[1].cells)]  # as in `# src dst volume`
    length = max(len(text), source.rest.size if source.rest else 0)
    return Table(source.file, rows, delimiter, comments, blocks, len(head.text) / length)


def table_of(file: Path, values: Iterable[Iterable[object]]) -> Table:
    """Return the table of cells that are not text yet, such as those of a workbook."""
    rows = (_row(line, map(_cell_text, row)) for line, row in enumerate(values, 1))
    return Table(file, [row for row in rows if row.cells and not _is_comment(row)], ",")


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        return "" if value != value else repr(float(value)).removesuffix(".0")
    return "" if value is None else unicodedata.normalize("NFC", str(value))


def _pieces(text: str) -> Iterator[str]:
    """Cut text into a head and further blocks, never within a line or between quotes."""
    start, end = 0, _HEAD_LENGTH
    for _ in range(_HEAD_LINES):
        end = text.find("\n", end) + 1 or len(text)
    while start < len(text):
        if text.count('"', start, end) % 2 and (closing := text.find('"', end)) >= 0:
            end = text.find("\n", closing) + 1 or len(text)
        yield text[start:end]
        start, end = end, text.find("\n", end + BLOCK_BYTES) + 1 or len(text)


def _blocks(pieces: Iterable[str]) -> Iterator[Block]:
    line = 1
    for piece in pieces:
        yield Block(line, piece)
        line += piece.count("\n")


def _rows(file: Path, block: Block, delimiter: str) -> list[Row]:
    text = block.text.replace("\t", " ") if delimiter == " " else block.text
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [_row(block.line - 1 + reader.line_num, cells) for cells in reader]
    except csv.Error as fault:
        raise placed(file, block.line - 1 + reader.line_num, f"not a table: {fault}") from None
    return [row for row in rows if row.cells]


def _row(line: int, given: Iterable[str]) -> Row:
    cells = list(map(str.strip, given))
    width = len(cells)
    while cells and not cells[-1]:
        cells.pop()
    return Row(line, cells, width)


def _is_comment(row: Row) -> bool:
    """Tell a comment or a code fence from a heading such as `#,src,dst` or `#src,dst`."""
    first = row.cells[0]
    return first.startswith(("#", "```")) and not any(
        c.casefold() in _PLAIN_DESTINATIONS for c in row.cells
    )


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
    """Return the unit of rate in a title or comment such as `Traffic (Mbit/s)`, if there is one."""
    for row in (*titles, *table.comments):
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
        self._proven = False
        self.assumed_unit: float | None = 1.0
        """None once a rate has come with a unit."""
        self.look_at(cells)

    def look_at(self, cells: Iterable[str]) -> None:
        """Take the decimal mark from the first cell that proves it."""
        for cell in () if self._proven else cells:
            if ("," in cell or "." in cell) and (mark := _decimal_mark(_digits(cell)[0])):
                self._decimal, self._proven = mark, True
                break

    def suits_float(self, text: str) -> bool:
        """Return whether any number in this text that `float` can read means what it reads."""
        point_may_group = self._decimal == "," or (self._decimal is None and self._semicolons)
        return not point_may_group or "." not in text

    def factor(self, unit: str) -> float:
        """Return the bit/s that 1 stands for under this unit."""
        return self.read("1", unit, parse_rate, 0)

    def read(self, cell: str, unit: str, parse: Callable[[object], float], line: int) -> float:
        """Return a cell's quantity; `unit` is for a number that has none."""
        if not unit and self._decimal == "." and _PLAIN.fullmatch(cell):
            return float(cell)  # the common case, at a fraction of the cost
        if unit or cell[-1:].isalpha():
            self.assumed_unit = None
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
