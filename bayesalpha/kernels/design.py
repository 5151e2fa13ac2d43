"""The matrix X of centred genotypes, in the form that the kernels stream.

Whole dosages take two bits or one byte, and are centred as they are read. A missing call is
stored as zero and put right from a list, so that it counts as the marker's mean.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayesalpha.kernels._jit import Floats, Indices, hot, inline, jit
from bayesalpha.kernels.rows import CHUNK, row_add, row_dot, row_dots

_AHEAD = 4  # How many rows before its use a row is fetched.


class Design(NamedTuple):
    """X[i, j] = (dosages[j, i] - means[j]) * factors[j], or zero where the call is missing."""

    dosages: NDArray[Any]  # One row per marker, padded with zeros: see `rows` for the forms.
    means: Floats
    factors: Floats
    missing_starts: Indices  # Marker j lacks missing_rows[starts[j] : starts[j + 1]].
    missing_rows: NDArray[np.int32]
    n_individuals: int


class Moments(NamedTuple):
    """Sums under the weights W of the individuals: X'W1, the diagonal of X'WX, and 1'W1."""

    sums: Floats
    squares: Floats
    weight: float


@jit
def padded_width(n_individuals: int) -> int:
    """Return the length of a stored row: whole chunks, so that no loop has a scalar tail."""
    return -(-n_individuals // CHUNK) * CHUNK


@jit
def padded(values: Floats, unit: float, dtype: Any) -> NDArray[Any]:
    """Return values / unit, as long as a stored row."""
    result = np.zeros(padded_width(len(values)), dtype)
    for i in range(len(values)):
        result[i] = values[i] / unit
    return result


@inline
def column_dot(design: Design, j: int, direction: int, values: NDArray[Any], total: float) -> float:
    """Return x_j' values, given their total. `direction` is that of the scan, 1 or -1."""
    dot = row_dot(design.dosages, values, j, j + _AHEAD * direction)
    for k in range(design.missing_starts[j], design.missing_starts[j + 1]):
        total -= values[design.missing_rows[k]]
    return (dot - design.means[j] * total) * design.factors[j]


@inline
def column_dots(
    design: Design,
    j: int,
    direction: int,
    values: NDArray[Any],
    totals: Floats,
    dots: Floats,
    traits: tuple[float, ...],
) -> None:
    """Put `column_dot` of each row of `values` in `dots`. `traits` has as many elements."""
    raw = row_dots(design.dosages, values, j, j + _AHEAD * direction, traits)
    for trait in range(len(traits)):
        total = totals[trait]
        for k in range(design.missing_starts[j], design.missing_starts[j + 1]):
            total -= values[trait, design.missing_rows[k]]
        dots[trait] = (raw[trait] - design.means[j] * total) * design.factors[j]


@hot
def add_column(
    design: Design, j: int, amount: float, weights: NDArray[Any] | None, values: NDArray[Any]
) -> float:
    """Add W (amount x_j + offset) to `values` and return the offset, which saves centring.

    No weights means weights of one.
    """
    slope = amount * design.factors[j]
    offset = slope * design.means[j]
    row_add(design.dosages, values, weights, j, slope, j + 1)
    for k in range(design.missing_starts[j], design.missing_starts[j + 1]):
        i = design.missing_rows[k]
        values[i] += offset if weights is None else offset * weights[i]
    return offset


@jit
def product(design: Design, effects: Floats) -> Floats:
    """Return X effects, in float64."""
    values, offset = np.zeros(padded_width(design.n_individuals)), 0.0
    for j in range(len(effects)):
        if effects[j] != 0.0:
            offset += add_column(design, j, effects[j], None, values)
    return values[: design.n_individuals] - offset


@jit
def transposed_product(design: Design, values: Floats) -> Floats:
    """Return X' values, in float64."""
    working, total = padded(values, 1.0, np.float64), values.sum()
    result = np.empty(len(design.means))
    for j in range(len(result)):
        result[j] = column_dot(design, j, 1, working, total)
    return result


@jit
def columns(design: Design, start: int, stop: int) -> Floats:
    """Return columns `start` to `stop` of X, each as a row."""
    block = np.empty((min(stop, len(design.means)) - start, design.n_individuals))
    values = np.empty(padded_width(design.n_individuals))
    for k in range(len(block)):
        values[:] = 0.0
        offset = add_column(design, start + k, 1.0, None, values)
        for i in range(design.n_individuals):
            block[k, i] = values[i] - offset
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
    return Moments(sums, squares, weights.sum())


@jit
def multiply(design: Design, x: Floats, transposed: bool) -> Floats:
    """Return X @ x or X' @ x, for a vector or a matrix x."""
    length, table = len(design.means) if transposed else design.n_individuals, x.reshape(len(x), -1)
    result = np.empty((length, table.shape[1]))
    for k in range(table.shape[1]):
        column = table[:, k].copy()
        result[:, k] = transposed_product(design, column) if transposed else product(design, column)
    return result.reshape((length, *x.shape[1:]))
