"""Handing a file to the reader of its format."""

from ryu_sol.errors import InputError
from ryu_sol.formats import graph_files
from ryu_sol.formats.arrays import read_numpy
from ryu_sol.formats.documents import parse_xml
from ryu_sol.formats.foreign import foreign_xml, refuse_foreign_text
from ryu_sol.formats.graphs import Contents
from ryu_sol.formats.node_names import NodeNames
from ryu_sol.formats.notes import log, notes_held, say_held
from ryu_sol.formats.sources import SIGN_LENGTH, Kind, Source
from ryu_sol.formats.tabular.cells import Table, read_table
from ryu_sol.formats.tabular.demands import read_demand_table
from ryu_sol.formats.tabular.from_json import json_table
from ryu_sol.formats.tabular.links import lists_links, read_links
from ryu_sol.formats.tabular.workbooks import read_workbook
from ryu_sol.formats.text import within
from ryu_sol.formats.tools import (
    dot,
    edgelist,
    fnss,
    labs,
    pyntm,
    repetita,
    rocketfuel,
    sndlib,
    totem,
)

_OF_TEXT = {
    Kind.SNDLIB: sndlib.read_sndlib_native,
    Kind.REPETITA: repetita.read_repetita,
    Kind.GML: graph_files.read_gml,
    Kind.DOT: dot.read_dot,
    Kind.ROCKETFUEL_MAP: rocketfuel.read_router_map,
    Kind.ROCKETFUEL_LINKS: rocketfuel.read_inferred_links,
    Kind.EDGELIST: edgelist.read_edgelist,
    Kind.CONTAINERLAB: labs.read_containerlab,
}


def read_contents(source: Source, links: bool | None, names: NodeNames) -> Contents:
    """Return what a file holds. `links` says whether a table lists links, if that is known."""
    with within(source):
        if not source.binary and not source.text.strip():
            raise InputError("is empty")
        if read := _OF_TEXT.get(source.kind):
            return read(source.file, source.text)
        match source.kind:
            case Kind.XML:
                return _from_xml(source, names)
            case Kind.JSON:
                return _from_json(source, links, names)
            case Kind.PYNTM:
                return pyntm.read_pyntm(source)
            case Kind.NUMPY:
                return Contents(series=read_numpy(source, source.binary, names))
            case Kind.WORKBOOK:
                return read_workbook(source, links, names)
            case Kind.TABLE:
                refuse_foreign_text(source.file, source.text[:SIGN_LENGTH])
                return from_table(read_table(source), links, names)
        raise InputError(f"is a {source.kind.name.lower()} file, not a topology or demands")


def from_table(table: Table, links: bool | None, names: NodeNames) -> Contents:
    """Return a table's links or demands; `links` says which it holds, if that is known."""
    if links is None and (links := lists_links(table)) is None:
        return _either(table, names)
    return read_links(table) if links else Contents(series=read_demand_table(table, names))


def _either(table: Table, names: NodeNames) -> Contents:
    """Read a table whose header, if it has one, suits both links and demands."""
    if all(len(row.cells) < 3 for row in table.rows):
        table = table._replace(rows=[*table.rows, *table.further_rows()], share=1)
    if table.share == 1:  # the blocks of a longer one can be read only once
        try:
            with notes_held() as held:
                graph = read_links(table)
        except InputError:
            if not _holds_demands(table, names) and all(len(row.cells) < 3 for row in table.rows):
                raise
            return Contents(series=read_demand_table(table, names))
        headed = not graph.edges or graph.edges[0].line != table.body()[0].line
        if (headed and not names.network) or not _holds_demands(table, names):
            say_held(held)
            return graph
        if not names.network:
            log.warning("%s may also be a topology; a header would tell", table.file)
    return Contents(series=read_demand_table(table, names))


def _holds_demands(table: Table, names: NodeNames) -> bool:
    try:
        with notes_held():
            return bool(read_demand_table(table, names))
    except InputError:
        return False


def _from_json(source: Source, links: bool | None, names: NodeNames) -> Contents:
    document = source.document
    if labs.is_miniedit(document):
        return labs.read_miniedit(source.file, document)
    if isinstance(document, dict) and (
        not document or document.keys() & {"nodes", "links", "edges"}
    ):
        return graph_files.read_node_link(document)
    if links and isinstance(document, dict) and all("->" in key for key in document):
        raise InputError("holds demands but no topology")
    return from_table(json_table(source), links, names)


def _from_xml(source: Source, names: NodeNames) -> Contents:
    root = parse_xml(source.file, source.text)
    match root.tag:
        case "graphml":
            return graph_files.read_graphml(source.file, root)
        case "network":
            return sndlib.read_sndlib_xml(source.file, root)
        case "domain":
            return totem.read_domain(source.file, root)
        case "TrafficMatrixFile":
            return totem.read_traffic_matrix(source.file, root, names.network)
        case "topology":
            return fnss.read_fnss_topology(root)
        case "traffic-matrix":
            return fnss.read_fnss_traffic(root)
    raise InputError(foreign_xml(root.tag))
