"""A `Model` over the paper's values, with the paper's callables adapted to it."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import cache
from typing import Any

from ryu_sol.errors import InputError
from ryu_sol.model.model import Model
from ryu_sol.model.problem import Cost, Name
from ryu_sol.network.topology import Arc
from ryu_sol.paper.values import PathsPerClass, Topology, TrafficClass

CostFunction = Callable[[Any, TrafficClass, Any, str], float | None]
Resolver = Callable[["Translation"], Name]


class Translation:
    """One model, and the means to put the paper's arguments to it."""

    def __init__(
        self, topology: Topology, pptc: PathsPerClass, variables: Mapping[str, Resolver]
    ) -> None:
        self.topology, self._variables = topology, variables
        self.classes = {repr(traffic): traffic for traffic in pptc}
        if len(self.classes) < len(pptc):
            raise InputError("two traffic classes have the same ID, name and ends")
        self.paths = {repr(c): list(map(topology.route, own)) for c, own in pptc.items()}
        self.model = Model(topology.network, [c.converted() for c in pptc], self.paths)
        self.path = cache(topology.path)

    @property
    def has_stops(self) -> bool:
        """Whether any path says which middleboxes it uses."""
        return any(path.stops for own in self.paths.values() for path in own)

    def subset(self, classes: Iterable[TrafficClass] | None) -> set[str] | None:
        """Return the names of these classes, or None if they are all."""
        names = None if classes is None else set(map(repr, classes))
        return None if names == self.classes.keys() else names

    def cost(self, function: CostFunction | None, resource: str) -> Cost:
        """Return a cost function of the paper's as one of the model's."""
        if function is None:
            return None

        def cost(place: Any, traffic: Any, route: Any) -> float | None:
            node = self.topology.node
            where = (node(place.src), node(place.dst)) if isinstance(place, Arc) else node(place)
            return function(where, self.classes[traffic.name], self.path(route), resource)

        return cost

    def link_capacities(self, given: Mapping[tuple[Hashable, Hashable], Any]) -> dict[Any, Any]:
        """In an undirected graph, a capacity holds each way unless the other way has its own."""
        if self.topology.getGraph().is_directed():
            return dict(given)
        return {**{(dst, src): amount for (src, dst), amount in given.items()}, **given}

    def name(self, variable: str) -> Name:
        """Return the model's name for a variable."""
        return self._variables[variable](self) if variable in self._variables else variable

    def sum(self, coefficients: Mapping[str, float]) -> dict[Name, float]:
        """Return coefficients by the model's names; the two directions of a link have one."""
        summed: dict[Name, float] = {}
        for variable, coefficient in coefficients.items():
            name = self.name(variable)
            summed[name] = summed.get(name, 0) + coefficient
        return summed
