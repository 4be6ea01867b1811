"""A problem in matrix form, and a solution of it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from ryu_sol.model.problem import Fairness, Problem
from ryu_sol.paths.pricing.instance import Flags, Floats, Instance
from ryu_sol.paths.pricing.table import PathTable
from ryu_sol.solver.matrix.linear import Linear, Values, Variable


@dataclass(frozen=True, eq=False)
class Rows:
    """The constraints `linear` ≤ 0."""

    linear: Linear
    label: str = "constraint"
    places: Sequence[str] = ()
    """Where each row applies, as a user would say it."""
    soft: bool = True
    """Whether it may be blamed for infeasibility and, under best effort, give way."""
    links: Sequence[str] = ()
    """The link whose bandwidth each row limits, if that is what they limit."""
    in_bits: bool = False
    """Whether its amounts are bit/s."""

    def name(self, row: int) -> str:
        """Return what to call a row in a message."""
        return f"{self.label} {self.places[row]}" if self.places else self.label


@dataclass(frozen=True, eq=False)
class Goal:
    """Minimise the largest row of `linear`. A maximum is stated as a minimum of its negative."""

    linear: Linear
    sense: Literal["min", "max"] = "min"
    links: Sequence[str] = ()
    capacities: Floats | None = None
    """What each row's load was divided by, where the rows are utilisations."""
    fairness: Fairness | None = None
    """Set where this is only the first level of max-min fairness."""
    places: Sequence[str] = ()

    def capped(self, value: float) -> Rows:
        """Return the constraint that keeps it at `value` or better."""
        return Rows(self.linear - value, "an earlier objective", soft=False)


@dataclass(frozen=True, eq=False)
class Cone:
    """Further cvxpy constraints, which `build` states on the vector `inputs`."""

    inputs: Variable
    build: Callable[[Any], list[Any]]


@dataclass(frozen=True, eq=False)
class Binaries:
    """The binaries of nodes or of links, and the name of each."""

    variable: Variable
    names: Sequence[str]


class Waypoints(NamedTuple):
    """Every path of these classes takes one of these elements or, to `avoid` them, none."""

    classes: Flags
    elements: Flags
    avoid: bool = False


@dataclass(frozen=True, eq=False)
class Program:
    """Everything in a `Problem` but `SinglePath`, `Require`, and what ties allocation to nodes."""

    problem: Problem
    instance: Instance
    rows: tuple[Rows, ...]
    goals: tuple[Goal, ...]
    required: Flags
    """The classes whose fractions sum to 1."""
    allowed: Flags
    """The classes that may carry traffic; each has a path."""
    pool: PathTable | None
    """The only paths to use; None to search all that the policies permit."""
    closed: Flags
    """The elements that no path may take."""
    nodes: Binaries
    """Switches in the network's order, then the middleboxes that are not named as one."""
    links: Binaries
    allocated: Mapping[tuple[str, bool], tuple[Variable, Sequence[Any]]]
    """Capacities to allocate and their places, by resource and whether it is on links."""
    defined: Mapping[str, Linear]
    unrouted: Mapping[str, str]
    cones: tuple[Cone, ...] = ()
    bounds: Mapping[Variable, tuple[Floats, Floats]] = field(default_factory=dict)
    """Lower and upper bounds that replace a variable's own."""
    waypoints: tuple[Waypoints, ...] = ()

    @property
    def linears(self) -> list[Linear]:
        """Every expression in it."""
        stated = [rows.linear for rows in self.rows] + [goal.linear for goal in self.goals]
        return [*stated, *self.defined.values()]

    @property
    def variables(self) -> list[Variable]:
        """Every variable that it mentions."""
        used = [variable for linear in self.linears for variable in linear.variables]
        used += [variable for variable, _ in self.allocated.values()]
        return list(dict.fromkeys([*used, *(cone.inputs for cone in self.cones)]))

    def range_of(self, variable: Variable) -> tuple[Floats, Floats]:
        """Return a variable's lower and upper bounds."""
        lower, upper = self.bounds.get(variable, (variable.lower, variable.upper))
        return np.full(variable.size, lower, float), np.full(variable.size, upper, float)


@dataclass(frozen=True, eq=False)
class Solution:
    """Fractions on paths, and the other variables. Figures are those of a goal, as a minimum."""

    paths: PathTable
    """Distinct paths; some may carry nothing."""
    fractions: Floats
    values: Values
    bound: float = -np.inf
    complete: bool = True
    """Whether the bound holds for all valid paths, not only for those at hand."""
    timed_out: bool = False
    duals: Mapping[Rows | Goal, Floats] = field(default_factory=dict)
    """The price, zero or more, of each row."""
    enabled: Floats | None = None
    """The path binaries; None where exactly the paths with traffic are enabled."""
    warnings: tuple[str, ...] = ()
    excess: Mapping[Rows, Floats] = field(default_factory=dict)
    """How far rows had to give way, under best effort."""
    warm_duals: tuple[Mapping[str, float], ...] = ()
    """The prices that proved it, by row name, from which a solve of a like problem can start."""

    def value(self, linear: Linear) -> Floats:
        """Return the value of each row of an expression."""
        return linear.value(self.paths, self.fractions, self.values, self.enabled)

    def objective(self, goal: Goal) -> float:
        """Return the value of a goal."""
        return float(self.value(goal.linear).max())
