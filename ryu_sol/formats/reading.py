"""Topologies and demands from any file or generator; a file's format is told by its content."""

import logging
import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Literal

from ryu_sol.errors import InputError, unknown
from ryu_sol.formats import csv_files, graph_files, sndlib
from ryu_sol.formats.documents import parse_json, parse_xml
from ryu_sol.formats.graphs import ASSUMED_CAPACITY, Contents, Flow, build_network
from ryu_sol.formats.repetita import read_repetita
from ryu_sol.formats.tables import read_table
from ryu_sol.formats.text import placed, read_text, within
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import Demands
from ryu_sol.network.units import parse_amount, parse_rate

log = logging.getLogger(__name__)

_GENERATED = re.compile(r"(fattree|topohub):.*|(gravity|uniform)(:.*)?")


def is_generated(spec: str | Path) -> bool:
    """Return whether a name stands for a generator rather than a file."""
    return bool(_GENERATED.fullmatch(str(spec)))


def read_topology(spec: str | Path, link_capacity: float | None = None) -> Network:
    """Return the network of a file, of `fattree:K` or of `topohub:GROUP/NAME`.

    `link_capacity` is for the links that have none.
    """
    return read_network(spec, link_capacity)[0]


def read_network(spec: str | Path, link_capacity: float | None) -> tuple[Network, list[Demands]]:
    """Return a topology, and any demands that come with it."""
    kind, _, name = str(spec).partition(":")
    if kind == "fattree" and name:
        from ryu_sol.network.generators import fat_tree

        if not name.isdecimal():
            raise InputError(f"{spec}: write a fat tree as fattree:K, such as fattree:8")
        return fat_tree(int(name), link_capacity or ASSUMED_CAPACITY), []
    contents = _topohub(name) if kind == "topohub" and name else read_contents(Path(spec), "links")
    network = build_network(spec, contents, link_capacity)
    network = network if network.name else replace(network, name=Path(spec).stem)
    return network, [resolved(spec, flows, network) for flows in contents.series]


def read_demands(spec: str | Path, network: Network) -> Demands:
    """Return the one matrix of a file, or `gravity[:LOAD[:SEED]]` or `uniform[:LOAD]`."""
    series = read_demand_series(spec, network)
    if len(series) > 1:
        raise placed(spec, None, f"holds {len(series)} matrices; use read_demand_series")
    return series[0]


def read_demand_series(spec: str | Path, network: Network) -> list[Demands]:
    """Return each matrix of a file, in order."""
    if is_generated(spec) and not Path(spec).exists():
        with within(spec):
            return [_generated(str(spec), network)]
    contents = read_contents(Path(spec), "flows")
    if not contents.series:
        raise placed(spec, None, "holds no demands")
    if contents.by_position:
        ids = {str(place): node.id for place, node in enumerate(network.nodes)}
        if len(contents.series[0]) != len(ids) ** 2:
            raise placed(spec, None, f"a matrix with no names must be {len(ids)} × {len(ids)}")
        log.warning("%s names no nodes; taking them in the topology's order", spec)
        contents.series = [
            [flow._replace(src=ids[flow.src], dst=ids[flow.dst]) for flow in flows]
            for flows in contents.series
        ]
    return [resolved(spec, flows, network) for flows in contents.series]


def read_contents(file: Path, table_of: Literal["links", "flows"] | None = None) -> Contents:
    """Return what a file holds; a table is taken for links or flows as asked, or else guessed."""
    text = read_text(file)
    start = re.sub(r"(?m)^\s*#.*", "", text[:20_000]).lstrip()
    with within(file):
        if not text.strip():
            raise InputError("is empty")
        if start.startswith("<"):
            return _from_xml(file, text)
        if start.startswith(("{", "[")) or file.suffix.lower() == ".json":
            return graph_files.read_node_link(parse_json(file, text))
        if re.search(r"(?m)^\s*(NODES|DEMANDS|LINKS)\s*\(", start) or start.startswith("?SNDlib"):
            return sndlib.read_sndlib_native(file, text)
        if re.search(r"(?mi)^\s*(NODES|DEMANDS)\s+\d+\s*$", start):
            return read_repetita(file, text)
        if re.search(r"(?mi)^\s*graph\s*\[", start) or file.suffix.lower() == ".gml":
            return graph_files.read_gml(file, text)
        table = read_table(file, text)
        links = table_of == "links" if table_of else csv_files.lists_links(table)
        return csv_files.read_links(table) if links else csv_files.read_flows(table)


def resolved(source: object, flows: Iterable[Flow], network: Network | None = None) -> Demands:
    """Return a matrix by node id. Repeated pairs add up, and a node sends nothing to itself."""
    find: Callable[[str], str] = (lambda name: node_id(network, name)) if network else str
    ids: dict[str, str] = {}
    demands: dict[tuple[str, str], float] = {}
    for src, dst, volume, line in flows:
        if src not in ids or dst not in ids:
            with within(source, line):
                ids[src], ids[dst] = find(src), find(dst)
        pair = ids[src], ids[dst]
        if pair[0] != pair[1]:
            demands[pair] = demands.get(pair, 0.0) + volume
    return demands


def node_id(network: Network, name: str) -> str:
    """Return the id that a name stands for, also after a spreadsheet made 7 into 7.0."""
    whole = name.removesuffix(".0")
    return network.node(whole if name not in network.node_index and whole.isdecimal() else name).id


def _from_xml(file: Path, text: str) -> Contents:
    root = parse_xml(file, text)
    if root.tag == "graphml":
        return graph_files.read_graphml(root)
    if root.tag == "network":
        return sndlib.read_sndlib_xml(file, root)
    raise InputError(f"XML that starts with <{root.tag}> is neither GraphML nor SNDlib")


def _topohub(name: str) -> Contents:
    try:
        import topohub
    except ImportError:
        raise InputError("networks by name need the extra [topohub]: pip install topohub") from None
    data = Path(topohub.__file__).parent / "data"
    known = [file.relative_to(data).with_suffix("").as_posix() for file in data.rglob("*.json")]
    if name not in known:
        raise unknown("topohub network", name, known)
    return graph_files.read_node_link(topohub.get(name), sndlib.MEGABIT)


def _generated(spec: str, network: Network) -> Demands:
    from ryu_sol.network import generators

    kind, load, seed = [*spec.split(":", 2), "", ""][:3]
    if kind not in ("gravity", "uniform") or (seed and (kind == "uniform" or not seed.isdecimal())):
        raise InputError("write generated demands as gravity[:LOAD[:SEED]] or uniform[:LOAD]")
    total = parse_rate(load) if load[-1:].isalpha() else None
    share = generators.DEFAULT_LOAD
    if load and total is None:
        share = parse_amount(load.removesuffix("%")) / (100 if load.endswith("%") else 1)
    if kind == "uniform":
        return generators.uniform(network, load=share, total=total)
    return generators.gravity(network, load=share, total=total, seed=int(seed or 0))
