"""Open vSwitch may forward by a deleted label for 10 s, from its datapath's cache."""

from itertools import cycle

from ryu_sol.dataplane.installed import meanings
from ryu_sol.dataplane.rules import Features
from tests.control.simulation import Simulation


def test_a_label_is_not_given_out_again_for_ten_seconds_after_its_deletion():
    bare = Features(failover_groups=0, packet_in=True)
    sim = Simulation("1-2 2-3 2-4 3-5 4-5", "1 5", features=bare).settle()
    last_seen, reused_after = {}, []

    def watch():
        for label in meanings(sim.rules[2]):
            if (unused_for := sim.now - last_seen.get(label, sim.now)) > 0.1:
                reused_after.append(unused_for)
            last_seen[label] = sim.now

    for link, _ in zip(cycle(["2-3", "2-4"]), range(9), strict=False):
        sim.loop.drain(link=link)
        for _ in range(60):
            sim.run(0.05)
            watch()
        sim.loop.drain(link=link, drain=False)
    assert reused_after
    assert min(reused_after) > 10
