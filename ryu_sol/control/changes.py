"""Saying in a few words how a network has changed."""

from ryu_sol.control.journal import some
from ryu_sol.network.topology import Network


def describe_change(old: Network, new: Network) -> str:
    """Return what came and went of switches, links and boxes; empty if they are all the same."""
    parts = []
    for kind, plural, before, after in (
        ("switch", "switches", old.node_index.keys(), new.node_index.keys()),
        ("link", "links", {k.name for k in old.links}, {k.name for k in new.links}),
        (
            "middlebox",
            "middleboxes",
            {box.name for box in old.middleboxes},
            {box.name for box in new.middleboxes},
        ),
    ):
        for verb, names in (("down", before - after), ("up", after - before)):
            if names:
                parts.append(
                    f"{plural if len(names) > 1 else kind} {some(sorted(names), 3)} {verb}"
                )
    unchanged = (old.nodes, old.links, old.middleboxes) == (new.nodes, new.links, new.middleboxes)
    return "; ".join(parts) or ("" if unchanged else "capacities changed")
