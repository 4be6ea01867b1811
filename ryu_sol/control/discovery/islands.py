"""Groups of switches that no link has ever joined, as on the two sides of a router."""

from collections.abc import Iterable

from networkx.utils import UnionFind

from ryu_sol.control.discovery.links import Cable

_DISCOVERY_TAKES = 3.0
"""Seconds after which a new switch's links have been found, if it has any."""


class Islands:
    """Tells separate networks from one network that a failure has divided."""

    def __init__(self) -> None:
        self._parts = UnionFind()
        self._connected_at: dict[int, float] = {}

    def connected(self, dpid: int, now: float) -> None:
        """Record when a switch first connected."""
        self._connected_at.setdefault(dpid, now)

    def join(self, cables: Iterable[Cable]) -> None:
        """Record links that are up, or that the scenario describes."""
        for first, second in cables:
            self._parts.union(first.dpid, second.dpid)

    def were_joined(self, one: int, other: int) -> bool:
        """Return whether links have ever led from one switch to the other."""
        return bool(self._parts[one] == self._parts[other])

    def are_apart(self, one: int, other: int, now: float) -> bool:
        """Return whether two switches are known to be in separate networks."""
        if self.were_joined(one, other):
            return False
        latest = max(self._connected_at.get(dpid, now) for dpid in (one, other))
        return now - latest > _DISCOVERY_TAKES
