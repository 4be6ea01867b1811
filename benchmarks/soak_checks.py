"""What must hold throughout the soak. A check that fails raises an EmulationError."""

import re
import resource
import time
from collections import Counter
from itertools import permutations
from pathlib import Path

import networkx as nx

from ryu_sol.emulation.sandbox import EmulationError

PORT = 5000
"""The UDP port of the class that must cross a firewall and then an IDS."""
PATIENCE = 45
_MOST_RULE_GROWTH = 1.5
_MOST_MEMORY_GROWTH = 30e6
_WARM_AFTER = 4


def _eventually(complaint):
    """Ask until there is no complaint; raise the last one if patience runs out."""
    deadline = time.monotonic() + PATIENCE
    while found := complaint():
        if time.monotonic() > deadline:
            raise EmulationError(f"after {PATIENCE} s, {found}")
        time.sleep(0.1)


def all_reach(net, left):
    """Hosts that `left` joins exchange pings, and chained packets where it has both services."""
    graph = nx.Graph((link.src, link.dst) for link in left.links)
    graph.add_nodes_from(left.node_index)
    pairs, chained = [], []
    for part in nx.connected_components(graph):
        joined = list(permutations((host.name for host in left.hosts if host.switch in part), 2))
        services = {box.services[0] for box in left.middleboxes if box.switch in part}
        pairs += joined
        chained += joined if services == {"fw", "ids"} else []

    def complaint():
        net.controller.wait_settled(PATIENCE)
        if silent := net.unreachable(pairs) or net.unreachable(pairs, ipv6=True):
            return f"no answer between {silent}"
        streams = {pair: net.udp(*pair, 40, port=PORT, flows=4, seconds=0.1) for pair in chained}
        lossy = [pair for pair, stream in streams.items() if stream.wait().lost]
        return lossy and f"chained packets are lost between {lossy}"

    _eventually(complaint)


def no_link_lost(net, since):
    """The controller has declared nothing down since this Unix time."""
    for event in net.controller.get("events")["events"]:
        if event["time"] > since and event["message"].endswith(" down"):
            raise EmulationError(f"under load, {event['message']}")


def no_chain_skipped(net, streams, taps):
    """Each packet that arrived did so once, and crossed one firewall and then one IDS."""
    for stream in streams:
        seen = {name: tap.datagrams(stream) for name, tap in taps.items()}
        if stream.duplicates:
            raise EmulationError(f"{stream.duplicates} packets arrived twice")
        for number in stream.arrived:
            met = sorted((times[number], name) for name, times in seen.items() if number in times)
            if [net.network.middlebox(name).services[0] for _, name in met] != ["fw", "ids"]:
                raise EmulationError(f"a packet arrived after crossing {[name for _, name in met]}")


def no_rules_leaked(net, earlier_sizes):
    """Every group and label is in use, and the rules have not piled up; return their number."""
    rules = {}

    def complaint():
        net.controller.wait_settled(PATIENCE)
        rules.update((switch, net.rules(switch)) for switch in net.switches)
        unused = [*_unused_groups(rules), *_unused_labels(net.network, rules)]
        return unused and f"nothing leads to {', '.join(unused)}"

    _eventually(complaint)
    size = sum(map(len, rules.values()))
    if earlier_sizes and size > _MOST_RULE_GROWTH * max(earlier_sizes[:_WARM_AFTER]):
        raise EmulationError(f"the rules grew from {earlier_sizes[0]} to {size}")
    return size


def _unused_groups(rules):
    for switch, lines in rules.items():
        text = "\n".join(lines)
        unused = set(re.findall(r"group_id=(\d+)", text)) - set(re.findall(r"group:(\d+)", text))
        yield from (f"group {group} of switch {switch}" for group in sorted(unused))


def _unused_labels(network, rules):
    """Yield the labels that a switch matches, though neither it nor a neighbour sets them."""
    graph = nx.Graph((link.src, link.dst) for link in network.links)
    written = {
        switch: {int(vid) & 0xFFF for vid in re.findall(r"(\d+)->vlan_vid", "\n".join(lines))}
        for switch, lines in rules.items()
    }
    for switch, lines in rules.items():
        matched = {int(label) for label in re.findall(r"dl_vlan=(\d+)", "\n".join(lines))}
        unused = matched.difference(*(written[near] for near in (switch, *graph[switch])))
        yield from (f"label {label} of switch {switch}" for label in sorted(unused))


class Memory:
    """Watches the controller and its solver, each from its fourth round on."""

    def __init__(self):
        self._rounds, self._when_warm = Counter(), {}
        self.growth = 0

    def check(self, controller):
        """Return the controller's resident bytes; raise if it or a child has grown too much."""
        sizes = {pid: _resident(pid) for pid in (controller.process.pid, *controller.children())}
        self._rounds.update(sizes.keys())
        for pid, size in sizes.items():
            if self._rounds[pid] >= _WARM_AFTER:
                self.growth = max(self.growth, size - self._when_warm.setdefault(pid, size))
        if self.growth > _MOST_MEMORY_GROWTH:
            raise EmulationError(f"a process of the controller grew by {self.growth / 1e6:.0f} MB")
        return sizes[controller.process.pid]


def _resident(pid):
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * resource.getpagesize()
