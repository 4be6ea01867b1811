"""Units in which a solver sees numbers near 1, whether rates are kbit/s or Tbit/s."""

import numpy as np
from scipy import sparse

from ryu_sol.network.arrays import Floats
from ryu_sol.solver.matrix.linear import Matrix

_SMALL, _LARGE = 1e-4, 100.0
"""The range in which each column's largest entry is kept, well clear of solvers' tolerances."""


def absolute(matrix: Matrix) -> Matrix:
    """Return the size of each stored entry. Unlike `abs`, this does not sort the matrix first."""
    return type(matrix)((abs(matrix.data), matrix.indices, matrix.indptr), matrix.shape)


def largest(matrix: Matrix, axis: int) -> Floats:
    """Return the largest absolute entry of each column (axis 0) or row (axis 1)."""
    entries, most = matrix.tocoo(copy=False), np.zeros(matrix.shape[1 - axis])
    np.maximum.at(most, entries.coords[1 - axis], abs(entries.data))
    return most


def column_scales(matrix: Matrix) -> Floats:
    """Return what to divide each column by, so that no tolerance hides it or is swollen by it."""
    arrays = np.maximum(matrix.data, 0), matrix.indices, matrix.indptr
    entries, used = largest(matrix, axis=0), largest(type(matrix)(arrays, matrix.shape), axis=0)
    # Only a row that a column uses up keeps its weight small; one that it relieves does not.
    grown = np.where(entries > 0, np.clip(entries / _SMALL, 1e-5, 1), 1)
    return np.where(used > _LARGE, used / _LARGE, grown)


def row_and_variable_sizes(
    stated: Floats, routed: Floats, coefficients: Matrix, lower: Floats, upper: Floats
) -> tuple[Floats, Floats]:
    """Return a unit for each row and each variable.

    A row's is its `stated` limit or, where that is zero, its largest term. A variable's follows
    from its bounds or, where it lacks one, from the rows that it is in.
    """
    sizes = np.where(stated > 0, stated, routed)
    spans = np.where(np.isfinite(upper - lower), np.maximum(abs(lower), abs(upper)), 0)
    entries = abs(coefficients)
    entries.eliminate_zeros()
    inverse = sparse.csr_array((1 / entries.data, entries.indices, entries.indptr), entries.shape)
    for _ in range(3 if entries.nnz else 0):  # each round passes sizes one row further
        spans = np.where(spans > 0, spans, largest(sparse.diags_array(sizes) @ inverse, axis=0))
        terms = largest(entries @ sparse.diags_array(spans), axis=1)
        sizes = np.where(stated > 0, stated, np.maximum(sizes, terms))
    return np.where(sizes > 0, sizes, 1), np.where(spans > 0, spans, 1)
