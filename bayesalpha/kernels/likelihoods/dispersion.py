"""Residuals whose variances differ, by group or through the latent weights of Student's t.

Record i in group g has the residual variance variances[g] / (weight_i * latent_i). Under Student's
t, latent_i is gamma with mean one (Geweke 1993). Otherwise it is one.

The terms are fitted under *working weights*. With groups alone these are fixed, at a guess of the
groups' variances, so that the sweeps keep their X'WX and ridge its eigenbasis. Each residual is
split in two independent normals. The first has the variance noise / working_i, and the second has
the rest. The response is y less the second part. That is one more latent variable, so it is exact.

Latent weights differ too much for that: the chain would be up to ten times slower. Under Student's
t the working weights are therefore the true ones, and change at every sweep.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesalpha.kernels.conjugate import draw_scale, draw_variance
from bayesalpha.kernels.jit import Floats, Indices, hot, inline, jit
from bayesalpha.kernels.numerics.fast_exp_log import log_product
from bayesalpha.kernels.numerics.slice_sampling import slice_step

_slice_step = inline(slice_step)


class Dispersion(NamedTuple):
    """The records, the unknowns, which change in place, and their priors.

    The variances are scaled inverse chi-squared with `prior_df` and `scale`. That scale and the
    degrees of freedom of t are gamma, by shape and rate. With a shape of zero they are held.
    """

    groups: Indices
    weights: Floats
    working_weights: Floats
    variances: Floats
    scale: Floats  # It has one element, and so has `df`.
    df: Floats  # Infinite for normal residuals.
    prior_df: float
    scale_prior: tuple[float, float]
    df_prior: tuple[float, float]
    draws_variances: bool


@jit
def _log_density_of_df(move: float, given: tuple[Floats, float, float, float]) -> float:
    """Return that of log df, given each squared residual over its variance."""
    squares, old, shape, rate = given
    df = old * math.exp(move)
    inflations = np.empty(len(squares))
    for i in range(len(squares)):
        inflations[i] = 1.0 + squares[i] * (1.0 / df)
    constant = math.lgamma(0.5 * (df + 1.0)) - math.lgamma(0.5 * df) - 0.5 * math.log(df)
    log_prior = shape * math.log(df) - rate * df
    return log_prior + len(squares) * constant - 0.5 * (df + 1.0) * log_product(inflations)


@hot
def _multiply_by_latent(
    weights: Floats, squares: Floats, df: float, rng: np.random.Generator
) -> None:
    for i in range(len(weights)):
        weights[i] *= 2.0 * rng.standard_gamma(0.5 * (df + 1.0)) / (df + squares[i])


@jit
def _draw_tails(
    dispersion: Dispersion, residuals: Floats, weights: Floats, rng: np.random.Generator
) -> None:
    """Draw df with the latent weights integrated out. Then multiply `weights` by their draws."""
    squares = np.empty(len(residuals))
    for i in range(len(residuals)):
        squares[i] = weights[i] * residuals[i] ** 2 / dispersion.variances[dispersion.groups[i]]
    shape, rate = dispersion.df_prior
    if shape:
        given = squares, dispersion.df[0], shape, rate
        dispersion.df[0] *= math.exp(_slice_step(_log_density_of_df, 0.5, rng, given))
    _multiply_by_latent(weights, squares, dispersion.df[0], rng)


@jit
def _draw_variances(
    dispersion: Dispersion, residuals: Floats, weights: Floats, rng: np.random.Generator
) -> None:
    variances = dispersion.variances
    squares = np.zeros(len(variances))
    counts = np.zeros(len(variances))
    for i in range(len(residuals)):
        squares[dispersion.groups[i]] += weights[i] * residuals[i] ** 2
        counts[dispersion.groups[i]] += 1.0
    for g in range(len(variances)):
        variances[g] = draw_variance(
            squares[g], counts[g], dispersion.prior_df, dispersion.scale[0], rng
        )


@hot
def _split(
    dispersion: Dispersion, residuals: Floats, weights: Floats, rng: np.random.Generator
) -> float:
    """Replace each residual by a draw of its first part, and return the noise."""
    working = dispersion.working_weights
    largest = 0.0
    for i in range(len(weights)):
        weights[i] /= dispersion.variances[dispersion.groups[i]] * working[i]
        largest = max(largest, weights[i])
    noise = 1.0 / largest
    for i in range(len(weights)):
        share = min(weights[i] * noise, 1.0)  # Of the residual's variance.
        sd = math.sqrt((1.0 - share) * noise / working[i])
        residuals[i] = share * residuals[i] + sd * rng.standard_normal()
    return noise


@jit
def _take_weights(dispersion: Dispersion, weights: Floats) -> float:
    """Make the true weights the working ones, and return the noise that they are relative to."""
    variances = dispersion.variances
    noise = variances.sum() / len(variances)
    for i in range(len(weights)):
        dispersion.working_weights[i] = weights[i] * noise / variances[dispersion.groups[i]]
    return noise


@jit
def draw_working_residuals(
    dispersion: Dispersion, residuals: Floats, rng: np.random.Generator
) -> float:
    """Draw the unknowns, and the residuals or weights that the terms see. Return the noise."""
    weights = dispersion.weights.copy()
    has_tails = dispersion.df[0] < math.inf
    if has_tails:
        _draw_tails(dispersion, residuals, weights, rng)
    if dispersion.draws_variances:
        _draw_variances(dispersion, residuals, weights, rng)
    shape, rate = dispersion.scale_prior
    if shape:
        variances = dispersion.variances
        dispersion.scale[0] = draw_scale(variances, dispersion.prior_df, shape, rate, rng)
    if has_tails:
        return _take_weights(dispersion, weights)
    return _split(dispersion, residuals, weights, rng)
