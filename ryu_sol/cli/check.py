"""`ryu-sol check` and `ryu-sol schema`."""

import json
import math
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

from ryu_sol.cli import inputs, terminal
from ryu_sol.cli.options import AsJson, DemandUnit, Directed, LinkCapacity, NodeOrder, Scale, option
from ryu_sol.errors import InputError
from ryu_sol.formats import reading
from ryu_sol.formats.contents import read_contents
from ryu_sol.formats.graphs import build_network
from ryu_sol.formats.node_names import NodeNames
from ryu_sol.formats.notes import log
from ryu_sol.formats.plans import check_fits, load_plan
from ryu_sol.formats.sources import Kind, Source, opened
from ryu_sol.formats.text import within
from ryu_sol.network.series import DemandSeries
from ryu_sol.network.topology import Network
from ryu_sol.network.units import format_rate
from ryu_sol.network.wiring import wired

Findings = dict[str, Any]
_NOUNS = {
    "nodes": "node",
    "links": "link",
    "hosts": "host",
    "middleboxes": "middlebox",
    "classes": "class",
    "pairs": "pair",
    "paths": "path",
}


class _Reading(NamedTuple):
    """What the options say of how to read the files."""

    names: NodeNames
    capacity: float | None
    directed: bool | None
    rescaled: Callable[[DemandSeries], DemandSeries]


def check(
    files: Annotated[
        list[str], typer.Argument(metavar="FILE...", help="Topologies, demands, scenarios, plans.")
    ],
    topology: Annotated[
        str | None, option("FILE", "Also check that the files fit this topology.", "--topology")
    ] = None,
    link_capacity: LinkCapacity = None,
    directed: Directed = None,
    node_order: NodeOrder = None,
    demand_unit: DemandUnit = None,
    scale: Scale = None,
    as_json: AsJson = False,
) -> None:
    """Say what files hold, or what is wrong with them."""
    capacity = inputs.link_capacity(link_capacity)
    network = _network(topology, capacity, directed) if topology else None
    names = NodeNames(network, inputs.node_order(node_order))
    how = _Reading(names, capacity, directed, lambda s: inputs.rescaled(s, demand_unit, scale))
    results = []
    for file in files:
        try:
            result = {"file": file, "ok": True, **_examined(file, how)}
        except InputError as fault:
            result = {"file": file, "ok": False, "error": str(fault)}
            terminal.complain("error", str(fault))
        if result["ok"] and not as_json:
            holds = ", ".join(_in_words(result)) or "settings only"
            terminal.say(f"{file}: ok, {result['kind']}: {holds}")
        results.append(result)
    if as_json:
        terminal.print_json(results)
    if not all(result["ok"] for result in results):
        raise typer.Exit(2)


def schema() -> None:
    """Print the JSON Schema of scenarios, for editors."""
    from ryu_sol.formats.schema import json_schema

    print(json.dumps(json_schema(), indent=2))


def _network(spec: str, capacity: float | None, directed: bool | None) -> Network:
    """Return the network of a topology or of a scenario, either of which `plan` takes."""
    source = spec if reading.is_generated(spec) else opened(spec)
    if not isinstance(source, Source) or source.kind is not Kind.SCENARIO:
        return reading.read_topology(source, capacity, directed=directed)
    from ryu_sol.formats.scenario import load_scenario

    if not (network := load_scenario(source, None, capacity, directed=directed).network()):
        raise InputError(f"{spec} has no topology")
    return network


def _examined(spec: str, how: _Reading) -> Findings:
    names, generated = how.names, reading.is_generated(spec)
    if generated and spec.startswith(("fattree", "topohub")):
        network, series = reading.read_network(spec, how.capacity, how.directed)
        return _topology(network) | _demands(series, how)
    if generated or Path(spec).is_dir():
        series = reading.read_series(spec, names.network, order=names.order)
        return {"kind": "demands"} | _demands(series, how)
    file = opened(spec)
    if file.kind is Kind.SCENARIO:
        return _scenario(file, how)
    if examine := {Kind.PLAN: _plan, Kind.PATHS: _paths}.get(file.kind):
        return examine(file, names.network)
    contents = read_contents(file, None, names)
    found: Findings = {"kind": "demands"}
    if contents.edges or not contents.series:
        network = build_network(file, contents, how.capacity, how.directed)
        found = _topology(network) | {"links": len(contents.edges)}
        names = names if names.network else NodeNames(network)
    return found | _demands(reading.series_of(file, contents.series, names), how)


def _topology(network: Network) -> Findings:
    found = {"kind": "topology", "nodes": len(network.nodes), "links": len(network.links)}
    found |= {"middleboxes": len(network.middleboxes)} if network.middleboxes else {}
    found |= {"hosts": len(network.hosts)} if network.hosts else {}
    capacity = math.fsum(arc.capacity for arc in network.arcs)
    return found | {"capacity": capacity, "components": _components(network)}


def _components(network: Network) -> int:
    part = {node.id: {node.id} for node in network.nodes}
    for arc in network.arcs:
        small, large = sorted((part[arc.src], part[arc.dst]), key=len)
        if small is not large:
            large |= small
            part.update(dict.fromkeys(small, large))
    return len({id(members) for members in part.values()})


def _demands(series: DemandSeries, how: _Reading) -> Findings:
    if not series:
        return {}
    series = how.rescaled(series)
    volume = math.fsum(series.totals) / len(series)
    found: Findings = {"pairs": len(series.pairs), "volume": volume, "matrices": len(series)}
    if series.times and len(series) > 1:
        found |= {"first": series.times[0], "last": series.times[-1]}
    return found


def _scenario(file: Source, how: _Reading) -> Findings:
    from ryu_sol.formats.names import not_live
    from ryu_sol.formats.scenario import load_scenario
    from ryu_sol.planning import check_options, load_recipe

    scenario = load_scenario(file, None, how.capacity, directed=how.directed)
    other = how.names.network
    if scenario.app and not re.search(r":|\.", scenario.app):  # a user's own code is not run
        with within(file):
            check_options(load_recipe(scenario.app), scenario.options)
    found: Findings = {"middleboxes": len(scenario.middleboxes)}
    if network := scenario.apply(other) if other else scenario.network():
        with within(file):
            wired(network)
        found |= _topology(network) | _demands(scenario.series(network, how.names.order), how)
    elif isinstance(scenario.demands, str) and not reading.is_generated(scenario.demands):
        found |= _demands(reading.read_series(scenario.beside(scenario.demands), None), how)
    for _, fault in () if network else not_live(scenario):
        log.warning("%s: a controller would refuse it: %s", file, fault)
    return found | {"kind": "scenario", "classes": len(scenario.classes)}


def _plan(file: Source, network: Network | None) -> Findings:
    plan = load_plan(file)
    if network:
        with within(file):
            check_fits(plan, network)
    volume = math.fsum(traffic.volume for traffic, _ in plan.routes)
    return {"kind": "plan", "classes": len(plan.routes), "volume": volume}


def _paths(file: Source, network: Network | None) -> Findings:
    from ryu_sol.formats.saved_paths import load_paths

    if network is None:
        raise InputError(f"{file}: saved paths belong to one topology; name it in --topology")
    paths = load_paths(file, network)
    return {"kind": "paths", "classes": len(paths), "paths": sum(map(len, paths.values()))}


def _in_words(found: Findings) -> Iterator[str]:
    yield from (terminal.count(found[key], noun) for key, noun in _NOUNS.items() if found.get(key))
    if "volume" in found:
        number = found.get("matrices", 1)
        mean = f" on average over {number} matrices" if number > 1 else ""
        yield format_rate(found["volume"]) + mean
    if "first" in found:
        yield f"from {found['first']} to {found['last']}"
    if found.get("components", 1) > 1:
        yield f"in {found['components']} disconnected parts"
