"""Stateful classes keep the firewalls that know their connections."""

from dataclasses import replace
from itertools import combinations

import pytest

from ryu_sol.control.replan.request import _with_room
from ryu_sol.control.workers.solving import answer
from ryu_sol.dataplane.splitting import assign_hosts_to_boxes
from ryu_sol.network.path import Path, Stop
from tests.control.simulation import Simulation

LINKS = "1-2 1-3 2-3 2-4 3-4 1-5 5-2"
WEB = {"match": {"ip_proto": "tcp", "dst_port": 80}, "chain": ["fw"], "stateful": True}
HOSTS = "h1", "h2", "h3", "h4", "h5"
PAIRS = [("h1", "h3"), ("h2", "h3"), ("h3", "h4"), ("h4", "h1")]


def loaded(app="simple", rate=0.5e6, capacity=20e6):
    boxes = {
        f"fw{n}": {"service": "fw", "switch": n, "in_port": 10, "capacity": capacity}
        for n in (2, 3)
    }
    keys = {"app": app, "middleboxes": boxes, "classes": {"web": WEB}}
    sim = Simulation(LINKS, "1 1 4 5", **keys).settle()
    sim.traffic = {(*pair, "web"): rate for pair in PAIRS}
    return after(sim)


def after(sim, seconds=8):
    sim.run(seconds)
    return sim.settle()


def firewalls(sim):
    return {pair: path.middleboxes for pair in PAIRS if (path := sim.trace(*pair, 80))}


def box_loads(sim):
    status = sim.loop.status()
    return status.plan.box_loads(status.network)


@pytest.mark.parametrize("app", ["simple", "protect", "maxflow"])
def test_no_connection_changes_its_firewall_while_that_works_and_has_room(app):
    sim = loaded(app)
    first, moves = firewalls(sim), sim.loop.journal.counts["stateful_moves"]
    assert len(first) == len(PAIRS)

    def watch():
        assert firewalls(sim).items() <= first.items()

    sim.watch = watch
    for event in (
        lambda: sim.loop.drain(link="1-2"),
        lambda: sim.loop.drain(link="1-2", drain=False),
        lambda: sim.set("3-4", up=False),
        lambda: sim.set("3-4", up=True),
        lambda: sim.traffic.update({("h3", "h4", "web"): 2e6, ("h4", "h1", "web"): 0}),
        lambda: sim.loop.reload(sim.scenario()),
    ):
        event()
        assert firewalls(after(sim, 4)) == first
    assert sim.loop.journal.counts["stateful_moves"] == moves
    sim.restart()
    after(sim).set("2-4", up=False)
    assert firewalls(after(sim)) == first


def split(match, chain, capacity=2e7):
    """Four hosts send to a fifth, over two instances of each service."""
    boxes = {
        f"{service}{n}": {"service": service, "switch": n, "in_port": 10, "capacity": capacity}
        for service, switches in zip(chain, [(2, 3), (5, 4)], strict=False)
        for n in switches
    }
    classes = {"web": {"match": {"ip_proto": "tcp", **match}, "chain": chain, "stateful": True}}
    keys = {"middleboxes": boxes, "classes": classes, "link_capacity": 2e7}
    sim = Simulation(LINKS, "1 1 1 1 4 5", app="simple", **keys).settle()
    sim.traffic = {(f"h{n}", "h5", "web"): 1e6 for n in (1, 2, 3, 4)} | {("h6", "h1", "web"): 3e5}
    return after(sim, 5)


def boxes_met(sim):
    return {(src, dst): sim.trace(src, dst, 80).middleboxes for src, dst, _ in sim.traffic}


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize(("match", "chain"), [({}, ["fw"]), ({"dst_port": 80}, ["fw", "ids"])])
def test_each_host_keeps_its_boxes_whichever_link_fails(match, chain, restarts):
    sim = split(match, chain)
    first = boxes_met(sim)
    assert {boxes[0] for boxes in first.values()} == {"fw2", "fw3"}
    for link in LINKS.split():
        if restarts:  # the link fails while no controller runs
            sim.down |= sim.ends(link)
            sim.restart()
        else:
            sim.set(link, up=False)
        assert boxes_met(after(sim, 3)) == first, link
        sim.set(link, up=True)
        assert boxes_met(after(sim, 2)) == first, link


@pytest.mark.parametrize("match", [{}, {"dst_port": 80}])
@pytest.mark.parametrize(("capacity", "is_busy"), [(2e7, False), (5e6, True)])
def test_hosts_whose_volumes_shift_leave_a_box_only_if_it_is_busy(match, capacity, is_busy):
    sim = split(match, ["fw"], capacity)
    first, counts = boxes_met(sim), sim.loop.journal.counts
    moves = counts["stateful_moves"]
    for src in ("h1", "h2", "h3", "h4"):
        sim.traffic[src, "h5", "web"] = 1.9e6 if first[src, "h5"] == ("fw2",) else 0.1e6
    after(sim).set("1-3", up=False)
    now = boxes_met(after(sim, 3))
    assert (now != first, counts["stateful_moves"] > moves) == (is_busy, is_busy)
    if not is_busy:
        sim.loop.replan()
        now = boxes_met(after(sim, 3))
    heavy = [pair[:2] for pair, rate in sim.traffic.items() if rate > 1e6]
    assert {now[pair] for pair in heavy} == {("fw2",), ("fw3",)}


def test_the_first_load_is_shared_and_so_is_a_box_that_comes_back():
    sim = loaded()
    assert box_loads(sim) == pytest.approx({"fw2": 1e6, "fw3": 1e6}, rel=0.15)
    sim.loop.drain(middlebox="fw2")
    assert set(firewalls(sim.settle()).values()) == {("fw3",)}
    moves = sim.loop.journal.counts["stateful_moves"]
    sim.loop.drain(middlebox="fw2", drain=False)
    assert box_loads(sim.settle()) == pytest.approx({"fw2": 1e6, "fw3": 1e6}, rel=0.15)
    assert sim.loop.journal.counts["stateful_moves"] > moves
    assert any("connections may break" in event.message for event in sim.loop.journal.events)
    assert sim.solves[-1].staying
    sim.loop.replan()
    assert not sim.settle().solves[-1].staying


@pytest.mark.parametrize(("capacity", "moved"), [(20e6, 0), (3e6, 1e6)])
def test_classes_leave_a_box_only_if_it_is_busy(capacity, moved):
    sim = loaded(rate=0, capacity=capacity)
    sim.loop.drain(middlebox="fw2")
    sim.traffic = {(host, "h3", "web"): 1e6 for host in ("h1", "h2")}
    after(sim).loop.drain(middlebox="fw2", drain=False)
    solve = sim.settle().solves[-1]._replace(rebalanced=frozenset())
    assert answer(solve).plan.box_loads(solve.network)["fw2"] == pytest.approx(moved, abs=0.1e6)


@pytest.mark.parametrize("match", [{}, {"dst_port": 80}])
def test_the_relief_of_one_box_leaves_the_connections_of_the_others_alone(match):
    boxes = {
        f"fw{n}": {"service": "fw", "switch": n, "in_port": 10, "capacity": 1e7} for n in (1, 2, 3)
    }
    classes = {"web": {"match": {"ip_proto": "tcp", **match}, "chain": ["fw"], "stateful": True}}
    keys = {"middleboxes": boxes, "classes": classes, "link_capacity": 1e8}
    sim = Simulation(LINKS, "1 2 3 4 5", app="simple", **keys).settle()
    sim.traffic = {(src, dst, "web"): 1e6 for src, dst in combinations(HOSTS, 2)}
    first = boxes_met(after(sim, 4))
    for n, pair in enumerate(first):
        sim.traffic[*pair, "web"] = 2.5e6 if first[pair] == ("fw1",) else 0.2e6 * (1 + n % 4)
    after(sim, 4).set("2-3", up=False)
    now = boxes_met(after(sim, 3))
    assert {first[pair] for pair in first if now[pair] != first[pair]} == {("fw1",)}
    assert any("to relieve a busy link or box" in e.message for e in sim.loop.journal.events)


def test_a_class_with_no_direction_crosses_the_boxes_that_were_planned_for_its_traffic():
    boxes = {
        f"fw{n}": {"service": "fw", "switch": n, "in_port": 10, "capacity": 2e7} for n in (1, 2)
    }
    classes = {"all": {"chain": ["fw"], "stateful": True}}
    sim = Simulation("1-2 2-3 3-4", "1 3 4", app="simple", middleboxes=boxes, classes=classes)
    sim.settle().traffic = {("h2", "h1"): 2e6, ("h3", "h1"): 2e6}
    after(sim)
    met = {pair: sim.trace(*pair).middleboxes for pair in sim.traffic}
    assert set(met.values()) == {("fw1",), ("fw2",)}
    assert met == {(a, b): sim.trace(b, a).middleboxes for a, b in sim.traffic}
    assert box_loads(sim) == pytest.approx({"fw1": 2e6, "fw2": 2e6}, rel=0.15)


def test_the_traffic_of_two_hosts_is_not_moved_for_a_split_that_it_cannot_take():
    sim = loaded(rate=0.2e6, capacity=4e6)
    sim.traffic = {("h3", "h4", "web"): 0.2e6}
    first = firewalls(after(sim))
    for rate in (3e6, 3.6e6, 2.8e6):
        sim.traffic["h3", "h4", "web"] = rate
        assert firewalls(after(sim, 5)) == first


@pytest.mark.parametrize("match", [{}, {"dst_port": 80}])
def test_a_busy_box_whose_load_is_one_host_s_is_not_relieved_again_and_again(match):
    sim = split(match, ["fw"], capacity=5e6)
    sim.traffic = {("h1", "h5", "web"): 4e6, ("h2", "h5", "web"): 0.1e6}
    first, counts = boxes_met(after(sim)), sim.loop.journal.counts
    moves = counts["stateful_moves"]
    for up in (False, True):
        sim.set("1-5", up)
        assert boxes_met(after(sim, 2)) == first
    assert counts["stateful_moves"] == moves


def test_a_switch_has_room_for_the_paths_that_stay_but_no_more_than_the_scenario_says():
    sim = loaded()
    plan, network = sim.loop.status().plan, sim.loop.view.network
    crossing = sum("2" in path.nodes for _, shares in plan.routes for path, _ in shares)

    def limited(tcam):
        return replace(network, nodes=[replace(node, tcam=tcam) for node in network.nodes])

    assert _with_room(limited(1), network, plan).node("2").tcam == crossing > 2
    assert _with_room(limited(1), limited(2), plan).node("2").tcam == 2


def test_the_hosts_of_a_split_class_keep_their_boxes_when_its_links_change():
    def by(link, box):
        return Path(("1", "2"), (link,), (Stop(1, box),))

    before = {"h1": by("old", "fw2"), "h2": by("old", "fw1")}
    fractions = {by("new", "fw1"): 0.5, by("new", "fw2"): 0.3, by("other", "fw2"): 0.2}
    after = assign_hosts_to_boxes({"h1": 1.1, "h2": 1}, fractions, before)
    assert after == {"h1": by("new", "fw2"), "h2": by("new", "fw1")}


def test_a_drain_is_not_told_as_a_failure():
    sim = loaded()
    sim.loop.drain(switch="2")
    said = [event.message for event in after(sim, 1).loop.journal.events]
    assert any(message.endswith("drained; middlebox fw2 drained") for message in said)
    assert not any(message.endswith("down") for message in said)
