"""Drains and hand-set demands: which are refused, and that they outlive the controller."""

import zlib
from dataclasses import replace

import pytest

from ryu_sol.control.operations import overrides
from ryu_sol.control.operations.drains import Drained
from ryu_sol.control.operations.overrides import STORE, Overrides, overrides_in
from ryu_sol.dataplane.rules import Features, FlowEntry, fields, flows_of, keyed
from ryu_sol.errors import InputError
from ryu_sol.network.traffic import TrafficClass
from tests.control.simulation import SWITCH, Simulation
from tests.control.test_loop import CHAINED, RING

LONG_WAY = "1", "3", "4", "2"


def drained():
    sim = Simulation(RING, "1 2").settle()
    sim.loop.drain(link="1-2")
    return sim.settle()


def test_a_drained_switch_keeps_the_link_that_leads_to_the_other_hosts():
    sim = Simulation("1-2 2-3 3-4 4-2", "2 3 4").settle()
    sim.loop.drain(switch="2")
    assert sim.settle().unreachable() == []
    assert "2" not in sim.trace("h2", "h3").nodes


def test_only_the_loss_of_a_service_that_a_class_needs_is_refused():
    boxes = {"fw1": {"service": "fw", "switch": 3, "in_port": 10}}
    boxes["ids1"] = {"service": "ids", "switch": 4, "in_port": 10}
    sim = Simulation("1-2 2-3 2-4", "1 2", middleboxes=boxes, classes=CHAINED["classes"]).settle()
    sim.loop.drain(switch="4")
    for part in {"switch": "3"}, {"link": "2-3"}:
        with pytest.raises(InputError, match="no instance of fw"):
            sim.loop.drain(**part)
    assert sim.settle().unreachable(port=80) == []
    assert sim.loop.status().counts["drains_refused"] == 2


def test_a_drain_that_a_failure_suspends_is_warned_of_for_as_long():
    sim = drained()
    sim.set("3-4", up=False)
    assert sim.settle().warned("the drain of 1:2-2:2 is suspended")
    sim.set("3-4", up=True)
    assert not sim.settle().loop.status().warnings


def test_a_restart_keeps_drains_and_demands_and_changes_no_rule():
    sim = drained()
    sim.loop.set_demands([TrafficClass("2", "1", 8e6)])
    before = sim.settle().changes
    sim.restart()
    with pytest.raises(InputError, match="try again shortly"):
        sim.loop.drain(switch="3")
    sim.run(20)
    status = sim.loop.status()
    assert (status.drained_links, status.volumes) == (["1:2-2:2"], {"2-1": 8e6})
    assert (sim.changes, sim.trace("h1", "h2").nodes) == (before, LONG_WAY)


def test_a_drained_switch_that_comes_back_empty_after_a_restart_is_still_drained():
    sim = Simulation(RING, "1 2").settle()
    sim.loop.drain(switch="3")
    sim.settle().rules[3] = {}
    sim.restart(connect=[1, 2, 4])
    sim.run(20)
    sim.connect(3)
    assert sim.settle().loop.status().drained_switches == ["3"]


@pytest.mark.parametrize("order", [[1, 2, 3, 4], [4, 3, 2, 1]])
def test_a_switch_that_missed_an_undrain_does_not_bring_the_drain_back(order):
    sim = drained()
    stale = sim.rules[4]
    sim.loop.drain(link="1-2", drain=False)
    sim.settle().rules[4] = stale
    sim.restart(connect=order)
    assert sim.settle().loop.status().drained_links == []


def test_demands_that_no_switch_has_room_for_are_used_and_warned_of():
    sim = Simulation(RING, "1 2", features=replace(SWITCH, table_size=80)).settle()
    sim.loop.set_demands([TrafficClass("2", "1", 8e6)])
    assert len(sim.settle().paths("h2", "h1")) == 2
    assert sim.warned("a restart would lose them")


def test_a_standby_refuses_commands_that_it_would_forget():
    with pytest.raises(InputError, match="stands by"):
        Simulation(RING, "1 2", role="standby").loop.set_demands(None)


def test_a_large_matrix_is_held_whole_by_three_switches():
    matrix = {f"{a}-{b}": 1e6 * (a * b % 97) + 0.5 for a in range(60) for b in range(60)}
    large = Overrides().changed(Drained(), matrix)
    rules = large.stored_in({d: {} for d in range(5)}, dict.fromkeys(range(5), Features()))
    assert [overrides_in(own) for own in rules.values()] == [large] * 3 + [None] * 2


def test_format_1_is_read():
    data = zlib.compress(b'[1,7,["1:2-2:2"],["3"],{"2-1":8000000.0}]') + bytes(3)
    macs = [(n // 4).to_bytes(2) + data[n : n + 4] for n in range(0, len(data) - 3, 4)]
    rules = keyed(FlowEntry(0, 0, fields(eth_dst=int.from_bytes(m), eth_type=0x88B5)) for m in macs)
    expected = Drained(frozenset({"1:2-2:2"}), frozenset({"3"}))
    assert overrides_in(rules) == Overrides(expected, {"2-1": 8e6}, 7)


def test_a_damaged_copy_is_warned_of_and_another_is_used():
    sim = drained()
    lost = next(f for f in flows_of(sim.rules[1]) if f.value_of("eth_type") == STORE)
    sim.rules[1] = {key: entry for key, entry in sim.rules[1].items() if entry != lost}
    sim.restart()
    assert sim.settle().warned("stored on switch 1 are ignored")
    assert sim.trace("h1", "h2").nodes == LONG_WAY


def test_a_later_format_is_not_guessed_at(monkeypatch):
    monkeypatch.setattr(overrides, "_FORMAT", 2)
    entries = Overrides().changed(Drained(), {}).entries
    monkeypatch.undo()
    with pytest.raises(ValueError, match="format 2"):
        overrides_in(entries)


def test_a_link_can_be_drained_and_undrained_while_it_is_down():
    sim = Simulation(RING, "1 2").settle()
    sim.set("1-2", up=False)
    sim.settle().loop.drain(link="1-2")
    sim.settle().set("1-2", up=True)
    assert sim.settle().trace("h1", "h2").nodes == LONG_WAY
    sim.set("1-2", up=False)
    sim.settle().loop.drain(link="2-1", drain=False)
    sim.set("1-2", up=True)
    assert sim.settle().trace("h1", "h2").nodes == ("1", "2")
