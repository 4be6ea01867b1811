"""What the installer knows of the switches between phases, and repairs that take two updates."""

import random
from dataclasses import replace
from itertools import permutations

import pytest

from ryu_sol.control.actions import Disconnect
from ryu_sol.control.install import drafting
from ryu_sol.control.install.installer import Installer
from ryu_sol.control.journal import Journal
from ryu_sol.dataplane.pipeline import RETURNED, Table, label_match
from ryu_sol.dataplane.rules import FlowEntry, fields, keyed
from ryu_sol.dataplane.update import applied
from tests.control.simulation import SWITCH, Simulation
from tests.control.test_loop import loaded
from tests.control.test_recovery import lossless

MESH = "1-2 2-3 3-4 4-5 5-6 1-6 1-4 2-5 3-6"


def labels(*numbers):
    return keyed(FlowEntry(Table.LABEL, 1, label_match(number)) for number in numbers)


class Switches:
    """Two switches that confirm what they are sent, unless they are `slow`."""

    def __init__(self):
        self.installer, self.held, self.slow = Installer(Journal()), {}, set()
        for dpid in (1, 2):
            self.connect(dpid, labels(1))

    def connect(self, dpid, rules):
        self.held[dpid] = rules
        self.installer.disconnected(dpid)
        self.installer.connected(dpid, rules)

    def install(self, rules, now):
        changes = self.installer.install(dict.fromkeys(self.held, rules))
        self.run(now)
        return changes

    def run(self, now):
        while sends := self.installer.poll(now):
            for dpid, steps in sends:
                self.held[dpid] = applied(self.held[dpid], steps)
                if dpid not in self.slow:
                    self.installer.acknowledged(dpid)


def test_a_switch_that_was_taken_for_dead_and_came_back_gets_the_full_time_to_answer():
    switches = Switches()
    installer = switches.installer
    installer.suspects, switches.slow = {2}, {2}

    def hung_up_on(start):
        switches.install(labels(1, 2), start)
        actions = [action for tenth in range(10) for action in installer.poll(start + tenth / 10)]
        return Disconnect(2) in actions

    assert hung_up_on(0)
    installer.acknowledged(1)
    switches.held[1] = labels(1)
    switches.connect(2, labels(1))
    switches.run(1)
    assert not hung_up_on(1)
    installer.acknowledged(2)
    switches.run(2)
    assert installer.outcome == "done"


def test_a_retired_entry_keeps_its_time_through_later_updates_unless_it_is_used_again():
    switches = Switches()
    assert switches.install(labels(2, 3), now=0) == 6
    assert switches.install(labels(4), now=1) == 6
    switches.install(labels(3, 4), now=1.5)
    for now, left in (1.9, (1, 2, 3, 4)), (2, (2, 3, 4)), (3, (3, 4)):
        switches.run(now)
        assert switches.held[1] == switches.installer.installed[1] == labels(*left)
    assert switches.installer.settled


@pytest.mark.parametrize(("back_at", "waits"), [(5, True), (15, False)])
def test_traffic_goes_back_to_a_box_only_once_the_switch_has_had_time_to_forget_its_drops(
    back_at, waits
):
    """Open vSwitch drops cached flows for a moment after it has confirmed their new entries."""
    returns = FlowEntry(Table.CLASS, 1, fields(metadata=RETURNED | 1))
    ingress = FlowEntry(Table.CLASS, 1, fields(metadata=1))
    through_box = keyed([returns, ingress])
    switches = Switches()
    switches.install(through_box, now=0)
    switches.install({}, now=0)
    switches.run(2)
    switches.install(through_box, now=back_at)
    assert switches.held[1] == (keyed([returns]) if waits else through_box)
    switches.run(back_at + 0.5)
    assert switches.held[1] == through_box


def test_what_was_confirmed_of_an_aborted_update_is_rolled_back():
    switches = Switches()
    switches.slow = {2}
    switches.install(labels(2), now=0)
    switches.installer.disconnected(2)
    assert switches.installer.installed == {1: labels(1, 2)}
    for now in (0, 2):
        switches.run(now)
    assert switches.held[1] == labels(1)


@pytest.mark.parametrize("found", [(), (1,), (7,), (1, 2), (2,)])
def test_a_switch_that_reconnects_after_its_part_of_an_update_ends_with_the_new_rules(found):
    switches = Switches()
    switches.slow = {2}
    switches.install(labels(2), now=0)
    switches.connect(1, labels(*found))
    switches.slow = set()
    switches.installer.acknowledged(2)
    for now in (0, 1, 3):
        switches.run(now)
    assert switches.installer.settled
    assert switches.held == dict.fromkeys((1, 2), labels(2))


class Thread:
    """An executor that works at once, or else only when it is told to `finish`."""

    def __init__(self):
        self.is_slow, self.waiting = False, []

    def __call__(self, work):
        self.waiting.append(work)
        if not self.is_slow:
            self.finish()

    def finish(self):
        self.is_slow = False
        while self.waiting:
            self.waiting.pop(0)()


@pytest.fixture
def thread(monkeypatch):
    monkeypatch.setattr("ryu_sol.control.core._MANY_CLASSES", 0)
    return Thread()


def test_a_restart_reads_the_routes_beside_the_loop_and_changes_no_rule(thread):
    sim = loaded(16e6)
    changes, solves, thread.is_slow = sim.changes, len(sim.solves), True
    sim.restart(executor=thread)
    sim.run(20)
    assert sim.loop.ready
    assert (len(thread.waiting), len(sim.solves), sim.loop.settled) == (1, solves, False)
    thread.finish()
    sim.settle().run(10)
    assert sim.changes == changes


def test_old_paths_stay_while_a_draft_is_compared_with_them(thread):
    sim = Simulation(MESH, "1 2")
    sim.restart(executor=thread)
    sim.settle().solver = lambda _: None
    sim.set("1-2", up=False)
    thread.is_slow = True
    sim.set("1-4", up=False)
    changes = sim.changes
    sim.run(3)
    assert sim.changes == changes
    thread.finish()
    sim.until(lambda: sim.loop.view.rules_settled and sim.loop.view.fully_routed)
    assert sim.unreachable() == []


@pytest.fixture
def paths_first(monkeypatch):
    monkeypatch.setattr(drafting, "_PATHS_FIRST_ABOVE", 0)


def test_a_large_network_gets_its_paths_repaired_first_and_its_other_backups_next(paths_first):
    sim = lossless(Simulation(MESH, "1 2 3 4").settle())
    sim.solver, installer = (lambda _: None), sim.loop.core.installer
    commits = installer.revision
    sim.set("1-2", up=False)
    assert installer.revision == commits + 2
    assert sim.loop.view.fully_routed
    for link in sim.network.links:
        sim.down = sim.ends("1-2") | sim.ends(link.name)  # the controller is not told
        assert sim.unreachable() == []


def test_a_dead_switch_loses_nothing_while_only_one_of_its_links_is_known_to_be_down(paths_first):
    """The first repair leads into the same switch by another link, and so needs its backups."""
    sim = Simulation("1-2 2-3 1-4 4-2 4-5 5-6 6-3", "1 3").settle()
    sim.solver = lambda _: None
    sim.down = sim.ends("1-2")
    sim.loop.port_status(1, sim._ports(1))
    sim.down |= sim.ends("2-3") | sim.ends("4-2")
    lossless(sim).poll()
    sim.down = sim.ends("1-2")
    assert sim.trace("h1", "h2").nodes == ("1", "4", "2", "3")


@pytest.mark.parametrize("seed", range(4))
def test_repairs_in_two_updates_never_skip_a_box_or_cross_an_avoided_switch(seed, paths_first):
    boxes = {f"fw{at}": {"service": "fw", "switch": at, "in_port": 9} for at in (2, 4)}
    classes = {"web": {"match": {"dst_port": 80}, "chain": ["fw"], "avoid": [6]}}
    classes["ssh"] = {"match": {"dst_port": 22}, "avoid": [4]}
    features = replace(SWITCH, hashing=seed % 2 == 0)
    sim = Simulation(MESH, "1 3 5", features=features, middleboxes=boxes, classes=classes).settle()
    rng, names = random.Random(seed), [link.name for link in sim.network.links]
    sim.solver = lambda _: None

    def watch():
        down = sim.down
        sim.down = down | sim.ends(rng.choice(names))  # so that backups are taken too
        for pair in permutations(sim.hosts, 2):
            web, ssh = sim.trace(*pair, 80), sim.trace(*pair, 22)
            assert not web or (web.stops and "6" not in web.nodes)
            assert not ssh or "4" not in ssh.nodes
        sim.down = down

    sim.watch = watch
    for name in rng.sample(names, 3):
        sim.set(name, up=False)
    sim.until(lambda: sim.loop.view.rules_settled)
