"""The first-time guide works word for word."""

import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
GUIDE = (ROOT / "docs" / "guide.md").read_text()


def test_its_scenario_is_the_one_that_it_runs():
    shown = re.search(r"```yaml\n(.*?)```", GUIDE, re.DOTALL)[1]
    assert (ROOT / "topologies" / "chain.yaml").read_text().endswith(shown)


def test_the_prompt_answers_as_it_says():
    lines = "".join(re.findall(r"```text\n(mininet> .*?)```", GUIDE, re.DOTALL)).splitlines()
    typed = [line.removeprefix("mininet> ") for line in lines if line.startswith("mininet> ")]
    answers = [line for line in lines if not line.startswith("mininet> ")]
    argv = [sys.executable, "-m", "ryu_sol.cli.main", "emulate", "topologies/chain.yaml"]
    done = subprocess.run(
        argv, cwd=ROOT, input="\n".join(typed), text=True, capture_output=True, timeout=150
    )
    said = done.stdout + done.stderr
    assert done.returncode == 0, said
    assert re.findall(r"^(?:\*\*\* Results|h1 to h4).*", said, re.MULTILINE) == answers, said
