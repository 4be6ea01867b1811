"""For tests of ordinary networks: multicast streams, raw frames and two-port machines."""

import socket
import time
from contextlib import closing, suppress

from ryu_sol.emulation.openvswitch import SO_RCVBUFFORCE
from ryu_sol.emulation.sandbox import wait_until
from ryu_sol.emulation.traffic import Activity
from ryu_sol.network.topology import Host

GROUP = "239.1.2.3"
DATAGRAM = 1200


class Multicast(Activity):
    """Numbered datagrams to a group at `rate` bit/s; `arrived` lists each receiver's numbers."""

    def __init__(self, net, sender, receivers, rate, seconds=60, group=GROUP, port=5004):
        super().__init__(seconds)
        self.sent, self.arrived = 0, {name: [] for name in receivers}
        self._per_second, self._to = rate / 8 / DATAGRAM, (group, port)
        self._sender = net.hosts[sender].socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._resources.enter_context(self._sender)
        for name, numbers in self.arrived.items():
            host = net.hosts[name]
            member = host.socket(socket.AF_INET, socket.SOCK_DGRAM)
            member.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 8 << 20)
            member.bind(self._to)
            joining = socket.inet_aton(group) + socket.inet_aton(host.address())
            member.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, joining)
            self._watch(member, lambda m=member, n=numbers: self._read(m, n))
        self._thread.start()

    def _read(self, member, numbers):
        while True:
            numbers.append(int.from_bytes(member.recv(4)))

    def _step(self, elapsed):
        # After a stall it does not catch up, since that burst would be a storm.
        for _ in range(min(20, int(elapsed * self._per_second) - self.sent)):
            with suppress(OSError):
                self._sender.sendto(self.sent.to_bytes(4).ljust(DATAGRAM), self._to)
            self.sent += 1
        time.sleep(20 / self._per_second / 1.25)
        self._serve(0)

    def _finish(self):
        while self._serve(0.3):
            pass

    def flow(self, datagrams):
        """Wait until every receiver has had this many more."""
        enough = {name: len(numbers) + datagrams for name, numbers in self.arrived.items()}
        wait_until(lambda: all(len(self.arrived[n]) >= enough[n] for n in enough), "the stream")


def raw(net, name, ethertype=3):
    wire = net.hosts[name].socket(socket.AF_PACKET, socket.SOCK_RAW)
    wire.bind(("eth0", ethertype))
    wire.settimeout(5)
    return closing(wire)


def host_of(net, name):
    return next(host for host in net.network.hosts if host.name == name)


def mac_of(net, name):
    return host_of(net, name).mac


def configure(machine, *commands):
    machine.run("ip", "-batch", "-", stdin="\n".join(commands))


def with_two_ports(net, name, first, second):
    """Add a machine with no addresses, whose eth0 and eth1 lead to these switches and are down."""
    hosts = [net.add_host(Host(f"{name}{n}", at)) for n, at in enumerate((first, second))]
    machine, donor = (net.hosts[host.name] for host in hosts)
    configure(machine, "link set eth0 down", "address flush dev eth0")
    configure(donor, "link set eth0 down", f"link set eth0 name eth1 netns {machine.pid}")
    return machine, hosts
