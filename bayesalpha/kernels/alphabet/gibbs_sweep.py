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
    explained,
    load,
    visit,
)
from bayesalpha.kernels.jit import Floats, Indicators, internal, jit, unsigned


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
        right_sides[j] = rhs
        chosen = 0
        lead = 0.0
        effect = 0.0
        for k in range(len(spreads)):
            score = rhs * spreads[k, j]
            excess = 0.5 * score * score - thresholds[k, j]
            if excess > lead:
                chosen = k + 1
                lead = excess
                effect = spreads[k, j] * (score + normals[j])
        included[j] = chosen
        if effect != effects[j]:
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
    squares = working.squares[first:]
    spreads = np.empty(thresholds.shape)
    to_slab = np.zeros(len(factors))
    for k in range(len(spreads)):
        factor = factors[k + 1]
        to_slab[k + 1] = sd / math.sqrt(factor)
        row = spreads[k]
        for j in range(n_markers):
            variance = factor * variances[j]
            row[j] = math.sqrt(variance / (noise + squares[j] * variance))

    before = residuals.reshape(1, -1)
    load(working, before, (sd,))
    new = Effects(realised(old, factors, sd), np.empty(n_markers, np.int8))
    right_sides = np.empty(n_markers)
    _visit_markers(working, new, spreads, normals, thresholds, direction, first, right_sides)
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
