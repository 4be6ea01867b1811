"""Topologies and demands from any file, generator or object."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence, Set, ValuesView
from dataclasses import replace
from pathlib import Path
from typing import Any

from ryu_sol.errors import InputError, needs_extra, unknown
from ryu_sol.formats import graph_files, objects
from ryu_sol.formats.contents import read_contents
from ryu_sol.formats.graphs import ASSUMED_CAPACITY, Contents, build_network
from ryu_sol.formats.matrices import Collector, RawSeries, note_empty, one_matrix, resolved
from ryu_sol.formats.node_names import NodeNames
from ryu_sol.formats.notes import notes_held, say_held
from ryu_sol.formats.sources import Readable, Source, opened, unpacked_name
from ryu_sol.formats.text import placed, within
from ryu_sol.formats.tools import sndlib
from ryu_sol.network.series import DemandSeries
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import Demands, TrafficClass, traffic_classes
from ryu_sol.network.units import parse_fraction, parse_rate

_GENERATED = re.compile(r"(fattree|topohub):.*|(gravity|uniform)(:.*)?")
_MOST_IN_A_LIST = 10_000_000
"""As dictionaries, this many demands take about 700 MB."""


def is_generated(spec: Readable) -> bool:
    """Return whether a name stands for a generator rather than a file."""
    return bool(_GENERATED.fullmatch(str(spec))) and not Path(str(spec)).is_file()


def read_topology(
    spec: Readable | Any, link_capacity: float | None = None, *, directed: bool | None = None
) -> Network:
    """Return the network of a file, `fattree:K`, `topohub:GROUP/NAME` or a networkx graph.

    `link_capacity` is for the links that have none. `directed` says whether each entry is one
    direction of a link, whatever the file says.
    """
    if isinstance(spec, Network):
        return spec
    if _is_name(spec):
        return read_network(spec, link_capacity, directed)[0]
    with within(source := objects.described(spec)):
        return build_network(source, objects.graph_contents(spec), link_capacity, directed)


def read_network(
    spec: Readable, link_capacity: float | None, directed: bool | None = None
) -> tuple[Network, DemandSeries]:
    """Return a topology, and any demands that come with it."""
    if not is_generated(spec):
        contents = read_contents(opened(spec), True, NodeNames())
    elif str(spec).startswith("topohub:"):
        contents = _topohub(str(spec).removeprefix("topohub:"))
    elif size := re.fullmatch(r"fattree:(\d{1,6})", str(spec)):
        from ryu_sol.network.generators import fat_tree

        return fat_tree(int(size[1]), link_capacity or ASSUMED_CAPACITY), DemandSeries.of([])
    else:
        raise InputError(f"{spec} is no topology; write a fat tree as fattree:K, such as fattree:8")
    network = build_network(spec, contents, link_capacity, directed)
    if not network.name:
        network = replace(network, name=unpacked_name(Path(str(spec))).stem)
    return network, series_of(spec, contents.series, NodeNames(network))


def read_demands(spec: Readable | Any, network: Network | Any) -> Demands:
    """Return the one matrix of whatever `read_series` takes."""
    series = read_series(spec, network)
    if len(series) > 1:
        source = spec if _is_name(spec) else objects.described(spec)
        raise placed(source, None, f"holds {len(series)} matrices; use read_series")
    return series[0]


def read_classes(traffic: Iterable[TrafficClass] | Any, network: Network) -> Sequence[TrafficClass]:
    """Return traffic classes as they are, or the classes of whatever `read_demands` takes."""
    if isinstance(traffic, Iterator | Set | ValuesView):
        traffic = tuple(traffic)
    if isinstance(traffic, Sequence) and not isinstance(traffic, str):
        if not traffic or isinstance(traffic[0], TrafficClass):
            return traffic
    elif isinstance(traffic, Iterable) and isinstance(next(iter(traffic), None), TrafficClass):
        return tuple(traffic)
    return traffic_classes(read_demands(traffic, network))


def read_demand_series(spec: Readable | Any, network: Network | Any) -> Sequence[Demands]:
    """Return what `read_series` does as a list of dictionaries, unless it is too large for one."""
    return as_list(read_series(spec, network))


def as_list(series: DemandSeries) -> Sequence[Demands]:
    """Return a series as a list of dictionaries, unless it is too large for one."""
    return series if series.volumes.size > _MOST_IN_A_LIST else list(series)


def read_series(
    spec: Readable | Any, network: Network | Any | None, *, order: Sequence[object] | None = None
) -> DemandSeries:
    """Return the matrices of a file, a folder, a generator, an array or a data frame.

    `order` names the node of each row, for a matrix that names none. With no network, the names
    of nodes go unchecked.
    """
    if isinstance(spec, DemandSeries):
        return spec
    network = None if network is None else read_topology(network)
    names = NodeNames(network, None if order is None else [str(name) for name in order])
    if not _is_name(spec):
        with within(source := objects.described(spec)):
            return series_of(source, objects.demand_matrices(spec, names), names)
    if is_generated(spec):
        with within(spec):
            if network is None:
                raise InputError("generated demands need a topology")
            note_empty(spec, series := DemandSeries.of([_generated(str(spec), network)]))
            return series
    if not isinstance(spec, Source) and Path(spec).is_dir():
        return series_of(spec, _folder(Path(spec), names), names)
    return series_of(spec, _matrices(opened(spec), names), names)


def series_of(source: object, found: RawSeries | None, names: NodeNames) -> DemandSeries:
    """Return the demands that a reader found, by node id; it has no matrices if it found none."""
    if found is None:
        return DemandSeries.of([])
    series = resolved(source, found, names)
    note_empty(source, series)
    return series


def _is_name(spec: object) -> bool:
    return isinstance(spec, str | os.PathLike | Source)


def _matrices(source: Source, names: NodeNames) -> RawSeries:
    if (found := read_contents(source, False, names).series) is None:
        raise placed(source, None, "holds no demands")
    return found


def _folder(folder: Path, names: NodeNames) -> RawSeries:
    """Return the matrices of all its files, under their own times or else the files' names."""
    files = [file for file in _numbered_files(folder) if file.is_file()]
    if not files:
        raise placed(folder, None, "holds no demands")
    collector, times, units = Collector(), list[str](), set[float | None]()
    with notes_held() as held:
        for file in files:
            source = opened(file)
            blank = not source.binary and not source.text.strip()
            found = one_matrix(()) if blank else _matrices(source, names)
            series = resolved(file, found, names)
            with within(folder):
                collector.extend(series)
            times += series.times or ()
            units |= {found.assumed_unit} if series.pairs else set()
    say_held(held)
    timed = len(set(times)) == collector.count
    if not timed:
        times = [unpacked_name(f).stem for f in files] if len(files) == collector.count else []
    joined = collector.matrices(times, units.pop() if len(units) == 1 else None)
    return replace(joined, in_order=not timed)


def _numbered_files(folder: Path) -> list[Path]:
    """Return a folder's files by name, with 2 before 10."""
    shown = (file for file in folder.iterdir() if not file.name.startswith("."))
    return sorted(shown, key=lambda file: re.sub(r"\d+", lambda n: n[0].zfill(20), file.name))


def _topohub(name: str) -> Contents:
    try:
        import topohub
    except ImportError:
        raise needs_extra("a network by name", "topohub") from None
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
