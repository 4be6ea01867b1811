"""Which path each class takes under rules that switches already hold."""

from collections import defaultdict
from ipaddress import ip_address

from ryu_sol.dataplane.pipeline import ARRIVED, PREFIX, SELECT, Side, Table
from ryu_sol.dataplane.rules import (
    IN_PORT,
    TAGGED,
    FlowActions,
    FlowEntry,
    Group,
    Meter,
    Rules,
    SwitchRules,
    fields,
    flows_of,
    group_of,
)
from ryu_sol.dataplane.wiring import Wiring
from ryu_sol.network.path import Path, Stop
from ryu_sol.network.topology import Host

Step = tuple[int, int]
"""A port to leave by, and the label to leave with."""


class Installed:
    """Looks classes up by ingress switch and tag. A path that is broken off is None."""

    def __init__(self, rules: Rules, wiring: Wiring) -> None:
        self._wiring = wiring
        self.rules = {node: rules.get(dpid, {}) for node, dpid in wiring.dpids.items()}
        self.labels = {node: meanings(own) for node, own in self.rules.items()}
        self.end_labels = {node: end_labels(own) for node, own in self.rules.items()}
        self.reserved: set[int] = set()
        """The labels that the multicast tree is about to take on all switches."""
        self._prefixes: dict[tuple[str, int | None], list[FlowEntry]] = defaultdict(list)
        for node, own in self.rules.items():
            for flow in flows_of(own, Table.SPLIT):
                if flow.priority >= PREFIX:
                    self._prefixes[node, flow.value_of("metadata")].append(flow)

    def labels_on(self, switch: str) -> set[int]:
        """Return the labels that a switch has entries for."""
        return set(map(_label_of, flows_of(self.rules[switch], Table.LABEL)))

    def labels_taken(self) -> dict[str, set[int]]:
        """Return the labels that each switch has, or has lost while others still send them."""
        taken = {node: {*self.labels_on(node), *self.reserved} for node in self.rules}
        for node, own in self.rules.items():
            sent = {e.actions for e in own.values() if isinstance(e, FlowEntry)}
            sent |= {b.actions for e in own.values() if isinstance(e, Group) for b in e.buckets}
            for port, label in filter(None, map(_step, sent)):
                if out := self._wiring.exits[node].get(port):
                    taken[out.arrives_at].add(label)
        return taken

    def counter(self, switch: str, tag: int) -> FlowEntry | None:
        """Return the flow that all of a class's packets match."""
        return self._flow(switch, Table.CLASS, 1, tag)

    def meter(self, switch: str, tag: int) -> Meter | None:
        """Return the meter that limits a class."""
        counter = self.counter(switch, tag)
        meter = self.rules[switch].get(("meter", counter.meter)) if counter else None
        return meter if isinstance(meter, Meter) else None

    def select_group(self, switch: str, tag: int) -> Group | None:
        """Return the group that splits a class."""
        flow = self._flow(switch, Table.SPLIT, SELECT, tag)
        return group_of(self.rules[switch], flow.actions) if flow else None

    def splits_by_address(self, switch: str, tag: int) -> bool:
        """Return whether prefixes choose a class's paths."""
        return (switch, tag) in self._prefixes

    def splitting_end(self, switch: str, tag: int) -> Side:
        """Return the end of a class that those prefixes look at."""
        names = (
            field.name for flow in self._prefixes.get((switch, tag), ()) for field in flow.match
        )
        return "dst" if any(name.endswith("_dst") for name in names) else "src"

    def slots(self, switch: str, tag: int) -> list[Path | None]:
        """Return the path of each of a class's hash slots; one, where it is not split."""
        if group := self.select_group(switch, tag):
            paths = {bucket: self._follow(switch, bucket.actions) for bucket in set(group.buckets)}
            return [paths[bucket] for bucket in group.buckets]
        counter = self.counter(switch, tag)
        if counter and counter.goto == Table.DELIVER:
            return [Path((switch,), ())]
        return [self._follow(switch, counter.actions)] if counter else []

    def path_for(self, switch: str, tag: int, host: Host, end: Side) -> Path | None:
        """Return a class's path for packets with `host` at one end, unless a hash decides."""
        known = {f"ipv{a.version}_{end}": int(a) for a in map(ip_address, host.ips)}
        fitting = [
            flow
            for flow in self._prefixes.get((switch, tag), ())
            if all(
                name in known and known[name] & mask == value
                for name, value, mask in flow.match
                if name.startswith("ip")
            )
        ]
        best = max(fitting, key=lambda flow: flow.priority, default=self.counter(switch, tag))
        return self._follow(switch, best.actions) if best else None

    def _flow(self, switch: str, table: Table, priority: int, tag: int) -> FlowEntry | None:
        own = self.rules[switch]
        found = own.get(("flow", table, priority, fields(metadata=tag))) if own else None
        return found if isinstance(found, FlowEntry) else None

    def _follow(self, switch: str, actions: FlowActions) -> Path | None:
        nodes, links, stops = [switch], list[str](), list[Stop]()
        step = _primary(self.rules[switch], actions)
        seen = set()
        while step and (switch, step) not in seen:
            seen.add((switch, step))
            port, label = step
            if not (out := self._wiring.exits[switch].get(port)):
                break
            switch = out.arrives_at
            if out.is_box:
                stops.append(Stop(len(links), out.name))
            else:
                nodes.append(switch)
                links.append(out.name)
            if label == ARRIVED or label in self.end_labels[switch]:
                return Path(tuple(nodes), tuple(links), tuple(stops))
            step = self.labels[switch].get(label)
        return None


def meanings(rules: SwitchRules) -> dict[int, Step]:
    """Return the port and next label of each label on a switch."""
    found = {}
    for flow in flows_of(rules, Table.LABEL):
        if step := _primary(rules, flow.actions):
            turned = (flow.value_of("in_port") or 0, step[1])
            found[_label_of(flow)] = turned if step[0] == IN_PORT else step
    return found


def end_labels(rules: SwitchRules) -> set[int]:
    """Return the labels that end at a switch."""
    return {_label_of(f) for f in flows_of(rules, Table.LABEL) if f.goto == Table.DELIVER}


def _label_of(flow: FlowEntry) -> int:
    return (flow.value_of("vlan_vid") or 0) & ~TAGGED


def _primary(rules: SwitchRules, actions: FlowActions) -> Step | None:
    """Return the step that forwarding actions take while no port is down."""
    if group := group_of(rules, actions):
        return _primary(rules, group.buckets[0].actions) if group.buckets else None
    return _step(actions)


def _step(actions: FlowActions) -> Step | None:
    match actions:
        case (*_, ("set_vlan", label), ("output", port)):
            return int(port), int(label)
    return None
