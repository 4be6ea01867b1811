"""A network built in Mininet, and the things that can happen to its parts."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from ryu_sol.emulation.boxes import Box
from ryu_sol.emulation.nodes import EndHost, PrivateMininet, Switch
from ryu_sol.emulation.openvswitch import OpenVSwitch, controller_commands, port_commands
from ryu_sol.emulation.queues import has_netem, queue_commands
from ryu_sol.emulation.sandbox import Sandbox
from ryu_sol.emulation.setups import BoxSetup
from ryu_sol.errors import InputError
from ryu_sol.network.topology import Host, Link, Middlebox, Network
from ryu_sol.network.wiring import wired

N = TypeVar("N")

_QUEUE = 100
_SHORT_DPID = 10_000
# All namespaces share the kernel's table of 1,024 learned neighbours; fixed ones do not count.
_HOSTS_THAT_ASK = 24


class Fabric:
    """Switches go by their ids, and links, hosts and middleboxes by their names."""

    def __init__(self, sandbox: Sandbox, network: Network, datapath: str | None = None) -> None:
        self.sandbox = sandbox
        self.network = wired(network)
        self.ovs = OpenVSwitch(sandbox, datapath)
        self.emulates_latency = has_netem(sandbox)
        self.mininet = PrivateMininet(controller=None, build=False)
        self.switches: dict[str, Switch] = {}
        self.hosts: dict[str, EndHost] = {}
        self.boxes: dict[str, Box] = {}
        self._targets: Sequence[str] = ()

    def build(self, setups: Mapping[str, BoxSetup] | None = None) -> None:
        """Make every part, with these `setups` in the boxes. Switches have no controller yet."""
        network = self.network
        short = all((node.dpid or 0) < _SHORT_DPID for node in network.nodes)
        for number, node in enumerate(network.nodes, 1):
            name, dpid = f"s{node.dpid if short else number}", f"{node.dpid:x}"
            self.switches[node.id] = self._node(Switch, name, dpid=dpid, inNamespace=False)
        for host in network.hosts:
            self._make_host(host)
        for box in network.middleboxes:
            self._make_box(box, (setups or {}).get(box.name, BoxSetup()))
        for link in network.links:
            self._make_link(link)
        self.ovs.transact(c for switch in self.switches for c in self._bridge_commands(switch))
        self._set_queues(network.links)
        if first := next(iter(network.hosts), None):
            self.ovs.enlarge_buffers(self.bridge(first.switch), first.port or 0)

    def connect(self, targets: Sequence[str]) -> None:
        """Point every switch at these controllers, such as `tcp:127.0.0.1:6653`."""
        self._targets = targets
        self.ovs.transact(
            command
            for switch in self.switches.values()
            for command in controller_commands(switch.name, targets)
        )

    def bridge(self, switch: object) -> str:
        """Return a switch's name in Open vSwitch and Mininet."""
        return self.switches[self.network.node(switch).id].name

    def interface(self, switch: object, port: int | None) -> str:
        """Return the name of the interface behind a switch port."""
        return f"{self.bridge(switch)}-eth{port}"

    def ends(self, link: str) -> tuple[str, str]:
        """Return the interfaces at a link's `src` and `dst`."""
        k = self.network.link(link)
        return self.interface(k.src, k.src_port), self.interface(k.dst, k.dst_port)

    def ofctl(self, command: str, switch: object, *arguments: object) -> str:
        """Run `ovs-ofctl` on a switch under OpenFlow 1.3; flags may be among the arguments."""
        return self.sandbox.run(
            "ovs-ofctl", "-OOpenFlow13", command, self.bridge(switch), *arguments
        )

    def appctl(self, *arguments: object) -> str:
        """Run `ovs-appctl`."""
        return self.sandbox.run("ovs-appctl", *arguments)

    def rules(self, switch: object) -> list[str]:
        """Return a switch's flows and groups as sorted lines, without counters."""
        dumps = self.ofctl("dump-flows", switch, "--no-stats") + self.ofctl("dump-groups", switch)
        return sorted(line.strip() for line in dumps.splitlines() if not line.startswith("OFPST"))

    def carried(self, link: str) -> tuple[int, int]:
        """Return the bytes that a link has carried from its `src`, and from its `dst`."""
        forth, back = (
            int(self.sandbox.path(f"/sys/class/net/{end}/statistics/tx_bytes").read_text())
            for end in self.ends(link)
        )
        return forth, back

    def set_link(self, link: str, up: bool) -> None:
        """Pull a link's cable, or put it back. Both switches notice."""
        self._set_interfaces(self.ends(link), up)

    def set_silent(self, link: str, silent: bool) -> None:
        """Make a link lose every packet while its ports stay up, or mend it."""
        self._set_queues([self.network.link(link)], 0 if silent else _QUEUE)

    def set_box(self, box: str, up: bool) -> None:
        """Take a middlebox's ports down, or bring them up."""
        self._set_interfaces(self.boxes[box].intfNames(), up, self.boxes[box])

    def set_switch(self, switch: object, up: bool) -> None:
        """Cut a switch's power, or restore it; it comes back with empty tables."""
        node = self.switches[self.network.node(switch).id]
        self._set_interfaces(node.interfaces().values(), up)
        self.ovs.vsctl("--if-exists", "del-br", node.name)
        if up:
            connecting = controller_commands(node.name, self._targets)
            self.ovs.transact([*self._bridge_commands(switch), *connecting])

    def reboot(self, switch: object) -> None:
        """Cut a switch's power and restore it."""
        self.set_switch(switch, up=False)
        self.set_switch(switch, up=True)

    def add_link(self, link: Link) -> Link:
        """Plug in a new link, and return it with its name and ports."""
        self.network = wired(replace(self.network, links=[*self.network.links, link]))
        link = self.network.links[-1]
        self._make_link(link)
        self._set_queues([link])
        self._add_ports((link.src, link.src_port), (link.dst, link.dst_port))
        return link

    def add_host(self, host: Host) -> Host:
        """Plug in a new host, and return it with its port and addresses."""
        self.network = wired(replace(self.network, hosts=[*self.network.hosts, host]))
        host = self.network.hosts[-1]
        self._make_host(host)
        self._add_ports((host.switch, host.port))
        return host

    def move_host(self, name: str, switch: str) -> None:
        """Unplug a host and plug it into a free port of `switch`. It keeps its addresses."""
        old = next(host for host in self.network.hosts if host.name == name)
        self.ovs.vsctl("del-port", self.interface(old.switch, old.port))
        self.mininet.delLink(self.hosts[name].intf().link)
        moved = replace(old, switch=switch, port=None)
        hosts = [moved if host is old else host for host in self.network.hosts]
        self.network = wired(replace(self.network, hosts=hosts))
        moved = next(host for host in self.network.hosts if host.name == name)
        self._plug_host(moved)
        self._add_ports((moved.switch, moved.port))

    def close(self) -> None:
        """Release the terminals of Mininet's shells, once the sandbox has ended."""
        for node in self.mininet.values():
            node.cleanup()

    def _node(self, kind: type[N], name: str, **params: Any) -> N:
        if name in self.mininet:
            raise InputError(f"two parts of the emulation would be called {name!r}; rename one")
        add = self.mininet.addSwitch if kind is Switch else self.mininet.addHost
        node = add(name, cls=kind, sandbox=self.sandbox, **params)
        if kind is Box:
            # Mininet would have `pingall` ping it.
            self.mininet.hosts.remove(node)
        return node

    def _make_host(self, host: Host) -> None:
        self.hosts[host.name] = self._node(EndHost, host.name, ips=host.ips)
        self._plug_host(host)

    def _plug_host(self, host: Host) -> None:
        node, hosts = self.hosts[host.name], self.network.hosts
        switch = self.switches[host.switch]
        self.mininet.addLink(node, switch, 0, host.port, intfName1="eth0", addr1=host.mac)
        known = [other for other in hosts if other != host and len(hosts) > _HOSTS_THAT_ASK]
        node.configure((ip, other.mac or "") for other in known for ip in other.ips)

    def _make_box(self, box: Middlebox, setup: BoxSetup) -> None:
        # A topology file's boxes are named as their switches, which may be `s1`.
        name = f"{box.name}box" if box.name in self.mininet else box.name
        node = self.boxes[box.name] = self._node(Box, name, box=box)
        for side, port in enumerate(box.ports):
            mac = {"addr1": box.macs[side]} if side < len(box.macs) and box.macs[side] else {}
            switch = self.switches[box.switch]
            self.mininet.addLink(node, switch, side, port, intfName1=f"eth{side}", **mac)
        node.configure(setup)

    def _make_link(self, link: Link) -> None:
        src, dst = self.switches[link.src], self.switches[link.dst]
        self.mininet.addLink(src, dst, link.src_port, link.dst_port)

    def _bridge_commands(self, switch: object) -> list[str]:
        node = self.network.node(switch)
        ports = self.switches[node.id].interfaces()
        return self.ovs.bridge_commands(self.bridge(node.id), node.dpid or 0, ports)

    def _add_ports(self, *ports: tuple[str, int | None]) -> None:
        self.ovs.transact(
            command
            for switch, port in ports
            for command in port_commands(
                self.bridge(switch), port or 0, self.interface(switch, port)
            )
        )

    def _set_interfaces(self, names: Iterable[str], up: bool, box: Box | None = None) -> None:
        commands = "\n".join(f"link set {name} {'up' if up else 'down'}" for name in names)
        (box or self.sandbox).run("ip", "-batch", "-", stdin=commands)

    def _set_queues(self, links: Iterable[Link], length: int = _QUEUE) -> None:
        commands = []
        for link in links:
            back = link.capacity if link.reverse_capacity is None else link.reverse_capacity
            delay = link.latency if self.emulates_latency else 0.0
            for end, rate in zip(self.ends(link.name), (link.capacity, back), strict=True):
                commands += queue_commands(end, rate, length, delay)
        self.sandbox.run("tc", "-batch", "-", stdin="\n".join(commands))
