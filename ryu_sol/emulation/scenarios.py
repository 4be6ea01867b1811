"""From a scenario to the network that stands for it, and the controller that runs it."""

import re
from dataclasses import replace
from functools import partial
from itertools import count, islice
from pathlib import Path
from typing import Any

from ryu_sol.emulation.controller import Launch
from ryu_sol.emulation.setups import BoxSetup, firewall_rules
from ryu_sol.errors import unknown
from ryu_sol.formats.names import switch_id, switches_named
from ryu_sol.formats.scenario import Scenario
from ryu_sol.formats.streams import read_text
from ryu_sol.network.topology import Host, Network
from ryu_sol.network.wiring import wired
from ryu_sol.planning import load_recipe
from ryu_sol.recipes import NAMES

RECIPE_VARIABLE = "RYU_SOL_EMULATED_RECIPE"
_DEFAULT_SWITCHES = 6
_DEFAULT_CAPACITY = 10e6
_LINK_NAME = re.compile(r"([^-:]+)(?::(\d+))?-([^-:#]+)(?::(\d+))?(?:#(\d+))?")


def prepare(scenario: Scenario, app: str | None = None) -> tuple[Network, Launch]:
    """Return what to emulate. A scenario with no topology gets one with the switches it names."""
    launch = replace(_launch(scenario, app), scenario=scenario.file, web_port=scenario.web.port)
    if scenario.topology is None:
        contents = _completed(scenario)
        scenario, launch = Scenario.model_validate(contents), replace(launch, scenario=contents)
    network = scenario.network()
    assert network
    return _with_enough_hosts(network, scenario), launch


def box_setups(scenario: Scenario) -> dict[str, BoxSetup]:
    """Return what runs in each of a scenario's middleboxes."""
    setups = {}
    for name, box in scenario.middleboxes.items():
        rules = None if box.emulate.allow is None else firewall_rules(box.emulate.allow)
        if box.emulate.nftables:
            rules = read_text(scenario.file.parent / box.emulate.nftables)
        setups[name] = BoxSetup(rules, box.emulate.command, scenario.file.parent)
    return setups


def _launch(scenario: Scenario, app: str | None) -> Launch:
    """Return how to run an app of ours, a file or module with a SolApp, or a bare recipe."""
    app = app or scenario.app_spec() or "simple"
    if app in NAMES:
        return Launch(app)
    if (app.endswith(".py") and "SolApp" not in read_text(Path(app))) or ":" in app:
        load_recipe(app)
        return Launch("ryu_sol.emulation.recipe_app", env={RECIPE_VARIABLE: app})
    if "." not in app:
        raise unknown("app", app, NAMES)
    return Launch(app)


def _completed(scenario: Scenario) -> dict[str, Any]:
    """Return a scenario's contents with a topology, and with file names that hold anywhere."""
    contents = scenario.model_dump(mode="json", exclude_unset=True)
    if isinstance(scenario.demands, str):
        contents["demands"] = scenario.beside(scenario.demands)
    if scenario.web.token_file:
        contents["web"]["token_file"] = scenario.beside(scenario.web.token_file)
    contents["link_capacity"] = scenario.link_capacity or _DEFAULT_CAPACITY
    return {**contents, "topology": _default_topology(scenario)}


def _default_topology(scenario: Scenario) -> dict[str, Any]:
    """Return a ring with a chord, and the links that the scenario names."""
    resolved = partial(switch_id, scenario, None)
    links = []
    for found in filter(None, map(_LINK_NAME.fullmatch, scenario.links)):
        ends = {"src": resolved(found[1]), "dst": resolved(found[3])}
        links += [{**ends, "src_port": found[2], "dst_port": found[4]}] * int(found[5] or 1)
    joined = {frozenset((link["src"], link["dst"])) for link in links}
    named = {*map(resolved, _named_switches(scenario))}.union(*joined)
    spare = (str(number) for number in count(1) if str(number) not in named)
    lacking = 0 if scenario.allowed_dpids else max(0, _DEFAULT_SWITCHES - len(named))
    ring = sorted([*named, *islice(spare, lacking)], key=lambda name: (len(name), name))
    for src, dst in [*zip(ring, ring[1:] + ring[:1], strict=True), (ring[0], ring[len(ring) // 2])]:
        if src != dst and (pair := frozenset((src, dst))) not in joined:
            joined.add(pair)
            links.append({"src": src, "dst": dst})
    label_of = {resolved(name): section.label for name, section in scenario.switches.items()}
    return {"nodes": {name: {"label": label_of.get(name)} for name in ring}, "links": links}


def _named_switches(scenario: Scenario) -> list[str]:
    rows = scenario.demands if isinstance(scenario.demands, list) else []
    return [
        *(name for _, name in switches_named(scenario)),
        *map(str, scenario.allowed_dpids or ()),
        *(switch for row in rows for switch in row[:2]),
    ]


def _with_enough_hosts(network: Network, scenario: Scenario) -> Network:
    """Add hosts where the demands need one, and everywhere if a lone host has nobody to talk to.

    They are added after wiring, so that the other ports keep the numbers that the controller
    expects.
    """
    needed = {end for matrix in scenario.demand_series(network) for pair in matrix for end in pair}
    network = wired(network)
    if len(network.hosts) < 2:
        needed |= {node.id for node in network.nodes if not node.transit}
    bare = [node.id for node in network.nodes if node.id in needed - set(network.endpoints)]
    taken = {host.name for host in network.hosts}
    names = (name for number in count(1) if (name := f"h{number}") not in taken)
    extra = [
        Host(name, switch, None, f"02:00:00:01:{n >> 8:02x}:{n & 255:02x}", _addresses(n))
        for n, (switch, name) in enumerate(zip(bare, names, strict=False), 1)
    ]
    return wired(replace(network, hosts=[*network.hosts, *extra]))


def _addresses(number: int) -> tuple[str, str]:
    return f"10.255.{number >> 8}.{number & 255}", f"fd00::ff:{number:x}"
