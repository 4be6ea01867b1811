"""Networks and demands from networkx, numpy and pandas, none of which is imported here."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ryu_sol.errors import InputError
from ryu_sol.formats.arrays import read_array
from ryu_sol.formats.graphs import Contents, Item
from ryu_sol.formats.matrices import Collector, RawSeries, check_size, one_matrix
from ryu_sol.formats.node_names import NodeNames
from ryu_sol.formats.tabular.cells import Table, table_of
from ryu_sol.formats.tabular.demands import read_demand_table
from ryu_sol.formats.tabular.links import read_links
from ryu_sol.network.units import parse_rate


def described(given: object) -> str:
    """Return what notes and errors call an object, where they would name a file."""
    return f"the {type(given).__name__}"


def graph_contents(given: Any) -> Contents:
    """Return a networkx graph, or a data frame that lists links."""
    if _is_instance(given, "pandas", "DataFrame"):
        return read_links(_table(given))
    if not _is_instance(given, "networkx", "Graph"):
        raise InputError("is no topology; give a file, a networkx graph or a data frame of links")
    nodes = [Item((str(node),), attrs) for node, attrs in given.nodes(data=True)]
    edges = [Item((str(src), str(dst)), attrs) for src, dst, attrs in given.edges(data=True)]
    return Contents(nodes, edges, given.is_directed(), str(given.name), attrs=given.graph)


def demand_matrices(given: Any, names: NodeNames) -> RawSeries:
    """Return the demands of an array, a frame, a mapping by pair, or a list of mappings or rows."""
    if _is_instance(given, "pandas", "Series"):
        given = given.rename("volume").to_frame()
    if _is_instance(given, "pandas", "DataFrame"):
        return _of_frame(given, names)
    if isinstance(given, Mapping | Iterator):
        given = [given] if isinstance(given, Mapping) else list(given)
    if isinstance(given, Sequence) and all(isinstance(each, Mapping) for each in given):
        return _of_mappings(given)
    if isinstance(given, Sequence) and all(map(_is_named_demand, given)):
        return one_matrix((src, dst, parse_rate(rate), None) for src, dst, rate in given)
    if isinstance(given, np.ma.MaskedArray):
        given = np.ma.filled(given.astype(float), np.nan)
    try:
        array = np.asarray(given.toarray() if hasattr(given, "toarray") else given)
    except ValueError:
        raise InputError("is not an array: its rows differ in length") from None
    return read_array(described(given), array, names)


def _is_instance(given: object, module: str, kind: str) -> bool:
    return module in sys.modules and isinstance(given, getattr(sys.modules[module], kind))


def _is_named_demand(row: object) -> bool:
    match row:
        case [str(), str(), _]:
            return True
    return False


def _of_mappings(matrices: Sequence[Mapping[Any, Any]]) -> RawSeries:
    collector = Collector()
    for demands in matrices:
        if not all(isinstance(pair, tuple) and len(pair) == 2 for pair in demands):
            raise InputError("each key of a matrix must be a pair: (source, destination)")
        collector.append((str(a), str(b), parse_rate(v), None) for (a, b), v in demands.items())
    return collector.matrices(None, 1.0)


def _of_frame(frame: Any, names: NodeNames) -> RawSeries:
    numeric = all(kind.kind in "iuf" for kind in frame.dtypes)
    numbered = list(frame.columns) == list(range(frame.shape[1]))
    counted = frame.index.nlevels == 1 and list(frame.index) == list(range(len(frame)))
    times = None if counted else [str(time) for time in frame.index]
    if numeric and all(isinstance(pair, tuple) and len(pair) == 2 for pair in frame.columns):
        check_size(frame.size)
        pairs = [(str(src), str(dst)) for src, dst in frame.columns]
        return RawSeries(pairs, frame.to_numpy(float, na_value=np.nan), times)
    by_node = frame.shape[1] in names.sizes and not counted
    if numeric and numbered and not by_node:
        return read_array(described(frame), frame.to_numpy(float, na_value=np.nan), names, times)
    return read_demand_table(_table(frame), names)


def _table(frame: Any) -> Table:
    """Return a frame's cells as `to_csv` would write them."""
    levels = [name or "" for name in frame.index.names]
    if levels == ["", ""]:
        levels = ["src", "dst"]
    cells = frame.astype(object).where(frame.notna(), None).itertuples(name=None)
    rows = ([*(index if len(levels) > 1 else [index]), *row] for index, *row in cells)
    table = table_of(Path(described(frame)), [[*levels, *frame.columns], *rows])
    return table._replace(rows=[row._replace(line=0) for row in table.rows])
