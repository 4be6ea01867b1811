"""The controller forwards real packets, however it is started."""

import pytest

from tests.emulation.helpers import launch, network


@pytest.mark.parametrize("runtime", ["ryu", "os-ken"])
def test_both_runtimes_forward(start, runtime):
    net = start(network("1-2 2-3 1-3"), launch("simple", env={"RYU_SOL_RUNTIME": runtime}))
    assert not net.unreachable(timeout=5)
    assert not net.unreachable(ipv6=True, timeout=5)
