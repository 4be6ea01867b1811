"""What the names in a scenario stand for. Every user of a scenario resolves them here."""

from collections.abc import Iterator
from contextlib import suppress

from ryu_sol.errors import InputError, unknown
from ryu_sol.formats.schema import ScenarioKeys
from ryu_sol.network.topology import Link, Network

Place = tuple[str, str]
"""A scenario's section, and the key in it."""


def switch_id(scenario: ScenarioKeys, network: Network | None, name: str) -> str:
    """Return the id that a switch's name stands for, or the name if it stands for none.

    It may be an id or a label of the network, a dpid, or a label that the scenario gives.
    """
    if known := _known(network, name):
        return known
    labelled = [key for key, section in scenario.switches.items() if section.label == name]
    if len(labelled) == 1 and not name.isdecimal():
        return _known(network, labelled[0]) or _dpid(labelled[0])
    return _dpid(name)


def link_names(link: Link, network: Network) -> list[str]:
    """Return what a scenario may call a link, the most exact first."""
    ends = [network.node(link.src), network.node(link.dst)]
    ways = [[end.id for end in ends], [end.label or end.id for end in ends]]
    if link.src_port and link.dst_port:
        ways.insert(0, [f"{link.src}:{link.src_port}", f"{link.dst}:{link.dst_port}"])
    return [link.name, *(f"{a}-{b}" for way in ways for a, b in (way, way[::-1]))]


def switches_named(scenario: ScenarioKeys) -> Iterator[tuple[Place, str]]:
    """Yield each name of a switch in a scenario, with where it stands."""
    yield from ((("switches", name), name) for name in scenario.switches)
    yield from ((("hosts", name), host.switch) for name, host in scenario.hosts.items())
    yield from ((("middleboxes", name), box.switch) for name, box in scenario.middleboxes.items())
    for name, section in scenario.classes.items():
        yield from ((("classes", name), switch) for switch in section.avoid)


def unmatched(scenario: ScenarioKeys, network: Network) -> Iterator[tuple[Place, str]]:
    """Yield each name of a switch or link that a network does not have, as an error's text."""
    has_links = scenario.links or scenario.risk_groups
    links = {n for link in network.links for n in link_names(link, network)} if has_links else set()
    for name in sorted(scenario.links.keys() - links):
        yield ("links", name), str(unknown("link", name, links))
    for group, members in scenario.risk_groups.items():
        for name in sorted(set(members) - links):
            yield ("risk_groups", group), f"risk group {group}: {unknown('link', name, links)}"
    for place, name in switches_named(scenario):
        try:
            network.node(switch_id(scenario, network, name))
        except InputError as fault:
            yield place, str(fault)


def not_live(scenario: ScenarioKeys) -> Iterator[tuple[Place, str]]:
    """Yield each name that no live switch can have, in a scenario with no topology."""
    labels = [section.label for section in scenario.switches.values() if section.label]
    for place, name in switches_named(scenario):
        if not switch_id(scenario, None, name).isdecimal():
            hint = f" ({unknown('label', name, labels)})" if labels and name not in labels else ""
            mend = "name it by its dpid or a unique label, or give the scenario a topology"
            yield place, f"no live switch is called {name!r}{hint}; {mend}"


def _known(network: Network | None, name: str) -> str | None:
    with suppress(InputError):
        return network.node(name).id if network else None
    return None


def _dpid(name: str) -> str:
    """Return a dpid in decimal, if it is written as `0x1f` or as switches print it."""
    with suppress(ValueError):
        return str(int(name, 16)) if name.lower().startswith("0x") or len(name) == 16 else name
    return name
