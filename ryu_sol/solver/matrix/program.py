"""A problem in matrix form, and a solution of it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from ryu_sol.model.problem import Fairness, Problem
from ryu_sol.network.arrays import Flags, Floats, Ints
from ryu_sol.network.instance import Instance
from ryu_sol.paths.table import PathTable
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


class MeanOfPeaks(NamedTuple):
    """How a goal states the weighted mean, over traffic matrices, of each one's largest row.

    Each matrix's rows are lowered by an offset, and the offsets' weighted mean is zero. The
    largest of all rows is then least where the offsets level the matrices' peaks: at their mean.
    """

    loads: Linear
    """The rows without offsets: equally many for each matrix in turn."""
    weights: Floats
    offsets: Variable
    offset_matrices: Ints
    """The matrix of each offset. One has none, since the others determine its offset."""

    def levelling(self, loads: Floats) -> Floats:
        """Return the best offsets, given the values of the rows without them."""
        peaks = loads.reshape(len(self.weights), -1).max(axis=1)
        return (peaks - self.weights @ peaks)[self.offset_matrices]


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
    resource: str = ""
    """What the rows are loads of, if they are."""
    cone: "Cone | None" = None
    """Set for a convex objective: it keeps the one row of `linear` above that function."""
    mean: MeanOfPeaks | None = None

    @property
    def loads(self) -> Linear:
        """Its rows as loads or utilisations, without the offsets of a mean over matrices."""
        return self.mean.loads if self.mean else self.linear

    @property
    def sign(self) -> float:
        """What to multiply its value by, to have it as the user stated it."""
        return 1.0 if self.sense == "min" else -1.0

    def capped(self, limits: Floats | float) -> Rows:
        """Return the constraints that keep each row within its limit, where that is finite."""
        limits = np.broadcast_to(limits, len(self.linear))
        kept = np.flatnonzero(np.isfinite(limits))
        return Rows(self.linear[kept] - limits[kept], "an earlier objective", soft=False)


@dataclass(frozen=True, eq=False)
class Cone:
    """Convex cvxpy constraints, which `build` states on the values of the rows of `linear`."""

    linear: Linear
    build: Callable[[Any], list[Any]]
    objective: tuple[Variable, Callable[[Floats], float]] | None = None
    """For a convex objective, the variable that stands for it and the function itself."""
    is_sound: bool = True
    """Whether its numbers are small enough for a conic solver's proofs to be believed."""
    is_linear: bool = False
    """Whether it is piecewise linear, so that the simplex method can take it."""


Duals = Mapping[Rows | Goal | Cone, Floats]
"""The price of each row. Only those of a cone's inputs can be negative."""

Stop = Literal["solver_error", "time_limit"]
"""What ended a search before it had closed its gap."""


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
    or_no_links: bool = False
    """Whether a path that stays within one switch is exempt."""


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
        return [*stated, *(cone.linear for cone in self.cones), *self.defined.values()]

    @property
    def variables(self) -> list[Variable]:
        """Every variable that it mentions."""
        used = [variable for linear in self.linears for variable in linear.variables]
        used += [variable for variable, _ in self.allocated.values()]
        return list(dict.fromkeys(used))

    @property
    def is_well_scaled(self) -> bool:
        """Whether a solver's proofs about the cones can be believed."""
        return all(cone.is_sound for cone in self.cones)

    def range_of(self, variable: Variable) -> tuple[Floats, Floats]:
        """Return a variable's lower and upper bounds."""
        lower, upper = self.bounds.get(variable, (variable.lower, variable.upper))
        return np.full(variable.size, lower, float), np.full(variable.size, upper, float)

    def with_rows(self, *rows: Rows) -> "Program":
        """Return it with these further constraints."""
        return replace(self, rows=(*self.rows, *rows))

    def loosened(self, room: Mapping[Rows, Floats]) -> "Program":
        """Return it with this much more room in these rows."""
        rows = (replace(r, linear=r.linear - room[r]) if r in room else r for r in self.rows)
        return replace(self, rows=tuple(rows))


@dataclass(frozen=True, eq=False)
class Solution:
    """Fractions on paths, and the other variables. Goals and bounds are stated as minima."""

    paths: PathTable
    """Distinct paths; some may carry nothing."""
    fractions: Floats
    values: Values
    bound: float = -np.inf
    """The bound on the first goal."""
    later_bounds: tuple[float, ...] = ()
    """The bound on each further goal that was reached, given the values of those before it."""
    complete: bool = True
    """Whether the bounds hold for all of the program's paths, not only for those at hand."""
    stopped: Stop | None = None
    fair: bool = True
    """Whether every fairness goal is proven to be met at all its levels."""
    duals: Duals = field(default_factory=dict)
    """The duals of the first goal."""
    enabled: Floats | None = None
    """The path binaries; None where exactly the paths with traffic are enabled."""
    excess: Mapping[Rows, Floats] = field(default_factory=dict)
    """How far rows had to be loosened, under best effort."""
    warm_duals: tuple[Mapping[str, float], ...] = ()
    """The prices that proved it, by row name, from which a solve of a like problem can start."""

    def value(self, linear: Linear) -> Floats:
        """Return the value of each row of an expression."""
        return linear.value(self.paths, self.fractions, self.values, self.enabled)

    def objective(self, goal: Goal) -> float:
        """Return the value of a goal."""
        return float(self.value(goal.linear).max())
