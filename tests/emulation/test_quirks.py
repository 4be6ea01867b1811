"""Networks of switches that each differ from Open vSwitch's defaults in their own way."""

import signal
from functools import partial

import pytest

from ryu_sol.cli.main import main
from ryu_sol.emulation.openvswitch import controller_commands
from ryu_sol.emulation.sandbox import wait_until
from ryu_sol.network.topology import Host
from tests.emulation import helpers, test_lossless
from tests.emulation.helpers import (
    TOKEN,
    launch,
    network,
    running,
    wait_warned,
)

PASSIVE, PASSIVE_PORT = "1", 6700
MODELS = {
    2: "reserving",
    3: "lagopus",
    4: "one-table",
    5: "auxiliary",
    6: "no-eth-src",
    7: "boastful",
}
SWITCHES = {"2": {"profile": "allied-telesis"}}
FOREIGN = "cookie=7,table=0,priority=61000,dl_type=0x1234,actions=drop"


def set_in_band(net, is_on):
    setting = f"other_config:disable-in-band={str(not is_on).lower()}"
    net.ovs.vsctl("set", "bridge", net.bridge("8"), setting)


@pytest.fixture(scope="module")
def net():
    """Switches 1 to 5 are a line with hosts; the two that cannot work would be short cuts."""
    dialling = f"--ofp-switch-address-list=127.0.0.1:{PASSIVE_PORT}"
    app = launch(scenario={"switches": SWITCHES}, flags=[dialling])
    topology = network("1-2 2-3 3-4 4-5 1-6 5-6 1-7 5-7 3-8", "1 2 3 4 5")
    with running(topology, app, wait=False, connect=False, imitate=MODELS) as net:
        targets = dict.fromkeys(net.switches, net.controller.target)
        targets[PASSIVE] = f"ptcp:{PASSIVE_PORT}:127.0.0.1"
        for switch, target in targets.items():
            net.ovs.transact(controller_commands(net.bridge(switch), [target]))
        # Only now, since Open vSwitch empties its tables when it gets its first controller.
        net.ofctl("add-flow", "2", "table=0,priority=0,actions=goto_table:3")
        net.ofctl("add-flow", "4", FOREIGN)
        wait_until(lambda: net.controller.status().get("links") == 5, "the links that work", 30)
        net.wait_reachable()
        yield net


def test_all_hosts_are_served_round_the_switches_that_cannot_do_their_part(net):
    wait_warned(net, "switch 6 is refused: it cannot match eth_src")
    assert "OFPBMC_BAD_FIELD" in wait_warned(net, "switch 7 keeps its old rules")
    net.add_host(Host("late", "4"))
    net.wait_reachable()
    net.wait_reachable(ipv6=True, size=1500)
    assert "two switches have dpid" not in net.controller.log()
    assert "Traceback" not in net.controller.log()


def test_the_status_gives_each_switch_s_pipeline_and_the_reason(net, capsys, monkeypatch):
    monkeypatch.setenv("RYU_SOL_TOKEN", TOKEN)
    groups = net.controller.status()["pipelines"]
    found = {s: (g["pipeline"], g["first_table"]) for g in groups for s in g["switches"]}
    assert [found[s] for s in "1234"] == [("multi", 0), ("multi", 3), ("multi", 0), ("single", 0)]
    main(["status", "--url", net.controller.url])
    assert "single-table" in capsys.readouterr().out
    assert "it has 1 of the 8 flow tables" in str(groups)


def test_a_reload_changes_a_switch_s_pipeline_under_traffic(net):
    def holds(is_flat):
        return any("table=" in rule for rule in net.rules("3")) != is_flat

    streams = [net.udp(src, dst, 300) for src, dst in (("h3", "h5"), ("h1", "h4"))]
    for flat in ({"3": {"profile": "one-table"}}, {}):
        net.controller.write_scenario({"switches": SWITCHES | flat})
        net.controller.process.send_signal(signal.SIGHUP)
        wait_until(partial(holds, bool(flat)), "the other pipeline")
        wait_until(lambda: net.controller.status()["links"] == 5, "the switch's links")
        net.controller.wait_settled()
    assert [stream.stop().lost for stream in streams] == [0, 0]


def test_in_band_control_is_found_and_its_cure_named_and_others_flows_stay(net):
    set_in_band(net, True)
    wait_until(lambda: "in-band control" in net.controller.log(), "in-band control to show", 40)
    assert "disable-in-band=true" in wait_warned(net, "switch 8 has in-band control")
    assert net.controller.log().count("has in-band control") == 1
    set_in_band(net, False)
    wait_until(lambda: "in-band" not in str(net.controller.status()["warnings"]), "the cure", 40)
    # By now every switch has been audited, the one that ignores cookie filters included.
    assert "restoring" not in net.controller.log()
    assert any("dl_type=0x1234" in rule for rule in net.rules("4"))


def test_replans_lose_nothing_on_a_mix_of_imitated_hardware(start, monkeypatch):
    models = ["aruba-2930f", "catalyst-9000", "one-table"] * 2
    monkeypatch.setattr(helpers, "IMITATED", dict(enumerate(models, 1)))
    test_lossless.test_replans_that_move_a_stream_lose_none_of_it(start)
