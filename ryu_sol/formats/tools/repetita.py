"""REPETITA graphs and demands. Rates are kbit/s, and a node's id is its row number."""

from pathlib import Path

from ryu_sol.errors import InputError
from ryu_sol.formats.graphs import Contents, Item
from ryu_sol.formats.matrices import Flow, one_matrix
from ryu_sol.formats.text import placed
from ryu_sol.network.units import parse_duration, parse_rate

_COLUMNS = {
    "NODES": "label x y",
    "EDGES": "label src dest weight bw delay",
    "DEMANDS": "label src dest bw",
}


def read_repetita(file: Path, text: str) -> Contents:
    """Return what a `.graph` or a `.demands` file holds."""
    contents = Contents(directed=True)
    flows: list[Flow] = []
    found: dict[str, list[Item] | list[Flow]] = {
        "NODES": contents.nodes, "EDGES": contents.edges, "DEMANDS": flows,
    }  # fmt: skip
    announced: dict[str, tuple[int, int]] = {}
    section, header = "", list[str]()
    for line, cells in enumerate(map(str.split, text.split("\n")), 1):
        if len(cells) == 2 and cells[0].upper() in _COLUMNS and cells[1].isdecimal():
            section = cells[0].upper()
            announced[section], header = (line, int(cells[1])), _COLUMNS[section].split()
        elif cells and section and not cells[0].startswith("#") and cells[0].lower() != "label":
            try:
                if len(cells) != len(header):
                    raise InputError(f"expected {len(header)} values: {_COLUMNS[section]}")
                _add(contents, flows, section, cells, line)
            except InputError as fault:
                raise placed(file, line, str(fault)) from None
    for section, (line, count) in announced.items():
        if len(found[section]) != count:
            raise placed(
                file, line, f"{section} announces {count} rows; {len(found[section])} follow"
            )
    contents.series = one_matrix(flows, None) if "DEMANDS" in announced else None
    return contents


def _add(contents: Contents, flows: list[Flow], section: str, cells: list[str], line: int) -> None:
    if section == "DEMANDS":
        rate = (
            1e3 * float(cells[3])
            if cells[3].isdecimal() and len(cells[3]) < 30
            else parse_rate(cells[3], 1e3)
        )
        flows.append((cells[1], cells[2], rate, line))
    elif section == "NODES":
        attrs = dict(zip(("label", "x", "y"), cells, strict=True))
        contents.nodes.append(Item((str(len(contents.nodes)),), attrs, line))
    else:
        capacity, latency = parse_rate(cells[4], 1e3), parse_duration(cells[5], 1e-6)
        about = {"weight": cells[3], "capacity": capacity, "latency": latency}
        contents.edges.append(Item((cells[1], cells[2]), about, line))
