"""Rocketfuel's router maps (`.cch`), and its inferred weights and latencies (`.intra`)."""

import re
from collections.abc import Iterator
from pathlib import Path

from ryu_sol.formats.graphs import Contents, Item, of_edges
from ryu_sol.formats.notes import log
from ryu_sol.formats.text import placed

_ROUTER = re.compile(r"(\d+)\s+@(\S*)(.*?)->(.*?)(?:=(\S*).*)?")


def read_router_map(file: Path, text: str) -> Contents:
    """Return an ISP's own routers, each of which lists its neighbours."""
    nodes, edges, outside = [], dict[frozenset[str], Item](), 0
    for line, entry in _lines(text):
        if re.match(r"-\d+\s", entry):
            outside += 1
        elif found := _ROUTER.fullmatch(entry):
            router, place, flags, neighbours, name = found.groups("")
            label = place.replace("+", " ").strip("?")
            attrs = {"label": label, "backbone": "bb" in flags.split(), "hostname": name.strip("!")}
            nodes.append(Item((router,), attrs, line))
            for other in re.findall(r"<(\d+)>", neighbours):
                edges.setdefault(frozenset((router, other)), Item((router, other), {}, line, False))
        else:
            raise placed(file, line, "not a Rocketfuel router: expected id @place (n) -> <id> ...")
    if outside:
        log.warning("%s: leaving out %d routers of other networks, and their links", file, outside)
    return of_edges(list(edges.values()), nodes)


def read_inferred_links(file: Path, text: str) -> Contents:
    """Return the arcs of `weights.intra` or `latencies.intra`, which only the name tells apart."""
    key = "latency_ms" if "latenc" in file.name.lower() else "weight"
    meaning = "a routing weight" if key == "weight" else "a latency in ms"
    log.warning("%s: taking the third column for %s, as in Rocketfuel's files", file, meaning)
    edges = []
    for line, entry in _lines(text):
        if len(cells := entry.split()) != 3:
            raise placed(file, line, f"expected two routers and {meaning}")
        edges.append(Item((cells[0], cells[1]), {key: cells[2]}, line))
    return of_edges(edges)


def _lines(text: str) -> Iterator[tuple[int, str]]:
    lines = enumerate(map(str.strip, text.split("\n")), 1)
    return ((line, entry) for line, entry in lines if entry and not entry.startswith("#"))
