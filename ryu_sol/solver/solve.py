"""From a problem to a checked plan."""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ryu_sol.errors import InfeasibleError, NoPlanError, some
from ryu_sol.model.plan import Plan
from ryu_sol.model.problem import Bounded, Convex, Name, Problem, Var
from ryu_sol.model.routes import Routes
from ryu_sol.model.settings import Settings
from ryu_sol.network.arrays import Floats
from ryu_sol.network.instance import Instance
from ryu_sol.network.matrices import class_volumes
from ryu_sol.solver import backend
from ryu_sol.solver.check import check, is_valid, with_objective_values
from ryu_sol.solver.lexicographic import solve_program
from ryu_sol.solver.matrix.compile import compile_program, stranded
from ryu_sol.solver.matrix.linear import Variable
from ryu_sol.solver.matrix.pools import is_cut_short, surviving
from ryu_sol.solver.matrix.program import Rows, Solution
from ryu_sol.solver.matrix.scenarios import with_volumes
from ryu_sol.solver.matrix.symbols import Symbols
from ryu_sol.solver.progress import log
from ryu_sol.solver.protection.decomposition import Protection, protects
from ryu_sol.solver.result import BADLY_SCALED, place_name, plan_of


def solve(problem: Problem, settings: Settings, previous: Plan | None) -> Plan:
    """Return the best plan that the settings allow time for."""
    began, deadline = time.perf_counter(), settings.deadline()
    backend.check_settings(settings)
    if settings.max_change is not None and previous is not None:
        limit = Bounded("bound on change", {Var("change"): 1}, upper=settings.max_change)
        problem = replace(problem, constraints=(*problem.constraints, limit))
    symbols = _symbols(problem, previous)
    program = compile_program(symbols)
    if not settings.best_effort and (names := stranded(program)):
        reasons = [f"class {name}: {program.unrouted[name]}" for name in names]
        raise InfeasibleError(f"no feasible plan: {some(reasons, separator='; ')}", names)
    sizes = len(problem.classes), len(problem.network.links), len(program.goals)
    log.info("solving: classes %d, links %d, objectives %d", *sizes)
    protection = Protection(program) if protects(problem) else None
    try:
        if protection:
            program, solution = protection.solve(settings, deadline, symbols.previous)
        else:
            solution = solve_program(program, settings, deadline, symbols.previous)
    except InfeasibleError as error:
        if settings.best_effort and any(isinstance(own, Convex) for own in problem.constraints):
            return _without_convex_constraints(problem, settings, deadline, previous)
        if not error.excess and not program.is_well_scaled:
            raise NoPlanError(f"no plan was found: {BADLY_SCALED}") from None
        generated = program.pool if problem.paths is None else None
        if generated is not None and is_cut_short(problem, generated):
            cause = str(error).removeprefix("no feasible plan")
            raise NoPlanError(f"no plan was found{cause}; give the model more paths") from None
        raise
    check(program, solution)
    solution = with_objective_values(program, solution)
    plan = plan_of(program, solution, settings)
    if protection:
        plan = protection.completed(plan, solution)
    plan = replace(plan, seconds=time.perf_counter() - began)
    log.info("%s: objective %.6g in %.2f s", plan.status, plan.objective, plan.seconds)
    return plan


def _without_convex_constraints(
    problem: Problem, settings: Settings, deadline: float, previous: Plan | None
) -> Plan:
    """Return the best effort where cvxpy constraints cannot hold; they have no amount to exceed."""
    rest = tuple(own for own in problem.constraints if not isinstance(own, Convex))
    left = None if settings.time_limit is None else max(deadline - time.monotonic(), 0)
    plan = solve(replace(problem, constraints=rest), replace(settings, time_limit=left), previous)
    warning = "the custom (cvxpy) constraints cannot be met, and were left out"
    return replace(plan, status="feasible", warnings=(*plan.warnings, warning))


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
    above = {cone.objective[0]: np.zeros(1) for cone in program.cones if cone.objective}
    offsets = {g.mean.offsets: np.zeros(g.mean.offsets.size) for g in program.goals if g.mean}
    kept = replace(kept, values={**kept.values, **above, **offsets})
    if any(variable not in kept.values for variable in program.variables):
        return None
    if not is_valid(program, kept):
        return None
    kept = with_objective_values(program, kept)
    if protects(problem):
        if (protected := Protection(program).as_planned(plan, kept)) is None:
            return None
        program = protected
    goal = program.goals[0] if program.goals else None
    return kept.objective(goal) * goal.sign if goal else 0.0


def _restored(symbols: Symbols, plan: Plan, rows: Sequence[Rows]) -> Solution:
    """Return a plan as a solution, with the helper variables that follow from `rows`."""
    routing = surviving(plan, symbols.instance, extra_stops=symbols.problem.paths is not None)
    values: dict[Variable, Floats] = {}
    for switches, off in (symbols.nodes, plan.disabled_nodes), (symbols.links, plan.disabled_links):
        values[switches.variable] = np.isin(switches.names, off, invert=True).astype(float)
    for (resource, _), (variable, places) in symbols.allocated.items():
        given = plan.allocations.get(resource, {})
        values[variable] = np.array([given.get(place_name(place), 0.0) for place in places])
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
    routes = previous.routes if previous else ()
    like = routes.paths.instance if isinstance(routes, Routes) else None
    instance, volumes = Instance(problem.network, problem.classes, like), None
    if problem.matrices:
        volumes = class_volumes(problem.matrices, problem.classes)
        instance = with_volumes(instance, problem.matrices.weights @ volumes)
    extra_stops = problem.paths is not None
    start = None if previous is None else surviving(previous, instance, extra_stops=extra_stops)
    return Symbols(problem, instance, start, volumes)
