"""What the Inet generator writes: two counts, the nodes with their positions, and the links."""

from ryu_sol.formats.graphs import Contents, Item
from ryu_sol.formats.notes import log
from ryu_sol.formats.tabular.cells import Table


def read_inet(table: Table) -> Contents | None:
    """Return the graph, if the table is of this form."""
    counts = " ".join(table.rows[0].cells).split() if table.rows else []
    if len(counts) != 2 or not all(map(_is_count, counts)):
        return None
    size, links = map(int, counts)
    rows = table.rows[1:]
    if not (size and links) or len(rows) != size + links or any(len(r.cells) != 3 for r in rows):
        return None
    log.warning("%s: taking it for Inet's %d nodes and %d weighted links", table.file, size, links)
    nodes = [Item((row.cells[0],), {"position": row.cells[1:]}, row.line) for row in rows[:size]]
    edges = [Item(tuple(row.cells[:2]), {"weight": row.cells[2]}, row.line) for row in rows[size:]]
    return Contents(nodes, edges)


def _is_count(cell: str) -> bool:
    return cell.isdecimal() and len(cell) < 10
