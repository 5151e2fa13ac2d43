"""The full conditionals of coefficients with any covariance between their columns.

A column is an environment, or a coefficient of a curve. The records enter only through their sums
by individual, so a cell without records costs nothing and is never filled in.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayesalpha.kernels.jit import Floats, Indices, jit
from bayesalpha.kernels.numerics.normal_draws import draw_normal
from bayesalpha.kernels.numerics.small_matrices import draw_from_precision
from bayesalpha.kernels.varying.moves import draw_factor

_Rows = tuple[Indices, Indices, Floats]  # A sparse matrix: its row starts, columns and entries.


class Sums(NamedTuple):
    """With B the basis and X the fixed effects: each unit's B'W[B, X, y], and X'W[X, y] in all."""

    own: Floats
    cross: Floats
    fixed: Floats

    def scores(self, values: Floats, changes: Floats) -> Floats:
        """Return each unit's B'We, given its values and the changes in the fixed effects."""
        return self.cross @ np.append(-changes, 1.0) - np.einsum("uab,ub->ua", self.own, values)


def as_rows(matrix: Floats | sparse.csr_array) -> _Rows:
    """Return a matrix in the form that `sum_records` takes."""
    rows = sparse.csr_array(matrix)
    return rows.indptr.astype(np.int64), rows.indices.astype(np.int64), rows.data.astype(float)


@jit
def sum_records(
    units: Indices,
    basis: _Rows,
    fixed: _Rows,
    weights: Floats,
    y: Floats,
    shape: tuple[int, int, int],
) -> Sums:
    """Return the sums. `shape` has the numbers of units, of columns and of fixed effects."""
    n_units, size, n_fixed = shape
    own = np.zeros((n_units, size, size))
    cross = np.zeros((n_units, size, n_fixed + 1))
    whole = np.zeros((n_fixed, n_fixed + 1))
    basis_starts, columns, entries = basis
    fixed_starts, effects, covariates = fixed
    for i in range(len(y)):
        for a in range(basis_starts[i], basis_starts[i + 1]):
            weighted = weights[i] * entries[a]
            for b in range(basis_starts[i], basis_starts[i + 1]):
                own[units[i], columns[a], columns[b]] += weighted * entries[b]
            for b in range(fixed_starts[i], fixed_starts[i + 1]):
                cross[units[i], columns[a], effects[b]] += weighted * covariates[b]
            cross[units[i], columns[a], n_fixed] += weighted * y[i]
        for a in range(fixed_starts[i], fixed_starts[i + 1]):
            weighted = weights[i] * covariates[a]
            for b in range(fixed_starts[i], fixed_starts[i + 1]):
                whole[effects[a], effects[b]] += weighted * covariates[b]
            whole[effects[a], n_fixed] += weighted * y[i]
    return Sums(own, cross, whole)


def integrate_out(sums: Sums, precision: Floats, members: sparse.csr_array) -> tuple[Sums, Floats]:
    """Integrate out a normal effect of each unit, and sum over each individual's `members`.

    Also returns a root of the covariance of each unit's effect, given all the rest.
    """
    roots = np.linalg.inv(np.linalg.cholesky(sums.own + precision)).mT
    kept = precision @ roots @ roots.mT
    own, cross = (
        (members @ (kept @ part).reshape(len(part), -1)).reshape(-1, *part.shape[1:])
        for part in (sums.own, sums.cross)
    )
    half = (roots.mT @ sums.cross).reshape(-1, cross.shape[2])
    return Sums(0.5 * (own + own.mT), cross, sums.fixed - half[:, :-1].T @ half), roots


def draw_leading(
    sums: Sums,
    root: Floats,
    coefficients: Floats,
    values: Floats,
    precision: Floats,
    fixed_prior: tuple[Floats, Floats],
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Draw the steps of the fixed effects and of the leading coefficients together."""
    count, size = coefficients.shape
    fixed_precision, pull = fixed_prior
    n_fixed = len(pull)
    pairs = (root[:, :, None] * root[:, None]).reshape(len(root), -1)
    own = (pairs.T @ sums.own.reshape(len(root), -1)).reshape(count, count, size, size)
    own[np.arange(count), np.arange(count)] += precision
    cross = np.tensordot(root.T, sums.cross, 1).reshape(count * size, -1)[:, :-1]
    lhs = np.block(
        [
            [sums.fixed[:, :-1] + np.diag(fixed_precision), cross.T],
            [cross, own.transpose(0, 2, 1, 3).reshape(count * size, -1)],
        ]
    )
    of_fixed = sums.fixed[:, -1] - np.tensordot(values, sums.cross, 2)[:-1]
    of_leading = root.T @ sums.scores(values, np.zeros(n_fixed)) - coefficients @ precision
    rhs = np.append(of_fixed + pull, of_leading)
    steps = draw_normal(lhs, rhs, rng)
    return steps[:n_fixed], steps[n_fixed:].reshape(count, size)


@jit
def sweep_coefficients(
    eigenvectors: Floats,
    pairs: Indices,
    own: Floats,
    precision: Floats,
    coefficients: Floats,
    scores: Floats,
    normals: Floats,
) -> None:
    """Draw each eigenvector's coefficients together, in place. The scores follow.

    Individuals run along the last axis. `own` has a row for each pair of columns that records link.
    """
    size = len(precision)
    lhs = np.empty((size, size))
    change = np.empty(size)
    for j in range(len(eigenvectors)):
        vector = eigenvectors[j]
        for a in range(size):
            total = 0.0
            for i in range(len(vector)):
                total += vector[i] * scores[a, i]
            for b in range(size):
                lhs[a, b] = precision[a, b]
                total -= precision[a, b] * coefficients[j, b]
            change[a] = total
        for k in range(len(pairs)):
            total = 0.0
            for i in range(len(vector)):
                total += own[k, i] * vector[i] ** 2
            lhs[pairs[k, 0], pairs[k, 1]] += total
        draw_from_precision(lhs, change, normals[j], size)
        for a in range(size):
            coefficients[j, a] += change[a]
        for k in range(len(pairs)):
            score = scores[pairs[k, 0]]
            amount = change[pairs[k, 1]]
            for i in range(len(vector)):
                score[i] -= amount * own[k, i] * vector[i]


def move_covariance(
    covariance: Floats,
    prior: tuple[float, Floats],
    own: Floats,
    values: Floats,
    scores: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Return M, with which the values become values @ M, and their covariance M' covariance M.

    Each column in turn is a regression on the others, plus a residual. The slopes and the sd of
    the residual are drawn with the standardised residuals held. Under an inverse Wishart prior,
    neither depends on the covariance of the others. This is the second half of the interweaving
    of Yu and Meng (2011).
    """
    df, scale = prior
    size = len(covariance)
    values, scores = values.copy(), scores.copy()
    precision = np.linalg.inv(covariance)
    whole = np.eye(size)
    for a in range(size):
        others = np.delete(np.arange(size), a)
        variance = 1.0 / precision[a, a]
        contrast = variance * precision[a]  # It takes the values to the residuals of column a.
        gram = (values.T * own[:, a, a]) @ values
        score = values.T @ scores[:, a]
        step = np.zeros(size)
        lhs = (gram + scale / variance)[others][:, others]
        step[others] = draw_normal(lhs, (score + scale @ contrast / variance)[others], rng)
        spread = (contrast - step) @ scale @ (contrast - step) / variance
        square = contrast @ gram @ contrast
        linear = contrast @ (score - gram @ step) + square
        step += (draw_factor(1.0 - df - size, spread, linear, square, rng) - 1.0) * contrast
        change = values @ step
        values[:, a] += change
        scores -= own[:, a] * change[:, None]
        whole[:, a] += whole @ step
        undo = np.eye(size)
        undo[:, a] -= step / (1.0 + step[a])
        precision = undo @ precision @ undo.T
    return whole
