"""Saying in a few words how a network has changed."""

from dataclasses import replace

from ryu_sol.errors import some
from ryu_sol.network.topology import Network

LATENCY = "latencies changed"
_KINDS = ("switch", "switches"), ("link", "links"), ("middlebox", "middleboxes")


def describe_change(old: Network, new: Network, working: Network | None = None) -> str:
    """Return what came and went of switches, links and boxes; empty if they are all the same.

    What has gone, and yet is in `working`, was drained.
    """
    states = _names(old), _names(new), _names(working or new)
    parts = [
        f"{plural if len(names) > 1 else kind} {some(sorted(names), 3)} {verb}"
        for (kind, plural), before, after, fit in zip(_KINDS, *states, strict=True)
        for verb, names in (
            ("down", before - after - fit),
            ("drained", (before - after) & fit),
            ("up", after - before),
        )
        if names
    ]
    # The addresses that routers are found to have matter to the rules, and not to a plan.
    had, has = ([replace(box, macs=()) for box in n.middleboxes] for n in (old, new))
    unchanged = (old.nodes, old.links, had) == (new.nodes, new.links, has)
    if parts or unchanged:
        return "; ".join(parts)
    was, now = ([replace(link, latency=0.0) for link in n.links] for n in (old, new))
    return LATENCY if was == now and old.links != new.links else "capacities changed"


def has_lost(old: Network, new: Network) -> bool:
    """Return whether a switch, link or box has gone."""
    return any(before - after for before, after in zip(_names(old), _names(new), strict=True))


def cut_off(old: Network, new: Network) -> set[int]:
    """Return the dpids of the switches that had links and have none left."""
    had, have = ({end for k in n.links for end in (k.src, k.dst)} for n in (old, new))
    return {old.node(switch).dpid or 0 for switch in had - have}


def _names(network: Network) -> list[set[str]]:
    named = network.links, network.middleboxes
    return [set(network.node_index), *({part.name for part in parts} for parts in named)]
