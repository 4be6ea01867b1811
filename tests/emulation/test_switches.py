"""Which switches are taken, how they connect, and which controller leads them."""

import re
import shutil
import signal
import subprocess

import pytest

from ryu_sol.emulation.sandbox import wait_until
from ryu_sol.network.topology import Host
from tests.emulation.helpers import (
    launch,
    network,
    wait_warned,
)

TRIANGLE = "1-2 2-3 1-3"


def settle(net, controller):
    net.wait_reachable()
    wait_until(lambda: controller.status()["settled"], "the controller to settle", 60)


def certify(folder, name):
    """Make a key and a certificate that is its own authority."""
    key, certificate = folder / f"{name}.key", folder / f"{name}.crt"
    request = f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name}"
    subprocess.run(
        ["openssl", *request.split(), "-keyout", key, "-out", certificate],
        check=True,
        capture_output=True,
    )
    return str(key), str(certificate)


@pytest.mark.skipif(not shutil.which("openssl"), reason="no openssl")
@pytest.mark.parametrize("runtime", ["ryu", "os-ken"])
def test_tls_turns_a_stranger_away_and_takes_every_certified_switch(start, tmp_path, runtime):
    ours, known, stranger = (certify(tmp_path, name) for name in ("ours", "known", "stranger"))
    flags = ["--ctl-privkey", ours[0], "--ctl-cert", ours[1], "--ca-certs", known[1]]
    app = launch(flags=flags, env={"RYU_SOL_RUNTIME": runtime})
    net = start(network(TRIANGLE), app, wait=False, connect=False)
    net.ovs.vsctl("set-ssl", *stranger, ours[1])
    net.connect([net.controller.target])
    wait_until(lambda: "TLS handshake failed" in net.controller.log(), "a refusal")
    assert net.controller.status()["switches"] == 0
    net.ovs.vsctl("set-ssl", *known, ours[1])
    net.wait_discovered()
    net.wait_reachable()
    assert "Traceback" not in net.controller.log()


def test_unlisted_twin_and_openflow_1_0_switches_get_no_rules(start):
    app = launch(scenario={"allowed_dpids": [1, 2, 4]})
    net = start(network("1-2 2-3 3-4 4-5"), app, wait=False, connect=False)
    net.ovs.vsctl("set", "bridge", "s4", "protocols=OpenFlow10")
    net.connect([net.controller.target])
    net.wait_reachable([("h1", "h2")])
    net.ovs.vsctl("set", "bridge", "s5", "other_config:datapath-id=0000000000000001")
    wait_warned(net, "switch 3 is refused: it is not in allowed_dpids")
    wait_warned(net, "two switches have dpid 1")
    assert "OpenFlow 1.3" in net.controller.log()
    assert net.rules("3") == net.rules("5") == []
    assert net.ping("h1", "h2")

    net.controller.write_scenario({"allowed_dpids": [1, 2, 3]})
    net.controller.process.send_signal(signal.SIGHUP)
    net.wait_reachable([("h1", "h3")])


def test_a_full_switch_is_reported_keeps_its_rules_and_holds_back_no_other(start):
    net = start(network(TRIANGLE, hosts="1 2"), launch())
    settle(net, net.controller)

    def classes():
        return [rule for rule in net.rules("1") if "table=3," in rule]

    size = len(before := classes())
    table = f"--id=@t create flow_table flow_limit={size} overflow_policy=refuse"
    net.ovs.transact([table, "set bridge s1 flow_tables:3=@t"])
    with net.udp("h1", "h2") as stream:
        net.add_host(Host("h3", "3"))
        net.ping("h3", "h1")
        assert re.search("switch 1 .*table full.*table=3", wait_warned(net, "table full"))
        net.wait_reachable([("h2", "h3")])
        wait_until(lambda: classes() == before, "the old rules")
    assert stream.lost == 0
    net.ovs.vsctl("clear", "bridge", "s1", "flow_tables")
    net.wait_reachable()


def test_an_observer_installs_only_what_sends_it_probes(start):
    net = start(network(TRIANGLE), launch(scenario={"observe_only": True}))
    assert not net.ping("h1", "h2")
    rules = [rule for switch in "123" for rule in net.rules(switch)]
    assert rules
    assert all("dl_type=0x88cc" in rule for rule in rules)


def test_a_frozen_or_killed_leader_is_replaced_with_no_loss_and_no_rule_changed(start):
    roles = [launch(scenario={"role": role}) for role in ("active", "standby")]
    net = start(network(TRIANGLE), *roles)
    active, standby = net.controllers

    def leads(leader, follower=None):
        status = leader.status()
        is_leading = status.get("role") == "active" and status["ready"] and status["links"] == 3
        return is_leading and (not follower or follower.status().get("role") == "standby")

    def switch_roles():
        return sorted(net.ovs.vsctl("--bare", "--columns=role", "list", "controller").split())

    settle(net, active)
    wait_until(lambda: switch_roles() == ["master"] * 3 + ["slave"] * 3, "the switches' roles")
    assert leads(active, standby)
    before = [net.rules(switch) for switch in "123"]
    with net.udp("h1", "h3") as stream:
        active.process.send_signal(signal.SIGSTOP)
        wait_until(lambda: leads(standby), "the standby to replace a frozen active")
        active.process.send_signal(signal.SIGCONT)
        wait_until(lambda: leads(standby, active), "the thawed one to stand by")
        standby.kill()
        wait_until(lambda: leads(active), "it to replace the killed leader")
    assert stream.lost == 0
    assert [net.rules(switch) for switch in "123"] == before
    net.add_host(Host("late", "2"))
    net.wait_reachable([("late", "h1")])
    assert "Traceback" not in active.log() + standby.log()
