"""What users type: `ryu-manager`, and `mn` with its prompt."""

import json
import os
import re
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from ryu_sol.emulation.sandbox import wait_until
from ryu_sol.errors import InputError
from ryu_sol.web import client

BIN = Path(sys.executable).parent
PATIENCE = 240
"""The guest is some twenty times slower than its machine."""
PROMPT = b"mininet> "


def api(route):
    try:
        return client.get("http://127.0.0.1:8765", route)
    except InputError:
        return {}


def eventually(condition, what):
    return wait_until(condition, what, PATIENCE, pause=1)


@contextmanager
def ryu_manager(app, folder, scenario=None):
    """Run the controller, and yield its log file."""
    log, environment = folder / "controller.log", {**os.environ, "RYU_SOL_TOKEN": "secret"}
    if scenario:
        (folder / "scenario.yaml").write_text(json.dumps(scenario))
        environment["RYU_SOL_SCENARIO"] = str(folder / "scenario.yaml")
    with log.open("w") as output:
        argv = [BIN / "ryu-manager", f"ryu_sol.apps.{app}"]
        process = subprocess.Popen(argv, env=environment, stdout=output, stderr=output)
    try:
        eventually(lambda: "listening for" in log.read_text() or process.poll(), "the controller")
        assert process.poll() is None
        yield log
    finally:
        process.terminate()
        process.wait()
        print(f"\n{log.read_text()}")


class Prompt:
    """Mininet's prompt. A running command swallows input, so each waits for the one before."""

    def __init__(self, process):
        self._process = process
        self._answer()

    def type(self, command):
        self._process.stdin.write(f"{command}\n".encode())
        return self._answer()

    def _answer(self):
        said = b""
        while not said.endswith(PROMPT):
            more = self._process.stdout.read(4096)
            assert more, f"mn ended: {said.decode()}"
            said += more
        return said.removesuffix(PROMPT).decode()

    def wait_discovered(self):
        links = len(re.findall(r"^s\S+<->s", self.type("links"), re.MULTILINE))
        whole = {"links": links, "switches": self.type("nodes").count(" s"), "ready": True}
        eventually(lambda: whole.items() <= api("status").items(), f"the discovery of {whole}")

    def start_server(self, host, port):
        self.type(f"{host} iperf3 --server --one-off --daemon --port {port}")
        eventually(lambda: f":{port}" in self.type(f"{host} ss -ltn"), "iperf3 to listen")

    def tcp(self, src, dst, seconds=2, connections=1, omit=0, port=5201):
        """Return the bit/s that TCP delivers, after the first `omit` seconds."""
        self.start_server(dst, port)
        flags = f"-J -t {seconds} -O {omit} -P {connections} -p {port} --connect-timeout 20000"
        said = self.type(f"{src} iperf3 -c {dst} {flags}")
        report = json.loads(said[said.index("{") :])
        assert "error" not in report, report["error"]
        return report["end"]["sum_received"]["bits_per_second"]


@contextmanager
def mn(arguments):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    argv = ["mn", "--controller", "remote", *arguments.split()]
    with subprocess.Popen(argv, bufsize=0, **pipes) as process:
        try:
            yield Prompt(process)
        finally:
            process.communicate(b"exit\n", PATIENCE)
