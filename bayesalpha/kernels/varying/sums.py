"""The sums of products of the records, by unit. A unit is an individual, or one of its plants.

A column is an environment, or a coefficient of a curve. Only the pairs of columns that records link
are kept, so the sums of a trial grow with its environments and not with their square.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayesalpha.kernels.jit import Floats, Indices, jit

_Rows = tuple[Indices, Indices, Floats]  # A sparse matrix: its row starts, columns and entries.


@jit
def _times(rows: Indices, columns: Indices, entries: Floats, vectors: Floats, size: int) -> Floats:
    products = np.zeros((size, entries.shape[1]))
    for k in range(len(entries)):
        product, vector = products[rows[k]], vectors[columns[k]]
        for i in range(len(product)):
            product[i] += entries[k, i] * vector[i]
    return products


class Stack(NamedTuple):
    """A matrix of this `shape` for each unit, which is zero outside of some places.

    That of unit i has `entries[k, i]` in row `rows[k]` and column `columns[k]`.
    """

    shape: tuple[int, int]
    rows: Indices
    columns: Indices
    entries: Floats

    @classmethod
    def of(cls, matrices: Floats) -> "Stack":
        """Return the stack that keeps every place of these matrices."""
        shape = matrices.shape[1], matrices.shape[2]
        rows, columns = np.indices(shape).reshape(2, -1)
        return cls(shape, rows, columns, matrices.reshape(len(matrices), -1).T.copy())

    def _filled(self, entries: Floats) -> Floats:
        matrices = np.zeros((entries.shape[1], *self.shape))
        matrices[:, self.rows, self.columns] = entries.T
        return matrices

    def dense(self) -> Floats:
        """Return the units' matrices."""
        return self._filled(self.entries)

    def totals(self, weights: Floats) -> Floats:
        """Return a weighted sum of the matrices for each column of `weights`."""
        return self._filled(self.entries @ weights)

    def times(self, vectors: Floats) -> Floats:
        """Return each unit's matrix times its row of `vectors`, as a column of the result."""
        by_column = np.array(vectors.T, order="C")
        return _times(self.rows, self.columns, self.entries, by_column, self.shape[0])

    def total_times(self, vectors: Floats) -> Floats:
        """Return the sum over the units of their row of `vectors` times their matrix."""
        products = np.einsum("ki,ik->k", self.entries, vectors[:, self.rows])
        return np.asarray(np.bincount(self.columns, products, self.shape[1]), float)


class Sums(NamedTuple):
    """With B the basis and X the fixed effects: each unit's B'W[B, X, y], and X'W[X, y] in all."""

    own: Stack
    cross: Stack
    fixed: Floats

    def scores(self, values: Floats, changes: Floats) -> Floats:
        """Return each unit's B'We as a column, at its values and after the fixed `changes`."""
        slopes = np.tile(np.append(-changes, 1.0), (len(values), 1))
        return self.cross.times(slopes) - self.own.times(values)


@jit
def _sum_products(
    units: Indices, left: _Rows, right: _Rows, weights: Floats, places: Indices, totals: Floats
) -> None:
    """Add each record's weighted products to its unit's column, in the rows that `places` gives."""
    left_starts, rows, lefts = left
    right_starts, columns, rights = right
    for i in range(len(units)):
        for a in range(left_starts[i], left_starts[i + 1]):
            weighted = weights[i] * lefts[a]
            for b in range(right_starts[i], right_starts[i + 1]):
                totals[places[rows[a], columns[b]], units[i]] += weighted * rights[b]


def _as_rows(matrix: sparse.csr_array) -> _Rows:
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data.copy()


class _Products:
    """Finds each unit's left'W right."""

    def __init__(
        self, units: Indices, count: int, left: sparse.csr_array, right: sparse.csr_array
    ) -> None:
        self._units = units
        self._count = count
        self._sides = _as_rows(left), _as_rows(right)
        self._lasts = right.indptr[1:] - 1
        is_linked = (abs(left).T @ abs(right)).toarray() > 0.0
        self._rows, self._columns = np.argwhere(is_linked).T.copy()
        self._places = np.zeros(is_linked.shape, np.int64)
        self._places[is_linked] = np.arange(len(self._rows))

    def __call__(self, weights: Floats, last: Floats | None = None) -> Stack:
        """Return them. `last` replaces the last column of `right`, which must have no zero."""
        left, (starts, columns, rights) = self._sides
        if last is not None:
            rights = rights.copy()
            rights[self._lasts] = last
        totals = np.zeros((len(self._rows), self._count))
        _sum_products(self._units, left, (starts, columns, rights), weights, self._places, totals)
        return Stack(self._places.shape, self._rows, self._columns, totals)


class RecordSums:
    """Finds the sums of records that belong to these `units`, of which there are `count`."""

    def __init__(self, units: Indices, count: int, basis: Floats, fixed: sparse.csr_array) -> None:
        columns = sparse.csr_array(basis)
        with_y = sparse.csr_array(sparse.hstack([fixed, np.ones((len(units), 1))]), dtype=float)
        with_y.eliminate_zeros()
        with_y.sort_indices()
        self._own = _Products(units, count, columns, columns)
        self._cross = _Products(units, count, columns, with_y)
        self._fixed = _Products(np.zeros_like(units), 1, with_y[:, :-1], with_y)

    def __call__(self, weights: Floats, y: Floats) -> Sums:
        """Return the sums of the records y."""
        return Sums(self._own(weights), self._cross(weights, y), self._fixed(weights, y).dense()[0])
