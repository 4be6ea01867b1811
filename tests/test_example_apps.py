"""The applications in apps/, run as their docstrings say. They load Ryu, so not in this process."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def planned(*arguments):
    command = [Path(sys.executable).with_name("ryu-sol"), "plan", *arguments, "--json"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_merlin_sends_every_class_through_its_service_with_the_least_link_load(tmp_path):
    scenario = tmp_path / "square.yaml"
    scenario.write_text("""
        link_capacity: 10
        topology: {links: [[1, 2], [2, 4], [1, 3], [3, 4]]}
        demands: [[1, 4, 6]]
        middleboxes: {a: {service: ids, switch: 2}, b: {service: ids, switch: 3}}
    """)
    plan = planned(scenario, "--app", "apps/merlin.py")
    assert plan["objective"] == pytest.approx(0.3, rel=0.01)
    assert {tuple(path["middleboxes"]) for path in plan["classes"][0]["paths"]} == {("a",), ("b",)}


def test_headroom_fills_the_fast_link_only_as_far_as_a_burst_allows(tmp_path):
    scenario = tmp_path / "triangle.yaml"
    scenario.write_text("""
        link_capacity: 10
        topology: {links: [[1, 2], [2, 3], {src: 1, dst: 3, latency: 5 ms}]}
        demands: [[1, 3, 8]]
    """)
    plan = planned(scenario, "--app", "apps/headroom.py", "--option", "burst=2")
    shares = {len(path["nodes"]): path["fraction"] for path in plan["classes"][0]["paths"]}
    assert shares == pytest.approx({3: 5 / 8, 2: 3 / 8}, abs=0.01)
    assert len((ROOT / "apps/headroom.py").read_text().splitlines()) < 40
