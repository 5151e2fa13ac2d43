"""The residual covariance of several traits, of which the scored ones have a variance of one.

It is an inverse Wishart matrix in which those traits are then standardised (Barnard et al. 2000).
"""

import math

import numpy as np

from bayesalpha.kernels.jit import Floats, Mask, inline, jit
from bayesalpha.kernels.numerics.slice_sampling import slice_step
from bayesalpha.kernels.numerics.small_matrices import from_free, log_inverse_wishart

_slice_step = inline(slice_step)


@jit
def standardised(factor: Floats, is_score: Mask) -> Floats:
    """Return the Cholesky factor with a variance of one for each scored trait."""
    result = factor.copy()
    for k in range(len(factor)):
        squares = 0.0
        for j in range(k + 1):
            squares += factor[k, j] ** 2
        for j in range(k + 1 if is_score[k] else 0):
            result[k, j] /= math.sqrt(squares)
    return result


@jit
def _log_density(
    move: float, given: tuple[Floats, int, Mask, Floats, float, float, Floats]
) -> float:
    state, coordinate, is_score, squares, count, df, scale = given
    moved = state.copy()
    moved[coordinate] += move
    factor = from_free(moved)
    # The likelihood of normal residuals has the form of an inverse Wishart.
    log_likelihood = log_inverse_wishart(standardised(factor, is_score), count, squares)
    return log_inverse_wishart(factor, df, scale) + log_likelihood


@jit
def slide_covariance(
    state: Floats,
    is_score: Mask,
    squares: Floats,
    count: float,
    df: float,
    scale: Floats,
    rng: np.random.Generator,
) -> None:
    """Slice sample each coordinate of `to_free` in place, given E'WE of `count` records."""
    for k in range(len(state)):
        is_unseen = k < len(is_score) and is_score[k]  # The records say nothing of this scale.
        width = 3.0 / math.sqrt(df if is_unseen else df + count)
        given = state, k, is_score, squares, count, df, scale
        state[k] += _slice_step(_log_density, width, rng, given)
