"""Slice sampling of a ridge regression's two covariances, with its effects integrated out.

A state has a row of free coordinates (`matrices.to_free`) for the markers' covariance, and one for
the residuals'. With one trait those are the logarithms of the sds.
"""

from typing import NamedTuple

import numpy as np

from bayesalpha.kernels.jit import Floats, inline, jit
from bayesalpha.kernels.normal.eigenbasis import (
    log_marginal_likelihood,
    log_marginal_likelihood_of_traits,
)
from bayesalpha.kernels.numerics.slice_sampling import slice_step
from bayesalpha.kernels.numerics.small_matrices import from_free, log_inverse_wishart

SLICE_WIDTH = 3.0  # Of a slice's first interval, in posterior sds.
_slice_step = inline(slice_step)


class Posterior(NamedTuple):
    """The arguments of `log_marginal_likelihood_of_traits`, and two inverse Wishart priors."""

    values: Floats
    rotated: Floats
    squares: Floats
    n_records: int
    dfs: Floats
    scales: Floats


_Line = tuple[Posterior, Floats, Floats]  # A state, and a direction from it.


@jit
def _of_one_trait(move: float, line: _Line) -> float:
    posterior, state, direction = line
    values, rotated, squares, n_records, dfs, scales = posterior
    logs = 2.0 * (state[0] + move * direction[0]), 2.0 * (state[1] + move * direction[1])
    variances = np.exp(logs[0]), np.exp(logs[1])
    total = log_marginal_likelihood(values, rotated[0], squares[0, 0], n_records, *variances)
    for k in range(2):
        total -= 0.5 * (dfs[k] * logs[k] + scales[k, 0, 0] / variances[k])
    return total


@jit
def _of_traits(move: float, line: _Line) -> float:
    posterior, state, direction = line
    values, rotated, squares, n_records, dfs, scales = posterior
    factors = from_free((state + move * direction).reshape(2, -1))
    marker = factors[0]
    noise = factors[1]
    prior = log_inverse_wishart(marker, dfs[0], scales[0])
    prior += log_inverse_wishart(noise, dfs[1], scales[1])
    return prior + log_marginal_likelihood_of_traits(
        values, rotated, squares, n_records, marker, noise
    )


@jit
def slide_one_trait(
    posterior: Posterior, state: Floats, directions: Floats, rng: np.random.Generator
) -> None:
    """Move the state along each row of `directions` in turn, and then again: it costs little."""
    for turn in range(2 * len(directions)):
        direction = directions[turn % len(directions)]
        move = _slice_step(_of_one_trait, SLICE_WIDTH, rng, (posterior, state, direction))
        for k in range(2):
            state[k] += move * direction[k]


@jit
def slide_traits(
    posterior: Posterior, state: Floats, directions: Floats, rng: np.random.Generator
) -> None:
    """Move the state of several traits along each row of `directions` in turn."""
    for direction in directions:
        move = _slice_step(_of_traits, SLICE_WIDTH, rng, (posterior, state, direction))
        for k in range(len(state)):
            state[k] += move * direction[k]
