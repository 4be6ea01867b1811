"""Time, memory and rules for Plan → Rules → update, on growing parts of one network's matrix."""

import argparse
import random
import statistics
import time
import tracemalloc
from dataclasses import replace

from benchmarks.common import data_dir, table
from ryu_sol.dataplane.compile import compile_rules
from ryu_sol.dataplane.installed import meanings
from ryu_sol.dataplane.rules import Features, Group, flows_of
from ryu_sol.dataplane.update import plan_update
from ryu_sol.formats.reading import read_topology
from ryu_sol.network.generators import gravity
from ryu_sol.network.topology import Host
from ryu_sol.network.traffic import traffic_classes
from ryu_sol.network.wiring import wired
from ryu_sol.planning import load_recipe, make_plan

OPEN_VSWITCH = Features(hashing=True, packet_in=True)
HEADER = (
    "switches with hosts", "classes", "rules", "flows a switch (median / most)",
    "most groups", "most labels", "first install s", "µs a rule", "peak bytes a rule",
    "re-plan s", "rules changed",
)  # fmt: skip


def plans(network, rng):
    """Return `te` plans for a gravity matrix, and again with each demand moved by up to 20%."""
    demands = gravity(network)
    moved = {pair: volume * rng.uniform(0.8, 1.2) for pair, volume in demands.items()}
    first = make_plan(load_recipe("te"), network, traffic_classes(demands))
    second = make_plan(load_recipe("te"), network, traffic_classes(moved), previous=first)
    return [replace(plan, routes=tuple(plan.routes)) for plan in (first, second)]


def timed_update(plan, network, previous):
    start = time.process_time()
    rules = compile_rules(plan, network, (), OPEN_VSWITCH, previous)
    changes = plan_update(previous, rules).size
    return rules, changes, time.process_time() - start


def row(topology, part):
    rng = random.Random(0)
    ends = rng.sample(topology.endpoints, round(part * len(topology.endpoints)))
    network = wired(replace(topology, hosts=[Host(f"h{end}", end) for end in ends]))
    first, second = plans(network, rng)
    rules, count, seconds = timed_update(first, network, {})
    _, changes, replan_seconds = timed_update(second, network, rules)
    tracemalloc.start()
    timed_update(first, network, {})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    flows = [len(flows_of(own)) for own in rules.values()]
    return (
        len(ends), len(first.routes), count, f"{statistics.median(flows):.0f} / {max(flows)}",
        max(sum(isinstance(entry, Group) for entry in own.values()) for own in rules.values()),
        max(len(meanings(own)) for own in rules.values()),
        round(seconds, 2), round(1e6 * seconds / count), peak // count,
        round(replan_seconds, 2), changes,
    )  # fmt: skip


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--network", default="Cogentco", help="a name among the REPETITA files")
    parser.add_argument("--parts", nargs="+", type=float, default=[0.125, 0.25, 0.5, 1])
    options = parser.parse_args(argv)
    topology = read_topology(str(next(data_dir().rglob(f"{options.network}.graph"))))
    table("rules", HEADER, (row(topology, part) for part in options.parts))


if __name__ == "__main__":
    main()
