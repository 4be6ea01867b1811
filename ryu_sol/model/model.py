"""The builder that recipes use: constraint templates, objectives and the low-level interface."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

from ryu_sol.errors import InputError
from ryu_sol.model import problem as asked
from ryu_sol.model.plan import Plan
from ryu_sol.model.problem import Amount, Cost, Expression, Name, Place, Problem, RoutingCost
from ryu_sol.model.settings import DEFAULT_SETTINGS, Settings
from ryu_sol.model.variables import Classes, Variables, subset
from ryu_sol.network.matrices import Matrices
from ryu_sol.network.path import Path
from ryu_sol.network.topology import Link, Network
from ryu_sol.network.traffic import ClassTable, TrafficClass
from ryu_sol.network.units import check_amount

Capacities = Mapping[Any, Amount] | Amount
"""Amounts by place, or one amount for every place; None for the network's own."""


class Model(Variables):
    """An optimisation over the paths of some traffic classes.

    With no `paths` they are grown as the solve needs them, within each class's policy. With
    `paths`, a mapping from class name to its paths, only those are used. Objectives take
    precedence in the order of the calls. Among equally good plans, short paths win.
    """

    def __init__(
        self,
        network: Network,
        classes: Iterable[TrafficClass],
        paths: Mapping[str, Sequence[Path]] | None = None,
    ) -> None:
        self.network = network
        self.classes = classes if isinstance(classes, ClassTable) else tuple(classes)
        self.paths = paths
        self._constraints: list[asked.Constraint] = []
        self._objectives: list[asked.Objective] = []

    # Routing

    def allocate_flow(self, classes: Classes = None) -> None:
        """Let these classes carry any part of their volume.

        Once this or `route_all` is called, a class that neither names carries nothing.
        """
        self._constraints.append(asked.Allocate(subset(classes), fully=False))

    def route_all(self, classes: Classes = None) -> None:
        """Route the whole volume of these classes."""
        self._constraints.append(asked.Allocate(subset(classes), fully=True))

    def single_path(self, classes: Classes = None) -> None:
        """Give each of these classes at most one path."""
        self._constraints.append(asked.SinglePath(subset(classes)))

    # Capacities

    def link_capacity(
        self,
        resource: str = "bandwidth",
        capacities: Capacities = None,
        cost: Cost = None,
        *,
        classes: Classes = None,
        enforce: bool = True,
    ) -> None:
        """Limit what the traffic of these classes uses of a resource on links.

        `capacities` is keyed by link name (each direction has that much) or by `(src, dst)`, and
        defaults to the network's. A value is a number, `ALLOCATE`, or None for no limit. A number
        or `ALLOCATE` in place of the mapping stands for every link. `cost` is what a whole class
        uses: its volume by default, `PerClass(f)`, or `f(arc, traffic, path)`.
        Without `enforce` the resource is only declared, for objectives and variables to use.
        """
        limits = _limits(resource, capacities, self._link, (k.name for k in self.network.links))
        self._constraints.append(
            asked.Capacity(resource, "links", limits, cost, subset(classes), enforce)
        )

    def node_capacity(
        self,
        resource: str = "cpu",
        capacities: Capacities = None,
        cost: Cost = None,
        *,
        classes: Classes = None,
        enforce: bool = True,
        switches: bool = False,
    ) -> None:
        """Limit what traffic uses of a resource at the middleboxes that process it.

        As `link_capacity`, but keyed by middlebox, or by switch for all the boxes on it. The cost
        defaults to volume × `cpu_cost`; a callable is `f(key, traffic, path)`. With `switches`,
        the cost (by default the volume) falls instead on each switch that the traffic crosses.
        """
        boxes = (box.name for box in self.network.middleboxes)
        limits = _limits(
            resource, capacities, self._node, self.network.node_index if switches else boxes
        )
        part: asked.Part = "switches" if switches else "middleboxes"
        self._constraints.append(
            asked.Capacity(resource, part, limits, cost, subset(classes), enforce)
        )

    def node_capacity_per_path(
        self,
        resource: str = "tcam",
        capacities: Capacities = None,
        cost: Cost = None,
        *,
        classes: Classes = None,
    ) -> None:
        """Limit what enabled paths use, whatever their traffic, at each switch that they cross.

        `capacities` defaults to each switch's `tcam`, and `cost` to 1.
        """
        limits = _limits(resource, capacities, self._node, self.network.node_index)
        self._constraints.append(
            asked.Capacity(resource, "switches", limits, cost, subset(classes), per_path=True)
        )

    def capacity_budget(
        self,
        resource: str,
        total: float,
        nodes: Iterable[object] | None = None,
        links: Iterable[Place] | None = None,
    ) -> None:
        """Limit the summed capacity of these nodes and links; by default, all that is allocated."""
        names = [self.node_allocation(node, resource) for node in nodes or ()]
        names += [self.link_allocation(link, resource) for link in links or ()]
        if nodes is None and links is None:
            names = [asked.Var("allocated", (resource,))]
        self.constrain(dict.fromkeys(names, 1), upper=total, label=f"budget of {resource}")

    # Switching parts of the network off

    def require_all_nodes(self, classes: Classes = None, *, middleboxes: bool = False) -> None:
        """Enable a path only if every switch on it (or every middlebox it uses) is enabled."""
        part: asked.Part = "middleboxes" if middleboxes else "switches"
        self._constraints.append(asked.Require("all", part, subset(classes)))

    def require_some_nodes(self, classes: Classes = None, *, middleboxes: bool = False) -> None:
        """Enable a path only if a switch on it (or a middlebox it uses) is enabled."""
        part: asked.Part = "middleboxes" if middleboxes else "switches"
        self._constraints.append(asked.Require("some", part, subset(classes)))

    def require_all_links(self, classes: Classes = None) -> None:
        """Enable a path only if every link on it is enabled."""
        self._constraints.append(asked.Require("all", "links", subset(classes)))

    def require_some_links(self, classes: Classes = None) -> None:
        """Enable a path only if a link on it is enabled."""
        self._constraints.append(asked.Require("some", "links", subset(classes)))

    def path_disable(self, classes: Classes = None) -> None:
        """Keep traffic off disabled paths. That always holds; the call only says so."""

    def node_budget(
        self, budget: float, cost: Mapping[Any, float] | Callable[[str], float] | None = None
    ) -> None:
        """Limit the summed cost of enabled nodes.

        `cost` maps switches or middleboxes to theirs, or is a function of a switch's id. By
        default each switch costs 1.
        """
        if not isinstance(cost, Mapping):
            cost = {node.id: cost(node.id) if cost else 1 for node in self.network.nodes}
        costs: dict[Name, float] = {self.node_on(node): each for node, each in cost.items()}
        self.constrain(costs, upper=budget, label="node budget")

    def link_budget(
        self, budget: float, cost: Mapping[Any, float] | Callable[[Link], float] | None = None
    ) -> None:
        """Limit the summed cost of enabled links: a mapping, a function of a `Link`, or 1 each."""
        if not isinstance(cost, Mapping):
            cost = {link.name: cost(link) if cost else 1 for link in self.network.links}
        costs: dict[Name, float] = {self.link_on(link): each for link, each in cost.items()}
        self.constrain(costs, upper=budget, label="link budget")

    def bound_change(self, fraction: float) -> None:
        """Move at most this part of all volume off the paths of `solve`'s previous plan."""
        check_amount(fraction, "the bound on change")
        self.constrain({self.change(): 1}, upper=fraction, label="bound on change")

    # Objectives

    def max_flow(self, *, by_volume: bool = True, classes: Classes = None) -> None:
        """Maximise the bit/s admitted; if not `by_volume`, the sum of the classes' allocations."""
        self.maximise({self.flow(by_volume=by_volume, classes=classes): 1})

    def min_max_link_load(self, resource: str = "bandwidth", *, relative: bool = True) -> None:
        """Minimise the highest load on a link direction, over its capacity if `relative`.

        Where no capacity of the resource is a number, the load itself counts.
        """
        self._objectives.append(asked.Peak(resource, True, relative))

    def min_max_node_load(self, resource: str = "cpu", *, relative: bool = True) -> None:
        """Minimise the highest load on a node, as `min_max_link_load` does on links."""
        self._objectives.append(asked.Peak(resource, False, relative))

    def min_routing_cost(
        self, cost: RoutingCost = "hops", *, by_volume: bool = True, classes: Classes = None
    ) -> None:
        """Minimise `routing_cost`, where `cost` is "hops", "latency", "weight" or `f(path)`."""
        self.minimise({self.routing_cost(cost, by_volume=by_volume, classes=classes): 1})

    def max_min_fairness(self, classes: Classes = None) -> None:
        """Share rates max-min fairly by policy `weight`, serving higher `priority` tiers first.

        Its value is the least rate over weight in the highest tier.
        """
        self._objectives.append(asked.Fairness(subset(classes)))

    def protect(self) -> None:
        """Minimise the highest link utilisation right after a link or a risk group fails.

        The routing is chosen together with each link's bypasses, which the plan then holds.
        """
        if asked.Protect() not in self._objectives:
            self._objectives.append(asked.Protect())

    def min_change(self) -> None:
        """Minimise the volume that moves off the paths of `solve`'s previous plan."""
        self.minimise({self.change(): 1})

    # The low-level interface

    def minimise(self, target: Mapping[Name, float] | Expression) -> None:
        """Minimise a sum, given as coefficients by variable, or `f(variables)` in cvxpy."""
        self._optimise("min", target)

    def maximise(self, target: Mapping[Name, float] | Expression) -> None:
        """Maximise a sum, given as coefficients by variable, or `f(variables)` in cvxpy."""
        self._optimise("max", target)

    def define_var(
        self,
        name: str,
        coefficients: Mapping[Name, float] | None = None,
        lower: float | None = None,
        upper: float | None = None,
    ) -> str:
        """Define a variable as a sum of others or, with none, a free one; return its name."""
        if any(isinstance(c, asked.Definition) and c.name == name for c in self._constraints):
            raise InputError(f"variable {name!r} is defined twice; each needs its own name")
        copied = None if coefficients is None else dict(coefficients)
        self._constraints.append(asked.Definition(name, copied, lower, upper))
        return name

    def constrain(
        self,
        coefficients: Mapping[Name, float],
        lower: float | None = None,
        upper: float | None = None,
        *,
        label: str = "constraint",
    ) -> None:
        """Keep a sum of variables within bounds; `label` names it where it cannot hold."""
        for bound in (lower, upper):
            if isinstance(bound, str):
                raise InputError(f"{label} has the bound {bound!r}; give a number or None")
        self._constraints.append(asked.Bounded(label, dict(coefficients), lower, upper))

    def subject_to(self, build: Callable[[Mapping[Name, Any]], Iterable[Any]]) -> None:
        """Add the convex cvxpy constraints that `build(variables)` returns.

        It is called several times, and `variables[name]` is a scalar cvxpy expression.
        """
        self._constraints.append(asked.Convex(build))

    # Solving

    @property
    def problem(self) -> Problem:
        """What has been asked so far."""
        stated = tuple(self._constraints), tuple(self._objectives)
        return Problem(self.network, self.classes, self.paths, *stated)

    def solve(
        self,
        settings: Settings = DEFAULT_SETTINGS,
        previous: Plan | None = None,
        matrices: Matrices | None = None,
    ) -> Plan:
        """Return a checked plan, starting from `previous` and measuring change against it.

        With `matrices`, it is one routing for all of them, and its classes have their mean volumes.
        """
        from ryu_sol.solver.solve import solve  # cvxpy takes seconds to import

        return solve(replace(self.problem, matrices=matrices), settings, previous)

    def value(self, name: Name, plan: Plan, previous: Plan | None = None) -> float:
        """Return the value that a variable has in a plan of this model."""
        from ryu_sol.solver.solve import value_in

        return value_in(self.problem, name, plan, previous)

    def _optimise(
        self, sense: Literal["min", "max"], target: Mapping[Name, float] | Expression
    ) -> None:
        self._objectives.append(asked.Optimise(sense, target if callable(target) else dict(target)))


def _limits(
    resource: str, capacities: Capacities, place: Callable[[Any], Place], everywhere: Iterable[str]
) -> dict[Place, Amount] | None:
    if capacities is None:
        return None
    if isinstance(capacities, str | int | float):
        capacities = dict.fromkeys(everywhere, capacities)
    if not hasattr(capacities, "items"):
        mend = "give a mapping from places to amounts, one amount, or ALLOCATE"
        raise InputError(f"the {resource} capacities are a {type(capacities).__name__}; {mend}")
    for key, amount in capacities.items():
        if not isinstance(amount, str):
            check_amount(amount or 0, f"{resource} capacity of {key}")
        elif amount != asked.ALLOCATE:
            raise InputError(
                f"{resource} capacity of {key} is {amount!r}; give a number or ALLOCATE"
            )
    return {place(key): amount for key, amount in capacities.items()}
