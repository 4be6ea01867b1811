"""Throughput, loss and repair time on an emulated network. Needs root."""

import argparse
import random
import re
import time
from contextlib import contextmanager
from itertools import cycle, islice, pairwise

import networkx as nx

from benchmarks.common import table
from ryu_sol.emulation.controller import Launch
from ryu_sol.emulation.running import emulate
from ryu_sol.emulation.sandbox import wait_until
from ryu_sol.formats.scenario import Scenario

TOKEN = {"RYU_SOL_TOKEN": "token-for-benchmarks"}
# Two ways of three links from h1 to h2.
LADDER = [(1, 3), (3, 5), (2, 5), (1, 4), (4, 6), (2, 6)]
TWO_HOSTS = {"h1": {"switch": 1}, "h2": {"switch": 2}}
REPEATS = 5


def build(links, hosts=None, capacity="10 Mbit/s"):
    """Return a network; by default each switch has a host."""
    given = {"topology": {"links": [list(link) for link in links]}, "hosts": hosts}
    return Scenario.model_validate({**given, "link_capacity": capacity}).network()


def launch(**settings):
    """Return a te controller that is told the capacity of links, and nothing of the topology."""
    return Launch("te", {"link_capacity": "10 Mbit/s", **settings}, env=TOKEN)


@contextmanager
def settled(network, *launches):
    """Yield a network once every host is reached and the controller has nothing left to do."""
    with emulate(network, *(launches or [launch()])) as net:
        net.wait_discovered()
        net.wait_reachable()
        net.controller.wait_settled()
        yield net


def busiest(net, links):
    """Return which of the links carries the most just now, if any carries more than probes."""
    before = {link: sum(net.carried(link)) for link in links}
    time.sleep(0.06)
    carried, link = max((sum(net.carried(link)) - before[link], link) for link in links)
    return link if carried > 4000 else None


def move_stream(net, times):
    """Push a stream from one side of the ladder to the other by draining; return the stream."""
    sides = ["3-5", "4-6"]
    with net.udp("h1", "h2") as stream:
        stream.wait_received()
        for _ in range(times):
            used = wait_until(lambda: busiest(net, sides), "the stream to take a side")
            net.controller.post("drain", {"link": used})
            moved = set(sides) - {used}
            wait_until(lambda: busiest(net, sides) in moved, "the stream to move")  # noqa: B023
            net.controller.post("undrain", {"link": used})
        net.controller.wait_settled()
    return stream


def two_paths():
    with settled(build([(1, 2), (1, 3), (3, 4), (2, 4)], TWO_HOSTS)) as net:
        net.tcp([("h1", "h2")] * 16, seconds=8).wait()
        rate = net.tcp([("h1", "h2")] * 16, seconds=8).wait().throughput
    yield (
        "16 connections over two 10 Mbit/s paths",
        "at least 16 Mbit/s",
        f"{rate / 1e6:.1f} Mbit/s",
    )


def replans():
    with settled(build(LADDER, TWO_HOSTS)) as net:
        stream = move_stream(net, 100)
    yield "100 re-plans that move the stream", "0 lost", f"{stream.lost} of {stream.sent:,} lost"


def _disturbed(net, disturb, successor):
    """Return the loss and the rules changed from a fault until well after it, at steady demand."""
    with net.udp("h1", "h2") as stream:
        stream.wait_received(8000)
        net.controller.wait_settled()
        before = {(switch, rule) for switch in net.switches for rule in net.rules(switch)}
        start = time.monotonic()
        disturb()
        successor.wait_settled()
        stream.wait_received(8000)
        elapsed = time.monotonic() - start
        after = {(switch, rule) for switch in net.switches for rule in net.rules(switch)}
        dumps = "".join(net.ofctl("dump-flows", switch) for switch in net.switches)
    # A flow that was deleted and put back looks the same, but is younger.
    young = sum(float(age) < elapsed for age in re.findall(r"duration=([\d.]+)s", dumps))
    return f"{stream.lost} of {stream.sent:,} lost, {max(len(before ^ after), young)} rules changed"


def restart():
    target = "0 lost, 0 rules changed"
    with settled(build(LADDER, TWO_HOSTS)) as net:
        yield "kill -9 and restart", target, _disturbed(net, net.controller.restart, net.controller)
    with settled(build(LADDER, TWO_HOSTS), launch(role="active"), launch(role="standby")) as net:
        active, standby = net.controllers

        def take_over():
            active.kill()
            wait_until(lambda: standby.status().get("role") == "active", "the standby to take over")

        yield "standby takes over", target, _disturbed(net, take_over, standby)


def _loss_on_cut(net, links):
    with net.udp("h1", "h2") as stream:
        stream.wait_received()
        link = wait_until(lambda: busiest(net, links), "the stream to take a side")
        net.set_link(link, up=False)
        stream.wait_received(1000)
    net.set_link(link, up=True)
    net.wait_discovered()
    net.controller.wait_settled()
    return stream.lost


def link_down():
    places = [
        ("next to the ingress", 20, ["1-3", "1-4"]),
        ("in the middle", 100, ["3-5", "4-6"]),
        ("next to the egress", 100, ["2-5", "2-6"]),
    ]
    with settled(build(LADDER, TWO_HOSTS)) as net:
        for place, most, links in places:
            losses = ", ".join(str(_loss_on_cut(net, links)) for _ in range(REPEATS))
            yield f"link down {place}", f"at most {most} lost", f"{losses} lost"


def _forty_switches():
    """Return a ring of 40 switches with 20 chords, and a host on each."""
    ends = random.Random(0).sample(range(1, 41), 40)
    chords = zip(ends[::2], ends[1::2], strict=True)
    ring = pairwise(islice(cycle(range(1, 41)), 41))
    return build([sorted(link) for link in (*ring, *chords)])


def _outage(net, src, dst, fault):
    """Return the packets that a stream loses when `fault` hits the middle of its path."""
    ends = {host.switch for host in net.network.hosts if host.name in (src, dst)}
    inner = [link.name for link in net.network.links if not {link.src, link.dst} & ends]
    with net.udp(src, dst) as stream:
        # Otherwise the re-plan for this new demand could move it, and pass for a repair.
        stream.wait_received(6000)
        net.controller.wait_settled()
        link = wait_until(lambda: busiest(net, inner), "the stream to cross an inner link")
        fault(link, True)
        stream.wait_received(1000)
    fault(link, False)
    net.wait_discovered()
    net.controller.wait_settled()
    return stream.lost


def forty():
    with emulate(_forty_switches(), launch(), connect=False) as net:
        start = time.monotonic()
        net.connect([net.controller.target])
        net.wait_reachable(pairwise(net.hosts), 60)
        net.wait_reachable(timeout=60)
        seconds = time.monotonic() - start
        net.controller.wait_settled(60)
        rules = sum(len(net.rules(switch)) for switch in net.switches)
        yield "40 switches: all pairs reachable", "within 5 s", f"{seconds:.1f} s, {rules:,} rules"

        graph = nx.Graph((link.src, link.dst) for link in net.network.links)
        at = {host.name: host.switch for host in net.network.hosts}
        pairs = [
            (src, max(at, key=lambda dst: nx.shortest_path_length(graph, at[src], at[dst])))
            for src in ("h1", "h15")
        ]
        silent = [_outage(net, *pair, net.set_silent) / 1000 for pair in pairs]
        intervals = ", ".join(f"{outage / Scenario().probe_interval:.1f}" for outage in silent)
        yield "40 switches: silent link loss", "4 probe intervals", f"{intervals} intervals"
        cut = [_outage(net, *pair, lambda k, down: net.set_link(k, not down)) for pair in pairs]
        yield "40 switches: link down", "at most 100 lost", f"{', '.join(map(str, cut))} lost"


CASES = {case.__name__: case for case in (two_paths, replans, restart, link_down, forty)}


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES))
    chosen = parser.parse_args(argv).only
    table("fabric", ["event", "target", "measured"], (r for name in chosen for r in CASES[name]()))


if __name__ == "__main__":
    main()
