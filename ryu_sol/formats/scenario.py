"""Loading a scenario, and applying it to a network."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby, pairwise, product
from pathlib import Path
from typing import Any, TypeVar

from pydantic import PrivateAttr, ValidationError

from ryu_sol.errors import InputError, unknown
from ryu_sol.formats import reading
from ryu_sol.formats.documents import Lines, parse_yaml
from ryu_sol.formats.graph_files import read_inline
from ryu_sol.formats.graphs import build_network
from ryu_sol.formats.matrices import one_matrix
from ryu_sol.formats.names import link_names, not_live, switch_id, unmatched
from ryu_sol.formats.node_names import NodeNames
from ryu_sol.formats.profiles import RECOGNISED
from ryu_sol.formats.schema import (
    MiddleboxSection,
    ProfileSection,
    ScenarioKeys,
    Section,
    SwitchSection,
)
from ryu_sol.formats.sources import Readable, opened
from ryu_sol.formats.text import placed, within
from ryu_sol.model.settings import Settings
from ryu_sol.network.series import DemandSeries
from ryu_sol.network.topology import Host, Link, Middlebox, Network, Node
from ryu_sol.network.traffic import Demands, Match, Policy, policy_shares, with_default

log = logging.getLogger(__name__)
Part = TypeVar("Part", Node, Link)

MAX_SCENARIO_BYTES = 16 * 2**20
_LIKELY_MEGABITS = 1000
"""Mininet takes a bandwidth in Mbit/s up to this, and no real link has so few bit/s."""


class Scenario(ScenarioKeys):
    """What an operator says of a network and of what it should do."""

    _file: Path = PrivateAttr(Path("scenario"))
    _lines: Lines = PrivateAttr(default_factory=dict)
    _topology: tuple[Network, DemandSeries] | None = PrivateAttr(None)
    _directed: bool | None = PrivateAttr(None)

    @property
    def file(self) -> Path:
        """Where it was read from."""
        return self._file

    def beside(self, name: str) -> str:
        """Return a file's name as seen from here; in a scenario it is relative to the scenario."""
        return name if reading.is_generated(name) else str(self._file.parent / name)

    def policies(self, network: Network | None = None) -> tuple[Policy, ...]:
        """Return the classes in matching order, the last matching everything."""
        policies = []
        for name, section in self.classes.items():
            avoid = [switch_id(self, network, switch) for switch in section.avoid]
            values = {**dict(section), "match": Match(**dict(section.match)), "avoid": avoid}
            policies.append(Policy(name, **values))
        return with_default(policies)

    def settings(self) -> Settings:
        """Return what a solve may spend."""
        solver = self.solver
        return Settings(
            solver.gap,
            solver.time_limit,
            solver.name,
            max_change=solver.max_change,
            options=solver.options,
        )

    def boxes(self, network: Network | None = None) -> list[Middlebox]:
        """Return the middleboxes that it declares."""
        return [
            _middlebox(name, box, switch_id(self, network, box.switch))
            for name, box in self.middleboxes.items()
        ]

    def declared_hosts(self, network: Network | None = None) -> list[Host]:
        """Return the hosts that it declares."""
        return [
            Host(name, switch_id(self, network, host.switch), host.port, host.mac, host.ip)
            for name, host in self.hosts.items()
        ]

    def app_spec(self) -> str | None:
        """Return its app as `load_recipe` takes it."""
        names_file = self.app and (self.app.endswith(".py") or ".py:" in self.app)
        return self.beside(self.app) if self.app and names_file else self.app

    def table_sizes(self, network: Network) -> dict[str, int | None]:
        """Return how many flows each switch holds, where it says."""
        own = {
            switch_id(self, network, name): part.table_size for name, part in self.switches.items()
        }
        return {node.id: own.get(node.id) or self.table_size for node in network.nodes}

    def profile_of(self, switch: str, network: Network | None, described: str) -> dict[str, Any]:
        """Return what it overrides of the features of a switch that describes itself so."""
        named = [s for name, s in self.switches.items() if switch_id(self, network, name) == switch]
        own = named[0] if named else SwitchSection()
        known = (name for words, name in RECOGNISED.items() if words in described)
        profile = own.profile or self.profile or ProfileSection(base=next(known, None))
        said = profile.model_dump(exclude_none=True, exclude={"reserved_vlans"})
        if size := own.table_size or self.table_size:
            said["table_size"] = size
        if self.split == "prefix":
            said["select_groups"] = 0
        return said | {"labels": self.label_range()}

    def label_range(self) -> range:
        """Return the longest run of `labels` that no switch reserves; all must pass each label."""
        profiles = [self.profile, *(section.profile for section in self.switches.values())]
        first, last = self.labels
        reserved = {v for p in profiles if p for v in p.reserved_vlans if first <= v <= last}
        gaps = pairwise(sorted({first - 1, *reserved, last + 1}))
        return max((range(below + 1, above) for below, above in gaps), key=len)

    def network(self) -> Network | None:
        """Return its topology, if it has one, with everything else in it applied."""
        described = self._described()
        return self.apply(described[0]) if described else None

    def demand_series(self, network: Network) -> Sequence[Demands]:
        """Return its `series` as a list of dictionaries, unless it is too large for one."""
        return reading.as_list(self.series(network))

    def series(self, network: Network, order: Sequence[str] | None = None) -> DemandSeries:
        """Return its matrices, or else those of its topology file."""
        if isinstance(self.demands, str):
            return reading.read_series(self.beside(self.demands), network, order=order)
        if self.demands is not None:
            listed = one_matrix(((*row, None) for row in self.demands), assumed_unit=None)
            return reading.series_of(self._file, listed, NodeNames(network))
        described = self._described()
        return described[1] if described else DemandSeries.of([])

    def with_topology(
        self, spec: Readable | None, link_capacity: float | None, directed: bool | None = None
    ) -> "Scenario":
        """Return it with another topology, or another capacity for the links that have none."""
        changed = self.model_copy(update={"link_capacity": link_capacity or self.link_capacity})
        changed._directed = directed
        changed._topology = changed._read(spec) if spec else None
        return changed

    def apply(self, network: Network) -> Network:
        """Return a complete network with its boxes, hosts and settings; each name must exist."""
        with within(self._file):
            network = self.annotate(network)
            for place, fault in unmatched(self, network):
                raise placed(self._file, self._lines.get(place), fault)
            own = [box for box in network.middleboxes if box.name not in self.middleboxes]
            hosts = self.declared_hosts(network) or network.hosts
            return replace(network, middleboxes=own + self.boxes(network), hosts=hosts)

    def annotate(self, network: Network) -> Network:
        """Return a network with what `switches`, `links` and `risk_groups` say of its parts."""
        switches = {
            switch_id(self, network, name): section for name, section in self.switches.items()
        }
        nodes = [_updated(node, switches.get(node.id)) for node in network.nodes]
        network = replace(network, nodes=nodes)
        links = []
        for link in network.links if self.links else ():
            named = (self.links[name] for name in link_names(link, network) if name in self.links)
            section = next(named, None)
            if section and section.capacity is not None and link.reverse_capacity != 0:
                link = replace(link, reverse_capacity=None)
            if section and section.weight is not None:
                link = replace(link, reverse_weight=None)
            links.append(_updated(link, section))
        return _with_risk_groups(replace(network, links=links or network.links), self.risk_groups)

    def __eq__(self, other: object) -> bool:
        """Compare what is said, and not the lines that it is said on."""
        return isinstance(other, Scenario) and (dict(self), self._topology) == (
            dict(other),
            other._topology,
        )

    def check_live(self) -> None:
        """Refuse the names that no live switch can have. With a topology, loading has done so."""
        for place, fault in not_live(self) if self._described() is None else ():
            raise placed(self._file, self._lines.get(place), fault)

    def _described(self) -> tuple[Network, DemandSeries] | None:
        if self._topology is None and isinstance(self.topology, str):
            self._topology = self._read(self.beside(self.topology))
        elif self._topology is None and isinstance(self.topology, dict):
            with within(self._file, self._lines.get(("topology",))):
                contents = read_inline(self.topology)
            contents.name = self._file.stem
            network = build_network(self._file, contents, self.link_capacity, self._directed)
            self._topology = network, DemandSeries.of([])
        return self._topology

    def _read(self, spec: Readable) -> tuple[Network, DemandSeries]:
        return reading.read_network(spec, self.link_capacity, self._directed)


def load_scenario(
    file: Readable,
    topology: Readable | None = None,
    link_capacity: float | None = None,
    *,
    directed: bool | None = None,
) -> Scenario:
    """Read and check a scenario file. A topology or capacity given here replaces its own."""
    text = opened(file).text
    if len(text) > MAX_SCENARIO_BYTES:
        raise placed(file, None, f"larger than the limit of {MAX_SCENARIO_BYTES // 2**20} MiB")
    document, lines = parse_yaml(file, text)
    try:
        scenario = Scenario.model_validate(document)
    except ValidationError as faults:
        # Of the ways to read a value that has several forms, the one that got furthest is meant.
        furthest = max(faults.errors(), key=lambda fault: len(fault["loc"]))
        raise _explained(file, furthest, lines) from None
    scenario._file, scenario._lines = Path(str(file)), lines
    scenario = scenario.with_topology(topology, link_capacity, directed)
    with within(file):
        _check(scenario, lines)
    return scenario


def _check(scenario: Scenario, lines: Lines) -> None:
    """Refuse what is well formed, but cannot be what was meant."""
    policies = scenario.policies()
    for earlier, policy in pairwise(policies):
        if earlier.match == Match() and earlier.share is None:
            cause = f"class {policy.name} can never match: {earlier.name} above it takes everything"
            mend = f"move {earlier.name} below it, or give it a match"
            raise placed(scenario.file, lines.get(("classes", policy.name)), f"{cause}; {mend}")
    if len({policy.name for policy in policies}) < len(policies):
        raise InputError("the class called default must be the one that matches everything")
    policy_shares(policies)
    if (capacity := scenario.link_capacity) and capacity <= _LIKELY_MEGABITS:
        mend = f"for Mbit/s, as in Mininet, write {capacity:g}M"
        log.warning("%s: link_capacity is %g bit/s; %s", scenario.file, capacity, mend)
    network = scenario.network()
    boxes = network.middleboxes if network else scenario.boxes()
    offered = {service for box in boxes for service in box.services}
    for policy in policies if boxes else ():
        for service in set(policy.chain) - offered:
            fault = unknown("service", service, offered)
            log.warning("%s: class %s needs a middlebox: %s", scenario.file, policy.name, fault)
    for policy, box in product(policies, boxes):
        serves = (serving for serving, _ in groupby(policy.chain, box.services.__contains__))
        if box.kind == "routed" and sum(serves) > 1:
            cause = f"class {policy.name} would cross {box.name} twice, which a router cannot mark"
            mend = "give the two places of the chain services and boxes of their own"
            raise placed(scenario.file, lines.get(("classes", policy.name)), f"{cause}; {mend}")
    ports = [(b.switch, p, b.name) for b in boxes for p in {b.in_port, b.out_port} if p]
    owners: dict[tuple[str, int], str] = {}
    for switch, port, name in ports:
        if (owner := owners.setdefault((switch, port), name)) != name:
            cause = f"port {port} of switch {switch} has both {owner} and {name}"
            raise placed(scenario.file, lines.get(("middleboxes", name)), cause)


def _explained(file: object, fault: Mapping[str, Any], lines: Lines) -> InputError:
    cause = fault.get("ctx", {}).get("error")
    path = tuple(fault["loc"])
    path = tuple(step for step in path if "[" not in str(step))  # pydantic names a union's form
    known = [path[:size] for size in range(len(path) + 1) if path[:size] in lines]
    line = lines.get((*path, getattr(cause, "key", ""))) or (lines[known[-1]] if known else None)
    message = str(cause) if cause else fault["msg"][0].lower() + fault["msg"][1:]
    if path == ("format",):
        message = f"format {fault['input']} is not one that this release reads; upgrade ryu_sol"
    elif fault["type"] in ("model_type", "dict_type"):
        message = "expected keys and values"
    place = known[-1] if known else path
    if fault["type"] == "missing":
        message = f"needs {path[-1]}" if isinstance(path[-1], str) else "has too few values"
    where = ".".join(map(str, place))
    return placed(file, line, f"{where}: {message}" if where else message)


def _with_risk_groups(network: Network, groups: Mapping[str, tuple[str, ...]]) -> Network:
    """A link's own name stands for that link alone, and a pair of ends for all links between."""
    if not groups:
        return network
    own_names, links = {link.name for link in network.links}, []
    for link in network.links:
        names = {link.name} | (set(link_names(link, network)) - own_names)
        joined = [group for group, members in groups.items() if names.intersection(members)]
        links.append(replace(link, risk_groups=(*link.risk_groups, *joined)))
    return replace(network, links=links)


def _middlebox(name: str, box: MiddleboxSection, switch: str) -> Middlebox:
    beat = box.heartbeat if isinstance(box.heartbeat, bool) else Match(**dict(box.heartbeat))
    same = _rest(box, "service", "ip", "mac", "heartbeat", "emulate")
    return Middlebox(name, box.service, switch, ips=box.ip, macs=box.mac, heartbeat=beat, **same)


def _rest(section: Section, *left_out: str) -> dict[str, Any]:
    skipped = {"switch", *left_out}
    return {key: value for key, value in section if value is not None and key not in skipped}


def _updated(part: Part, section: Section | None) -> Part:
    return replace(part, **_rest(section, "table_size", "profile")) if section else part
