"""A private Open vSwitch."""

import os
import socket
import subprocess
from collections.abc import Iterable, Mapping
from pathlib import Path

from ryu_sol.emulation.sandbox import RUN_DIR, EmulationError, Sandbox, libc, wait_until

_PIDFD_GETFD = 438
_SO_SNDBUFFORCE, SO_RCVBUFFORCE = 32, 33
_SEND_BUFFER, _RECEIVE_BUFFER = 256 << 20, 2 << 20
_EXPERIMENTAL_FRAME = "02000000ffff02000000fffe88b5" + "00" * 46


class OpenVSwitch:
    """The database and the switch daemon, in a sandbox.

    `datapath` is `kernel` or `user`; by default, the kernel's where the kernel has the module.
    """

    def __init__(self, sandbox: Sandbox, datapath: str | None = None) -> None:
        self._sandbox = sandbox
        self.datapath = datapath or ("kernel" if _has_kernel_datapath(sandbox) else "user")
        database, address = f"{RUN_DIR}/conf.db", f"{RUN_DIR}/db.sock"
        sandbox.run("ovsdb-tool", "create", database)
        self._daemon("ovsdb-server", database, f"--remote=punix:{address}")
        wait_until(sandbox.path(address).exists, "ovsdb-server to start", pause=0.01)
        self.vsctl("--no-wait", "init")
        self._vswitchd = self._daemon("ovs-vswitchd")

    def _daemon(self, *argv: str) -> "subprocess.Popen[bytes]":
        quiet = dict.fromkeys(("stdout", "stderr"), subprocess.DEVNULL)
        return self._sandbox.popen([*argv, "--pidfile", "--log-file", "-vsyslog:off"], **quiet)

    def vsctl(self, *arguments: object) -> str:
        """Run ovs-vsctl."""
        return self._sandbox.run("ovs-vsctl", "--timeout=50", *arguments)

    def transact(self, commands: Iterable[str]) -> None:
        """Run ovs-vsctl commands as one transaction, which is far quicker than one by one."""
        if words := [word for command in commands for word in ("--", *command.split())]:
            self.vsctl(*words)

    def bridge_commands(self, bridge: str, dpid: int, ports: Mapping[int, str]) -> list[str]:
        """Return the commands that make a bridge, which forwards nothing until it is told to."""
        kind = "netdev" if self.datapath == "user" else "system"
        settings = f"other_config:datapath-id={dpid:016x} other_config:disable-in-band=true"
        return [
            f"add-br {bridge}",
            f"set bridge {bridge} fail_mode=secure datapath_type={kind} {settings}",
            *(c for number, name in ports.items() for c in port_commands(bridge, number, name)),
        ]

    def enlarge_buffers(self, bridge: str, port: int) -> None:
        """Keep the userspace datapath from losing packets that a real switch would not.

        It sends on all ports through one socket, so one full queue would block every other link,
        and it reads no packets while it handles a burst of rules.
        """
        if self.datapath != "user":
            return
        # The sending socket is only opened for the first packet.
        packet = f"in_port=controller packet={_EXPERIMENTAL_FRAME} actions=output:{port}"
        self._sandbox.run("ovs-ofctl", "packet-out", bridge, packet)
        process = os.pidfd_open(self._vswitchd.pid)
        try:
            for entry in Path(f"/proc/{self._vswitchd.pid}/fd").iterdir():
                _enlarge(libc.syscall(_PIDFD_GETFD, process, int(entry.name), 0))
        finally:
            os.close(process)


def port_commands(bridge: str, number: int, interface: str) -> list[str]:
    """Return the commands that add a port whose queues Open vSwitch leaves to us."""
    return [
        f"add-port {bridge} {interface} qos=@{interface}",
        f"set interface {interface} ofport_request={number}",
        f"--id=@{interface} create qos type=linux-noop",
    ]


def controller_commands(bridge: str, targets: Iterable[str]) -> list[str]:
    """Return the commands that point a bridge at its controllers, retrying every second."""
    rows = {f"@{bridge}c{index}": target for index, target in enumerate(targets)}
    return [
        *(
            f'--id={row} create controller target="{to}" max_backoff=1000'
            for row, to in rows.items()
        ),
        f"set bridge {bridge} controller=[{','.join(rows)}]",
    ]


def _has_kernel_datapath(sandbox: Sandbox) -> bool:
    """Return whether a datapath can be made in the kernel. Trying makes it load the module."""
    try:
        sandbox.run("ovs-dpctl", "add-dp", "system@trial")
    except EmulationError:
        return False
    sandbox.run("ovs-dpctl", "del-dp", "system@trial")
    return True


def _enlarge(descriptor: int) -> None:
    if descriptor < 0:
        return
    try:
        borrowed = socket.socket(fileno=descriptor)
    except OSError:
        os.close(descriptor)
        return
    with borrowed:
        if borrowed.family == socket.AF_PACKET:
            borrowed.setsockopt(socket.SOL_SOCKET, _SO_SNDBUFFORCE, _SEND_BUFFER)
            borrowed.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, _RECEIVE_BUFFER)
