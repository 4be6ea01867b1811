"""Reading hosts and routes back out of the rules that switches hold."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from ipaddress import IPv4Address, IPv6Address

from ryu_sol.dataplane.fabric import Fabric
from ryu_sol.dataplane.ingress import PREFIX, Before
from ryu_sol.dataplane.labels import ARRIVED, meanings, primary
from ryu_sol.dataplane.pipeline import Table, egress_tag, mac_text, policy_tag
from ryu_sol.dataplane.rules import Meter, Rules, SwitchRules, flows_of
from ryu_sol.model.plan import Route, Share
from ryu_sol.network.path import Path, Stop
from ryu_sol.network.topology import Host
from ryu_sol.network.traffic import Policy, TrafficClass


def hosts_in(rules: SwitchRules, switch: str) -> list[Host]:
    """Return the hosts that a switch admits packets from."""
    ips: dict[int, list[str]] = defaultdict(list)
    for flow in flows_of(rules, Table.DELIVER):
        for name, kind in (("arp_tpa", IPv4Address), ("ipv6_nd_target", IPv6Address)):
            if (address := flow.value_of(name)) is not None and flow.actions:
                ips[flow.actions[0].value].append(str(kind(address)))
    return [
        Host(mac_text(mac), switch, flow.value_of("in_port"), mac_text(mac), tuple(ips[mac]))
        for flow in flows_of(rules, Table.PORT)
        if (mac := flow.value_of("eth_src")) is not None
    ]


def internal_ports(rules: SwitchRules) -> set[int]:
    """Return the ports that a switch takes labels from: those of links and middleboxes."""
    taking = (flow for flow in flows_of(rules, Table.PORT) if flow.goto == Table.LABEL)
    return {flow.value_of("in_port") or 0 for flow in taking}


def routes_in(rules: Rules, fabric: Fabric, policies: Sequence[Policy]) -> Iterator[Route]:
    """Yield each class's installed paths, as far as they lead through this network."""
    labels = {node: meanings(rules.get(dpid, {})) for node, dpid in fabric.dpids.items()}
    for src in list(fabric.hosts):
        before = Before(rules.get(fabric.dpids[src], {}))
        for policy in policies:
            for dst in list(fabric.hosts):
                tag = policy_tag(policy) | egress_tag(fabric.dpids[dst])
                steps = Counter(_first_steps(before, tag, fabric.hosts[src], fabric.hosts[dst]))
                paths = {step: _follow(fabric, labels, src, step) for step in steps if step}
                volume, admitted = _limit(before, tag)
                shares = tuple(
                    Share(path, admitted * steps[step] / steps.total())
                    for step, path in paths.items()
                    if path and path.nodes[-1] == dst
                )
                if shares:
                    yield Route(TrafficClass(src, dst, volume, policy), shares)


def _first_steps(
    before: Before, tag: int, sources: list[Host], sinks: list[Host]
) -> list[tuple[int, int] | None]:
    """Return the first step of each equal part of a class."""
    counter = before.flow(Table.CLASS, tag)
    if counter is None or counter.goto != Table.SPLIT:
        return [primary(before.rules, counter.actions)] if counter else []
    if not (default := before.flow(Table.SPLIT, tag, PREFIX)):
        return before.slots(tag)
    by_end = [
        [before.step(tag, host, end) for host in hosts]
        for end, hosts in (("src", sources), ("dst", sinks))
    ]
    steps = max(by_end, key=lambda steps: len(set(steps)))
    fallback = primary(before.rules, default.actions)
    return steps if fallback in steps else [*steps, fallback]


def _limit(before: Before, tag: int) -> tuple[float, float]:
    """Return a volume and an admitted part of it that give the class the meter it has."""
    counter = before.flow(Table.CLASS, tag)
    meter = before.rules.get(("meter", counter.meter)) if counter else None
    return (2000.0 * meter.rate, 0.5) if isinstance(meter, Meter) else (0.0, 1.0)


def _follow(
    fabric: Fabric,
    labels: Mapping[str, Mapping[int, tuple[int, int]]],
    switch: str,
    step: tuple[int, int] | None,
) -> Path | None:
    nodes, links, stops = [switch], list[str](), list[Stop]()
    seen = set()
    while step and (switch, step) not in seen and (out := fabric.exits[switch].get(step[0])):
        seen.add((switch, step))
        switch = out.arrives_at
        if out.is_box:
            stops.append(Stop(len(links), out.name))
        else:
            nodes.append(switch)
            links.append(out.name)
        if step[1] == ARRIVED:
            return Path(tuple(nodes), tuple(links), tuple(stops))
        step = labels[switch].get(step[1])
    return None
