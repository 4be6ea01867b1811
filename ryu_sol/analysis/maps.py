"""Drawing a network with the load on each direction of each link."""

import math
import textwrap
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ryu_sol.analysis.plots import figure
from ryu_sol.model.plan import Plan
from ryu_sol.network.arrays import Floats
from ryu_sol.network.topology import Network
from ryu_sol.network.units import FULL

Loads = Mapping[tuple[str, str], float]
"""Bit/s by link and the node that it leaves. A link with no entry is down."""

_LABELLED_UP_TO = 60
"""With more nodes than this, their names would hide the links."""
_PARALLEL_GAP = 0.015
"""Between parallel links, as a part of the drawing's width."""
_WIDEST_BUNDLE = 3
"""More parallel links than this are drawn closer, in the same width."""
_LETTERS = 12
"""About this many letters of a title fill an inch."""
_OVERLOADED = "#C000C0"
_BY_DISTANCE_UP_TO = 300
"""Kamada and Kawai's layout is the clearer, but takes cubic time."""


def loads_of(plan: Plan, network: Network) -> Loads:
    """Return a plan's loads as `plot_maps` takes them."""
    pairs = zip(network.arcs, plan.arc_loads(network), strict=True)
    return {(arc.link, arc.src): load for arc, load in pairs}


def plot_maps(file: Path, network: Network, panels: Mapping[str, Loads]) -> None:
    """Write the network once for each title. Each half of a link shows what leaves its end."""
    places = _positions(network)
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows, width = math.ceil(len(panels) / columns), 6.0 if columns == 1 else 4.6
    across, up = np.ptp(np.array([*places.values()]), axis=0)
    height = width * min(max(up / (across or 1), 0.45), 1.0) + 0.4
    capacities = {(arc.link, arc.src): arc.capacity for arc in network.arcs}
    used = [{arc: load / capacities[arc] for arc, load in each.items()} for each in panels.values()]
    highest = max((value for each in used for value in each.values()), default=0.0)
    with figure(file, (columns * width + 1, rows * height)) as drawn:
        from matplotlib import cm, colormaps, colors

        shades = colors.ListedColormap(colormaps["YlOrRd"](np.linspace(0.2, 1, 256)))
        scale = cm.ScalarMappable(
            colors.Normalize(0, 100 * min(highest or 1, FULL)),
            shades.with_extremes(over=_OVERLOADED),
        )
        grid = drawn.subplots(rows, columns, squeeze=False).ravel()
        for axes in grid:
            axes.set_axis_off()
        for axes, title, utilisations in zip(grid, panels, used, strict=False):
            _draw_links(axes, network, places, utilisations, scale)
            _draw_nodes(axes, network, places)
            peak = max(utilisations.values(), default=0)
            # matplotlib's own wrapping takes a name with $ in it for a formula.
            heading = textwrap.fill(f"{title}: busiest link {peak:.1%}", int(_LETTERS * width))
            axes.set_title(heading, fontsize=10)
        extend = "max" if highest > FULL else "neither"
        drawn.colorbar(scale, ax=list(grid), label="Utilisation (%)", extend=extend, shrink=0.8)
        drawn.draw_without_rendering()
        for axes in grid:
            _hide_overlapping(axes.texts)


def _positions(network: Network) -> dict[str, Floats]:
    """Return the positions that the file gives if most nodes have their own, or else a layout."""
    import networkx as nx

    graph = nx.Graph()
    graph.add_nodes_from(network.node_index)
    graph.add_edges_from((link.src, link.dst) for link in network.links)
    places = {node.id: np.array(node.position) for node in network.nodes if node.position}
    if 2 * len({tuple(place) for place in places.values()}) <= len(graph):
        return _layout(graph)
    known = np.array([*places.values()])
    nudge, random = 0.03 * np.ptp(known, axis=0).max(), np.random.default_rng(0)
    for node in [node for node in graph if node not in places]:
        beside = [places[other] for other in graph[node] if other in places]
        places[node] = np.mean(beside or known, axis=0) + random.normal(0, nudge, 2)
    return places


def _layout(graph: Any) -> dict[str, Floats]:
    """Return positions at which nodes are about as far apart as their hops."""
    import networkx as nx

    if len(graph) > _BY_DISTANCE_UP_TO:
        return dict(nx.spring_layout(graph, seed=0))
    hops = dict(nx.all_pairs_shortest_path_length(graph))
    apart = 1 + max(max(own.values()) for own in hops.values())  # for nodes with no path between
    distances = {node: dict.fromkeys(graph, apart) | own for node, own in hops.items()}
    return dict(nx.kamada_kawai_layout(graph, distances))


def _draw_links(
    axes: Any, network: Network, places: Mapping[str, Floats], used: Loads, scale: Any
) -> None:
    from matplotlib.collections import LineCollection

    gap = _PARALLEL_GAP * np.ptp(np.array([*places.values()]), axis=0).max()
    counts, seen = Counter(frozenset((k.src, k.dst)) for k in network.links), Counter[Any]()
    halves, down = [], []
    for link in network.links:
        ends, (low, high) = frozenset((link.src, link.dst)), sorted((link.src, link.dst))
        along = places[high] - places[low]
        across = np.array([-along[1], along[0]]) / (np.hypot(*along) or 1)
        place = (2 * seen[ends] - counts[ends] + 1) / max(1, counts[ends] / _WIDEST_BUNDLE)
        middle = places[low] + along / 2 + across * gap * place
        seen[ends] += 1
        if all((link.name, end) not in used for end in ends):
            down.append([places[low], middle, places[high]])
        else:
            halves += [
                (used.get((link.name, end), 0.0), [places[end], middle]) for end in (low, high)
            ]
    halves.sort(key=lambda half: half[0])  # the busiest are drawn on top
    percent = np.array([100 * value for value, _ in halves])
    widths = (1 + 2.5 * np.minimum(percent / scale.norm.vmax, 1)) * _pen(network)
    shades = np.where(percent[:, None] > 0, scale.to_rgba(percent), (0.85, 0.85, 0.85, 1))
    axes.add_collection(LineCollection([line for _, line in halves], colors=shades, lw=widths))
    axes.add_collection(LineCollection(down, colors="black", linestyles=":", linewidths=1.2))


def _draw_nodes(axes: Any, network: Network, places: Mapping[str, Floats]) -> None:
    from matplotlib.patheffects import withStroke

    axes.scatter(*np.array([*places.values()]).T, s=18 * _pen(network) ** 2, c="0.2", zorder=3)
    halo = [withStroke(linewidth=2, foreground="white")]
    style = {"textcoords": "offset points", "ha": "center", "fontsize": 7, "path_effects": halo}
    degree = Counter(end for link in network.links for end in (link.src, link.dst))
    hubs_first = sorted(network.nodes, key=lambda node: -degree[node.id])
    for node in hubs_first if len(network.nodes) <= _LABELLED_UP_TO else ():
        name = "".join(filter(str.isprintable, node.label or node.id))[:24]
        axes.annotate(name, places[node.id], (0, 4), **style)
    axes.margins(0.08)


def _hide_overlapping(labels: Iterable[Any]) -> None:
    """Hide each label that would be printed over an earlier one."""
    shown: list[Any] = []
    for label in labels:
        if (box := label.get_window_extent()).count_overlaps(shown):
            label.set_visible(False)
        else:
            shown.append(box)


def _pen(network: Network) -> float:
    """Return how much thinner to draw a large network."""
    return 1.0 if len(network.nodes) <= _LABELLED_UP_TO else 0.5
