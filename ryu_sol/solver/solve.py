"""From a problem to a checked plan."""

import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from ryu_sol.errors import InfeasibleError, NoPlanError, some
from ryu_sol.model.plan import Plan
from ryu_sol.model.problem import Bounded, Name, Problem, Require, SinglePath, Var
from ryu_sol.model.routes import Routes
from ryu_sol.model.settings import Settings
from ryu_sol.paths.pricing.instance import Floats, Instance
from ryu_sol.paths.pricing.layers import services_of
from ryu_sol.solver import backend
from ryu_sol.solver.check import check, switched_on
from ryu_sol.solver.colgen.continuous import solve_continuous
from ryu_sol.solver.colgen.generation import PRECISION
from ryu_sol.solver.colgen.phase_one import describe
from ryu_sol.solver.matrix.compile import compile_program, stranded
from ryu_sol.solver.matrix.linear import Variable
from ryu_sol.solver.matrix.pools import surviving
from ryu_sol.solver.matrix.program import Binaries, Program, Rows, Solution
from ryu_sol.solver.matrix.symbols import Symbols


def solve(problem: Problem, settings: Settings, previous: Plan | None) -> Plan:
    """Return the best plan that the settings allow time for."""
    began, deadline = time.perf_counter(), settings.deadline()
    backend.solver_named(settings.solver)
    if settings.max_change is not None and previous is not None:
        limit = Bounded("bound on change", {Var("change"): 1}, upper=settings.max_change)
        problem = replace(problem, constraints=(*problem.constraints, limit))
    symbols = _symbols(problem, previous)
    program = compile_program(symbols)
    if not settings.best_effort and (names := stranded(program)):
        reasons = [f"class {name}: {program.unrouted[name]}" for name in names]
        raise InfeasibleError(f"no feasible plan: {some(reasons, separator='; ')}", names)
    if _has_binaries(program):
        from ryu_sol.solver.integer import solve_integer

        solution = solve_integer(program, settings, deadline, symbols.previous)
    else:
        solution = solve_continuous(program, settings, deadline, symbols.previous)
    check(program, solution)
    return replace(_plan(program, solution, settings), seconds=time.perf_counter() - began)


def value_in(problem: Problem, name: Name, plan: Plan, previous: Plan | None) -> float:
    """Return the value of a variable in a plan."""
    if isinstance(name, str) and name in plan.values:
        return plan.values[name]
    symbols = _symbols(problem, previous)
    wanted = symbols.combination({name: 1})
    return float(_restored(symbols, plan, symbols.rows).value(wanted)[0])


def score(problem: Problem, plan: Plan) -> float | None:
    """Return the first objective of keeping a plan as it is, or None if that is not valid."""
    symbols = _symbols(problem, plan)
    program = compile_program(symbols)
    kept = _restored(symbols, plan, program.rows)
    if any(variable not in kept.values for variable in program.variables):
        return None
    try:
        check(program, kept)
    except NoPlanError:
        return None
    goal = program.goals[0] if program.goals else None
    return kept.objective(goal) * (-1 if goal.sense == "max" else 1) if goal else 0.0


def _restored(symbols: Symbols, plan: Plan, rows: Sequence[Rows]) -> Solution:
    """Return a plan as a solution, with the helper variables that follow from `rows`."""
    routing = surviving(plan, symbols.instance, extra_stops=symbols.problem.paths is not None)
    values: dict[Variable, Floats] = {}
    for switches, off in (symbols.nodes, plan.disabled_nodes), (symbols.links, plan.disabled_links):
        values[switches.variable] = np.isin(switches.names, off, invert=True).astype(float)
    for (resource, _), (variable, places) in symbols.allocated.items():
        given = plan.allocations.get(resource, {})
        values[variable] = np.array([given.get(_text(place), 0.0) for place in places])
    for name, row in symbols.defined.items():
        for variable in row.variables:
            values.setdefault(variable, np.array([plan.values.get(name, 0.0)]))
    for part in rows:
        missing = [variable for variable in part.linear.variables if variable not in values]
        if len(missing) == 1 and (helper := missing[0]).size == len(part.linear):
            without = replace(routing, values={**values, helper: np.zeros(helper.size)})
            values[helper] = np.maximum(without.value(part.linear), helper.lower)
    return replace(routing, values=values)


def _symbols(problem: Problem, previous: Plan | None) -> Symbols:
    instance = Instance(problem.network, problem.classes)
    if previous is None:
        return Symbols(problem, instance, None)
    start = surviving(previous, instance, extra_stops=problem.paths is not None)
    return Symbols(problem, instance, start)


def _has_binaries(program: Program) -> bool:
    return (
        any(isinstance(asked, SinglePath | Require) for asked in program.problem.constraints)
        or any(variable.binary for variable in program.variables)
        or any(feature.per_path for linear in program.linears for feature in linear.features)
    )


def _plan(program: Program, solution: Solution, settings: Settings) -> Plan:
    paths, fractions, used = solution.paths, solution.fractions, solution.fractions > 0
    if not used.all():
        paths, fractions = paths.take(np.flatnonzero(used)), fractions[used]
    goal = program.goals[0] if program.goals else None
    value = solution.objective(goal) if goal else 0.0
    floor = 0.0 if goal and goal.capacities is not None else -np.inf  # no utilisation is negative
    bound = min(max(solution.bound, floor), value) if goal else 0.0
    gap = _gap(program, value, bound) if np.isfinite(bound) else None
    proven = gap is not None and gap <= settings.gap + 100 * PRECISION and not solution.excess
    if solution.timed_out and (len(program.goals) > 1 or (goal and goal.fairness)):
        proven = False  # the gap speaks for the first objective alone
    sign = -1 if goal and goal.sense == "max" else 1
    allocations: dict[str, dict[str, float]] = {}
    for (resource, _), (variable, places) in program.allocated.items():
        amounts = zip(map(_text, places), solution.values[variable].tolist(), strict=True)
        allocations.setdefault(resource, {}).update(amounts)
    return Plan(
        Routes(paths, fractions),
        objective=sign * value + 0.0,
        bound=None if gap is None else sign * float(bound) + 0.0,
        gap=gap,
        status="optimal" if proven else "time_limit" if solution.timed_out else "feasible",
        bound_scope="all" if solution.complete and program.pool is None else "generated",
        sense=goal.sense if goal else "min",
        disabled_nodes=_disabled(program.nodes, solution),
        disabled_links=_disabled(program.links, solution),
        allocations=allocations,
        unrouted=program.unrouted,
        link_prices=_link_prices(program, solution, value),
        values={name: float(solution.value(row)[0]) for name, row in program.defined.items()},
        warnings=_warnings(program, solution, value),
        _hints=solution.warm_duals,
    )


def _gap(program: Program, value: float, bound: float) -> float:
    size = float(abs(program.goals[0].linear.constant).max()) if program.goals else 0
    if value - bound <= PRECISION * size:  # an optimum of zero is met only to within rounding
        return 0.0
    return float((value - bound) / max(abs(value), abs(bound)))


def _link_prices(program: Program, solution: Solution, value: float) -> dict[str, float]:
    """Return what one more bit/s, in both directions of each link, is worth to the first goal."""
    parts = [(rows.links, solution.duals.get(rows)) for rows in program.rows]
    for goal in program.goals[:1]:
        if goal.capacities is not None and goal in solution.duals:
            parts.append((goal.links, solution.duals[goal] * value / goal.capacities))
    prices: dict[str, float] = {}
    for links, duals in parts:
        for link, price in zip(links, () if duals is None else duals.tolist(), strict=False):
            prices[link] = prices.get(link, 0) + price
    least = 1e-6 * max(prices.values(), default=0)
    return {link: price for link, price in prices.items() if price > least}


def _warnings(program: Program, solution: Solution, value: float) -> tuple[str, ...]:
    warnings = list(solution.warnings)
    if program.unrouted:
        reasons = [f"{name} ({reason})" for name, reason in program.unrouted.items()]
        warnings.append(f"unrouted: {some(reasons)}")
    if solution.excess:
        warnings.append(f"overload: {describe(solution.excess)}")
    elif program.goals and program.goals[0].capacities is not None and value > 1 + 1e-6:
        kind = "link" if program.goals[0].links else "node"
        warnings.append(f"overload: the busiest {kind} is at {value:.1%} of its capacity")
    for policy in program.instance.policies:
        skipped = Counter(policy.chain) - Counter(services_of(policy, program.instance.network))
        if skipped:
            warnings.append(
                f"class {policy.name} skips {', '.join(skipped)}: no middlebox offers it"
            )
    return tuple(warnings)


def _disabled(switches: Binaries, solution: Solution) -> tuple[str, ...]:
    return tuple(compress(switches.names, switched_on(switches, solution) < 0.5))


def _text(place: str | tuple[str, str]) -> str:
    return place if isinstance(place, str) else f"{place[0]}->{place[1]}"
