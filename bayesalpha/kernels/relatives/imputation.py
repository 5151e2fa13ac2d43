"""The values that genotyped individuals imply for their other relatives (Fernando et al. 2014).

Write g for the genotyped, n for the others, and A^nn and A^ng for blocks of the inverse of A. The
imputed values solve A^nn u_n = -A^ng u_g. Values are imputed, and never genotypes, so nothing has
the size of the others times the markers.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayesalpha.kernels.jit import Floats, Indices, jit, unsigned
from bayesalpha.kernels.numerics.sparse_factor import Factor, solve


class Imputation(NamedTuple):
    """The `factor` of A^nn, and -A^ng in compressed rows.

    Individuals are numbered with the genotyped first. Results are for those that are `wanted`.
    """

    factor: Factor
    starts: Indices
    genotyped: Indices
    entries: Floats
    wanted: Indices
    n_genotyped: int

    @classmethod
    def of(cls, inverse: sparse.csr_array, factor: Factor) -> "Imputation":
        """Return the imputation of everyone, given the inverse of A."""
        count = inverse.shape[0] - len(factor.order)
        links = sparse.csr_array(-inverse[count:][:, :count])
        starts, genotyped = links.indptr.astype(np.int64), links.indices.astype(np.int64)
        return cls(factor, starts, genotyped, links.data, np.arange(inverse.shape[0]), count)


@jit
def to_others(imputation: Imputation, values: Floats) -> Floats:
    """Return -A^ng values."""
    _, starts, genotyped, entries, _, _ = imputation
    result = np.zeros(len(starts) - 1)
    for i in range(len(result)):
        for k in range(unsigned(starts[i]), unsigned(starts[i + 1])):
            result[i] += entries[k] * values[unsigned(genotyped[k])]
    return result


@jit
def to_genotyped(imputation: Imputation, values: Floats) -> Floats:
    """Return -A^gn values."""
    _, starts, genotyped, entries, _, count = imputation
    result = np.zeros(count)
    for i in range(len(values)):
        for k in range(unsigned(starts[i]), unsigned(starts[i + 1])):
            result[unsigned(genotyped[k])] += entries[k] * values[i]
    return result


@jit
def _forward(imputation: Imputation, values: Floats) -> Floats:
    others = solve(imputation.factor, to_others(imputation, values))
    return np.concatenate((values, others))[imputation.wanted]


@jit
def _backward(imputation: Imputation, values: Floats) -> Floats:
    count = imputation.n_genotyped
    everyone = np.zeros(count + len(imputation.factor.order))
    for i, place in enumerate(imputation.wanted):
        everyone[place] += values[i]
    return everyone[:count] + to_genotyped(imputation, solve(imputation.factor, everyone[count:]))


@jit
def impute(imputation: Imputation, values: Floats, transposed: bool) -> Floats:
    """Return the values of those wanted, from a vector or a matrix of those of the genotyped.

    If `transposed`, apply the transpose of that linear map.
    """
    length = imputation.n_genotyped if transposed else len(imputation.wanted)
    table = values.reshape(len(values), -1)
    result = np.empty((length, table.shape[1]))
    for k in range(table.shape[1]):
        column = table[:, k].copy()
        result[:, k] = _backward(imputation, column) if transposed else _forward(imputation, column)
    return result.reshape((length, *values.shape[1:]))
