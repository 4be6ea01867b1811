"""The paths that each traffic class may take."""

from collections.abc import Iterable, Iterator, Mapping

from ryu_sol.network.path import Path
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import TrafficClass


class PathSet(Mapping[str, tuple[Path, ...]]):
    """An immutable mapping from a class's name to its distinct paths, in the order given."""

    def __init__(self, paths: Mapping[str, Iterable[Path]]) -> None:
        self._paths = {name: tuple(dict.fromkeys(own)) for name, own in paths.items()}

    @classmethod
    def of_routes(
        cls, routes: Iterable[tuple[TrafficClass, Iterable[tuple[Path, float]]]]
    ) -> "PathSet":
        """Return the paths that a plan's `routes` use."""
        return cls({traffic.name: (path for path, _ in shares) for traffic, shares in routes})

    def within(self, network: Network) -> "PathSet":
        """Return the paths whose switches, links and middleboxes are all in this network."""
        return PathSet(
            {name: (p for p in own if p.exists_in(network)) for name, own in self.items()}
        )

    def __getitem__(self, name: str) -> tuple[Path, ...]:
        return self._paths[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._paths)

    def __len__(self) -> int:
        return len(self._paths)

    def __repr__(self) -> str:
        return f"<PathSet of {sum(map(len, self.values()))} paths for {len(self)} classes>"
