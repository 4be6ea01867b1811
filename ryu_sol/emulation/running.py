"""A running emulation: a fabric, its controllers and traffic."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from itertools import permutations
from typing import Any, TypeVar

from ryu_sol.emulation.connections import Attempt, Verdict, verdicts
from ryu_sol.emulation.controller import Controller, Launch
from ryu_sol.emulation.fabric import Fabric
from ryu_sol.emulation.ping import unanswered
from ryu_sol.emulation.sandbox import EmulationError, Sandbox, wait_until
from ryu_sol.emulation.setups import BoxSetup
from ryu_sol.emulation.tap import Tap
from ryu_sol.emulation.traffic import Activity, TcpFlows, UdpStream
from ryu_sol.network.topology import Network

A = TypeVar("A", bound=Activity)
Names = tuple[str, str]


class Emulation(Fabric):
    """What `emulate` yields."""

    controllers: Sequence[Controller] = ()

    def __init__(self, sandbox: Sandbox, network: Network, datapath: str | None = None) -> None:
        super().__init__(sandbox, network, datapath)
        self._activities: list[Activity] = []

    @property
    def controller(self) -> Controller:
        """The first controller."""
        return self.controllers[0]

    def unreachable(
        self,
        pairs: Iterable[Names] | None = None,
        *,
        ipv6: bool = False,
        size: int = 100,
        timeout: float = 1,
    ) -> list[Names]:
        """Return the pairs of hosts (of all, by default) whose pings get no answer in time."""
        named = permutations(self.hosts, 2) if pairs is None else pairs
        hosts = [(self.hosts[src], self.hosts[dst]) for src, dst in named]
        return [(src.name, dst.name) for src, dst in unanswered(hosts, ipv6, size, timeout)]

    def ping(self, src: str, dst: str, **options: Any) -> bool:
        """Return whether one host gets an answer from another. Options are as for `unreachable`."""
        return not self.unreachable([(src, dst)], **options)

    def wait_reachable(
        self, pairs: Iterable[Names] | None = None, timeout: float = 30, **options: Any
    ) -> None:
        """Return once each pair has exchanged a ping; raise, naming those that have not."""
        if silent := self.unreachable(pairs, timeout=timeout, **options):
            some = ", ".join(f"{src} to {dst}" for src, dst in silent[:8])
            raise EmulationError(f"{len(silent)} pairs had no answer in {timeout:g} s: {some}")

    def wait_discovered(self, timeout: float = 30) -> None:
        """Return once the first controller is ready and knows every switch and link."""
        whole = {"switches": len(self.network.nodes), "links": len(self.network.links)}

        def known() -> bool:
            status = self.controller.status()
            return bool(status.get("ready")) and whole.items() <= status.items()

        wait_until(known, "the controller to discover the network", timeout, pause=0.1)

    def udp(self, src: str, dst: str, rate: float = 1000, **options: Any) -> UdpStream:
        """Start a numbered stream. Options are those of `UdpStream`."""
        return self._started(UdpStream(self.hosts[src], self.hosts[dst], rate, **options))

    def tcp(self, pairs: Iterable[Names], seconds: float, **options: Any) -> TcpFlows:
        """Start a connection for each pair of hosts; a pair may repeat."""
        hosts = [(self.hosts[src], self.hosts[dst]) for src, dst in pairs]
        return self._started(TcpFlows(hosts, seconds, **options))

    def request(self, src: str, dst: str, port: int, **options: Any) -> Verdict:
        """Make one HTTP request. Options are the other fields of an `Attempt`."""
        return verdicts([Attempt(self.hosts[src], self.hosts[dst], port, **options)])[0]

    def tap(self, name: str) -> Tap:
        """Start recording at a middlebox's `in_port`, a host's port or a link's `src`."""
        ports = {
            **{k.name: (k.src, k.src_port) for k in self.network.links},
            **{host.name: (host.switch, host.port) for host in self.network.hosts},
            **{box.name: (box.switch, box.in_port) for box in self.network.middleboxes},
        }
        with self.sandbox.inside():
            return self._started(Tap(self.interface(*ports[name])))

    def stop_traffic(self) -> None:
        """End every stream, connection and tap."""
        while self._activities:
            self._activities.pop().stop()

    def _started(self, activity: A) -> A:
        self._activities.append(activity)
        return activity


@contextmanager
def emulate(
    network: Network,
    *launches: Launch,
    datapath: str | None = None,
    connect: bool = True,
    boxes: Mapping[str, BoxSetup] | None = None,
) -> Iterator[Emulation]:
    """Run a network, with a controller for each launch, in namespaces of its own.

    Unless `connect` is false, the switches are connecting when this yields. Middleboxes that
    `boxes` does not name pass everything.
    """
    with ExitStack() as outer, ExitStack() as stack:
        sandbox = Sandbox()
        stack.callback(sandbox.close)
        # They start first, and load while the network is built.
        controllers = []
        for index, launch in enumerate(launches):
            controllers.append(Controller(sandbox, launch, index))
            stack.callback(controllers[-1].close)
        net = Emulation(sandbox, network, datapath)
        outer.callback(net.close)
        stack.callback(net.stop_traffic)
        net.controllers = controllers
        net.build(boxes)
        for controller in controllers:
            controller.wait_listening()
        if connect and controllers:
            net.connect([controller.target for controller in controllers])
        yield net
