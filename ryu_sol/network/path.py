"""A way through the network."""

from collections.abc import Iterator
from typing import NamedTuple

from ryu_sol.network.topology import Middlebox, Network


class Stop(NamedTuple):
    """A visit to a middlebox, made at `nodes[at]` of a path."""

    at: int
    middlebox: str


class Path(NamedTuple):
    """A walk: a chain may make it cross a switch twice, and within one switch it has no links."""

    nodes: tuple[str, ...]
    links: tuple[str, ...]
    """The name of the link taken at each hop, which tells parallel links apart."""
    stops: tuple[Stop, ...] = ()
    """Middlebox visits, in order."""

    @property
    def middleboxes(self) -> tuple[str, ...]:
        """The names of the boxes that process its traffic, in order."""
        return tuple(stop.middlebox for stop in self.stops)

    def latency(self, network: Network) -> float:
        """Return the summed latency of its links and boxes."""
        on_links = sum(network.link(name).latency for name in self.links)
        return on_links + sum(_box(network, name).latency for name in self.middleboxes)

    def exists_in(self, network: Network) -> bool:
        """Return whether every switch, link and box that it uses is in the network."""
        boxes = {(box.name, box.switch) for box in network.middleboxes} if self.stops else set()
        return (
            self.nodes[0] in network.node_index
            and all(
                (index := network.arc_index.get((link, src))) is not None
                and network.arcs[index].dst == dst
                for link, src, dst in zip(self.links, self.nodes, self.nodes[1:], strict=False)
            )
            and all((stop.middlebox, self.nodes[stop.at]) in boxes for stop in self.stops)
        )

    def arc_factors(self, network: Network) -> Iterator[tuple[int, float]]:
        """Yield each hop's index in `network.arcs`, and the part of the volume that crosses it."""
        factor = 1.0
        for hop, link in enumerate(self.links):
            for stop in self.stops:
                if stop.at == hop:
                    factor *= _box(network, stop.middlebox).volume_factor
            yield network.arc_index[link, self.nodes[hop]], factor

    def box_factors(self, network: Network) -> Iterator[tuple[str, float]]:
        """Yield each visited box's name, and the part of the volume that reaches it."""
        factor = 1.0
        for name in self.middleboxes:
            yield name, factor
            factor *= _box(network, name).volume_factor


def _box(network: Network, name: str) -> Middlebox:
    """A plan may place a box on a switch that has none yet; it is named as that switch."""
    if not network.middleboxes and name in network.node_index:
        return Middlebox(name, (), name)
    return network.middlebox(name)
