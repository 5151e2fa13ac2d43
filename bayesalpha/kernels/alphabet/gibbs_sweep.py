"""Single-site Gibbs sampling of marker effects: the tuned form of `paper.bayes_cpi`.

The effect of marker j is included_j * slab_j, where slab_j ~ N(0, v_j) and included_j is zero
with probability pi. Ridge, BayesA and the LASSO are the case pi = 0.

Inside a sweep everything is in units of the residual sd. `ratio` is v_j over the residual
variance, `rhs` is x_j' W (e + x_j effect_j), and c = x_j' W x_j + 1 / ratio. If it is included,
the effect is N(rhs / c, 1 / c). Its Bayes factor is exp(rhs^2 / 2c) / sqrt(c ratio).
"""

import math
from typing import NamedTuple

import numpy as np

from bayesalpha.kernels.genotypes.residual_buffer import (
    Residuals,
    add,
    cross_product,
    explained,
    load,
    visit,
)
from bayesalpha.kernels.jit import Floats, Indicators, inline, internal, jit, unsigned
from bayesalpha.kernels.numerics.fast_exp_log import exp_negative, fast_log, log_product


class Effects(NamedTuple):
    """The state of the markers. With several traits, `included` numbers their categories."""

    slab: Floats
    included: Indicators


class Mixture(NamedTuple):
    """The prior of the effects. `variances` has one value for each marker."""

    pi: float
    variances: Floats


@jit
def inclusion_thresholds(
    squares: Floats, noise: float, mixture: Mixture, uniforms: Floats
) -> Floats:
    """Return what rhs^2 / 2c must exceed for each marker to be included.

    Setting these before the sweep takes every logarithm out of its chain of dependent steps.
    """
    prior_odds = mixture.pi / (1.0 - mixture.pi)
    precision = 1.0 / noise
    variances = mixture.variances
    thresholds = np.empty(len(squares))
    for j in range(len(thresholds)):
        inflation = 1.0 + squares[j] * variances[j] * precision
        odds = prior_odds * math.sqrt(inflation) * uniforms[j] / (1.0 - uniforms[j])
        thresholds[j] = fast_log(odds)
    return thresholds


@internal
def _visit_markers(
    working: Residuals,
    new: Effects,
    spreads: Floats,
    normals: Floats,
    thresholds: Floats,
    direction: int,
    first: int,
    right_sides: Floats,
) -> None:
    effects, included = new
    skipped = first if direction > 0 else len(working.squares) - first - len(effects)
    for position in range(len(effects)):
        marker = visit(working, skipped + position, direction)
        j = unsigned(marker - first)
        rhs = cross_product(working, 0, marker) + working.squares[marker] * effects[j]
        score = rhs * spreads[j]
        right_sides[j] = rhs
        included[j] = 0.5 * score * score > thresholds[j]
        effect = spreads[j] * (score + normals[j]) if included[j] else 0.0
        if effect != effects[j]:
            add(working, 0, marker, effects[j] - effect)
        effects[j] = effect


@jit
def gibbs_sweep(
    working: Residuals,
    residuals: Floats,
    noise: float,
    old: Effects,
    variances: Floats,
    normals: Floats,
    thresholds: Floats,
    direction: int,
    first: int,
) -> tuple[Effects, Floats, Floats]:
    """Draw each marker's indicator and effect together, given all of the others.

    The indicator is drawn with the effect integrated out, and then the effect given it. The slab
    of an excluded marker comes from its prior. `residuals` is W e, `noise` is the residual
    variance, and `direction` is 1 or -1. The arrays by marker begin at the marker `first`, and
    may end before the last one.

    Returns the new effects, the change in the genetic values, and each marker's `rhs`.
    """
    n_markers = len(old.slab)
    sd = math.sqrt(noise)
    squares = working.squares[first:]
    effects = np.empty(n_markers)
    spreads = np.empty(n_markers)
    for j in range(n_markers):
        effects[j] = old.slab[j] * old.included[j] * (1.0 / sd)
        spreads[j] = math.sqrt(variances[j] / (noise + squares[j] * variances[j]))

    before = residuals.reshape(1, -1)
    load(working, before, (sd,))
    new = Effects(effects, np.empty(n_markers, np.int8))
    included = new.included
    right_sides = np.empty(n_markers)
    _visit_markers(working, new, spreads, normals, thresholds, direction, first, right_sides)
    for j in range(n_markers):
        from_prior = math.sqrt(variances[j]) * normals[j]
        effects[j] = effects[j] * sd if included[j] else from_prior
    return new, explained(working, before, (sd,)).ravel(), right_sides


@inline
def _evidence(rhs: float, squares: float, ratio: float, pi: float) -> tuple[float, float]:
    """Return (h, w), where pi + (1 - pi) * Bayes factor = exp(h) w and w cannot overflow."""
    shrink = 1.0 / (1.0 + squares * ratio)
    h = 0.5 * rhs * rhs * ratio * shrink
    return h, (1.0 - pi) * math.sqrt(shrink) + pi * exp_negative(h)


@jit
def log_evidence_ratio(
    right_sides: Floats, squares: Floats, noise: float, old: Mixture, pi: float, factor: float
) -> float:
    """Return the sum over markers of log(Z_j(new) / Z_j(old)).

    The new prior has `pi`, and variances `factor` times the old. Z_j normalises the conditional
    that the sweep drew marker j from. Propose the new prior, then sweep under it: the reverse
    move sweeps the other way under the old one, and meets the same right-hand sides. All other
    factors cancel, which leaves this ratio times that of the priors of the parameters.
    """
    log_ratio = 0.0
    precision = 1.0 / noise
    old_pi = old.pi
    variances = old.variances
    ratios = np.empty(len(squares))
    for j in range(len(squares)):
        old_h, old_w = _evidence(right_sides[j], squares[j], variances[j] * precision, old_pi)
        new_h, new_w = _evidence(right_sides[j], squares[j], factor * variances[j] * precision, pi)
        log_ratio += new_h - old_h
        ratios[j] = new_w / old_w
    return log_ratio + log_product(ratios)


@jit
def indicator_sweep(
    working: Residuals,
    residuals: Floats,
    noise: float,
    old: Effects,
    prior_log_odds: float,
    logistics: Floats,
) -> tuple[Indicators, Floats]:
    """Draw each indicator given its slab, for when another sampler owns the slab.

    The log odds of inclusion are log((1 - pi) / pi) + slab rhs - x'Wx slab^2 / 2. Returns the
    indicators, and the change in the genetic values.
    """
    sd = math.sqrt(noise)
    before = residuals.reshape(1, -1)
    load(working, before, (sd,))
    included = old.included.copy()
    for position in range(len(included)):
        j = visit(working, position, 1)
        slab = old.slab[j] / sd
        squares = working.squares[j]
        rhs = cross_product(working, 0, j) + squares * slab * included[j]
        included[j] = logistics[j] < prior_log_odds + slab * rhs - 0.5 * squares * slab**2
        if included[j] != old.included[j]:
            add(working, 0, j, -slab if included[j] else slab)
    return included, explained(working, before, (sd,)).ravel()
