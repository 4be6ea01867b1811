"""Reading bypasses back out of the rules that switches hold."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from ryu_sol.dataplane.installed import Installed, Step
from ryu_sol.dataplane.pipeline import BYPASS_PLANE, BYPASS_SLOT_TABLE, SLOTS
from ryu_sol.dataplane.rules import TAGGED, Bucket, FlowEntry, Group, Rules, flows_of, group_of
from ryu_sol.dataplane.segments import joined
from ryu_sol.dataplane.tracer import best_match
from ryu_sol.dataplane.wiring import Exit, Wiring
from ryu_sol.model.plan import Bypass, Share
from ryu_sol.network.path import Path
from ryu_sol.network.traffic import Policy


class _Way(NamedTuple):
    """One path of a bypass, as one hop takes it."""

    taken: Path
    """As far as it is installed: to where it meets the hop's own path."""
    whole: Path
    """Continued from there, back along the hop's path, to the far end of the link."""
    slots: int


_Split = tuple[_Way, ...]


def bypasses_in(rules: Rules, wiring: Wiring, policies: Sequence[Policy]) -> Iterator[Bypass]:
    """Yield the installed bypasses of each link direction, as far as they lead through a network.

    The rules do not say which `avoid` a hop's split is for. Each gets the splits that keep to it,
    and of those the ones that keep to the fewest others.
    """
    installed = Installed(rules, wiring)
    avoids = sorted({(), *(tuple(sorted(set(policy.avoid))) for policy in policies)})
    for switch in wiring.dpids:
        for link, splits in _Reader(switch, installed, wiring).splits().items():
            kept = {split: [a for a in avoids if _keeps_to(a, split)] for split in sorted(splits)}
            for avoid in avoids:
                if fitting := [split for split in kept if avoid in kept[split]]:
                    fewest = min(len(kept[split]) for split in fitting)
                    own = [split for split in fitting if len(kept[split]) == fewest]
                    yield Bypass(link, switch, avoid, _merged(own))


def _keeps_to(avoid: tuple[str, ...], split: _Split) -> bool:
    return all(set(avoid).isdisjoint(way.whole.nodes[1:-1]) for way in split)


def _merged(splits: Sequence[_Split]) -> tuple[Share, ...]:
    """Return the bypass that gives these splits. Each shows its paths only up to some point."""
    most: Counter[tuple[str, ...]] = Counter()  # the slots that begin with each series of links
    for split in splits:
        beginning: Counter[tuple[str, ...]] = Counter()
        for (_, links, _), _, slots in split:
            beginning.update({links[:length]: slots for length in range(1, len(links) + 1)})
        most |= beginning
    continued = {links[:-1] for links in most}
    ends = {way.taken.links: way.whole for split in splits for way in split}
    paths = {whole: most[links] for links, whole in ends.items() if links not in continued}
    return tuple(Share(path, slots / sum(paths.values())) for path, slots in sorted(paths.items()))


class _Reader:
    """Follows the fast-failover groups of one switch."""

    def __init__(self, switch: str, installed: Installed, wiring: Wiring) -> None:
        self._switch, self._installed, self._exits = switch, installed, wiring.exits
        self._rules = installed.rules[switch]
        self._slot_flows: dict[int | None, list[FlowEntry]] = defaultdict(list)
        for flow in flows_of(self._rules, BYPASS_SLOT_TABLE):
            self._slot_flows[flow.value_of("vlan_vid")].append(flow)

    def splits(self) -> dict[str, set[_Split]]:
        """Return the different bypasses of each link."""
        found: dict[str, set[_Split]] = defaultdict(set)
        for group in self._rules.values():
            if not (isinstance(group, Group) and group.kind == "failover" and group.buckets[1:]):
                continue
            usual = _step(group.buckets[0])
            if usual and (out := self._exits[self._switch].get(usual[0])) and not out.is_box:
                steps = Counter(map(_step, self._slots(group.buckets[1])))
                ahead = self._ahead(usual)
                ways = (self._way(step, slots, ahead) for step, slots in steps.items())
                if split := tuple(sorted(filter(None, ways))):
                    found[out.name].add(split)
        return found

    def _slots(self, bucket: Bucket) -> Sequence[Bucket]:
        if group := group_of(self._rules, bucket.actions):
            return group.buckets
        match bucket.actions:
            case (("set_vlan", label), ("resubmit", _)):
                own, tag = self._slot_flows[TAGGED | label], TAGGED | label
                flows = (best_match(own, {"vlan_vid": tag, "reg0": slot}) for slot in range(SLOTS))
                return [Bucket(f.actions, f.actions[-1].value) for f in flows if f and f.actions]
        return [bucket]

    def _ahead(self, step: Step) -> dict[tuple[str, int], Path]:
        """Return each switch and label that follow a step, with the path back to the first."""
        ahead: dict[tuple[str, int], Path] = {}
        for out, label in self._followed(step):
            last = next(reversed(ahead.values()), None)
            links = (out.name, *last.links) if last else ()
            ahead[out.arrives_at, label] = Path(
                (out.arrives_at, *(last.nodes if last else ())), links
            )
        return ahead

    def _way(
        self, step: Step | None, slots: int, ahead: Mapping[tuple[str, int], Path]
    ) -> _Way | None:
        """Follow a bucket to where it joins the hop's path; a plain backup never does."""
        taken = Path((self._switch,), ())
        for out, label in self._followed(step):
            taken = Path((*taken.nodes, out.arrives_at), (*taken.links, out.name))
            if back := ahead.get((out.arrives_at, label)):
                return _Way(taken, joined(taken, back), slots)
            if self._installed.planes(out.arrives_at).get(label) != BYPASS_PLANE:
                break
        return None

    def _followed(self, step: Step | None) -> Iterator[tuple[Exit, int]]:
        """Yield each link that a packet crosses, up to a box or its egress, and its label there."""
        switch = self._switch
        for _ in self._exits:  # rules that were changed by hand may lead in a circle
            if not step or not (out := self._exits[switch].get(step[0])) or out.is_box:
                return
            yield out, step[1]
            switch, step = out.arrives_at, self._installed.step_of(out.arrives_at, step[1])


def _step(bucket: Bucket) -> Step | None:
    """Return the port and label that a bucket sends with. It watches that port."""
    match bucket.actions:
        case (("set_vlan", label), ("output", _)):
            return bucket.watch_port, int(label)
    return None
