"""What rules are compiled from, and what of that has changed since the last compile."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from ryu_sol.dataplane.access import Access
from ryu_sol.dataplane.pipeline import planes_of
from ryu_sol.dataplane.rules import Features, Rules
from ryu_sol.dataplane.wiring import Wiring
from ryu_sol.model.plan import Plan
from ryu_sol.network.traffic import Policy


class Target(NamedTuple):
    """Everything that the rules depend on. `features` are by switch id."""

    plan: Plan
    wiring: Wiring
    policies: tuple[Policy, ...]
    features: Mapping[str, Features]
    previous: Rules
    host_volumes: Mapping[str, float]
    access: Access | None
    resting: Mapping[int, Collection[int]]
    """The labels that each switch has only just deleted, by dpid."""
    paths_first: bool = False
    """Whether the backups that crossed a lost link may be left to the next compile."""
    movable: Collection[str] | None = None
    """The stateful classes whose hosts may leave boxes that the plan still uses; None for all."""
    with_tree: bool = True

    @property
    def planes(self) -> dict[tuple[str, ...], int]:
        """The plane of each `avoid`. Only bypasses need them kept apart."""
        return planes_of(self.policies if self.plan.bypasses else ())


class Changes(NamedTuple):
    """The differences between two targets, other than their routes. By default, everything."""

    lost: frozenset[str] = frozenset()
    """The names of the links and middleboxes that have gone."""
    lost_switches: frozenset[str] = frozenset()
    gained: bool = True
    """Whether any walk may now be shorter, or be found where there was none."""
    new_links: frozenset[str] | None = None
    """The links that have come, or None if a walk may have gained in another way too."""
    boxes: bool = True
    """Whether a middlebox has come or gone."""
    hosts: bool = True
    latencies: bool = True

    @property
    def topology(self) -> bool:
        """Whether the switches, links or middleboxes are different."""
        return bool(self.gained or self.lost or self.lost_switches)

    @property
    def only_lost_links(self) -> bool:
        """Whether links have gone, and no other part has come or gone."""
        return bool(self.lost) and not (self.gained or self.boxes or self.lost_switches)


def changes_between(old: Target, new: Target) -> Changes | None:
    """Return what has changed, or None if it is something that every entry may depend on."""
    if (old.policies, old.planes) != (new.policies, new.planes) or not _parts_are_unchanged(
        old, new
    ):
        return None
    before, after = old.wiring.network, new.wiring.network
    arcs, boxes = (set(before.arcs), set(after.arcs)), set(after.middleboxes)
    lost = {arc.link for arc in arcs[0] - arcs[1]}
    lost |= {box.name for box in before.middleboxes if box not in boxes}
    decided = [(p.disabled_links, p.disabled_nodes, p.bypasses) for p in (old.plan, new.plan)]
    latencies = {link.name: link.latency for link in before.links}
    new_links = frozenset(arc.link for arc in arcs[1] - arcs[0])
    only_links = boxes <= set(before.middleboxes) and decided[0] == decided[1]
    return Changes(
        frozenset(lost),
        frozenset(old.features.keys() - new.features.keys()),
        gained=bool(new_links or new.features.keys() - old.features.keys() or not only_links),
        new_links=new_links if only_links else None,
        boxes=before.middleboxes != after.middleboxes,
        hosts=before.hosts != after.hosts,
        latencies=any(latencies.get(k.name, k.latency) != k.latency for k in after.links),
    )


def _parts_are_unchanged(old: Target, new: Target) -> bool:
    """Return whether each switch, port and box that both have is still what it was."""
    before, after = old.wiring, new.wiring
    for switch in old.features.keys() & new.features.keys():
        was, now = before.network.node(switch), after.network.node(switch)
        if (was.dpid, was.label, old.features[switch]) != (
            now.dpid,
            now.label,
            new.features[switch],
        ):
            return False
        exits = after.exits[switch]
        if any(exits.get(port, out) != out for port, out in before.exits[switch].items()):
            return False
    boxes = {box.name: box for box in before.network.middleboxes}
    return all(boxes.get(box.name, box) == box for box in after.network.middleboxes) and all(
        after.over_link.get(end, out) == out for end, out in before.over_link.items()
    )
