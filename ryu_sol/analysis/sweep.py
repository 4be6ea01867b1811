"""What the failure of each single link, switch, middlebox or risk group would do."""

import logging
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ryu_sol.analysis.failures import remaining
from ryu_sol.analysis.immediate import FastFailover
from ryu_sol.analysis.outcome import PARTS, ROUNDING, Failure, Outcome, failures, outcome
from ryu_sol.analysis.tuples import ExtraFields
from ryu_sol.errors import SolError
from ryu_sol.formats.reading import read_classes, read_topology
from ryu_sol.model.plan import Plan
from ryu_sol.model.repair import repaired
from ryu_sol.model.routes import Routes
from ryu_sol.model.settings import DEFAULT_SETTINGS, Settings
from ryu_sol.network.arrays import Floats
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import TrafficClass
from ryu_sol.paths.executors import OnProgress, run_each
from ryu_sol.planning import Recipe, load_recipe, make_plan

log = logging.getLogger(__name__)


class _Impact(NamedTuple):
    part: str
    name: str
    before: Outcome
    """Each class spreads over its surviving paths in proportion, and is lost if it has none."""
    after: Outcome | None
    """None where re-planning failed, and `error` says why."""
    error: str = ""


class Impact(ExtraFields, _Impact):
    """One failure: right after it, with the plan's paths as they were, and after re-planning."""

    immediate: Outcome | None = None
    """What the switches' backups do with no controller. None if switches cannot hold the plan."""


MOMENTS = ("immediate", "before", "after")
"""The outcomes of an Impact."""


def sweep(
    recipe: Recipe | str,
    network: Network | Any,
    classes: Sequence[TrafficClass] | Any,
    *,
    options: Mapping[str, Any] | None = None,
    settings: Settings = DEFAULT_SETTINGS,
    plan: Plan | None = None,
    parts: Collection[str] = PARTS,
    executor: Executor | None = None,
    progress: OnProgress | None = None,
) -> list[Impact]:
    """Return the impact of every single failure, worst first.

    They rank by the loss and utilisation after re-planning, and then by loss and overload at once.
    Re-planning starts from `plan` and is best-effort, as in the controller. Name a recipe that
    lives in a file as `load_recipe` would have it, so that workers can load it too.
    """
    network = read_topology(network)
    classes = read_classes(classes, network)
    listed = list(failures(network, parts))
    settings = replace(settings, best_effort=True, progress=None)
    if plan is None:
        plan = make_plan(_loaded(recipe), network, classes, options=options, settings=settings)
    replan = _Replan(recipe, network, classes, options, settings, plan)
    replanned = run_each(replan, listed, executor, progress)
    unchanged, switches = _Unchanged(plan, network), _switches(plan, network)
    impacts = []
    for failure, (after, error) in zip(listed, replanned, strict=True):
        immediate = switches.after(failure.damaged(network)) if switches else None
        impact = Impact(*failure, unchanged.without(failure), after, error)
        impacts.append(impact._replace(immediate=immediate))
    return sorted(impacts, key=_severity, reverse=True)


def _switches(plan: Plan, network: Network) -> FastFailover | None:
    try:
        return FastFailover(plan, network)
    except SolError as error:
        log.warning("no immediate outcomes, since switches could not hold this plan: %s", error)
        return None


def _severity(impact: Impact) -> list[float]:
    after, at_once = impact.after or impact.before, impact.immediate or impact.before
    harm_at_once = at_once.lost, max(at_once.peak, 1)
    figures = after.lost, after.peak, *harm_at_once, impact.before.lost, impact.before.peak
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

    def __call__(self, failure: Failure) -> tuple[Outcome | None, str]:
        network = failure.damaged(self.network)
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
        return outcome_of(plan, network, self.intact), ""


def outcome_of(plan: Plan, network: Network, intact: Plan | None = None) -> Outcome:
    """Return the state of a network under a plan, and what that carries less than `intact`."""
    found = outcome(network, _loads(plan, network), carried(intact or plan), carried(plan))
    return found._replace(objective=plan.objective)


def _loads(plan: Plan, network: Network) -> Floats:
    """Return the load on each arc, and then on each middlebox."""
    boxes = plan.box_loads(network) if network.middleboxes else {}
    return np.array([*plan.arc_loads(network), *(boxes[box.name] for box in network.middleboxes)])


def carried(plan: Plan) -> float:
    """Return the bit/s that a plan routes."""
    if isinstance(routes := plan.routes, Routes):
        return float(routes.fractions @ routes.paths.instance.volume[routes.paths.owner])
    return sum(traffic.volume * share.fraction for traffic, shares in routes for share in shares)


class _Unchanged:
    """A plan's loads, and what becomes of them when a part fails and no new path is found."""

    def __init__(self, plan: Plan, network: Network) -> None:
        self._plan, self._network = plan, network
        self._routes, self._loads = list(plan.routes), _loads(plan, network)
        self._carried = carried(plan)
        self._using: dict[tuple[str, str], set[int]] = defaultdict(set)
        for number, (_, shares) in enumerate(self._routes):
            for path, _ in shares:
                used = {"link": path.links, "switch": path.nodes, "middlebox": path.middleboxes}
                for part, names in used.items():
                    for name in names:
                        self._using[part, name].add(number)
        for group, links in network.risk_groups.items():
            for link in links:
                self._using["risk_group", group] |= self._using["link", link]

    def without(self, failure: Failure) -> Outcome:
        network = self._network
        hit = replace(self._plan, routes=[self._routes[at] for at in sorted(self._using[failure])])
        left = repaired(hit, failure.damaged(network), reroute=False)
        others = self._loads - _loads(hit, network)
        loads = np.where(others > ROUNDING * self._loads, others, 0) + _loads(left, network)
        delivered = self._carried - carried(hit) + carried(left)
        return outcome(network, loads, self._carried, delivered)
