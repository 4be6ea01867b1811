"""The files of emulators: Mininet's MiniEdit, and containerlab."""

from pathlib import Path
from typing import Any

from ryu_sol.errors import InputError
from ryu_sol.formats.documents import parse_yaml
from ryu_sol.formats.graph_files import upright
from ryu_sol.formats.graphs import Contents, Item, with_hosts
from ryu_sol.formats.notes import log

_SHAPE_FAULTS = (LookupError, TypeError, AttributeError, ValueError)


def is_miniedit(document: Any) -> bool:
    """Return whether a JSON document is one that MiniEdit saved."""
    return isinstance(document, dict) and isinstance(document.get("switches"), list)


def read_miniedit(file: Path, document: Any) -> Contents:
    """Return the switches, hosts and links of a `.mn` file, whose bandwidths are in Mbit/s."""
    try:
        switches = [_drawn(node, "s") for node in document["switches"]]
        hosts = [_drawn(node, "h") for node in document.get("hosts", ())]
        edges = [_cable(link) for link in document["links"]]
    except _SHAPE_FAULTS as fault:
        raise InputError(f"not as MiniEdit saves a network: {fault!r}") from None
    contents = Contents([*switches, *hosts], edges, directed=False)
    return with_hosts(file, contents, [host.ids[0] for host in hosts])


def read_containerlab(file: Path, text: str) -> Contents:
    """Return a lab's nodes, all as switches, and the links between them."""
    document = parse_yaml(file, text)[0]
    try:
        names = list(document["topology"]["nodes"])
        ends = [
            tuple(str(e["node"]) if isinstance(e, dict) else e.split(":")[0] for e in endpoints)
            for endpoints in (link.get("endpoints", ()) for link in document["topology"]["links"])
        ]
    except _SHAPE_FAULTS as fault:
        raise InputError(f"not a containerlab topology: {fault!r}") from None
    edges = [Item(pair, {}) for pair in ends if len(pair) == 2 and {*pair} <= {*names}]
    if outside := len(ends) - len(edges):
        log.warning("%s: leaving out %d links that do not join two of its nodes", file, outside)
    nodes = [Item((name,), {}) for name in names]
    return Contents(nodes, edges, directed=False, name=str(document.get("name", "")))


def _drawn(node: Any, prefix: str) -> Item:
    options = node.get("opts", {})
    attrs = {
        "position": upright(node.get("x"), node.get("y")),
        "dpid": int(options["dpid"].replace(":", ""), 16) if options.get("dpid") else None,
        "ip": options.get("ip") if prefix == "h" else None,
    }
    return Item((str(options.get("hostname") or f"{prefix}{node['number']}"),), attrs)


def _cable(link: Any) -> Item:
    options = dict(link.get("opts", {}))
    # Mininet hands the delay to tc, for which a bare number is microseconds.
    attrs = {"bw_mbps": options.pop("bw", None), "delay_us": options.pop("delay", None)}
    return Item((str(link["src"]), str(link["dest"])), attrs | options)
