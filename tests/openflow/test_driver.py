"""What the driver tells the loop when a switch refuses a change."""

import struct
from unittest.mock import Mock

import pytest

from ryu_sol.control.actions import Send
from ryu_sol.openflow import driver
from ryu_sol.openflow.channel import RefusedError
from ryu_sol.openflow.runtime import hub, ofp


@pytest.fixture
def leader(monkeypatch):
    """A driver that runs none of its rounds."""
    monkeypatch.setattr(driver, "SolverProcess", Mock())
    monkeypatch.setattr(driver, "_STANDS_BY_WITHIN", 0.01)
    monkeypatch.setattr(driver.Driver, "_repeat", lambda *_: None)
    return driver.Driver(Mock())


def refuse(leader, code):
    """Have a switch refuse a change, and let the driver read the answer."""
    error = struct.pack("!8xHH", ofp.OFPET_BAD_REQUEST, code)
    switch = leader._switches[1] = Mock(dpid=1)
    switch.apply.side_effect = RefusedError.of(error, None)
    leader._spawn(leader._carry_out, Send(1, []), switch)
    while not switch.apply.called:
        hub.sleep(0)


def test_a_refusal_is_reported_at_once(leader):
    refuse(leader, ofp.OFPBRC_EPERM)
    leader.loop.refused.assert_called_once_with(1, "eperm (OFPBRC_EPERM)")


@pytest.mark.parametrize("stands_by", [True, False])
def test_a_switch_is_blamed_for_another_master_only_if_we_go_on_leading(leader, stands_by):
    refuse(leader, ofp.OFPBRC_IS_SLAVE)
    if stands_by:
        leader.close()
    hub.joinall(list(leader._threads))
    assert leader.loop.refused.called != stands_by
