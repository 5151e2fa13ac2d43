"""The prior of the effects of one trait, in the form that a sweep takes.

Marker j is in class k with probability pi_jk. Its effect is then sqrt(factor_k) * slab_j, where
slab_j ~ N(0, v_j). The first factor is zero, and the others increase. BayesC has the factors 0 and
1. So have ridge, BayesA and the LASSO, whose first class is empty.

Everything is in units of the residual sd. `ratio` is factor_k v_j over the residual variance,
`rhs` is x_j' W (e + x_j effect_j), and c = x_j' W x_j + 1 / ratio. In class k the effect is
N(rhs / c, 1 / c). The Bayes factor of that class is exp(rhs^2 / 2c) / sqrt(c ratio).
"""

import math
from typing import NamedTuple

import numpy as np

from bayesalpha.kernels.jit import Floats, inline, internal, jit
from bayesalpha.kernels.numerics.fast_exp_log import exp_negative, fast_log, log_product

OUT_OR_IN = np.array([0.0, 1.0])  # The factors of BayesC.
ALWAYS_IN = np.array([[0.0], [1.0]])  # The probabilities of ridge.


class Mixture(NamedTuple):
    """`probs` has a row for each class, and one column for all markers or one for each."""

    probs: Floats
    factors: Floats
    variances: Floats


def without_zeros(variances: Floats) -> Mixture:
    """Return the prior under which every marker has a normal effect."""
    return Mixture(ALWAYS_IN, OUT_OR_IN, variances)


@inline
def _at(values: Floats, j: int) -> float:
    return values[j] if len(values) > 1 else values[0]


@jit
def expected_variance(squares: Floats, mixture: Mixture) -> float:
    """Return the prior mean of the genetic values' weighted sum of squares."""
    variances = mixture.variances
    total = 0.0
    for k in range(1, len(mixture.factors)):
        probs = mixture.probs[k]
        of_class = 0.0
        for j in range(len(squares)):
            of_class += _at(probs, j) * squares[j] * variances[j]
        total += mixture.factors[k] * of_class
    return total


@internal
def _sort_columns(table: Floats) -> None:
    for last in range(len(table) - 1, 0, -1):
        for k in range(last):
            lower = table[k]
            upper = table[k + 1]
            for j in range(len(lower)):
                lower[j], upper[j] = min(lower[j], upper[j]), max(lower[j], upper[j])


@jit
def inclusion_thresholds(
    squares: Floats, noise: float, mixture: Mixture, uniforms: Floats
) -> Floats:
    """Return what rhs^2 / 2c must exceed, for each class but the first and for each marker.

    A marker's `uniforms`, which are sorted in place, cut the unit interval into a gap for each
    class. Class 0 has the last gap. The gaps are proportional to independent exponentials, so the
    class with the largest posterior probability over its gap is a draw from those probabilities.
    That is the class which passes its threshold by the most, or class 0 if none does.

    Setting these before the sweep takes every logarithm out of its chain of dependent steps.
    """
    _sort_columns(uniforms)
    variances = mixture.variances
    of_zero = mixture.probs[0]
    last = uniforms[-1]
    thresholds = np.empty(uniforms.shape)
    for k in range(len(thresholds)):
        probs = mixture.probs[k + 1]
        unit = mixture.factors[k + 1] / noise
        upper = uniforms[k]
        lower = uniforms[k - 1]
        row = thresholds[k]
        for j in range(len(row)):
            inflation = 1.0 + squares[j] * variances[j] * unit
            gap = upper[j] - (k > 0) * lower[j]
            odds = _at(of_zero, j) * math.sqrt(inflation) * gap
            row[j] = fast_log(odds / (_at(probs, j) * (1.0 - last[j])))
    return thresholds


@inline
def _bayes_factor(rhs: float, squares: float, ratio: float) -> tuple[float, float]:
    """Return (h, w), where the Bayes factor is exp(h) w."""
    shrink = 1.0 / (1.0 + squares * ratio)
    return 0.5 * rhs * rhs * ratio * shrink, math.sqrt(shrink)


@jit
def _evidence(
    right_sides: Floats, squares: Floats, noise: float, mixture: Mixture
) -> tuple[Floats, Floats]:
    """Return (h, w), where Z_j = exp(h_j) w_j. The last class has the largest exponent, h_j."""
    variances = mixture.variances
    exponents = np.empty(len(squares))
    weights = np.empty(len(squares))
    of_zero = mixture.probs[0]
    probs = mixture.probs[-1]
    unit = mixture.factors[-1] / noise
    for j in range(len(squares)):
        h, w = _bayes_factor(right_sides[j], squares[j], unit * variances[j])
        exponents[j] = h
        weights[j] = _at(probs, j) * w + _at(of_zero, j) * exp_negative(h)
    for k in range(1, len(mixture.factors) - 1):
        probs = mixture.probs[k]
        unit = mixture.factors[k] / noise
        for j in range(len(squares)):
            h, w = _bayes_factor(right_sides[j], squares[j], unit * variances[j])
            weights[j] += _at(probs, j) * w * exp_negative(exponents[j] - h)
    return exponents, weights


@jit
def log_evidence_ratio(
    right_sides: Floats, squares: Floats, noise: float, old: Mixture, new: Mixture
) -> float:
    """Return the sum over markers of log(Z_j(new) / Z_j(old)).

    Z_j is the sum over the classes of pi_jk times the Bayes factor. It normalises the conditional
    that the sweep drew marker j from. Propose the new prior, then sweep under it: the reverse
    move sweeps the other way under the old one, and meets the same right-hand sides. All other
    factors cancel, which leaves this ratio times that of the priors of the parameters.
    """
    old_h, old_w = _evidence(right_sides, squares, noise, old)
    new_h, ratios = _evidence(right_sides, squares, noise, new)
    log_ratio = 0.0
    for j in range(len(squares)):
        log_ratio += new_h[j] - old_h[j]
        ratios[j] /= old_w[j]
    return log_ratio + log_product(ratios)
