from benchmarks.fabric import LADDER, TWO_HOSTS, build, move_stream
from tests.emulation.helpers import launch

UNSHAPED = "10 Gbit/s"
"""A stalled machine sends a burst, which would overflow the queue of a shaped link."""


def test_replans_that_move_a_stream_lose_none_of_it(start):
    net = start(build(LADDER, TWO_HOSTS, UNSHAPED), launch("te"))
    net.wait_reachable()
    stream = move_stream(net, times=6)
    assert stream.sent > 200
    assert (stream.lost, stream.duplicates) == (0, 0)
