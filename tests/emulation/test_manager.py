"""ryu-manager's answers to mistakes."""

import socket
import subprocess
import sys
from contextlib import closing
from unittest.mock import Mock

import pytest
from mininet.node import Node

from ryu_sol.emulation.controller import Controller, Launch
from ryu_sol.emulation.sandbox import Sandbox, wait_until

TE = "ryu_sol.apps.te"
MAIN = "import sys; from ryu_sol.openflow.manager import main; sys.exit(main())"


@pytest.fixture(scope="module")
def sandbox():
    with closing(Sandbox()) as sandbox:
        yield sandbox


def last_words(sandbox, *arguments, **env):
    command = [sys.executable, "-c", MAIN, "--ofp-listen-host=127.0.0.1", *arguments]
    manager = sandbox.popen(
        command, env=sandbox.environment | env, stderr=subprocess.PIPE, text=True
    )
    said = manager.communicate(timeout=60)[1]
    assert manager.returncode == 2, said
    assert "Traceback" not in said
    assert len(said.splitlines()) < 10, said
    return said.splitlines()[-1]


@pytest.mark.parametrize(
    ("arguments", "runtime", "words"),
    [
        (["ryu_sol.apps.simpel"], "", "did you mean 'ryu_sol.apps.simple'"),
        (["./absent.py"], "", "there is no file ./absent.py"),
        ([TE, "topologies/te.yaml"], "", "RYU_SOL_SCENARIO=topologies/te.yaml"),
        ([TE, "--scenario=te.yaml"], "", "unrecognized arguments: --scenario"),
        ([TE, "ryu_sol.apps.simple"], "", "name only one"),
        ([TE, "ryu.app.ofctl_rest"], "os-ken", "ryu_sol[ryu]"),
        ([TE, "--ca-certs=/dev/null"], "os-ken", "TLS needs --ctl-cert"),
        ([TE], "pox", "must be ryu or os-ken"),
    ],
)
def test_a_wrong_command_gets_one_line(sandbox, arguments, runtime, words):
    assert words in last_words(sandbox, *arguments, RYU_SOL_RUNTIME=runtime)


@pytest.mark.parametrize(
    ("text", "words"), [("intervall: 1", "did you mean 'interval'"), ("options: {x: 1}", "option")]
)
def test_a_bad_scenario_is_named(sandbox, tmp_path, text, words):
    (scenario := tmp_path / "bad.yaml").write_text(text)
    said = last_words(sandbox, TE, RYU_SOL_SCENARIO=str(scenario))
    assert "bad.yaml" in said
    assert words in said


def test_a_port_that_another_ryu_holds_is_not_shared(sandbox):
    with sandbox.inside(), socket.create_server(("127.0.0.1", 6653), reuse_port=True):
        said = last_words(sandbox, TE, "--ofp-tcp-listen-port=6653")
    assert "127.0.0.1:6653: Address already in use" in said


def test_a_busy_dashboard_port_only_warns(sandbox):
    with sandbox.inside():
        squatter = socket.create_server(("127.0.0.1", 8765))
    with squatter, closing(Controller(sandbox, Launch())) as controller:
        controller.wait_listening()
        assert "warning: no dashboard or API on 127.0.0.1:8765" in controller.log()
        assert controller.stop() == 0


def test_an_address_that_comes_up_late_is_waited_for(sandbox):
    launch = Launch(
        scenario={"web": {"host": "192.0.2.1"}},
        flags=["--ofp-listen-host", "192.0.2.1"],
        env={"RYU_SOL_TOKEN": "token-for-tests"},
    )
    with closing(Controller(sandbox, launch)) as controller:
        wait_until(lambda: "no interface has the address" in controller.log(), "a warning", 60)
        assert "Waiting for that address" in controller.log()
        sandbox.run("ip", "address", "add", "192.0.2.1/32", "dev", "lo")
        wait_until(lambda: "dashboard on http://192.0.2.1:" in controller.log(), "the dashboard")
        controller.wait_listening()
        assert controller.stop() == 0


@pytest.mark.parametrize("runtime", ["ryu", "os-ken"])
def test_the_hello_is_text_to_mininet_which_tries_the_port_with_telnet(sandbox, runtime):
    with closing(Controller(sandbox, Launch(env={"RYU_SOL_RUNTIME": runtime}))) as controller:
        controller.wait_listening()
        with sandbox.inside():
            probe = socket.create_connection(("127.0.0.1", 6653), timeout=20)
        with probe:
            hello = probe.recv(100)
        assert controller.stop() == 0
    assert hello[4:8].isalnum()
    shell = Mock(waiting=True, **{"read.side_effect": [hello.decode()]})
    assert Node.monitor(shell) == hello.decode()
    assert shell.waiting
