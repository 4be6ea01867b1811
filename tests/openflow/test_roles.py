"""Elections, on switches that keep roles as OpenFlow 1.3 says."""

import struct

import pytest

from ryu_sol.openflow.channel import RefusedError
from ryu_sol.openflow.roles import BEAT, SILENT_BEATS, Election
from ryu_sol.openflow.runtime import ofp

MASTER, SLAVE = ofp.OFPCR_ROLE_MASTER, ofp.OFPCR_ROLE_SLAVE


CLOCK = [1.8e9]


class Bridge:
    def __init__(self, echoes=False, checks=True):
        self.echoes, self.checks = echoes, checks
        self.generation, self.roles = None, {}


class Connection:
    is_open = True

    def __init__(self, bridge):
        self.bridge = bridge
        bridge.roles[self] = ofp.OFPCR_ROLE_EQUAL

    def ask(self, request):
        bridge = self.bridge
        role, generation = struct.unpack("!I4xQ", request.body)
        if role != ofp.OFPCR_ROLE_NOCHANGE:
            behind = bridge.generation is not None and (generation - bridge.generation) % 2**64
            if bridge.checks and behind >> 63:
                raise RefusedError("stale", None)
            if role == MASTER:
                bridge.roles = {c: SLAVE if r == MASTER else r for c, r in bridge.roles.items()}
            bridge.generation, bridge.roles[self] = generation, role
        shown = 2**64 - 1 if bridge.generation is None else bridge.generation
        return [struct.pack("!8xI4xQ", bridge.roles[self], generation if bridge.echoes else shown)]


class Candidate(Election):
    def __init__(self, eager, bridges):
        self.turns = []
        super().__init__(eager, lambda: self.turns.append(self.leading), lambda: CLOCK[0])
        self.connections = [Connection(bridge) for bridge in bridges]

    def roles(self):
        return {connection.bridge.roles[connection] for connection in self.connections}


def run(*candidates, beats=3 * SILENT_BEATS):
    for _ in range(beats):
        CLOCK[0] += BEAT
        for candidate in candidates:
            candidate.beat()
            for connection in candidate.connections:
                candidate.visit(connection)


ECHOES = pytest.mark.parametrize("echoes", [(False, False), (True, True), (False, True)])


@ECHOES
def test_a_frozen_leader_is_replaced_and_stands_by_when_it_thaws(echoes):
    bridges = list(map(Bridge, echoes))
    standby, active = Candidate(False, bridges), Candidate(True, bridges)
    run(standby, active)
    run(standby)
    run(active, standby)
    assert (standby.turns, active.turns) == ([True], [False])
    assert (standby.roles(), active.roles()) == ({MASTER}, {SLAVE})


def test_a_switch_that_keeps_no_generation_never_makes_the_standby_lead():
    bridges = [Bridge(echoes=True, checks=False)]
    standby, active = Candidate(False, bridges), Candidate(True, bridges)
    run(standby, active)
    assert standby.turns == active.turns == []
    assert standby.unwatchable == set(standby.connections)


@ECHOES
def test_a_restarted_active_takes_back_from_the_standby_once(echoes):
    bridges = list(map(Bridge, echoes))
    standby = Candidate(False, bridges)
    run(standby, Candidate(True, bridges))
    assert standby.turns == []
    run(standby)
    restarted = Candidate(True, bridges)
    run(standby, restarted)
    assert (standby.turns, restarted.turns) == ([True, False], [])
    assert (restarted.roles(), standby.roles()) == ({MASTER}, {SLAVE})


@ECHOES
def test_two_of_one_kind_settle_on_one_leader(echoes):
    for eager in (True, False):
        bridges = list(map(Bridge, echoes))
        pair = Candidate(eager, bridges), Candidate(eager, bridges)
        run(*pair)
        assert sorted(role for one in pair for role in one.roles()) == [MASTER, SLAVE]
        assert sum(one.leading for one in pair) == 1
        assert sum(len(one.turns) for one in pair) <= 3


def test_a_standby_stays_while_the_leader_reaches_any_switch_or_it_has_none():
    bridges = [Bridge(), Bridge()]
    standby, alone = Candidate(False, bridges), Candidate(False, [])
    run(standby, alone, Candidate(True, bridges[:1]))
    assert standby.turns == alone.turns == []
