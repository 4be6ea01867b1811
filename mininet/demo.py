"""Runs topologies/abilene.yaml twice, on single shortest paths and under ryu_sol.apps.simple.

Every figure that it prints is measured on real packets. It needs root, and takes about a minute.
"""

import sys
from dataclasses import replace
from pathlib import Path

from ryu_sol.emulation import trial
from ryu_sol.emulation.running import emulate
from ryu_sol.emulation.scenarios import box_setups, prepare
from ryu_sol.errors import SolError
from ryu_sol.formats.scenario import load_scenario
from ryu_sol.network.units import format_rate

HERE = Path(__file__).parent
CONNECTIONS = 16
WARM_UP, MEASURED = 6, 6


def say(line):
    print(f"  {line}", flush=True)


def throughput(net, pairs, port=5001):
    """Load the network so that the controller sees the demand, then measure new connections."""
    connections = [pair for pair in pairs for _ in range(CONNECTIONS)]
    net.tcp(connections, WARM_UP, port=port).wait()
    return net.tcp(connections, MEASURED, port=port).wait().throughput


def show_firewall(net, src, dst):
    print("\nThe firewalls run nftables, and allow only port 80", flush=True)
    allowed, forbidden = (net.request(src, dst, port) for port in (80, 22))
    for port, kind, verdict in ((80, "An allowed", allowed), (22, "A forbidden", forbidden)):
        outcome = "did not get through" if verdict == "blocked" else "got through"
        say(f"{kind} connection, from {src} to port {port} of {dst}, {outcome}")
    if (allowed, forbidden) != ("answered", "blocked"):
        sys.exit(f"That is wrong. The controller's log ends:\n{net.controller.last_words()}")


def show_chains(net, pairs):
    print("\nWeb traffic must cross a firewall and then an IDS", flush=True)
    before = {name: box.packets() for name, box in net.boxes.items()}
    say(f"Delivered {format_rate(throughput(net, pairs, port=80))}")
    for name, box in net.boxes.items():
        place = net.network.node(net.network.middlebox(name).switch).label
        say(f"{name} in {place} passed {box.packets() - before[name]:,} packets")


def main():
    scenario = load_scenario(HERE.parent / "topologies" / "abilene.yaml")
    network, launch = prepare(scenario)
    host_at = {host.switch: host.name for host in network.hosts}
    demands = scenario.demand_series(network)[0]
    pairs = [(host_at[src], host_at[dst]) for src, dst in demands]

    print("An Abilene-shaped network of 10 Mbit/s links, under ryu_sol.apps.simple", flush=True)
    with emulate(network, launch, boxes=box_setups(scenario)) as net:
        say(f"Dashboard: {net.controller.url}")
        if not (trial.check_discovery(net, say) and trial.check_reach(net, say)):
            sys.exit(f"The controller's log ends:\n{net.controller.last_words()}")
        show_firewall(net, *pairs[0])
        show_chains(net, pairs)
        print(f"\nOther traffic, {CONNECTIONS} TCP connections each", flush=True)
        for src, dst in demands:
            say(f"from {network.node(src).label} to {network.node(dst).label}")
        ours = throughput(net, pairs)
        say(f"Optimised paths:       {format_rate(ours)}")

    with emulate(network, replace(launch, app=str(HERE / "shortest.py"))) as net:
        net.wait_discovered()
        net.wait_reachable()
        baseline = throughput(net, pairs)
        say(f"Single shortest paths: {format_rate(baseline)}")
    print(f"\nThe optimised paths carried {ours / baseline:.2f} times as much.")


if __name__ == "__main__":
    try:
        main()
    except SolError as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
