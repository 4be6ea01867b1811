"""`ryu-sol emulate`, as a user runs it."""

import re
import subprocess
import sys
from pathlib import Path

from ryu_sol.web import client

ROOT = Path(__file__).parents[2]
EMULATE = [sys.executable, "-m", "ryu_sol.cli.main", "emulate"]
NO_TOPOLOGY = """
middleboxes:
  fw1: {service: fw, switch: 2, in_port: 10, out_port: 11, capacity: 100 Mbit/s}
  ids1: {service: ids, switch: 5, in_port: 10}
classes:
  web: {match: {ip_proto: tcp, dst_port: 80}, chain: [fw, ids]}
  rest: {chain: [fw]}
"""
RECIPE = """
from ryu_sol import Model

def hops(network, classes):
    model = Model(network, classes)
    model.route_all()
    model.min_routing_cost()
    return model
"""


def test_a_scenario_with_no_topology_passes_its_traffic_test(tmp_path):
    (tmp_path / "chains.yaml").write_text(NO_TOPOLOGY)
    command = [*EMULATE, "chains.yaml", "--duration", "2s"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=90)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "Reached 30 of 30 host pairs over IPv6" in done.stdout
    assert re.search(r"delivered [\d.]+ Mbit/s", done.stdout)
    assert re.search(r"ids1 passed [\d,]{3,} packets", done.stdout)
    assert [file.name for file in tmp_path.iterdir()] == ["chains.yaml"]


def test_a_bare_recipe_runs_with_the_prompt_and_the_api_on_our_loopback(tmp_path):
    (tmp_path / "mine.py").write_text(RECIPE)
    command = [*EMULATE, ROOT / "topologies" / "te.yaml", "--app", "mine.py:hops"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, cwd=tmp_path, text=True, **pipes) as session:
        url = next(line.split()[1] for line in session.stdout if line.startswith("Dashboard"))
        assert "4 of 4 links" in session.stdout.readline()
        assert client.get(url, "status")["switches"] == 4
        output, _ = session.communicate("h1 ping -c1 -w10 h2\nsh ovs-vsctl list-br\nexit\n", 60)
    assert session.returncode == 0, output
    assert "bytes from 10.0.0.2" in output
    assert "s4" in output
