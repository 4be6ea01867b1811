"""A plan's routes, kept in arrays until someone looks at them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import overload

import numpy as np

from ryu_sol.model.plan import Route, Share
from ryu_sol.network.arrays import Floats, Ints, starts
from ryu_sol.network.topology import Network
from ryu_sol.paths.table import PathTable


@dataclass(frozen=True, eq=False, repr=False)
class Routes(Sequence[Route]):
    """Behaves as the tuple of each class's route, with its largest share first."""

    paths: PathTable
    fractions: Floats

    def __len__(self) -> int:
        return len(self.paths.instance.classes)

    @overload
    def __getitem__(self, index: int) -> Route: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Route]: ...
    def __getitem__(self, index: int | slice) -> Route | Sequence[Route]:
        at = range(len(self))[index]
        return self._route(at) if isinstance(at, int) else tuple(map(self._route, at))

    def __iter__(self) -> Iterator[Route]:
        order, first, fractions = self._by_class
        shares = list(map(Share, self.paths, fractions))
        ranked = tuple([shares[at] for at in order])
        for traffic, (start, end) in zip(self.paths.instance.classes, pairwise(first), strict=True):
            yield Route(traffic, ranked[start:end])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and tuple(self) == tuple(other)

    def __repr__(self) -> str:
        return f"<routes of {len(self)} classes on {len(self.paths)} paths>"

    def arc_loads(self, network: Network) -> list[float] | None:
        """Return the bit/s on each arc, if the network is the one that was planned for."""
        paths, instance = self.paths, self.paths.instance
        if network != instance.network:
            return None
        rates = paths.spread(instance.volume[paths.owner] * self.fractions) * paths.factors
        loads = np.bincount(paths.steps, rates, instance.element_count).astype(float)
        return loads[: instance.arc_count].tolist()

    @cached_property
    def _by_class(self) -> tuple[list[int], list[int], list[float]]:
        order: Ints = np.lexsort((-self.fractions, self.paths.owner))
        first = starts(np.bincount(self.paths.owner, minlength=len(self)))
        return order.tolist(), first.tolist(), self.fractions.tolist()

    def _route(self, index: int) -> Route:
        order, first, fractions = self._by_class
        own = order[first[index] : first[index + 1]]
        shares = tuple([Share(self.paths.path(at), fractions[at]) for at in own])
        return Route(self.paths.instance.classes[index], shares)
