"""`mn --controller remote` with stock settings: the kernel datapath, and offloads on."""

import pytest

from tests.kernel.commands import mn, ryu_manager

OURS = "--custom mininet/topologies.py --topo"


@pytest.fixture(scope="module")
def controller(tmp_path_factory):
    """One controller for all the networks in turn, as people leave it running."""
    with ryu_manager("simple", tmp_path_factory.mktemp("simple")) as log:
        yield log


@pytest.mark.parametrize(
    "topology",
    [
        "--topo single,3",
        "--topo linear,4",
        "--topo tree,2,2",
        "--topo torus,3,3",
        f"{OURS} twopaths",
        f"{OURS} mesh",
        f"{OURS} leafspine",
    ],
    ids=lambda topology: topology.split()[-1],
)
def test_all_hosts_ping_and_tcp_flows(controller, topology):
    with mn(topology) as prompt:
        prompt.wait_discovered()
        hosts = [name for name in prompt.type("nodes").split() if name.startswith("h")]
        assert "system@ovs-system" in prompt.type("sh ovs-dpctl dump-dps")
        assert "tcp-segmentation-offload: on" in prompt.type(
            f"{hosts[0]} ethtool -k {hosts[0]}-eth0"
        )
        assert "Results: 0% dropped" in prompt.type("pingall")
        assert prompt.tcp(hosts[0], hosts[-1]) > 1e6
    assert "Traceback" not in controller.read_text()
