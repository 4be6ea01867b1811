"""What the failure of each single link, switch or middlebox would do."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ryu_sol.analysis.failures import remaining
from ryu_sol.errors import SolError, unknown
from ryu_sol.model.plan import Plan
from ryu_sol.model.routes import Routes
from ryu_sol.model.settings import DEFAULT_SETTINGS, Settings
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import TrafficClass
from ryu_sol.paths.executors import OnProgress, run_each
from ryu_sol.planning import Recipe, load_recipe, make_plan

PARTS = ("link", "switch", "middlebox")
_WITHOUT = {"link": "links", "switch": "nodes", "middlebox": "middleboxes"}
_Failure = tuple[str, str]


class Outcome(NamedTuple):
    """The state of the network after a failure."""

    utilisation: float
    """Of the busiest link direction."""
    box_utilisation: float
    """Of the busiest middlebox that has a capacity."""
    lost: float
    """The bit/s that the intact plan carries and this does not, a failed switch's own included."""
    objective: float | None = None


class Impact(NamedTuple):
    """One failure, before and after re-planning."""

    part: str
    name: str
    before: Outcome
    """Each class spreads over its surviving paths in proportion, and is lost if it has none."""
    after: Outcome | None
    """None where re-planning failed, and `error` says why."""
    error: str = ""


def sweep(
    recipe: Recipe | str,
    network: Network,
    classes: Sequence[TrafficClass],
    *,
    options: Mapping[str, Any] | None = None,
    settings: Settings = DEFAULT_SETTINGS,
    plan: Plan | None = None,
    parts: Collection[str] = PARTS,
    executor: Executor | None = None,
    progress: OnProgress | None = None,
) -> list[Impact]:
    """Return the impact of every single failure, worst first.

    They rank by the traffic lost and then the utilisation, after re-planning and then before.
    Re-planning starts from `plan` and is best-effort, as in the controller. Name a recipe that
    lives in a file as `load_recipe` would have it, so that workers can load it too.
    """
    for part in set(parts) - set(PARTS):
        raise unknown("kind of part", part, PARTS)
    settings = replace(settings, best_effort=True, progress=None)
    if plan is None:
        plan = make_plan(_loaded(recipe), network, classes, options=options, settings=settings)
    failures = [failure for failure in _failures(network) if failure[0] in parts]
    replan = _Replan(recipe, network, classes, options, settings, plan)
    replanned, unchanged = run_each(replan, failures, executor, progress), _Unchanged(plan, network)
    impacts = [
        Impact(*failure, unchanged.without(failure), *after)
        for failure, after in zip(failures, replanned, strict=True)
    ]
    return sorted(impacts, key=_severity, reverse=True)


def _failures(network: Network) -> Iterator[_Failure]:
    yield from (("link", link.name) for link in network.links)
    yield from (("switch", node.id) for node in network.nodes)
    yield from (("middlebox", box.name) for box in network.middleboxes)


def _severity(impact: Impact) -> list[float]:
    outcomes = impact.after or impact.before, impact.before
    figures = [x for o in outcomes for x in (o.lost, max(o.utilisation, o.box_utilisation))]
    return [impact.after is None, *(float(f"{figure:.6g}") for figure in figures)]


def _loaded(recipe: Recipe | str) -> Recipe:
    return load_recipe(recipe) if isinstance(recipe, str) else recipe


@dataclass(frozen=True)
class _Replan:
    recipe: Recipe | str
    network: Network
    classes: Sequence[TrafficClass]
    options: Mapping[str, Any] | None
    settings: Settings
    intact: Plan

    def __call__(self, failure: _Failure) -> tuple[Outcome | None, str]:
        part, name = failure
        network = self.network.without(**{_WITHOUT[part]: [name]})
        recipe, classes = _loaded(self.recipe), remaining(self.classes, network)
        try:
            plan = make_plan(
                recipe,
                network,
                classes,
                options=self.options,
                settings=self.settings,
                previous=self.intact,
            )
        except SolError as error:
            return None, str(error)
        boxes = [box for box in network.middleboxes if box.capacity]
        loads = plan.box_loads(network) if boxes else {}
        busiest = max((loads[box.name] / (box.capacity or 1) for box in boxes), default=0.0)
        lost = _shortfall(_carried(self.intact), _carried(plan))
        return Outcome(plan.utilisation(network), busiest, lost, plan.objective), ""


def _carried(plan: Plan) -> float:
    if isinstance(routes := plan.routes, Routes):
        return float(routes.fractions @ routes.paths.instance.volume[routes.paths.owner])
    return sum(traffic.volume * share.fraction for traffic, shares in routes for share in shares)


def _shortfall(wanted: float, got: float) -> float:
    return wanted - got if wanted - got > 1e-9 * wanted else 0.0


class _Unchanged:
    """A plan as matrices, to tell quickly what it does when a part fails under it."""

    def __init__(self, plan: Plan, network: Network) -> None:
        boxes = {box.name: (at, box.capacity) for at, box in enumerate(network.middleboxes)}
        self._using: dict[_Failure, list[int]] = {}
        owners: list[int] = []
        rates, on_arcs, on_boxes = [], [], []
        for owner, (traffic, shares) in enumerate(plan.routes):
            for column, (path, fraction) in enumerate(shares, len(owners)):
                owners.append(owner)
                rates.append(traffic.volume * fraction)
                for part, names in zip(
                    PARTS, (path.links, path.nodes, path.middleboxes), strict=True
                ):
                    for name in names:
                        self._using.setdefault((part, name), []).append(column)
                for arc, factor in path.arc_factors(network):
                    on_arcs.append((factor / network.arcs[arc].capacity, arc, column))
                for name, factor in path.box_factors(network):
                    row, capacity = boxes.get(name, (0, None))
                    if capacity:
                        on_boxes.append((factor * traffic.policy.cpu_cost / capacity, row, column))
        self._owners, self._rates = np.array(owners, int), np.array(rates, float)
        self._arcs = _matrix(on_arcs, len(network.arcs), len(owners))
        self._boxes = _matrix(on_boxes, len(boxes), len(owners))

    def without(self, failure: _Failure) -> Outcome:
        rates = self._rates.copy()
        rates[self._using.get(failure, [])] = 0
        left = self._of_class(rates)
        rates *= self._of_class(self._rates) / np.where(left > 0, left, np.inf)
        links, boxes = (float((m @ rates).max(initial=0)) for m in (self._arcs, self._boxes))
        return Outcome(links, boxes, _shortfall(float(self._rates.sum()), float(rates.sum())))

    def _of_class(self, rates: NDArray[np.float64]) -> NDArray[Any]:
        return np.bincount(self._owners, rates)[self._owners]


def _matrix(entries: Sequence[tuple[float, int, int]], *shape: int) -> Any:
    values, rows, columns = np.array(entries).reshape(-1, 3).T
    return sparse.csr_array((values, (rows.astype(int), columns.astype(int))), shape)
