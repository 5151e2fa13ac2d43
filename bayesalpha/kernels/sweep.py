"""Single-site Gibbs sampling of marker effects (Fernando 2010).

The effect of marker j is included_j * slab_j, where slab_j ~ N(0, v_j) and included_j is zero
with probability pi. Ridge, BayesA and the LASSO are the case pi = 0.

Inside a sweep everything is divided by the residual standard deviation, so that float32 serves
in any units. `ratio` is v_j over the residual variance, and `rhs` is x_j' W (e + x_j effect_j).
"""

import math
from typing import NamedTuple

import numpy as np

from bayesalpha.kernels._jit import Floats, Indicators, Singles, inline, jit
from bayesalpha.kernels.design import Design, Moments, add_column, column_dot, to_singles


class Effects(NamedTuple):
    """The state of the markers."""

    slab: Floats
    included: Indicators


class Mixture(NamedTuple):
    """The prior of the effects. `variances` has one value for all markers, or one for each."""

    pi: float
    variances: Floats


@inline
def variance_of(mixture: Mixture, j: int) -> float:
    """Return the slab variance of marker j."""
    return mixture.variances[min(j, len(mixture.variances) - 1)]


@inline
def branch_weights(
    rhs: float, squares: float, ratio: float, pi: float
) -> tuple[float, float, float]:
    """Return (h, slab, spike): each branch's prior times evidence is exp(h) times its weight.

    With the effect integrated out, the Bayes factor for inclusion is exp(h) / sqrt(1 + x'x ratio),
    where h = rhs^2 / (2 (x'x + 1 / ratio)). Taking exp(h) out keeps both weights finite.
    """
    shrink = 1.0 / (1.0 + squares * ratio)
    h = 0.5 * rhs * rhs * ratio * shrink
    spike = pi * math.exp(-h) if pi > 0.0 else 0.0
    return h, (1.0 - pi) * math.sqrt(shrink), spike


@inline
def draw_effect(rhs: float, squares: float, ratio: float, normal: float) -> float:
    """Return a draw from N(rhs / c, 1 / c), where c = x'x + 1 / ratio."""
    variance = ratio / (1.0 + squares * ratio)
    return rhs * variance + math.sqrt(variance) * normal


@jit
def residual_change(before: Floats, after: Singles, sd: float) -> Floats:
    """Return how much a sweep took from the weighted residuals: W X (new - old effects)."""
    change = np.empty(len(before))
    for i in range(len(before)):
        change[i] = (np.float64(np.float32(before[i] / sd)) - after[i]) * sd
    return change


@jit
def gibbs_sweep(
    design: Design,
    moments: Moments,
    weights: Singles | None,
    residuals: Floats,
    noise: float,
    old: Effects,
    mixture: Mixture,
    normals: Floats,
    uniforms: Floats,
    backward: bool,
) -> tuple[Effects, Floats, Floats]:
    """Draw each marker's indicator and effect together, given all of the others.

    The indicator is drawn with the effect integrated out, and then the effect given it. The slab
    of an excluded marker comes from its prior. `residuals` is W e and `noise` is the residual
    variance. `uniforms` is not read when pi is zero.

    Returns the new effects, W times the change in genetic values, and each marker's `rhs`.
    """
    n_markers, sd = len(old.slab), math.sqrt(noise)
    working, total = to_singles(design, residuals, sd)
    slab, included = np.empty(n_markers), np.ones(n_markers, np.int8)
    right_sides = np.empty(n_markers)
    for position in range(n_markers):
        j = n_markers - 1 - position if backward else position
        squares, ratio = moments.squares[j], variance_of(mixture, j) / noise
        before = old.slab[j] / sd if old.included[j] else 0.0
        rhs = column_dot(design, j, working, total) + squares * before
        right_sides[j] = rhs
        if mixture.pi > 0.0:
            _, slab_weight, spike_weight = branch_weights(rhs, squares, ratio, mixture.pi)
            included[j] = uniforms[j] * (slab_weight + spike_weight) < slab_weight
        if included[j]:
            after = draw_effect(rhs, squares, ratio, normals[j])
            slab[j] = after * sd
        else:
            after = 0.0
            slab[j] = math.sqrt(ratio) * sd * normals[j]
        if after != before:
            add_column(design, j, before - after, weights, working)
            total += (before - after) * moments.sums[j]
    return Effects(slab, included), residual_change(residuals, working, sd), right_sides


@jit
def log_evidence_ratio(
    right_sides: Floats, squares: Floats, noise: float, old: Mixture, new: Mixture
) -> float:
    """Return the sum over markers of log(Z_j(new) / Z_j(old)).

    Z_j normalises the conditional that the sweep drew marker j from. Propose `new`, then sweep
    under it: the reverse move sweeps backward under `old` and meets the same right-hand sides.
    All other factors cancel, which leaves this ratio times that of the priors.
    """
    log_ratio, running = 0.0, 1.0
    for j in range(len(right_sides)):
        rhs = right_sides[j]
        h0, slab0, spike0 = branch_weights(rhs, squares[j], variance_of(old, j) / noise, old.pi)
        h1, slab1, spike1 = branch_weights(rhs, squares[j], variance_of(new, j) / noise, new.pi)
        log_ratio += h1 - h0
        running *= (slab1 + spike1) / (slab0 + spike0)
        if not 1e-100 < running < 1e100:  # One logarithm serves many markers.
            log_ratio, running = log_ratio + math.log(running), 1.0
    return log_ratio + math.log(running)


@jit
def indicator_sweep(
    design: Design,
    moments: Moments,
    weights: Singles | None,
    residuals: Floats,
    noise: float,
    old: Effects,
    prior_log_odds: float,
    logistics: Floats,
) -> tuple[Indicators, Floats]:
    """Draw each indicator given its slab, for when another sampler owns the slab.

    The log odds of inclusion are log((1 - pi) / pi) + slab rhs - x'x slab^2 / 2. Returns the
    indicators, and W times the change in genetic values.
    """
    sd = math.sqrt(noise)
    working, total = to_singles(design, residuals, sd)
    included = old.included.copy()
    for j in range(len(included)):
        slab, squares = old.slab[j] / sd, moments.squares[j]
        rhs = column_dot(design, j, working, total) + squares * slab * included[j]
        included[j] = logistics[j] < prior_log_odds + slab * rhs - 0.5 * squares * slab**2
        if included[j] != old.included[j]:
            amount = -slab if included[j] else slab
            add_column(design, j, amount, weights, working)
            total += amount * moments.sums[j]
    return included, residual_change(residuals, working, sd)
