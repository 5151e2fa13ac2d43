"""One move of the thresholds, the intercept and the scale of the effects of a scored trait.

The liabilities are integrated out (Cowles 1996), which leaves an ordered probit regression on one
covariate: the part of the predictor that can be stretched. Its coordinates are

    a shift of the predictor, log c, and the logarithm of each gap between thresholds

where c multiplies that part (Liu and Sabatti 2000). The shift is measured from a threshold in the
middle, because the first may have few records below it, or none. The density is close to normal in
these coordinates. So the proposal comes from one step of Newton's method, and is often an almost
independent draw.

A binary trait says little about c, but the other unknowns let it move only a short way at a time.
So most of its proposals are over-relaxed (Adler 1981): they go to the far side of the mean. With
more categories that gains nothing.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesalpha.kernels.jit import Floats, Indices, internal, jit
from bayesalpha.kernels.likelihoods.intervals import interval
from bayesalpha.kernels.likelihoods.stretch import log_prior_change
from bayesalpha.kernels.numerics.small_matrices import factorise, solve_lower

_SHIFT, _STRETCH, _FIRST_GAP = range(3)
_SHORTEST_STEP = 0.05  # Of a proposal, in posterior sds. Short ones serve where few records are.
_OVER_RELAXED = -0.75
_SHARE_OVER_RELAXED = 0.9


class Scores(NamedTuple):
    """Each record's category, the mean and sd of its liability, and the part that c multiplies."""

    categories: Indices
    means: Floats
    sds: Floats
    stretched: Floats


class Priors(NamedTuple):
    """What may move, and its prior.

    The intercept is `intercept_gap` below the mean of its normal prior. The last threshold is
    gamma, and its shares between the gaps are uniform.
    """

    moves_intercept: bool
    intercept_gap: float
    intercept_precision: float
    stretches: bool
    cost: Floats
    moves_gaps: bool
    shape: float
    rate: float


class _Origin(NamedTuple):
    """The mean of the stretched part, and the number and the old value of the middle threshold."""

    centre: float
    middle: int
    threshold: float


class _Place(NamedTuple):
    """The log density at some coordinates, and the normal that Newton's method fits there."""

    log_density: float
    gradient: Floats  # Times the inverse of the root.
    root: Floats  # The lower Cholesky factor of the precision.


@internal
def _add_records(
    scores: Scores, centre: float, x: Floats, cuts: Floats, gradient: Floats, precision: Floats
) -> float:
    """Return the log likelihood. Add its derivatives in the shift, log c and each of the `cuts`."""
    factor = math.exp(x[_STRETCH])
    total = 0.0
    for i in range(len(scores.means)):
        k = scores.categories[i]
        inverse = 1.0 / scores.sds[i]
        covariate = factor * (scores.stretched[i] - centre)
        mean = scores.means[i] + x[_SHIFT] + covariate - (scores.stretched[i] - centre)
        lower = (cuts[k] - mean) * inverse
        upper = (cuts[k + 1] - mean) * inverse
        log_probability, at_lower, at_upper = interval(lower, upper)
        total += log_probability
        of_lower = at_lower * (at_lower - lower) * inverse**2 if at_lower > 0.0 else 0.0
        of_upper = at_upper * (at_upper + upper) * inverse**2 if at_upper > 0.0 else 0.0
        of_both = -at_lower * at_upper * inverse**2
        pull = (at_lower - at_upper) * inverse
        of_mean = of_lower + 2.0 * of_both + of_upper

        gradient[_SHIFT] += pull
        gradient[_STRETCH] += pull * covariate
        precision[_SHIFT, _SHIFT] += of_mean
        precision[_STRETCH, _SHIFT] += of_mean * covariate
        precision[_STRETCH, _STRETCH] += of_mean * covariate**2
        below = _FIRST_GAP + k
        gradient[below] -= at_lower * inverse
        gradient[below + 1] += at_upper * inverse
        precision[below, below] += of_lower
        precision[below + 1, below] += of_both
        precision[below + 1, below + 1] += of_upper
        precision[below, _SHIFT] -= of_lower + of_both
        precision[below, _STRETCH] -= (of_lower + of_both) * covariate
        precision[below + 1, _SHIFT] -= of_upper + of_both
        precision[below + 1, _STRETCH] -= (of_upper + of_both) * covariate
    return total


@internal
def _set_cuts(x: Floats, cuts: Floats) -> None:
    for k in range(_FIRST_GAP, len(x)):
        cuts[k] = cuts[k - 1] + math.exp(x[k])


@jit
def _in_coordinates(x: Floats, by_cut: Floats, of_cuts: Floats) -> tuple[Floats, Floats]:
    """Apply the chain rule. A gap moves every threshold above it, so sums run from the last."""
    size = len(by_cut)
    for a in range(size):
        for b in range(a):
            of_cuts[b, a] = of_cuts[a, b]
    for a in range(size - 2, _FIRST_GAP, -1):
        by_cut[a] += by_cut[a + 1]
        for b in range(size):
            of_cuts[a, b] += of_cuts[a + 1, b]
        for b in range(size):
            of_cuts[b, a] += of_cuts[b, a + 1]
    gradient = np.empty(len(x))
    precision = np.empty((len(x), len(x)))
    slopes = np.empty(len(x))
    for a in range(len(x)):
        slopes[a] = 1.0 if a < _FIRST_GAP else math.exp(x[a])
        row = a if a < _FIRST_GAP else a + _FIRST_GAP
        gradient[a] = slopes[a] * by_cut[row]
        for b in range(a + 1):
            column = b if b < _FIRST_GAP else b + _FIRST_GAP
            precision[a, b] = slopes[a] * slopes[b] * of_cuts[row, column]
    return gradient, precision


@internal
def _add_priors(
    priors: Priors, centre: float, x: Floats, last: float, gradient: Floats, precision: Floats
) -> float:
    """Return the log prior of the coordinates, and add its derivatives."""
    total, slope, curvature = log_prior_change(priors.cost, x[_STRETCH])
    gradient[_STRETCH] += slope
    precision[_STRETCH, _STRETCH] += curvature + 1.0

    covariate = -centre * math.exp(x[_STRETCH])
    gap = priors.intercept_gap - (x[_SHIFT] + covariate + centre)
    weight = priors.intercept_precision
    total -= 0.5 * weight * gap * gap
    gradient[_SHIFT] += weight * gap
    gradient[_STRETCH] += weight * gap * covariate
    precision[_SHIFT, _SHIFT] += weight
    precision[_STRETCH, _SHIFT] += weight * covariate
    precision[_STRETCH, _STRETCH] += weight * covariate**2

    power = priors.shape - (len(x) - _FIRST_GAP)
    for a in range(_FIRST_GAP, len(x)):
        share = math.exp(x[a]) / last
        total += x[a] + share * (power * np.log(last) - priors.rate * last)
        gradient[a] += 1.0 + share * (power - priors.rate * last)
        precision[a, a] += 1.0
        for b in range(_FIRST_GAP, a + 1):
            precision[a, b] += max(power, 0.0) * share * math.exp(x[b]) / last
    return total


@internal
def _moves(priors: Priors, coordinate: int) -> bool:
    if coordinate == _SHIFT:
        return priors.moves_intercept
    return priors.stretches if coordinate == _STRETCH else priors.moves_gaps


@jit
def _hold_middle(x: Floats, middle: int, gradient: Floats, precision: Floats) -> None:
    """Apply the chain rule, so that the predictor follows each gap below the `middle` threshold."""
    slopes = np.zeros(len(x))
    with_shift = np.empty(len(x))
    for a in range(len(x)):
        slopes[a] = math.exp(x[a]) if _FIRST_GAP <= a <= middle else 0.0
        with_shift[a] = precision[a, _SHIFT]
    for a in range(_FIRST_GAP, len(x)):
        gradient[a] += slopes[a] * gradient[_SHIFT]
        for b in range(a + 1):
            precision[a, b] += slopes[a] * with_shift[b] + slopes[b] * with_shift[a]
            precision[a, b] += slopes[a] * slopes[b] * with_shift[_SHIFT]


@jit
def _place(
    scores: Scores, priors: Priors, origin: _Origin, coordinates: Floats, cuts: Floats
) -> _Place:
    centre = origin.centre
    x = coordinates.copy()
    x[_SHIFT] += cuts[origin.middle] - origin.threshold
    size = _FIRST_GAP + len(cuts)
    by_cut = np.zeros(size)
    of_cuts = np.zeros((size, size))
    log_density = _add_records(scores, centre, x, cuts, by_cut, of_cuts)
    gradient, precision = _in_coordinates(x, by_cut, of_cuts)
    log_density += _add_priors(priors, centre, x, cuts[-2], gradient, precision)
    _hold_middle(x, origin.middle, gradient, precision)
    for a in range(len(x)):
        gradient[a] = gradient[a] if _moves(priors, a) else 0.0
        for b in range(a + 1):
            if not (_moves(priors, a) and _moves(priors, b)):
                precision[a, b] = a == b
    factorise(precision, len(x))
    solve_lower(precision, gradient, len(x))
    return _Place(log_density, gradient, precision)


@internal
def _draw_correlation(is_binary: bool, rng: np.random.Generator) -> float:
    """Return that of the proposal with the present place, were the density normal."""
    if is_binary and rng.random() < _SHARE_OVER_RELAXED:
        return _OVER_RELAXED
    step = min(1.0, _SHORTEST_STEP ** (2.0 * rng.random() - 1.0))
    return math.sqrt(1.0 - step * step)


@internal
def _drift_and_step(correlation: float) -> tuple[float, float]:
    """Return how far the proposal goes towards Newton's mean, and its sd in posterior sds."""
    return 1.0 - correlation, math.sqrt(1.0 - correlation * correlation)


@internal
def _log_proposal(place: _Place, start: Floats, end: Floats, correlation: float) -> float:
    """Return the log density of proposing `end`, up to a constant."""
    drift, step = _drift_and_step(correlation)
    total = 0.0
    for a in range(len(start)):
        whitened = -drift * place.gradient[a]
        for b in range(a, len(start)):
            whitened += place.root[b, a] * (end[b] - start[b])
        total += np.log(place.root[a, a]) - 0.5 * (whitened / step) ** 2
    return total


@internal
def _origin(scores: Scores, priors: Priors, cuts: Floats) -> _Origin:
    """Return the origin from which no other coordinate is confounded with the shift."""
    centre = 0.0
    category = 0.0
    for i in range(len(scores.means) * priors.moves_intercept):
        centre += scores.stretched[i] / len(scores.means)
        category += scores.categories[i] / len(scores.means)
    middle = min(int(category) + 1, len(cuts) - 2)
    return _Origin(centre, middle, cuts[middle])


@jit
def move_thresholds(
    scores: Scores, priors: Priors, cuts: Floats, rng: np.random.Generator
) -> tuple[float, float]:
    """Make one Metropolis-Hastings move. Return what to add to the intercept, and c.

    `cuts` are minus infinity, the thresholds, and infinity. They are changed in place.
    """
    old = np.zeros(len(cuts) - 1)
    for k in range(_FIRST_GAP, len(old)):
        old[k] = np.log(cuts[k] - cuts[k - 1])
    origin = _origin(scores, priors, cuts)
    here = _place(scores, priors, origin, old, cuts)

    correlation = _draw_correlation(len(old) == _FIRST_GAP, rng)
    drift, step = _drift_and_step(correlation)
    new = old.copy()
    for a in range(len(old) - 1, -1, -1):
        change = drift * here.gradient[a] + step * rng.standard_normal() * _moves(priors, a)
        for b in range(a + 1, len(old)):
            change -= here.root[b, a] * (new[b] - old[b])
        new[a] += change / here.root[a, a]
    new_cuts = cuts.copy()
    if priors.moves_gaps:
        _set_cuts(new, new_cuts)
    there = _place(scores, priors, origin, new, new_cuts)

    log_ratio = there.log_density - here.log_density
    log_ratio += _log_proposal(there, new, old, correlation)
    log_ratio -= _log_proposal(here, old, new, correlation)
    if not -rng.standard_exponential() < log_ratio:
        return 0.0, 1.0
    for k in range(len(cuts)):
        cuts[k] = new_cuts[k]
    factor = math.exp(new[_STRETCH])
    shift = new[_SHIFT] + cuts[origin.middle] - origin.threshold
    return shift - (factor - 1.0) * origin.centre, factor
