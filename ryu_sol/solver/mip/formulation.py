"""A program on a fixed table of paths, as one mixed-integer problem."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ryu_sol.network.arrays import Floats, starts
from ryu_sol.paths.table import PathTable
from ryu_sol.solver.colgen.pricing import is_open
from ryu_sol.solver.matrix.cones import sizes_of
from ryu_sol.solver.matrix.linear import Linear, Matrix, Variable, ones
from ryu_sol.solver.matrix.program import Cone, Duals, Goal, Program, Rows, Solution
from ryu_sol.solver.mip.design import DesignVariables, LinkingConstraint
from ryu_sol.solver.mip.rows import single_classes
from ryu_sol.solver.mip.scaled import Cones, Milp, Optimum

_NOTHING = 1e-9
"""A fraction below this is the solver's rounding."""


class VariableLayout:
    """Lays variables end to end, and turns rows over them into a `Milp`."""

    def __init__(self, program: Program, variables: list[Variable]) -> None:
        self._program, self._variables = program, list(dict.fromkeys(variables))
        self._first = starts(np.array([own.size for own in self._variables], int))

    def milp(self, cost: Linear, rows: list[Linear], cones: Sequence[Cone] = ()) -> Milp:
        """Return the problem of minimising one row while all others are at most 0.

        A cone's inputs are its `linear` on these variables, less any terms in features.
        """
        system, own = Linear.stacked([cost, *rows]), self._variables
        matrix = self._matrix(system)
        lower, upper = map(np.concatenate, zip(*map(self._program.range_of, own), strict=True))
        binary = np.repeat([variable.binary for variable in own], np.diff(self._first))
        offset, limits = float(system.constant[0]), -system.constant[1:]
        costs, conic = matrix[[0]].toarray()[0], self._cones(cones) if cones else None
        return Milp(costs, matrix[1:], limits, lower, upper, binary, offset, conic)

    def _matrix(self, linear: Linear) -> Matrix:
        return sparse.hstack([linear.matrix(own) for own in self._variables], format="csr")

    def _cones(self, cones: Sequence[Cone]) -> Cones:
        inputs = Linear.stacked(cone.linear for cone in cones)
        first = starts(np.array([len(cone.linear) for cone in cones]))

        def build(x: Any) -> list[Any]:
            spans = map(slice, first, first[1:])
            return [c for cone, at in zip(cones, spans, strict=True) for c in cone.build(x[at])]

        return Cones(
            self._matrix(inputs),
            inputs.constant,
            sizes_of(inputs),
            build,
            all(c.is_linear for c in cones),
        )

    def span(self, variable: Variable) -> slice:
        """Return a variable's columns."""
        at = self._variables.index(variable)
        return slice(self._first[at], self._first[at + 1])

    def values(self, point: Floats) -> dict[Variable, Floats]:
        """Return each variable's part of a point."""
        return {variable: point[self.span(variable)] for variable in self._variables}


class Formulation:
    """Only a path that something counts has a binary; with `relaxed`, its fraction stands in."""

    def __init__(self, program: Program, paths: PathTable, goal: Goal, *, relaxed: bool) -> None:
        self._program, self._paths, self._goal = program, paths, goal
        parts: list[Rows | Goal | Cone] = [*program.cones, *program.rows, goal]
        linears = [part.linear for part in parts]
        counted = [linear.on(paths, per_path=True) for linear in linears]
        in_cones = any(matrix.nnz for matrix in counted[: len(program.cones)])
        self._rewarded = not relaxed and (in_cones or any((own < 0).nnz for own in counted))
        matters = single_classes(program)[paths.owner] | (sum(abs(c).sum(0) for c in counted) > 0)
        self._counted = np.flatnonzero(matters & (not relaxed))
        only = (np.bincount(paths.owner)[paths.owner] == 1) & program.required[paths.owner]
        self._fractions = Variable(len(paths), only.astype(float), 1.0)
        self._enabled = Variable(len(self._counted), only[self._counted] * 1.0, 1.0, binary=True)
        *rows, cost = (
            self._stated(linear, matrix, relaxed=relaxed)
            for linear, matrix in zip(linears, counted, strict=True)
        )
        cones = [
            replace(cone, linear=Linear({**cone.linear.terms, **own.terms}, own.constant))
            for cone, own in zip(program.cones, rows, strict=False)
        ]
        del rows[: len(cones)]
        if len(cost) > 1:
            peak = Linear.of(Variable(1, -np.inf))
            rows.append(cost - peak[np.zeros(len(cost), int)])
            cost = peak
        self._design = None if relaxed else DesignVariables(program)
        rows += [*self._routing(), *(self._all_linking_rows(self._design) if self._design else ())]
        used = [variable for linear in (cost, *rows) for variable in linear.variables]
        self._layout = VariableLayout(program, [self._fractions, *used, *program.variables])
        self.milp = self._layout.milp(cost, rows, cones)

    def duals(self, optimum: Optimum) -> Duals:
        """Return the duals of a relaxation, by the program's rows, goal and cones."""
        program, goal = self._program, self._goal
        found = _split(optimum.duals, [*program.rows, goal])
        found |= _split(optimum.input_duals, [*program.cones])
        return found | ({goal: np.ones(1)} if len(goal.linear) == 1 else {})

    def solution(self, point: Floats) -> Solution:
        """Return the routing and the variables at a point."""
        values, owner = self._layout.values(point), self._paths.owner
        fractions, binaries = values.pop(self._fractions), values.pop(self._enabled)
        fractions = np.where(fractions > _NOTHING, fractions, 0)
        # An interior-point solver leaves a trace even on the paths that a binary closes.
        fractions[self._counted] *= binaries > 0.5
        if self._design and self._design.linkings:
            on = self._design.read(values) > 0.5
            fractions *= is_open(self._design.within(self._program, on, on), self._paths)
        routed = np.bincount(owner, fractions, len(self._program.allowed))
        fractions /= np.where(self._program.required, routed, np.maximum(routed, 1))[owner].clip(
            _NOTHING
        )
        found = Solution(self._paths, fractions, values)
        if not self._rewarded:
            return found
        enabled = (fractions > 0).astype(float)
        enabled[self._counted] = binaries
        return replace(found, enabled=enabled)

    def _stated(self, linear: Linear, counted: Any, *, relaxed: bool) -> Linear:
        terms: dict[Any, Any] = {own: linear.terms[own] for own in linear.variables}
        carried = linear.on(self._paths, per_path=False)
        terms[self._fractions] = sparse.csr_array(carried + counted if relaxed else carried)
        terms[self._enabled] = sparse.csr_array(counted[:, self._counted])
        return Linear(terms, linear.constant)

    def _routing(self) -> Iterator[Linear]:
        program, owner = self._program, self._paths.owner
        of_class = ones(owner, np.arange(len(owner)), (len(program.allowed), len(owner)))
        routed = Linear.of(self._fractions, of_class)
        yield routed - program.allowed.astype(float)
        yield (routed * -1.0 + 1.0)[np.flatnonzero(program.required)]
        yield Linear.of(self._fractions)[self._counted] - Linear.of(self._enabled)
        enabled = Linear.of(self._enabled, of_class[:, self._counted])
        yield enabled[np.flatnonzero(single_classes(program))] - 1.0

    def _all_linking_rows(self, design: DesignVariables) -> Iterator[Linear]:
        lower = design.read({own: self._program.range_of(own)[0] for own in design.variables})
        for linking in design.linkings:
            yield from self._linking_rows(linking, design, lower)

    def _linking_rows(
        self, linking: LinkingConstraint, design: DesignVariables, lower: Floats
    ) -> Iterator[Linear]:
        met, owner = linking.met_by(self._paths), self._paths.owner
        fractions, enabled = Linear.of(self._fractions), Linear.of(self._enabled)
        counted = self._counted if self._rewarded else self._counted[:0]
        if not linking.every:
            opened = design.vector.combined(met.T)
            exposed = linking.classes[owner] & (lower @ met == 0)
            if linking.part == "links":  # traffic within one switch needs no link
                exposed &= met.sum(axis=0) > 0
            yield (fractions - opened)[np.flatnonzero(exposed)]
            bound = np.flatnonzero(exposed[counted])
            yield enabled[bound] - opened[counted[bound]]
            return
        binary, path = sparse.coo_array(sparse.diags_array(1 - lower) @ met > 0).coords
        # A class as a whole sends at most 1 past a binary: far tighter than a row for each path.
        pairs, row = np.unique(owner[path] * len(lower) + binary, return_inverse=True)
        passing = Linear.of(self._fractions, ones(row, path, (len(pairs), len(owner))))
        yield passing - design.vector[pairs % len(lower)]
        own = np.isin(path, counted)
        yield enabled[np.searchsorted(counted, path[own])] - design.vector[binary[own]]


def _split(duals: Floats, parts: list[Rows | Goal | Cone]) -> dict[Rows | Goal | Cone, Floats]:
    ends = starts(np.array([len(part.linear) for part in parts], int))[1:]
    return dict(zip(parts, np.split(duals, ends), strict=False))
