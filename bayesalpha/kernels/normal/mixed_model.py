"""The algebra of BLUP, REML and ML, for any number of traits and any pattern of missing records.

The records are first replaced by as few independent ones as carry all of their information about
the effects, so that many records on few individuals cost little.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from bayesalpha.kernels.jit import Floats, Indices

_RANK_TOLERANCE = 1e-11


def missing_patterns(y: Floats) -> list[tuple[NDArray[np.bool_], Indices]]:
    """Return each set of traits that some records have, with those records."""
    patterns, codes = np.unique(~np.isnan(y), axis=0, return_inverse=True)
    return [(seen, np.flatnonzero(codes.ravel() == k)) for k, seen in enumerate(patterns)]


class Spare(NamedTuple):
    """Contrasts of records that hold only residuals: their traits, number and sums of squares."""

    seen: NDArray[np.bool_]
    number: int
    squares: Floats


class Compressed(NamedTuple):
    """Records of unit weight, with their design. `rows` and `traits` list the observed cells."""

    design: sparse.csr_array
    rows: Indices
    traits: Indices
    values: Floats
    spare: list[Spare]


def compressed_size(y: Floats, n_columns: int) -> int:
    """Return the most cells that `compress` can leave."""
    return sum(min(len(rows), n_columns) * int(seen.sum()) for seen, rows in missing_patterns(y))


def compress(design: sparse.csr_array, y: Floats, weights: Floats) -> Compressed:
    """Return an equivalent regression, with no more records of a pattern than it has columns."""
    roots = np.sqrt(weights)[:, None]
    designs = []
    records = []
    spare = []
    design = sparse.csr_array(design * roots)
    y = y * roots
    for seen, rows in missing_patterns(y):
        equations = design[rows]
        values = np.nan_to_num(y[rows])
        if len(rows) > equations.shape[1]:
            gram = (equations.T @ equations).toarray()
            units = np.sqrt(np.where(gram.diagonal() > 0.0, gram.diagonal(), 1.0))
            sizes, vectors = np.linalg.eigh(gram / units / units[:, None])
            kept = sizes > _RANK_TOLERANCE * sizes[-1]
            lengths = np.sqrt(sizes[kept])[:, None]
            vectors = vectors.T[kept]
            fewer = vectors / units @ (equations.T @ values) / lengths
            left = (values.T @ values - fewer.T @ fewer)[np.ix_(seen, seen)]
            spare.append(Spare(seen, len(rows) - len(fewer), left))
            equations = lengths * vectors * units
            values = fewer
        designs.append(sparse.csr_array(equations))
        records.append(np.where(seen, values, np.nan))
    design = sparse.vstack(designs, "csr")
    y = np.concatenate(records)
    rows, traits = np.nonzero(~np.isnan(y))
    return Compressed(design.toarray() if spare else design, rows, traits, y[rows, traits], spare)


class Solution:
    """y = X b + e, where Cov(e) is I (x) noise plus each term's kernel (x) covariance.

    Parameters
    ----------
    data : Compressed
    fixed : array
        X, with a row for each cell.
    fixed_precision : array
        Of the normal prior of b about zero. BLUP has zeros.
    terms : sequence of (kernel, covariance)
        Between the rows of `data`, and between the traits.
    noise : array
    random : array, optional
        For the full likelihood, which is maximised over b. Its columns are the directions of b that
        have a normal prior, in units of its sd, and only those are integrated out. Without it all
        of b is, which gives the restricted likelihood.
    """

    def __init__(
        self,
        data: Compressed,
        fixed: Floats,
        fixed_precision: Floats,
        terms: Sequence[tuple[Floats, Floats]],
        noise: Floats,
        random: Floats | None = None,
    ) -> None:
        self._data = data
        self._noise = noise
        traits = np.ix_(data.traits, data.traits)
        variance = noise[traits] * (data.rows[:, None] == data.rows)
        for kernel, covariance in terms:
            variance += self._by_cell(kernel) * covariance[traits]
        self._factor = linalg.cholesky(variance.T, lower=True, overwrite_a=True)
        self._fixed = self._whiten(fixed)
        values = self._whiten(data.values)
        information = self._fixed.T @ self._fixed + fixed_precision
        self._information = linalg.cho_factor(information)
        integrated = np.eye(len(information)) if random is None else random
        root = np.linalg.cholesky(integrated.T @ information @ integrated)
        self._uncertain = np.linalg.solve(root, integrated.T).T  # A root of their covariance.
        self._estimates = linalg.cho_solve(self._information, self._fixed.T @ values)
        self._residuals = values - self._fixed @ self._estimates

        self.deviance = self._residuals @ self._residuals
        self.deviance += self._estimates @ fixed_precision @ self._estimates
        for factor in (self._factor, root):
            self.deviance += 2.0 * np.log(factor.diagonal()).sum()
        for seen, number, squares in data.spare:
            observed = noise[np.ix_(seen, seen)]
            self.deviance += number * np.linalg.slogdet(observed)[1]
            self.deviance += np.linalg.solve(observed, squares).trace()
        cells = len(values) + sum(part.number * len(part.squares) for part in data.spare)
        self.deviance += (cells - fixed.shape[1] * (random is None)) * math.log(2.0 * math.pi)

    def _by_cell(self, kernel: Floats) -> Floats:
        rows = self._data.rows
        return kernel if len(rows) == len(kernel) else kernel[np.ix_(rows, rows)]

    def _whiten(self, values: Floats) -> Floats:
        return linalg.solve_triangular(self._factor, values, lower=True, check_finite=False)

    def sensitivity(self) -> Floats:
        """Return the derivative of the deviance in the cells' covariance: P - P y y' P."""
        inverse = linalg.lapack.dpotri(self._factor, lower=True)[0]
        inverse += np.tril(inverse, -1).T
        both = np.column_stack([self._residuals, self._fixed])
        both = linalg.solve_triangular(self._factor, both, lower=True, trans="T")
        scores = both[:, 0]
        weighted = both[:, 1:] @ self._uncertain
        inverse -= weighted @ weighted.T
        inverse -= np.outer(scores, scores)
        return inverse

    def gradient(self, sensitivity: Floats, kernel: Floats | None) -> Floats:
        """Return the derivative of the deviance in a term's covariance, or with None the noise."""
        data = self._data
        members = np.eye(len(self._noise))[data.traits]
        links = data.rows[:, None] == data.rows if kernel is None else self._by_cell(kernel)
        gradient = members.T @ (sensitivity * links) @ members
        for seen, number, squares in data.spare if kernel is None else ():
            inverse = np.linalg.inv(self._noise[np.ix_(seen, seen)])
            gradient[np.ix_(seen, seen)] += number * inverse - inverse @ squares @ inverse
        return gradient

    def predict(
        self, cross: Floats, variances: Floats, loadings: Floats | float = 0.0
    ) -> tuple[Floats, Floats]:
        """Return the BLUP of some values k'b + u, and their prediction error variances.

        `cross` is Cov(cells, u), `variances` are those of u, and `loadings` has each k in a column.
        """
        cross = self._whiten(cross)
        unknown = loadings - self._fixed.T @ cross
        means = cross.T @ (self._residuals + self._fixed @ self._estimates)
        errors = variances - np.einsum("ij,ij->j", cross, cross)
        errors += np.einsum("ij,ij->j", unknown, linalg.cho_solve(self._information, unknown))
        return means + self._estimates @ unknown, errors.clip(0.0)
