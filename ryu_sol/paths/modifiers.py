"""Turning one route into the several ways of using it."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import combinations, groupby, permutations, product

from ryu_sol.network.path import Path, Stop
from ryu_sol.network.topology import Network

Modifier = Callable[[Path, Network], Iterable[Path]]


@dataclass(frozen=True)
class UseMiddleboxes:
    """A modifier that gives a path for every way to stop at `count` of the boxes along a route."""

    count: int = 1

    def __call__(self, path: Path, network: Network) -> Iterator[Path]:
        passed = [
            Stop(at, box.name)
            for at, node in enumerate(path.nodes)
            for box in network.middleboxes
            if box.switch == node
        ]
        for chosen in combinations(passed, self.count):
            # Boxes on one switch can be visited in any order.
            orders = [list(permutations(here)) for _, here in groupby(chosen, lambda s: s.at)]
            for order in product(*orders):
                yield Path(path.nodes, path.links, sum(order, ()))
