"""GraphML, GML and node-link JSON."""

import html
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from ryu_sol.errors import InputError, unknown
from ryu_sol.formats.graphs import Contents, Item
from ryu_sol.formats.matrices import one_matrix
from ryu_sol.formats.notes import log
from ryu_sol.formats.text import MAX_DEPTH, placed
from ryu_sol.network.units import parse_rate, with_unit

_GML_TOKEN = re.compile(r'"[^"]*"|#[^\n]*|[\[\]\n]|[^\s\[\]"]+|"')
_INLINE_NODE_KEYS = "label position pos x y power tcam dpid transit services cpu"
_INLINE_LINK_KEYS = (
    "capacity reverse_capacity latency power weight reverse_weight src_port dst_port"
)
_Block = list[tuple[str, Any, int]]


def read_graphml(file: Path, root: Element) -> Contents:
    """Return the first graph of a GraphML document."""
    graph = root.find("graph")
    if graph is None:
        raise InputError("this GraphML has no <graph>")
    if len(root.findall("graph")) > 1 or graph.find(".//hyperedge") is not None:
        log.warning("%s: using only its first graph, and no hyperedges", file)
    keys = list(root.iter("key"))
    names = {key.get("id"): key.get("attr.name") or key.get("id") or "" for key in keys}
    by_default = graph.get("edgedefault") == "directed"

    def attrs(element: Element) -> dict[str, Any]:
        defaults = (key for key in keys if key.get("for") in (element.tag, "all"))
        found = {names[key.get("id")]: key.findtext("default") for key in defaults}
        for data in element.findall("data"):
            found[names.get(data.get("key"), data.get("key", ""))] = (data.text or "").strip()
        return _drawn(element) | found

    def edge(element: Element) -> Item:
        ends = _ids("edge", element.attrib, ("source", "target"))
        directed = {"true": True, "false": False}.get(element.get("directed", ""))
        if (arrows := element.find("data/*/Arrows")) is not None:  # yEd calls every graph directed
            at_source, at_target = (
                arrows.get(end, "none") != "none" for end in ("source", "target")
            )
            ends, directed = ends[::-1] if at_source > at_target else ends, at_source != at_target
        return Item(ends, attrs(element), directed=directed)

    edges = [edge(element) for element in graph.iter("edge")]
    linked = {end for each in edges for end in each.ids}
    nodes = [
        Item(_ids("node", element.attrib, ("id",)), attrs(element))
        for element in graph.iter("node")
        if "yfiles.foldertype" not in element.attrib or element.get("id") in linked
    ]
    about = attrs(graph)
    name = about.get("label") or about.get("name") or ""
    return Contents(nodes, edges, by_default, name, attrs=about)


def _drawn(element: Element) -> dict[str, Any]:
    """Return the label and the position that yEd draws a node with."""
    found: dict[str, Any] = {}
    if label := (element.findtext("data/*/NodeLabel") or "").strip():
        found["label"] = label
    if (box := element.find("data/*/Geometry")) is not None:
        found["position"] = upright(box.get("x"), box.get("y"))
    return found


def upright(x: object, y: object) -> tuple[str, str]:
    """Return a position on a screen, where y runs downwards, as one where it runs upwards."""
    return str(x), f"-{y}".removeprefix("--")


def read_gml(file: Path, text: str) -> Contents:
    """Return a GML graph. Unlike networkx, this takes repeated labels and parallel links."""
    graph = next((value for key, value, _ in _gml(file, text) if key.lower() == "graph"), None)
    if not isinstance(graph, list):
        raise InputError("this GML has no graph [ ... ]")

    def items(tag: str, *ends: str) -> list[Item]:
        blocks = [(_flat(b), line) for key, b, line in graph if key == tag and isinstance(b, list)]
        return [Item(_ids(tag, attrs, ends), _less(attrs, ends), line) for attrs, line in blocks]

    about = _flat(graph)
    directed, name = about.get("directed") == "1", about.get("label") or about.get("name") or ""
    nodes, edges = items("node", "id"), items("edge", "source", "target")
    return Contents(nodes, edges, directed, str(name), attrs=about)


def _gml(file: Path, text: str) -> _Block:
    open_blocks: list[_Block] = [[]]
    key, line = None, 1
    for token in (found[0] for found in _GML_TOKEN.finditer(text)):
        line += token.count("\n")
        if token[0] in "#\n":
            continue
        if token == "]" and key is None and len(open_blocks) > 1:
            open_blocks.pop()
        elif token in ("]", '"') or (key is None and token[0] in '["'):
            raise placed(file, line, f"not valid GML: unexpected {token[:20]}")
        elif key is None:
            key = token
        else:
            value: Any = [] if token == "[" else html.unescape(token.strip('"'))
            open_blocks[-1].append((key, value, line))
            open_blocks += [value] if token == "[" else []
            key = None
        if len(open_blocks) > MAX_DEPTH:
            raise placed(file, line, f"nested more than {MAX_DEPTH} deep")
    if key is not None or len(open_blocks) > 1:
        raise placed(file, line, "not valid GML: it ends before its last ]")
    return open_blocks[0]


def _flat(block: _Block) -> dict[str, Any]:
    """Return a block's plain values, and the position in its graphics; repeats become lists."""
    values: dict[str, list[Any]] = {}
    for key, value, _ in block:
        if key == "graphics" and isinstance(value, list):
            values |= {name: [number] for name, number, _ in value if name in ("x", "y")}
        elif not isinstance(value, list) and value != "_networkx_list_start":
            values.setdefault(key, []).append(value)
    return {key: found if len(found) > 1 else found[0] for key, found in values.items()}


def read_node_link(document: Any, unit: float = 1.0) -> Contents:
    """Return a graph in networkx's node-link form, with any demands in its `graph` key."""
    if not isinstance(document, Mapping) or not isinstance(document.get("nodes"), list):
        raise InputError('expected node-link JSON: an object with "nodes", and "links" or "edges"')
    links = document.get("links", document.get("edges"))
    if not isinstance(links, list) or not all(isinstance(link, Mapping) for link in links):
        raise InputError('"links" or "edges" must be a list of objects with a source and a target')
    nodes = [node if isinstance(node, Mapping) else {"id": node} for node in document["nodes"]]
    about = graph if isinstance(graph := document.get("graph"), Mapping) else {}
    contents = Contents(directed=document.get("directed") is True, name=str(about.get("name", "")))
    contents.attrs = about
    contents.nodes = [Item(_ids("node", n, ("id",)), _less(n, ("id",))) for n in nodes]
    for link in links:
        ends = ("src", "dst") if "src" in link else ("source", "target")
        contents.edges.append(Item(_ids("link", link, ends), _less(link, ends)))
    if isinstance(rows := about.get("demands"), Mapping) and rows:
        if not all(isinstance(row, Mapping) for row in rows.values()):
            raise InputError('"demands" must give a volume by source and then by destination')
        cells = [(src, dst, volume) for src, row in rows.items() for dst, volume in row.items()]
        stated = str(
            about.get("demand_unit") or about.get("volume_unit") or about.get("unit") or ""
        )
        flows = (
            (str(a), str(b), parse_rate(with_unit(v, stated), unit), None) for a, b, v in cells
        )
        bare = not stated and not any(str(volume)[-1:].isalpha() for _, _, volume in cells)
        contents.series = one_matrix(flows, unit if bare else None)
    return contents


def read_inline(given: Mapping[str, Any]) -> Contents:
    """Return the topology written out in a scenario.

    It is node-link data that also has short forms and, as all of a scenario, no unknown keys.
    """
    _require_keys(given, "nodes links directed")
    links, nodes = given.get("links") or [], given.get("nodes")
    if isinstance(links, list):
        links = [_short_link(link) if isinstance(link, list) else link for link in links]
    if isinstance(nodes, dict) and all(isinstance(a, dict | None) for a in nodes.values()):
        nodes = [{**(attrs or {}), "id": name} for name, attrs in nodes.items()]
    contents = read_node_link({**given, "nodes": nodes or [], "links": links})
    if nodes is None:
        ends = dict.fromkeys(end for edge in contents.edges for end in edge.ids)
        contents.nodes = [Item((end,), {}) for end in ends]
    for items, keys in ((contents.nodes, _INLINE_NODE_KEYS), (contents.edges, _INLINE_LINK_KEYS)):
        for item in items:
            _require_keys(item.attrs, keys)
    return contents


def _short_link(values: list[Any]) -> dict[str, Any]:
    if len(values) not in (2, 3):
        raise InputError(f"write the link {values} as [a, b] or [a, b, capacity]")
    return dict(zip(("src", "dst", "capacity"), values, strict=False))


def _require_keys(given: Mapping[str, Any], keys: str) -> None:
    for key in given.keys() - keys.split():
        raise unknown("key", key, keys.split())


def _ids(kind: str, attrs: Mapping[str, Any], keys: tuple[str, ...]) -> tuple[str, ...]:
    for key in keys:
        if attrs.get(key) is None:
            raise InputError(f"a {kind} has no {key}: {str(dict(attrs))[:80]}")
    return tuple(str(attrs[key]).strip() for key in keys)


def _less(attrs: Mapping[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    return {key: value for key, value in attrs.items() if key not in keys}
