"""From a checked solution to a `Plan`: its figures, its status and its warnings."""

from collections import Counter
from itertools import compress, zip_longest
from typing import Literal

import numpy as np

from ryu_sol.errors import some
from ryu_sol.model.plan import Objective, Plan
from ryu_sol.model.routes import Routes
from ryu_sol.model.settings import Settings
from ryu_sol.paths.layers import services_of
from ryu_sol.solver.check import switched_on
from ryu_sol.solver.colgen.generation import PRECISION
from ryu_sol.solver.colgen.phase_one import by_name, describe
from ryu_sol.solver.matrix.program import Binaries, Goal, Program, Rows, Solution

BADLY_SCALED = "cvxpy expressions hold numbers too large for a proof; divide rates by a capacity"

_GAP_ROUNDING = 1e-6
"""A gap may exceed the one asked for by this much, so that a gap of 0 can be met."""
_HELD_ROOM = 1e-6
"""Earlier goals are held with a little room, in which a later one may gain this part of a term."""
_NEGLIGIBLE_PRICE = 1e-6
"""A price below this part of the highest is rounding."""
_FULL = 1 + 1e-6
"""A utilisation up to this is not an overload."""


def plan_of(program: Program, solution: Solution, settings: Settings) -> Plan:
    """Return the plan of a solution, which claims only what the solution proves."""
    paths, fractions, used = solution.paths, solution.fractions, solution.fractions > 0
    if not used.all():
        paths, fractions = paths.take(np.flatnonzero(used)), fractions[used]
    goals, bounds = program.goals, (solution.bound, *solution.later_bounds)
    if not program.is_well_scaled:
        bounds = (-np.inf,)
    values = [solution.value(goal.linear) for goal in goals]
    objectives = tuple(
        _objective(goal, float(own.max()), bound, is_later=goal is not goals[0])
        for goal, own, (_, bound) in zip(
            goals, values, zip_longest(goals, bounds, fillvalue=-np.inf), strict=False
        )
    )
    first = objectives[0] if goals else Objective(0.0, 0.0, 0.0)
    allocations: dict[str, dict[str, float]] = {}
    for (resource, _), (variable, places) in program.allocated.items():
        amounts = zip(map(place_name, places), solution.values[variable].tolist(), strict=True)
        allocations.setdefault(resource, {}).update(amounts)
    overloads: dict[str, float] = {}
    for goal, own in zip(goals, values, strict=True):
        if goal.capacities is not None:
            own = solution.value(goal.loads) if goal.mean else own
            rows = Rows(goal.linear, f"{goal.resource} of", goal.places)
            overloads |= by_name({rows: (own - 1) * goal.capacities * (own > _FULL)})
    return Plan(
        Routes(paths, fractions),
        objective=first.value,
        bound=first.bound,
        gap=first.gap,
        status=_status(objectives, solution, settings),
        bound_scope="all" if solution.complete and program.pool is None else "generated",
        sense=goals[0].sense if goals else "min",
        disabled_nodes=_disabled(program.nodes, solution),
        disabled_links=_disabled(program.links, solution),
        allocations=allocations,
        unrouted=program.unrouted,
        link_prices=_link_prices(program, solution, first.value),
        values={name: float(solution.value(row)[0]) for name, row in program.defined.items()},
        warnings=_warnings(program, solution, first.value),
        objectives=objectives,
        fairness_factor=1.0 if solution.fair and any(goal.fairness for goal in goals) else None,
        overloads=overloads | by_name(solution.excess),
        _hints=solution.warm_duals,
    )


def place_name(place: str | tuple[str, str]) -> str:
    """Return the key of a place in `Plan.allocations`."""
    return place if isinstance(place, str) else f"{place[0]}->{place[1]}"


def _objective(goal: Goal, value: float, bound: float, *, is_later: bool) -> Objective:
    """Return a goal's figures with the user's sign."""
    if goal.capacities is not None:  # no utilisation is negative
        bound = max(bound, 0.0)
    bound = float(min(bound, value))
    if not np.isfinite(bound):
        return Objective(goal.sign * value + 0.0)
    # An optimum of zero is met only to within rounding.
    size = max(float(abs(goal.linear.constant).max()), 1.0)
    is_met = value - bound <= PRECISION * size and min(abs(value), abs(bound)) <= PRECISION * size
    if is_later and value == 0:
        terms = (abs(matrix).max() for matrix in goal.linear.terms.values() if matrix.nnz)
        is_met |= -bound <= _HELD_ROOM * max(terms, default=0)
    gap = 0.0 if is_met or value == bound else (value - bound) / max(abs(value), abs(bound))
    return Objective(goal.sign * value + 0.0, goal.sign * bound + 0.0, gap)


def _status(
    objectives: tuple[Objective, ...], solution: Solution, settings: Settings
) -> Literal["optimal", "feasible", "time_limit", "solver_error"]:
    most = settings.gap + _GAP_ROUNDING
    within = all(own.gap is not None and own.gap <= most for own in objectives)
    if within and solution.fair and not solution.excess:
        return "optimal"
    if solution.stopped == "time_limit" and settings.time_limit is None:
        return "feasible"  # a search with no limit ends when its patience does
    return solution.stopped or "feasible"


def _link_prices(program: Program, solution: Solution, value: float) -> dict[str, float]:
    """Return what one more bit/s, in both directions of each link, is worth to the first goal."""
    parts = [(rows.links, solution.duals.get(rows)) for rows in program.rows]
    for goal in program.goals[:1]:
        if goal.capacities is not None and goal in solution.duals:
            peak = solution.value(goal.loads) if goal.mean else value
            parts.append((goal.links, solution.duals[goal] * peak / goal.capacities))
    prices: dict[str, float] = {}
    for links, duals in parts:
        for link, price in zip(links, () if duals is None else duals.tolist(), strict=False):
            prices[link] = prices.get(link, 0) + price
    least = _NEGLIGIBLE_PRICE * max(prices.values(), default=0)
    return {link: price for link, price in prices.items() if price > least}


def _warnings(program: Program, solution: Solution, value: float) -> tuple[str, ...]:
    warnings = [] if program.is_well_scaled else [BADLY_SCALED]
    if program.unrouted:
        reasons = [f"{name} ({reason})" for name, reason in program.unrouted.items()]
        warnings.append(f"unrouted: {some(reasons)}")
    if solution.excess:
        warnings.append(f"overload: {describe(solution.excess)}")
    elif program.goals and program.goals[0].capacities is not None and value > _FULL:
        kind = "link" if program.goals[0].links else "node"
        warnings.append(f"overload: the busiest {kind} is at {value:.1%} of its capacity")
    if not solution.fair:
        warnings.append("the rates are not proven to be max-min fair")
    for policy in program.instance.policies:
        skipped = Counter(policy.chain) - Counter(services_of(policy, program.instance.network))
        if skipped:
            warnings.append(
                f"class {policy.name} skips {', '.join(skipped)}: no middlebox offers it"
            )
    return tuple(warnings)


def _disabled(binaries: Binaries, solution: Solution) -> tuple[str, ...]:
    return tuple(compress(binaries.names, switched_on(binaries, solution) < 0.5))
