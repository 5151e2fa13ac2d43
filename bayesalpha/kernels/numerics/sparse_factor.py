"""The Cholesky factor of any sparse precision, U'U. QDLDL orders the rows and factorises.

The factor is kept as plain arrays, so that compiled loops can solve with it and a pickle holds it.
"""

from typing import Any, NamedTuple

import numpy as np
import qdldl
from numpy.typing import NDArray
from scipy import sparse

from bayesalpha.kernels.jit import Floats, Indices, jit, unsigned


class Factor(NamedTuple):
    """U x = diagonal * (I + L)' x[order], for a strictly lower triangle L in compressed columns."""

    starts: Indices
    rows: NDArray[np.int32]
    entries: Floats
    diagonal: Floats
    order: Indices


def _as_factor(lower: sparse.csc_matrix, pivots: Floats, order: np.ndarray) -> Factor:
    if not (pivots > 0.0).all():
        raise np.linalg.LinAlgError("A sparse precision is not positive definite.")
    starts, rows = lower.indptr.astype(np.int64), lower.indices.astype(np.int32)
    return Factor(starts, rows, np.array(lower.data), np.sqrt(pivots), order.astype(np.int64))


def factorise(precision: sparse.sparray) -> Factor:
    """Return the factor of a positive definite matrix."""
    if not precision.shape[0]:
        return _as_factor(sparse.csc_matrix((0, 0)), np.empty(0), np.empty(0))
    return _as_factor(*qdldl.Solver(sparse.csc_matrix(precision)).factors())


class Pattern:
    """The cells of some symmetric matrices that can be other than zero. Their order is found once.

    The `entries` of such a matrix are those of its upper triangle, by columns.
    """

    def __init__(self, example: sparse.sparray) -> None:
        self._matrix = sparse.csc_matrix(sparse.triu(example), dtype=float)
        self._matrix.sort_indices()
        self._keys = self._keys_of(self._matrix.tocoo())
        self._solver: qdldl.Solver | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_solver": None}

    def _keys_of(self, cells: sparse.coo_array) -> Indices:
        return cells.col.astype(np.int64) * self._matrix.shape[0] + cells.row

    def entries(self, matrix: sparse.sparray) -> Floats:
        """Return those of a matrix, which may lack the last rows and columns."""
        upper = sparse.triu(matrix, format="coo")
        places = np.searchsorted(self._keys, self._keys_of(upper))
        return np.bincount(places, upper.data, len(self._keys)).astype(float)

    def factorise(self, entries: Floats) -> Factor:
        """Return the factor of the matrix with these entries."""
        self._matrix.data = entries
        if self._solver is None:
            self._solver = qdldl.Solver(self._matrix, upper=True)
        else:
            self._solver.update(self._matrix, upper=True)
        return _as_factor(*self._solver.factors())


@jit
def times(factor: Factor, values: Floats) -> Floats:
    """Return U values."""
    starts, rows, entries, diagonal, order = factor
    ordered = values[order]
    for j in range(len(order)):
        total = ordered[j]
        for k in range(unsigned(starts[j]), unsigned(starts[j + 1])):
            total += entries[k] * ordered[unsigned(rows[k])]
        ordered[j] = total * diagonal[j]
    return ordered


@jit
def divide(factor: Factor, standard: Floats) -> Floats:
    """Return U^-1 standard."""
    starts, rows, entries, diagonal, order = factor
    ordered = np.empty(len(order))
    result = np.empty(len(order))
    for j in range(len(order) - 1, -1, -1):
        total = standard[j] / diagonal[j]
        for k in range(unsigned(starts[j]), unsigned(starts[j + 1])):
            total -= entries[k] * ordered[unsigned(rows[k])]
        ordered[j] = result[order[j]] = total
    return result


@jit
def divide_transposed(factor: Factor, values: Floats) -> Floats:
    """Return U'^-1 values."""
    starts, rows, entries, diagonal, order = factor
    ordered = values[order]
    for j in range(len(order)):
        value = ordered[j]
        if value != 0.0:
            for k in range(unsigned(starts[j]), unsigned(starts[j + 1])):
                ordered[unsigned(rows[k])] -= entries[k] * value
            ordered[j] = value / diagonal[j]
    return ordered


@jit
def solve(factor: Factor, values: Floats) -> Floats:
    """Return (U'U)^-1 values."""
    return divide(factor, divide_transposed(factor, values))


@jit
def draw(factor: Factor, sums: Floats, variance: float, normals: Floats) -> Floats:
    """Return a draw of the normal with the precision C = U'U / variance, and the mean C^-1 sums."""
    return divide(factor, variance * divide_transposed(factor, sums) + np.sqrt(variance) * normals)
