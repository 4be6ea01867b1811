"""Changing a program's rows, and telling which of them a solution breaks."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
from scipy import sparse

from ryu_sol.errors import InfeasibleError
from ryu_sol.model.problem import SinglePath
from ryu_sol.network.arrays import Flags, Floats
from ryu_sol.solver.colgen.phase_one import by_name, describe
from ryu_sol.solver.matrix.linear import Crossed, Feature, Linear, Load, Variable, constant, ones
from ryu_sol.solver.matrix.program import Goal, Program, Rows, Solution

Excess = Mapping[Rows, Floats]

_ROUNDING = 2e-6
"""The part of a row's size by which a solver's arithmetic may break it."""
_NO_SIZE = 1e-3
"""The size taken for a row whose limit is 0, in which any whole rule or bit is too much."""


def rows_and_goals(program: Program) -> list[Linear]:
    """Return the expressions that are to be small. A cone may want its inputs either way."""
    inputs = (cone.linear * sign for cone in program.cones for sign in (1.0, -1.0))
    return [*(rows.linear for rows in program.rows), *(g.linear for g in program.goals), *inputs]


def counts_paths(linear: Linear) -> bool:
    """Return whether it depends on which paths are enabled, not only on their traffic."""
    return any(feature.per_path for feature in linear.features)


def single_classes(program: Program) -> Flags:
    """Return the classes that may have only one path."""
    single = np.zeros(len(program.allowed), bool)
    for asked in program.problem.constraints:
        if isinstance(asked, SinglePath):
            single |= program.instance.members(asked.classes)
    return single


def broken(rows: Iterable[Rows], solution: Solution) -> dict[Rows, Floats]:
    """Return by how much a solution is over each of these rows, for those that it breaks."""
    found = {}
    for part in rows:
        over, linear = solution.value(part.linear), part.linear
        size = abs(linear.constant)
        for variable in linear.variables:
            size = size + abs(linear.terms[variable]) @ abs(solution.values[variable])
        if (beyond := over > _ROUNDING * np.where(size > 0, size, _NO_SIZE)).any():
            found[part] = over * beyond
    return found


def elastic(program: Program) -> Program:
    """Return the program whose goal is to break the soft rows as little as possible."""
    rows, total = [], constant(0)
    for part in program.rows:
        if part.soft:
            slack, size = Linear.of(Variable(len(part.linear))), abs(part.linear.constant)
            total += slack.combined(1 / np.where(size > 0, size, 1)[None])
            part = replace(part, linear=part.linear - slack)
        rows.append(part)
    return replace(program, rows=tuple(rows), goals=(Goal(total),))


def overload(program: Program) -> Program:
    """Return the program whose goal is the worst relative excess of the fixed capacities."""
    limits = [
        rows
        for rows in program.rows
        if rows.soft and not rows.linear.variables and (rows.linear.constant < 0).all()
    ]
    over = (rows.linear * (-1 / rows.linear.constant) for rows in limits)
    goal = Goal(Linear.stacked([*over, constant(0)]))
    return replace(program, rows=tuple(r for r in program.rows if r not in limits), goals=(goal,))


def conflict(excess: Excess, circumstance: str, classes: Iterable[str]) -> InfeasibleError:
    """Return the error that says which rows lack how much."""
    message = f"no feasible plan {circumstance}" + (f": {describe(dict(excess))}" if excess else "")
    return InfeasibleError(message, classes, by_name(excess))


def with_allocation_ties(program: Program) -> Program:
    """Return the program with the rows that give a disabled node no capacity."""
    ties, nodes = [], program.nodes
    for (resource, on_links), (variable, places) in program.allocated.items():
        if not on_links and nodes.variable in program.variables:
            at = [nodes.names.index(place) for place in places]
            own = ones(np.arange(len(at)), at, (len(at), nodes.variable.size))
            most = Linear.of(nodes.variable, own) * _most_useful(program, variable)
            ties.append(Rows(Linear.of(variable) - most, f"{resource} of disabled", places, False))
    return replace(program, rows=(*program.rows, *ties))


def _most_useful(program: Program, variable: Variable) -> float:
    """Return an allocation beyond which no row asks for more, or allows it."""
    most = 0.0
    for rows in program.rows:
        linear = rows.linear
        entries = sparse.coo_array(linear.matrix(variable))
        entries.eliminate_zeros()
        if entries.nnz:
            reach = abs(linear.constant)
            for feature in linear.features:
                heaviest = abs(linear.terms[feature]).max(axis=1).toarray().ravel()
                reach = reach + heaviest * _most_of(program, feature)
            most = max(most, float((reach[entries.coords[0]] / abs(entries.data)).max()))
    return most or 1.0


def _most_of(program: Program, feature: Feature) -> float:
    """Return the most of a feature that all traffic together can use at one node."""
    if program.pool is not None:
        # A load shares its arrays with the table, and abs() would sort them in place.
        used, owner = abs(feature.on(program.pool).copy()).sum(axis=0), program.pool.owner
        heaviest = np.zeros(len(program.allowed))
        np.maximum.at(heaviest, owner, used)
        return float(used.sum() if feature.per_path else heaviest.sum())
    if not isinstance(feature, Load | Crossed):
        return 1.0
    instance = program.instance
    stops = max([1, *(len(policy.chain) for policy in instance.policies)])
    paths = instance.element_count if feature.per_path else 1
    growth = float(instance.factor.max(initial=1)) ** stops
    return float(feature.weights.sum()) * stops * paths * growth
