"""Mininet's nodes, started inside a sandbox."""

import socket
import subprocess
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from mininet.net import Mininet
from mininet.node import Host, OVSSwitch

from ryu_sol.emulation.sandbox import EmulationError, Sandbox, joined


class PrivateMininet(Mininet):
    """Mininet without its changes to machine-wide limits."""

    @classmethod
    def init(cls) -> None:
        pass


class _Sandboxed:
    """Makes a Mininet node start its shell and its programs in a sandbox."""

    shell: "subprocess.Popen[bytes]"

    def __init__(self, name: str, sandbox: Sandbox, **params: Any) -> None:
        self.sandbox = sandbox
        super().__init__(name, **params)  # type: ignore[call-arg]
        # Mininet hands this number to programs inside, where processes have other numbers.
        status = Path(f"/proc/{self.shell.pid}/status").read_text()
        self.pid = int(status.partition("NSpid:")[2].splitlines()[0].split()[-1])

    @classmethod
    def checkSetup(cls) -> None:
        """Mininet's own check would look for the machine's Open vSwitch, and exit."""

    def _popen(self, cmd: Sequence[str], **params: Any) -> "subprocess.Popen[Any]":
        # mnexec starts a session itself, and would fork if it already led one.
        return self.sandbox.popen(cmd, start_new_session=False, **params)


class Switch(_Sandboxed, OVSSwitch):
    """A bridge of the private Open vSwitch."""

    def dpctl(self, *args: str) -> str:
        return self.cmd("ovs-ofctl -O OpenFlow13", args[0], self, *args[1:])

    def interfaces(self) -> dict[int, str]:
        """Return the name of the interface on each port."""
        return {port: interface.name for port, interface in self.intfs.items() if port}


class Machine(_Sandboxed, Host):
    """A node with a network stack of its own."""

    def run(self, *argv: object, stdin: str = "", timeout: float = 60) -> str:
        """Run a program on it and return the output; raise if it fails."""
        return self.sandbox.run("mnexec", "-a", self.pid, *argv, stdin=stdin, timeout=timeout)

    def inside(self) -> AbstractContextManager[None]:
        """Put the sockets that this thread opens meanwhile on this machine."""
        return joined("net", f"/proc/{self.shell.pid}/ns/net")

    def socket(self, family: int, kind: int, protocol: int = 0) -> socket.socket:
        """Return a new socket on this machine."""
        with self.inside():
            return socket.socket(family, kind, protocol)

    def _set_ipv6(self, setting: str, value: int) -> None:
        with self.inside():
            Path(f"/proc/sys/net/ipv6/conf/default/{setting}").write_text(str(value))


class EndHost(Machine):
    """A host on `eth0`, to which every address is on-link."""

    def __init__(self, name: str, sandbox: Sandbox, ips: Sequence[str], **params: Any) -> None:
        super().__init__(name, sandbox, **params)
        self.ips = tuple(ips)
        self._set_ipv6("accept_dad", 0)
        self._set_ipv6("router_solicitations", 0)

    def address(self, ipv6: bool = False) -> str:
        """Return its first address of one family."""
        for address in self.ips:
            if (":" in address) == ipv6:
                return address
        raise EmulationError(f"host {self.name} has no IPv{6 if ipv6 else 4} address")

    def configure(self, neighbours: Iterable[tuple[str, str]] = ()) -> None:
        """Give `eth0` its addresses, and fixed `neighbours` as pairs of IP and MAC address."""
        commands = [
            "link set lo up",
            *(f"address add {ip}/{64 if ':' in ip else 8} dev eth0" for ip in self.ips),
            "route add 0.0.0.0/0 dev eth0",
            "route add ::/0 dev eth0",
            *(f"neighbour replace {ip} lladdr {mac} dev eth0" for ip, mac in neighbours),
        ]
        # Nothing on the way fills in an offloaded checksum: ping would work, and TCP would not.
        self.run("sh", "-c", "ethtool -K eth0 tx off && ip -batch -", stdin="\n".join(commands))
        self.intf().ip = next((ip for ip in self.ips if ":" not in ip), None)
