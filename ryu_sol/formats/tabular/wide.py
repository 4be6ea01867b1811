"""Tables with a row for each time and a column for each pair of nodes."""

import re
from collections.abc import Sequence

from ryu_sol.formats.matrices import Matrices
from ryu_sol.formats.node_names import NodeNames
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
_UNIT_AT_END = re.compile(r"(.+?)\s*[(\[]([^(\[]+)[)\]]")


def read_wide(table: Table, names: NodeNames) -> Matrices | None:
    """Return the series under a header such as `time,a->b,a->c`."""
    rows = table.rows
    for place, row in enumerate(rows[: min(HEADER_WITHIN, len(rows) - 1)]):
        if pairs := _two_rows(row, rows[place + 1]):
            below = rows[place + 2 :]
            named_index = below and len(below[0].cells) == 1 and _is_time(below[0].cells[0])
            return _series(table, row, below[bool(named_index) :], pairs, "")
        labels = sum(map(_is_time, row.cells[:2])) if _is_time(row.cells[0]) else 0
        timed = bool(labels and (row.cells[0] or TIME.match(rows[place + 1].cells[0])))
        headings = row.cells[labels:]
        if headings and _pair(_split_unit(headings[0])[0], names, timed):
            texts, units = zip(*map(_split_unit, headings), strict=True)
            found = [(texts[0], texts[0]) if is_total(t) else _pair(t, names, timed) for t in texts]
            if pairs := _complete(table, row, found, units):
                return _series(table, row, rows[place + 1 :], pairs, units[0])
    return None


def _complete(
    table: Table, header: Row, found: Sequence[Pair | None], units: Sequence[str]
) -> list[Pair]:
    """Return the pairs if every heading is one. A column of totals is given a pair of no effect."""
    first = found[0]
    if first is None or None in found:
        return []
    totals = list(map(is_total, header.cells[-len(found) :]))
    if len({unit for unit, total in zip(units, totals, strict=True) if not total}) > 1:
        raise placed(table.file, header.line, "its columns have different units; give them one")
    return [(first[0], first[0]) if t or not p else p for p, t in zip(found, totals, strict=True)]


def _series(table: Table, header: Row, rows: list[Row], pairs: list[Pair], unit: str) -> Matrices:
    unit = unit or stated_unit(table, (row for row in table.rows if row.line < header.line))
    labels = len(header.cells) - len(pairs)
    grid = Grid(table, labels, len(pairs), unit)
    volumes = grid.read([row for row in rows if not is_total(row.cells[0])], header)
    if not len(volumes):
        raise placed(table.file, header.line, "has no rows under its header")
    times = grid.times if labels and not counts_from_zero(grid.times) else None
    return Matrices(pairs, volumes, times, [header.line] * len(pairs), grid.numbers.assumed_unit)


def _is_time(heading: str) -> bool:
    return heading_name(heading)[0] in ("", "date", "day", "index", *TIME_NAMES.split())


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
