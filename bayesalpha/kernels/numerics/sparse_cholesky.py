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


class Recursion(NamedTuple):
    """L, by rows: sum(coefficients[r] * x[indices[r]]) is standard normal.

    Row r brings in the element indices[r, 0]. Its others are from earlier rows, or have a
    coefficient of zero.
    """

    indices: Indices
    coefficients: Floats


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


def apply(
    operation: Callable[[Recursion, Floats], Floats], recursion: Recursion | None, values: Floats
) -> Floats:
    """Apply one of the three functions above to an array of any shape. None is the identity."""
    if recursion is None:
        return values
    table = np.ascontiguousarray(values.reshape(len(values), -1), float)
    return operation(recursion, table).reshape(values.shape)


def covariance_times(recursion: Recursion | None, values: Floats) -> Floats:
    """Return (L'L)^-1 values."""
    return apply(colour, recursion, apply(colour_transposed, recursion, values))


def sparse_precision(recursion: Recursion) -> sparse.csr_array:
    """Return L'L, in compressed rows."""
    count, width = recursion.indices.shape
    places = np.arange(count).repeat(width), recursion.indices.ravel()
    root = sparse.csr_array((recursion.coefficients.ravel(), places), shape=(count, count))
    return sparse.csr_array(root.T @ root)
