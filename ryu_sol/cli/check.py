"""`ryu-sol check` and `ryu-sol schema`."""

import json
import math
import re
from collections.abc import Iterator
from typing import Annotated, Any

import typer

from ryu_sol.cli import terminal
from ryu_sol.cli.options import AsJson, option
from ryu_sol.errors import InputError
from ryu_sol.formats import reading
from ryu_sol.formats.graphs import build_network
from ryu_sol.formats.plans import load_plan
from ryu_sol.formats.sources import Kind, Source, opened
from ryu_sol.formats.text import within
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import Demands
from ryu_sol.network.units import format_rate
from ryu_sol.network.wiring import wired

Findings = dict[str, Any]
_NOUNS = {
    "nodes": "node",
    "links": "link",
    "middleboxes": "middlebox",
    "classes": "class",
    "pairs": "pair",
    "paths": "path",
}


def check(
    files: Annotated[
        list[str], typer.Argument(metavar="FILE...", help="Topologies, demands, scenarios, plans.")
    ],
    topology: Annotated[
        str | None, option("FILE", "Also check that the files fit this topology.", "--topology")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Say what files hold, or what is wrong with them."""
    network = reading.read_topology(topology) if topology else None
    results = []
    for file in files:
        try:
            result = {"file": file, "ok": True, **_examined(file, network)}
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


def _examined(spec: str, network: Network | None) -> Findings:
    if reading.is_generated(spec):
        network, series = reading.read_network(spec, None)
        return _topology(network) | _demands(series)
    file = opened(spec)
    if examine := {Kind.SCENARIO: _scenario, Kind.PLAN: _plan, Kind.PATHS: _paths}.get(file.kind):
        return examine(file, network)
    contents = reading.read_contents(file, network=network)
    found: Findings = {"kind": "demands"}
    if contents.nodes or not contents.series:
        network = build_network(file, contents)
        found = _topology(network) | {"links": len(contents.edges)}
    return found | _demands(reading.matrices(file, contents, network))


def _topology(network: Network) -> Findings:
    found = {"kind": "topology", "nodes": len(network.nodes), "links": len(network.links)}
    found |= {"middleboxes": len(network.middleboxes)} if network.middleboxes else {}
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


def _demands(series: list[Demands]) -> Findings:
    if not series:
        return {}
    pairs = len(set().union(*series))
    volume = math.fsum(volume for demands in series for volume in demands.values()) / len(series)
    return {"pairs": pairs, "volume": volume, "matrices": len(series)}


def _scenario(file: Source, other: Network | None) -> Findings:
    from ryu_sol.formats.scenario import load_scenario
    from ryu_sol.planning import check_options, load_recipe

    scenario = load_scenario(file)
    if scenario.app and not re.search(r":|\.", scenario.app):  # a user's own code is not run
        with within(file):
            check_options(load_recipe(scenario.app), scenario.options)
    found: Findings = {"middleboxes": len(scenario.middleboxes)}
    if network := scenario.apply(other) if other else scenario.network():
        with within(file):
            wired(network)
        found |= _topology(network) | _demands(scenario.demand_series(network))
    return found | {"kind": "scenario", "classes": len(scenario.classes)}


def _plan(file: Source, network: Network | None) -> Findings:
    plan = load_plan(file)
    for traffic, shares in plan.routes if network else ():
        for path, _ in shares:
            if network and not path.exists_in(network):
                way = "-".join(path.nodes)
                raise InputError(f"{file}: path {way} of {traffic.name} is not in the topology")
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
    if found.get("components", 1) > 1:
        yield f"in {found['components']} disconnected parts"
