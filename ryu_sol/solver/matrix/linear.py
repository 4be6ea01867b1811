"""Vectors of linear expressions over path fractions and further variables.

An expression is stated on *features* of paths, such as their load on each arc, so that it holds
for paths that have not been found yet. `Linear.on` makes the matrix for a given table of paths.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from ryu_sol.network.arrays import Floats, Ints
from ryu_sol.network.instance import Instance
from ryu_sol.paths.table import PathTable

Matrix = Any
"""A scipy sparse array."""


@dataclass(frozen=True, eq=False)
class Variable:
    """A vector of variables that are not path fractions."""

    size: int
    lower: Floats | float = 0.0
    upper: Floats | float = np.inf
    binary: bool = False


@dataclass(frozen=True, eq=False)
class Feature:
    """A vector of amounts that a path uses when it carries its whole class."""

    size: int
    _: KW_ONLY
    per_path: bool = False
    """Whether an enabled path uses it in full. Relaxations let the fraction stand for that."""

    def on(self, paths: PathTable) -> Matrix:
        """Return the amounts, with a column for each path."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Load(Feature):
    """The class's weight on each element that a path takes, each time that it takes it."""

    weights: Floats
    scaled: bool = True
    """Whether the volume factors of the boxes upstream apply."""
    cohort: Ints | None = None
    """If given, each class counts in its own block of elements: at `cohort × elements + step`."""

    def on(self, paths: PathTable) -> Matrix:
        amounts = paths.spread(self.weights[paths.owner])
        if self.scaled:
            amounts *= paths.factors
        rows = paths.steps.copy()  # scipy sorts a matrix's indices in place
        if self.cohort is not None:
            rows = rows + paths.spread(self.cohort[paths.owner] * paths.instance.element_count)
        return sparse.csc_array(
            (amounts, rows, paths.start.astype(rows.dtype)), (self.size, len(paths))
        )


@dataclass(frozen=True, eq=False)
class Loads(Feature):
    """Several `Load`s, one after the other. Worked out together, they cost far less than apart."""

    weights: Floats
    """A row for each load."""

    def on(self, paths: PathTable) -> Matrix:
        count = len(self.weights)
        amounts = self.weights.T[paths.spread(paths.owner)] * np.reshape(paths.factors, (-1, 1))
        firsts = np.arange(count, dtype=paths.steps.dtype) * paths.instance.element_count
        rows, start = (paths.steps[:, None] + firsts).ravel(), paths.start * count
        shape = self.size, len(paths)
        return sparse.csc_array((amounts.ravel(), rows, start.astype(rows.dtype)), shape)


@dataclass(frozen=True, eq=False)
class Crossed(Feature):
    """The class's weight on each switch of a path, once however often it is crossed."""

    weights: Floats

    def on(self, paths: PathTable) -> Matrix:
        instance, columns = paths.instance, np.arange(len(paths))
        rows = np.append(instance.src[paths.owner], instance.head[paths.steps])
        visits = ones(rows, np.append(columns, paths.spread(columns)), (self.size, len(paths)))
        return (visits > 0) @ sparse.diags_array(self.weights[paths.owner])


@dataclass(frozen=True, eq=False)
class Admitted(Feature):
    """1 at the position of a path's class."""

    def on(self, paths: PathTable) -> Matrix:
        return ones(paths.owner, np.arange(len(paths)), (self.size, len(paths)))


@dataclass(frozen=True, eq=False)
class Listed(Feature):
    """1 at the position of a path in a given table."""

    listed: PathTable

    def on(self, paths: PathTable) -> Matrix:
        found = self.listed.find(paths)
        return ones(found[found >= 0], np.flatnonzero(found >= 0), (self.size, len(paths)))


@dataclass(frozen=True, eq=False)
class Computed(Feature):
    """Whatever a function says, worked out once for each path of a pool."""

    pool: PathTable
    amounts: Matrix

    def on(self, paths: PathTable) -> Matrix:
        return self.amounts if paths is self.pool else self.amounts[:, self.pool.find(paths)]


Values = Mapping[Variable, Floats]


@dataclass(frozen=True, eq=False)
class Linear:
    """`constant` + the sum over terms of matrix × variable, or matrix × feature × fractions."""

    terms: Mapping[Feature | Variable, Matrix]
    constant: Floats

    @classmethod
    def of(cls, source: Feature | Variable, matrix: Any = None) -> "Linear":
        """Return `matrix @ source`; by default, the source itself."""
        rows = sparse.csr_array(sparse.eye_array(source.size) if matrix is None else matrix)
        return cls({source: rows}, np.zeros(rows.shape[0]))

    @classmethod
    def stacked(cls, parts: Iterable["Linear"]) -> "Linear":
        """Return the rows of all the parts, in order."""
        listed = list(parts)
        terms = {
            source: sparse.vstack([part.matrix(source) for part in listed], format="csr")
            for source in dict.fromkeys(source for part in listed for source in part.terms)
        }
        return cls(terms, np.concatenate([np.zeros(0), *(part.constant for part in listed)]))

    def __len__(self) -> int:
        return len(self.constant)

    def __add__(self, other: "Linear | Floats | float") -> "Linear":
        if not isinstance(other, Linear):
            return Linear(self.terms, self.constant + other)
        terms = dict(self.terms)
        for source, matrix in other.terms.items():
            terms[source] = terms[source] + matrix if source in terms else matrix
        return Linear(terms, self.constant + other.constant)

    def __sub__(self, other: "Linear | Floats | float") -> "Linear":
        return self + other * -1.0

    def __mul__(self, factor: Floats | float) -> "Linear":
        """Scale every row by one number, or each by its own."""
        return self.combined(sparse.diags_array(np.broadcast_to(factor, len(self)).astype(float)))

    def __getitem__(self, rows: Any) -> "Linear":
        return self._mapped(lambda matrix: matrix[rows], self.constant[rows])

    def combined(self, matrix: Any) -> "Linear":
        """Return `matrix @ self`."""
        mix = sparse.csr_array(matrix)
        return self._mapped(lambda term: mix @ term, mix @ self.constant)

    def matrix(self, source: Feature | Variable) -> Matrix:
        """Return the coefficients of a feature or variable."""
        if source in self.terms:
            return self.terms[source]
        return sparse.csr_array((len(self), source.size))

    @property
    def variables(self) -> list[Variable]:
        """The variables that it has terms in."""
        return [source for source in self.terms if isinstance(source, Variable)]

    @property
    def features(self) -> list[Feature]:
        """The features that it has terms in."""
        return [source for source in self.terms if isinstance(source, Feature)]

    def on(self, paths: PathTable, per_path: bool | None = None) -> Matrix:
        """Return the coefficients of these paths: of fractions, binaries or (by default) both."""
        total = sparse.csc_array((len(self), len(paths)))
        for feature in self.features:
            if per_path in (None, feature.per_path):
                part = self.terms[feature].tocsc() @ feature.on(paths)
                total = total + part if total.nnz else part
        return total

    def value(
        self, paths: PathTable, fractions: Floats, values: Values, enabled: Floats | None = None
    ) -> Floats:
        """Return each row's value. Paths with traffic are enabled, unless `enabled` says more."""
        enabled = (fractions > 0).astype(float) if enabled is None else enabled
        total = self.constant.copy()
        for source, matrix in self.terms.items():
            if isinstance(source, Variable):
                total += matrix @ values[source]
            else:
                total += matrix @ (source.on(paths) @ (enabled if source.per_path else fractions))
        return total

    def _mapped(self, change: Callable[[Matrix], Matrix], constant: Floats) -> "Linear":
        return Linear({source: change(term) for source, term in self.terms.items()}, constant)


_VOLUME_LOADS: WeakKeyDictionary[Instance, Load] = WeakKeyDictionary()


def volume_load(instance: Instance) -> Load:
    """Return the bit/s on each element. There is one such feature, so it is worked out once."""
    return _VOLUME_LOADS.setdefault(instance, Load(instance.element_count, instance.volume))


def constant(values: Any) -> Linear:
    """Return rows that depend on nothing."""
    return Linear({}, np.atleast_1d(np.asarray(values, float)))


def ones(rows: Any, columns: Any, shape: tuple[int, int]) -> Matrix:
    """Return the matrix that counts how often each position is given."""
    return sparse.csc_array((np.ones(len(rows)), (rows, columns)), shape)
