"""The updates of fixed effects and of random factors, for the fused loop of one trait.

They call the same conditionals as the updates in `step_methods`, on the sums of `level_sums`.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesalpha.kernels.conjugate import draw_levels, draw_variance
from bayesalpha.kernels.jit import Floats, Indices, jit
from bayesalpha.kernels.normal.collapsed_variances import Posterior, slide_one_trait
from bayesalpha.kernels.normal.level_sums import Levels, LevelSums, add_to_levels, lower_squares
from bayesalpha.kernels.numerics.small_matrices import draw_normal
from bayesalpha.kernels.numerics.sums import inner


class Effects(NamedTuple):
    """The effects of every factor and then the fixed ones, each with its level and its prior."""

    values: Floats
    levels: Levels
    means: Floats
    precisions: Floats


class Factors(NamedTuple):
    """A row for each random factor. A pair is for its variance, and for that of the residuals."""

    starts: Indices  # Where its effects begin, and where those of the last end.
    variances: Floats
    dfs: Floats  # A pair, which has zero for a variance that is known.
    scales: Floats  # A pair: df times the scale.
    directions: Floats  # Along which the pair of log sds slides: one for each unknown variance.


class Shifts(NamedTuple):
    """The directions of the joint draw. Each moves a run of effects that share one prior."""

    firsts: Indices  # The first of those effects.
    starts: Indices  # Where its amounts begin in `directions`, and where those of the last end.
    directions: Floats
    gram: Floats  # Of the directions, through Z'WZ.
    pulls: Floats  # What a unit of each takes from the sums.


class RecordDesign(NamedTuple):
    """All of a model but its markers and its residual variance."""

    effects: Effects
    factors: Factors
    shifts: Shifts


@jit
def _draw_factor(
    records: LevelSums, design: RecordDesign, k: int, noise: float, rng: np.random.Generator
) -> float:
    """`CollapsedRidge` and `MarkerVariance`, for one factor. Returns the residual variance."""
    factors = design.factors
    span = slice(factors.starts[k], factors.starts[k + 1])
    effects = design.effects.values[span]
    levels = design.effects.levels[span]
    weights = np.empty(len(levels))
    rotated = np.empty((1, len(levels)))
    squares = records.squares[0]  # It becomes that of the residuals without this factor.
    for i in range(len(levels)):
        weights[i] = records.weights[levels[i]]
        total = records.sums[levels[i]] + weights[i] * effects[i]
        squares += effects[i] * (total + records.sums[levels[i]])
        rotated[0, i] = total / math.sqrt(weights[i]) if weights[i] > 0.0 else 0.0

    dfs = factors.dfs[k]
    scales = factors.scales[k]
    posterior = Posterior(
        weights, rotated, np.full((1, 1), squares), records.n_records, dfs, scales.reshape(2, 1, 1)
    )
    state = np.empty(2)
    state[0] = 0.5 * math.log(factors.variances[k])
    state[1] = 0.5 * math.log(noise)
    n_unknown = int(dfs[0] > 0.0) + int(dfs[1] > 0.0)
    slide_one_trait(posterior, state, factors.directions[k, :n_unknown], rng)
    variance = math.exp(2.0 * state[0]) if dfs[0] else factors.variances[k]
    noise = math.exp(2.0 * state[1]) if dfs[1] else noise

    changes = draw_levels(rotated[0], weights, variance, noise, rng)
    for i in range(len(levels)):
        effects[i], changes[i] = changes[i], changes[i] - effects[i]
    add_to_levels(records, levels, changes)
    if dfs[0]:
        scale = scales[0] / dfs[0]
        variance = draw_variance(inner(effects, effects), len(effects), dfs[0], scale, rng)
    factors.variances[k] = variance
    design.effects.precisions[span] = 1.0 / variance
    return noise


@jit
def _add_multiple(values: Floats, factor: float, into: Floats) -> None:
    for k in range(len(values)):
        into[k] += factor * values[k]


@jit
def _locate(
    records: LevelSums, design: RecordDesign, noise: float, rng: np.random.Generator
) -> None:
    """`Location`."""
    values, levels, means, precisions = design.effects
    firsts, starts, directions, gram, pulls = design.shifts
    sums = np.empty(len(values))
    gaps = np.empty(len(values))
    for k in range(len(values)):
        sums[k] = records.sums[levels[k]]
        gaps[k] = precisions[k] * (means[k] - values[k])
    count = len(firsts)
    products = np.empty(count)
    rhs = np.empty(count)
    normals = np.empty(count)
    lhs = np.empty((count, count))
    for d in range(count):
        direction = directions[starts[d] : starts[d + 1]]
        products[d] = inner(direction, sums[firsts[d] :])
        rhs[d] = products[d] / noise + inner(direction, gaps[firsts[d] :])
        normals[d] = rng.standard_normal()
        for other in range(count):
            lhs[d, other] = gram[d, other] / noise
        lhs[d, d] += precisions[firsts[d]]
    amounts = draw_normal(lhs, rhs, normals)
    explained = 0.0
    for d in range(count):
        _add_multiple(directions[starts[d] : starts[d + 1]], amounts[d], values[firsts[d] :])
        _add_multiple(pulls[d], -amounts[d], records.sums)
        explained += amounts[d] * (2.0 * products[d] - inner(gram[d], amounts))
    lower_squares(records, explained)


@jit
def reweigh_shifts(records: LevelSums, design: RecordDesign) -> None:
    """Compute the shifts' `pulls` and `gram` again, in place, after the weights have changed."""
    firsts, starts, directions, gram, pulls = design.shifts
    _, levels, _, _ = design.effects
    for d in range(len(firsts)):
        pull = pulls[d]
        pull[:] = 0.0
        for k in range(starts[d + 1] - starts[d]):
            level = levels[firsts[d] + k]
            for entry in range(records.starts[level], records.starts[level + np.uint32(1)]):
                pull[records.others[entry]] += records.entries[entry] * directions[starts[d] + k]
        for other in range(len(firsts)):
            gram[d, other] = 0.0
            for k in range(starts[other + 1] - starts[other]):
                gram[d, other] += directions[starts[other] + k] * pull[levels[firsts[other] + k]]


@jit
def draw_design(
    records: LevelSums, design: RecordDesign, noise: float, rng: np.random.Generator
) -> float:
    """Update each factor and then the fixed effects, and return the residual variance."""
    for k in range(len(design.factors.variances)):
        noise = _draw_factor(records, design, k, noise, rng)
    _locate(records, design, noise, rng)
    return noise
