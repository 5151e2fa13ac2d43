"""One whole iteration of the dynamic QTL sampler (Min et al. 2011), and a loop over those.

An iteration takes a fraction of a millisecond, so the loop is compiled too.
"""

from typing import NamedTuple

import numpy as np

from bayesalpha.kernels.conjugate import draw_variance
from bayesalpha.kernels.dynamic.curves import (
    Curves,
    Reduced,
    by_group,
    reduce,
    residual_squares,
    scores,
)
from bayesalpha.kernels.dynamic.effects import (
    Architecture,
    genetic_coefficients,
    log_priors,
    propose_effects,
    start_fit,
    swap_effect,
    sweep_effects,
)
from bayesalpha.kernels.dynamic.mean_curves import FreeCurves, draw_curves
from bayesalpha.kernels.dynamic.positions import Genome, move_with_effects, move_with_genotypes
from bayesalpha.kernels.jit import Floats, Indicators, Indices, jit
from bayesalpha.kernels.numerics.small_matrices import bartlett, cross

_SWAP_SHARE = 0.2


class Unknowns(NamedTuple):
    """The rest of the state, changed in place. `genotypes` is empty unless they are sampled."""

    loci: Indices
    genotypes: Indicators
    curves: Floats  # The mean curve, and then that of each fixed effect.
    deviations: Floats
    factor: Floats  # Of the covariance of the deviations.
    noise: Floats  # The residual variance, as one element.


class Priors(NamedTuple):
    """The priors, and which of the unknowns to update."""

    free: FreeCurves
    df: float
    scale: Floats
    noise_df: float
    noise_scale: float
    updates: tuple[bool, bool, bool]  # The QTL, the covariance, the noise.


@jit
def _update_qtl(
    data: Curves,
    genome: Genome,
    reduced: Reduced,
    qtl: Architecture,
    state: Unknowns,
    priors: Priors,
    tuned: bool,
    rng: np.random.Generator,
) -> None:
    """Update the fixed curves and the QTL with the deviations integrated out. Then redraw those."""
    curve_scores = scores(data, reduced, data.design @ state.curves + genetic_coefficients(qtl))
    if len(priors.free.rows):
        draw_curves(data, reduced, curve_scores, state.curves, priors.free, rng)
    fit = start_fit(data.groups, reduced.precisions, curve_scores)
    if tuned:
        sweep_effects(qtl, fit, rng)
        if rng.random() < _SWAP_SHARE:
            swap_effect(qtl, fit, rng)
    else:
        propose_effects(qtl, fit, rng)
    if state.genotypes.size:
        move_with_genotypes(genome, qtl, fit, state.loci, state.genotypes, tuned, rng)
    else:
        move_with_effects(genome, qtl, fit, state.loci, tuned, rng)
    spread = by_group(reduced.roots, data.groups, rng.standard_normal(curve_scores.shape))
    np.add(fit.scores.T @ (state.factor @ state.factor.T), spread, state.deviations)


@jit
def _update_variances(
    data: Curves,
    reduced: Reduced,
    qtl: Architecture,
    state: Unknowns,
    priors: Priors,
    corrected: bool,
    rng: np.random.Generator,
) -> Reduced:
    """Propose each variance from the paper's conditional, and accept on the prior of the effects.

    That prior depends on both variances, which the printed conditionals overlook.
    """
    size = len(state.factor)
    deviations = state.deviations
    current = log_priors(qtl, start_fit(data.groups, reduced.precisions, deviations[:0]))
    for which in (1, 2):
        if not priors.updates[which]:
            continue
        factor = state.factor.copy()
        noise = state.noise[0]
        if which == 1:
            chi_squares = np.empty((1, size))
            scale = priors.scale + cross(deviations, deviations)
            for k in range(size):
                chi_squares[0, k] = rng.chisquare(priors.df + len(deviations) - (size - 1 - k))
            normals = rng.standard_normal((1, size * size))
            factor = bartlett(scale.reshape(1, size, size), chi_squares, normals)[0]
        else:
            means = data.design @ state.curves + genetic_coefficients(qtl)
            squares = residual_squares(data, means + deviations)
            noise = draw_variance(squares, data.n_records, priors.noise_df, priors.noise_scale, rng)
        proposed = reduce(data.grams, factor, noise)
        new = log_priors(qtl, start_fit(data.groups, proposed.precisions, deviations[:0]))
        if not corrected or -rng.standard_exponential() < new - current:
            state.factor[:] = factor
            state.noise[0] = noise
            reduced = proposed
            current = new
    return reduced


@jit
def iterate(
    data: Curves,
    genome: Genome,
    qtl: Architecture,
    state: Unknowns,
    priors: Priors,
    count: int,
    uncorrected: int,
    tuned: bool,
    rng: np.random.Generator,
) -> None:
    """Run `count` iterations in place. The first `uncorrected` accept every proposed variance."""
    reduced = reduce(data.grams, state.factor, state.noise[0])
    for number in range(count):
        if priors.updates[0]:
            _update_qtl(data, genome, reduced, qtl, state, priors, tuned, rng)
        reduced = _update_variances(data, reduced, qtl, state, priors, number >= uncorrected, rng)
