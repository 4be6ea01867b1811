import pytest

from ryu_sol.cli.main import main
from ryu_sol.emulation.sandbox import wait_until
from ryu_sol.formats.scenario import load_scenario

SCENARIO = """
topology: {links: [[a, b], [b, c], [a, c]]}
link_capacity: 100 Mbit/s
demands: [[a, c, 300 Mbit/s]]
middleboxes: {fw1: {service: fw, switch: b}}
classes: {web: {match: {ip_proto: udp, dst_port: 8080}, chain: [fw], share: 1%}}
"""


@pytest.mark.parametrize("flags", ["--app te", "--app maxflow", "--profile one-table"])
def test_printed_rules_load_and_carry_packets_with_no_controller(flags, start, tmp_path):
    file = tmp_path / "scenario.yaml"
    file.write_text(SCENARIO)
    folder = tmp_path / "rules"
    assert main(["rules", str(file), *flags.split(), "--format", "ovs", "-o", str(folder)]) == 0
    net = start(load_scenario(file).network())
    for node in net.network.nodes:
        meters = folder / f"{node.dpid}.meters"
        for meter in meters.read_text().split() if meters.exists() else ():
            net.ofctl("add-meter", node.id, meter)
        net.ofctl("bundle", node.id, folder / f"{node.dpid}.bundle")

    net.wait_reachable()
    assert net.ping("h1", "h3", ipv6=True)
    before = net.boxes["fw1"].packets()
    with net.udp("h2", "h3", rate=200, port=8080) as stream:
        wait_until(lambda: stream.received >= 20, "chained datagrams")
    assert net.boxes["fw1"].packets() - before >= stream.received
