"""Joining the rows and goals of several traffic matrices into those of one program.

This is the deterministic equivalent of a two-stage stochastic program with one scenario for each
matrix. Paths, binaries and allocated capacities are common to all; a user's variables are not.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ryu_sol.network.arrays import Floats
from ryu_sol.network.instance import Instance
from ryu_sol.network.matrices import Matrices
from ryu_sol.network.traffic import TrafficClass
from ryu_sol.solver.matrix.linear import Crossed, Linear, Load, Loads, Variable
from ryu_sol.solver.matrix.program import Goal, MeanOfPeaks, Rows


def with_volumes(instance: Instance, volumes: Floats) -> Instance:
    """Return an instance whose classes have other volumes."""
    other = copy(instance)
    other.volume, other.classes = volumes, _Resized(instance.classes, volumes)
    return other


class _Resized(Sequence[TrafficClass]):
    """Classes with other volumes. Few are ever read, so each is made only then."""

    def __init__(self, classes: Sequence[TrafficClass], volumes: Floats) -> None:
        self._classes, self._volumes = classes, volumes

    def __len__(self) -> int:
        return len(self._volumes)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return _Resized(self._classes[index], self._volumes[index])
        return replace(self._classes[index], volume=float(self._volumes[index]))


def joined_rows(each: Sequence[Rows]) -> Rows:
    """Return one constraint's rows under every matrix; only once if no volume affects them."""
    first, linears = each[0], [rows.linear for rows in each]
    if _all_same(linears):
        return first
    places, links = _numbered(first.places or [""], len(each)), [*first.links] * len(each)
    return replace(first, linear=Linear.stacked(linears), places=places, links=links)


def joined_goal(each: Sequence[Goal], matrices: Matrices) -> Goal:
    """Return the mean, or the worst, of one goal under every matrix."""
    first, count, linears = each[0], len(each), [goal.linear for goal in each]
    if _all_same(linears):
        return first
    if matrices.objective == "mean" and len(first.linear) == 1 and first.capacities is None:
        return replace(first, linear=weighted_mean(linears, matrices.weights))
    worst = replace(
        first,
        linear=Linear.stacked(linears),
        links=[*first.links] * count,
        places=_numbered(first.places, count),
        capacities=None if first.capacities is None else np.tile(first.capacities, count),
    )
    if matrices.objective == "worst":
        return worst
    # Every matrix but the heaviest has a variable, and that one's offset balances the others'.
    heaviest = int(np.argmax(matrices.weights))
    others = np.delete(np.arange(count), heaviest)
    offsets = np.eye(count)[:, others]
    offsets[heaviest] = -matrices.weights[others] / matrices.weights[heaviest]
    variable = Variable(count - 1, -np.inf)
    by_row = Linear.of(variable, sparse.kron(offsets, np.ones((len(first.linear), 1))))
    mean = MeanOfPeaks(worst.linear, matrices.weights, variable, others)
    return replace(worst, linear=worst.linear - by_row, mean=mean)


def weighted_mean(each: Sequence[Linear], weights: Floats) -> Linear:
    """Return the mean of one expression over the matrices."""
    if _all_same(each):
        return each[0]
    return Linear.stacked(each).combined(weights[None])


def with_loads_stacked(linear: Linear) -> Linear:
    """Return the same rows, with the plain loads of all matrices as one feature."""
    loads = [f for f in linear.features if isinstance(f, Load) and f.scaled and f.cohort is None]
    loads = [load for load in loads if not load.per_path]
    if len(loads) < 2:
        return linear
    stacked = Loads(sum(load.size for load in loads), np.array([load.weights for load in loads]))
    terms = {source: term for source, term in linear.terms.items() if source not in loads}
    terms[stacked] = sparse.hstack([linear.terms[load] for load in loads], format="csr")
    return Linear(terms, linear.constant)


def _numbered(places: Sequence[str], count: int) -> list[str]:
    return [
        f"{place} under matrix {number}".lstrip()
        for number in range(1, count + 1)
        for place in places
    ]


def _all_same(linears: Sequence[Linear]) -> bool:
    first = linears[0]
    return all(
        np.array_equal(first.constant, other.constant)
        and len(first.terms) == len(other.terms)
        and all(map(_same_source, first.terms, other.terms))
        and not any(
            (a != b).nnz for a, b in zip(first.terms.values(), other.terms.values(), strict=True)
        )
        for other in linears[1:]
    )


def _same_source(one: object, other: object) -> bool:
    if isinstance(one, Load | Crossed) and isinstance(other, type(one)):
        return np.array_equal(one.weights, other.weights)
    return one is other
