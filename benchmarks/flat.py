"""How many entries a single-table switch holds, and how long flattening takes."""

import argparse
import time
from dataclasses import replace
from itertools import product

from benchmarks.common import table
from ryu_sol.dataplane.access import Access
from ryu_sol.dataplane.compile import compile_rules
from ryu_sol.dataplane.profiles import fitted
from ryu_sol.dataplane.rules import TCP, Features, flows_of
from ryu_sol.dataplane.translator import Translator
from ryu_sol.formats.profiles import PROFILES
from ryu_sol.model.plan import Plan
from ryu_sol.model.repair import repaired
from ryu_sol.network.topology import Host, Link, Middlebox, Network, Node
from ryu_sol.network.traffic import Match, Policy, TrafficClass, with_default
from ryu_sol.network.wiring import wired

WEB = Policy("web", Match(TCP, dst_port=80), ("fw",))
HEADER = (
    "switches", "hosts on each", "classes", "multi-table", "single-table",
    "without source checks", "ms to flatten", "ms again",
)  # fmt: skip


def ring(switches, hosts):
    """Return a ring with hosts everywhere and one firewall."""
    ids = [str(number) for number in range(1, switches + 1)]
    links = [Link(src, dst, 1e9) for src, dst in zip(ids, [*ids[1:], ids[0]], strict=True)]
    attached = [Host(f"h{at}-{number}", at) for at in ids for number in range(hosts)]
    return wired(Network(list(map(Node, ids)), links, [Middlebox("fw", "fw", "1")], attached))


def fullest(plan, network, policies, features):
    """Return the most flow entries on any switch, and the milliseconds to translate them, twice."""
    ports = {
        n.dpid: frozenset(h.port for h in network.hosts if h.switch == n.id) for n in network.nodes
    }
    rules = compile_rules(plan, network, policies, features, access=Access(ports, {}, {}, 1e7))
    found = []
    for own in rules.values():
        translator, times = Translator(features), []
        for _ in range(2):
            start = time.process_time()
            held, _ = translator.translation(own)
            times.append(round(1000 * (time.process_time() - start)))
        found.append((len(flows_of(held)), *times))
    return max(found)


def row(switches, hosts, policies):
    network, policies = ring(switches, hosts), with_default(policies)
    ends = product(network.endpoints, network.endpoints, policies)
    classes = [TrafficClass(src, dst, 0.0, policy) for src, dst, policy in ends]
    plan = repaired(Plan((), 0.0), network, classes)
    single = fitted(Features(packet_in=True), PROFILES["one-table"], policies)
    kinds = replace(single, single_table=False), single, replace(single, check_sources=False)
    multi, checking, trusting = (fullest(plan, network, policies, kind) for kind in kinds)
    named = "a chain for TCP port 80" if len(policies) > 1 else "none"
    return switches, hosts, named, multi[0], checking[0], trusting[0], *checking[1:]


def main(argv=None):
    argparse.ArgumentParser(description=__doc__).parse_args(argv)
    cases = product([(4, 2), (8, 4), (8, 24)], [(), (WEB,)])
    table("flat", HEADER, (row(*size, policies) for size, policies in cases))


if __name__ == "__main__":
    main()
