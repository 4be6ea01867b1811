"""`mn --link tc`: netem's long queues, and the kernel's meters."""

import re

from tests.kernel.commands import api, eventually, mn, ryu_manager

TWO_PATHS = "--custom mininet/topologies.py --topo twopaths"


def test_tcp_fills_two_paths_and_no_link_is_declared_down(tmp_path):
    with (
        ryu_manager("te", tmp_path, {"link_capacity": "4 Mbit/s"}) as log,
        mn(f"{TWO_PATHS} --link tc,bw=4,delay=2ms") as prompt,
    ):
        prompt.wait_discovered()
        assert "Results: 0% dropped" in prompt.type("pingall")
        assert "netem" in prompt.type("s1 tc qdisc")
        eventually(lambda: api("status")["plan"], "the first solve")
        rate = prompt.tcp("h1", "h2", seconds=30, connections=16, omit=20)
        print(f"\nTCP over two paths of 4 Mbit/s: {rate / 1e6:.2f} Mbit/s")
        assert not re.findall(r"link .* down", log.read_text())
        assert rate >= 6.4e6


def test_a_meter_holds_offloaded_tcp_to_the_admitted_rate(tmp_path):
    """The links are not shaped, so only the meter can hold TCP to the stated capacity."""
    with (
        ryu_manager("maxflow", tmp_path, {"link_capacity": "4 Mbit/s"}),
        mn("--topo linear,2") as prompt,
    ):
        prompt.wait_discovered()
        assert "Results: 0% dropped" in prompt.type("pingall")
        eventually(lambda: api("status")["plan"], "the first solve")
        rate = prompt.tcp("h1", "h2", seconds=15, connections=4, omit=15)
        print(f"\nTCP through a meter of 4 Mbit/s: {rate / 1e6:.2f} Mbit/s")
        assert 3e6 <= rate <= 4.6e6
