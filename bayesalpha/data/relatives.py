"""The relationships of some individuals, from a matrix, a pedigree or their genotypes."""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from bayesalpha.data.calls import Calls, blocks, is_missing
from bayesalpha.data.coding import Coding
from bayesalpha.data.genotypes import Genotypes
from bayesalpha.data.pedigrees import PARENT_NAMES, as_pedigree, columns_named, relationships_of
from bayesalpha.data.relationship_matrices import (
    RANK_TOLERANCE,
    RelationshipMatrix,
    check_size,
    is_relationship_matrix,
    refuse_relationships,
)
from bayesalpha.kernels.jit import Floats
from bayesalpha.kernels.numerics.sparse_cholesky import covariance_times


def is_pedigree(given: Any) -> bool:
    """Say whether a table has columns for the two parents."""
    return isinstance(given, pd.DataFrame) and all(
        columns_named(parent, given.columns) for parent in PARENT_NAMES
    )


def as_relatives(given: Any) -> Genotypes | RelationshipMatrix:
    """Return genotypes as such, and a matrix or a pedigree as a matrix."""
    if isinstance(given, RelationshipMatrix):
        return given
    if is_relationship_matrix(given):
        return RelationshipMatrix(given, "the kernel")
    if is_pedigree(given):
        ids, recursion, _ = relationships_of(as_pedigree(given), pd.Index([], dtype=str))
        check_size(len(ids), "the pedigree", "Keep only the ancestors of those with records.")
        matrix = covariance_times(recursion, np.eye(len(ids)))
        return RelationshipMatrix(pd.DataFrame(matrix, ids, ids), "the pedigree")
    refuse_relationships(genotypes := Genotypes(given))
    return genotypes


class GenomicKernel:
    """G = XX' / sum(var(x_j)), given some individuals' `calls` at the markers of the `coding`."""

    def __init__(self, calls: Calls, coding: Coding) -> None:
        self._calls = calls
        self._coding = coding
        self._unit = math.sqrt(coding.total_variance)

    def _columns(self, markers: slice) -> Floats:
        calls = self._calls[markers]
        centred = np.where(is_missing(calls), 0.0, calls - self._coding.means[markers, None])
        return centred / (self._unit * self._coding.divisors[markers, None])

    def root(self) -> Floats:
        """Return R with RR' = G. Its columns are orthogonal, and the longest comes first."""
        n_markers, count = self._calls.shape
        if n_markers < count:
            columns = self._columns(slice(None))
            gram = columns @ columns.T
        else:
            gram = np.zeros((count, count))
            for markers in blocks(n_markers, count):
                columns = self._columns(markers)
                gram += columns.T @ columns
        sizes, vectors = linalg.eigh(gram, overwrite_a=True, driver="evd")
        kept = np.flatnonzero(sizes > RANK_TOLERANCE * sizes[-1])[::-1]
        vectors = vectors.take(kept, axis=1)
        return columns.T @ vectors if n_markers < count else vectors * np.sqrt(sizes[kept])

    def relationships(self, matrix: Floats, markers: slice) -> Floats:
        """Return what some columns of other individuals' X add to their relationships with ours."""
        total = np.zeros((len(matrix), self._calls.shape[1]))
        for part in blocks(matrix.shape[1], self._calls.shape[1]):
            own = slice(markers.start + part.start, markers.start + part.stop)
            total += matrix[:, part] @ self._columns(own)
        return total / self._unit
