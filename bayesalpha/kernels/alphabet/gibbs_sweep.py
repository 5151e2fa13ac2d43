"""Single-site Gibbs sampling of marker effects: the tuned form of the sweeps in `paper`.

`mixture` has the prior and the notation.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesalpha.kernels.alphabet.mixture import Mixture
from bayesalpha.kernels.genotypes.residual_buffer import (
    Residuals,
    add,
    cross_product,
    expect,
    explained,
    load,
    visit,
)
from bayesalpha.kernels.jit import Floats, Indicators, inline, internal, jit, signed, unsigned

# These two only decide what is fetched into the cache early. They change no result.
_AHEAD = 8
_USUAL_CHI_SQUARED = 2.0


class Effects(NamedTuple):
    """The state of the markers.

    `included` numbers their classes, so it is zero for a marker without an effect. With several
    traits it numbers their categories.
    """

    slab: Floats
    included: Indicators


@jit
def realised(effects: Effects, factors: Floats, unit: float) -> Floats:
    """Return the marker effects, in this `unit`."""
    roots = np.empty(len(factors))
    for k in range(len(roots)):
        roots[k] = math.sqrt(factors[k]) / unit
    slab, included = effects
    result = np.empty(len(slab))
    for j in range(len(result)):
        result[j] = slab[j] * roots[unsigned(included[j])]
    return result


class _Choices(NamedTuple):
    """All that a marker's draw needs but its `rhs`. Tables have a row for each class but zero."""

    spreads: Floats  # The sd of the effect, in each class.
    thresholds: Floats
    bars: Floats  # What rhs^2 must exceed, for any class to pass its threshold.
    normals: Floats


@jit
def _choices(
    squares: Floats, noise: float, mixture: Mixture, thresholds: Floats, normals: Floats
) -> _Choices:
    _, factors, variances = mixture
    spreads = np.empty(thresholds.shape)
    bars = np.full(len(normals), math.inf)
    for k in range(len(spreads)):
        factor = factors[k + 1]
        row = spreads[k]
        to_pass = thresholds[k]
        for j in range(len(row)):
            variance = factor * variances[j]
            given_rhs = variance / (noise + squares[j] * variance)
            row[j] = math.sqrt(given_rhs)
            bars[j] = min(bars[j], 2.0 * to_pass[j] / given_rhs)
    return _Choices(spreads, thresholds, bars, normals)


@inline
def _draw_marker(choices: _Choices, j: int, rhs: float) -> tuple[int, float]:
    """Return the class and the effect. It has no branch, since none could be predicted."""
    spreads, thresholds, _, normals = choices
    chosen = 0
    lead = 0.0
    for k in range(len(spreads)):
        excess = 0.5 * (rhs * spreads[k, j]) ** 2 - thresholds[k, j]
        chosen = max(chosen, (k + 1) * (excess > lead))
        lead = max(lead, excess)
    spread = (chosen > 0) * spreads[unsigned(max(chosen - 1, 0)), j]
    score = rhs * spread
    return chosen, spread * (score + normals[j])


@internal
def _visit_markers(
    working: Residuals,
    new: Effects,
    choices: _Choices,
    direction: int,
    first: int,
    right_sides: Floats,
) -> None:
    effects, included = new
    bars = choices.bars
    squares = working.squares[first:]
    skipped = first if direction > 0 else len(squares) - len(effects)
    for position in range(len(effects)):
        marker = visit(working, skipped + position, direction)
        j = unsigned(marker - first)
        soon = min(unsigned(marker - first + _AHEAD * direction), unsigned(len(effects) - 1))
        may_change = (effects[soon] != 0.0) | (bars[soon] < _USUAL_CHI_SQUARED * squares[soon])
        expect(working, may_change * (first + signed(soon)))
        rhs = cross_product(working, 0, marker) + squares[j] * effects[j]
        right_sides[j] = rhs
        included[j] = 0
        if (rhs * rhs > bars[j]) | (effects[j] != 0.0):
            included[j], effect = _draw_marker(choices, j, rhs)
            add(working, 0, marker, effects[j] - effect)
            effects[j] = effect


@jit
def gibbs_sweep(
    working: Residuals,
    residuals: Floats,
    noise: float,
    old: Effects,
    mixture: Mixture,
    normals: Floats,
    thresholds: Floats,
    direction: int,
    first: int,
) -> tuple[Effects, Floats, Floats]:
    """Draw each marker's class and effect together, given all of the others.

    The class is drawn with the effect integrated out, and then the effect given it. The slab
    of an excluded marker comes from its prior. `residuals` is W e, `noise` is the residual
    variance, and `direction` is 1 or -1. The arrays by marker begin at the marker `first`, and
    may end before the last one.

    Returns the new effects, the change in the genetic values, and each marker's `rhs`.
    """
    _, factors, variances = mixture
    n_markers = len(old.slab)
    sd = math.sqrt(noise)
    choices = _choices(working.squares[first:], noise, mixture, thresholds, normals)
    to_slab = np.zeros(len(factors))
    for k in range(1, len(factors)):
        to_slab[k] = sd / math.sqrt(factors[k])

    before = residuals.reshape(1, -1)
    load(working, before, (sd,))
    new = Effects(realised(old, factors, sd), np.empty(n_markers, np.int8))
    right_sides = np.empty(n_markers)
    _visit_markers(working, new, choices, direction, first, right_sides)
    slab, included = new
    for j in range(n_markers):
        slab[j] *= to_slab[unsigned(included[j])]
    for j in range(n_markers):
        slab[j] += (included[j] == 0) * math.sqrt(variances[j]) * normals[j]
    return new, explained(working, before, (sd,)).ravel(), right_sides


@jit
def indicator_sweep(
    working: Residuals,
    residuals: Floats,
    noise: float,
    old: Effects,
    factors: Floats,
    head_starts: Floats,
) -> tuple[Indicators, Floats]:
    """Draw each class given its slab, for when another sampler owns the slab.

    A class that gives the effect b has the log probability log(pi_jk) + b rhs - x'Wx b^2 / 2. The
    `head_starts` are log(pi_jk) plus Gumbel noise, so the largest sum is a draw. Returns the
    classes, and the change in the genetic values.
    """
    sd = math.sqrt(noise)
    before = residuals.reshape(1, -1)
    load(working, before, (sd,))
    included = old.included.copy()
    for position in range(len(included)):
        j = visit(working, position, 1)
        slab = old.slab[j] / sd
        squares = working.squares[j]
        previous = slab * math.sqrt(factors[included[j]])
        rhs = cross_product(working, 0, j) + squares * previous
        lead = -math.inf
        for k in range(len(factors)):
            effect = slab * math.sqrt(factors[k])
            total = head_starts[k, j] + effect * rhs - 0.5 * squares * effect**2
            if total > lead:
                included[j] = k
                lead = total
        if included[j] != old.included[j]:
            add(working, 0, j, previous - slab * math.sqrt(factors[included[j]]))
    return included, explained(working, before, (sd,)).ravel()
