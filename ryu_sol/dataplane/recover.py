"""Reading hosts and routes back out of the rules that switches hold."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, partial
from ipaddress import IPv4Address, IPv6Address
from itertools import product

from ryu_sol.dataplane.edge import ANY_SOURCE
from ryu_sol.dataplane.installed import Installed
from ryu_sol.dataplane.pipeline import Side, Table, class_tag, mac_text
from ryu_sol.dataplane.policies import is_pinned
from ryu_sol.dataplane.recover_boxes import FormerBoxes
from ryu_sol.dataplane.rules import Rules, SwitchRules, flows_of
from ryu_sol.dataplane.wiring import Wiring
from ryu_sol.model.plan import WHOLE, Route, Share
from ryu_sol.network.path import Path
from ryu_sol.network.topology import Host
from ryu_sol.network.traffic import Policy, TrafficClass
from ryu_sol.paths.walks import Walks


def hosts_in(rules: SwitchRules, switch: str) -> list[Host]:
    """Return the hosts that a switch admits packets from."""
    ips: dict[int, list[str]] = defaultdict(list)
    for flow in flows_of(rules, Table.DELIVER):
        for name, kind in (("arp_tpa", IPv4Address), ("ipv6_nd_target", IPv6Address)):
            if (address := flow.value_of(name)) is not None and flow.actions:
                ips[flow.actions[0].value].append(str(kind(address)))
    places = [(f.value_of("eth_src"), f.value_of("in_port")) for f in flows_of(rules, Table.PORT)]
    if rules.get(ANY_SOURCE.key) == ANY_SOURCE:
        delivering = (flow for flow in flows_of(rules, Table.DELIVER) if flow.actions)
        places += ((flow.value_of("eth_dst"), flow.actions[-1].value) for flow in delivering)
    return [
        Host(mac_text(mac), switch, port, mac_text(mac), tuple(ips[mac]))
        for mac, port in places
        if mac is not None
    ]


def routes_in(
    rules: Rules,
    wiring: Wiring,
    policies: Sequence[Policy],
    host_volumes: Mapping[str, float] | None = None,
) -> Iterator[Route]:
    """Yield each class's installed paths, as far as they lead through this network.

    Where addresses choose the path, hosts weigh by `host_volumes`, or else equally. In place of
    a broken path, a stateful class gets another way to the same middleboxes.
    """
    installed = Installed(rules, wiring)
    former, walks = FormerBoxes(installed), cache(partial(Walks, wiring.network))
    ends = [switch for switch, hosts in wiring.hosts.items() if hosts]
    for src, policy, dst in product(ends, policies, ends):
        shares = _shares_in(installed, src, dst, policy, host_volumes or {})
        tag = class_tag(policy, wiring.dpids[dst])
        is_broken = sum(share.fraction for share in shares) < WHOLE
        if is_broken and is_pinned(policy) and installed.counter(src, tag):
            shares = _to_former_boxes(installed, former, walks(), src, dst, policy)
        if not shares:
            continue
        # Any volume and admitted part will do that give the class the meter it has.
        meter = installed.meter(src, tag)
        volume, admitted = (2000.0 * meter.rate, 0.5) if meter else (0.0, 1.0)
        # The part whose path has failed is to take the others, and must not pass for refused.
        scale = admitted / sum(share.fraction for share in shares)
        shares = tuple(Share(path, scale * fraction) for path, fraction in shares)
        yield Route(TrafficClass(src, dst, volume, policy), shares)


def _to_former_boxes(
    installed: Installed, former: FormerBoxes, walks: Walks, src: str, dst: str, policy: Policy
) -> tuple[Share, ...]:
    """Return a path for each host of a stateful class: the one it has, or one through its boxes."""
    tag = class_tag(policy, installed.wiring.dpids[dst])
    end, hosts = installed.wiring.splitting_end(src, dst)
    paths = Counter(
        installed.path_for(src, tag, host, end)
        or walks.under(policy, src, dst, former.of(src, dst, policy, host, end))
        for host in hosts or installed.wiring.hosts[src][:1]
    )
    return tuple(Share(path, count / paths.total()) for path, count in paths.items() if path)


def route_in(installed: Installed, route: Route, host_volumes: Mapping[str, float]) -> Route:
    """Return a planned route, split as the rules have it. It stays as it is if a path is broken."""
    traffic = route.traffic
    if not {traffic.src, traffic.dst} <= installed.rules.keys():
        return route
    held = _shares_in(installed, traffic.src, traffic.dst, traffic.policy, host_volumes)
    if sum(share.fraction for share in held) < WHOLE:
        return route
    admitted = sum(share.fraction for share in route.shares)
    return Route(traffic, tuple(Share(path, admitted * part) for path, part in held))


def _shares_in(
    installed: Installed, src: str, dst: str, policy: Policy, host_volumes: Mapping[str, float]
) -> tuple[Share, ...]:
    """Return the part of one class on each of its installed paths that reaches its egress."""
    tag = class_tag(policy, installed.wiring.dpids[dst])
    if installed.splits_by_address(src, tag):
        weights = _by_address(installed, src, dst, tag, host_volumes)
    else:
        weights = installed.paths(src, tag)
    whole = sum(weights.values())
    arriving = ((path, part) for path, part in weights.items() if path and path.nodes[-1] == dst)
    return tuple(Share(path, part / whole) for path, part in arriving)


def _by_address(
    installed: Installed, src: str, dst: str, tag: int, volumes: Mapping[str, float]
) -> dict[Path | None, float]:
    """Return the weight of each path, by the hosts at the end whose addresses choose it."""
    ends: tuple[tuple[Side, str], ...] = ("src", src), ("dst", dst)
    found, wiring = [], installed.wiring
    for end, switch in ends:
        weights: dict[Path | None, float] = defaultdict(float)
        hosts = [host for host in wiring.hosts[switch] if host.ips] or wiring.hosts[switch]
        for host in hosts:
            for path, part in installed.paths(src, tag, host, end).items():
                # The 1 bit/s keeps the paths of idle hosts.
                weights[path] += part * (volumes.get(host.name, 0.0) + 1)
        found.append(weights)
    return max(found, key=len)
