"""Which path each class takes under rules that switches already hold."""

from collections import defaultdict
from ipaddress import ip_address

from ryu_sol.dataplane.fabric import Fabric
from ryu_sol.dataplane.labels import ARRIVED, meanings, primary
from ryu_sol.dataplane.pipeline import PREFIX, SELECT, End, Table
from ryu_sol.dataplane.rules import Actions, Flow, Group, Meter, Rules, fields, flows_of, group_of
from ryu_sol.network.path import Path, Stop
from ryu_sol.network.topology import Host


class Installed:
    """Looks classes up by ingress switch and tag. A path that is broken off is None."""

    def __init__(self, rules: Rules, fabric: Fabric) -> None:
        self._fabric = fabric
        self.rules = {node: rules.get(dpid, {}) for node, dpid in fabric.dpids.items()}
        self._labels = {node: meanings(own) for node, own in self.rules.items()}
        self._prefixes: dict[tuple[str, int | None], list[Flow]] = defaultdict(list)
        for node, own in self.rules.items():
            for flow in flows_of(own, Table.SPLIT):
                if flow.priority >= PREFIX:
                    self._prefixes[node, flow.value_of("metadata")].append(flow)

    def counter(self, switch: str, tag: int) -> Flow | None:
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

    def splitting_end(self, switch: str, tag: int) -> End:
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

    def path_for(self, switch: str, tag: int, host: Host, end: End) -> Path | None:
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

    def _flow(self, switch: str, table: Table, priority: int, tag: int) -> Flow | None:
        own = self.rules[switch]
        found = own.get(("flow", table, priority, fields(metadata=tag))) if own else None
        return found if isinstance(found, Flow) else None

    def _follow(self, switch: str, actions: Actions) -> Path | None:
        nodes, links, stops = [switch], list[str](), list[Stop]()
        step = primary(self.rules[switch], actions)
        seen = set()
        while step and (switch, step) not in seen:
            seen.add((switch, step))
            port, label = step
            if not (out := self._fabric.exits[switch].get(port)):
                break
            switch = out.arrives_at
            if out.is_box:
                stops.append(Stop(len(links), out.name))
            else:
                nodes.append(switch)
                links.append(out.name)
            if label == ARRIVED:
                return Path(tuple(nodes), tuple(links), tuple(stops))
            step = self._labels[switch].get(label)
        return None
