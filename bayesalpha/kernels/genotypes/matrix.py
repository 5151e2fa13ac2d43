"""The matrix X of centred genotypes, in the form that the kernels stream.

Whole dosages take two bits or one byte, and are centred as they are read. A missing call is
stored as zero and put right from a list, so that it counts as the marker's mean.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from bayesalpha.kernels.genotypes.simd_loops import CHUNK, row_dot, rows_add
from bayesalpha.kernels.jit import Floats, Indices, Singles, hot, inline, jit

BLOCK = 64  # Markers that a sweep reads together: a power of two.
# Genetic values are recomputed in float64 once they carry this many sweeps' rounding error.
MAX_DRIFT = 32.0


class Design(NamedTuple):
    """X[i, j] = (dosages[j, i] - means[j]) * factors[j], or zero where the call is missing."""

    dosages: np.ndarray  # One row per marker, padded with zeros: see `simd_loops` for the forms.
    means: Floats
    factors: Floats
    missing_starts: Indices  # Marker j lacks missing_rows[starts[j] : starts[j + 1]].
    missing_rows: NDArray[np.int32]
    n_individuals: int


class Moments(NamedTuple):
    """The diagonal of X'WX, and each marker's row of X'WX within its own block."""

    squares: Floats
    gram: Singles


@jit
def padded_width(n_individuals: int) -> int:
    """Return the length of a stored row: whole chunks, so that no loop has a scalar tail."""
    return -(-n_individuals // CHUNK) * CHUNK


@jit
def aligned_zeros(rows: int, n_individuals: int, dtype: DTypeLike) -> np.ndarray:
    """Return padded rows that begin on a cache line, so that no vector straddles two."""
    size = rows * padded_width(n_individuals)
    space = np.zeros(size + 64, dtype)
    first = (64 - np.int64(space.ctypes.data) % 64) // space.itemsize
    return space[first : first + size].reshape(rows, padded_width(n_individuals))


@jit
def padded(values: Floats, dtype: DTypeLike) -> np.ndarray:
    """Return `values`, as long as a stored row."""
    result = aligned_zeros(1, len(values), dtype)[0]
    for i in range(len(values)):
        result[i] = values[i]
    return result


@inline
def centred_dot(design: Design, j: int, dot: float, values: np.ndarray, total: float) -> float:
    """Return x_j' values, given their total and their `dot` product with the stored row."""
    for k in range(design.missing_starts[j], design.missing_starts[j + 1]):
        total -= values[design.missing_rows[k]]
    return (dot - design.means[j] * total) * design.factors[j]


@hot
def add_columns(
    design: Design, start: int, amounts: Floats, weights: np.ndarray | None, values: np.ndarray
) -> None:
    """Add W X amounts to `values`, for the columns from `start` on. No weights means ones."""
    numbers = (0, 0, 0, 0)
    slopes = (0.0, 0.0, 0.0, 0.0)
    waiting = 0
    offset = 0.0
    for place in range(len(amounts)):
        if amounts[place] == 0.0:
            continue
        j = start + place
        slope = amounts[place] * design.factors[j]
        mean = slope * design.means[j]
        offset += mean
        for k in range(design.missing_starts[j], design.missing_starts[j + 1]):
            i = design.missing_rows[k]
            values[i] += mean if weights is None else mean * weights[i]
        numbers = (j, numbers[0], numbers[1], numbers[2])
        slopes = (slope, slopes[0], slopes[1], slopes[2])
        waiting += 1
        if waiting == 4:  # Four rows share one pass over the values.
            rows_add(design.dosages, values, weights, numbers, slopes)
            waiting = 0
    for k in range(waiting):
        rows_add(design.dosages, values, weights, numbers[k], slopes[k])
    if offset != 0.0:
        shift = values.dtype.type(offset)
        for i in range(design.n_individuals):
            values[i] -= shift if weights is None else shift * weights[i]


@jit
def product(design: Design, effects: Floats) -> Floats:
    """Return X effects, in float64."""
    values = aligned_zeros(1, design.n_individuals, np.float64)[0]
    add_columns(design, 0, effects, None, values)
    return values[: design.n_individuals]


@jit
def transposed_product(design: Design, values: Floats) -> Floats:
    """Return X' values, in float64."""
    working = padded(values, np.float64)
    total = values.sum()
    result = np.empty(len(design.means))
    for j in range(len(result)):
        dot = row_dot(design.dosages, working, j, j + 4)
        result[j] = centred_dot(design, j, dot, working, total)
    return result


@jit
def columns(design: Design, start: int, stop: int) -> Floats:
    """Return columns `start` to `stop` of X, each as a row."""
    block = np.empty((min(stop, len(design.means)) - start, design.n_individuals))
    values = np.empty(padded_width(design.n_individuals))
    one = np.ones(1)
    for k in range(len(block)):
        values[:] = 0.0
        add_columns(design, start + k, one, None, values)
        for i in range(design.n_individuals):
            block[k, i] = values[i]
    return block


def moments(design: Design, weights: Floats) -> Moments:
    """Return the parts of X'WX that a sweep needs."""
    n_markers = len(design.means)
    roots = np.sqrt(weights)
    squares = np.empty(n_markers)
    gram = np.zeros((n_markers, BLOCK), np.float32)
    for start in range(0, n_markers, BLOCK):
        block = columns(design, start, start + BLOCK)
        block *= roots
        products = block @ block.T
        squares[start : start + BLOCK] = products.diagonal()
        gram[start : start + BLOCK, : len(block)] = products
    return Moments(squares, gram)


def dense_design(rows: np.ndarray) -> Design:
    """Return the design of any matrix X, given X'. It is rounded to float32."""
    count, size = rows.shape
    dosages = aligned_zeros(count, size, np.float32)
    nothing = np.empty(0, np.int32)
    dosages[:, :size] = rows
    starts = np.zeros(count + 1, np.int64)
    return Design(dosages, np.zeros(count), np.ones(count), starts, nothing, size)


@jit
def multiply(design: Design, x: Floats, transposed: bool) -> Floats:
    """Return X @ x or X' @ x, for a vector or a matrix x."""
    length = len(design.means) if transposed else design.n_individuals
    table = x.reshape(len(x), -1)
    result = np.empty((length, table.shape[1]))
    for k in range(table.shape[1]):
        column = table[:, k].copy()
        result[:, k] = transposed_product(design, column) if transposed else product(design, column)
    return result.reshape((length, *x.shape[1:]))
