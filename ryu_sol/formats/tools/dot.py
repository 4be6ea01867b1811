"""Graphviz DOT, and the hosts that Yates puts in it."""

import re
import warnings
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

from ryu_sol.errors import InputError
from ryu_sol.formats.graphs import Contents, Item, with_hosts
from ryu_sol.formats.node_names import ROWS_ARE_HOSTS
from ryu_sol.formats.notes import log
from ryu_sol.formats.sources import unpacked_name
from ryu_sol.formats.streams import read_text
from ryu_sol.formats.text import placed

_NAME_BEFORE_PORT = re.compile(r'(?s)"(?:\\.|[^"\\])*"|<.*>|[^:]*')
_Attrs = dict[str, str]


def read_dot(file: Path, text: str) -> Contents:
    """Return the first graph of a DOT file. A node of `type=host` is a host on its switch."""
    with warnings.catch_warnings(action="ignore"):  # pydot uses pyparsing's older names
        from pydot.dot_parser import GraphParser
    from pyparsing import ParseBaseException

    try:
        graph, *others = GraphParser.parser.parse_string(text, parse_all=True)
    except ParseBaseException as fault:
        raise placed(
            file, fault.lineno, f"not valid DOT near {fault.line[:40].strip()!r}"
        ) from None
    except RecursionError:
        raise placed(file, None, "nested too deeply") from None
    if others:
        log.warning("%s holds %d graphs; using the first", file, len(others) + 1)
    walk = _Walk(graph.get_type() == "digraph", bool(graph.get_strict()))
    walk.graph(graph.obj_dict, {"node": {}, "edge": {}})
    hosts = [name for name, attrs in walk.nodes.items() if attrs.get("type") == "host"]
    mark = {ROWS_ARE_HOSTS: True} if hosts else {}
    nodes = [Item((name,), attrs | mark) for name, attrs in walk.nodes.items()]
    contents = Contents(nodes, list(walk.edges.values()), walk.directed, attrs=walk.about)
    return with_hosts(file, contents, _in_listed_order(file, hosts)) if hosts else contents


class _Walk:
    """Goes through pydot's statements in order, since a default holds only for what follows it."""

    def __init__(self, directed: bool, strict: bool) -> None:
        self.directed, self._strict = directed, strict
        self.nodes: dict[str, _Attrs] = {}
        self.edges: dict[object, Item] = {}
        self.about: _Attrs = {}

    def graph(self, graph: Any, inherited: dict[str, _Attrs]) -> list[str]:
        """Add a graph or subgraph, and return the nodes that it names."""
        defaults = {kind: dict(attrs) for kind, attrs in inherited.items()} | {"graph": self.about}
        self.about |= _attrs(graph)
        named = []
        for statement in _statements(graph):
            if statement["type"] == "edge":
                named += self._edge(statement, defaults)
            elif statement["type"] != "node":
                named += self.graph(statement, defaults)
            elif statement["name"].lower() in defaults:
                defaults[statement["name"].lower()] |= _attrs(statement)
            else:
                named += self._end(statement["name"], defaults)
                self.nodes[named[-1]] |= _attrs(statement)
        return list(dict.fromkeys(named))

    def _edge(self, statement: Any, defaults: dict[str, _Attrs]) -> list[str]:
        tails, heads = (self._end(point, defaults) for point in statement["points"])
        for ends in product(tails, heads):
            same = ends if self.directed else frozenset(ends)  # a strict graph has one such edge
            key = same if self._strict else len(self.edges)
            earlier = self.edges.get(key, Item(ends, defaults["edge"]))
            attrs = {**earlier.attrs, **_attrs(statement)}
            two_way = attrs.get("dir") in ("both", "none")
            self.edges[key] = Item(earlier.ids, attrs, directed=False if two_way else None)
        return [*tails, *heads]

    def _end(self, point: Any, defaults: dict[str, _Attrs]) -> list[str]:
        if not isinstance(point, str):
            return self.graph(point, defaults)
        name = _unquoted(found[0] if (found := _NAME_BEFORE_PORT.match(point)) else point)
        self.nodes.setdefault(name, dict(defaults["node"]))
        return [name]


def _statements(graph: Any) -> Iterator[Any]:
    groups = (group for kind in ("nodes", "edges", "subgraphs") for group in graph[kind].values())
    return iter(sorted((each for group in groups for each in group), key=lambda s: s["sequence"]))


def _attrs(statement: Any) -> _Attrs:
    for key in (key for key, value in statement["attributes"].items() if value is None):
        raise InputError(f'{key} has no value; put a number with a unit in quotes, as in "10G"')
    given = {_unquoted(key): _unquoted(str(v)) for key, v in statement["attributes"].items()}
    return {key: value for key, value in given.items() if value != r"\N"}  # \N is the node's name


def _unquoted(text: str) -> str:
    quoted = len(text) > 1 and text[0] == text[-1] == '"'
    return text[1:-1].replace("\\\n", "").replace('\\"', '"') if quoted else text


def _in_listed_order(file: Path, hosts: list[str]) -> list[str]:
    """Yates gives the order of a matrix's rows in a file of its own; follow that if it is there."""
    name = f"{unpacked_name(file).stem}.hosts"
    for listing in (file.parent / name, file.absolute().parent.parent / "hosts" / name):
        if listing.is_file():
            if sorted(listed := read_text(listing).split()) == sorted(hosts):
                log.warning("%s: taking the order of its hosts from %s", file, listing)
                return listed
            log.warning("%s: not using %s, which lists other hosts", file, listing)
    return hosts
