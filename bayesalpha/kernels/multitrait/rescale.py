"""A move that takes each marker's effects b to A b, and their covariance G to A G A'."""

import numpy as np

from bayesalpha.kernels.jit import Floats, Indices, jit
from bayesalpha.kernels.numerics.small_matrices import (
    cholesky,
    cross,
    draw_normal,
    log_inverse_wishart,
    precision,
)


@jit
def _is_informative(squares: Floats, noise_precision: Floats, diagonal: bool) -> bool:
    """Say whether the genetic values are more than rounding, in every direction that can move."""
    units = np.sqrt(np.diag(noise_precision))
    squares = squares * np.outer(units, units)
    return bool((np.diag(squares) if diagonal else np.linalg.eigvalsh(squares)).min() > 1e-8)


@jit
def propose_transform(
    genetic: Floats,
    residuals: Floats,
    noise_factor: Floats,
    factor: Floats,
    df: float,
    scale: Floats,
    cells: Indices,
    normals: Floats,
) -> tuple[Floats, Floats, float]:
    """Return A, the new factor of G, and the log acceptance ratio. `cells` are A's free cells.

    The proposal is the likelihood of A, a regression of the records on the genetic values. What
    remains is the inverse Wishart prior of G, and the invariant measure of A: dA / |A|^t, or
    dA / |A| if it is diagonal.
    """
    size = len(factor)
    squares = cross(genetic, genetic)
    weights = precision(noise_factor)
    matrix = np.eye(size)
    diagonal = len(cells) == size
    if not _is_informative(squares, weights, diagonal):
        return matrix, factor, -np.inf
    products = weights @ cross(residuals, genetic)
    lhs = np.empty((len(cells), len(cells)))
    rhs = np.empty(len(cells))
    for m, (a, b) in enumerate(cells):
        rhs[m] = products[a, b]
        for n, (c, d) in enumerate(cells):
            lhs[m, n] = weights[a, c] * squares[b, d]
    changes = draw_normal(lhs, rhs, normals)
    for m, (a, b) in enumerate(cells):
        matrix[a, b] += changes[m]
    root = matrix @ factor
    new = cholesky(root @ root.T)
    if not (
        np.isfinite(new).all() and _is_informative(matrix @ squares @ matrix.T, weights, diagonal)
    ):
        return matrix, factor, -np.inf
    log_ratio = log_inverse_wishart(new, df, scale) - log_inverse_wishart(factor, df, scale)
    return matrix, new, log_ratio - len(cells) / size * np.log(np.diag(new) / np.diag(factor)).sum()
