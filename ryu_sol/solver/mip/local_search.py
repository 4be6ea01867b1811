"""Rounding path binaries by local search: moving classes between paths until every row holds."""

import math
import time
from dataclasses import replace

import numpy as np
from scipy import sparse

from ryu_sol.network.arrays import Flags, Floats, Ints
from ryu_sol.paths.table import PathTable
from ryu_sol.solver.colgen.generation import length_of
from ryu_sol.solver.matrix.linear import Linear, Matrix
from ryu_sol.solver.matrix.program import Program, Solution
from ryu_sol.solver.mip.rows import single_classes

_SAMPLE = 200
"""Moves evaluated in a round. Each is a dense row, so more cost memory and gain little."""
_STALE_ROUNDS, _PROGRESS = 150, 0.99
"""The search ends after this many rounds that fail to take 1% off the excess."""
_LAST_ROUNDS = 10
"""A search for the rows alone, which no deadline stops, ends after this many such rounds."""
_LENGTH_WEIGHT, _LENGTH_ROOM = 0.02, 0.02
"""Paths may lengthen by 2% for free, and beyond that for a small penalty."""
_MET = 1e-6
"""An excess below this part of an average path's use is rounding."""
_STUCK = 3
"""After a round with fewer moves, the violated rows weigh more (the breakout method)."""
_SPLIT_DISCOUNT = 0.3
"""A move that adds a path counts for this part of its gain, since it costs rules."""
_MERGE_ODDS = 0.05
"""Moves that merge a class's paths are rare and valuable, so they are drawn 20 times as often."""
_PARTIAL_MOVES, _PARTS = 0.3, (0.1, 0.7)
"""How often a move takes only part of a path's traffic, and how much, for variety."""


def rounded(
    program: Program,
    start: Solution,
    paths: PathTable,
    target: float,
    deadline: float,
    *,
    insist: bool,
) -> Solution:
    """Return a routing near `start` that counts paths in full, with its goal near `target`.

    Rows over variables that are not fixed are left out, and other rows may still be broken. To
    `insist` is to give up the target rather than a row, and to work past the deadline for that.
    """
    start = replace(start, enabled=None)
    length = length_of(program.instance)
    kinds = [
        [rows.linear for rows in program.rows],
        [goal.linear - target for goal in program.goals[:1]],
        [length - start.value(length) * (1 + _LENGTH_ROOM)],
    ]
    stacks = [Linear.stacked(_settled(program, kind)) for kind in kinds]
    kind = np.repeat(np.arange(3), list(map(len, stacks)))
    fractions = np.zeros(len(paths))
    used = np.flatnonzero(start.fractions > 0)
    fractions[paths.find(start.paths.take(used))] = start.fractions[used]
    search = _LocalSearch(program, paths, Linear.stacked(stacks), fractions)
    fractions = search.run(kind == 0, kind == 1, deadline)
    if insist and search.excess(fractions)[kind == 0].any():
        fractions = search.run(kind == 0, kind < 0, math.inf, _LAST_ROUNDS)
    fractions = fractions[: len(paths)]
    used = np.flatnonzero(fractions > 0)
    return Solution(paths.take(used), fractions[used], start.values)


def _settled(program: Program, linears: list[Linear]) -> list[Linear]:
    """Return the expressions whose variables are all fixed, with their values put in."""
    settled = []
    for linear in linears:
        ranges = {own: program.range_of(own) for own in linear.variables}
        if linear.features and all((lower == upper).all() for lower, upper in ranges.values()):
            known = sum(linear.terms[own] @ lower for own, (lower, _) in ranges.items())
            terms = {feature: linear.terms[feature] for feature in linear.features}
            settled.append(Linear(dict(terms.items()), linear.constant + known))
    return settled


class _LocalSearch:
    """Lowers a weighted sum of the rows' excess, and weighs a row more each time that it sticks.

    After the paths come columns that stand for what a class leaves unrouted.
    """

    def __init__(self, program: Program, paths: PathTable, system: Linear, start: Floats) -> None:
        optional = np.flatnonzero(program.allowed & ~program.required)
        self._owner = np.append(paths.owner, optional)
        self._is_path = np.arange(len(self._owner)) < len(paths)
        self._single = single_classes(program)[self._owner] & self._is_path
        self._class_count = len(program.allowed)
        routed = np.bincount(paths.owner, start, self._class_count)
        self._fractions = np.append(start, np.maximum(1 - routed[optional], 0))
        self._keep_heaviest()
        nothing = sparse.csc_array((len(system), len(optional)))
        parts = [sparse.hstack([system.on(paths, per_path), nothing]) for per_path in (False, True)]
        # A row's unit is what an average path adds to it.
        sizes = abs(parts[0]) + abs(parts[1])
        count = np.maximum((sizes > 0).sum(axis=1), 1)
        unit = np.where(sizes.sum(axis=1) > 0, sizes.sum(axis=1) / count, 1)
        unit = np.minimum(unit, np.where(system.constant != 0, abs(system.constant), np.inf))
        self._carried, self._counted = ((p.T / unit).tocsr() for p in parts)
        self._constant = system.constant / unit
        self._over = self._rows_at(self._fractions)
        self._random = np.random.default_rng(0)

    def excess(self, fractions: Floats) -> Floats:
        """Return by how much these fractions break each row."""
        over = self._rows_at(fractions)
        return np.where(over > _MET, over, 0)

    def run(self, hard: Flags, goal: Flags, deadline: float, rounds: int = _STALE_ROUNDS) -> Floats:
        """Return the fractions that broke the hard rows least, and then the goal's."""
        weights = np.where(hard | goal, 1.0, _LENGTH_WEIGHT)
        best, record, stale = self._fractions.copy(), (np.inf, np.inf), 0
        while stale < rounds:
            excess = np.where(self._over > _MET, self._over, 0)
            score = excess[hard].sum(), excess[goal].sum()
            stale += 1
            if score < record:
                stale *= not (score[0] < record[0] or score[1] < _PROGRESS * record[1])
                best, record = self._fractions.copy(), score
            if record == (0, 0) or time.monotonic() > deadline:
                break
            if self._improve(weights, excess * (hard | goal)) < _STUCK:
                weights += (self._over > _MET) * (hard + 0.5 * goal)
        return best

    def _rows_at(self, fractions: Floats) -> Floats:
        return self._constant + fractions @ self._carried + (fractions > 0) @ self._counted

    def _keep_heaviest(self) -> None:
        """Put all the traffic of each single-path class on the path that has most of it."""
        own = np.flatnonzero(self._single)
        own = own[np.lexsort((-self._fractions[own], self._owner[own]))]
        heaviest = own[np.diff(self._owner[own], prepend=-1) > 0]
        routed = np.bincount(self._owner[own], self._fractions[own], self._class_count)
        self._fractions[own] = 0
        self._fractions[heaviest] = routed[self._owner[heaviest]]

    def _improve(self, weights: Floats, excess: Floats) -> int:
        """Make the best of a sample of moves, one a class; return how many were made."""
        old, new, amount = self._sample(weights * (excess + (excess > 0)))
        fractions = self._fractions
        emptied, opened = amount == fractions[old], fractions[new] == 0
        changes = _rows(self._carried, new, amount) - _rows(self._carried, old, amount)
        changes += _rows(self._counted, new, opened) - _rows(self._counted, old, emptied)
        now = _penalty(self._over) @ weights
        gains = (now - _penalty(self._over + changes) @ weights) * np.where(
            emptied, 1, _SPLIT_DISCOUNT
        )
        moved: set[int] = set()
        for at in np.argsort(-gains)[: np.count_nonzero(gains > _MET)]:
            after = _penalty(self._over + changes[at]) @ weights
            if self._owner[old[at]] not in moved and now - after >= 0.5 * gains[at]:
                moved.add(self._owner[old[at]])
                self._over, now = self._over + changes[at], after
                fractions[old[at]] -= amount[at]
                fractions[new[at]] += amount[at]
        return len(moved)

    def _sample(self, slopes: Floats) -> tuple[Ints, Ints, Floats]:
        """Return some moves that relieve broken rows: from, to, and what fraction."""
        fractions, owner, random = self._fractions, self._owner, self._random
        used = random.permutation(np.flatnonzero(fractions > 0))
        leaving = np.zeros(self._class_count, int)
        leaving[owner[used]] = used
        old, carried, counted = leaving[owner], self._carried @ slopes, self._counted @ slopes
        gain = fractions[old] * (carried[old] - carried) + counted[old] - counted * (fractions == 0)
        has_path = np.bincount(owner, fractions * self._is_path, self._class_count)[owner] > 0
        second = self._single & (fractions == 0) & has_path & ~self._is_path[old]
        useful = np.flatnonzero((gain > 0) & (old != np.arange(len(old))) & ~second)
        order = np.argsort(
            random.random(len(useful)) * np.where(fractions[useful] > 0, _MERGE_ODDS, 1)
        )
        new = useful[order[:_SAMPLE]]
        old = old[new]
        divisible = ~(self._single[old] & self._single[new]) & (
            random.random(len(new)) < _PARTIAL_MOVES
        )
        return old, new, fractions[old] * np.where(divisible, random.uniform(*_PARTS, len(new)), 1)


def _rows(matrix: Matrix, rows: Ints, factors: Floats | Flags) -> Floats:
    return np.asarray(matrix[rows].toarray() * factors[:, None])


def _penalty(over: Floats) -> Floats:
    excess = np.maximum(over, 0)
    return excess + excess**2 / 2
