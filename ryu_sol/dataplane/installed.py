"""Which path each class takes under rules that switches already hold."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from functools import cache, cached_property
from ipaddress import ip_address

from ryu_sol.dataplane.pipeline import (
    ARRIVED,
    ENTERED,
    ENTRY_PRIORITY,
    LOOKUP_PRIORITY,
    POLICY_BITS,
    PREFIX,
    RETURNED,
    SELECT,
    SLOTS,
    TREE_PRIORITY,
    Side,
    Table,
    class_priority,
    label_match,
    mac_number,
    plane_of,
    return_tag,
)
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
from ryu_sol.dataplane.segments import Segment, Visit, joined
from ryu_sol.dataplane.wiring import Exit, Wiring
from ryu_sol.network.path import Path, Stop
from ryu_sol.network.topology import Host

Step = tuple[int, int]
"""A port to leave by, and the label to leave with."""
_MOST_SEGMENTS = 32
"""Rules that were changed by hand may send a packet round in a circle."""


class Installed:
    """Looks classes up by ingress switch and tag. A path that is broken off is None."""

    def __init__(self, rules: Rules, wiring: Wiring) -> None:
        self.wiring = wiring
        self.rules = held = {node: rules.get(dpid, {}) for node, dpid in wiring.dpids.items()}
        # Each of these reads all of a switch's rules, so it is only done when it is needed.
        self._meanings = cache(lambda switch: meanings(held[switch]))
        self.planes = cache(lambda switch: planes(held[switch]))
        self._ends = cache(lambda switch: end_labels(held[switch]))
        self._prefixes = cache(lambda switch: _by_tag(held[switch], Table.SPLIT, PREFIX))
        self._slot_flows = cache(lambda switch: _by_tag(held[switch], Table.SLOT, 0))

    @cached_property
    def _returns_by_address(self) -> set[int]:
        switches = {box.switch for box in self.wiring.network.middleboxes}
        tags = (tag for switch in switches for tag in self._prefixes(switch))
        return {tag & POLICY_BITS for tag in tags if tag & RETURNED}

    def counter(self, switch: str, tag: int) -> FlowEntry | None:
        """Return the flow that all of a class's packets match."""
        return self._flow(switch, Table.CLASS, class_priority(tag), tag)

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
        """Return whether addresses may choose a class's paths, at its ingress or after a box."""
        return tag in self._prefixes(switch) or tag & POLICY_BITS in self._returns_by_address

    def slots(self, switch: str, tag: int) -> list[Path | None]:
        """Return the next segment of each of a class's hash slots; one, where it is not split."""
        return [segment and segment.path for segment in self._slots(switch, tag)]

    def paths(
        self, switch: str, tag: int, host: Host | None = None, end: Side = "src"
    ) -> dict[Path | None, float]:
        """Return the part of a class, or of its packets with `host` at one end, on each path."""
        sources = [host] if host and end == "src" else self.wiring.hosts.get(switch, ())[:1]
        headers = {"eth_src": mac_number(sources[0].mac or "")} if sources else {}
        by_address = self.splits_by_address(switch, tag)
        for side, at_end in (("src", sources), (end, [host] if host else [])):
            ips = (ip_address(ip) for each in at_end for ip in each.ips) if by_address else ()
            headers |= {f"ipv{ip.version}_{side}": int(ip) for ip in ips}
        return self._onward(switch, tag, tag, headers, _MOST_SEGMENTS)

    def path_for(self, switch: str, tag: int, host: Host, end: Side) -> Path | None:
        """Return the path of most of a class's packets that have `host` at one end."""
        if self.counter(switch, tag) is None or self._is_hashed(switch, tag):
            return None
        paths = self.paths(switch, tag, host, end)
        return max(paths, key=paths.__getitem__, default=None)

    def _onward(
        self, switch: str, tag: int, here: int, headers: Mapping[str, int], depth: int
    ) -> dict[Path | None, float]:
        """Follow the class of `tag` from the entries of `here`, through each return from a box."""
        if here in self._prefixes(switch):
            fitting = (flow for flow in self._prefixes(switch)[here] if _fits(flow, headers))
            best = max(fitting, key=lambda flow: flow.priority, default=None)
            ways = [best and self._follow(switch, best.actions, best.goto)]
        else:
            ways = self._slots(switch, here)
        paths: dict[Path | None, float] = defaultdict(float)
        for way, count in Counter(ways).items():
            if not (way and way.visit):
                paths[way and way.path] += count / len(ways)
                continue
            box = self.wiring.network.middlebox(way.visit.box)
            returned = return_tag(tag, box.ports[0], way.visit.number)
            onward = self._onward(box.switch, tag, returned, headers, depth - 1) if depth else {}
            for rest, part in (onward or {None: 1.0}).items():
                path = joined(way.path, rest) if rest else self._broken_off(way.path)
                paths[path] += part * count / len(ways)
        return paths

    def _is_hashed(self, switch: str, tag: int) -> bool:
        return self._flow(switch, Table.SPLIT, SELECT, tag) is not None

    def _slots(self, switch: str, tag: int) -> list[Segment | None]:
        if group := self.select_group(switch, tag):
            ways = {bucket: self._follow(switch, bucket.actions) for bucket in set(group.buckets)}
            return [ways[bucket] for bucket in group.buckets]
        if self._is_hashed(switch, tag):
            slots: list[Segment | None] = [None] * SLOTS
            for flow in sorted(self._slot_flows(switch).get(tag, ()), key=lambda f: f.priority):
                way = self._follow(switch, flow.actions, flow.goto)
                slots = [way if _fits(flow, {"reg0": n}) else old for n, old in enumerate(slots)]
            return slots
        counter = self.counter(switch, tag)
        return [self._follow(switch, counter.actions, counter.goto)] if counter else []

    def _flow(self, switch: str, table: Table, priority: int, tag: int) -> FlowEntry | None:
        own = self.rules[switch]
        found = own.get(("flow", table, priority, fields(metadata=tag))) if own else None
        return found if isinstance(found, FlowEntry) else None

    def _follow(self, switch: str, actions: FlowActions, goto: int | None = None) -> Segment | None:
        if goto == Table.DELIVER:
            return Segment(Path((switch,), ()))
        nodes, links, stops = [switch], list[str](), list[Stop]()
        step = _primary(self.rules[switch], actions)
        if goto == Table.LABEL and actions:
            step = self.step_of(switch, actions[-1].value)
        seen = set()
        while step and (switch, step) not in seen:
            seen.add((switch, step))
            port, label = step
            if not (out := self._exit(switch, port)):
                break
            switch = out.arrives_at
            if out.is_box:
                stops.append(Stop(len(links), out.name))
            else:
                nodes.append(switch)
                links.append(out.name)
            step = None if label == ARRIVED else self.step_of(switch, label)
            if label == ARRIVED or (step is None and label in self._ends(switch)):
                return Segment(Path(tuple(nodes), tuple(links), tuple(stops)))
            if label >= ENTERED and out.is_box:
                visit = Visit(out.name, (label - ENTERED) // 2)
                return Segment(Path(tuple(nodes), tuple(links), tuple(stops)), visit)
        broken = self._broken_off(Path(tuple(nodes), tuple(links), tuple(stops)))
        return Segment(broken) if broken else None

    def _exit(self, switch: str, port: int) -> Exit | None:
        return self.wiring.exits[switch].get(port)

    def _broken_off(self, so_far: Path) -> Path | None:
        """Return what stands for a path that cannot be followed further."""
        return None

    def step_of(self, switch: str, label: int) -> Step | None:
        """Return the port and next label of a label on a switch, unless it ends there."""
        own = self.rules[switch]
        usual = own.get(("flow", Table.LABEL, 1, label_match(label))) if label < ENTERED else None
        if isinstance(usual, FlowEntry) and (step := _primary(own, usual.actions)):
            return step if step[1] != ENTERED else None
        return self._meanings(switch).get(label)


def meanings(rules: SwitchRules, among: SwitchRules | None = None) -> dict[int, Step]:
    """Return the port and next label of each label on a switch, or `among` some of its rules."""
    found = {}
    for flow in flows_of(rules if among is None else among, Table.LABEL):
        if not (step := _primary(rules, flow.actions)):
            continue
        if ENTRY_PRIORITY <= flow.priority < LOOKUP_PRIORITY:
            found[_label_of(flow)] = step[0], ENTERED + (flow.priority - ENTRY_PRIORITY) // 2
        elif step[1] != ENTERED:
            turned = (flow.value_of("in_port") or 0, step[1])
            found[_label_of(flow)] = turned if step[0] == IN_PORT else step
    return found


def planes(rules: SwitchRules) -> dict[int, int]:
    """Return the plane of each label on a switch that is not in plane 0."""
    return {_label_of(f): plane for f in flows_of(rules, Table.LABEL) if (plane := plane_of(f))}


def internal_ports(rules: SwitchRules) -> set[int]:
    """Return the ports that a switch takes labels from: those of links and tagged boxes."""
    taking = (flow for flow in flows_of(rules, Table.PORT) if flow.goto == Table.LABEL)
    return {flow.value_of("in_port") or 0 for flow in taking}


def end_labels(rules: SwitchRules) -> set[int]:
    """Return the labels that end at a switch."""
    return {_label_of(f) for f in flows_of(rules, Table.LABEL) if f.goto == Table.DELIVER}


def labels_of(rules: SwitchRules, with_tree: bool = True) -> set[int]:
    """Return the labels that a switch has entries for, with or without the multicast tree's."""
    flows = flows_of(rules, Table.LABEL)
    return {_label_of(flow) for flow in flows if with_tree or flow.priority != TREE_PRIORITY}


def sent_by(rules: SwitchRules) -> Iterator[Step]:
    """Yield each port that a switch sends packets out of, with the label that they have."""
    sent = {e.actions for e in rules.values() if isinstance(e, FlowEntry)}
    sent |= {b.actions for e in rules.values() if isinstance(e, Group) for b in e.buckets}
    return filter(None, map(_step, sent))


def _by_tag(rules: SwitchRules, table: Table, least: int) -> dict[int, list[FlowEntry]]:
    """Return a table's entries of at least this priority, by the class that they serve."""
    found: dict[int, list[FlowEntry]] = {}
    for flow in flows_of(rules, table):
        if flow.priority >= least:
            found.setdefault(flow.value_of("metadata") or 0, []).append(flow)
    return found


def _fits(flow: FlowEntry, headers: Mapping[str, int]) -> bool:
    """Return whether an entry of the right class takes a packet with these addresses or slot."""
    return all(
        name in headers and headers[name] & mask == value
        for name, value, mask in flow.match
        if name not in ("metadata", "eth_type")
    )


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
        case (*_, ("output", port)):
            return int(port), ENTERED
    return None
