"""Network, mount and process namespaces that end with the process that made them.

The caller stays outside. It starts programs inside, and opens sockets there by moving one thread
in for a moment. The first process inside only waits on a pipe from the caller, so however the
caller ends, the kernel removes every process, interface and file of the emulation.
"""

import ctypes
import os
import shutil
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any, TypeVar

from ryu_sol.errors import SolError

T = TypeVar("T")

RUN_DIR = "/run/openvswitch"
_SEARCH_PATH = os.pathsep.join([os.environ.get("PATH", os.defpath), "/usr/sbin", "/sbin"])
_PACKAGES = {
    "unshare": "util-linux",
    "nsenter": "util-linux",
    "ip": "iproute2",
    "tc": "iproute2",
    "ethtool": "ethtool",
    "ifconfig": "net-tools",
    "mnexec": "mininet",
    "ovs-vswitchd": "openvswitch-switch",
}
_UNSHARE = ["unshare", "--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"]
# The private /run also hides the sockets of the machine's own Open vSwitch.
_FIRST_PROCESS = f"""set -e
mount -n -t sysfs sysfs /sys
mount -n -t tmpfs tmpfs /run
mkdir {RUN_DIR}
ip link set lo up
echo 1 > /proc/sys/net/ipv6/conf/default/disable_ipv6
echo ready
cat
exit
"""

libc = ctypes.CDLL(None, use_errno=True)


class EmulationError(SolError):
    """The emulation cannot run here, or a part of it failed."""


def obstacle() -> str | None:
    """Return why this machine cannot emulate a network, or None if it can."""
    if os.geteuid() != 0:
        return "emulating a network needs root; run it with sudo"
    missing = [tool for tool in _PACKAGES if not shutil.which(tool, path=_SEARCH_PATH)]
    if missing:
        packages = " ".join(sorted({_PACKAGES[tool] for tool in missing}))
        return f"emulating a network needs {', '.join(missing)}: apt-get install {packages}"
    trial = subprocess.run(
        [*_UNSHARE, "true"], capture_output=True, text=True, env={"PATH": _SEARCH_PATH}
    )
    if trial.returncode:
        mend = "a container needs --privileged"
        return f"emulating a network needs namespaces ({trial.stderr.strip()}); {mend}"
    return None


def wait_until(
    condition: Callable[[], T], what: str, timeout: float = 20, pause: float = 0.05
) -> T:
    """Return the first true value of `condition`; raise, naming `what`, if none comes in time."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise EmulationError(f"waited {timeout:g} s in vain for {what}")
        time.sleep(pause)
    return value


@contextmanager
def joined(kind: str, namespace: str) -> Iterator[None]:
    """Move this thread into a `net` namespace, or its new children into a `pid` one."""
    with Path(f"/proc/thread-self/ns/{kind}").open() as home, Path(namespace).open() as target:
        if libc.setns(target.fileno(), 0):
            raise EmulationError(f"cannot enter {namespace}: {os.strerror(ctypes.get_errno())}")
        try:
            yield
        finally:
            libc.setns(home.fileno(), 0)


class Sandbox:
    """A set of private namespaces."""

    def __init__(self) -> None:
        if reason := obstacle():
            raise EmulationError(reason)
        folders = dict.fromkeys(("OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR"), RUN_DIR)
        self.environment = {**os.environ, **folders, "PATH": _SEARCH_PATH}
        self._children: list[subprocess.Popen[Any]] = []
        self._keeper = subprocess.Popen(
            [*_UNSHARE, "sh", "-c", _FIRST_PROCESS],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            env=self.environment,
            start_new_session=True,
        )
        self._proc = f"/proc/{self._keeper.pid}"
        assert self._keeper.stdout
        if (said := self._keeper.stdout.readline().strip()) != "ready":
            self.close()
            raise EmulationError(f"cannot set up private namespaces: {said}")

    def popen(self, argv: Sequence[object], **options: Any) -> "subprocess.Popen[Any]":
        """Start a program inside, out of reach of the terminal's Ctrl-C."""
        places = {"net": "ns/net", "mount": "ns/mnt", "wd": "cwd"}
        enter = ["nsenter", *(f"--{flag}={self._proc}/{place}" for flag, place in places.items())]
        options = {"env": self.environment, "stdin": subprocess.DEVNULL, **options}
        options.setdefault("start_new_session", True)
        with joined("pid", f"{self._proc}/ns/pid_for_children"):
            child = subprocess.Popen([*enter, *map(str, argv)], **options)
        self._children = [*(other for other in self._children if other.poll() is None), child]
        return child

    def run(self, *argv: object, stdin: str = "", timeout: float = 60) -> str:
        """Run a program inside and return its output; raise if it fails."""
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        child = self.popen(argv, text=True, errors="replace", **pipes)
        try:
            output, errors = child.communicate(stdin, timeout)
        except subprocess.TimeoutExpired:
            child.kill()
            output, errors = "", f"no end after {timeout:g} s"
        if child.wait():
            command = " ".join(map(str, argv))[:200]
            raise EmulationError(f"`{command}` failed: {(errors or output).strip()}")
        return output

    def inside(self) -> AbstractContextManager[None]:
        """Put the sockets that this thread opens meanwhile on the private loopback."""
        return joined("net", f"{self._proc}/ns/net")

    def path(self, inner: str) -> Path:
        """Return the name by which the caller can reach a file of the sandbox."""
        return Path(f"{self._proc}/root{inner}")

    def close(self) -> None:
        """End everything inside."""
        # A process namespace only ends once we have reaped our own children in it.
        for child in self._children:
            child.kill()
        for child in self._children:
            child.wait()
        self._keeper.communicate()
