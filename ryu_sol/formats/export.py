"""Networks and plans as networkx graphs, as rows and data frames, and as files."""

import csv
import io
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from ryu_sol.errors import needs_extra
from ryu_sol.formats.notes import log
from ryu_sol.formats.reading import read_topology
from ryu_sol.formats.text import placed, write_bytes, write_text
from ryu_sol.model.plan import Plan
from ryu_sol.network.topology import Link, Network, Node

LOAD_COLUMNS = ("link", "src", "dst", "load", "capacity", "utilisation")
PATH_COLUMNS = (
    "class",
    "src",
    "dst",
    "volume",
    "fraction",
    "rate",
    "nodes",
    "links",
    "middleboxes",
)
_STARTS_FORMULA = ("=", "+", "-", "@", "\t", "\r", "\n")


def to_networkx(network: Network | Any, plan: Plan | None = None) -> Any:
    """Return a DiGraph with an edge for each direction, or a MultiDiGraph if links are parallel.

    With a plan, each edge also has its `load` and `utilisation`.
    """
    import networkx as nx

    network = read_topology(network)
    parallel = len({(arc.src, arc.dst) for arc in network.arcs}) < len(network.arcs)
    graph = nx.MultiDiGraph(name=network.name) if parallel else nx.DiGraph(name=network.name)
    graph.add_nodes_from((node.id, _node_attrs(network, node)) for node in network.nodes)
    loads = plan.arc_loads(network) if plan else []
    for at, arc in enumerate(network.arcs):
        link = network.link(arc.link)
        ports = (link.src_port, link.dst_port)[:: 1 if arc.src == link.src else -1]
        attrs = _link_attrs(link) | dict(zip(("src_port", "dst_port"), ports, strict=True))
        attrs |= {"link": link.name, "capacity": arc.capacity, "weight": link.weight_from(arc.src)}
        attrs |= {"reverse_capacity": None, "reverse_weight": None}
        attrs |= {"load": loads[at], "utilisation": loads[at] / arc.capacity} if plan else {}
        graph.add_edges_from([(arc.src, arc.dst, _stated(attrs))])
    return graph


def loads_frame(plan: Plan, network: Network | Any) -> Any:
    """Return a pandas DataFrame with the load, capacity and utilisation of each link direction."""
    return data_frame(LOAD_COLUMNS, load_rows(plan, read_topology(network)))


def paths_frame(plan: Plan) -> Any:
    """Return a pandas DataFrame with each path of each class, and the part that takes it."""
    return data_frame(PATH_COLUMNS, path_rows(plan))


def data_frame(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> Any:
    """Return rows as a pandas DataFrame."""
    try:
        import pandas
    except ImportError:
        raise needs_extra("a data frame", "pandas") from None
    return pandas.DataFrame(list(rows), columns=list(columns))


def load_rows(plan: Plan, network: Network) -> Iterator[tuple[object, ...]]:
    """Yield the `LOAD_COLUMNS` of each link direction."""
    for arc, load in zip(network.arcs, plan.arc_loads(network), strict=True):
        yield arc.link, arc.src, arc.dst, load, arc.capacity, load / arc.capacity


def path_rows(plan: Plan) -> Iterator[tuple[object, ...]]:
    """Yield the `PATH_COLUMNS` of each path. A class with no path has one row that says so."""
    for traffic, shares in plan.routes:
        about = traffic.name, traffic.src, traffic.dst, traffic.volume
        for path, part in shares:
            yield *about, part, traffic.volume * part, path.nodes, path.links, path.middleboxes
        if not shares:
            yield *about, 0.0, 0.0, (), (), ()


def write_csv(file: Path, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write rows as CSV. Text that a spreadsheet would run as a formula gets an apostrophe."""
    text = io.StringIO()
    csv.writer(text).writerows(map(_cell, row) for row in (columns, *rows))
    write_text(file, text.getvalue())


def check_topology_name(file: Path) -> None:
    """Refuse a name that stands for none of the formats in which a topology is written."""
    if file.suffix.lower() not in (".json", ".graphml"):
        raise placed(file, None, "a topology is written as .json or .graphml")


def save_topology(network: Network, file: str | Path) -> None:
    """Write the switches and links as node-link JSON, or as GraphML if the name ends so."""
    check_topology_name(file := Path(file))
    boxes = any(box.name != box.switch for box in network.middleboxes)
    if network.hosts or boxes or network.risk_groups:
        mend = "keep hosts, boxes and risk groups in a scenario"
        log.warning("%s has the switches and links; %s", file, mend)
    if file.suffix.lower() == ".graphml":
        write_bytes(file, _graphml(network))
        return
    nodes = [_node_attrs(network, node) | {"id": node.id} for node in network.nodes]
    links = [_stated(_link_attrs(k)) | {"source": k.src, "target": k.dst} for k in network.links]
    about = {"directed": False, "multigraph": True, "graph": {"name": network.name}}
    write_text(file, json.dumps(about | {"nodes": nodes, "links": links}, indent=1, default=str))


def _graphml(network: Network) -> bytes:
    import networkx as nx

    graph, stream = to_networkx(network), io.BytesIO()
    for *_, attrs in (*graph.nodes(data=True), *graph.edges(data=True)):
        attrs |= {key: str(v) for key, v in attrs.items() if not isinstance(v, int | float)}
    nx.write_graphml(graph, stream)
    return stream.getvalue()


def _node_attrs(network: Network, node: Node) -> dict[str, Any]:
    attrs = {key: getattr(node, key) for key in ("label", "power", "tcam", "dpid")}
    attrs |= {"pos": node.position, "transit": node.transit or None}
    for box in network.middleboxes:
        if box.name == box.switch == node.id:
            attrs |= {"services": " ".join(box.services), "cpu": box.capacity}
    return _stated({**node.attrs, **attrs})


def _link_attrs(link: Link) -> dict[str, Any]:
    keys = "capacity reverse_capacity latency power weight reverse_weight src_port dst_port"
    return {**link.attrs, **{key: getattr(link, key) for key in keys.split()}}


def _stated(attrs: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in attrs.items() if value is not None}


def _cell(value: object) -> object:
    if isinstance(value, tuple):
        value = " > ".join(value)
    if isinstance(value, str) and value.lstrip(" ").startswith(_STARTS_FORMULA):
        return f"'{value}"
    return value
