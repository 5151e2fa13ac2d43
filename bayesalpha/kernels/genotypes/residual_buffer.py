"""The residuals that a sweep keeps up to date as it changes one effect after another.

They are float32, weighted, and in units of the residual sd, so that they serve any phenotype. The
genotypes are read a block of markers at a time: once for every x_j' W e of the block, and once to
apply its changes. In between, the block's own X'WX carries each change to the other markers. That
is the same chain as one marker at a time.

Packed genotypes meet the residuals rounded to 16 bits. The error is usually 1e-4 of the standard
error of x_j' W e, and does not accumulate, because the float32 values are kept. The unit of
rounding follows the largest residual, so one wild record can make it too coarse. Then the sweep
works in float64.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayesalpha.kernels.genotypes.matrix import (
    BLOCK,
    Design,
    Moments,
    add_columns,
    aligned_zeros,
    centred_dot,
)
from bayesalpha.kernels.genotypes.simd_loops import (
    ROUNDED_LIMIT,
    ROUNDED_SPAN,
    round_values,
    rounded_dot,
    row_dot,
    total_and_largest,
)
from bayesalpha.kernels.jit import Floats, Indices, Singles, hot, inline, jit

_LARGEST_ERROR = 0.003  # Of x_j' W e, in its standard errors.


class Residuals(NamedTuple):
    """The working arrays. Each has a row for each trait.

    `exact` has no rows unless the sweep works in float64. Then it replaces `values`, and `dots` has
    only what the block's own changes add to `exact_dots`.
    """

    values: Singles
    dots: Singles  # x_j' W e for the markers of the block.
    amounts: Floats  # The changes to apply when the block is done.
    rounded: NDArray[np.int16]
    block: Indices  # Its first marker.
    exact: Floats
    exact_dots: Floats
    exact_weights: Floats


@jit
def rounding_error(largest: float, least_weight: float) -> float:
    """Return a bound on the sd of the error that 16 bits give x_j' W e, in its standard errors.

    Each residual's error is uniform over one unit, so the product's has the variance
    x'x unit^2 / 12. The squared standard error is x'Wx.
    """
    return largest / (ROUNDED_LIMIT - 1) / math.sqrt(12.0 * least_weight)


@jit
def load(
    design: Design, weights: Singles | None, residuals: Floats, sds: tuple[float, ...]
) -> Residuals:
    """Return the working form of W E, which has a row for each trait."""
    size = len(sds)
    count = design.n_individuals
    values = aligned_zeros(size, count, np.float32)
    rounded = aligned_zeros(1, count, np.int16)[0]
    largest = 0.0
    for k in range(size):
        for i in range(count):
            values[k, i] = residuals[k, i] / sds[k]
        largest = max(largest, total_and_largest(values[k])[1])
    least_weight = 1.0 if weights is None else np.float64(weights[:count].min())
    is_exact = rounding_error(largest, least_weight) > _LARGEST_ERROR
    exact = np.zeros((size * is_exact, len(rounded)))
    exact_weights = np.ones(len(rounded) * is_exact)
    for k in range(len(exact)):
        for i in range(count):
            exact[k, i] = residuals[k, i] / sds[k]
            if weights is not None:
                exact_weights[i] = weights[i]
    dots = np.zeros((size, BLOCK), np.float32)
    amounts = np.zeros((size, BLOCK))
    block = np.zeros(1, np.int64)
    exact_dots = np.zeros((size, BLOCK))
    return Residuals(values, dots, amounts, rounded, block, exact, exact_dots, exact_weights)


@hot
def _apply_changes(design: Design, weights: Singles | None, working: Residuals) -> None:
    for k in range(len(working.values)):
        start = working.block[0]
        amounts = working.amounts[k]
        if len(working.exact):
            add_columns(design, start, amounts, working.exact_weights, working.exact[k])
        else:
            add_columns(design, start, amounts, weights, working.values[k])
        for place in range(BLOCK):
            amounts[place] = 0.0


@hot
def _read_exactly(design: Design, working: Residuals, start: int, stop: int) -> None:
    for k in range(len(working.exact)):
        values = working.exact[k]
        total = 0.0
        for i in range(design.n_individuals):
            total += values[i]
        for j in range(start, stop):
            dot = row_dot(design.dosages, values, j, j + 4)
            working.exact_dots[k, j - start] = centred_dot(design, j, dot, values, total)
            working.dots[k, j - start] = 0.0


@hot
def _read_block(design: Design, working: Residuals, start: int, direction: int) -> None:
    rows = design.dosages
    rounded = working.rounded
    stop = min(start + BLOCK, len(rows))
    ahead = BLOCK * direction
    working.block[0] = start
    if len(working.exact):
        _read_exactly(design, working, start, stop)
        return
    for k in range(len(working.values)):
        values = working.values[k]
        total, largest = total_and_largest(values)
        if rows.shape[1] == len(values):
            for j in range(start, stop):
                dot = row_dot(rows, values, j, j + 4)
                working.dots[k, j - start] = centred_dot(design, j, dot, values, total)
            continue
        unit = max(largest, 1e-30) / (ROUNDED_LIMIT - 1)
        rounded_total = round_values(values, 1.0 / unit, rounded)
        for j in range(start, stop):
            signed = -rounded_total
            for first in range(0, len(values), ROUNDED_SPAN):
                span = rounded[first : first + ROUNDED_SPAN]
                signed += rounded_dot(rows, span, j, j + ahead, first)
            dot = 2.0 * unit * signed
            working.dots[k, j - start] = centred_dot(design, j, dot, values, unit * rounded_total)


@inline
def visit(
    design: Design, weights: Singles | None, working: Residuals, position: int, direction: int
) -> int:
    """Return the marker at this `position` of a scan, ready for `cross_product` and `add`."""
    j = position if direction > 0 else len(design.means) - 1 - position
    if position == 0 or j & -BLOCK != working.block[0]:
        _apply_changes(design, weights, working)
        _read_block(design, working, j & -BLOCK, direction)
    return j


@inline
def cross_product(working: Residuals, trait: int, j: int) -> float:
    """Return x_j' W e."""
    place = j & (BLOCK - 1)
    return working.exact_dots[trait, place] + np.float64(working.dots[trait, place])


@inline
def add(moments: Moments, working: Residuals, trait: int, j: int, amount: float) -> None:
    """Add amount * x_j to the residuals. Call it at most once for each trait and visit."""
    working.amounts[trait, j & (BLOCK - 1)] = amount
    for place in range(BLOCK):
        working.dots[trait, place] += np.float32(amount) * moments.gram[j, place]


@jit
def explained(
    design: Design,
    weights: Singles | None,
    working: Residuals,
    before: Floats,
    sds: tuple[float, ...],
) -> Floats:
    """End the sweep, and return X (new - old effects) with a column for each trait."""
    _apply_changes(design, weights, working)
    change = np.empty((design.n_individuals, len(sds)))
    for k in range(len(sds)):
        for i in range(len(change)):
            if len(working.exact):
                moved = before[k, i] / sds[k] - working.exact[k, i]
            else:
                moved = np.float64(np.float32(before[k, i] / sds[k])) - working.values[k, i]
            change[i, k] = sds[k] * (moved if weights is None else moved / weights[i])
    return change
