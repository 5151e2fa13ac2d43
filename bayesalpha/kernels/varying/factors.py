"""The full conditionals of a factor model, on the records of `rotated_trials`.

The coefficients of the kernel's root are scores @ loadings' + specific effects, with a column for
each environment. The scores are standard normal. The specific effects are integrated out of every
draw here but the last.
"""

import math

import numpy as np

from bayesalpha.kernels.jit import Floats, Singles, hot, inline, jit
from bayesalpha.kernels.log_priors import log_chi_squared_prior
from bayesalpha.kernels.numerics.fast_exp_log import fast_log
from bayesalpha.kernels.numerics.slice_sampling import slice_step
from bayesalpha.kernels.numerics.small_matrices import draw_from_precision
from bayesalpha.kernels.varying.moves import draw_factor
from bayesalpha.kernels.varying.rotated_trials import (
    Blocks,
    single_zeros,
    to_coefficients,
    to_records,
)
from bayesalpha.kernels.varying.short_loops import add_multiple, weighted_products

# Overrelaxation (Adler 1981). A normal draw goes REACH times the way to its conditional mean, with
# SPREAD times the sd. That keeps the conditional, and doubles the effective draws on maize_g2f.
REACH = 1.7
SPREAD = math.sqrt(REACH * (2.0 - REACH))

_slice_step = inline(slice_step)


def draw_scores(
    coefficients: Floats, loadings: Floats, specific: Floats, rng: np.random.Generator
) -> Floats:
    """Draw the scores, given the coefficients."""
    weighted = loadings / specific[:, None]
    root = np.linalg.inv(np.linalg.cholesky(np.eye(loadings.shape[1]) + loadings.T @ weighted))
    half = coefficients @ weighted @ root.T
    return (half + rng.standard_normal(half.shape)) @ root


@inline
def _column(blocks: Blocks, j: int, e: int) -> Singles:
    """Return column j of an environment's T."""
    offset = blocks.offsets[e]
    return blocks.design[j, offset : offset + blocks.starts[e + 1] - blocks.starts[e]]


@hot
def _sweep(
    blocks: Blocks,
    records: Singles,
    loadings: Floats,
    channels: Floats,
    scores: Floats,
    normals: Floats,
    room: Floats,
) -> None:
    """Take `records` with a row of weights, one of residuals, and one for each channel's fit."""
    size = loadings.shape[1]
    precision, change = room[:size], room[size]
    next_column = blocks.design.strides[0]
    for j in range(len(scores)):
        for a in range(size):
            for b in range(a + 1):
                precision[a, b] = a == b
            change[a] = -scores[j, a]
        for e in range(len(loadings)):
            column = _column(blocks, j, e)
            weights, residuals = records[0, blocks.starts[e] :], records[1, blocks.starts[e] :]
            product, squares = weighted_products(column, weights, residuals, next_column)
            for a in range(size):
                change[a] += product * loadings[e, a]
                for b in range(a + 1):
                    precision[a, b] += squares * loadings[e, a] * loadings[e, b]
        for a in range(size):
            change[a] *= REACH
        draw_from_precision(precision, change, normals[j], size)
        for a in range(size):
            scores[j, a] += change[a]
        for e in range(len(loadings)):
            column = _column(blocks, j, e)
            amount = 0.0
            for a in range(size):
                amount -= loadings[e, a] * change[a]
            add_multiple(amount, column, records[1, blocks.starts[e] :])
            for c in range(len(channels)):
                amount = 0.0
                for a in range(size):
                    amount += channels[c, e, a] * scores[j, a]
                add_multiple(amount, column, records[2 + c, blocks.starts[e] :])


def sweep_scores(
    blocks: Blocks,
    weights: Floats,
    loadings: Floats,
    channels: Floats,
    scores: Floats,
    residuals: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Draw each eigenvector's scores on all the factors together. The residuals follow in place.

    Each of the `channels` is another set of loadings. The result has the values that it would give
    the rotated records, with the new scores. They are found while T is in the processor's cache.
    """
    unit = math.sqrt(weights.mean())  # So that float32 holds a trait in any units.
    records = single_zeros((2 + len(channels), len(weights)))
    records[:2] = weights / unit**2, unit * residuals
    normals = SPREAD * rng.standard_normal(scores.shape)
    size = loadings.shape[1]
    _sweep(blocks, records, unit * loadings, channels, scores, normals, np.empty((size + 1, size)))
    residuals[:] = records[1] / unit
    return records[2:].astype(float)


@jit
def _log_density_of_variance(
    move: float, given: tuple[Floats, Floats, float, float, float, bool, float, float]
) -> float:
    """Return that of the logarithm of one environment's specific or residual variance."""
    sizes, residuals, more_records, specific, noise, is_noise, df, scale = given
    value = (noise if is_noise else specific) * math.exp(move)
    specific, noise = (specific, value) if is_noise else (value, noise)
    deviance = more_records * math.log(noise)
    for i in range(len(sizes)):
        variance = specific * sizes[i] + noise
        deviance += fast_log(variance) + residuals[i] ** 2 / variance
    return log_chi_squared_prior(value, df, scale) + move - 0.5 * deviance


@jit
def draw_variances(
    blocks: Blocks,
    residuals: Floats,
    specific: Floats,
    noise: Floats,
    is_noise: bool,
    df: float,
    scales: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Return new specific variances, or residual ones, under scaled inverse chi-squared priors."""
    drawn = (noise if is_noise else specific).copy()
    for e in range(len(drawn)):
        rows = slice(blocks.starts[e], blocks.starts[e + 1])
        sizes = blocks.sizes[rows]
        more = blocks.counts[e] - len(sizes)
        given = sizes, residuals[rows], more, specific[e], noise[e], is_noise, df, scales[e]
        drawn[e] *= math.exp(_slice_step(_log_density_of_variance, 1.0, rng, given))
    return drawn


@jit
def exchange(scores: Floats, loadings: Floats, precision: Floats, rng: np.random.Generator) -> None:
    """Move both in place, and keep scores @ loadings' (Liu and Sabatti 2000).

    Each factor is rescaled, and sheared along each of the others. `precision` is that of the
    prior of a factor's loadings.
    """
    for a in range(loadings.shape[1]):
        for b in range(loadings.shape[1]):
            pull = (precision * loadings[:, a]).sum(axis=1)
            cost = (pull * loadings[:, a]).sum()
            squares = (scores[:, b] ** 2).sum()
            if a == b:
                factor = draw_factor(float(len(loadings) - len(scores)), squares, 0.0, cost, rng)
                loadings[:, a] *= factor
                scores[:, a] /= factor
                continue
            rhs = (scores[:, a] * scores[:, b]).sum() - (pull * loadings[:, b]).sum()
            shear = rhs / (squares + cost) + rng.standard_normal() / math.sqrt(squares + cost)
            scores[:, a] -= shear * scores[:, b]
            loadings[:, b] += shear * loadings[:, a]


def draw_specific_effects(
    blocks: Blocks, residuals: Floats, specific: Floats, noise: Floats, rng: np.random.Generator
) -> Floats:
    """Draw them from their prior, and then correct the draw by the records (Hoffman 1991)."""
    lengths = np.diff(blocks.starts)
    effects = np.sqrt(specific) * rng.standard_normal((len(blocks.design), len(specific)))
    errors = np.sqrt(noise).repeat(lengths) * rng.standard_normal(len(residuals))
    gaps = residuals - to_records(blocks, effects) - errors
    variances = specific.repeat(lengths) * blocks.sizes + noise.repeat(lengths)
    return effects + specific * to_coefficients(blocks, gaps / variances)
