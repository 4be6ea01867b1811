"""`ryu-sol emulate` uses what the kernel offers, and says so."""

import json
import re
import subprocess

from tests.kernel.commands import BIN

SCENARIO = {
    "app": "te",
    "link_capacity": "4 Mbit/s",
    "topology": {"links": [{"src": 1, "dst": 2, "latency": "40 ms"}]},
}


def test_it_takes_the_kernel_datapath_and_emulates_latency_and_rate(tmp_path):
    (scenario := tmp_path / "scenario.yaml").write_text(json.dumps(SCENARIO))
    typed = "pingall\npy h1.cmd('ping -c 5 10.0.0.2')\niperf h1 h2\n"
    argv = [BIN / "ryu-sol", "emulate", scenario]
    done = subprocess.run(argv, input=typed, text=True, capture_output=True)
    print(said := done.stdout + done.stderr)
    assert done.returncode == 0
    assert "on the kernel datapath" in said
    assert "Link latency is emulated" in said
    assert 80 <= float(re.search(r"mdev = ([\d.]+)", said)[1]) < 100
    assert 3 <= float(re.findall(r"([\d.]+) Mbit/s", said)[-1]) <= 4.2
