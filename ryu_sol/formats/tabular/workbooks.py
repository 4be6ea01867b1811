"""Excel workbooks, as a table for each sheet."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ryu_sol.errors import InputError, needs_extra
from ryu_sol.formats.graphs import Contents
from ryu_sol.formats.matrices import Collector, RawSeries, resolved
from ryu_sol.formats.node_names import NodeNames
from ryu_sol.formats.notes import log, notes_held, say_held
from ryu_sol.formats.sources import Source
from ryu_sol.formats.tabular.cells import Table, table_of
from ryu_sol.formats.tabular.demands import read_demand_table
from ryu_sol.formats.tabular.links import lists_links, read_links
from ryu_sol.formats.text import MAX_BYTES, within


def read_workbook(source: Source, links: bool | None, names: NodeNames) -> Contents:
    """Return the topology in a workbook, or its demands; `links` says which, if that is known.

    A topology comes with the demands of the other sheets. Several sheets of demands are a series.
    """
    sheets = _sheets(source)
    if not sheets:
        raise InputError("has no cells")
    with notes_held():
        verdicts = {title: _lists_links(table) for title, table in sheets.items()}
    of_links = [title for kind in (True, None) for title in sheets if verdicts[title] is kind]
    contents = Contents()
    if links or (links is None and True in verdicts.values()):
        table = sheets.pop(of_links[0] if of_links else next(iter(sheets)))
        with within(table.file):
            contents = read_links(table)
        names = NodeNames()
    elif len(sheets) > 1 and False in verdicts.values():
        for title in of_links:
            log.warning("%s: not using the sheet %r, which may list links", source, title)
            del sheets[title]
    found = _demands(sheets, names, required=bool(sheets) and not contents.nodes)
    if contents.nodes and not all(_is_named(each, contents) for each in found.values()):
        log.warning("%s: not using its other sheets; name it in --demands too", source)
    elif found:
        contents.series = _joined(source, found)
    return contents


def _lists_links(table: Table) -> bool | None:
    try:
        if (verdict := lists_links(table)) is None:
            read_links(table)
        return verdict
    except InputError:
        return False


def _is_named(found: RawSeries, contents: Contents) -> bool:
    """Tell demands that name the topology's nodes from those that need it to be read."""
    ids = {node.ids[0] for node in contents.nodes}
    return bool(found.lines) and all(end in ids for pair in found.pairs for end in pair)


def _demands(sheets: dict[str, Table], names: NodeNames, required: bool) -> dict[str, RawSeries]:
    found, faults = {}, []
    for title, table in sheets.items():
        try:
            with notes_held() as held, within(table.file):
                found[title] = read_demand_table(table, names)
            say_held(held)
        except InputError as fault:
            faults.append(fault)
    if required and not found:
        raise faults[0]
    for cause in faults:
        log.warning("not using %s", cause)
    return found


def _joined(source: Source, found: dict[str, RawSeries]) -> RawSeries:
    if len(found) == 1:
        return next(iter(found.values()))
    log.warning("%s: taking the sheets %s for a series", source, ", ".join(found))
    collector = Collector()
    for each in found.values():
        collector.extend(resolved(source, each, NodeNames()))
    units = {each.assumed_unit for each in found.values()}
    times = list(found) if collector.count == len(found) else None
    joined = collector.matrices(times, units.pop() if len(units) == 1 else None)
    joined.in_order = True
    return joined


def _sheets(source: Source) -> dict[str, Table]:
    try:
        import openpyxl
    except ImportError:
        raise needs_extra("reading a workbook", "excel") from None
    try:
        with zipfile.ZipFile(io.BytesIO(source.binary)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise InputError(f"unpacks to more than the limit of {MAX_BYTES // 2**20} MiB")
        with warnings.catch_warnings(action="ignore"):  # of styles that it does not know
            written, computed = (
                openpyxl.load_workbook(io.BytesIO(source.binary), read_only=True, data_only=only)
                for only in (False, True)
            )
            tables = {
                sheet.title: table_of(
                    Path(f"{source}, sheet {sheet.title}"), _values(sheet, computed[sheet.title])
                )
                for sheet in written.worksheets
            }
    except InputError:
        raise
    except Exception as fault:  # openpyxl lets through whatever its parsers raise
        raise InputError(f"a damaged workbook: {fault}") from None
    return {title: table for title, table in tables.items() if table.rows}


def _values(written: Any, computed: Any) -> Iterator[list[Any]]:
    """Yield a sheet's rows, less the empty columns at its left."""
    written.reset_dimensions()  # some programs state them wrongly
    computed.reset_dimensions()
    rows = [list(row) for row in computed.iter_rows(values_only=True)]
    for cells, values in zip(written.iter_rows(), rows, strict=False):
        for cell, value in zip(cells, values, strict=False):
            if value is None and cell.data_type == "f":
                place = f"the formula in {written.title}!{cell.coordinate}"
                raise InputError(f"{place} has no value; open the workbook and save it again")
    filled = (at for row in rows for at, value in enumerate(row) if value is not None)
    margin = min(filled, default=0)
    return (row[margin:] for row in rows)
