"""Settling time and loss on an emulated grid with a host on each switch. Needs root."""

import argparse
import time
from itertools import product

import networkx as nx

from benchmarks.common import table
from benchmarks.fabric import build, launch
from ryu_sol.emulation.running import emulate
from ryu_sol.emulation.sandbox import wait_until

PATIENCE = 120
POLL = 0.2
"""Seconds between looks at the status, each of which takes the controller some 40 ms."""
CUTS = {
    "the link next to the ingress": lambda grid, way: [way[:2]],
    "a link in the middle": lambda grid, way: [way[len(way) // 2 :][:2]],
    "the link next to the egress": lambda grid, way: [way[-2:]],
    "two links of the path at once": lambda grid, way: [way[2:4], way[-4:-2]],
    "all links of a switch in the middle": lambda grid, way: list(grid.edges(way[len(way) // 2])),
}
"""The links to cut, given the switches of the stream's path. None is mended in between."""


def grid(side):
    """Return a square grid whose switches are numbered row by row, from 1."""
    cells = list(product(range(side), repeat=2))
    number = {cell: n for n, cell in enumerate(cells, 1)}
    beside = ((cell, (cell[0] + down, cell[1] + 1 - down)) for cell in cells for down in (0, 1))
    return build([(number[a], number[b]) for a, b in beside if b in number], capacity="1 Gbit/s")


def wait_for(net, **wanted):
    """Return the controller's status once it has these values."""

    def status():
        now = net.controller.status()
        return now if wanted.items() <= now.items() else None

    return wait_until(status, f"a status with {wanted}", PATIENCE, POLL)


def settling(net):
    """Yield how long the controller takes after all hosts have sent their first packet."""
    net.wait_discovered(PATIENCE)
    wait_for(net, settled=True)
    hosts, appeared = list(net.hosts), time.monotonic()
    net.unreachable(zip(hosts, hosts[1:] + hosts[:1], strict=True), timeout=0.2)
    wait_for(net, classes=len(hosts) * (len(hosts) - 1))
    yield "every class has its rules", "", f"{time.monotonic() - appeared:.1f} s"
    rules = wait_for(net, settled=True)["rules"]
    yield "settled", "within 5 s", f"{time.monotonic() - appeared:.1f} s, {rules:,} rules"


def path_of(net, graph, stream, ends):
    """Return the switches that a stream crosses, by the bytes on each link."""
    before = {(a, b): sum(net.carried(name)) for a, b, name in graph.edges(data="name")}
    stream.wait_received(500)
    grown = {k: sum(net.carried(graph.edges[k]["name"])) - bytes_ for k, bytes_ in before.items()}
    half = max(grown.values()) / 2
    return nx.shortest_path(nx.Graph(k for k in grown if grown[k] > half), *ends)


def losses(net, src, dst):
    """Yield what a stream of 1,000 packets a second loses, from each cut until all has settled."""
    graph = nx.Graph((link.src, link.dst, {"name": link.name}) for link in net.network.links)
    for kind, choose in CUTS.items():
        with net.udp(src.name, dst.name) as stream:
            cut = choose(graph, path_of(net, graph, stream, (src.switch, dst.switch)))
            names = [graph.edges[ends]["name"] for ends in cut]
            # One command, so that the links go down together.
            commands = "\n".join(f"link set {end} down" for k in names for end in net.ends(k))
            net.sandbox.run("ip", "-batch", "-", stdin=commands)
            graph.remove_edges_from(cut)
            wait_for(net, links=graph.number_of_edges())
            stream.wait_received(200)
            wait_for(net, settled=True)
        yield f"cut: {kind}", "at most 100 lost", f"{stream.lost} of {stream.sent:,} lost"


def rows(side):
    with emulate(grid(side), launch(link_capacity="1 Gbit/s")) as net:
        yield from settling(net)
        hosts = net.network.hosts
        yield from losses(net, hosts[side + 1], hosts[-side - 2])


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=10)
    options = parser.parse_args(argv)
    table("grid", ["event", "target", "measured"], rows(options.side))


if __name__ == "__main__":
    main()
