"""The unit of `deploy/`, unchanged, under systemd. Its address is on the guest's loopback."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.kernel.commands import BIN, api, eventually
from tests.kernel.guest import ROOT

ADDRESS = "192.0.2.1"
CONFIG = Path("/etc/ryu-sol")
SCENARIO = CONFIG / "scenario.yaml"
TWO_HOSTS = """
hosts:
  h1: {switch: 1, port: 1, mac: "02:00:00:00:00:01"}
  h2: {switch: 1, port: 2, mac: "02:00:00:00:00:02"}
"""


def run(command, check=True):
    return subprocess.run(command.split(), check=check, text=True, capture_output=True)


def shown(name):
    return run(f"systemctl show --value --property {name} ryu-sol").stdout.strip()


def journal():
    return run(f"journalctl --output cat _SYSTEMD_INVOCATION_ID={shown('InvocationID')}").stdout


def wait_for_the_switch():
    eventually(lambda: api("status").get("switches"), "the switch to connect by TLS")


def install_under(venv):
    """Give a new environment our packages, which the unit may not read in a home folder."""
    python = f"python{sys.version_info.major}.{sys.version_info.minor}"
    run(f"{shutil.which(python, path=os.defpath) or sys.executable} -m venv --without-pip {venv}")
    folders = {"checkout": ROOT, "packages": Path(pytest.__file__).parents[1]}
    for name, folder in folders.items():
        (venv / name).mkdir()
        subprocess.run(["mount", "--bind", folder, venv / name], check=True)
    paths = "\n".join(str(venv / name) for name in folders)
    (venv / "lib" / python / "site-packages/ours.pth").write_text(paths)
    for name in ("ryu-manager", "ryu-sol"):
        script = Path(shutil.copy(BIN / name, venv / "bin"))
        script.write_text(f"#!{venv}/bin/python\n{script.read_text()}")


@pytest.fixture(scope="module")
def installed():
    install_under(Path("/opt/ryu-sol"))
    shutil.copy(ROOT / "deploy/ryu-sol.service", "/etc/systemd/system")
    CONFIG.mkdir()
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    for name in ("controller", "switches-ca"):
        run(f"{request} -subj /CN={name} -keyout {CONFIG}/{name}.key -out {CONFIG}/{name}.crt")
    run("systemctl daemon-reload")
    switch = CONFIG / "switches-ca"
    run(f"ovs-vsctl set-ssl {switch}.key {switch}.crt {CONFIG}/controller.crt")
    run("ovs-vsctl add-br br0 -- set bridge br0 fail_mode=secure other_config:disable-in-band=true")
    run("ovs-vsctl set bridge br0 other_config:datapath-id=0000000000000001")
    for n in (1, 2):
        run(f"ovs-vsctl add-port br0 h{n} -- set interface h{n} type=internal ofport_request={n}")
        run(f"ip link set h{n} address 02:00:00:00:00:0{n} up")
    run(f"ovs-vsctl set-controller br0 ssl:{ADDRESS}:6653")
    yield
    run("ovs-vsctl del-br br0 -- del-ssl")


@pytest.fixture
def unit(installed):
    SCENARIO.write_text(TWO_HOSTS)
    yield
    print(run("journalctl --output cat --unit ryu-sol --lines 40").stdout)
    run("systemctl stop ryu-sol")
    run(f"ip address del {ADDRESS}/32 dev lo", check=False)


def test_it_waits_for_its_address_then_reloads_and_survives_a_crash(unit):
    run("systemctl start ryu-sol")
    eventually(lambda: f"no interface has the address {ADDRESS}" in journal(), "a warning")
    run(f"ip address add {ADDRESS}/32 dev lo")
    wait_for_the_switch()
    eventually(lambda: api("status")["plan"], "a plan from the confined solver process")
    assert shown("NRestarts") == "0"
    first = shown("MainPID")

    SCENARIO.write_text("interval: 3 s\n")
    run("systemctl reload ryu-sol")
    eventually(lambda: "reloaded" in journal(), "the reload")
    SCENARIO.write_text("intervall: 3 s\n")
    assert run("systemctl reload ryu-sol", check=False).returncode != 0
    assert (shown("ActiveState"), shown("MainPID")) == ("active", first)

    SCENARIO.write_text("interval: 3 s\n")
    os.kill(int(first), signal.SIGKILL)
    eventually(lambda: shown("MainPID") not in ("0", first), "a restart")
    wait_for_the_switch()
    assert "cookie=0x534f4c" in run("ovs-ofctl -O OpenFlow13 dump-flows br0").stdout
    run("systemctl stop ryu-sol")
    assert shown("Result") == "success"


def test_a_bad_scenario_fails_once_and_names_the_cause(unit):
    SCENARIO.write_text("intervall: 1\n")
    run("systemctl start ryu-sol")
    eventually(lambda: shown("ActiveState") == "failed", "the unit to fail")
    assert (shown("ExecMainStatus"), shown("NRestarts")) == ("2", "0")
    assert "did you mean 'interval'" in run("journalctl --unit ryu-sol").stdout
