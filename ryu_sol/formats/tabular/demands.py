"""Telling in which of its many layouts a table holds demands."""

from ryu_sol.errors import InputError
from ryu_sol.formats.matrices import RawSeries
from ryu_sol.formats.node_names import NodeNames
from ryu_sol.formats.tabular.cells import Row, Table
from ryu_sol.formats.tabular.grids import read_bare
from ryu_sol.formats.tabular.headers import Column, Listing, find_header
from ryu_sol.formats.tabular.headless import counts_from_zero, headless
from ryu_sol.formats.tabular.labelled import read_labelled
from ryu_sol.formats.tabular.lists import DEMAND_COLUMNS, read_list
from ryu_sol.formats.tabular.wide import read_wide


def read_demand_table(table: Table, names: NodeNames) -> RawSeries:
    """Return the demands of a list, of matrices, or of a column for each pair."""
    listing = find_header(table, DEMAND_COLUMNS)
    if listing and "volume" not in listing.columns and listing.unused == ["0"]:
        unnamed = Column(listing.header.cells.index("0"))  # as pandas heads a Series
        listing = listing._replace(columns={**listing.columns, "volume": unnamed}, unused=())
    if listing and "volume" in listing.columns:
        return read_list(table, listing)
    if not listing or _may_head_matrix(listing, names):
        found = read_wide(table, names) or read_labelled(table, names) or read_bare(table, names)
        if found:
            return found
    if listing:
        raise InputError("no column holds the volume; call it volume, demand, traffic or rate")
    header = table.rows[0].cells if table.rows else [""]
    if len(header) == 4 and not header[0] and counts_from_zero(header[1:]):
        rows = (*table.rows[1:], *table.further_rows())  # pandas' index, before a list
        table = table._replace(rows=[Row(row.line, row.cells[1:]) for row in rows])
    return read_list(table, headless(table, "volume"))


def _may_head_matrix(listing: Listing, names: NodeNames) -> bool:
    """In `from,a,b` the b is a node, though it can also head a list's destinations."""
    heading = listing.header.cell(listing.columns["dst"].place)
    heads_a_row = any(row.cells[0] == heading for row in listing.rows)
    return len(heading) == 1 or heads_a_row or bool(names.network and names.knows(heading))
