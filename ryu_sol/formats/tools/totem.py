"""The TOTEM toolbox's XML: a domain, and its traffic matrices, as published for GÉANT."""

from pathlib import Path
from xml.etree.ElementTree import Element

from ryu_sol.errors import InputError
from ryu_sol.formats.graphs import Contents, Item
from ryu_sol.formats.matrices import one_matrix
from ryu_sol.formats.notes import log
from ryu_sol.network.units import parse_rate, with_unit

_USUAL_UNITS = {"bandwidth": "kbps", "delay": "ms"}


def read_domain(file: Path, root: Element) -> Contents:
    """Return a topology. Each of its links is one direction."""
    contents = Contents(directed=True)
    for node in root.iterfind("topology/nodes/node"):
        place = node.find("location")
        contents.nodes.append(Item((node.get("id", ""),), {} if place is None else place.attrib))
    routing = {link.get("id"): link for link in root.iterfind("igp/links/link")}
    down = 0
    for link in root.iterfind("topology/links/link"):
        igp = routing.get(link.get("id"), link)
        attrs = {
            "capacity": link.findtext("bw") or igp.findtext("static/mbw"),
            "delay": link.findtext("delay"),
            "weight": igp.findtext("static/metric"),
        }
        if (link.findtext("status") or "").strip().upper() == "DOWN":
            down += 1
        else:
            contents.edges.append(Item((_end(link, "from"), _end(link, "to")), attrs))
    if down:
        log.warning("%s: leaving out %d links that are down", file, down)
    contents.attrs = {
        f"{key}_unit": _unit(file, root, kind)
        for key, kind in (("capacity", "bandwidth"), ("delay", "delay"))
        if any(edge.attrs[key] for edge in contents.edges)
    }
    return contents


def read_traffic_matrix(file: Path, root: Element) -> Contents:
    """Return the matrix within a domain."""
    if (matrix := root.find("IntraTM")) is None:
        raise InputError("has no <IntraTM>; a matrix between domains is not read")
    unit = _unit(file, root, "bandwidth")
    flows = (
        (src.get("id", ""), dst.get("id", ""), _rate(dst.text or "", unit), None)
        for src in matrix.iterfind("src")
        for dst in src.iterfind("dst")
    )
    assumed = None if _stated(root, "bandwidth") else _rate("1", unit)
    return Contents(series=one_matrix(flows, assumed, (root.findtext("info/date") or "").strip()))


def _rate(text: str, unit: str) -> float:
    return parse_rate(with_unit(text.strip(), unit))


def _end(link: Element, tag: str) -> str:
    end = link.find(tag)
    if end is None or "node" not in end.attrib:
        raise InputError(f"link {link.get('id')} has no <{tag} node=...>")
    return end.attrib["node"]


def _stated(root: Element, kind: str) -> str:
    units = {unit.get("type"): unit.get("value", "") for unit in root.iterfind("info/units/unit")}
    return units.get(kind, "").lower()


def _unit(file: Path, root: Element, kind: str) -> str:
    if not (stated := _stated(root, kind)):
        log.warning("%s states no unit of %s; assuming %s", file, kind, _USUAL_UNITS[kind])
    return stated or _USUAL_UNITS[kind]
