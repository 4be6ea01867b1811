"""Which VLAN ids a running controller uses as labels."""

from itertools import cycle

import pytest

from ryu_sol.dataplane.installed import meanings
from ryu_sol.dataplane.pipeline import Table
from ryu_sol.dataplane.rules import TAGGED, Features, flows_of
from tests.control.simulation import Simulation
from tests.control.test_loop import CHAINED, RING
from tests.control.test_recovery import lossless


def test_a_label_is_not_given_out_again_for_ten_seconds_after_its_deletion():
    """Open vSwitch may forward by it for that long, from its datapath's cache."""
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


@pytest.mark.parametrize("labels", [[2, 4089], [3, 40], [1000, 1100]])
def test_the_range_of_labels_changes_under_traffic(labels):
    sim = lossless(Simulation(RING, "1 2 3", **CHAINED).settle(), port=80)
    sim.loop.reload(sim.scenario(labels=labels))
    sim.settle()
    flows = (flow for own in sim.rules.values() for flow in flows_of(own, Table.LABEL))
    assert all(labels[0] <= flow.value_of("vlan_vid") - TAGGED <= labels[1] for flow in flows)
