"""Groups of switches that no link has ever joined, as on the two sides of a router."""

from collections.abc import Iterable

from networkx.utils import UnionFind

from ryu_sol.control.discovery.links import Cable


class Islands:
    """Tells separate networks from one network that a failure has divided."""

    def __init__(self) -> None:
        self._parts = UnionFind()

    def join(self, cables: Iterable[Cable]) -> None:
        """Record links that are up, or that the scenario describes."""
        for first, second in cables:
            self._parts.union(first.dpid, second.dpid)

    def assume_joined(self, dpids: Iterable[int]) -> None:
        """Take switches for one network, where links that cannot be seen may join them."""
        self._parts.union(*dpids)

    def were_joined(self, one: int, other: int) -> bool:
        """Return whether links have ever led from one switch to the other."""
        return bool(self._parts[one] == self._parts[other])
