"""The controller forwards real packets, however it and the network are started."""

import json
import signal
import sys
from contextlib import closing
from pathlib import Path

import pytest

from ryu_sol.emulation.controller import Controller
from ryu_sol.emulation.openvswitch import OpenVSwitch
from ryu_sol.emulation.sandbox import Sandbox, wait_until
from tests.emulation.helpers import launch, network

HERE = Path(__file__).parent
TRIANGLE = "1-2 2-3 1-3"
FETCH = """
import sys, urllib.request as web
print(web.build_opener(web.ProxyHandler({})).open(sys.argv[1]).read().decode())
"""
OWN_APP = """
from functools import partial
from ryu_sol.openflow import SolApp
from ryu_sol.recipes.maxflow import maxflow

class Mine(SolApp):
    recipe = partial(maxflow, fair=False)
"""


def is_running(pid):
    stat = Path(f"/proc/{pid}/stat")
    return stat.exists() and stat.read_text().rpartition(")")[2].split()[0] != "Z"


@pytest.mark.parametrize(
    ("runtime", "named", "how"),
    [("ryu", "on Ryu 4.34", signal.SIGINT), ("os-ken", "on os-ken 4.", signal.SIGTERM)],
)
def test_each_runtime_forwards_says_little_and_stops_with_its_child(start, runtime, named, how):
    app = launch("simple", env={"RYU_SOL_RUNTIME": runtime}, flags=["--observe-links"])
    net = start(network(TRIANGLE), app)
    assert not net.unreachable(timeout=5) + net.unreachable(ipv6=True, timeout=5)
    wait_until(lambda: net.controller.status()["plan"], "a solved plan", 60)
    log, children = net.controller.log(), net.controller.children()
    assert named in log
    assert "no middleboxes" in log
    assert all(line[:2].isdigit() for line in log.splitlines()), "only our own lines"
    assert len(log.splitlines()) < 15
    assert children
    assert net.controller.stop(how) == 0
    assert not any(map(is_running, children))
    assert not net.unreachable()


def test_it_runs_beside_ryu_s_rest_apps_and_discovery(start):
    stock = ["ryu.app.ofctl_rest", "ryu.app.rest_topology"]
    flags = ["--observe-links", "--wsapi-host", "127.0.0.1", *stock]
    net = start(network(TRIANGLE), launch("simple", flags=flags, env={"RYU_SOL_RUNTIME": "ryu"}))
    net.wait_reachable()

    def rest(route):
        url = f"http://127.0.0.1:8080/{route}"
        return json.loads(net.sandbox.run(sys.executable, "-c", FETCH, url))

    assert sorted(rest("stats/switches")) == [1, 2, 3]
    assert len(rest("stats/flow/1")["1"]) > 10
    wait_until(lambda: len(rest("v1.0/topology/links")) == 6, "Ryu's own discovery")
    assert net.controller.status()["links"] == 3
    assert "Traceback" not in net.controller.log()


def test_ryu_s_own_script_starts_a_user_s_app_file_and_reads_the_config_file(start, tmp_path):
    (tmp_path / "mine.py").write_text(OWN_APP)
    (tmp_path / "net.yaml").write_text("link_capacity: 7 Mbit/s")
    (tmp_path / "ryu.conf").write_text("[sol]\nscenario = net.yaml")
    (tmp_path / "ryu_sol.pth").write_text((HERE.parents[1] / "ryu_sol.pth").read_text())
    script = f"import site; site.addsitedir('{tmp_path}'); from ryu.cmd.manager import main; main()"
    options = {
        "manager": [sys.executable, "-c", script],
        "flags": [f"--config-file={tmp_path}/ryu.conf"],
        "env": {"RYU_SOL_RUNTIME": "ryu"},
    }
    net = start(network(TRIANGLE), launch(str(tmp_path / "mine.py"), **options))
    net.wait_reachable()
    wait_until(lambda: net.controller.status()["plan"], "a solved plan", 60)
    assert net.controller.get("topology")["links"][0]["directions"][0]["capacity"] == 7e6
    assert not any(noise in net.controller.log() for noise in ("eprecat", "RLock", "Traceback"))
    assert net.controller.stop(signal.SIGINT) == 0


@pytest.mark.parametrize("shape", ["tree", "torus", "twopaths", "mesh", "leafspine"])
def test_the_first_pingall_of_a_plain_mininet_script_loses_nothing(shape):
    with closing(Sandbox()) as sandbox, closing(Controller(sandbox, launch("simple"))) as ours:
        OpenVSwitch(sandbox, "user")
        ours.wait_listening()
        lost = sandbox.run(sys.executable, HERE / "programs/plain_mininet.py", shape)
        assert float(lost) == 0, ours.log()
