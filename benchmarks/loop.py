"""How long the control loop takes to repair, and how long it holds up the event loop."""

import argparse
import random
from collections.abc import Callable, Sequence
from functools import partial
from time import process_time

from benchmarks.common import measure, table
from ryu_sol.control.actions import Send
from ryu_sol.control.demand.counters import Reading
from ryu_sol.control.discovery.links import Port, SwitchPort
from ryu_sol.control.loop import Loop
from ryu_sol.dataplane.pipeline import Table
from ryu_sol.dataplane.rules import Features, flows_of
from ryu_sol.dataplane.wiring import Wiring
from ryu_sol.formats.scenario import Scenario
from ryu_sol.network.topology import Link, Network, Node
from ryu_sol.network.wiring import wired


class Bench:
    """A loop on switches that confirm every change at once."""

    def __init__(self, size: int) -> None:
        rng, ids = random.Random(1), [str(n) for n in range(1, size + 1)]
        ends = [*zip(ids, ids[1:] + ids[:1], strict=True), *(rng.sample(ids, 2) for _ in ids[::2])]
        self.network = wired(Network([Node(n) for n in ids], [Link(a, b, 1e9) for a, b in ends]))
        self.aside: list[Callable[[], None]] = []
        self.loop = Loop("te", "te", Scenario(), executor=self.aside.append)
        self.now = self.stall = 0.0
        fabric = Wiring(self.network)
        for switch, dpid in fabric.dpids.items():
            (host,) = fabric.hosts[switch]
            ports = dict.fromkeys([host.port or 0, *fabric.exits[switch]], Port(True, 1e9))
            self.loop.datapath_connect(dpid, Features(hashing=True, packet_in=True), ports, {}, 0)
            self.loop.core.discovery.host_seen(host.mac or "", SwitchPort(dpid, host.port or 0), 0)

    def timed(self, call: Callable[[], object]) -> None:
        """Make a call as the event loop would."""
        started = process_time()
        call()
        self.stall = max(self.stall, process_time() - started)

    def poll(self) -> None:
        """Let the loop act once."""
        for action in self.loop.poll(self.now):
            if isinstance(action, Send):
                self.loop.core.installer.acknowledged(action.dpid)

    def follow(self, links: Sequence[Link]) -> float:
        """Return the time until the rules fit these links."""
        started, self.now = process_time(), self.now + 60
        self.loop.core.discovery.links.told(map(self.loop.core.discovery.config.cable_of, links))
        self.timed(self.poll)
        while not self.loop.core.rollout.current:
            while self.aside:
                self.aside.pop()()
            self.timed(self.poll)
        return process_time() - started

    def count(self) -> None:
        """Read a round of counters, in which every class has traffic."""
        self.now += 2
        estimator, moved = self.loop.core.estimator, Reading(int(1000 * self.now), self.now)
        for dpid, rules in self.loop.core.installer.installed.items():
            tags = (flow.value_of("metadata") or 0 for flow in flows_of(rules, Table.CLASS))
            estimator.ports_read(dpid, {1: (moved, moved)})
            estimator.classes_read(dpid, dict.fromkeys(tags, moved))
        self.timed(lambda: self.loop.counters_read(self.now))


def run(size: int) -> tuple[object, ...]:
    """Return the figures for one size."""
    bench = Bench(size)
    bench.follow(bench.network.links)
    bench.stall = 0.0
    for _ in range(3):
        bench.count()
    repair = bench.follow(bench.network.links[1:])
    rules = sum(map(len, bench.loop.core.installer.in_force.values()))
    return size, len(bench.loop.core.rollout.plan.routes), rules, repair, bench.stall


def main(argv: Sequence[str] | None = None) -> None:
    """Print a row for each size."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", type=int, nargs="*", default=[10, 40, 100, 200])
    header = "switches", "classes", "rules", "repair after a link fails (s)", "longest stall (s)"
    sizes = parser.parse_args(argv).sizes
    table("loop", header, (measure(partial(run, size)).value for size in sizes))


if __name__ == "__main__":
    main()
