"""The full conditionals of coefficients with any covariance between their columns.

The records enter only through their `Sums`, so a cell without records is never filled in.
"""

import numpy as np
from scipy import sparse

from bayesalpha.kernels.jit import Floats, Indices, jit
from bayesalpha.kernels.numerics.normal_draws import draw_normal
from bayesalpha.kernels.numerics.small_matrices import draw_from_precision
from bayesalpha.kernels.varying.moves import draw_factor
from bayesalpha.kernels.varying.sums import Stack, Sums


def integrate_out(sums: Sums, precision: Floats, members: sparse.csr_array) -> tuple[Sums, Floats]:
    """Integrate out a normal effect of each unit, and sum over each individual's `members`.

    Also returns a root of the covariance of each unit's effect, given all the rest.
    """
    parts = sums.own.dense(), sums.cross.dense()
    roots = np.linalg.inv(np.linalg.cholesky(parts[0] + precision)).mT
    kept = precision @ roots @ roots.mT
    own, cross = (
        (members @ (kept @ part).reshape(len(part), -1)).reshape(-1, *part.shape[1:])
        for part in parts
    )
    half = (roots.mT @ parts[1]).reshape(-1, cross.shape[2])
    fixed = sums.fixed - half[:, :-1].T @ half
    return Sums(Stack.of(0.5 * (own + own.mT)), Stack.of(cross), fixed), roots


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
    own = sums.own.totals(pairs).reshape(count, count, size, size)
    own[np.arange(count), np.arange(count)] += precision
    cross = sums.cross.totals(root).reshape(count * size, -1)[:, :-1]
    lhs = np.block(
        [
            [sums.fixed[:, :-1] + np.diag(fixed_precision), cross.T],
            [cross, own.transpose(0, 2, 1, 3).reshape(count * size, -1)],
        ]
    )
    of_fixed = sums.fixed[:, -1] - sums.cross.total_times(values)[:-1]
    of_leading = (sums.scores(values, np.zeros(n_fixed)) @ root).T - coefficients @ precision
    rhs = np.append(of_fixed + pull, of_leading)
    steps = draw_normal(lhs, rhs, rng)
    return steps[:n_fixed], steps[n_fixed:].reshape(count, size)


@jit
def sweep_coefficients(
    eigenvectors: Floats,
    rows: Indices,
    columns: Indices,
    own: Floats,
    precision: Floats,
    coefficients: Floats,
    scores: Floats,
    normals: Floats,
) -> None:
    """Draw each eigenvector's coefficients together, in place. The scores follow.

    Individuals run along the last axis. `rows`, `columns` and `own` are those of a `Stack`.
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
        for k in range(len(own)):
            total = 0.0
            for i in range(len(vector)):
                total += own[k, i] * vector[i] ** 2
            lhs[rows[k], columns[k]] += total
        draw_from_precision(lhs, change, normals[j], size)
        for a in range(size):
            coefficients[j, a] += change[a]
        for k in range(len(own)):
            score = scores[rows[k]]
            amount = change[columns[k]]
            for i in range(len(vector)):
                score[i] -= amount * own[k, i] * vector[i]


def move_covariance(
    covariance: Floats,
    prior: tuple[float, Floats],
    own: Stack,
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
        places = np.flatnonzero(own.columns == a)
        weights = own.entries[places[own.rows[places] == a]].sum(axis=0)
        recorded = np.flatnonzero(weights > 0.0)
        weighted = values[recorded] * np.sqrt(weights[recorded, None])
        gram = weighted.T @ weighted
        score = scores[a] @ values
        step = np.zeros(size)
        lhs = (gram + scale / variance)[others][:, others]
        step[others] = draw_normal(lhs, (score + scale @ contrast / variance)[others], rng)
        spread = (contrast - step) @ scale @ (contrast - step) / variance
        square = contrast @ gram @ contrast
        linear = contrast @ (score - gram @ step) + square
        step += (draw_factor(1.0 - df - size, spread, linear, square, rng) - 1.0) * contrast
        change = values @ step
        values[:, a] += change
        scores[own.rows[places]] -= own.entries[places] * change
        whole[:, a] += whole @ step
        undo = step / (1.0 + step[a])
        precision -= undo[:, None] * precision[a]
        precision -= precision[:, a, None] * undo
    return whole
