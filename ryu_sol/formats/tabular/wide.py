"""Tables with a row for each time and a column for each pair of nodes."""

import re
from itertools import pairwise

from ryu_sol.errors import some
from ryu_sol.formats.matrices import RawSeries
from ryu_sol.formats.node_names import NodeNames
from ryu_sol.formats.notes import log
from ryu_sol.formats.tabular.cells import ENDS, Row, Table, is_total, stated_unit
from ryu_sol.formats.tabular.grids import TIME, Grid
from ryu_sol.formats.tabular.headers import HEADER_WITHIN, heading_name
from ryu_sol.formats.tabular.headless import counts_from_zero
from ryu_sol.formats.tabular.lists import TIME_NAMES
from ryu_sol.formats.text import placed
from ryu_sol.network.series import Pair
from ryu_sol.network.units import is_unit

_ARROW = re.compile(r"(.+?)\s*(?:-+>|=>|→)\s*(.+)|\(\s*'?(.+?)'?,\s*'?(.+?)'?\s*\)")
_JOINT = re.compile(r"_to_| to |[-_>|:/]")
"""These also occur within names, so they join a pair only where that leaves two nodes."""
_TIME_HEADINGS = {"", "date", "day", "index", *TIME_NAMES.split()}
_PLAIN_NUMBER = re.compile(r"[\d.]+([eE][-+]?\d+)?")
_UNIT_AT_END = re.compile(r"(.+?)\s*[(\[]([^(\[]+)[)\]]")


def read_wide(table: Table, names: NodeNames) -> RawSeries | None:
    """Return the series under a header such as `time,a->b,a->c`."""
    rows = table.rows
    for place, (row, below) in enumerate(pairwise(rows[: HEADER_WITHIN + 1])):
        if pairs := _two_rows(row, below):
            rest = rows[place + 2 :]
            named_index = rest and len(rest[0].cells) == 1 and _is_time(rest[0].cells[0])
            return _series(table, row, rest[bool(named_index) :], [0], dict(enumerate(pairs, 1)))
        if len(row.cells) > 2 and all(map(_PLAIN_NUMBER.fullmatch, row.cells[2:])):
            break  # the data has begun
        times = [at for at, c in enumerate(row.cells) if _is_time(c) and (c or not at)]
        timed = any(row.cells[at] or TIME.match(below.cell(at)) for at in times)
        found = (_pair(_split_unit(cell)[0], names, timed) for cell in row.cells)
        columns = {at: pair for at, pair in enumerate(found) if pair}
        mostly_pairs = 2 * len(columns) > len(row.cells) - len(times)
        if mostly_pairs and not any(_ARROW.fullmatch(below.cell(at)) for at in columns):
            return _series(table, row, rows[place + 1 :], times, columns)
    return None


def _series(
    table: Table, header: Row, rows: list[Row], times: list[int], pairs: dict[int, Pair]
) -> RawSeries:
    """Return the series of these columns of times and of pairs."""
    order, units = [*times, *pairs], {_split_unit(header.cells[at])[1] for at in pairs}
    others = (cell for at, cell in enumerate(header.cells) if at not in pairs and at not in times)
    if unused := [cell for cell in others if not is_total(cell)]:
        log.warning("%s: not using the columns %s", table.file, some(unused))
    if rows and all(map(is_unit, under := {rows[0].cell(at).strip("()[]") for at in pairs})):
        rows, units = rows[1:], under
    if len(units) > 1:
        raise placed(table.file, header.line, "its columns have different units; give them one")
    unit = units.pop() or stated_unit(table, (row for row in table.rows if row.line < header.line))
    in_place = order == list(range(len(header.cells)))
    grid = Grid(table, len(times), len(pairs), unit, () if in_place else order)
    if not len(volumes := grid.read(rows, header)):
        raise placed(table.file, header.line, "has no rows under its header")
    labels = grid.times if times and not counts_from_zero(grid.times) else None
    lines = [header.line] * len(pairs)
    return RawSeries(list(pairs.values()), volumes, labels, lines, grid.numbers.assumed_unit)


def _is_time(heading: str) -> bool:
    return not _ARROW.fullmatch(heading) and heading_name(heading)[0] in _TIME_HEADINGS


def _split_unit(heading: str) -> tuple[str, str]:
    found = _UNIT_AT_END.fullmatch(heading)
    return (found[1], found[2]) if found and is_unit(found[2]) else (heading, "")


def _pair(heading: str, names: NodeNames, timed: bool) -> Pair | None:
    if found := _ARROW.fullmatch(heading):
        return found[1] or found[3], found[2] or found[4]
    joints = list(_JOINT.finditer(heading))
    if not joints or (names.knows(heading) if names.network else not timed):
        return None
    splits = [(heading[: j.start()].strip(), heading[j.end() :].strip()) for j in joints]
    splits = [ends for ends in splits if all(map(names.knows, ends))]
    return splits[0] if len(splits) == 1 else None


def _two_rows(upper: Row, lower: Row) -> list[Pair]:
    """Return the pairs of pandas' columns in two levels: sources above destinations."""
    corners = heading_name(upper.cells[0])[0], heading_name(lower.cells[0])[0]
    named = all(len(c) > 1 and c in ENDS[end].split() for c, end in zip(corners, ENDS, strict=True))
    sources, destinations = upper.cells[1:], lower.cells[1:]
    if len(sources) == len(destinations) and all((*sources, *destinations)):
        unnamed = not upper.cells[0] and not lower.cells[0] and len(set(sources)) < len(sources)
        return list(zip(sources, destinations, strict=True)) if named or unnamed else []
    return []
