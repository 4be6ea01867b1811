"""What a change costs the control loop, beside compiling everything, on scripted switches."""

import argparse
import gc
import random
import resource
from collections.abc import Callable, Sequence
from functools import partial
from statistics import median
from time import process_time
from typing import NamedTuple, TypeVar

from benchmarks.common import measure, table
from ryu_sol.control.actions import Send
from ryu_sol.control.demand.counters import Reading
from ryu_sol.control.discovery.links import Port, SwitchPort
from ryu_sol.control.loop import Loop
from ryu_sol.dataplane.compile import compile_rules
from ryu_sol.dataplane.pipeline import Table
from ryu_sol.dataplane.rules import Features, flows_of
from ryu_sol.dataplane.update import plan_update
from ryu_sol.dataplane.wiring import Wiring
from ryu_sol.formats.scenario import Scenario
from ryu_sol.network.topology import Host, Link, Network, Node
from ryu_sol.network.wiring import wired

T = TypeVar("T")

OPEN_VSWITCH = Features(hashing=True, packet_in=True)
TRIALS = 5
"""Of each kind of new host, and of links that come back; twice as many links fail."""
BOXES = 4
DRAIN = 3.0
REST = 600.0
"""Simulated seconds between changes. The loop rests for as long as its last compile took."""
HEADER = (
    "switches", "hosts", "classes", "rules", "first install (s)", "its longest stall (s)",
    "new host (s)", "first host of a switch (s)", "link failure (s)", "until repaired (s)",
    "link back (s)", "longest later stall (s)", "peak memory (MB)", "full compile (s)",
    "new host, % of that", "first host, % of that", "failure over its share (median / worst)",
    "the same until repaired",
)  # fmt: skip


class Cost(NamedTuple):
    """The processor seconds since a change."""

    repaired: float
    """Until the first update is committed, which has the new paths and their backups."""
    whole: float
    """Until all other backups are renewed and the old rules deleted, too."""


def ring_with_chords(size: int, hosts: int, chained: bool) -> tuple[Network, Scenario]:
    """Return a ring with half as many random chords. Some hosts are to come later."""
    rng, ids = random.Random(1), [str(n) for n in range(1, size + 1)]
    ends = [*zip(ids, ids[1:] + ids[:1], strict=True), *(rng.sample(ids, 2) for _ in ids[::2])]
    ports = {"in_port": 100, "out_port": 101}
    boxes = {f"fw{at}": {"service": "fw", "switch": at, **ports} for at in rng.sample(ids, BOXES)}
    classes = {"web": {"match": {"dst_port": 80}, "chain": ["fw"]}}
    scenario = Scenario.model_validate(
        {"middleboxes": boxes, "classes": classes} if chained else {}
    )
    attached = [Host(f"h{n}", ids[n % size]) for n in range(hosts + TRIALS)]
    links = [Link(*pair, 1e9) for pair in ends]
    return wired(Network([Node(n) for n in ids], links, scenario.boxes(), attached)), scenario


class Bench:
    """A loop on switches that confirm every change at once, and a solver that never answers."""

    def __init__(self, network: Network, scenario: Scenario) -> None:
        self.aside: list[Callable[[], None]] = []
        self.loop = Loop("te", "te", scenario, executor=self.aside.append)
        self.core, self.now, self.stall = self.loop.core, 0.0, 0.0
        self._wiring = Wiring(network)
        for switch, dpid in self._wiring.dpids.items():
            exits = self._wiring.exits[switch].values()
            numbers = {host.port for host in self._wiring.hosts[switch]} | {e.port for e in exits}
            numbers |= {out.arrives_on for out in exits if out.is_box}
            ports = dict.fromkeys(numbers, Port(True, 1e9))
            self.loop.datapath_connect(dpid, OPEN_VSWITCH, ports, {}, 0)

    def add(self, hosts: Sequence[Host]) -> None:
        for host in hosts:
            at = SwitchPort(self._wiring.dpids[host.switch], host.port)
            self.loop.host_seen(host.mac, at, self.now, host.ips[0])

    def connect(self, links: Sequence[Link]) -> None:
        self.loop.links_reported(map(self.core.discovery.config.cable_of, links))

    def cost(self, change: Callable[[], None]) -> Cost:
        """Make a change, and run the loop until the switches hold only the rules for it."""
        self.now += REST
        started, revision, repaired = process_time(), self.core.installer.revision, None
        change()
        for wait in (0, DRAIN):
            self.now += wait
            self._poll()
            while not self.core.rollout.current or self.core.installer.busy:
                while self.aside:
                    self.aside.pop()()
                self._poll()
                if repaired is None and self.core.installer.revision != revision:
                    repaired = process_time() - started
        return Cost(repaired or 0.0, process_time() - started)

    def count(self) -> None:
        """Read a round of counters, in which every class has traffic."""
        self.now += 2
        moved = Reading(int(1000 * self.now), self.now)
        for dpid, rules in self.loop.view.installed.items():
            tags = (flow.value_of("metadata") or 0 for flow in flows_of(rules, Table.CLASS))
            self.core.estimator.ports_read(dpid, {1: (moved, moved)})
            self.core.estimator.classes_read(dpid, dict.fromkeys(tags, moved))
        self._timed(lambda: self.loop.counters_read(self.now))

    def full_compile(self) -> float:
        """Return the processor time to compile everything and compare it with the switches."""
        rollout, installed, started = self.core.rollout, self.loop.view.installed, process_time()
        given = rollout.plan, rollout.network, self.loop.view.policies, OPEN_VSWITCH, installed
        gc.disable()  # as it is for the loop's own compiles
        changes = plan_update(installed, compile_rules(*given, access=rollout.access)).size
        if changes:
            raise SystemExit(
                f"a full compile differs from the installed rules in {changes} entries"
            )
        return process_time() - started

    def failure(self, link: Link, links: Sequence[Link]) -> tuple[Cost, float]:
        """Return what a link's failure costs when `links` are left, and its share of the paths."""
        config = self.core.discovery.config
        name = config.link(config.cable_of(link), 0).name
        paths = [share.path for route in self.core.rollout.plan.routes for share in route.shares]
        share = sum(name in path.links for path in paths) / len(paths)
        return self.cost(partial(self.connect, links)), share

    def _timed(self, call: Callable[[], T]) -> T:
        """Pass the loop one event, for which all others have to wait."""
        started = process_time()
        result = call()
        self.stall = max(self.stall, process_time() - started)
        return result

    def _poll(self) -> None:
        for action in self._timed(partial(self.loop.poll, self.now)):
            if isinstance(action, Send):
                self._timed(partial(self.loop.acknowledged, action.dpid))


def run(size: int, count: int, chained: bool, compare: bool) -> tuple[object, ...]:
    """Return the figures for one size."""
    network, scenario = ring_with_chords(size, count, chained)
    empty = [node.id for node in network.nodes[-TRIALS:]]
    hosts = network.hosts[:count]
    firsts = [next(host for host in hosts if host.switch == switch) for switch in empty]
    bench = Bench(network, scenario)
    bench.connect(network.links)
    bench.add([host for host in hosts if host.switch not in empty])
    install, first_stall = bench.cost(lambda: None).whole, bench.stall
    while bench.aside:  # the request for a solve
        bench.aside.pop()()
    first = median(bench.cost(partial(bench.add, [host])).whole for host in firsts)
    bench.cost(partial(bench.add, hosts))
    bench.stall = 0.0
    further = median(bench.cost(partial(bench.add, [h])).whole for h in network.hosts[count:])
    classes, rules = bench.core.scope.classes, bench.loop.view.installed.values()
    row = size, count, len(classes), sum(map(len, rules))
    failing = random.Random(2).sample(network.links, 2 * TRIALS)

    def without(down: Sequence[Link]) -> list[Link]:
        return [link for link in network.links if link not in down]

    failures = [bench.failure(link, without(failing[:n])) for n, link in enumerate(failing, 1)]
    returns = (partial(bench.connect, without(failing[n + 1 :])) for n in range(TRIALS))
    back = median(bench.cost(change).whole for change in returns)
    for _ in range(3):
        bench.count()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    failure = (median(cost.whole for cost, _ in failures), median(c.repaired for c, _ in failures))
    times = install, first_stall, further, first, *failure, back, bench.stall
    figures = *row, *(round(seconds, 2) for seconds in times), peak
    if not compare:
        return *figures, *[""] * (len(HEADER) - len(figures))
    full = bench.full_compile()
    parts = (round(100 * seconds / full, 1) for seconds in (further, first))
    whole = [cost.whole / full / share for cost, share in failures if share]
    repaired = [cost.repaired / full / share for cost, share in failures if share]
    spreads = (f"{median(ratios):.1f} / {max(ratios):.1f}" for ratios in (whole, repaired))
    return *figures, round(full, 2), *parts, *spreads


def main(argv: Sequence[str] | None = None) -> None:
    """Print a row for each size."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", default=["100", "200"], metavar="SWITCHES[:HOSTS]")
    parser.add_argument("--chained", action="store_true", help="add a class that needs a firewall")
    parser.add_argument("--no-full", action="store_true", help="skip the slow full compile")
    options = parser.parse_args(argv)
    sizes = [[int(number) for number in size.split(":")] for size in options.sizes]
    runs = (partial(run, size[0], size[-1], options.chained, not options.no_full) for size in sizes)
    table("loop", HEADER, (measure(work).value for work in runs))


if __name__ == "__main__":
    main()
