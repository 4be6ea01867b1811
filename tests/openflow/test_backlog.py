from types import SimpleNamespace

from ryu_sol.openflow.channel import Channel
from ryu_sol.openflow.encode import packet_out
from ryu_sol.openflow.runtime import hub


def test_frames_for_a_switch_that_is_far_behind_are_dropped_and_counted():
    written = []
    channel = Channel(SimpleNamespace(id=1, xid=0, send=written.append))
    frame = packet_out(bytes(1500), ())
    for _ in range(1000):
        channel.post(frame)
    hub.sleep(0)
    sent = sum(map(len, written)) // len(frame.packed(0))
    assert 0 < channel.unsent == 1000 - sent
