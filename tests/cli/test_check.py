import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.formats.ring import DEMANDS, SAMPLES


def test_files_are_counted_as_they_count_themselves(sol):
    names = ["ring.graph", "ring.gml", "ring.demands", "matrix.csv", "ring.sndlib.xml"]
    result = sol(f"check {' '.join(str(SAMPLES / name) for name in names)} --json")
    demands = [4, pytest.approx(sum(DEMANDS.values()))]
    assert result.status == 0
    assert [
        [found.get(k) for k in ("nodes", "links", "pairs", "volume")] for found in result.json
    ] == [
        [4, 8, None, None],
        [4, 4, None, None],
        [None, None, *demands],
        [None, None, *demands],
        [4, 4, *demands],
    ]


def test_one_bad_file_does_not_hide_the_others(sol):
    Path("bad.yaml").write_text("app: simpel")
    result = sol("check bad.yaml absent net.csv --json")
    assert result.status == 2
    assert [(found["file"], found["ok"]) for found in result.json] == [
        ("bad.yaml", False),
        ("absent", False),
        ("net.csv", True),
    ]
    assert "did you mean 'simple'" in result.json[0]["error"]


def test_demands_and_plans_are_checked_against_a_topology(sol):
    sol("plan net.csv --demands tm.csv -o plan.json")
    Path("other.csv").write_text("a,b,1G\nb,d,1G\n")
    assert "plan.json: ok, plan: 1 class" in sol("check plan.json --topology net.csv").out
    errors = sol("check tm.csv plan.json --topology other.csv").err
    assert "tm.csv, line 2: unknown node 'c'" in errors
    assert "is not in the topology" in errors


def _process(*arguments, **options):
    command = [sys.executable, "-X", "importtime", "-m", "ryu_sol.cli.main", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, check=True, **options)


@pytest.mark.parametrize("arguments", [["--help"], ["check", *SAMPLES.iterdir()]])
def test_help_and_check_load_no_solver_and_no_controller(arguments):
    imported = {line.split()[-1] for line in _process(*arguments).stderr.splitlines()}
    assert b"typer" in imported
    assert not imported & {b"cvxpy", b"eventlet", b"ryu", b"os_ken"}


def test_a_file_may_be_a_pipe_and_the_terminal_ascii(tmp_path):
    (tmp_path / "Zürich").symlink_to("/dev/stdin")
    ascii_only = {**os.environ, "PYTHONIOENCODING": "ascii"}
    done = _process("check", "Zürich", input=b"a,b\nc,d\n", cwd=tmp_path, env=ascii_only)
    assert (
        done.stdout
        == rb"Z\xfcrich: ok, topology: 4 nodes, 2 links, in 2 disconnected parts" + b"\n"
    )
