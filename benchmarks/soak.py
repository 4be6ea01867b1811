"""Random link, switch, middlebox, solver and controller faults under traffic. Needs root.

After each fault, and again after it is mended, all connected hosts must reach each other. No packet
may skip its chain at any moment, and no rules, groups, labels or memory may leak.
"""

import argparse
import os
import random
import signal
import sys
import time
from collections import Counter
from contextlib import contextmanager, suppress

from benchmarks import soak_checks as checks
from benchmarks.common import RESULTS, table
from ryu_sol.emulation.controller import Launch
from ryu_sol.emulation.running import emulate
from ryu_sol.errors import SolError
from ryu_sol.formats.scenario import Scenario
from ryu_sol.network.units import parse_duration

# A ring with chords and a parallel link. Switch 8 hangs on one link, so the network can part.
LINKS = ["12", "23", "34", "45", "56", "67", "17", "26", "35", "14", "14", "58"]
SCENARIO = {
    "link_capacity": "10 Mbit/s",
    "interval": 1,
    "probe_interval": 0.5,
    "middleboxes": {
        "fw1": {"service": "fw", "switch": 2, "in_port": 10, "out_port": 11, "capacity": 5e6},
        "fw2": {"service": "fw", "switch": 6, "in_port": 10, "out_port": 11, "capacity": 5e6},
        "ids1": {"service": "ids", "switch": 3, "in_port": 10, "capacity": 5e6},
        "ids2": {"service": "ids", "switch": 7, "in_port": 10, "capacity": 5e6},
    },
    "classes": {
        "guarded": {"match": {"ip_proto": "udp", "dst_port": checks.PORT}, "chain": ["fw", "ids"]}
    },
}


# Each fault yields its subject and the network that is left, and is mended afterwards.
def link_down(net, chance):
    links = [link.name for link in chance.sample(net.network.links, chance.randint(1, 2))]
    for link in links:
        net.set_link(link, up=False)
    yield " and ".join(links), net.network.without(links=links)
    for link in links:
        net.set_link(link, up=True)


def link_silent(net, chance):
    link = chance.choice(net.network.links).name
    net.set_silent(link, True)
    yield link, net.network.without(links=[link])
    net.set_silent(link, False)


def link_flaps(net, chance):
    link = chance.choice(net.network.links).name
    for up in [False, True] * 4:
        net.set_link(link, up)
        time.sleep(chance.uniform(0, 0.2))
    yield link, net.network


def switch_dies(net, chance):
    switch = chance.choice(net.network.nodes).id
    net.set_switch(switch, up=False)
    yield switch, net.network.without(nodes=[switch])
    net.set_switch(switch, up=True)


def switch_reboots(net, chance):
    switch = chance.choice(net.network.nodes).id
    net.reboot(switch)
    yield switch, net.network


def rules_deleted(net, chance):
    switch = chance.choice(net.network.nodes).id
    net.ofctl(chance.choice(["del-flows", "del-groups"]), switch)
    yield switch, net.network


def box_dies(net, chance):
    box = chance.choice(sorted(net.boxes))
    net.set_box(box, up=False)
    yield box, net.network.without(middleboxes=[box])
    net.set_box(box, up=True)


def box_hangs(net, chance):
    """It stops forwarding while its ports stay up."""
    box = chance.choice(sorted(net.boxes))
    net.boxes[box].set_hung(True)
    yield box, net.network.without(middleboxes=[box])
    net.boxes[box].set_hung(False)


def link_overloaded(net, chance):
    """Five times a link's rate into switch 8, which has only one. No link may be given up."""
    sender, began = chance.choice(sorted(net.hosts.keys() - {"h8"})), time.time()
    net.udp(sender, "h8", 5 * 10e6 / 12_000, size=1500, seconds=6).wait()
    checks.no_link_lost(net, since=began)
    yield f"from {sender}", net.network


def host_moves(net, chance):
    host = chance.choice(net.network.hosts)
    for switch in chance.choice(net.network.nodes).id, host.switch:
        net.move_host(host.name, switch)
        checks.all_reach(net, net.network)
    yield host.name, net.network


def solver_killed(net, chance):
    net.controller.post("replan")
    time.sleep(chance.uniform(0, 0.1))
    for solver in net.controller.children():
        with suppress(ProcessLookupError):
            os.kill(solver, signal.SIGKILL)
    yield "", net.network


def controller_reloads(net, _chance):
    net.controller.process.send_signal(signal.SIGHUP)
    yield "", net.network


def controller_killed(net, chance):
    """In the middle of a repair, so that it has half an update to take over."""
    link = chance.choice(net.network.links).name
    net.set_link(link, up=False)
    time.sleep(chance.uniform(0, 0.1))
    net.controller.restart()
    yield f"as {link} fails", net.network.without(links=[link])
    net.set_link(link, up=True)


FAULTS = [link_down, link_silent, link_flaps, switch_dies, switch_reboots, rules_deleted, box_dies]
FAULTS += [box_hangs, link_overloaded, host_moves]
FAULTS += [solver_killed, controller_reloads, controller_killed]


def one_round(net, chance, fault):
    """Run one fault under new traffic; return its subject and the chained packets delivered."""
    pairs = [tuple(chance.sample(sorted(net.hosts), 2)) for _ in range(5)]
    taps = {name: net.tap(name) for name in net.boxes}
    streams = [net.udp(*pair, 150, size=600, port=checks.PORT, flows=8) for pair in pairs[:3]]
    # Light enough for what any fault leaves, so that a lost packet is never a full queue's doing.
    net.tcp(pairs[3:] * 4, seconds=300, rate=chance.uniform(0.05e6, 0.3e6))
    with contextmanager(fault)(net, chance) as (subject, left):
        print(fault.__name__, subject, end=": ", flush=True)
        checks.all_reach(net, left)
    net.wait_discovered(checks.PATIENCE)
    checks.all_reach(net, net.network)
    net.stop_traffic()
    checks.no_chain_skipped(net, streams, taps)
    return sum(stream.received for stream in streams)


def soak(net, seconds, chance, faults):
    """Yield the rows of the summary; raise at the first check that fails."""
    net.wait_discovered()
    net.wait_reachable()
    memory, done, delivered, sizes = checks.Memory(), Counter(), 0, []
    start = time.monotonic()
    deck = []
    while (progress := (time.monotonic() - start) / seconds) < 1:
        deck = deck or chance.sample(faults, len(faults))
        fault = deck.pop()
        # A leak only shows in a process that lives long.
        if (
            fault in (controller_killed, solver_killed)
            and 0.3 < progress < 0.7
            and faults == FAULTS
        ):
            continue
        began = time.monotonic()
        delivered += one_round(net, chance, fault)
        sizes.append(checks.no_rules_leaked(net, sizes))
        resident = memory.check(net.controller)
        done[fault.__name__] += 1
        print(f"{time.monotonic() - began:.1f} s, {sizes[-1]} rules, {resident / 1e6:.0f} MB")
    return [
        *((name.replace("_", " "), count) for name, count in sorted(done.items())),
        ("chained packets checked", f"{delivered:,}"),
        ("rules: first, most, last", f"{sizes[0]}, {max(sizes)}, {sizes[-1]}"),
        ("most growth of a process", f"{memory.growth / 1e6:.1f} MB"),
    ]


def main(argv=None):
    names = [fault.__name__ for fault in FAULTS]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--duration", type=parse_duration, default="20min")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    given = parser.parse_args(argv)
    faults = [fault for fault in FAULTS if fault.__name__ in given.only]
    topology = {"nodes": list("12345678"), "links": [list(link) for link in LINKS]}
    network = Scenario.model_validate({**SCENARIO, "topology": topology}).network()
    RESULTS.mkdir(exist_ok=True)
    log = RESULTS / "soak.log"
    log.write_text("")
    launch = Launch("simple", SCENARIO, env={"RYU_SOL_TOKEN": "token-for-the-soak"}, log=log)
    with emulate(network, launch) as net:
        try:
            rows = soak(net, given.duration, random.Random(given.seed), faults)
        except SolError as failure:
            rules = (f"{switch}: {rule}\n" for switch in net.switches for rule in net.rules(switch))
            (RESULTS / "soak.rules").write_text("".join(rules))
            sys.exit(f"\nFAILED with seed {given.seed}: {failure}\nSee soak.* in {RESULTS}")
    table("soak", ["what", "measured"], rows)


if __name__ == "__main__":
    main()
