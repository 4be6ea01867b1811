"""The result of a solve."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from ryu_sol.network.path import Path
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import TrafficClass

WHOLE = 0.999
"""A class with at least this part admitted is not worth limiting."""


class Share(NamedTuple):
    """A path, and the fraction of its class that takes it."""

    path: Path
    fraction: float


class Route(NamedTuple):
    """A class and its paths. Fractions sum to less than 1 where the class is not all admitted."""

    traffic: TrafficClass
    shares: tuple[Share, ...]


class Objective(NamedTuple):
    """An objective's value in a plan. No plan that is as good on those before it beats `bound`."""

    value: float
    bound: float | None = None
    gap: float | None = None


class Bypass(NamedTuple):
    """The paths round one direction of a link, for the time between its failure and the repair."""

    link: str
    src: str
    """The switch that the direction leaves. Each path leads from it to the link's other end."""
    avoid: tuple[str, ...]
    """It is for the classes whose policy avoids just these switches, in sorted order."""
    shares: tuple[Share, ...]

    def within(self, network: Network) -> "Bypass":
        """Return it with the paths that a network still has, which share all of its traffic."""
        left = [s for s in self.shares if s.fraction > 0 and s.path.exists_in(network)]
        whole = sum(share.fraction for share in left)
        return self._replace(shares=tuple(Share(path, part / whole) for path, part in left))


@dataclass(frozen=True)
class Plan:
    """Where every class goes, and how good that is proven to be."""

    routes: Sequence[Route]
    """One for each class, in the order given."""
    objective: float
    """The value of the first objective."""
    bound: float | None = None
    """No plan beats this, among the paths that `bound_scope` names."""
    gap: float | None = None
    status: Literal["optimal", "feasible", "time_limit", "solver_error"] = "feasible"
    """`optimal` means that every objective, in order, is proven to be within the gap asked for."""
    bound_scope: Literal["all", "generated"] = "all"
    sense: Literal["min", "max"] = "min"
    app: str = ""
    disabled_nodes: tuple[str, ...] = ()
    """The switches or middleboxes whose binary is 0."""
    disabled_links: tuple[str, ...] = ()
    allocations: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """The capacities that the solve allocated, by resource and then by place."""
    unrouted: Mapping[str, str] = field(default_factory=dict)
    """Why a class has no path, by class name."""
    link_prices: Mapping[str, float] = field(default_factory=dict)
    """The objective's gain for each further bit/s of capacity, by link name."""
    values: Mapping[str, float] = field(default_factory=dict)
    """The variables that the model defined, by name."""
    warnings: tuple[str, ...] = ()
    seconds: float = field(default=0.0, compare=False)
    objectives: tuple[Objective, ...] = ()
    """Every objective, in order of precedence."""
    fairness_factor: float | None = None
    """Each class is proven to be within this factor of its max-min fair rate."""
    overloads: Mapping[str, float] = field(default_factory=dict)
    """The amount that each overloaded resource lacks, by its name in words."""
    bypasses: tuple[Bypass, ...] = ()
    """Empty unless the model has the objective `protect`."""
    _hints: tuple[Mapping[str, float], ...] = field(
        default=(), compare=False, repr=False, kw_only=True
    )
    """The prices that proved it. The next solve tries them first, and trusts nothing in them."""

    def arc_loads(self, network: Network) -> list[float]:
        """Return the bit/s on each of `network.arcs`."""
        from_arrays = getattr(self.routes, "arc_loads", None)
        if from_arrays and (known := from_arrays(network)) is not None:
            return known
        loads = [0.0] * len(network.arcs)
        for traffic, shares in self.routes:
            for path, fraction in shares:
                for arc, factor in path.arc_factors(network):
                    loads[arc] += traffic.volume * fraction * factor
        return loads

    def box_loads(self, network: Network) -> dict[str, float]:
        """Return the capacity in use at each middlebox, by name."""
        loads = {box.name: 0.0 for box in network.middleboxes}
        for traffic, shares in self.routes:
            for path, fraction in shares:
                for name, factor in path.box_factors(network):
                    load = traffic.volume * traffic.policy.cpu_cost * fraction * factor
                    loads[name] = loads.get(name, 0.0) + load
        return loads

    def utilisation(self, network: Network) -> float:
        """Return the highest load over capacity on any link direction."""
        pairs = zip(self.arc_loads(network), network.arcs, strict=True)
        return max((load / arc.capacity for load, arc in pairs), default=0.0)
