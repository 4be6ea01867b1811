"""From what was asked to rows and goals."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, Literal

import cvxpy as cp
import numpy as np
from scipy import sparse

from ryu_sol.errors import InputError
from ryu_sol.model import problem as asked
from ryu_sol.model.problem import Name
from ryu_sol.network.arrays import Flags
from ryu_sol.paths.policies import routable, why_unroutable
from ryu_sol.solver.matrix import linear
from ryu_sol.solver.matrix.cones import constraint_cone, objective_cone
from ryu_sol.solver.matrix.linear import Crossed, Linear, Load, Variable
from ryu_sol.solver.matrix.program import Cone, Goal, Program, Rows
from ryu_sol.solver.matrix.resources import peak_goal
from ryu_sol.solver.matrix.scenarios import joined_goal, joined_rows, weighted_mean
from ryu_sol.solver.matrix.symbols import Symbols


def compile_program(symbols: Symbols) -> Program:
    """Return the matrix form of a problem. Classes with no path are left out, in `unrouted`."""
    problem, instance = symbols.problem, symbols.instance
    each = symbols.by_matrix()
    rows = [joined_rows(alike) for alike in zip(*map(_limits, each), strict=True)]
    convex = [stated for stated in problem.constraints if isinstance(stated, asked.Convex)]
    cones = [_cone(own, stated.build) for stated in convex for own in each]
    goals = [_goal(symbols, each, objective) for objective in problem.objectives]
    cones += [goal.cone for goal in goals if goal.cone]
    rows += [joined_rows(alike) for alike in zip(*map(_capacities, each), strict=True)]
    if problem.matrices:
        for name in each[0].defined:
            values = [own.defined[name] for own in each]
            symbols.defined[name] = weighted_mean(values, problem.matrices.weights)
    if any(map(_rewards_load, [r.linear for r in rows] + [goal.linear for goal in goals])):
        symbols.need_pool()
    allowed, required = _admission(symbols)
    has_path = routable(instance) if symbols.pool is None else np.zeros(len(allowed), bool)
    if symbols.pool is not None:
        has_path[symbols.pool.owner] = True
    given = "" if problem.paths is None else " among those given"
    unrouted = {
        instance.classes[index].name: why_unroutable(instance, index) + given
        for index in np.flatnonzero(allowed & ~has_path).tolist()
    }
    return Program(
        problem,
        instance,
        (*rows, *symbols.rows),
        tuple(goals),
        required=required & has_path,
        allowed=allowed & has_path,
        pool=symbols.pool,
        closed=np.zeros(instance.element_count, bool),
        nodes=symbols.nodes,
        links=symbols.links,
        allocated=symbols.allocated,
        defined=symbols.defined,
        unrouted=unrouted,
        cones=tuple(cones),
    )


def stranded(program: Program) -> list[str]:
    """Return the classes with traffic that must be routed, but have no path."""
    instance, names = program.instance, set()
    for constraint in program.problem.constraints if program.unrouted else ():
        if isinstance(constraint, asked.Allocate) and constraint.fully:
            names |= set(program.unrouted if constraint.classes is None else constraint.classes)
    return [n for n in program.unrouted if n in names and instance.volume[instance.index[n]] > 0]


def _admission(symbols: Symbols) -> tuple[Flags, Flags]:
    """Return the classes that may be routed, and those that must be."""
    instance = symbols.instance
    stated = [c for c in symbols.problem.constraints if isinstance(c, asked.Allocate)]
    allowed = np.full(len(instance.classes), not stated)
    required = np.zeros(len(instance.classes), bool)
    for constraint in stated:
        members = instance.members(constraint.classes)
        allowed |= members
        required |= members & constraint.fully
    return allowed, required


def _limits(symbols: Symbols) -> Iterator[Rows]:
    """Define the user's variables, and yield the rows that bound them and their sums."""
    constraints = symbols.problem.constraints
    bounded = []
    for stated in constraints:
        if isinstance(stated, asked.Definition):
            if stated.coefficients is None:
                symbols.defined[stated.name] = Linear.of(Variable(1, -np.inf))
            else:
                symbols.defined[stated.name] = symbols.combination(stated.coefficients)
            bounded.append(asked.Bounded(stated.name, {stated.name: 1}, stated.lower, stated.upper))
    for stated in (*bounded, *(c for c in constraints if isinstance(c, asked.Bounded))):
        total = symbols.combination(stated.coefficients)
        for sign, bound in ((1.0, stated.upper), (-1.0, stated.lower)):
            if bound is None or sign * bound == np.inf:
                continue
            if not np.isfinite(bound):
                raise InputError(f"{stated.label} has the bound {bound}; give a number or None")
            yield Rows((total - bound) * sign, stated.label)


def _capacities(symbols: Symbols) -> Iterator[Rows]:
    for resource in symbols.resources:
        allocated = symbols.allocated.get((resource.asked.resource, resource.on_links))
        if limited := resource.rows(allocated):
            yield limited


def _goal(symbols: Symbols, each: list[Symbols], objective: asked.Objective) -> Goal:
    """Return an objective over the symbols of `each` matrix. Fairness goes by mean volumes."""
    matrices = symbols.problem.matrices
    if isinstance(objective, asked.Protect):
        return Goal(linear.constant(0))  # `solver.protection` generates its rows
    if isinstance(objective, asked.Optimise) and callable(objective.target):
        return _convex_goal(each, objective.sense, objective.target)
    if not matrices or isinstance(objective, asked.Fairness):
        return _linear_goal(symbols, objective)
    return joined_goal([_linear_goal(own, objective) for own in each], matrices)


def _linear_goal(symbols: Symbols, objective: asked.Peak | asked.Fairness | asked.Optimise) -> Goal:
    if isinstance(objective, asked.Peak):
        return peak_goal(
            symbols.resource(objective.resource, objective.on_links), objective.relative
        )
    if isinstance(objective, asked.Fairness):
        instance = symbols.instance
        weight, tier = instance.of_policy("weight"), instance.of_policy("priority")
        counted = instance.members(objective.classes) & (instance.volume > 0) & (weight > 0)
        counted &= _admission(symbols)[0]
        counted &= (
            routable(instance)
            if symbols.pool is None
            else np.isin(np.arange(len(tier)), symbols.pool.owner)
        )
        top = np.flatnonzero(counted & (tier == tier[counted].max(initial=-np.inf)))
        levels = symbols.admitted[top] * (-instance.volume[top] / weight[top])
        return Goal(levels if len(top) else linear.constant(0), "max", fairness=objective)
    assert not callable(objective.target)
    sign = 1.0 if objective.sense == "min" else -1.0
    return Goal(symbols.combination(objective.target) * sign, objective.sense)


def _convex_goal(
    each: list[Symbols], sense: Literal["min", "max"], target: asked.Expression
) -> Goal:
    sign, matrices = (1.0 if sense == "min" else -1.0), each[0].problem.matrices
    used = _Recorder()
    _check_convex([sign * target(used) <= cp.Variable()])

    def function(inputs: Any) -> Any:
        terms = [
            sign * target({name: inputs[matrix * len(used) + at] for at, name in enumerate(used)})
            for matrix in range(len(each))
        ]
        if not matrices:
            return terms[0]
        values = cp.hstack(terms)
        return matrices.weights @ values if matrices.objective == "mean" else cp.max(values)

    arguments = [symbols.combination({name: 1}) for symbols in each for name in used]
    row, cone = objective_cone(Linear.stacked(arguments), function)
    return Goal(row, sense, cone=cone)


class _Recorder(dict[Name, Any]):
    """Finds which variables a function uses."""

    def __missing__(self, name: Name) -> Any:
        return self.setdefault(name, cp.Variable())


def _cone(symbols: Symbols, build: Callable[[Mapping[Name, Any]], Any]) -> Cone:
    """Return a user's cvxpy constraints, on a vector of just the variables that they use."""

    def constraints(variables: Mapping[Name, Any]) -> list[Any]:
        built = build(variables)
        return [built] if isinstance(built, cp.Constraint) else list(built)

    used = _Recorder()
    _check_convex(constraints(used))
    arguments = Linear.stacked(symbols.combination({name: 1}) for name in used)
    return constraint_cone(
        arguments, lambda x: constraints({n: x[at] for at, n in enumerate(used)})
    )


def _check_convex(constraints: list[Any]) -> None:
    if not all(isinstance(c, cp.Constraint) and c.is_dcp() for c in constraints):
        raise InputError("a cvxpy constraint or objective is not convex by cvxpy's rules (DCP)")


def _rewards_load(rows: Linear) -> bool:
    """Return whether longer paths can be better, which no shortest-path search can price."""
    loads = [f for f in rows.features if isinstance(f, Load | Crossed)]
    return any((sparse.csr_array(rows.terms[feature]).data < 0).any() for feature in loads)
