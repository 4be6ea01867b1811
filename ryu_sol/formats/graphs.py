"""From the nodes and edges that any reader finds to a Network."""

import logging
import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from statistics import median_low
from typing import Any, NamedTuple, TypeVar

from ryu_sol.errors import InputError, unknown
from ryu_sol.formats.text import within
from ryu_sol.network.topology import Link, Middlebox, Network, Node
from ryu_sol.network.units import (
    format_rate,
    named_unit,
    parse_amount,
    parse_duration,
    parse_rate,
    with_unit,
)

log = logging.getLogger(__name__)
T = TypeVar("T")

MAX_NODES = 100_000
ASSUMED_CAPACITY = 1e9
CAPACITY_NAMES = "capacity bandwidth bw linkspeedraw speed linkcapacity cap rate"
LATENCY_NAMES = "latency delay"
WEIGHT_NAMES = "weight metric cost ospf igp"


class Item(NamedTuple):
    """A node (one id) or an edge (two) as a file gives it."""

    ids: tuple[str, ...]
    attrs: Mapping[str, Any]
    line: int | None = None


Flow = tuple[str, str, float, int | None]
"""A demand as a file gives it: source, destination, bit/s and line."""


@dataclass
class Contents:
    """What a reader found: a graph, a series of demand lists, or both."""

    nodes: list[Item] = field(default_factory=list)
    edges: list[Item] = field(default_factory=list)
    directed: bool | None = None
    """None where the format does not say."""
    name: str = ""
    series: list[list[Flow]] = field(default_factory=list)


def build_network(source: object, contents: Contents, capacity: float | None = None) -> Network:
    """Return the network of a file; `capacity` is for the links that it gives none."""
    with within(source):
        if not contents.nodes:
            raise InputError("holds no topology")
        if len(contents.nodes) > MAX_NODES:
            raise InputError(f"has more than the limit of {MAX_NODES:,} nodes")
        nodes, boxes = [], []
        for item in contents.nodes:
            with within(source, item.line):
                attrs = _Attributes(f"node {item.ids[0]}", item.attrs)
                boxes += _boxes(item.ids[0], attrs)
                nodes.append(_node(item.ids[0], attrs))
        links = _links(source, contents, capacity)
        directed = _lists_arcs(source, links) if contents.directed is None else contents.directed
        return Network(nodes, _paired(links) if directed else links, boxes, name=contents.name)


class _Attributes:
    """Finds attributes by their synonyms, whatever their case."""

    def __init__(self, owner: str, given: Mapping[str, Any]) -> None:
        self._owner = owner
        self.left = {key: value for key, value in given.items() if value not in (None, "")}
        self._keys = {named_unit(str(key))[0]: key for key in self.left}

    def take(self, names: str, parse: Callable[[Any], T]) -> T | None:
        for name in names.split():
            if (key := self._keys.get(name)) in self.left:
                value, unit = self.left.pop(key), named_unit(str(key))[1]
                try:
                    return parse(with_unit(value, unit))
                except (ValueError, TypeError, LookupError) as fault:
                    raise InputError(f"{key} of {self._owner}: {fault}") from None
        return None


def _whole(given: object) -> int:
    if (number := parse_amount(given)) % 1:
        raise InputError(f"{given} is not a whole number")
    return int(str(given)) if str(given).isdecimal() else int(number)


def _coordinate(given: Any) -> float | None:
    """A position only serves the drawing, so one that cannot be read is no reason to stop."""
    try:
        return float(given) if math.isfinite(float(given)) else None
    except (ValueError, TypeError, OverflowError):
        return None


def _given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def _node(name: str, attrs: _Attributes) -> Node:
    x, y = attrs.take("longitude lon x", _coordinate), attrs.take("latitude lat y", _coordinate)
    pair = attrs.take("position pos", lambda given: given)
    if isinstance(pair, list | tuple) and len(pair) == 2:
        x, y = map(_coordinate, pair)
    known = _given(
        label=attrs.take("label name", lambda given: str(given).strip()),
        power=attrs.take("power", parse_amount),
        tcam=attrs.take("tcam", _whole),
        dpid=attrs.take("dpid", _whole),
        transit=attrs.take("transit", lambda given: str(given).lower() in ("true", "1", "yes")),
        position=None if x is None or y is None else (x, y),
    )
    return Node(name, attrs=attrs.left, **known)


def _boxes(name: str, attrs: _Attributes) -> list[Middlebox]:
    def listed(given: Any) -> tuple[str, ...]:
        return tuple(re.findall(r"[^\s,;]+", given) if isinstance(given, str) else map(str, given))

    services, cpu = attrs.take("services service", listed), attrs.take("cpu", parse_rate)
    return [Middlebox(name, services or (), name, cpu)] if services or cpu else []


def _links(source: object, contents: Contents, fallback: float | None) -> list[Link]:
    ids = {item.ids[0] for item in contents.nodes}
    links: list[Link] = []
    unstated = []
    for (src, dst), given, line in contents.edges:
        with within(source, line):
            for end in {src, dst} - ids:
                raise InputError(f"link {src}-{dst}: {unknown('node', end, ids)}")
            attrs = _Attributes(f"link {src}-{dst}", given)
            capacity = attrs.take(CAPACITY_NAMES, parse_rate)
            known = _given(
                reverse_capacity=attrs.take("reversecapacity", parse_rate),
                latency=attrs.take(LATENCY_NAMES, parse_duration),
                power=attrs.take("power", parse_amount),
                weight=attrs.take(WEIGHT_NAMES, parse_amount),
                src_port=attrs.take("srcport", _whole),
                dst_port=attrs.take("dstport", _whole),
            )
        if src != dst:
            unstated += [len(links)] if capacity is None else []
            links.append(Link(src, dst, capacity or 0.0, attrs=attrs.left, **known))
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


def _lists_arcs(source: object, links: list[Link]) -> bool:
    """Return whether a list of links gives each direction its own entry."""
    ways = Counter((link.src, link.dst) for link in links)
    both = [way for way in ways if way[::-1] in ways]
    if both and all(ways[way[::-1]] == count for way, count in ways.items()):
        log.warning("%s lists every link both ways; taking each entry for one direction", source)
        return True
    if both:
        log.warning("%s lists %s-%s both ways; taking those for parallel links", source, *both[0])
    return False


def _paired(arcs: list[Link]) -> list[Link]:
    """Join each arc with one that runs the other way; the rest are one-way links."""
    links: list[Link] = []
    waiting: dict[tuple[str, str], list[int]] = defaultdict(list)
    for arc in arcs:
        if opposite := waiting[arc.dst, arc.src]:
            place = opposite.pop(0)
            same = links[place].capacity == arc.capacity
            links[place] = replace(links[place], reverse_capacity=None if same else arc.capacity)
        else:
            waiting[arc.src, arc.dst].append(len(links))
            links.append(replace(arc, reverse_capacity=0.0))
    return links
