"""Emulated middleboxes: a wire, a Linux bridge or a Linux router, with nftables or a command."""

import json
import shutil
import subprocess
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from ryu_sol.dataplane.boxes import HEARTBEAT_MAC
from ryu_sol.dataplane.pipeline import mac_text
from ryu_sol.emulation.nodes import Machine
from ryu_sol.emulation.sandbox import EmulationError, Sandbox
from ryu_sol.emulation.setups import BoxSetup
from ryu_sol.network.topology import Middlebox

_COUNTED = 2
"""The priority of the tc filter that passes everything but heartbeats."""


class Box(Machine):
    """A middlebox with `eth0` towards its `in_port`, and `eth1` towards its `out_port`."""

    def __init__(self, name: str, sandbox: Sandbox, box: Middlebox, **params: Any) -> None:
        super().__init__(name, sandbox, **params)
        self._box, self._copies = box, False
        self._log = sandbox.path(f"/run/box-{name}.log")
        self.process: subprocess.Popen[bytes] | None = None
        """Its command, if it has one."""
        self._set_ipv6("disable_ipv6", int(box.kind == "wire"))
        self._set_ipv6("accept_dad", 0)

    def configure(self, setup: BoxSetup) -> None:
        """Start passing packets."""
        names, kind = self.intfNames(), self._box.kind
        if setup.nftables is not None:
            self._load(setup.nftables)
        if kind == "routed":
            self._route(names)
        elif kind == "bridge" or setup.nftables is not None:
            self._bridge(names, learns=kind == "bridge")
        elif setup.command is None:
            self._copy(names)
        for name in () if self._copies else names:
            # Nothing on the way would fill in the checksums of what it sends itself.
            self.run("ethtool", "-K", name, "tx", "off")
        if setup.command is not None:
            enter = ["mnexec", "-a", self.pid, "env", "-C", (setup.folder or Path()).absolute()]
            with self._log.open("ab") as log:
                argv = [*enter, "sh", "-c", setup.command]
                self.process = self.sandbox.popen(argv, stdout=log, stderr=subprocess.STDOUT)

    def log(self) -> str:
        """Return what its command has printed."""
        return self._log.read_text(errors="replace") if self.process else ""

    def check_running(self) -> None:
        """Raise if its command has failed."""
        if self.process and (status := self.process.poll()):
            said = self.log()[-2000:].strip()
            raise EmulationError(f"the command of {self._box.name} ended with {status}: {said}")

    def set_hung(self, hung: bool) -> None:
        """Make it send nothing while its ports stay up, or mend it."""
        queue = f"root handle 2: pfifo limit {0 if hung else 1000}"
        self._batch("tc", (f"qdisc replace dev {name} {queue}" for name in self.intfNames()))

    def packets(self) -> int:
        """Return how many packets it has passed. Only a plain wire leaves out the heartbeats."""
        if not self._copies:
            links = json.loads(self.run("ip", "-s", "-j", "link"))
            own = (link for link in links if link["ifname"] in self.intfNames())
            return sum(link["stats64"]["tx"]["packets"] for link in own)
        return sum(
            action["stats"]["packets"]
            for name in self.intfNames()
            for rule in json.loads(self.run(*f"tc -s -j filter show dev {name} ingress".split()))
            if rule["pref"] == _COUNTED
            for action in rule.get("options", {}).get("actions", ())
        )

    def _copy(self, names: Sequence[str]) -> None:
        commands, self._copies = [], True
        heartbeats = f"match ether src {mac_text(HEARTBEAT_MAC)}"
        for entry, way_out in zip(names, reversed(names), strict=True):
            add = f"filter add dev {entry} ingress protocol all"
            passing = f"action mirred egress redirect dev {way_out}"
            commands += [
                f"qdisc add dev {entry} ingress",
                f"{add} prio {_COUNTED - 1} u32 {heartbeats} {passing}",
                f"{add} prio {_COUNTED} u32 match u32 0 0 {passing}",
            ]
        self._batch("tc", commands)

    def _bridge(self, names: Sequence[str], learns: bool) -> None:
        commands = ["link add br0 type bridge", *(f"link set {name} master br0" for name in names)]
        # A bridge sends nothing back by the port that it came in on, unless told to.
        flags = "learning off" + (" hairpin on" if len(names) == 1 else "")
        commands += (f"link set {name} type bridge_slave {flags}" for name in names if not learns)
        self._batch("ip", [*commands, "link set br0 up"])

    def _route(self, names: Sequence[str]) -> None:
        """Every address is on-link: by `eth0` if it is inside, and otherwise by the last port."""
        box = self._box
        commands = [
            "link set lo up",
            *(f"address add {ip} dev {name}" for ip in box.ips for name in names),
            *(f"route add {prefix} dev {names[-1]}" for prefix in ("0.0.0.0/0", "::/0")),
            *(f"route replace {prefix} dev {names[0]}" for prefix in box.inside),
        ]
        self._batch("ip", commands)
        with self.inside():
            for setting in ("ipv4/ip_forward", "ipv6/conf/all/forwarding"):
                Path("/proc/sys/net", setting).write_text("1")

    def _load(self, rules: str) -> None:
        if not shutil.which("nft", path=self.sandbox.environment["PATH"]):
            raise EmulationError(
                f"the firewall in {self._box.name} needs: apt-get install nftables"
            )
        with self.inside():
            switches = list(Path("/proc/sys/net/bridge").glob("bridge-nf-call-ip*tables"))
            for switch in switches:
                switch.write_text("1")
        if self._box.kind != "routed" and not switches:  # its rules would see no packet
            raise EmulationError(f"the firewall in {self._box.name} needs: modprobe br_netfilter")
        self.run("nft", "-f", "-", stdin=rules)

    def _batch(self, program: str, commands: Iterable[str]) -> None:
        self.run(program, "-batch", "-", stdin="\n".join(commands))
