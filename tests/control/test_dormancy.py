"""Meters, sleeping links and the scaling hook, on simulated switches."""

import pytest

from ryu_sol.dataplane.edge import CLASS_METERS
from ryu_sol.dataplane.rules import Meter
from tests.control.simulation import Simulation
from tests.control.test_loop import RING


def limits(sim):
    entries = (entry for own in sim.rules.values() for entry in own.values())
    return [1000 * e.rate for e in entries if isinstance(e, Meter) and e.id in CLASS_METERS]


def test_a_meter_is_lifted_when_there_is_room_again():
    sim = Simulation("1-3 2-3 3-4", "1 2 4", "maxflow", options={"fair": True})
    sim.traffic = {("h1", "h3"): 8e6, ("h2", "h3"): 8e6}
    sim.run(6)
    assert limits(sim) == pytest.approx([5e6, 5e6], rel=0.03)
    # TCP offers no more than its meter lets through.
    sim.traffic = {("h1", "h3"): 5e6}
    sim.until(lambda: not limits(sim), 10)


def test_a_meter_does_not_choke_demand_that_grows():
    sim = Simulation("1-3 2-3 3-4", "1 2 4", "maxflow", options={"fair": True})
    sim.traffic = {("h1", "h3"): 8e6, ("h2", "h3"): 8e6}
    sim.run(6)
    sim.traffic = {("h1", "h3"): 16e6}
    sim.until(lambda: limits(sim) == pytest.approx([10e6], rel=0.03), 10)


TIERS = {
    "options": {"fair": True},
    "classes": {"gold": {"match": {"dst_port": 22}, "priority": 2}},
}


def test_a_refused_class_is_let_in_again_although_it_has_fallen_silent():
    sim = Simulation("1-3 2-3 3-4", "1 2 4", "maxflow", **TIERS)
    sim.traffic = {("h1", "h3", "gold"): 10e6, ("h2", "h3"): 5e6}
    sim.until(lambda: not sim.trace("h2", "h3"), 10)
    # Its TCP backs off to a retransmission now and then.
    sim.traffic["h2", "h3"] = 1e3
    sim.run(8)
    sim.traffic["h1", "h3", "gold"] = 3e6
    sim.until(lambda: sim.trace("h2", "h3"), 10)


def test_a_link_that_meters_keep_full_does_not_swell_the_higher_tier():
    sim = Simulation("1-3 2-3 3-4", "1 2 4", "maxflow", **TIERS)
    sim.traffic = {("h1", "h3", "gold"): 7e6, ("h2", "h3"): 6e6}
    sim.until(lambda: limits(sim), 10)
    sim.traffic["h2", "h3"] = 3e6
    sim.run(8)
    for _ in range(10):
        sim.run(1)
        assert limits(sim) == pytest.approx([3e6], rel=0.25)


@pytest.fixture
def asleep():
    sim = Simulation(RING, "1 2", "elastictree", power_down_ports=True)
    sim.traffic["h1", "h2"] = 2e6
    sim.until(lambda: len(sim.down) == 6)
    return sim.settle()


def test_links_sleep_and_wake_with_demand_and_lose_nothing(asleep):
    asleep.watch = lambda: None in asleep.paths("h1", "h2") and pytest.fail("lost")
    assert len(asleep.loop.status().plan.disabled_links) == 3
    for _ in range(4):
        asleep.traffic["h1", "h2"] = 15e6
        asleep.until(lambda: len(asleep.paths("h1", "h2")) == 2, 5)
        asleep.traffic["h1", "h2"] = 2e6
        asleep.until(lambda: len(asleep.down) == 6, 10)


def test_a_failure_wakes_the_sleeping_links(asleep):
    asleep.set("1-2", up=False)
    assert asleep.until(lambda: not asleep.unreachable()) < 0.3


def test_a_restarted_controller_can_still_wake_them(asleep):
    asleep.restart()
    asleep.traffic["h1", "h2"] = 15e6
    asleep.until(lambda: len(asleep.paths("h1", "h2")) == 2)


def test_a_reload_without_power_down_wakes_them(asleep):
    asleep.loop.reload(asleep.scenario(power_down_ports=False))
    asleep.settle()
    assert not asleep.down


@pytest.fixture
def scaled():
    """Two boxes, whose hook takes their ports down, and leaves bringing them up to the test."""
    boxes = {
        f"fw{n}": {"service": "fw", "switch": n, "in_port": 10, "capacity": 5e6} for n in (1, 2)
    }
    keys = {"middleboxes": boxes, "classes": {"all": {"chain": ["fw"]}}, "scaling_hook": ["hook"]}
    sim = Simulation("1-2", "1 2", "scaling", options={"fewest": True}, **keys)
    sim.traffic["h1", "h2"] = 2e6
    sim.run(6)
    (sim.spare,) = {box for verb, box in sim.hooks if verb == "stop"}
    sim.set(sim.spare, up=False)
    sim.hooks.clear()
    return sim.settle()


def boxes_used(sim):
    return {path and path.middleboxes for path in sim.paths("h1", "h2")}


def test_traffic_goes_to_a_new_instance_only_once_it_is_up(scaled):
    before = boxes_used(scaled)
    scaled.traffic["h1", "h2"] = 8e6
    scaled.until(lambda: ("start", scaled.spare) in scaled.hooks)
    scaled.run(5)
    assert boxes_used(scaled) == before
    scaled.set(scaled.spare, up=True)
    scaled.run(0.6)
    assert boxes_used(scaled) == {("fw1",), ("fw2",)}


def test_a_hook_that_fails_is_reported_and_the_running_instance_carries_on(scaled):
    before = boxes_used(scaled)
    scaled.hook = lambda command: "no quota" if "start" in command else None
    scaled.traffic["h1", "h2"] = 8e6
    scaled.until(lambda: scaled.warned("no quota"))
    scaled.settle()
    assert boxes_used(scaled) == before
    assert scaled.loop.status().counts["scaling_failures"] == 1
    scaled.traffic.clear()
    scaled.until(lambda: not scaled.warned("no quota"), 62)


def test_an_instance_that_dies_is_replaced(scaled):
    ((running,),) = boxes_used(scaled)
    scaled.set(running, up=False)
    scaled.until(lambda: ("start", scaled.spare) in scaled.hooks, 2)
    scaled.set(scaled.spare, up=True)
    scaled.run(0.6)
    assert boxes_used(scaled) == {(scaled.spare,)}


def test_with_no_chain_scaling_still_sends_traffic_through_a_box():
    boxes = {"nat": {"service": "nat", "switch": 2, "in_port": 10}}
    sim = Simulation("1-2", "1 2", "scaling", middleboxes=boxes).settle()
    assert boxes_used(sim) == {("nat",)}
