"""Re-plans and throughput under steady TCP on a busy machine, against a frozen plan. Needs root.

The controller runs for two minutes. It is then stopped, the rules that it had after 30 s are put
back, and the same connections show what that plan would have delivered.
"""

import argparse
import multiprocessing
import os
import time
from contextlib import contextmanager

from benchmarks.common import table
from benchmarks.fabric import build, settled

RING_WITH_CHORDS = [(1, 2), (2, 3), (3, 4), (4, 5), (5, 6), (1, 6), (1, 4), (2, 5), (3, 6)]
PAIRS = {
    "near": [(1, 3), (2, 4), (5, 1), (6, 2)],
    "shared": [(1, 4), (2, 5), (1, 3), (6, 4)],
}
CONNECTIONS = 4
START, STEADY, FROZEN, RECOVERY = 30, 90, 30, 5


def _spin(seconds):
    # As an unrelated process would: in a scheduling group of its own, at the usual priority.
    os.setsid()
    os.setpriority(os.PRIO_PROCESS, 0, 0)
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        pass


@contextmanager
def busy(cores, seconds):
    spinners = [multiprocessing.Process(target=_spin, args=(seconds,)) for _ in range(cores)]
    for spinner in spinners:
        spinner.start()
    try:
        yield
    finally:
        for spinner in spinners:
            spinner.kill()
            spinner.join()


def _rate(flows, seconds):
    before, start = sum(flows.received), time.monotonic()
    time.sleep(seconds)
    return 8 * (sum(flows.received) - before) / (time.monotonic() - start)


def _put_back(net, rules):
    for switch, lines in rules.items():
        groups = sorted((x for x in lines if x.startswith("group_id")), key=lambda x: "select" in x)
        flows = [line for line in lines if not line.startswith("group_id")]
        mods = ["flow delete", "group delete group_id=all"]
        mods += [f"group add {line}" for line in groups] + [f"flow add {line}" for line in flows]
        net.sandbox.run(
            "ovs-ofctl", "-OOpenFlow13", "bundle", net.bridge(switch), "-", stdin="\n".join(mods)
        )


def run(name, cores):
    seconds = 2 * (START + STEADY + FROZEN)
    pairs = [(f"h{src}", f"h{dst}") for src, dst in PAIRS[name]] * CONNECTIONS
    with settled(build(RING_WITH_CHORDS)) as net, busy(cores, seconds):
        counts = [net.controller.status()["counters"]["replans"]]
        flows = net.tcp(pairs, seconds)
        time.sleep(START)
        rules = {switch: net.rules(switch) for switch in net.switches}
        counts.append(net.controller.status()["counters"]["replans"])
        live = _rate(flows, STEADY)
        counts.append(net.controller.status()["counters"]["replans"])
        if os.environ.get("RYU_SOL_SHOW_LOG"):
            print(net.controller.log())
        net.controller.stop()
        _put_back(net, rules)
        time.sleep(RECOVERY)
        frozen = _rate(flows, FROZEN)
    replans = counts[1] - counts[0], counts[2] - counts[1]
    return name, *replans, f"{live / 1e6:.1f}", f"{frozen / 1e6:.1f}", f"{live / frozen:.1%}"


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PAIRS, default=list(PAIRS))
    parser.add_argument("--busy", type=int, default=os.cpu_count(), help="cores to keep busy")
    given = parser.parse_args(argv)
    header = ["pairs", "re-plans in 30 s", "later (target: 2)", "Mbit/s", "frozen", "target: 96%"]
    table("calm", header, (run(name, given.busy) for name in given.only))


if __name__ == "__main__":
    main()
