"""Gibbs updates of the variances of the single-trait effects (Fernando 2010).

Only markers whose `used` is not zero inform a variance. In units of its prior sd, the slab of any
other marker is independent of everything, so it is stretched to match the new variance.
"""

import math

import numpy as np

from bayesalpha.kernels.conjugate import draw_mixing_variances, draw_variance
from bayesalpha.kernels.jit import Floats, Indicators, hot, jit, shared


@jit
def _sum_of_squares(slab: Floats, used: Indicators, mixing: Floats) -> tuple[float, int]:
    squares = 0.0
    count = 0
    for j in range(len(slab)):
        squares += (used[j] != 0) * slab[j] ** 2 / mixing[j]
        count += used[j] != 0
    return squares, count


@shared
def draw_common_variance(
    slab: Floats,
    used: Indicators,
    mixing: Floats,
    df: float,
    scale: float,
    rng: np.random.Generator,
) -> float:
    """Draw v, where slab_j ~ N(0, v * mixing_j)."""
    squares, count = _sum_of_squares(slab, used, mixing)
    return draw_variance(squares, count, df, scale, rng)


@shared
def draw_locus_variances(
    slab: Floats,
    used: Indicators,
    mixing: Floats,
    df: float,
    scale: float,
    rng: np.random.Generator,
) -> Floats:
    """Draw each v_j, where slab_j ~ N(0, v_j * mixing_j). There are at most two classes."""
    return draw_variance(used * slab**2 / mixing, used, df, scale, rng)


@jit
def stretch_unused(slab: Floats, used: Indicators, old: Floats, new: Floats) -> None:
    """Change the slab in place, from the `old` variances to the `new`: one, or one for each."""
    if len(new) == 1:
        stretch = math.sqrt(new[0] / old[0])
        for j in range(len(slab)):
            slab[j] *= 1.0 if used[j] else stretch
    else:
        for j in range(len(slab)):
            slab[j] *= 1.0 if used[j] else math.sqrt(new[j] / old[j])


@shared
def draw_laplace_mixing(slab: Floats, variance: float, rng: np.random.Generator) -> Floats:
    """Draw the LASSO's mixing variances, whose prior is exponential (Park and Casella 2008)."""
    return draw_mixing_variances(np.abs(slab) * math.sqrt(2.0 / variance), rng)


@hot
def _fill_exponentials(values: Floats, rng: np.random.Generator) -> None:
    for k in range(len(values)):
        values[k] = rng.standard_exponential()


@jit
def draw_horseshoe_mixing(
    slab: Floats, variance: float, mixing: Floats, rng: np.random.Generator
) -> Floats:
    """Draw the horseshoe's squared local scales, given their old values.

    A squared half-Cauchy is inverse gamma with a gamma rate (Makalic and Schmidt 2016). Each rate
    is drawn, used once and dropped.
    """
    draws = np.empty(2 * len(slab))
    _fill_exponentials(draws, rng)
    new = np.empty(len(slab))
    for j in range(len(slab)):
        rate = draws[2 * j] * mixing[j] / (1.0 + mixing[j])
        new[j] = (rate + 0.5 * slab[j] ** 2 / variance) / draws[2 * j + 1]
    return new
