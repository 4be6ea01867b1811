"""An install works for the person who made it, and says what it lacks."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
NOBODY = 65534
# Makes the folders that venv and pip would, and installs nothing.
PYTHON_THAT_INSTALLS_NOTHING = """#!/bin/sh
case "$2" in
  venv) mkdir -p "$3/bin" && cp "$0" "$3/bin/python" ;;
  pip) mkdir -p ryu_sol.egg-info ;;
esac
"""


def test_a_script_beside_the_clone_imports_the_package(tmp_path):
    (tmp_path / "ryu_sol").mkdir()
    script = tmp_path / "mine.py"
    script.write_text("from ryu_sol import Model")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.skipif(os.geteuid() != 0, reason="needs root, to give files away")
@pytest.mark.parametrize(("venv", "owner"), [(".venv", NOBODY), ("../for-a-service", 0)])
def test_root_leaves_what_it_installs_in_a_checkout_to_its_owner(tmp_path, venv, owner):
    checkout, python = tmp_path / "checkout", tmp_path / "python"
    shutil.copytree(ROOT / "scripts", checkout / "scripts")
    os.chown(checkout, NOBODY, NOBODY)
    python.write_text(PYTHON_THAT_INSTALLS_NOTHING)
    python.chmod(0o755)
    environment = os.environ | {"PYTHON": str(python)}
    subprocess.run([checkout / "scripts" / "install-venv", venv], env=environment, check=True)
    assert (checkout / "ryu_sol.egg-info").stat().st_uid == NOBODY
    assert (checkout / venv / "bin" / "python").stat().st_uid == owner


@pytest.mark.parametrize(
    ("extra", "library", "use"),
    [
        ("odl", "httpx", "import ryu_sol.odl.restconf"),
        ("dask", "distributed", "with ryu_sol.cluster('unused'): pass"),
        ("topohub", "topohub", "ryu_sol.read_topology('topohub:sndlib/polska')"),
    ],
)
def test_a_missing_extra_is_named(extra, library, use):
    program = f"import sys, ryu_sol\nsys.modules[{library!r}] = None\n{use}"
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert f"needs the extra [{extra}]: pip install 'ryu_sol[{extra}]'" in done.stderr
