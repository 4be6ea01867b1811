"""The paper's two-step reaction to a failed link, switch or middlebox."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import wraps
from typing import Any, NamedTuple

from ryu_sol.errors import NoPlanError
from ryu_sol.model.model import Model
from ryu_sol.model.plan import Plan
from ryu_sol.model.settings import DEFAULT_SETTINGS, Settings
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import TrafficClass
from ryu_sol.network.units import check_amount
from ryu_sol.paths.pathset import PathSet
from ryu_sol.paths.selection import Strategy, select_paths
from ryu_sol.planning import Recipe, make_plan


class Reaction(NamedTuple):
    """A plan for the damaged network, and whether it needed the second step."""

    plan: Plan
    reselected: bool


def react(
    recipe: Recipe,
    damaged: Network,
    classes: Sequence[TrafficClass],
    plan: Plan,
    *,
    selected: PathSet | None = None,
    generated: PathSet | None = None,
    count: int = 5,
    strategy: str | Strategy = "shortest",
    tolerance: float = 0.1,
    options: Mapping[str, Any] | None = None,
    settings: Settings = DEFAULT_SETTINGS,
) -> Reaction:
    """Re-plan for `damaged`, which is `network.without(...)` what failed.

    It first solves on what is left of the `selected` paths (by default, the plan's own). If that
    strands a class or is worse than `plan` by more than the fraction `tolerance`, it selects
    `count` paths a class again from `generated` or, without those, grows new ones. Classes that
    start or end at a failed switch are left out.
    """
    check_amount(tolerance, "tolerance")
    classes, used = remaining(classes, damaged), PathSet.of_routes(plan.routes)

    def solved_on(paths: PathSet | None) -> Plan:
        chosen = recipe if paths is None else on_paths(recipe, paths)
        return make_plan(
            chosen, damaged, classes, options=options, settings=settings, previous=plan
        )

    first = None
    with suppress(NoPlanError):
        first = solved_on(used if selected is None else selected)
        if _is_whole(first, plan) and _loss(first, plan) <= tolerance * abs(plan.objective):
            return Reaction(first, reselected=False)
    if generated is not None:
        generated = select_paths(generated.within(damaged), count, strategy, previous=used)
    try:
        second = solved_on(generated)
    except NoPlanError:
        if first is None:
            raise
        return Reaction(first, reselected=False)
    if first is not None and _is_whole(first, second) and _loss(first, second) < 0:
        return Reaction(first, reselected=False)
    return Reaction(second, reselected=True)


def on_paths(recipe: Recipe, paths: PathSet) -> Recipe:
    """Return a recipe that is this one, confined to these paths."""

    @wraps(recipe)
    def confined(*arguments: Any, **options: Any) -> Model:
        model = recipe(*arguments, **options)
        model.paths = paths
        return model

    return confined


def remaining(classes: Sequence[TrafficClass], network: Network) -> list[TrafficClass]:
    """Return the classes that have both ends in the network."""
    nodes = network.node_index
    return [traffic for traffic in classes if traffic.src in nodes and traffic.dst in nodes]


def _is_whole(plan: Plan, other: Plan) -> bool:
    """Whether it strands no class and overloads no resource that `other` does not."""
    strands_no_more = plan.unrouted.keys() <= other.unrouted.keys()
    return strands_no_more and plan.overloads.keys() <= other.overloads.keys()


def _loss(plan: Plan, other: Plan) -> float:
    return (plan.objective - other.objective) * (1 if plan.sense == "min" else -1)
