"""`pip install` of the wheel gives a controller that works away from the checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest

from ryu_sol.emulation.sandbox import wait_until
from ryu_sol.network.topology import Middlebox
from tests.emulation.helpers import launch, network

ROOT = Path(__file__).parents[2]
SCENARIO = {
    "middleboxes": {"fw1": {"service": "fw", "switch": 2, "in_port": 10, "out_port": 11}},
    "classes": {"all": {"chain": ["fw"]}},
}


def run(*command):
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.fixture(autouse=True)
def _away_from_the_checkout(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in os.environ.keys() & {"PYTHONPATH", "RYU_SOL_RUNTIME"}:
        monkeypatch.delenv(name)


@pytest.fixture(scope="module")
def venv(tmp_path_factory):
    """A virtual environment with the wheel and no extras. No test may change it."""
    tmp_path = tmp_path_factory.mktemp("install")
    tree, venv = tmp_path / "tree", tmp_path / "venv"
    litter = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "dist")
    shutil.copytree(ROOT, tree, ignore=litter)
    run(sys.executable, "-m", "venv", venv)
    pip = venv / "bin" / "pip"
    run(pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, tree)
    shutil.rmtree(tree)
    [wheel] = tmp_path.glob("ryu_sol-*.whl")
    run(pip, "install", "--no-compile", "-c", ROOT / "constraints.txt", wheel)
    yield venv
    shutil.rmtree(venv)


@pytest.fixture
def own_venv(venv, tmp_path):
    """A copy to install into. Hard links will do, since pip replaces files and never edits one."""
    copy = tmp_path / "venv"
    shutil.copytree(venv, copy, symlinks=True, copy_function=os.link)
    yield copy
    shutil.rmtree(copy)


@pytest.mark.timeout(600)
def test_the_wheel_holds_every_file_of_the_package(venv):
    def files(package):
        found = (path for path in package.rglob("[!.]*") if path.is_file())
        return {path.relative_to(package) for path in found if "__pycache__" not in path.parts}

    [installed] = venv.glob("lib/*/site-packages/ryu_sol")
    assert files(installed) == files(ROOT / "ryu_sol")


@pytest.mark.timeout(600)
def test_the_installed_wheel_forwards_packets_and_serves_the_dashboard(venv, start):
    assert list(venv.glob("lib/*/site-packages/ryu_sol.pth"))
    run(venv / "bin" / "ryu-sol", "--help")
    box = Middlebox("fw1", ("fw",), "2", in_port=10, out_port=11)
    manager = [str(venv / "bin" / "ryu-manager")]
    net = start(
        network("1-2 2-3 1-3", "1 3", boxes=[box]), launch("simple", SCENARIO, manager=manager)
    )
    net.wait_reachable()
    before = net.boxes["fw1"].packets()
    assert net.unreachable(size=1500) == []
    assert net.boxes["fw1"].packets() > before
    wait_until(lambda: net.controller.status()["plan"], "the installed solver's plan", timeout=60)
    assert "os-ken" in net.controller.log()
    for path, words in (("/", b'id="map"'), ("/map.js", b"class NetworkMap")):
        with build_opener(ProxyHandler({})).open(net.controller.url + path, timeout=10) as reply:
            assert words in reply.read()


@pytest.mark.timeout(600)
def test_ryus_own_script_runs_our_app_when_ryu_is_installed_afterwards(venv, own_venv, start):
    pip = [own_venv / "bin" / "python", "-m", "pip", "install", "-c", ROOT / "constraints.txt"]
    run(*pip, "--upgrade", "pip")
    run(*pip, "--no-compile", "--build-constraint", ROOT / "build-constraints.txt", "ryu")
    script = own_venv / "bin" / "ryu-manager"
    assert "ryu.cmd.manager" in script.read_text()
    assert "ryu.cmd.manager" not in (venv / "bin" / "ryu-manager").read_text()
    net = start(network("1-2 2-3 1-3", "1 3"), launch("te", manager=[str(script)]))
    net.wait_reachable()
    assert "ryu.controller.ofp_handler" in net.controller.log()
    assert "deprecat" not in net.controller.log().lower()
