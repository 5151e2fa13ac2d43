"""The float32 residuals that a sweep keeps up to date as it changes one effect after another.

They are in units of the residual sd, so that float32 serves for any phenotype, and they are
weighted. Centring costs nothing: what is stored is W (e + offset), and the offset is a scalar.
"""

from typing import NamedTuple

import numpy as np

from bayesalpha.kernels._jit import Floats, Singles, inline, jit
from bayesalpha.kernels.design import Design, Moments, add_column, column_dot, padded


class Residuals(NamedTuple):
    """The stored values, their total, and the offset that they carry."""

    values: Singles
    total: float
    offset: float


@jit
def load(residuals: Floats, sd: float) -> Residuals:
    """Return the working form of the weighted residuals W e."""
    values, total = padded(residuals, sd, np.float32), 0.0
    for value in values:
        total += value
    return Residuals(values, total, 0.0)


@inline
def cross_product(
    design: Design, moments: Moments, working: Residuals, j: int, direction: int
) -> float:
    """Return x_j' W e."""
    dot = column_dot(design, j, direction, working.values, working.total)
    return dot - working.offset * moments.sums[j]


@inline
def add(
    design: Design,
    moments: Moments,
    weights: Singles | None,
    working: Residuals,
    j: int,
    amount: float,
) -> Residuals:
    """Return the residuals e + amount x_j. The values of `working` are changed in place."""
    offset = add_column(design, j, amount, weights, working.values)
    total = working.total + amount * moments.sums[j] + offset * moments.weight
    return Residuals(working.values, total, working.offset + offset)


@jit
def explained(before: Floats, sd: float, weights: Singles | None, working: Residuals) -> Floats:
    """Return X (new - old effects), from how far the residuals have moved since `load`."""
    change = np.empty(len(before))
    for i in range(len(before)):
        moved = np.float64(np.float32(before[i] / sd)) - working.values[i]
        change[i] = sd * (working.offset + (moved if weights is None else moved / weights[i]))
    return change
