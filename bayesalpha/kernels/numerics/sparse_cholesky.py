"""Normal vectors in which each element is a regression on a few earlier ones.

Breeding values depend on those of the parents, and autoregressive effects on those of the last
markers. Either way the precision is L'L for a sparse triangular L, and nothing dense is needed.
The functions take a matrix, and treat each of its columns as one such vector.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayesalpha.kernels.jit import Floats, Indices, jit
from bayesalpha.kernels.numerics import sparse_factor


class Recursion(NamedTuple):
    """L, by rows: sum(coefficients[r] * x[indices[r]]) is standard normal.

    Row r brings in the element indices[r, 0]. Its others are from earlier rows, or have a
    coefficient of zero.
    """

    indices: Indices
    coefficients: Floats


class Conditional(NamedTuple):
    """Some elements of such a vector, given that the others are zero.

    Their precision is still L'L, but L has more `rows` than columns. So it needs a `factor`.
    """

    rows: Recursion
    factor: sparse_factor.Factor

    @classmethod
    def of(cls, rows: Recursion, size: int) -> "Conditional":
        """Return the vector of this size that these rows describe."""
        return cls(rows, sparse_factor.factorise(sparse_precision(rows, size)))


Root = Recursion | Conditional


@jit
def whiten(recursion: Recursion, values: Floats) -> Floats:
    """Return L values."""
    indices, coefficients = recursion
    result = np.zeros(values.shape)
    for r in range(len(indices)):
        for k in range(indices.shape[1]):
            source = indices[r, k]
            coefficient = coefficients[r, k]
            for c in range(values.shape[1]):
                result[r, c] += coefficient * values[source, c]
    return result


@jit
def colour(recursion: Recursion, standard: Floats) -> Floats:
    """Return L^-1 standard, which undoes `whiten`."""
    indices, coefficients = recursion
    result = np.zeros(standard.shape)
    for r in range(len(indices)):
        for c in range(standard.shape[1]):
            value = standard[r, c]
            for k in range(1, indices.shape[1]):
                value -= coefficients[r, k] * result[indices[r, k], c]
            result[indices[r, 0], c] = value / coefficients[r, 0]
    return result


@jit
def colour_transposed(recursion: Recursion, values: Floats) -> Floats:
    """Return L'^-1 values."""
    indices, coefficients = recursion
    left = values.copy()
    result = np.empty(values.shape)
    for r in range(len(indices) - 1, -1, -1):
        for c in range(values.shape[1]):
            result[r, c] = left[indices[r, 0], c] / coefficients[r, 0]
            for k in range(1, indices.shape[1]):
                left[indices[r, k], c] -= coefficients[r, k] * result[r, c]
    return result


_WITH_A_FACTOR: dict[Callable[..., Floats], Callable[..., Floats]] = {
    whiten: sparse_factor.times,
    colour: sparse_factor.divide,
    colour_transposed: sparse_factor.divide_transposed,
}


def apply(
    operation: Callable[[Recursion, Floats], Floats], recursion: Root | None, values: Floats
) -> Floats:
    """Apply one of the three functions above to an array of any shape. None is the identity."""
    if recursion is None:
        return values
    if isinstance(recursion, Conditional):
        columns = np.ascontiguousarray(values.reshape(len(values), -1).T, float)
        results = [_WITH_A_FACTOR[operation](recursion.factor, column) for column in columns]
        return np.transpose(results).reshape(values.shape)
    table = np.ascontiguousarray(values.reshape(len(values), -1), float)
    return operation(recursion, table).reshape(values.shape)


def covariance_times(recursion: Root | None, values: Floats) -> Floats:
    """Return (L'L)^-1 values."""
    return apply(colour, recursion, apply(colour_transposed, recursion, values))


def sparse_precision(recursion: Root, size: int | None = None) -> sparse.csr_array:
    """Return L'L, in compressed rows. L has `size` columns, and is by default square."""
    if isinstance(recursion, Conditional):
        return sparse_precision(recursion.rows, len(recursion.factor.order))
    count, width = recursion.indices.shape
    places = np.arange(count).repeat(width), recursion.indices.ravel()
    shape = count, count if size is None else size
    root = sparse.csr_array((recursion.coefficients.ravel(), places), shape=shape)
    return sparse.csr_array(root.T @ root)
