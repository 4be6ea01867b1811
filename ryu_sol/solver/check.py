"""Checking a solution against everything that was asked, trusting nothing that a solver said."""

from collections.abc import Iterator
from dataclasses import replace

import cvxpy as cp
import numpy as np

from ryu_sol.errors import NoPlanError
from ryu_sol.model.problem import Require, SinglePath
from ryu_sol.network.arrays import Flags, Floats
from ryu_sol.paths.policies import connected, permitted
from ryu_sol.solver.matrix.linear import Crossed, Linear, Load
from ryu_sol.solver.matrix.program import Binaries, Program, Solution

TOLERANCE = 1e-5
"""The part of a row's size by which rounding may break it."""
_SMALLEST = 0.1
"""The least size of a cvxpy constraint, whose sides may both be 0; its inputs should be near 1."""
_EMPTY_ROW = 1e-3
"""A row with no limit and next to no terms is given this part of the size of its largest fellow."""


def check(program: Program, solution: Solution) -> None:
    """Raise NoPlanError if the solution breaks a constraint."""
    for faults in (_routing, _variables, _rows, _binaries):
        for fault in faults(program, solution):
            raise NoPlanError(f"the solver's answer was rejected: {fault}; try another solver")


def is_valid(program: Program, solution: Solution, *, binaries: bool = True) -> bool:
    """Return whether a solution meets every constraint or, without `binaries`, the relaxation's."""
    if any(variable not in solution.values for variable in program.variables):
        return False
    solution = with_objective_values(program, solution)
    kinds = (_routing, _variables, _rows, *[_binaries] * binaries)
    return not any(any(faults(program, solution)) for faults in kinds)


def with_objective_values(program: Program, solution: Solution) -> Solution:
    """Return a solution in which the variables that stand for objectives have their true values."""
    values = dict(solution.values)
    for mean in (goal.mean for goal in program.goals if goal.mean):
        values[mean.offsets] = mean.levelling(solution.value(mean.loads))
    for cone in program.cones:
        if cone.objective:
            variable, function = cone.objective
            zeroed = replace(solution, values={**values, variable: np.zeros(1)})
            values[variable] = np.array([function(zeroed.value(cone.linear))])
    return replace(solution, values=values)


def switched_on(switches: Binaries, solution: Solution) -> Floats:
    """Return the binaries of nodes or links; all are on in a solution that has none."""
    return solution.values.get(switches.variable, np.ones(switches.variable.size))


def _routing(program: Program, solution: Solution) -> Iterator[str]:
    paths, classes = solution.paths, program.instance.classes
    valid = connected(paths) & permitted(paths, extra_stops=program.pool is not None)
    if program.pool is not None:
        valid &= program.pool.find(paths) >= 0
    for owner in paths.owner[~(valid & (solution.fractions >= 0))]:
        yield f"class {classes[owner].name} has an invalid path"
    routed = np.bincount(paths.owner, solution.fractions, len(classes))
    wrong = (routed < program.required - TOLERANCE) | (routed > program.allowed + TOLERANCE)
    for owner in np.flatnonzero(wrong).tolist():
        yield f"{routed[owner]:.6g} of class {classes[owner].name} is routed"


def _variables(program: Program, solution: Solution) -> Iterator[str]:
    for variable in program.variables:
        (lower, upper), value = program.range_of(variable), solution.values[variable]
        if not np.isfinite(value).all():
            yield "an objective is undefined"
        elif (
            abs(np.clip(value, lower, upper) - value) > TOLERANCE * np.maximum(abs(value), 1)
        ).any():
            yield "a variable is outside its bounds"
    for cone in program.cones:
        inputs = cp.Constant(solution.value(cone.linear))
        for constraint in () if cone.objective else cone.build(inputs):
            with np.errstate(all="ignore"):
                size = max(_SMALLEST, *(np.abs(side.value).max() for side in constraint.args))
                if not np.max(constraint.violation()) <= TOLERANCE * size < np.inf:
                    yield "a custom constraint is broken"


def _rows(program: Program, solution: Solution) -> Iterator[str]:
    for rows in program.rows:
        over = solution.value(rows.linear) - solution.excess.get(rows, 0)
        if (over > TOLERANCE * abs(rows.linear.constant)).any():
            for row in np.flatnonzero(over > TOLERANCE * _size(rows.linear, solution)).tolist():
                yield f"{rows.name(row)} is short by {over[row]:.6g}"


def _size(linear: Linear, solution: Solution) -> Floats:
    """Return each row's sum with every term made positive, and each variable at least 1."""
    positive = Linear({s: abs(matrix) for s, matrix in linear.terms.items()}, abs(linear.constant))
    values = {variable: np.maximum(abs(value), 1) for variable, value in solution.values.items()}
    size = positive.value(solution.paths, solution.fractions, values, solution.enabled)
    return np.where(linear.constant == 0, np.maximum(size, _EMPTY_ROW * size.max()), size)


def _binaries(program: Program, solution: Solution) -> Iterator[str]:
    instance, owner, used = program.instance, solution.paths.owner, solution.fractions > 0
    for variable in program.variables:
        value = solution.values[variable]
        if variable.binary and (abs(value - np.round(value)) > TOLERANCE).any():
            yield "a binary variable is fractional"
    if solution.enabled is not None and (used & (solution.enabled < 0.5)).any():
        yield "a disabled path carries traffic"
    for asked in program.problem.constraints:
        if isinstance(asked, SinglePath):
            counts = np.bincount(owner[used], minlength=len(instance.classes))
            for at in np.flatnonzero(instance.members(asked.classes) & (counts > 1)).tolist():
                yield f"class {instance.classes[at].name} has {counts[at]} paths"
        elif isinstance(asked, Require):
            broken = (
                used & instance.members(asked.classes)[owner] & ~_meets(program, solution, asked)
            )
            for at in owner[broken]:
                yield f"class {instance.classes[at].name} relies on disabled {asked.part}"
    on = dict(zip(program.nodes.names, switched_on(program.nodes, solution), strict=True))
    for (resource, on_links), (variable, places) in program.allocated.items():
        amounts = solution.values[variable]
        for place, amount in zip(places, amounts, strict=True):
            if not on_links and on[place] < 0.5 and amount > TOLERANCE * max(amounts.max(), 1):
                yield f"disabled node {place} is allocated {resource}"


def _meets(program: Program, solution: Solution, asked: Require) -> Flags:
    """Return the paths that have all, or some, of their parts switched on."""
    instance, network = program.instance, program.instance.network
    everyone = np.ones(len(instance.classes))
    switches = program.links if asked.part == "links" else program.nodes
    state = dict(zip(switches.names, switched_on(switches, solution) > 0.5, strict=True))
    if asked.part == "switches":
        names, uses = (
            list(network.node_index),
            Crossed(len(network.nodes), everyone).on(solution.paths),
        )
    else:
        uses = Load(instance.element_count, everyone, scaled=False).on(solution.paths).tocsr()
        if asked.part == "links":
            names, uses = [arc.link for arc in network.arcs], uses[: instance.arc_count]
        else:
            names, uses = list(instance.box_element), uses[instance.arc_count :]
    on = np.array([state[name] for name in names], float)
    if asked.quantifier == "all":
        return (1 - on) @ uses == 0
    # Traffic within one switch takes no link, and so needs none.
    return (on @ uses > 0) | ((uses.sum(axis=0) == 0) & (asked.part == "links"))
