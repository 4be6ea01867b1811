"""SNDlib networks and demands, in XML and in its native text."""

import re
from collections.abc import Iterable
from pathlib import Path
from xml.etree.ElementTree import Element

from ryu_sol.errors import InputError
from ryu_sol.formats.graphs import Contents, Item
from ryu_sol.formats.matrices import Flow, one_matrix
from ryu_sol.formats.notes import log
from ryu_sol.formats.text import placed, within
from ryu_sol.network.units import parse_rate, rate_unit

MEGABIT = 1e6
_ENTRY = re.compile(r"(\S+?)\s*(?:\(([^)]*)\)([^(]*)(?:\(([^)]*)\))?)?")


def read_sndlib_xml(file: Path, root: Element) -> Contents:
    """Return what an SNDlib XML file holds."""
    stated = root.findtext("meta/unit")
    unit = _unit(file, stated)

    def text(element: Element, tag: str) -> str:
        if not (found := (element.findtext(tag) or "").strip()):
            raise InputError(f"{element.tag} {element.get('id')} has no <{tag}>")
        return found

    contents = Contents()
    for node in root.iterfind("networkStructure/nodes/node"):
        position = {axis: node.findtext(f"coordinates/{axis}") for axis in "xy"}
        contents.nodes.append(Item((node.get("id", ""),), position))
    for link in root.iterfind("networkStructure/links/link"):
        modules = (text(m, "capacity") for m in link.iterfind("additionalModules/addModule"))
        capacity = _capacity(link.findtext("preInstalledModule/capacity") or "0", modules, unit)
        contents.edges.append(Item((text(link, "source"), text(link, "target")), capacity))
    flows: list[Flow] = [
        (text(d, "source"), text(d, "target"), parse_rate(text(d, "demandValue"), unit), None)
        for d in root.iterfind("demands/demand")
    ]
    return _finished(file, contents, flows, stated, root.findtext("meta/time"))


def read_sndlib_native(file: Path, text: str) -> Contents:
    """Return what an SNDlib native file holds."""
    meta = dict(re.findall(r"(?m)^[ \t]*(unit|time)[ \t]*=[ \t]*([\w/:-]+)", text))
    unit = _unit(file, meta.get("unit"))
    contents, flows, section = Contents(), list[Flow](), ""
    for line, entry in enumerate((row.partition("#")[0].strip() for row in text.split("\n")), 1):
        if not section and (opened := re.fullmatch(r"([A-Z_]+)\s*\(", entry)):
            section = opened[1]
        elif entry == ")":
            section = ""
        elif entry and section in ("NODES", "LINKS", "DEMANDS"):
            with within(file, line):
                _add(contents, flows, section, entry, line, unit)
    if section:
        raise placed(file, None, f"it ends inside {section}")
    return _finished(file, contents, flows, meta.get("unit"), meta.get("time"))


def _add(
    contents: Contents, flows: list[Flow], section: str, entry: str, line: int, unit: float
) -> None:
    found = _ENTRY.fullmatch(entry)
    name, ends, values, modules = (part.split() for part in found.groups("")) if found else [[]] * 4
    if section == "NODES" and name:
        contents.nodes.append(Item((name[0],), dict(zip("xy", ends, strict=False)), line))
    elif len(ends) != 2 or len(values) < 2:
        raise InputError(f"not an entry of {section}: expected name ( source target ) values")
    elif section == "LINKS":
        contents.edges.append(Item(tuple(ends), _capacity(values[0], modules[::2], unit), line))
    else:
        flows.append((ends[0], ends[1], parse_rate(values[1], unit), line))


def _capacity(installed: str, modules: Iterable[str], unit: float) -> dict[str, object]:
    if capacity := parse_rate(installed, unit):
        return {"capacity": capacity}
    largest = max((parse_rate(module, unit) for module in modules), default=None)
    return {"capacity": largest, "sndlib_module": True if largest else None}


def _unit(file: Path, stated: str | None) -> float:
    if stated is None:
        log.warning("%s states no unit; assuming Mbit/s", file)
    elif (unit := rate_unit(stated.strip().lower())) is not None:
        return unit
    else:
        raise InputError(f"{stated!r} is not a unit of rate, such as MBITPERSEC")
    return MEGABIT


def _finished(
    file: Path, contents: Contents, flows: list[Flow], unit: str | None, time: str | None
) -> Contents:
    if unbuilt := sum(bool(edge.attrs.get("sndlib_module")) for edge in contents.edges):
        log.warning(
            "%s: %d links have nothing installed; each gets its largest module", file, unbuilt
        )
    if flows or not contents.edges:  # a measured matrix has no links, and may have no traffic
        contents.series = one_matrix(flows, None if unit else MEGABIT, (time or "").strip())
    return contents
