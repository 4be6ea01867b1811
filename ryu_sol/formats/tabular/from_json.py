"""Demands in JSON: lists of records, the SOL authors' matrices, and what pandas writes."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ryu_sol.errors import InputError, some
from ryu_sol.formats.notes import log
from ryu_sol.formats.sources import Source
from ryu_sol.formats.tabular.cells import ENDS, Table, table_of
from ryu_sol.formats.tabular.headers import heading_name


def json_table(source: Source) -> Table:
    """Return a JSON document that is not a graph as the table that it stands for."""
    document = source.document
    rows = _of_list(document) if isinstance(document, list) else _of_object(source, document)
    table = table_of(Path(source.file), rows)
    # Its rows are not lines of the file, so no error may name one.
    return table._replace(rows=[row._replace(line=0) for row in table.rows])


def _of_list(items: list[Any]) -> Iterable[Iterable[Any]]:
    keys = list(dict.fromkeys(key for item in items if isinstance(item, dict) for key in item))
    if not all(isinstance(item, dict | list) for item in items):
        raise InputError("expected a list of objects or of rows")
    if keys or not items:
        absent = 0 if all("->" in key for key in keys) else None
        records = ([i.get(k, absent) for k in keys] if isinstance(i, dict) else i for i in items)
        return [keys or ["src", "dst", "volume"], *records]
    if all(item and isinstance(item[0], list) for item in items):  # a list of matrices
        return [[c for row in item if isinstance(row, list) for c in row] for item in items]
    return items


def _of_object(source: Source, document: Any) -> Iterable[Iterable[Any]]:
    if not isinstance(document, dict) or not document:
        raise InputError("holds neither a graph nor demands")
    if all("->" in key and not isinstance(value, dict | list) for key, value in document.items()):
        return [document.keys(), document.values()]
    data, columns, index = map(document.get, ("data", "columns", "index"))
    if isinstance(data, list) and isinstance(columns, list):  # pandas' orient="split"
        labels = index if isinstance(index, list) else range(len(data))
        rows = (row if isinstance(row, list) else [row] for row in data)
        return [["", *columns], *([at, *row] for at, row in zip(labels, rows, strict=False))]
    if isinstance(data, list):
        if unused := sorted(document.keys() - {"data", "schema", "unit"}):
            log.warning("%s: not using the keys %s", source, some(unused))
        title = [[f"in {document['unit']}"]] if "unit" in document else []
        return [*title, *_of_list(data)]
    if all(isinstance(value, list) for value in document.values()):
        if len({len(value) for value in document.values()}) == 1:
            return [document.keys(), *zip(*document.values(), strict=True)]
    elif all(isinstance(value, dict) for value in document.values()):
        return _of_nested(source, document)
    raise InputError("holds neither a graph nor demands")


def _of_nested(source: Source, outer: dict[str, dict[str, Any]]) -> Iterable[Iterable[Any]]:
    """pandas puts a table's columns outermost, and people a matrix's rows."""
    inner = list(dict.fromkeys(key for values in outer.values() for key in values))
    by_column: list[list[Any]] = [
        ["", *outer],
        *([key, *(v.get(key) for v in outer.values())] for key in inner),
    ]
    by_row: list[list[Any]] = [
        ["", *inner],
        *([key, *map(values.get, inner)] for key, values in outer.items()),
    ]
    for keys, table in ((outer, by_column), (inner, by_row)):
        names = {heading_name(key)[0] for key in keys}
        if all("->" in key for key in keys) or names & {*ENDS["src"].split()[:4]}:
            return table
    full = all(list(values) == list(outer) for values in outer.values())
    by_pandas = full and '": ' not in source.text  # which writes no spaces
    outermost = "destinations, as pandas writes them" if by_pandas else "sources"
    log.warning("%s: taking its outer keys for the %s", source, outermost)
    if by_pandas:
        return by_column
    cells = ([src, dst, rate] for src, row in outer.items() for dst, rate in row.items())
    return [["src", "dst", "volume"], *cells]
