"""The fused loop, for a likelihood whose response is drawn anew at each iteration.

`Thresholds` and `LatentResponse` come first. They need each record, so this loop also has the
records' design, and it makes the sums by level itself.

The liabilities of scores and the effects hold each other in place, so their scale moves in short
steps. With far more markers than records, a few of the markers can follow new liabilities. So some
sweeps are made in parts, with those two updates before each part. Each marker is still drawn once.
The other sweeps are whole, because the joint move of the prior needs that.
"""

from typing import NamedTuple

import numpy as np

from bayesalpha.kernels.alphabet.fused_loop import after_sweep, draw_unused_slabs, sweep
from bayesalpha.kernels.alphabet.loop_state import LoopState, Wanted, multiply_all, scale_variances
from bayesalpha.kernels.genotypes.residual_buffer import Residuals
from bayesalpha.kernels.genotypes.reweighing import reweigh
from bayesalpha.kernels.jit import Floats, Mask, inline, internal, jit
from bayesalpha.kernels.likelihoods.response import Observations, draw_residuals, residual_sds
from bayesalpha.kernels.likelihoods.stretch import (
    COST_SIZE,
    add_chi_squared_cost,
    add_gamma_cost,
    add_normal_cost,
)
from bayesalpha.kernels.likelihoods.thresholds import Priors, Scores, move_thresholds
from bayesalpha.kernels.normal.design_loop import RecordDesign, reweigh_shifts
from bayesalpha.kernels.normal.level_sums import LevelSums, SparseRows, set_record_weights

_SHARE_IN_PARTS = 0.5


class Latent(NamedTuple):
    """The records, and their `predictor` at the start.

    The loop fills in those of the `priors` that change. Among the effects of the design,
    `stretched` marks those that the move of the thresholds multiplies, and `intercept_at` is the
    place of the intercept, or -1. A sweep in parts has `n_parts` of them.
    """

    observations: Observations
    z: SparseRows
    transposed: SparseRows
    predictor: Floats
    moves_thresholds: bool
    priors: Priors
    stretched: Mask
    intercept_at: int
    n_parts: int


@internal
def _add_product(z: SparseRows, by_level: Floats, factor: float, into: Floats) -> None:
    for i in range(len(into)):
        for entry in range(z.starts[i], z.starts[i + 1]):
            into[i] += factor * z.entries[entry] * by_level[z.columns[entry]]


@jit
def _by_level(
    n_levels: int,
    state: LoopState,
    with_genetic: bool,
    design: RecordDesign | None,
    chosen: Mask,
) -> Floats:
    """Return what the genetic values and the `chosen` effects of the design give each level."""
    values = np.zeros(n_levels)
    for i in range(len(state.genetic) * with_genetic):
        values[i] = state.genetic[i]
    if design is not None:
        effects, levels, _, _ = design.effects
        for k in range(len(chosen)):
            values[levels[k]] += chosen[k] * effects[k]
    return values


@jit
def _add_design_cost(cost: Floats, design: RecordDesign, stretched: Mask) -> None:
    factors = design.factors
    for k in range(len(factors.variances)):
        if stretched[factors.starts[k]]:
            df = factors.dfs[k, 0]
            add_chi_squared_cost(cost, factors.variances[k], df, factors.scales[k, 0] / df)
    values, _, means, precisions = design.effects
    for k in range(factors.starts[-1], len(values)):
        if stretched[k]:
            add_normal_cost(cost, values[k], means[k], precisions[k])


@jit
def _intercept_gap(design: RecordDesign, at: int, otherwise: float) -> float:
    values, _, means, _ = design.effects
    return otherwise if at < 0 else means[at] - values[at]


@jit
def _move_design(design: RecordDesign, latent: Latent, shift: float, factor: float) -> None:
    values, _, _, _ = design.effects
    factors = design.factors
    for k in range(len(values)):
        values[k] *= factor if latent.stretched[k] else 1.0
        values[k] += shift if k == latent.intercept_at else 0.0
    for k in range(len(factors.variances)):
        factors.variances[k] *= factor**2 if latent.stretched[factors.starts[k]] else 1.0


@jit
def _thresholds(
    latent: Latent,
    n_levels: int,
    design: RecordDesign | None,
    state: LoopState,
    wanted: Wanted,
    predictor: Floats,
    rng: np.random.Generator,
) -> None:
    """`Thresholds`. It keeps the `predictor` up to date."""
    s = state.scalars
    observations = latent.observations
    stretched = np.zeros(len(predictor))
    by_level = _by_level(n_levels, state, wanted.scaling, design, latent.stretched)
    _add_product(latent.z, by_level, 1.0, stretched)
    cost = np.zeros(COST_SIZE)
    if wanted.scaling and wanted.scale:
        add_gamma_cost(cost, s.scale, s.shape, s.rate)
    elif wanted.scaling:
        add_chi_squared_cost(cost, state.variances[0], s.df, s.scale)
    intercept_gap = s.mean - s.intercept
    if design is not None:
        _add_design_cost(cost, design, latent.stretched)
        intercept_gap = _intercept_gap(design, latent.intercept_at, intercept_gap)

    given = latent.priors
    priors = Priors(
        given.moves_intercept, intercept_gap, given.intercept_precision, given.stretches, cost,
        given.moves_gaps, given.shape, given.rate,
    )  # fmt: skip
    sds = residual_sds(observations, s.noise)
    scores = Scores(observations.categories, predictor, sds, stretched)
    shift, factor = move_thresholds(scores, priors, observations.cuts, rng)

    for i in range(len(predictor)):
        predictor[i] += shift + (factor - 1.0) * stretched[i]
    if wanted.scaling:
        multiply_all(state.slab, factor)
        multiply_all(state.genetic, factor)
        scale_variances(state, wanted, factor**2)
        s.drift *= factor
    if wanted.intercept:
        s.intercept += shift
    if design is not None:
        _move_design(design, latent, shift, factor)


@internal
def _set_sums(records: LevelSums, z: SparseRows, weights: Floats, residuals: Floats) -> None:
    for level in range(len(records.sums)):
        records.sums[level] = 0.0
    records.squares[0] = 0.0
    for i in range(len(residuals)):
        weighted = weights[i] * residuals[i]
        records.squares[0] += weighted * residuals[i]
        for entry in range(z.starts[i], z.starts[i + 1]):
            records.sums[z.columns[entry]] += z.entries[entry] * weighted


@inline
def _part_of(state: LoopState, markers: slice) -> LoopState:
    slab, included, variances, mixing, genetic, classes, scalars = state
    variances = variances[markers] if len(variances) > 1 else variances
    return LoopState(
        slab[markers], included[markers], variances, mixing[markers], genetic, classes, scalars
    )


@jit
def _add_terms(
    latent: Latent,
    n_levels: int,
    design: RecordDesign | None,
    state: LoopState,
    factor: float,
    predictor: Floats,
) -> Floats:
    """Return the `predictor`, plus `factor` times the part that the loop changes."""
    by_level = _by_level(n_levels, state, True, design, np.ones(len(latent.stretched), np.bool_))
    by_level[len(state.genetic)] += state.scalars.intercept
    total = predictor.copy()
    _add_product(latent.z, by_level, factor, total)
    return total


@inline
def _renew_response(
    working: Residuals,
    records: LevelSums,
    design: RecordDesign | None,
    state: LoopState,
    latent: Latent,
    predictor: Floats,
    rng: np.random.Generator,
) -> None:
    """`LatentResponse`. It sets the `records`, and any new weights."""
    s = state.scalars
    dispersion = latent.observations.dispersion
    residuals, s.noise = draw_residuals(latent.observations, predictor, s.noise, rng)
    if dispersion.df[0] < np.inf:
        set_record_weights(records, latent.z, latent.transposed, dispersion.working_weights)
        reweigh(working, records.weights[: len(state.genetic)])
        if design is not None:
            reweigh_shifts(records, design)
    _set_sums(records, latent.z, dispersion.working_weights, residuals)


@jit
def iterate_with_latent(
    working: Residuals,
    records: LevelSums,
    design: RecordDesign | None,
    state: LoopState,
    wanted: Wanted,
    count: int,
    rng: np.random.Generator,
    latent: Latent,
) -> None:
    """Do as `iterate`."""
    n_markers = len(state.slab)
    normals = np.empty(n_markers)
    used = np.ones(n_markers, np.int8)
    n_levels = len(records.sums)
    rest = _add_terms(latent, n_levels, design, state, -1.0, latent.predictor)
    for _ in range(count):
        is_in_parts = latent.n_parts > 1 and rng.random() < _SHARE_IN_PARTS
        n_parts = latent.n_parts if is_in_parts else 1
        for number in range(n_parts):
            predictor = _add_terms(latent, n_levels, design, state, 1.0, rest)
            if latent.moves_thresholds:
                _thresholds(latent, n_levels, design, state, wanted, predictor, rng)
            _renew_response(working, records, design, state, latent, predictor, rng)
            first = number * n_markers // n_parts
            markers = slice(first, (number + 1) * n_markers // n_parts)
            part = _part_of(state, markers)
            sweep(working, records, part, wanted, normals[markers], used[markers], first, rng)
        after_sweep(working, records, design, state, wanted, rng)
    draw_unused_slabs(state, rng)
