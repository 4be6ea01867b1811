"""Classes that are dropped on purpose are named, with the reason."""

from tests.control.simulation import Simulation
from tests.control.test_loop import RING
from tests.control.test_middleboxes import FW1, FW2, WEB


def test_a_class_of_which_nothing_is_admitted_is_named_while_it_has_traffic():
    classes = {"web": {"match": WEB["match"], "priority": 2}}
    sim = Simulation("1-2", "1 2", app="maxflow", options={"fair": True}, classes=classes).settle()
    sim.traffic = {("h1", "h2", "web"): 12e6, ("h1", "h2"): 1e6}
    sim.until(lambda: not sim.trace("h1", "h2"))
    sim.until(lambda: sim.warned("the plan admits none of 1-2"), 3)
    del sim.traffic["h1", "h2", "web"]
    sim.until(lambda: sim.trace("h1", "h2") and not sim.warned("admits none"))


def test_an_idle_class_keeps_its_path_when_only_port_totals_show_that_it_is_idle():
    sim = Simulation("1-2 2-3", "1 2 3", app="maxflow", link_capacity=1e7).settle()
    sim.loop.flow_stats = lambda *_: None
    sim.traffic = {("h1", "h2"): 12e6, ("h2", "h3"): 1e6, ("h3", "h1"): 1e6}
    sim.run(10)
    assert sim.loop.status().plan.utilisation(sim.loop.view.network) > 0.99
    assert sim.unreachable() == []
    assert not sim.warned("admits none")


def test_a_new_class_that_interrupts_another_is_named_and_a_standby_interrupts_none():
    boxes = {"fw1": FW1, "ids1": {**FW2, "service": "ids"}}
    classes = {"web": {**WEB, "stateful": True}}
    added = {"tls": {"match": {"ip_proto": "tcp", "dst_port": 443}, "chain": ["ids"]}, **classes}
    for role in ("active", "standby"):
        sim = Simulation(RING, "1 2", middleboxes=boxes, classes=classes, role=role)
        sim.loop.reload(sim.scenario(classes=added))
        assert sim.warned("some of its packets may now belong to tls") == (role == "active")
