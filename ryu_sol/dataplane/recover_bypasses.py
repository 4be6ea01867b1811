"""Reading bypasses back out of the rules that switches hold."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from ryu_sol.dataplane.installed import Installed, Step
from ryu_sol.dataplane.pipeline import BYPASS_PLANE, BYPASS_SLOT_TABLE, SLOTS
from ryu_sol.dataplane.rules import TAGGED, Bucket, FlowEntry, Group, Rules, flows_of, group_of
from ryu_sol.dataplane.tracer import best_match
from ryu_sol.dataplane.wiring import Exit, Wiring
from ryu_sol.model.plan import Bypass, Share
from ryu_sol.network.path import Path
from ryu_sol.network.traffic import Policy

_Split = tuple[Share, ...]


def bypasses_in(rules: Rules, wiring: Wiring, policies: Sequence[Policy]) -> Iterator[Bypass]:
    """Yield the installed bypasses of each link direction, as far as they lead through a network.

    The rules do not say which `avoid` a bypass is for. Each gets one that keeps to it, and of
    those the one that keeps to the fewest others.
    """
    installed = Installed(rules, wiring)
    avoids = sorted({(), *(tuple(sorted(set(policy.avoid))) for policy in policies)})
    for switch in wiring.dpids:
        for link, splits in _Reader(switch, installed, wiring).splits().items():
            kept = {split: [a for a in avoids if _keeps_to(a, split)] for split in sorted(splits)}
            for avoid in avoids:
                if fitting := [split for split in kept if avoid in kept[split]]:
                    best = min(fitting, key=lambda split: (len(kept[split]), -len(split)))
                    yield Bypass(link, switch, avoid, best)


def _keeps_to(avoid: tuple[str, ...], split: _Split) -> bool:
    return all(set(avoid).isdisjoint(path.nodes[1:-1]) for path, _ in split)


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
                paths = {self._path(step, out, usual[1]): n for step, n in steps.items() if step}
                if shares := [Share(path, n / steps.total()) for path, n in paths.items() if path]:
                    found[out.name].add(tuple(sorted(shares)))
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

    def _path(self, step: Step | None, link: Exit, rejoin: int) -> Path | None:
        """Return the path of a bypass, which must reach the link's far end with the usual label."""
        nodes, links = [self._switch], list[str]()
        while step and (out := self._exits[nodes[-1]].get(step[0])) and out.arrives_at not in nodes:
            nodes.append(out.arrives_at)
            links.append(out.name)
            if (out.arrives_at, step[1]) == (link.arrives_at, rejoin):
                return Path(tuple(nodes), tuple(links))
            if self._installed.planes(out.arrives_at).get(step[1]) != BYPASS_PLANE:
                break
            step = self._installed.step_of(out.arrives_at, step[1])
        return None


def _step(bucket: Bucket) -> Step | None:
    """Return the port and label that a bucket sends with. It watches that port."""
    match bucket.actions:
        case (("set_vlan", label), ("output", _)):
            return bucket.watch_port, int(label)
    return None
