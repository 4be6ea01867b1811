"""The TOTEM toolbox's XML: a domain, and its traffic matrices, as published for GÉANT."""

from pathlib import Path
from xml.etree.ElementTree import Element

from ryu_sol.errors import InputError
from ryu_sol.formats.graphs import Contents, Item
from ryu_sol.formats.matrices import one_matrix
from ryu_sol.formats.notes import log
from ryu_sol.network.topology import Network
from ryu_sol.network.units import parse_amount, parse_rate, with_unit

_USUAL_UNITS = {"bandwidth": "kbps", "delay": "ms"}
_UNIT = "totem_bandwidth"
"""The attribute in which nodes keep their domain's unit, for its matrices."""


def read_domain(file: Path, root: Element) -> Contents:
    """Return a topology. Each of its links is one direction."""
    contents, stopped = Contents(directed=True), set()
    for node in root.iterfind("topology/nodes/node"):
        place = node.find("location")
        attrs = {**({} if place is None else place.attrib), _UNIT: _stated(root, "bandwidth")}
        contents.nodes.append(Item((node.get("id", ""),), attrs))
        if _is_down(node):
            stopped.add(node.get("id"))
    routing = {link.get("id"): link for link in root.iterfind("igp/links/link")}
    links = root.findall("topology/links/link")
    for link in links:
        ends = _end(link, "from"), _end(link, "to")
        if not _is_down(link) and stopped.isdisjoint(ends):
            contents.edges.append(Item(ends, _link_attrs(link, routing.get(link.get("id"), link))))
    if down := len(links) - len(contents.edges):
        log.warning("%s: leaving out %d links that are down", file, down)
    contents.edges = _with_finite_capacities(file, contents.edges)
    contents.attrs = {
        f"{key}_unit": _unit(file, root, kind)
        for key, kind in (("capacity", "bandwidth"), ("delay", "delay"))
        if any(edge.attrs[key] for edge in contents.edges)
    }
    return contents


def read_traffic_matrix(file: Path, root: Element, network: Network | None) -> Contents:
    """Return the matrix within a domain. If it states no unit, it has that of the domain."""
    if (matrix := root.find("IntraTM")) is None:
        raise InputError("has no <IntraTM>; a matrix between domains is not read")
    of_domain = network.nodes[0].attrs.get(_UNIT) if network and network.nodes else None
    unit = _unit(file, root, "bandwidth", of_domain)
    flows = (
        (src.get("id", ""), dst.get("id", ""), _rate(dst.text or "", unit), None)
        for src in matrix.iterfind("src")
        for dst in src.iterfind("dst")
    )
    assumed = None if _stated(root, "bandwidth") else _rate("1", unit)
    return Contents(series=one_matrix(flows, assumed, (root.findtext("info/date") or "").strip()))


def _is_down(part: Element) -> bool:
    return (part.findtext("status") or "").strip().upper() == "DOWN"


def _link_attrs(link: Element, igp: Element) -> dict[str, str | None]:
    capacity = link.findtext("bw") or igp.findtext("static/mbw") or igp.findtext("static/mrbw")
    weight = igp.findtext("static/metric")
    return {"capacity": capacity, "delay": link.findtext("delay"), "weight": weight}


def _with_finite_capacities(file: Path, edges: list[Item]) -> list[Item]:
    """TOTEM gives its virtual links a bandwidth of INF."""
    given = [(edge.attrs["capacity"] or "0").strip() for edge in edges]
    if not (count := given.count("INF")):
        return edges
    total = sum(parse_amount(capacity) for capacity in given if capacity != "INF")
    log.warning(
        "%s: %d links have no limit; each gets the sum of the others' capacities", file, count
    )
    return [
        edge._replace(attrs={**edge.attrs, "capacity": total or None}) if own == "INF" else edge
        for edge, own in zip(edges, given, strict=True)
    ]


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


def _unit(file: Path, root: Element, kind: str, of_domain: str | None = None) -> str:
    if stated := _stated(root, kind):
        return stated
    assumed, why = (of_domain, ", as in the topology") if of_domain else (_USUAL_UNITS[kind], "")
    log.warning("%s states no unit of %s; assuming %s%s", file, kind, assumed, why)
    return assumed
