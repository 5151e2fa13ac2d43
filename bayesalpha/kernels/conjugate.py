"""Draws from the conjugate full conditionals of the single-trait models (Fernando 2010)."""

import math
from typing import Any, TypeVar

import numpy as np

from bayesalpha.kernels.jit import Floats, Indices, inline, jit, shared

_Values = TypeVar("_Values", float, Floats)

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


@inline
def draw_chi_squared(df: float, rng: np.random.Generator) -> float:
    """Draw a chi-squared. For a few whole degrees of freedom a sum is twice as quick."""
    if df > 8.0 or df != int(df):
        return rng.chisquare(df)
    total = rng.standard_normal() ** 2 if int(df) & 1 else 0.0
    for _ in range(int(df) >> 1):
        total += 2.0 * rng.standard_exponential()
    return total


def draw_variance(
    squares: _Values, count: Any, df: float, scale: float, rng: np.random.Generator
) -> _Values:
    """Draw (squares + df scale) / chi-squared(df + count), given `count` normal values.

    Arrays give one variance for each element, as in BayesA.
    """
    return (squares + df * scale) / rng.chisquare(df + count, np.shape(squares) or None)


@shared
def draw_scale(
    variances: Floats, df: float, shape: float, rate: float, rng: np.random.Generator
) -> float:
    """Draw the scale of k variances from Gamma(shape + k df / 2, rate + sum(df / 2 variance))."""
    posterior_rate = rate + 0.5 * df * float(np.sum(1.0 / variances))
    return rng.standard_gamma(shape + 0.5 * df * variances.size) / posterior_rate


@shared
def draw_pi(
    n_included: int, n_markers: int, alpha: float, beta: float, rng: np.random.Generator
) -> float:
    """Draw the probability of a zero effect from Beta(alpha + excluded, beta + included)."""
    pi = rng.beta(alpha + n_markers - n_included, beta + n_included)
    return min(max(pi, _SMALLEST), _LARGEST)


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


@jit
def draw_mixing_variances(distances: Floats, rng: np.random.Generator) -> Floats:
    """Return `draw_mixing_variance` for each distance."""
    result = np.empty(len(distances))
    for j in range(len(result)):
        result[j] = draw_mixing_variance(distances[j], rng)
    return result


def propose_mixing_variances(squares: Floats, old: Floats, rng: np.random.Generator) -> Floats:
    """Update v^2 by the Metropolis-Hastings step of Gianola and Fernando (2020, Appendix C).

    `squares` is Q = b' Sigma^-1 b. It proposes w = 2 / v^2 from an inverse gamma(1/2, 1/4), and
    accepts with probability exp(Q (w - w_new) / 4).
    """
    proposed = 0.25 / rng.standard_gamma(0.5, old.shape)
    accepted = -rng.standard_exponential(old.shape) < 0.25 * squares * (2.0 / old - proposed)
    return np.where(accepted, 2.0 / proposed, old)


def draw_category_probs(counts: Indices, alphas: Floats, rng: np.random.Generator) -> Floats:
    """Draw from Dirichlet(alphas + counts)."""
    return np.maximum(rng.dirichlet(alphas + counts), _SMALLEST)
