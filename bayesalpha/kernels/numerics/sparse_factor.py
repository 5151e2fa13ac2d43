"""The Cholesky factor of any sparse precision, U'U. QDLDL orders the rows and factorises.

The factor is kept as plain arrays, so that compiled loops can solve with it and a pickle holds it.
"""

from typing import NamedTuple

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


def factorise(precision: sparse.sparray) -> Factor:
    """Return the factor of a positive definite matrix."""
    lower, pivots, order = sparse.csc_matrix((0, 0)), np.empty(0), np.empty(0)
    if precision.shape[0]:
        lower, pivots, order = qdldl.Solver(sparse.csc_matrix(precision)).factors()
    if not (pivots > 0.0).all():
        raise np.linalg.LinAlgError("A sparse precision is not positive definite.")
    starts, rows = lower.indptr.astype(np.int64), lower.indices.astype(np.int32)
    return Factor(starts, rows, np.array(lower.data), np.sqrt(pivots), order.astype(np.int64))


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
