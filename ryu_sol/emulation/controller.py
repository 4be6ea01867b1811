"""A controller, run by `ryu-manager` inside the sandbox."""

import json
import os
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.request import ProxyHandler, Request, build_opener

from ryu_sol.emulation.relay import Relay
from ryu_sol.emulation.sandbox import EmulationError, Sandbox, wait_until
from ryu_sol.errors import InputError
from ryu_sol.recipes import NAMES
from ryu_sol.web import client

_OPENFLOW_PORT, _WEB_PORT = 6653, 8765
_MANAGER = "import sys; from ryu_sol.openflow.manager import main; sys.exit(main())"
_LISTENING = "0A"


@dataclass(frozen=True)
class Launch:
    """How to run one controller."""

    app: str = "te"
    """One of our apps by name, or any module or file that ryu-manager loads."""
    scenario: Path | Mapping[str, Any] | None = None
    """A scenario file, or the contents of one."""
    flags: Sequence[str] = ()
    """More for ryu-manager: flags and other apps. With `--ctl-cert`, switches connect by TLS."""
    env: Mapping[str, str] = field(default_factory=dict)
    manager: Sequence[str] = (sys.executable, "-P", "-c", _MANAGER)
    web_port: int | None = None
    """Where a scenario file puts the dashboard; the caller gets the same port if it is free."""
    log: Path | None = None


class Controller:
    """A controller process. The nth has the nth ports from the usual ones."""

    def __init__(self, sandbox: Sandbox, launch: Launch, index: int = 0) -> None:
        self._sandbox, self._launch = sandbox, launch
        self._port = _OPENFLOW_PORT + index
        self._web_port = launch.web_port or _WEB_PORT + index
        self._scenario_file = f"/run/scenario{index}.yaml"
        self._log = launch.log or sandbox.path(f"/run/controller{index}.log")
        self._env = {**sandbox.environment, "PYTHONUNBUFFERED": "1", **launch.env}
        self._env.pop("RYU_SOL_SCENARIO", None)
        if isinstance(launch.scenario, Path):
            self._env["RYU_SOL_SCENARIO"] = str(launch.scenario.absolute())
        elif launch.scenario is not None or index:
            self._env["RYU_SOL_SCENARIO"] = self._scenario_file
            self.write_scenario(launch.scenario or {})
        self.target = f"{'ssl' if '--ctl-cert' in launch.flags else 'tcp'}:127.0.0.1:{self._port}"
        self.start()
        self._relay = Relay(sandbox, self._web_port, launch.web_port or 0)
        self.url = self._relay.url
        """The dashboard and API, on the caller's own loopback."""

    def start(self) -> None:
        """Start the process, without waiting for it."""
        launch = self._launch
        app = f"ryu_sol.apps.{launch.app}" if launch.app in NAMES else launch.app
        kind = self.target.partition(":")[0]
        listen = ["--ofp-listen-host", "127.0.0.1", f"--ofp-{kind}-listen-port", self._port]
        try:
            log = self._log.open("ab")
        except OSError as fault:
            raise InputError(f"cannot write the log {self._log}: {fault.strerror}") from None
        with log:
            self.process = self._sandbox.popen(
                [*launch.manager, *listen, *launch.flags, app],
                env=self._env,
                stdout=log,
                stderr=subprocess.STDOUT,
            )

    def wait_listening(self) -> None:
        """Return once switches can connect."""
        wait_until(self._listening, "the controller to listen", timeout=60)

    def _listening(self) -> bool:
        self.check_running()
        table = self._sandbox.path("/proc/1/net/tcp").read_text()
        return f":{self._port:04X} 00000000:0000 {_LISTENING}" in table

    def check_running(self) -> None:
        """Raise, with the end of its log, if it has ended."""
        if (status := self.process.poll()) is not None:
            raise EmulationError(f"the controller ended with status {status}:\n{self.last_words()}")

    def stop(self, how: signal.Signals = signal.SIGTERM) -> int:
        """End it by a signal, and return its exit status."""
        self.process.send_signal(how)
        return self.process.wait(20)

    def kill(self) -> None:
        """End it as `kill -9` does."""
        self.stop(signal.SIGKILL)

    def restart(self) -> None:
        """Kill it, start it again and wait until it listens."""
        self.kill()
        self.start()
        self.wait_listening()

    def write_scenario(self, scenario: Mapping[str, Any]) -> None:
        """Replace a scenario that was given by its contents; SIGHUP makes it count."""
        contents = {"web": {"port": self._web_port}, **scenario}
        self._sandbox.path(self._scenario_file).write_text(json.dumps(contents, default=os.fspath))

    def children(self) -> list[int]:
        """Return the ids of the processes that it started, such as the solver."""
        lists = Path(f"/proc/{self.process.pid}/task").glob("*/children")
        return [int(pid) for listed in lists for pid in listed.read_text().split()]

    def log(self) -> str:
        """Return all that it has printed, over all its starts."""
        return self._log.read_text(errors="replace")

    def last_words(self) -> str:
        """Return the end of its log."""
        return "\n".join(self.log().splitlines()[-20:])

    def get(self, route: str, **query: str) -> dict[str, Any]:
        """Return a document of its API, such as `plan`."""
        return client.get(self.url, route, self._env.get("RYU_SOL_TOKEN"), **query)

    def post(self, route: str, body: object = None) -> dict[str, Any]:
        """Send a command to its API. The launch's `env` must hold RYU_SOL_TOKEN."""
        token = f"Bearer {self._env.get('RYU_SOL_TOKEN')}"
        headers = {"Authorization": token, "Content-Type": "application/json"}
        request = Request(f"{self.url}/api/v1/{route}", json.dumps(body or {}).encode(), headers)
        with build_opener(ProxyHandler({})).open(request, timeout=30) as answer:
            return json.load(answer)

    def wait_settled(self, timeout: float = 30) -> None:
        """Return once no solve or update is under way."""
        wait_until(lambda: self.status().get("settled"), "the controller to settle", timeout)

    def status(self) -> dict[str, Any]:
        """Return its status, or nothing while its API does not answer yet."""
        self.check_running()
        try:
            return self.get("status")
        except InputError:
            return {}

    def close(self) -> None:
        """Give up the port on the caller's loopback."""
        self._relay.close()
