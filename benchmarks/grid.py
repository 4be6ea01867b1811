"""Settling time and loss on an emulated grid with a host on each switch. Needs root."""

import argparse
import random
import time
from itertools import pairwise, product

from benchmarks.common import table
from benchmarks.fabric import build, busiest, flowing, launch
from ryu_sol.emulation.running import emulate
from ryu_sol.emulation.sandbox import wait_until

PATIENCE = 120
POLL = 0.25
"""Each status takes the controller some 40 ms at this size."""


def grid(side):
    """Return a square grid whose switches are numbered row by row, from 1."""
    cells = list(product(range(side), repeat=2))
    number = {cell: n for n, cell in enumerate(cells, 1)}
    beside = ((cell, (cell[0] + down, cell[1] + 1 - down)) for cell in cells for down in (0, 1))
    return build([(number[a], number[b]) for a, b in beside if b in number], capacity="1 Gbit/s")


def settling(net):
    """Return the seconds from when the controller knows all hosts until it has nothing to do."""
    net.wait_discovered(PATIENCE)
    net.controller.wait_settled(PATIENCE)
    net.unreachable(pairwise(net.hosts), timeout=0.2)  # so each host sends its first packet
    appeared = time.monotonic()

    def is_settled():
        status = net.controller.status()
        return status.get("hosts") == len(net.hosts) and status["settled"]

    wait_until(is_settled, "the network to settle", PATIENCE, POLL)
    return time.monotonic() - appeared


def loss_on_cut(net, src, dst, rng):
    """Return what a stream of 1,000 packets a second loses when a link of its path is cut."""
    with net.udp(src, dst) as stream:
        flowing(stream, 500)
        names = [link.name for link in net.network.links]
        link = wait_until(lambda: busiest(net, rng.sample(names, 8)), "a link of the path", 60, 0)
        net.set_link(link, up=False)
        wait_until(lambda: net.controller.status()["links"] < len(names), "the cut to be seen")
        net.controller.wait_settled(PATIENCE)
    net.set_link(link, up=True)
    net.wait_discovered(PATIENCE)
    net.controller.wait_settled(PATIENCE)
    return f"{stream.lost} ({link})"


def rows(side, cuts):
    with emulate(grid(side), launch(link_capacity="1 Gbit/s")) as net:
        seconds = settling(net)
        rules = net.controller.status()["rules"]
        yield "settled after the last host", "within 5 s", f"{seconds:.1f} s, {rules:,} rules"
        hosts, rng = list(net.hosts), random.Random(0)
        corners = [(hosts[0], hosts[-1]), (hosts[side - 1], hosts[-side])]
        for number in range(cuts):
            yield "a cut", "at most 100 lost", loss_on_cut(net, *corners[number % 2], rng)


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=10)
    parser.add_argument("--cuts", type=int, default=6)
    options = parser.parse_args(argv)
    table("grid", ["event", "target", "measured"], rows(options.side, options.cuts))


if __name__ == "__main__":
    main()
