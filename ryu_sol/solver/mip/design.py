"""The binaries of nodes and links as one vector, and the paths that each lets through."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ryu_sol.model.problem import Part, Require
from ryu_sol.network.arrays import Flags, Floats, Ints
from ryu_sol.paths.table import PathTable
from ryu_sol.solver.matrix.linear import Linear, Matrix, Values, Variable, ones
from ryu_sol.solver.matrix.program import Program, Solution, Waypoints
from ryu_sol.solver.mip.rows import rows_and_goals

_ROUNDING = 1e-9
"""The part of a budget by which a sum of whole costs may seem to pass it."""
_TRACE = 1e-12
"""The part of all volume that a path of no volume counts for, so that it counts at all."""


class LinkingConstraint(NamedTuple):
    """A path of these classes needs all, or some, of the binaries that it passes to be on."""

    every: bool
    part: Part
    classes: Flags
    passes: Matrix
    """The binaries (rows) that each element (columns) passes."""
    source: Ints | None
    """The binary of each class's source, where even a path of no steps passes one."""

    def places(self) -> Ints:
        """Return the binaries that some path may pass."""
        passed = self.passes.sum(axis=1) > 0
        passed[[] if self.source is None else self.source] = True
        return np.flatnonzero(passed)

    def met_by(self, paths: PathTable) -> Matrix:
        """Return 1 for each binary (rows) that each path (columns) of its classes passes."""
        columns = np.arange(len(paths))
        steps = ones(paths.steps, paths.spread(columns), (self.passes.shape[1], len(paths)))
        met = self.passes @ steps
        if self.source is not None:
            met += ones(self.source[paths.owner], columns, met.shape)
        return (met > 0) @ sparse.diags_array(self.classes[paths.owner].astype(float))


class DesignVariables:
    """The nodes' binaries, then the links'. A *design* says which of them are on."""

    def __init__(self, program: Program) -> None:
        self.program, self._node_count = program, program.nodes.variable.size
        self.variables = program.nodes.variable, program.links.variable
        self.vector = Linear.stacked(map(Linear.of, self.variables))
        self.everything: Flags = np.ones(len(self.vector), bool)
        self.linkings = [
            self._linking(c) for c in program.problem.constraints if isinstance(c, Require)
        ]
        stated = map(self.matrix, rows_and_goals(program))
        terms = sparse.vstack([sparse.csr_array((0, len(self.vector))), *stated])
        self.rewarded: Flags = (terms < 0).sum(axis=0) > 0
        """The binaries that a row or goal gains from, apart from the paths that they open."""
        self.forced: Flags = ((terms > 0).sum(axis=0) == 0) | self._at_ends()
        """The binaries that are on in some best design: they cost nothing, or must be."""
        own = set(self.variables)
        self.budgets = [rows for rows in program.rows if set(rows.linear.terms) <= own]
        """The rows that are about these binaries alone."""
        limits = Linear.stacked(rows.linear for rows in self.budgets)
        costs = self.matrix(limits)
        # What a binary could give back to a budget is counted as given.
        self._spending = costs.maximum(0)
        self._funds = _ROUNDING * abs(limits.constant) - limits.constant - costs.minimum(0).sum(1)

    def matrix(self, linear: Linear) -> Matrix:
        """Return the coefficients of the binaries."""
        return sparse.hstack([linear.matrix(own) for own in self.variables], format="csr")

    def rows(self, matrix: Matrix) -> Linear:
        """Return `matrix` times the binaries."""
        return self.vector.combined(matrix)

    def values(self, on: Floats | Flags) -> dict[Variable, Floats]:
        """Return a design as the values of its two variables."""
        parts = np.split(on.astype(float), [self._node_count])
        return dict(zip(self.variables, parts, strict=True))

    def read(self, values: Values) -> Floats:
        """Return the design in a solution's values; what they leave out is on."""
        return np.concatenate([values.get(own, np.ones(own.size)) for own in self.variables])

    def affords(self, on: Flags) -> bool:
        """Return whether a design may be within the budgets."""
        return bool((self._spending @ on <= self._funds).all())

    def affordable(self, on: Flags) -> Flags:
        """Return the binaries that are on, and each that the budgets have room for beside them."""
        spending = self._spending
        left = np.repeat(self._funds - spending @ on, np.diff(spending.indptr))
        too_dear = np.bincount(spending.indices, spending.data > left, len(on)) > 0
        return np.asarray(on | ~too_dear)

    def traffic(self, solution: Solution) -> Floats:
        """Return the part of all volume that passes each node and link."""
        volume, paths = self.program.instance.volume, solution.paths
        carried = solution.fractions * (volume[paths.owner] / (volume.sum() or 1) + _TRACE)
        passing = (linking.met_by(paths) @ carried for linking in self.linkings)
        return sum(passing, np.zeros(len(self.vector)))

    def used_by(self, solution: Solution) -> Flags:
        """Return the design of just what a routing passes."""
        return np.asarray(self.forced | (self.traffic(solution) > 0))

    def within(self, program: Program, least: Flags, most: Flags) -> Program:
        """Return the program with binaries between two designs, on the paths that `most` opens."""
        closed, allowed, waypoints = program.closed, program.allowed, list(program.waypoints)
        for linking in self.linkings:
            if not linking.every:
                waypoints.append(self.through(linking, most))
                continue
            shut = ~most @ linking.passes > 0
            if linking.source is not None:
                allowed = allowed & (~linking.classes | most[linking.source])
            if (linking.classes | ~program.allowed).all():
                closed = closed | shut
            elif shut.any():
                waypoints.append(Waypoints(linking.classes, shut, avoid=True))
        kept = tuple(each for each in waypoints if each.classes.any())
        linked = replace(program, closed=closed, allowed=allowed, waypoints=kept)
        return self.between(linked, least, most)

    def between(self, program: Program, least: Flags, most: Flags) -> Program:
        """Return the program with the binaries' variables bounded by two designs."""
        lower, upper = self.values(least), self.values(most)
        bounds = {own: (lower[own], upper[own]) for own in self.variables}
        return replace(program, bounds={**program.bounds, **bounds})

    def without(self, on: Flags, binary: int) -> Flags:
        """Return a design less one binary, and less the links that this leaves with no use."""
        fewer = on & (np.arange(len(on)) != binary)
        stated = [linking.passes for linking in self.linkings if linking.every]
        for passes in stated if binary < self._node_count else ():
            shut = (on & ~fewer) @ passes > 0
            for other in stated:
                idle = (other @ shut > 0) & (other @ ~shut == 0)
                fewer &= self.forced | ~idle
        return fewer

    def through(self, linking: LinkingConstraint, on: Flags) -> Waypoints:
        """Return the waypoints that send the constraint's classes past a place that is on."""
        classes = linking.classes
        if linking.source is not None:
            classes = classes & ~on[linking.source] & ~on[self.program.instance.dst]
        return Waypoints(classes, on @ linking.passes > 0, or_no_links=linking.part == "links")

    def each_way(self, opened: Program) -> Iterator[Program]:
        """Yield the open program once for each choice of the places that paths have to pass."""
        choices = [
            [self.through(own, np.arange(len(self.vector)) == at) for at in own.places()]
            for own in self.linkings
            if not own.every and own.classes.any()
        ]
        kept = tuple(rule for rule in opened.waypoints if rule.avoid)
        yield opened
        for rules in product(*choices) if choices else ():
            yield replace(opened, waypoints=(*kept, *rules))

    def _linking(self, asked: Require) -> LinkingConstraint:
        instance, network = self.program.instance, self.program.instance.network
        classes = instance.members(asked.classes) & self.program.allowed
        elements = np.arange(instance.element_count)
        if asked.part == "switches":
            passed, elements = np.append(instance.tail, instance.head), np.tile(elements, 2)
        elif asked.part == "links":
            at = {name: self._node_count + i for i, name in enumerate(self.program.links.names)}
            passed = np.array([at[arc.link] for arc in network.arcs], int)
            elements = elements[: instance.arc_count]
            if asked.quantifier == "some":  # traffic within one switch needs no link
                chained = np.array([bool(p.chain) for p in instance.policies], bool)
                classes &= (instance.src != instance.dst) | chained[instance.policy]
        else:
            at = {name: i for i, name in enumerate(self.program.nodes.names)}
            passed = np.array([at[name] for name in instance.box_element], int)
            elements = elements[instance.arc_count :]
        passes = ones(passed, elements, (len(self.vector), instance.element_count)) > 0
        source = instance.src if asked.part == "switches" else None
        return LinkingConstraint(
            asked.quantifier == "all", asked.part, classes, passes.astype(float), source
        )

    def _at_ends(self) -> Flags:
        """Return the switches at which a class that needs them has to start or end."""
        instance, ends = self.program.instance, np.zeros(len(self.vector), bool)
        for linking in self.linkings:
            if linking.every and linking.part == "switches":
                certain = linking.classes & self.program.required
                ends[instance.src[certain]] = ends[instance.dst[certain]] = True
        return ends
