"""Models of pyNTM, the network traffic modeler: tables of interfaces, nodes and demands."""

import re
from collections.abc import Iterator

from ryu_sol.errors import some
from ryu_sol.formats.graphs import Contents, Item, of_edges
from ryu_sol.formats.matrices import one_matrix
from ryu_sol.formats.notes import log
from ryu_sol.formats.sources import Source
from ryu_sol.formats.tabular.cells import Numbers, Table, read_table
from ryu_sol.formats.text import placed
from ryu_sol.network.units import parse_amount, parse_rate

_TITLE = re.compile(r"(?m)^[ \t]*([A-Z_]+)_TABLE[ \t,;]*$")
_NEEDED = {
    "INTERFACES": ("node_object_name", "remote_node_object_name", "cost", "capacity"),
    "NODES": ("name",),
    "DEMANDS": ("source", "dest", "traffic"),
}
_OPTIONAL = ("name", "circuit_id", "lon", "lat")


def read_pyntm(source: Source) -> Contents:
    """Return a model. Its capacities and demands share a unit that it does not state."""
    tables = dict(_tables(source))
    for title in tables.keys() - _NEEDED.keys():
        log.warning("%s: not using its %s_TABLE; all demands are planned afresh", source, title)
    nodes = [
        Item((row["name"],), {axis: row.get(axis) for axis in ("lon", "lat")}, line)
        for line, row, _ in _records(tables, "NODES")
    ]
    circuits: dict[object, list[Item]] = {}  # so that parallel circuits keep their own two halves
    for line, row, numbers in _records(tables, "INTERFACES"):
        attrs = {
            "weight": numbers.read(row["cost"], "", parse_amount, line),
            "capacity": numbers.read(row["capacity"], "", parse_rate, line),
        }
        arc = Item((row["node_object_name"], row["remote_node_object_name"]), attrs, line, True)
        circuits.setdefault(row.get("circuit_id") or line, []).append(arc)
    contents = of_edges([arc for arcs in circuits.values() for arc in arcs], nodes)
    flows = [
        (row["source"], row["dest"], numbers.read(row["traffic"], "", parse_rate, line), line)
        for line, row, numbers in _records(tables, "DEMANDS")
    ]
    contents.series = one_matrix(flows) if flows else None
    return contents


def _tables(source: Source) -> Iterator[tuple[str, Table]]:
    titles = list(_TITLE.finditer(source.text))
    ends = [title.start() for title in titles[1:]] + [len(source.text)]
    for title, end in zip(titles, ends, strict=False):
        lines_above = "\n" * source.text.count("\n", 0, title.end())
        text = source.text[title.end() : end]
        spaced = text if re.search("[,;]", text.lstrip().partition("\n")[0]) else _by_spaces(text)
        table = read_table(Source(source.file, f"{lines_above}{spaced}\n"))
        yield title[1], table._replace(rows=[*table.rows, *table.further_rows()])


def _by_spaces(text: str) -> str:
    """pyNTM splits at any white space, and its files mix tabs and spaces."""
    return "\n".join("\t".join(line.split()) for line in text.split("\n"))


def _records(tables: dict[str, Table], title: str) -> Iterator[tuple[int, dict[str, str], Numbers]]:
    if title not in tables or not tables[title].rows:
        return
    table, needed = tables[title], _NEEDED[title]
    header, *rows = table.rows
    keys = [cell.casefold() for cell in header.cells]
    if unused := [key for key in keys if key not in (*needed, *_OPTIONAL)]:
        log.warning("%s: not using the columns %s", table.file, some(unused))
    numbers = Numbers(table, ())
    for row in rows:
        record = dict(zip(keys, row.cells, strict=False))
        if lacking := [key for key in needed if not record.get(key)]:
            raise placed(table.file, row.line, f"this row of {title}_TABLE has no {lacking[0]}")
        yield row.line, record, numbers
