"""Topologies and demands from any file or generator; a file's format is told by its content."""

import logging
import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Literal

from ryu_sol.errors import InputError, unknown
from ryu_sol.formats import csv_files, graph_files, sndlib
from ryu_sol.formats.documents import parse_xml
from ryu_sol.formats.graphs import ASSUMED_CAPACITY, Contents, Flow, build_network
from ryu_sol.formats.repetita import read_repetita
from ryu_sol.formats.sources import Kind, Readable, Source, opened
from ryu_sol.formats.tables import read_table
from ryu_sol.formats.text import placed, within
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import Demands
from ryu_sol.network.units import parse_fraction, parse_rate

log = logging.getLogger(__name__)

_GENERATED = re.compile(r"(fattree|topohub):.*|(gravity|uniform)(:.*)?")


def is_generated(spec: Readable) -> bool:
    """Return whether a name stands for a generator rather than a file."""
    return bool(_GENERATED.fullmatch(str(spec))) and not Path(str(spec)).is_file()


def read_topology(spec: Readable, link_capacity: float | None = None) -> Network:
    """Return the network of a file, of `fattree:K` or of `topohub:GROUP/NAME`.

    `link_capacity` is for the links that have none.
    """
    return read_network(spec, link_capacity)[0]


def read_network(spec: Readable, link_capacity: float | None) -> tuple[Network, list[Demands]]:
    """Return a topology, and any demands that come with it."""
    if not is_generated(spec):
        contents = read_contents(opened(spec), "links")
    elif str(spec).startswith("topohub:"):
        contents = _topohub(str(spec).removeprefix("topohub:"))
    elif size := re.fullmatch(r"fattree:(\d{1,6})", str(spec)):
        from ryu_sol.network.generators import fat_tree

        return fat_tree(int(size[1]), link_capacity or ASSUMED_CAPACITY), []
    else:
        raise InputError(f"{spec} is no topology; write a fat tree as fattree:K, such as fattree:8")
    network = build_network(spec, contents, link_capacity)
    network = network if network.name else replace(network, name=Path(str(spec)).stem)
    return network, matrices(spec, contents, network)


def read_demands(spec: Readable, network: Network) -> Demands:
    """Return the one matrix of a file, or `gravity[:LOAD[:SEED]]` or `uniform[:LOAD]`."""
    series = read_demand_series(spec, network)
    if len(series) > 1:
        raise placed(spec, None, f"holds {len(series)} matrices; use read_demand_series")
    return series[0]


def read_demand_series(spec: Readable, network: Network) -> list[Demands]:
    """Return each matrix of a file, or of all the files in a folder, in order."""
    if is_generated(spec):
        with within(spec):
            return [_generated(str(spec), network)]
    if Path(str(spec)).is_dir():
        files = [file for file in _numbered_files(Path(str(spec))) if file.is_file()]
        series = [demands for file in files for demands in read_demand_series(file, network)]
    else:
        series = matrices(spec, read_contents(opened(spec), "flows", network), network)
    if not series:
        raise placed(spec, None, "holds no demands")
    return series


def read_contents(
    source: Source,
    table_of: Literal["links", "flows"] | None = None,
    network: Network | None = None,
) -> Contents:
    """Return what a file holds; a table is taken for links or flows as asked, or else guessed."""
    file, text = source.file, source.text
    with within(file):
        if not text.strip():
            raise InputError("is empty")
        match source.kind:
            case Kind.XML:
                return _from_xml(file, text)
            case Kind.JSON if isinstance(source.document, list):
                return graph_files.read_flow_records(source.document)
            case Kind.JSON:
                return graph_files.read_node_link(source.document)
            case Kind.SNDLIB:
                return sndlib.read_sndlib_native(file, text)
            case Kind.REPETITA:
                return read_repetita(file, text)
            case Kind.GML:
                return graph_files.read_gml(file, text)
            case Kind.TABLE:
                table = read_table(file, text)
                links = table_of == "links" if table_of else csv_files.lists_links(table)
                nodes = list(network.node_index) if network else None
                return csv_files.read_links(table) if links else csv_files.read_flows(table, nodes)
        raise InputError(f"is a {source.kind.name.lower()} file, not a topology or demands")


def matrices(source: object, contents: Contents, network: Network | None) -> list[Demands]:
    """Return a file's demands; with no network, its names go unchecked."""
    series = [resolved(source, flows, network) for flows in contents.series]
    if series and not any(series):
        log.warning("%s has no traffic between two different nodes", source)
    return series


def resolved(source: object, flows: Iterable[Flow], network: Network | None = None) -> Demands:
    """Return a matrix by node id. Repeated pairs add up; zeros and the diagonal are left out."""
    find: Callable[[str], str] = (lambda name: node_id(network, name)) if network else str
    ids: dict[str, str] = {}
    demands: dict[tuple[str, str], float] = {}
    for src, dst, volume, line in flows:
        if src not in ids or dst not in ids:
            with within(source, line):
                ids[src], ids[dst] = find(src), find(dst)
        pair = ids[src], ids[dst]
        if volume and pair[0] != pair[1]:
            demands[pair] = demands.get(pair, 0.0) + volume
    return demands


def node_id(network: Network, name: str) -> str:
    """Return the id that a name stands for, even in another case or with 7 made into 7.0."""
    try:
        return network.node(name).id
    except InputError:
        wanted = name.removesuffix(".0").casefold()
        alike = [
            n for n in network.nodes if wanted in (n.id.casefold(), (n.label or "").casefold())
        ]
        if len(alike) != 1:
            raise
        return alike[0].id


def _numbered_files(folder: Path) -> list[Path]:
    """Return a folder's files by name, with 2 before 10."""
    shown = (file for file in folder.iterdir() if not file.name.startswith("."))
    return sorted(shown, key=lambda file: re.sub(r"\d+", lambda n: n[0].zfill(20), file.name))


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
    share = parse_fraction(load) if load and total is None else generators.DEFAULT_LOAD
    if kind == "uniform":
        return generators.uniform(network, load=share, total=total)
    return generators.gravity(network, load=share, total=total, seed=int(seed or 0))
