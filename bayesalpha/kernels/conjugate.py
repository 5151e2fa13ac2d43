"""Draws from the conjugate full conditionals (Fernando 2010; Gianola and Fernando 2020).

Each is written here once. The updates and the compiled loops all call these.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numba import types
from numpy.typing import ArrayLike

from bayesalpha.kernels.jit import Floats, Indices, compiled_form_of, hot, inline, jit, shared
from bayesalpha.kernels.numerics.small_matrices import draw_inverse_wisharts

_Numbers = TypeVar("_Numbers", float, Floats)

# The open unit interval, in which a log-odds transform stays finite.
_SMALLEST = 1e-300
_LARGEST = 1.0 - 2.0**-53


@shared
def draw_location(
    total: float,
    precision: float,
    prior_mean: float,
    prior_precision: float,
    rng: np.random.Generator,
) -> float:
    """Draw a mean from N(b / c, 1 / c): c adds the precisions, and b the weighted totals."""
    lhs = precision + prior_precision
    return (total + prior_precision * prior_mean) / lhs + rng.standard_normal() / math.sqrt(lhs)


@jit
def draw_levels(
    rotated: Floats, weights: Floats, variance: float, noise: float, rng: np.random.Generator
) -> Floats:
    """Draw each level of a factor from its own normal (Gianola et al. 2003, equation 57).

    `weights` are the levels' total weights, and `rotated` their weighted sums over the roots of
    those.
    """
    draws = np.empty(len(weights))
    _fill_normals(draws, rng)
    for k in range(len(draws)):
        lhs = weights[k] + noise / variance
        draws[k] = rotated[k] * math.sqrt(weights[k]) / lhs + draws[k] * math.sqrt(noise / lhs)
    return draws


@hot
def _fill_normals(values: Floats, rng: np.random.Generator) -> None:
    for k in range(len(values)):
        values[k] = rng.standard_normal()


@inline
def _quick_chi_squared(df: float, rng: np.random.Generator) -> float:
    """For a few whole degrees of freedom a sum is twice as quick as the general method."""
    if df > 8.0 or df != int(df):
        return rng.chisquare(df)
    total = rng.standard_normal() ** 2 if int(df) & 1 else 0.0
    for _ in range(int(df) >> 1):
        total += 2.0 * rng.standard_exponential()
    return total


@hot
def _replace_by_chi_squares(dfs: Floats, rng: np.random.Generator) -> None:
    for j in range(len(dfs)):
        dfs[j] = _quick_chi_squared(dfs[j], rng)


def draw_chi_squared(df: _Numbers, rng: np.random.Generator) -> _Numbers:
    """Draw a chi-squared, or one for each element of an array."""
    return rng.chisquare(df)


@compiled_form_of(draw_chi_squared)
def _draw_chi_squared(df: types.Type, rng: types.Type) -> Callable[..., Any]:
    def each(df: Floats, rng: np.random.Generator) -> Floats:
        draws = df.copy()
        _replace_by_chi_squares(draws, rng)
        return draws

    return each if isinstance(df, types.Array) else lambda df, rng: _quick_chi_squared(df, rng)


@shared
def draw_variance(
    squares: _Numbers, count: Any, df: float, scale: float, rng: np.random.Generator
) -> _Numbers:
    """Draw (squares + df scale) / chi-squared(df + count), given `count` normal values.

    Two arrays give one variance for each element, as in BayesA.
    """
    return (squares + df * scale) / draw_chi_squared(df + count, rng)


def draw_covariances(
    squares: Floats, counts: ArrayLike, df: float, scale: Floats, rng: np.random.Generator
) -> Floats:
    """Draw from IW(df + count, scale + squares) for each of a stack, as Cholesky factors."""
    return draw_inverse_wisharts(np.add(counts, df), scale + squares, rng)


@shared
def draw_scale(
    variances: Floats, df: float, shape: float, rate: float, rng: np.random.Generator
) -> float:
    """Draw the scale of k variances from Gamma(shape + k df / 2, rate + sum(df / 2 variance))."""
    posterior_rate = rate + 0.5 * df * float(np.sum(1.0 / variances))
    return rng.standard_gamma(shape + 0.5 * df * variances.size) / posterior_rate


def inside_unit_interval(probability: float) -> float:
    """Return a probability that is never quite 0 or 1."""
    return min(max(probability, _SMALLEST), _LARGEST)


@jit
def count_classes(classes: np.ndarray, n_classes: int) -> Indices:
    """Return the number of markers in each class."""
    counts = np.zeros(n_classes, np.int64)
    for k in range(n_classes):
        count = 0
        for j in range(len(classes)):
            count += classes[j] == k
        counts[k] = count
    return counts


@shared
def draw_probs(counts: Indices, alphas: Floats, rng: np.random.Generator) -> Floats:
    """Draw from Dirichlet(alphas + counts).

    With two classes the first probability is pi, from Beta(alpha + excluded, beta + included).
    """
    probs = np.empty(len(alphas))
    total = 0.0
    for k in range(len(probs)):
        probs[k] = rng.standard_gamma(alphas[k] + counts[k])
        total += probs[k]
    for k in range(len(probs)):
        probs[k] = max(probs[k] / total, _SMALLEST)
    return probs


@inline
def draw_mixing_variance(distance: float, rng: np.random.Generator) -> float:
    """Draw m from the density proportional to m^(-1/2) exp(-m - distance^2 / (4 m)).

    1 / m is inverse Gaussian with mean 2 / distance and shape 2. This is the method of Michael,
    Schucany and Haas (1976) written for m itself, where nothing cancels as the distance vanishes.
    """
    centre = 0.5 * distance
    shift = 0.25 * rng.standard_normal() ** 2
    larger = centre + shift + math.sqrt(shift * (shift + 2.0 * centre))
    return larger if rng.random() * (larger + centre) <= larger else centre**2 / larger


@hot
def _replace_by_mixing_variances(distances: Floats, rng: np.random.Generator) -> None:
    for j in range(len(distances)):
        distances[j] = draw_mixing_variance(distances[j], rng)


@jit
def draw_mixing_variances(distances: Floats, rng: np.random.Generator) -> Floats:
    """Return `draw_mixing_variance` for each distance."""
    draws = distances.copy()
    _replace_by_mixing_variances(draws, rng)
    return draws
