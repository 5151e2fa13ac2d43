"""The matrix X of centred genotypes, in the form that the kernels stream.

Whole dosages stay int8 and are centred as they are read. A missing call is stored as zero and
put right from a list, so that it counts as the marker's mean.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayesalpha.kernels._jit import Floats, Indices, Singles, inline, jit

VECTOR_WIDTH = 32


class Design(NamedTuple):
    """X[i, j] = (dosages[j, i] - means[j]) * factors[j], or zero where the call is missing."""

    dosages: NDArray[Any]  # One row per marker, int8 or float32, padded with zeros.
    means: Floats
    factors: Floats
    missing_starts: Indices  # Marker j lacks missing_rows[starts[j] : starts[j + 1]].
    missing_rows: NDArray[np.int32]
    n_individuals: int


class Moments(NamedTuple):
    """The columns' sums under the weights W of the individuals: X'W1 and the diagonal of X'WX."""

    sums: Floats
    squares: Floats


def padded_width(n_individuals: int) -> int:
    """Return the length of a stored row: whole vectors, so that no loop has a scalar tail."""
    return -(-n_individuals // VECTOR_WIDTH) * VECTOR_WIDTH


@inline
def column_dot(design: Design, j: int, values: Singles, total: float) -> float:
    """Return x_j' values, where `total` is the sum of the values without their padding."""
    row = design.dosages[j]
    dot = np.float32(0.0)
    for i in range(len(row)):
        dot += np.float32(row[i]) * values[i]
    for k in range(design.missing_starts[j], design.missing_starts[j + 1]):
        total -= values[design.missing_rows[k]]
    return (dot - design.means[j] * total) * design.factors[j]


@jit
def add_column(
    design: Design, j: int, amount: float, weights: Singles | None, values: Singles
) -> None:
    """Add amount * W x_j to `values`, in place. No weights means weights of one."""
    row = design.dosages[j]
    slope = np.float32(amount * design.factors[j])
    mean = np.float32(design.means[j])
    first, last = design.missing_starts[j], design.missing_starts[j + 1]
    if weights is None:
        for i in range(len(row)):
            values[i] += slope * (np.float32(row[i]) - mean)
        for k in range(first, last):
            values[design.missing_rows[k]] += slope * mean
    else:
        for i in range(len(row)):
            values[i] += slope * (np.float32(row[i]) - mean) * weights[i]
        for k in range(first, last):
            values[design.missing_rows[k]] += slope * mean * weights[design.missing_rows[k]]


@jit
def to_singles(design: Design, values: Floats, unit: float) -> tuple[Singles, float]:
    """Return values / unit as padded float32, and their sum."""
    singles = np.zeros(design.dosages.shape[1], np.float32)
    total = 0.0
    for i in range(design.n_individuals):
        singles[i] = values[i] / unit
        total += singles[i]
    return singles, total


@jit
def product(design: Design, effects: Floats) -> Floats:
    """Return X effects, in float64."""
    values = np.zeros(design.dosages.shape[1])
    offset = 0.0
    for j in range(len(effects)):
        slope = effects[j] * design.factors[j]
        if slope == 0.0:
            continue
        row = design.dosages[j]
        for i in range(len(row)):
            values[i] += slope * row[i]
        offset += slope * design.means[j]
        for k in range(design.missing_starts[j], design.missing_starts[j + 1]):
            values[design.missing_rows[k]] += slope * design.means[j]
    return values[: design.n_individuals] - offset


@jit
def transposed_product(design: Design, values: Floats) -> Floats:
    """Return X' values, in float64."""
    padded = np.zeros(design.dosages.shape[1])
    padded[: design.n_individuals] = values
    total = values.sum()
    result = np.empty(len(design.means))
    for j in range(len(result)):
        row = design.dosages[j]
        dot, called = 0.0, total
        for i in range(len(row)):
            dot += row[i] * padded[i]
        for k in range(design.missing_starts[j], design.missing_starts[j + 1]):
            called -= values[design.missing_rows[k]]
        result[j] = (dot - design.means[j] * called) * design.factors[j]
    return result


@jit
def columns(design: Design, start: int, stop: int) -> Floats:
    """Return columns `start` to `stop` of X, each as a row."""
    block = np.empty((min(stop, len(design.means)) - start, design.n_individuals))
    for j in range(start, start + len(block)):
        for i in range(design.n_individuals):
            block[j - start, i] = (design.dosages[j, i] - design.means[j]) * design.factors[j]
        for k in range(design.missing_starts[j], design.missing_starts[j + 1]):
            block[j - start, design.missing_rows[k]] = 0.0
    return block


@jit
def moments(design: Design, weights: Floats) -> Moments:
    """Return the weighted sums of the columns of X and of their squares."""
    n_markers = len(design.means)
    sums, squares = np.zeros(n_markers), np.zeros(n_markers)
    for j in range(n_markers):
        column = columns(design, j, j + 1)[0]
        total, square = 0.0, 0.0
        for i in range(len(column)):
            total += weights[i] * column[i]
            square += weights[i] * column[i] ** 2
        sums[j], squares[j] = total, square
    return Moments(sums, squares)
