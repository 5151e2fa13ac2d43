"""The posterior mode of the LASSO, given its covariances (Gianola and Fernando 2020, Appendix E).

The mode solves the paper's reweighted equations (75). Iterating those takes hundreds of solves and
never quite reaches zero, so this maximises one marker at a time, which gives exact zeros.
"""

import numpy as np
from scipy import linalg

from bayesalpha.kernels.genotypes.matrix import add_columns, add_products, padded
from bayesalpha.kernels.genotypes.tiles import Design
from bayesalpha.kernels.jit import Floats, jit


@jit
def best_weight(rhs: Floats, squares: float, scales: Floats) -> float:
    """Return the paper's m = 2 sqrt(b' Sigma^-1 b) at one marker's best effects.

    In the canonical basis b_k = rhs_k m scale_k / (1 + x'x m scale_k), so m is the root of
    sum(scale_k rhs_k^2 / (1 + x'x m scale_k)^2) = 1 / 4, or zero if the sum is never so large.
    """
    weight = 0.0
    for _ in range(100):  # Newton's method on the sum^(-1/2), which is concave and nearly linear.
        total = 0.0
        slope = 0.0
        for k in range(len(rhs)):
            shrink = 1.0 / (1.0 + squares * weight * scales[k])
            total += scales[k] * (rhs[k] * shrink) ** 2
            slope += squares * (scales[k] * rhs[k] * shrink) ** 2 * shrink
        if total <= 0.25 * (1.0 + 1e-13):
            break
        weight += total * (2.0 * np.sqrt(total) - 1.0) / slope
    return weight


@jit
def ascend(
    design: Design,
    all_squares: Floats,
    counts: Floats,
    residuals: Floats,
    scales: Floats,
    effects: Floats,
    weights: Floats,
    active_only: bool,
) -> float:
    """Maximise over each marker in turn, changing `effects` and their `weights` m in place.

    `residuals` (weighted by `counts`) and `effects` have a row for each canonical trait. Returns
    the largest change of an effect, in units of its standard error were it fitted alone.
    """
    size = len(scales)
    largest = 0.0
    padded_counts = padded(counts, np.float64)
    working = np.empty((size, len(padded_counts)))
    moved = np.zeros(len(padded_counts))
    rhs = np.empty(size)
    amounts = np.empty(1)
    for k in range(size):
        working[k] = padded(residuals[k], np.float64)
    for j in range(len(weights)):
        if active_only and weights[j] == 0.0:
            continue
        squares = all_squares[j]
        for k in range(size):
            rhs[k] = squares * effects[k, j]
            add_products(design, j, working[k], rhs[k : k + 1])
        weights[j] = best_weight(rhs, squares, scales)
        for k in range(size):
            variance = weights[j] * scales[k]
            amount = effects[k, j] - rhs[k] * variance / (1.0 + squares * variance)
            if amount != 0.0:
                amounts[0] = amount
                add_columns(design, j, amounts, moved)
                for i in range(len(moved)):
                    working[k, i] += padded_counts[i] * moved[i]
                    moved[i] = 0.0
                effects[k, j] -= amount
                largest = max(largest, abs(amount) * np.sqrt(squares))
        if weights[j] == 0.0:
            effects[:, j] = 0.0
    return largest


def approximate_sds(columns: Floats, information: Floats, prior_precisions: Floats) -> Floats:
    """Return the roots of the diagonal of K^-1, the inverse of the equations at the mode (77).

    `columns` has a row for each coefficient, over the individuals. `information` is the sum, over
    each individual's records, of the precision of their observed traits.
    """
    count, size = prior_precisions.shape[:2]
    system = np.empty((count, size, count, size))
    for a in range(size):
        for b in range(size):
            system[:, a, :, b] = (columns * information[:, a, b]) @ columns.T
    system[np.arange(count), :, np.arange(count), :] += prior_precisions
    factor = linalg.cholesky(system.reshape(count * size, -1), lower=True, overwrite_a=True)
    inverse = linalg.solve_triangular(factor, np.eye(len(factor)), lower=True)
    return np.sqrt((inverse**2).sum(axis=0)).reshape(count, size)
