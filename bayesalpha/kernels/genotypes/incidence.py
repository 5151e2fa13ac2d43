"""Which individual, or which level of a factor, each record belongs to."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bayesalpha.kernels.jit import Floats, Indices


def by_row(factors: Floats | None, values: Any) -> Any:
    """Return each row of a vector or a matrix times its factor. None stands for ones."""
    if factors is None:
        return values
    return values * (factors if values.ndim == 1 else factors[:, None])


class Incidence(NamedTuple):
    """The matrix Z, of records by `size` individuals: Z[i, rows[i]] is one, or slopes[i].

    `rows` is None if Z is the identity.
    """

    rows: Indices | None
    size: int
    slopes: Floats | None = None

    @classmethod
    def of(cls, rows: Indices, size: int, slopes: Floats | None = None) -> "Incidence":
        """Return the incidence, and notice if it is the identity."""
        return cls(None if np.array_equal(rows, np.arange(size)) else rows, size, slopes)

    @property
    def all_rows(self) -> Indices:
        """The individual of each record."""
        return np.arange(self.size) if self.rows is None else self.rows

    def within(self, records: Indices) -> "Incidence":
        """Return some rows of Z."""
        slopes = None if self.slopes is None else self.slopes[records]
        return Incidence(self.all_rows[records], self.size, slopes)

    def spread(self, values: Any) -> Any:
        """Return Z values, for an array or a tensor."""
        return by_row(self.slopes, values if self.rows is None else values[self.rows])

    def gather(self, values: Floats) -> Floats:
        """Return Z' values."""
        values = by_row(self.slopes, values)
        if self.rows is None:
            return values
        sums = [np.bincount(self.rows, column, self.size) for column in np.atleast_2d(values.T)]
        return np.asarray(sums[0] if values.ndim == 1 else np.column_stack(sums), float)

    def total_weights(self, weights: Floats | None) -> Floats:
        """Return the diagonal of Z'WZ."""
        return self.gather(by_row(weights, self.spread(np.ones(self.size))))

    def matrix(self) -> sparse.csr_array:
        """Return Z as a sparse array."""
        entries = self.spread(np.ones(self.size))
        places = np.arange(len(entries)), self.all_rows
        return sparse.csr_array((entries, places), shape=(len(entries), self.size))
