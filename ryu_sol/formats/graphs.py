"""From the nodes and edges that any reader finds to a Network."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from ipaddress import ip_interface
from statistics import median_low
from typing import Any, NamedTuple, TypeVar

from ryu_sol.errors import InputError, some, unknown
from ryu_sol.formats.attributes import Attributes, link_of, node_of
from ryu_sol.formats.matrices import RawSeries
from ryu_sol.formats.notes import log, notes_held, say_held
from ryu_sol.formats.text import within
from ryu_sol.network.topology import Host, Link, Network
from ryu_sol.network.units import format_rate

T = TypeVar("T")

MAX_NODES = 100_000
ASSUMED_CAPACITY = 1e9


class Item(NamedTuple):
    """A node (one id) or an edge (two) as a file gives it."""

    ids: tuple[str, ...]
    attrs: Mapping[str, Any]
    line: int | None = None
    directed: bool | None = None
    """Where an edge says so itself, whatever its graph is."""


@dataclass
class Contents:
    """What a reader found: a graph, a series of demands, or both."""

    nodes: list[Item] = field(default_factory=list)
    edges: list[Item] = field(default_factory=list)
    directed: bool | None = None
    """None where the format does not say."""
    name: str = ""
    series: RawSeries | None = None
    attrs: Mapping[str, Any] = field(default_factory=dict)
    """Those of the graph as a whole, which may declare units."""
    hosts: list[Host] = field(default_factory=list)


def of_edges(edges: list[Item], nodes: Collection[Item] = ()) -> Contents:
    """Return a graph of these nodes, and of any others that the edges name."""
    known = {node.ids[0] for node in nodes}
    others = dict.fromkeys(end for edge in edges for end in edge.ids if end not in known)
    return Contents([*nodes, *(Item((name,), {}) for name in others)], edges)


def with_hosts(source: object, contents: Contents, names: Collection[str]) -> Contents:
    """Return a graph in which these nodes are hosts on the switches that they are linked to."""
    ports: dict[str, dict[str, Any]] = {name: {} for name in names}
    for (src, dst), attrs, *_ in contents.edges:
        for host, switch, port in ((src, dst, "dst_port"), (dst, src, "src_port")):
            if host in ports and switch not in ports:
                ports[host].setdefault(switch, attrs.get(port))
    given = {node.ids[0]: node.attrs for node in contents.nodes}
    with notes_held() as held:
        attached = ((name, *next(iter(on.items()))) for name, on in ports.items() if on)
        hosts = [_host(source, *place, given[place[0]]) for place in attached]
    say_held(held)
    if hosts:
        log.warning("%s: the links of its hosts (%d) are not planned", source, len(hosts))
    if several := [name for name, on in ports.items() if len(on) > 1]:
        log.warning("%s: keeping only the first switch of the hosts %s", source, some(several))
    if apart := [name for name, on in ports.items() if not on]:
        log.warning("%s: leaving out the hosts %s, which are on no switch", source, some(apart))
    nodes = [node for node in contents.nodes if node.ids[0] not in ports]
    edges = [edge for edge in contents.edges if ports.keys().isdisjoint(edge.ids)]
    return replace(contents, nodes=nodes, edges=edges, hosts=hosts)


def build_network(
    source: object, contents: Contents, capacity: float | None = None, directed: bool | None = None
) -> Network:
    """Return the network of a file.

    `capacity` is for the links that it gives none, and `directed` overrides what it says.
    """
    with within(source):
        if not contents.nodes:
            raise InputError(
                "holds demands but no topology" if contents.series else "holds no topology"
            )
        if len(contents.nodes) > MAX_NODES:
            raise InputError(f"has more than the limit of {MAX_NODES:,} nodes")
        nodes, boxes = [], []
        for item in contents.nodes:
            with within(source, item.line):
                node, own = node_of(item.ids[0], item.attrs)
            nodes.append(node)
            boxes += own
        links = _links(source, contents, capacity)
        links = _paired(source, links, _are_arcs(source, contents, links, directed), directed)
        if dead := [f"{k.src}-{k.dst}" for k in links if not (k.capacity or k.reverse_capacity)]:
            log.warning("%s: links of capacity 0 carry nothing: %s", source, some(dead, 3))
        return Network(nodes, links, boxes, contents.hosts, name=contents.name)


def _host(source: object, name: str, switch: str, port: object, attrs: Mapping[str, Any]) -> Host:
    def read(kind: str, given: object, parse: Callable[[str], T]) -> T | None:
        try:
            return parse(str(given)) if given else None
        except ValueError:
            log.warning("%s: not using %r as the %s of host %s", source, given, kind, name)
            return None

    ip = read("IP address", attrs.get("ip"), lambda text: str(ip_interface(text).ip))
    mac, number = read("MAC address", attrs.get("mac"), _mac), read("port", port, int)
    return Host(name, switch, number or None, mac, (ip,) if ip else ())


def _mac(text: str) -> str:
    address = bytes(int(part, 16) for part in text.split(":"))
    if len(address) != 6 or not any(address) or address[0] % 2:
        raise ValueError(text)
    return address.hex(":")


def _links(source: object, contents: Contents, fallback: float | None) -> list[Link]:
    ids = {item.ids[0] for item in contents.nodes}
    units = Attributes("the graph", contents.attrs).units()
    links: list[Link] = []
    unstated = []
    for (src, dst), given, line, _ in contents.edges:
        with within(source, line):
            for end in {src, dst} - ids:
                raise InputError(f"link {src}-{dst}: {unknown('node', end, ids)}")
            link, has_capacity = link_of(src, dst, given, units)
        if src != dst:
            unstated += [] if has_capacity else [len(links)]
            links.append(link)
    if loops := len(contents.edges) - len(links):
        log.warning("%s: %d links from a node to itself carry nothing; left out", source, loops)
    if unstated and fallback is None:
        stated = [link.capacity for link in links if link.capacity]
        fallback = median_low(stated) if stated else ASSUMED_CAPACITY
        log.warning(
            "%s: %d of %d links have no capacity; assuming %s%s (see link_capacity)",
            *(source, len(unstated), len(links), format_rate(fallback)),
            ", the median of the others" if stated else "",
        )
    for place in unstated:
        links[place] = replace(links[place], capacity=fallback or 0.0)
    return links


def _are_arcs(
    source: object, contents: Contents, links: list[Link], directed: bool | None
) -> list[bool]:
    """Return which of a file's entries are one direction of a link."""
    own = [edge.directed for edge in contents.edges if edge.ids[0] != edge.ids[1]]
    usual = directed if contents.directed is None else contents.directed
    if usual is None and None in own:
        usual = _lists_arcs(source, links)
    return [bool(directed or (usual if stated is None else stated)) for stated in own]


def _lists_arcs(source: object, links: list[Link]) -> bool:
    """Return whether a list of links gives each direction its own entry."""
    ways = Counter((link.src, link.dst) for link in links)
    both = [way for way in ways if way[::-1] in ways]
    if both and all(ways[way[::-1]] == count for way, count in ways.items()):
        log.warning("%s lists every link both ways; taking each entry for one direction", source)
        return True
    if both:
        log.warning(
            "%s lists %s-%s both ways; taking those for parallel links (see --directed)",
            *(source, *both[0]),
        )
    return False


def _paired(
    source: object, entries: list[Link], are_arcs: list[bool], directed: bool | None
) -> list[Link]:
    """Join each arc with one that runs the other way. The rest are one-way, by default."""
    links: list[Link] = []
    waiting: dict[tuple[str, str], list[int]] = defaultdict(list)
    uneven = []
    for entry, is_arc in zip(entries, are_arcs, strict=True):
        if not is_arc:
            links.append(entry)
        elif opposite := waiting[entry.dst, entry.src]:
            first = links[place := opposite.pop(0)]
            links[place] = replace(
                first,
                reverse_capacity=None if first.capacity == entry.capacity else entry.capacity,
                reverse_weight=None if first.weight == entry.weight else entry.weight,
            )
            if (first.latency, first.power) != (entry.latency, entry.power):
                uneven.append(f"{first.src}-{first.dst}")
        else:
            waiting[entry.src, entry.dst].append(len(links))
            links.append(entry if directed is False else replace(entry, reverse_capacity=0.0))
    if uneven:
        log.warning(
            "%s: the two directions of %s differ in latency or power; taking the first's for both",
            *(source, some(uneven, 3)),
        )
    if directed is not False and (lone := sum(map(len, waiting.values()))):
        log.warning("%s: %d of %d links run one way (see --undirected)", source, lone, len(links))
    return links
