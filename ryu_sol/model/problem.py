"""What a `Model` records: plain values that say what is asked, and nothing of how to solve it."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Final, Literal, NamedTuple

from ryu_sol.network.matrices import Matrices
from ryu_sol.network.path import Path
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import TrafficClass

ALLOCATE: Final = "TBA"
"""In place of a capacity: the optimisation allocates it."""


class PerClass(NamedTuple):
    """A cost that depends on the class alone. Unlike a cost by path, it can be priced exactly."""

    amount: Callable[[TrafficClass], float]


class Var(NamedTuple):
    """The name of one of a model's own variables; the methods of `Model` make them."""

    kind: str
    key: tuple[Hashable, ...] = ()


Name = Var | str
Subset = frozenset[str] | None
"""Names of classes; None is all of them."""
Place = str | tuple[str, str]
"""A node, middlebox or link by name, or one direction of a link by its ends."""
Part = Literal["links", "switches", "middleboxes"]
Amount = float | Literal["TBA"] | None
Cost = PerClass | Callable[[Any, TrafficClass, Path], float | None] | None
RoutingCost = Literal["hops", "latency", "weight"] | Callable[[Path], float]
Expression = Callable[[Mapping[Name, Any]], Any]
"""A function from the variables, by name, to something in cvxpy."""


@dataclass(frozen=True)
class Allocate:
    """These classes may carry traffic; if `fully`, all of it."""

    classes: Subset
    fully: bool


@dataclass(frozen=True)
class Capacity:
    """A resource that paths use at some places, by their traffic or (`per_path`) by existing."""

    resource: str
    part: Part
    limits: Mapping[Place, Amount] | None
    """None for the network's own figures."""
    cost: Cost = None
    classes: Subset = None
    enforce: bool = True
    per_path: bool = False


@dataclass(frozen=True)
class SinglePath:
    """At most one path of each of these classes is enabled."""

    classes: Subset


@dataclass(frozen=True)
class Require:
    """A path of these classes is enabled only if all, or some, of its `part` are."""

    quantifier: Literal["all", "some"]
    part: Part
    classes: Subset


@dataclass(frozen=True)
class Bounded:
    """A linear combination of variables stays within bounds."""

    label: str
    coefficients: Mapping[Name, float]
    lower: float | None = None
    upper: float | None = None


@dataclass(frozen=True)
class Definition:
    """A user's variable: a linear combination of others or, with none, a free one."""

    name: str
    coefficients: Mapping[Name, float] | None
    lower: float | None
    upper: float | None


@dataclass(frozen=True)
class Convex:
    """Constraints stated in cvxpy."""

    build: Callable[[Mapping[Name, Any]], Iterable[Any]]


Constraint = Allocate | Capacity | SinglePath | Require | Bounded | Definition | Convex


@dataclass(frozen=True)
class Optimise:
    """A linear combination of variables, or a cvxpy expression, to minimise or maximise."""

    sense: Literal["min", "max"]
    target: Mapping[Name, float] | Expression


@dataclass(frozen=True)
class Peak:
    """The highest load of a resource, to minimise; if `relative`, as a part of each capacity."""

    resource: str
    on_links: bool
    relative: bool


@dataclass(frozen=True)
class Fairness:
    """Weighted max-min fair rates, tier by tier."""

    classes: Subset


@dataclass(frozen=True)
class Protect:
    """The highest link utilisation right after any single failure, under the best bypasses."""


Objective = Optimise | Peak | Fairness | Protect


@dataclass(frozen=True)
class Problem:
    """All that was asked. Objectives are in order of precedence."""

    network: Network
    classes: Sequence[TrafficClass]
    paths: Mapping[str, Sequence[Path]] | None
    constraints: tuple[Constraint, ...]
    objectives: tuple[Objective, ...]
    matrices: Matrices | None = None
    """The volumes to plan for, in place of the classes' own."""
