"""Whole iterations of a single-trait model with one set of markers, and perhaps a formula.

On a few hundred records, returning to Python between the steps would take longer than the steps.
This loop calls the same conditionals as the updates in `step_methods`, in the same order. It has
only the sums of the residuals, and the writing of each draw into the state.
"""

import math

import numpy as np

from bayesalpha.kernels.alphabet.gibbs_sweep import Effects, gibbs_sweep, realised
from bayesalpha.kernels.alphabet.hyperparameters import (
    draw_common_variance,
    draw_horseshoe_mixing,
    draw_laplace_mixing,
    draw_locus_variances,
    stretch_unused,
)
from bayesalpha.kernels.alphabet.joint_proposals import (
    PLAIN_SWEEPS,
    draw_distance,
    is_accepted,
    next_stride,
    propose_factor,
    scan_direction,
    shift_odds,
    tuning_rate,
)
from bayesalpha.kernels.alphabet.loop_state import (
    LoopState,
    Wanted,
    add_genetic,
    copy_into,
    log_prior_of_scaling,
    multiply_all,
    scale_variances,
    slab_variances,
)
from bayesalpha.kernels.alphabet.mixture import (
    Mixture,
    expected_variance,
    inclusion_thresholds,
    log_evidence_ratio,
)
from bayesalpha.kernels.conjugate import (
    count_classes,
    draw_location,
    draw_probs,
    draw_scale,
    draw_variance,
)
from bayesalpha.kernels.genotypes.matrix import MAX_DRIFT, product
from bayesalpha.kernels.genotypes.residual_buffer import Residuals
from bayesalpha.kernels.genotypes.tiles import Design
from bayesalpha.kernels.jit import Floats, Indicators, hot, inline, jit, signed
from bayesalpha.kernels.log_priors import (
    log_dirichlet_prior,
)
from bayesalpha.kernels.normal.design_loop import RecordDesign, draw_design
from bayesalpha.kernels.normal.level_sums import LevelSums, add_to_levels
from bayesalpha.kernels.numerics.uniforms import fill_uniforms


@jit
def _propose(
    state: LoopState, wanted: Wanted, squares: Floats, old: Mixture, line: int, distance: float
) -> tuple[Mixture, float, float]:
    """Return the new prior, the factor of the variances, and the log ratio of the priors."""
    probs, alphas, factors, _ = state.classes
    variances = old.variances.copy()
    new = Mixture(old.probs, factors, variances)
    factor = math.exp(distance)
    log_ratio = 0.0
    if wanted.probs:
        shifted, log_ratio = shift_odds(probs, line, distance)
        log_ratio += log_dirichlet_prior(shifted, alphas) - log_dirichlet_prior(probs, alphas)
        new = Mixture(shifted.reshape(-1, 1), factors, variances)
        factor = expected_variance(squares, old) / expected_variance(squares, new)
    if not wanted.scaling:
        return new, 1.0, log_ratio
    multiply_all(variances, factor)
    return new, factor, log_ratio + log_prior_of_scaling(state, wanted, factor)


@hot
def _renew(normals: Floats, used: Indicators, rng: np.random.Generator) -> None:
    for j in range(len(normals)):
        if used[j]:
            normals[j] = rng.standard_normal()


@jit
def _thresholds(
    squares: Floats, noise: float, mixture: Mixture, rng: np.random.Generator
) -> Floats:
    if len(mixture.factors) == 2 and mixture.probs[0, 0] == 0.0:
        return np.full((1, len(squares)), -math.inf)
    uniforms = np.empty((len(mixture.factors) - 1, len(squares)))
    fill_uniforms(uniforms.ravel(), signed(rng.random() * 2.0**63))
    return inclusion_thresholds(squares, noise, mixture, uniforms)


@jit
def sweep(
    working: Residuals,
    records: LevelSums,
    state: LoopState,
    wanted: Wanted,
    normals: Floats,
    used: Indicators,
    first: int,
    rng: np.random.Generator,
) -> None:
    """`GibbsSweep`, or `JointSweep`. It draws only those `normals` that the last one has `used`.

    The `state` may have only some of the markers, from the `first`. No joint move is made then.
    """
    _renew(normals, used, rng)
    s = state.scalars
    slab, included, _, _, genetic, classes, _ = state
    squares = working.squares[first : first + len(slab)]
    is_whole = len(slab) == len(working.squares)
    s.visits += is_whole
    is_under_way = s.visits > PLAIN_SWEEPS or not wanted.tuning
    joint = (wanted.probs or wanted.scaling) and is_whole and is_under_way
    line = int(s.visits) % len(classes.strides)
    old = Mixture(classes.probs.reshape(-1, 1), classes.factors, slab_variances(state))
    mixture, factor, log_ratio = old, 1.0, 0.0
    if joint:
        distance = draw_distance(classes.strides[line], rng)
        mixture, factor, log_ratio = _propose(state, wanted, squares, old, line, distance)
    residuals = records.sums[: len(genetic)]
    thresholds = _thresholds(squares, s.noise, mixture, rng)
    new, change, rhs = gibbs_sweep(
        working, residuals, s.noise, Effects(slab, included), mixture,
        normals, thresholds, scan_direction(rng), first,
    )  # fmt: skip
    for j in range(len(used)):
        used[j] = new.included[j]
    if joint:
        log_ratio += log_evidence_ratio(rhs, squares, s.noise, old, mixture)
        accepted = is_accepted(log_ratio, rng)
        rate = tuning_rate(wanted.tuning, s.visits, len(classes.strides))
        classes.strides[line] = next_stride(classes.strides[line], accepted, rate)
        if not accepted:
            return
        copy_into(mixture.probs.ravel(), classes.probs)
        scale_variances(state, wanted, factor)
    for j in range(len(slab)):
        slab[j] = new.slab[j]
        included[j] = new.included[j]
    add_genetic(records, state, change)
    s.drift += len(slab) / len(working.squares)


@jit
def _rescale(
    records: LevelSums, state: LoopState, wanted: Wanted, rng: np.random.Generator
) -> None:
    """`Rescale`."""
    genetic = state.genetic
    squares = 0.0
    cross = 0.0
    for i in range(len(genetic)):
        squares += records.weights[i] * genetic[i] ** 2
        cross += genetic[i] * records.sums[i]
    c, threshold = propose_factor(squares, cross, state.scalars.noise, rng)
    if log_prior_of_scaling(state, wanted, c * c) > threshold:
        multiply_all(state.slab, c)
        changes = genetic.copy()
        multiply_all(changes, c - 1.0)
        add_genetic(records, state, changes)
        scale_variances(state, wanted, c * c)
        state.scalars.drift *= abs(c)


@jit
def _refresh(design: Design, records: LevelSums, state: LoopState) -> None:
    effects = realised(Effects(state.slab, state.included), state.classes.factors, np.float64(1.0))
    errors = product(design, effects)
    for i in range(len(errors)):
        errors[i] -= state.genetic[i]
    add_genetic(records, state, errors)
    state.scalars.drift = 0.0


@jit
def _marker_variances(state: LoopState, wanted: Wanted, rng: np.random.Generator) -> None:
    """`MarkerVariance`."""
    slab, included, variances, mixing, _, _, s = state
    used = included if wanted.included_only else np.ones(len(slab), np.int8)
    if wanted.per_locus:
        new = draw_locus_variances(slab, used, mixing, s.df, s.scale, rng)
    else:
        new = np.full(1, draw_common_variance(slab, used, mixing, s.df, s.scale, rng))
    if wanted.included_only:
        stretch_unused(slab, used, variances, new)
    copy_into(new, variances)


@jit
def _hyperparameters(state: LoopState, wanted: Wanted, rng: np.random.Generator) -> None:
    """`LocalScales`, `MixingVariances`, `MarkerVariance`, `MarkerScale` and `Pi`."""
    slab, included, variances, mixing, _, classes, s = state
    if wanted.horseshoe:
        copy_into(draw_horseshoe_mixing(slab, variances[0], mixing, rng), mixing)
    if wanted.laplace:
        copy_into(draw_laplace_mixing(slab, variances[0], rng), mixing)
    if wanted.variance:
        _marker_variances(state, wanted, rng)
    if wanted.scale:
        s.scale = draw_scale(variances, s.df, s.shape, s.rate, rng)
    if wanted.probs:
        counts = count_classes(included, len(classes.probs))
        copy_into(draw_probs(counts, classes.alphas, rng), classes.probs)


@jit
def _design(
    records: LevelSums, design: RecordDesign | None, state: LoopState, rng: np.random.Generator
) -> None:
    if design is not None:
        state.scalars.noise = draw_design(records, design, state.scalars.noise, rng)


@jit
def _likelihood(
    records: LevelSums, state: LoopState, wanted: Wanted, rng: np.random.Generator
) -> None:
    """`Intercept` and `ResidualVariance`."""
    s = state.scalars
    if wanted.intercept:
        ones = np.full(1, len(state.genetic), np.uint32)  # The level after the individuals.
        weight = records.weights[ones[0]]
        total = records.sums[ones[0]] + weight * s.intercept
        new = draw_location(total / s.noise, weight / s.noise, s.mean, s.precision, rng)
        add_to_levels(records, ones, np.full(1, new - s.intercept))
        s.intercept = new
    if wanted.noise:
        squares = records.squares[0]
        s.noise = draw_variance(squares, records.n_records, s.noise_df, s.noise_scale, rng)


@inline
def after_sweep(
    working: Residuals,
    records: LevelSums,
    design: RecordDesign | None,
    state: LoopState,
    wanted: Wanted,
    rng: np.random.Generator,
) -> None:
    """Make each of the other updates once."""
    if wanted.scaling:
        _rescale(records, state, wanted, rng)
    if not state.scalars.drift < MAX_DRIFT:
        _refresh(working.design, records, state)
    _hyperparameters(state, wanted, rng)
    _design(records, design, state, rng)
    _likelihood(records, state, wanted, rng)


@jit
def draw_unused_slabs(state: LoopState, rng: np.random.Generator) -> None:
    """Draw the slab of each excluded marker. No update reads those, so once is enough."""
    variances = slab_variances(state)
    for j in range(len(variances)):
        if not state.included[j]:
            state.slab[j] = math.sqrt(variances[j]) * rng.standard_normal()


@jit
def iterate(
    working: Residuals,
    records: LevelSums,
    design: RecordDesign | None,
    state: LoopState,
    wanted: Wanted,
    count: int,
    rng: np.random.Generator,
) -> None:
    """Advance the chain by `count` iterations."""
    normals = np.empty(len(state.slab))
    used = np.ones(len(normals), np.int8)
    for _ in range(count):
        sweep(working, records, state, wanted, normals, used, signed(0), rng)
        after_sweep(working, records, design, state, wanted, rng)
    draw_unused_slabs(state, rng)
