"""The paper's optimisation object. It notes each call, and makes them on a `Model` to solve."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import wraps
from typing import Any

from ryu_sol.errors import InputError, NoPlanError, unknown
from ryu_sol.model.model import Model
from ryu_sol.model.plan import Plan
from ryu_sol.model.problem import ALLOCATE
from ryu_sol.model.settings import Settings
from ryu_sol.paper import constraints
from ryu_sol.paper.translation import Resolver, Translation
from ryu_sol.paper.values import Path, PathsPerClass, Topology, TrafficClass, topology_of

TBA = ALLOCATE
maxAllFlow, minRoutingCost = "maxallflow", "minroutingcost"
minMaxLinkLoad, minMaxNodeLoad = "minmaxlinkload", "minmaxnodeload"
_OBJECTIVES = maxAllFlow, minRoutingCost, minMaxLinkLoad, minMaxNodeLoad
_GAP = 1e-4
"""The paper reports exact optima, and its pools are small enough to prove them."""
_Classes = Iterable[TrafficClass] | None
_Step = Callable[[Translation], object]


def _template(add: Callable[..., None]) -> Callable[..., None]:
    """Turn `add(translation, classes, ...)` into a method that may be given `pptc` and `topo`.

    The paper shows its calls both with these leading arguments and without.
    """

    @wraps(add)
    def method(opt: "Optimization", *arguments: Any, **keywords: Any) -> None:
        named = [keywords.pop(key) for key in ("pptc", "topology", "topo") if key in keywords]
        pptc, rest = opt._note_inputs(*named, *arguments)
        kept = [dict(each) if isinstance(each, Mapping) else each for each in rest]
        opt._steps.append(lambda t: add(t, t.subset(pptc), *kept, **keywords))

    return method


def _on_classes(template: Callable[[Model, Any], None]) -> Callable[..., None]:
    def add(t: Translation, within: Any, trafficClasses: _Classes = None) -> None:
        template(t.model, within if trafficClasses is None else t.subset(trafficClasses))

    add.__doc__ = template.__doc__
    return _template(add)


class Optimization:
    """Constraints in any order, one objective, and the plan from the last `solve`."""

    def __init__(self) -> None:
        self._topology: Topology | None = None
        self._pptc: dict[TrafficClass, list[Path]] = {}
        self._steps: list[_Step] = []
        self._objective: _Step | None = None
        self._variables: dict[str, Resolver] = {}
        self._solved: tuple[Translation, Plan] | None = None

    addDecisionVariables = _template(constraints.decision_variables)
    addBinaryVariables = _template(constraints.binary_variables)
    addAllocateFlowConstraint = _on_classes(Model.allocate_flow)
    addRouteAllConstraint = _on_classes(Model.route_all)
    addEnforceSinglePath = _on_classes(Model.single_path)
    addLinkCapacityConstraint = _template(constraints.link_capacity)
    addNodeCapacityConstraint = _template(constraints.node_capacity)
    addNodeCapacityPerPathConstraint = _template(constraints.node_capacity_per_path)
    addCapacityBudgetConstraint = _template(constraints.capacity_budget)
    addRequireAllNodesConstraint = _on_classes(Model.require_all_nodes)
    addRequireSomeNodesConstraint = _on_classes(Model.require_some_nodes)
    addRequireAllEdgesConstraint = _on_classes(Model.require_all_links)
    addRequireSomeEdgesConstraint = _on_classes(Model.require_some_links)
    addPathDisableConstraint = _on_classes(Model.path_disable)
    addBudgetConstraint = _template(constraints.node_budget)

    def setPredefinedObjective(
        self,
        name: str,
        resource: Any = None,
        routingCostFn: Callable[[Path], float] | None = None,
    ) -> None:
        """Set one of the paper's four. A routing cost, hops by default, may also come second."""
        cost = resource if callable(resource) else routingCostFn
        steps: dict[str, _Step] = {
            maxAllFlow: lambda t: t.model.max_flow(by_volume=False),
            minMaxNodeLoad: lambda t: t.model.min_max_node_load(resource or "cpu", relative=False),
            minMaxLinkLoad: lambda t: t.model.min_max_link_load(
                resource or "bandwidth", relative=False
            ),
            minRoutingCost: lambda t: t.model.min_routing_cost(
                (lambda route: cost(t.path(route))) if cost else "hops", by_volume=False
            ),
        }
        if name.lower() not in steps:
            raise unknown("objective", name, _OBJECTIVES)
        self._objective = steps[name.lower()]

    def setObjective(self, coeffs: Mapping[str, float], sense: str = "min") -> None:
        """Set a sum of variables as the objective, to `min` or `max`."""
        senses = {"min": Model.minimise, "max": Model.maximise}
        if (optimise := senses.get(str(sense).lower()[:3])) is None:
            raise InputError(f"the direction of an objective is 'min' or 'max', not {sense!r}")
        kept = dict(coeffs)
        self._objective = lambda t: optimise(t.model, t.sum(kept))

    setObjectiveCoeff = setObjective

    def defineVar(
        self,
        name: str,
        coeffs: Mapping[str, float] | None = None,
        lowerBound: float | None = None,
        upperBound: float | None = None,
    ) -> str:
        """Define a variable as a sum of others."""
        kept, bounds = None if coeffs is None else dict(coeffs), (lowerBound, upperBound)
        self._steps.append(
            lambda t: t.model.define_var(name, None if kept is None else t.sum(kept), *bounds)
        )
        return self._variable(name, lambda _: name)

    def xp(self, tc: TrafficClass, path: Path | int) -> str:
        """The fraction of a class on a path, or on its path with this index."""
        own = self._pptc[tc][path] if isinstance(path, int) else path
        name = f"x {tc} {own.route or own}"
        return self._variable(name, lambda t: t.model.fraction(repr(tc), t.topology.route(own)))

    def bp(self, tc: TrafficClass | Path, path: Path | int | None = None) -> str:
        """Whether a path is enabled; its class may be left out."""
        if isinstance(tc, Path):
            owners = [c for c, own in self._pptc.items() if any(tc is each for each in own)]
            if len(owners := owners or [c for c, own in self._pptc.items() if tc in own]) != 1:
                raise InputError(f"{len(owners)} classes have {tc}; use bp(trafficClass, path)")
            return self.bp(owners[0], tc)
        own = path if isinstance(path, Path) else self._pptc[tc][path or 0]
        name = f"b {tc} {own.route or own}"
        return self._variable(name, lambda t: t.model.path_on(repr(tc), t.topology.route(own)))

    def bn(self, node: Hashable) -> str:
        """Whether a node is enabled."""
        return self._variable(f"b node {node!r}", lambda t: t.model.node_on(node))

    def be(self, *link: Any) -> str:
        """Whether a link, as `be(u, v)` or `be((u, v))`, is enabled. Both ways are one binary."""
        ends = link[0] if len(link) == 1 else link
        return self._variable(f"b link {ends!r}", lambda t: t.model.link_on(ends))

    def al(self, tc: TrafficClass) -> str:
        """The fraction of a class that is routed."""
        return self._variable(f"allocation {tc}", lambda t: t.model.allocation(repr(tc)))

    def nc(self, node: Hashable, resource: str) -> str:
        """The capacity that a node has or is allocated."""
        name = f"{resource} capacity {node!r}"
        return self._variable(name, lambda t: t.model.node_allocation(node, resource))

    def nl(self, node: Hashable, resource: str) -> str:
        """The load on a node."""
        name = f"{resource} load on node {node!r}"
        return self._variable(name, lambda t: t.model.node_load(node, resource))

    def el(self, link: Any, resource: str) -> str:
        """The load on a link, from its first node to its second."""
        name = f"{resource} load on link {link!r}"
        return self._variable(name, lambda t: t.model.link_load(link, resource))

    def solve(self, gap: float = _GAP, **settings: Any) -> None:
        """Solve, from the last solution if there is one. The keywords are those of `Settings`."""
        topology = self._topology or topology_of(self._pptc)
        if topology is None or not self._pptc:
            raise InputError("there are no paths to solve over; call addDecisionVariables(pptc)")
        translation = Translation(topology, self._pptc, self._variables)
        for step in filter(None, (*self._steps, self._objective)):
            step(translation)
        previous, self._solved = self._solved and self._solved[1], None
        self._solved = translation, translation.model.solve(Settings(gap, **settings), previous)

    @property
    def plan(self) -> Plan:
        """The solution as a `Plan`, with its bound and gap."""
        return self._solution()[1]

    def getSolvedObjective(self) -> float:
        return self.plan.objective

    def getPathFractions(self, pptc: PathsPerClass | None = None) -> dict[TrafficClass, list[Path]]:
        """Return each class's paths that carry traffic."""
        t, plan = self._solution()
        found = {
            t.classes[traffic.name]: [t.topology.path(*share) for share in shares]
            for traffic, shares in plan.routes
        }
        return found if pptc is None else {traffic: found.get(traffic, []) for traffic in pptc}

    def getVariableValue(self, name: str) -> float:
        t, plan = self._solution()
        return t.model.value(t.name(name), plan)

    def getAllVariableValues(self) -> Mapping[str, float]:
        """Return a map from names to values; it also answers for names that are made later."""
        return _Values(self)

    def _solution(self) -> tuple[Translation, Plan]:
        if self._solved is None:
            raise NoPlanError("there is no solution; call solve() first")
        return self._solved

    def _variable(self, name: str, resolve: Resolver) -> str:
        self._variables[name] = resolve
        return name

    def _note_inputs(self, *arguments: Any) -> tuple[PathsPerClass | None, list[Any]]:
        """Keep a leading `pptc` and topology; return the first, and the other arguments."""
        pptc, rest = None, list(arguments)
        while rest and isinstance(rest[0], Mapping | Topology):
            if isinstance(given := rest.pop(0), Topology):
                self._topology = given
            else:
                pptc = {traffic: list(own) for traffic, own in given.items()}
                self._pptc |= pptc
        return pptc, rest


class _Values(Mapping[str, float]):
    def __init__(self, opt: Optimization) -> None:
        self._opt = opt

    def __getitem__(self, name: str) -> float:
        if name not in self._opt._variables:
            raise KeyError(name)
        return self._opt.getVariableValue(name)

    def __iter__(self) -> Any:
        return iter(list(self._opt._variables))

    def __len__(self) -> int:
        return len(self._opt._variables)


def getOptimization(*inputs: Topology | PathsPerClass) -> Optimization:
    """Return an empty optimisation. It may be given the topology and `pptc` here or later."""
    opt = Optimization()
    opt.addDecisionVariables(*inputs)
    return opt
