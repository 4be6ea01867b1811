"""The XML of FNSS, the Fast Network Simulation Setup: topologies and traffic matrices."""

from xml.etree.ElementTree import Element

from ryu_sol.errors import InputError
from ryu_sol.formats.graphs import Contents, Item
from ryu_sol.formats.matrices import Collector
from ryu_sol.network.units import parse_rate, with_unit


def read_fnss_topology(root: Element) -> Contents:
    """Return a topology, with the units that its properties declare."""
    nodes = [Item((node.get("id", ""),), _properties(node)) for node in root.iterfind("node")]
    edges = [
        Item(tuple((link.findtext(end) or "").strip() for end in ("from", "to")), _properties(link))
        for link in root.iterfind("link")
    ]
    about, directed = _properties(root), root.get("linkdefault") == "directed"
    return Contents(nodes, edges, directed, about.get("name", ""), attrs=about)


def read_fnss_traffic(root: Element) -> Contents:
    """Return a matrix, or a sequence of them."""
    collector, units = Collector(), []
    for matrix in root.iterfind("time"):
        units.append(unit := (_properties(root) | _properties(matrix)).get("volume_unit", ""))
        collector.append(
            (src.get("id", ""), dst.get("id", ""), parse_rate(with_unit(dst.text, unit)), None)
            for src in matrix.iterfind("origin")
            for dst in src.iterfind("destination")
        )
    if not units:
        raise InputError("this traffic matrix has no <time>")
    return Contents(series=collector.matrices(None, None if any(units) else 1.0))


def _properties(element: Element) -> dict[str, str]:
    return {p.get("name", ""): (p.text or "").strip() for p in element.iterfind("property")}
