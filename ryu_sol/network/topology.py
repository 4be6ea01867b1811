"""Switches, links, middleboxes and hosts. Rates are in bit/s and times in seconds."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple, get_args

from ryu_sol.errors import InputError, unknown
from ryu_sol.network.traffic import Match
from ryu_sol.network.units import check_amount

BoxKind = Literal["wire", "bridge", "routed"]
"""A wire passes frames on, a bridge also learns their addresses, and a router must be addressed."""


@dataclass(frozen=True, slots=True)
class Node:
    """A switch. No traffic starts or ends at a `transit` one."""

    id: str
    label: str | None = None
    power: float = 0.75
    tcam: int | None = None
    """How many paths may cross it; None for no limit."""
    position: tuple[float, float] | None = None
    """Longitude and latitude, or x and y with y upwards."""
    transit: bool = False
    dpid: int | None = None
    attrs: Mapping[str, Any] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "id", str(self.id))
        check_amount(self.power, f"power of node {self.id}")
        check_amount(self.tcam or 0, f"tcam of node {self.id}")


@dataclass(frozen=True, slots=True)
class Link:
    """A cable between two switches. A `Network` names the links that have no name."""

    src: str
    dst: str
    capacity: float
    reverse_capacity: float | None = None
    """From `dst` to `src`: None for the same as `capacity`, 0 for a one-way link."""
    name: str = ""
    latency: float = 0.0
    power: float = 0.25
    weight: float = 1.0
    """The routing metric, for shortest-path and ECMP comparisons."""
    src_port: int | None = None
    dst_port: int | None = None
    attrs: Mapping[str, Any] = field(default_factory=dict, hash=False)
    reverse_weight: float | None = field(default=None, kw_only=True)
    """From `dst` to `src`: None for the same as `weight`."""
    risk_groups: tuple[str, ...] = ()
    """The names of its shared risk groups. All the links of such a group may fail at once."""

    def __post_init__(self) -> None:
        groups = [self.risk_groups] if isinstance(self.risk_groups, str) else self.risk_groups
        object.__setattr__(self, "risk_groups", tuple(dict.fromkeys(map(str, groups))))
        object.__setattr__(self, "src", str(self.src))
        object.__setattr__(self, "dst", str(self.dst))
        amounts = ("capacity", "reverse_capacity", "latency", "power", "weight", "reverse_weight")
        for quantity in amounts:
            check_amount(getattr(self, quantity) or 0, f"{quantity} of link {self.src}-{self.dst}")

    def weight_from(self, node: str) -> float:
        """Return the routing metric of the direction that leaves this end."""
        backwards = node != self.src
        return self.reverse_weight if backwards and self.reverse_weight is not None else self.weight


class Arc(NamedTuple):
    """One usable direction of a link."""

    src: str
    dst: str
    link: str
    capacity: float


@dataclass(frozen=True, slots=True)
class Middlebox:
    """A box on a switch, on two ports or (with no `out_port`) on one."""

    name: str
    services: tuple[str, ...]
    switch: str
    capacity: float | None = None
    """What it can process; None where that is unlimited, or for the optimisation to allocate."""
    in_port: int | None = None
    out_port: int | None = None
    volume_factor: float = 1.0
    """What leaves it over what enters it."""
    latency: float = 0.0
    remote: bool = False
    """Whether it belongs to an outside cluster that work can be offloaded to."""
    kind: BoxKind = "wire"
    tagged: bool = False
    """Whether it gets frames with our VLAN label on them, and not as the host sent them."""
    ips: tuple[str, ...] = ()
    """The addresses that a routed box answers on."""
    macs: tuple[str | None, ...] = ()
    """A routed box's MAC address on `in_port`, and then on `out_port`, as far as known."""
    inside: tuple[str, ...] = ()
    """Prefixes. If there are any, packets from elsewhere enter by `out_port`."""
    heartbeat: bool | Match = True
    """Whether the controller sends heartbeats through it, or the headers that they have."""

    def __post_init__(self) -> None:
        for names in ("services", "ips", "macs", "inside"):
            given = getattr(self, names)
            object.__setattr__(self, names, (given,) if isinstance(given, str) else tuple(given))
        if self.kind not in get_args(BoxKind):
            raise InputError(
                f"middlebox {self.name}: {unknown('kind', self.kind, get_args(BoxKind))}"
            )
        if self.tagged and (self.kind != "wire" or self.inside):
            raise InputError(f"middlebox {self.name}: only a wire with no inside can be tagged")
        object.__setattr__(self, "switch", str(self.switch))
        for quantity in ("capacity", "volume_factor", "latency"):
            check_amount(getattr(self, quantity) or 0, f"{quantity} of middlebox {self.name}")

    @property
    def ports(self) -> tuple[int, ...]:
        """Its one or two switch ports, `in_port` first."""
        return tuple(dict.fromkeys(filter(None, (self.in_port, self.out_port))))


@dataclass(frozen=True, slots=True)
class Host:
    """An end system on a switch port."""

    name: str
    switch: str
    port: int | None = None
    mac: str | None = None
    ips: tuple[str, ...] = ()


@dataclass(frozen=True)
class Network:
    """An immutable network; its sequences are stored as tuples."""

    nodes: Sequence[Node]
    links: Sequence[Link]
    middleboxes: Sequence[Middlebox] = ()
    hosts: Sequence[Host] = ()
    name: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "nodes", tuple(self.nodes))
        object.__setattr__(self, "links", _named(tuple(self.links)))
        object.__setattr__(self, "middleboxes", tuple(self.middleboxes))
        object.__setattr__(self, "hosts", tuple(self.hosts))
        _require_unique("node", (node.id for node in self.nodes))
        _require_unique("link", (link.name for link in self.links))
        _require_unique("middlebox", (box.name for box in self.middleboxes))
        attached = [
            *((f"link {k.name}", end) for k in self.links for end in (k.src, k.dst)),
            *((f"middlebox {box.name}", box.switch) for box in self.middleboxes),
            *((f"host {host.name}", host.switch) for host in self.hosts),
        ]
        for owner, node in attached:
            if node not in self.node_index:
                raise InputError(f"{owner}: {unknown('node', node, self.node_index)}")

    @cached_property
    def node_index(self) -> Mapping[str, int]:
        """Each node's place in `nodes`, by id."""
        return {node.id: index for index, node in enumerate(self.nodes)}

    @cached_property
    def arcs(self) -> tuple[Arc, ...]:
        """Every direction that can carry traffic."""
        arcs = []
        for link in self.links:
            back = link.capacity if link.reverse_capacity is None else link.reverse_capacity
            arcs.append(Arc(link.src, link.dst, link.name, link.capacity))
            arcs.append(Arc(link.dst, link.src, link.name, back))
        return tuple(arc for arc in arcs if arc.capacity > 0 and arc.src != arc.dst)

    @cached_property
    def arc_index(self) -> Mapping[tuple[str, str], int]:
        """Each arc's place in `arcs`, by link name and the node that it leaves."""
        return {(arc.link, arc.src): index for index, arc in enumerate(self.arcs)}

    @cached_property
    def risk_groups(self) -> Mapping[str, tuple[str, ...]]:
        """The names of the links that fail together, by the name of their risk group."""
        groups: dict[str, tuple[str, ...]] = {}
        for link in self.links:
            for group in link.risk_groups:
                groups[group] = (*groups.get(group, ()), link.name)
        return groups

    @cached_property
    def endpoints(self) -> tuple[str, ...]:
        """The switches with hosts; where no host is known, all that are not `transit`."""
        with_hosts = {host.switch for host in self.hosts}
        if with_hosts:
            return tuple(node.id for node in self.nodes if node.id in with_hosts)
        return tuple(node.id for node in self.nodes if not node.transit)

    def node(self, name: object) -> Node:
        """Return the node with this id or, failing that, this unique label."""
        index = self.node_index.get(str(name))
        if index is not None:
            return self.nodes[index]
        labelled = self._by_label.get(str(name), [])
        if len(labelled) > 1:
            ids = ", ".join(node.id for node in labelled)
            raise InputError(f"several nodes are labelled {name!r}; use one of their ids: {ids}")
        if not labelled:
            raise unknown("node", name, [*self.node_index, *self._by_label])
        return labelled[0]

    def link(self, name: str) -> Link:
        """Return the link with this name."""
        if name not in self._links:
            raise unknown("link", name, self._links)
        return self._links[name]

    def middlebox(self, name: str) -> Middlebox:
        """Return the middlebox with this name."""
        if name not in self._middleboxes:
            raise unknown("middlebox", name, self._middleboxes)
        return self._middleboxes[name]

    def without(
        self, nodes: Iterable[str] = (), links: Iterable[str] = (), middleboxes: Iterable[str] = ()
    ) -> "Network":
        """Return the network less these parts and whatever hangs on them."""
        lost_nodes = {self.node(name).id for name in nodes}
        lost_links = {self.link(name).name for name in links}
        lost_links |= {k.name for k in self.links if k.src in lost_nodes or k.dst in lost_nodes}
        lost_boxes = {self.middlebox(name).name for name in middleboxes}
        lost_boxes |= {box.name for box in self.middleboxes if box.switch in lost_nodes}
        return Network(
            [node for node in self.nodes if node.id not in lost_nodes],
            [link for link in self.links if link.name not in lost_links],
            [box for box in self.middleboxes if box.name not in lost_boxes],
            [host for host in self.hosts if host.switch not in lost_nodes],
            self.name,
        )

    @cached_property
    def _by_label(self) -> Mapping[str, list[Node]]:
        by_label: dict[str, list[Node]] = {}
        for node in self.nodes:
            if node.label:
                by_label.setdefault(node.label, []).append(node)
        return by_label

    @cached_property
    def _links(self) -> Mapping[str, Link]:
        return {link.name: link for link in self.links}

    @cached_property
    def _middleboxes(self) -> Mapping[str, Middlebox]:
        return {box.name: box for box in self.middleboxes}


def _named(links: tuple[Link, ...]) -> tuple[Link, ...]:
    """Call unnamed links `a-b`, and parallel ones `a-b#2`, `a-b#3` and so on."""
    taken = {link.name for link in links}
    count: Counter[str] = Counter()
    named = []
    for link in links:
        if not link.name:
            name = stem = f"{link.src}-{link.dst}"
            while name in taken:
                count[stem] += 1
                name = f"{stem}#{count[stem] + 1}"
            taken.add(name)
            link = replace(link, name=name)
        named.append(link)
    return tuple(named)


def _require_unique(kind: str, names: Iterable[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"{kind} {name!r} is defined {count} times; each needs its own name")
