"""A bounded test of a running emulation: discovery, pings, and then the scenario's demands."""

import random
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from heapq import nlargest
from itertools import count, permutations
from socket import IPPROTO_UDP
from typing import Any

import networkx as nx

from ryu_sol.emulation.running import Emulation, Names
from ryu_sol.emulation.sandbox import EmulationError
from ryu_sol.network.generators import gravity
from ryu_sol.network.traffic import Demands, Policy, policy_shares
from ryu_sol.network.units import format_rate

Say = Callable[[str], object]
Rates = dict[Names, float]

PERIOD = 10.0
"""Seconds between reports, and between changes of traffic."""
_MOST_RATE = 50e6
_MOST_PAIRS = 60
_FLOWS_IN_ALL, _FLOWS_A_PAIR = 128, 16
_PACKET = 1400
_FIRST_PORT = 5001


def check_discovery(net: Emulation, say: Say) -> bool:
    """Wait for the controller to find the network, and return whether it found all of it."""
    with suppress(EmulationError):
        net.wait_discovered(timeout=20 + len(net.switches) / 2)
    status = net.controller.status()
    found = status.get("switches", 0), status.get("links", 0)
    built = len(net.network.nodes), len(net.network.links)
    say(f"Discovered {found[0]} of {built[0]} switches and {found[1]} of {built[1]} links")
    return found == built


def check_reach(net: Emulation, say: Say) -> bool:
    """Return whether all hosts that links join exchange full-size packets."""
    graph = nx.DiGraph((arc.src, arc.dst) for arc in net.network.arcs)
    graph.add_nodes_from(net.switches)
    part = {n: i for i, nodes in enumerate(nx.strongly_connected_components(graph)) for n in nodes}
    complete = True
    for ipv6 in (False, True):
        hosts = [h for h in net.network.hosts if any((":" in ip) == ipv6 for ip in h.ips)]
        pairs = [
            (a.name, b.name) for a, b in permutations(hosts, 2) if part[a.switch] == part[b.switch]
        ]
        if not pairs:
            continue
        silent = net.unreachable(pairs, ipv6=ipv6, size=1500, timeout=20 + len(hosts) / 2)
        reached, version = len(pairs) - len(silent), 6 if ipv6 else 4
        say(f"Reached {reached} of {len(pairs)} host pairs over IPv{version}")
        for src, dst in silent[:5]:
            say(f"  no answer from {dst} to {src}")
        complete &= not silent
    return complete


def play(
    net: Emulation,
    series: Sequence[Demands],
    policies: Sequence[Policy],
    seconds: float,
    vary: bool,
    say: Say,
) -> None:
    """Send demands between hosts, and report what arrives. With no matrix, make a gravity one."""
    series = series or [gravity(net.network, load=0.7)]
    scale = min(1, _MOST_RATE / max(1, *(sum(matrix.values()) for matrix in series)))
    if scale < 1:
        say(f"The demands are scaled by {scale:.3g}, to what one machine can send")
    offers = [_between_hosts(net, matrix, scale) for matrix in series]
    peaks = {pair: max(offer.get(pair, 0) for offer in offers) for pair in set().union(*offers)}
    pairs = nlargest(_MOST_PAIRS, sorted(peaks), key=peaks.__getitem__)
    if len(pairs) < len(peaks):
        say(f"Only the {len(pairs)} busiest of {len(peaks)} pairs send")
    loads = [
        _Load(net, pairs, *parts, seconds + 1)
        for parts in zip(policies, policy_shares(policies), _ports(policies), strict=True)
        if parts[1]
    ]
    start = time.monotonic()
    for offer in _periods(offers, pairs, vary):
        if (period := min(PERIOD, start + seconds - time.monotonic())) < 0.1:
            break
        before = sum(load.arrived() for load in loads)
        for load in loads:
            load.offer(offer)
        time.sleep(period)
        arrived = format_rate(8 * (sum(load.arrived() for load in loads) - before) / period)
        offered = format_rate(sum(offer.values()))
        say(
            f"{time.monotonic() - start:4.0f} s: offered {offered}, delivered {arrived}{_view(net)}"
        )
    net.stop_traffic()


def report_boxes(net: Emulation, say: Say) -> None:
    """Say how many packets each middlebox has passed."""
    for name, box in net.boxes.items():
        box.check_running()
        say(f"{name} passed {box.packets():,} packets")


def _between_hosts(net: Emulation, matrix: Demands, scale: float) -> Rates:
    with_ipv4 = (host for host in net.network.hosts if any("." in ip for ip in host.ips))
    host_at = {host.switch: host.name for host in with_ipv4}
    return {
        (host_at[src], host_at[dst]): volume * scale
        for (src, dst), volume in matrix.items()
        if volume and src in host_at and dst in host_at
    }


def _ports(policies: Sequence[Policy]) -> Iterator[int]:
    """Yield the port that each class matches, or else one that none does. None comes twice."""
    unclaimed = {policy.match.dst_port for policy in policies if policy.match.dst_port}
    spare = (port for port in count(_FIRST_PORT) if all(p.match.dst_port != port for p in policies))
    for policy in policies:
        port = policy.match.dst_port or 0
        yield port if port in unclaimed else next(spare)
        unclaimed.discard(port)


def _periods(offers: Sequence[Rates], pairs: Sequence[Names], vary: bool) -> Iterator[Rates]:
    """Yield the matrices in turn, again and again."""
    chance = random.Random(0)
    while True:
        for offer in offers:
            yield {p: offer.get(p, 0) * (chance.uniform(0.2, 1.5) if vary else 1) for p in pairs}


def _view(net: Emulation) -> str:
    busiest = net.controller.status().get("utilisation", {}).get("measured")
    return "" if busiest is None else f", busiest link {busiest:.0%}"


class _Load:
    """One class's share of the traffic: UDP if it matches only that, and otherwise paced TCP."""

    def __init__(
        self,
        net: Emulation,
        pairs: Sequence[Names],
        policy: Policy,
        share: float,
        port: int,
        seconds: float,
    ) -> None:
        self._share = share
        self._each = min(_FLOWS_A_PAIR, _FLOWS_IN_ALL // max(len(pairs), 1))
        udp = policy.match.ip_proto == IPPROTO_UDP
        options: dict[str, Any] = {"rate": 0, "size": _PACKET, "port": port, "flows": self._each}
        self._streams = {pair: net.udp(*pair, seconds=seconds, **options) for pair in pairs if udp}
        self._pairs = [] if udp else [pair for pair in pairs for _ in range(self._each)]
        self._flows = net.tcp(self._pairs, seconds, port=port, rate=0)

    def offer(self, rates: Rates) -> None:
        for pair, stream in self._streams.items():
            stream.rate = rates[pair] * self._share / 8 / _PACKET
        self._flows.rates = [rates[pair] * self._share / self._each for pair in self._pairs]

    def arrived(self) -> int:
        datagrams = sum(stream.received for stream in self._streams.values())
        return sum(self._flows.received) + _PACKET * datagrams
