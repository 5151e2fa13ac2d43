"""Products with the whole of X. A padded vector has the individuals in order, and then zeros."""

import numpy as np
from numpy.typing import DTypeLike

from bayesalpha.kernels.genotypes.simd_loops import CHUNK
from bayesalpha.kernels.genotypes.tile_products import add_tile_columns, add_tile_products
from bayesalpha.kernels.genotypes.tiles import (
    Design,
    Tile,
    tile_at,
)
from bayesalpha.kernels.jit import Floats, internal, jit, signed
from bayesalpha.kernels.numerics.threads import in_threads, thread_count

# Genetic values are recomputed in float64 once they carry this many sweeps' rounding error.
MAX_DRIFT = 32.0
LEAST_BYTES_FOR_THREADS = 1 << 22  # With less, starting a thread takes as long as it saves.


@jit
def aligned_zeros(rows: int, n_individuals: int, dtype: DTypeLike) -> np.ndarray:
    """Return padded rows that begin on a cache line, so that no vector straddles two.

    There is room for the padding of the last tile, wherever that tile begins.
    """
    width = (-(-n_individuals // CHUNK) + 1) * CHUNK
    space = np.zeros(rows * width + 64, dtype)
    first = (64 - np.int64(space.ctypes.data) % 64) // space.itemsize
    return space[first : first + rows * width].reshape(rows, width)


@jit
def padded(values: Floats, dtype: DTypeLike) -> np.ndarray:
    """Return `values` as a padded vector."""
    result = aligned_zeros(1, len(values), dtype)[0]
    for i in range(len(values)):
        result[i] = values[i]
    return result


@internal
def add_columns(design: Design, start: int, amounts: Floats, values: np.ndarray) -> None:
    """Add X amounts to padded `values`, for the columns from `start` on."""
    for t in range(len(design.tiles)):
        tile = tile_at(design.tiles, t)
        part = values[tile.first : tile.first + tile.width]
        add_tile_columns(design, tile, start, amounts, 0.0, None, part)


@internal
def add_products(design: Design, start: int, values: np.ndarray, into: Floats) -> None:
    """Add X' values to `into`, for the columns from `start` on. The values are padded."""
    for t in range(len(design.tiles)):
        tile = tile_at(design.tiles, t)
        part = values[tile.first : tile.first + tile.width]
        add_tile_products(design, tile, start, start + len(into), part, into)


@jit
def product(design: Design, effects: Floats) -> Floats:
    """Return X effects, in float64."""
    values = aligned_zeros(1, design.n_individuals, np.float64)[0]
    add_columns(design, signed(0), effects, values)
    return values[: design.n_individuals]


@jit
def transposed_product(design: Design, values: Floats) -> Floats:
    """Return X' values, in float64."""
    result = np.zeros(design.n_markers)
    add_products(design, signed(0), padded(values, np.float64), result)
    return result


@jit
def columns(design: Design, start: int, stop: int) -> Floats:
    """Return columns `start` to `stop` of X, each as a row."""
    block = np.empty((min(stop, design.n_markers) - start, design.n_individuals))
    values = aligned_zeros(1, design.n_individuals, np.float64)[0]
    one = np.ones(1)
    for k in range(len(block)):
        values[:] = 0.0
        add_columns(design, start + k, one, values)
        for i in range(design.n_individuals):
            block[k, i] = values[i]
    return block


@jit
def multiply(design: Design, x: Floats, transposed: bool) -> Floats:
    """Return X @ x or X' @ x, for a vector or a matrix x."""
    length = design.n_markers if transposed else design.n_individuals
    table = x.reshape(len(x), -1)
    result = np.empty((length, table.shape[1]))
    for k in range(table.shape[1]):
        column = table[:, k].copy()
        result[:, k] = transposed_product(design, column) if transposed else product(design, column)
    return result.reshape((length, *x.shape[1:]))


def tiles_of(design: Design) -> list[Tile]:
    """Return the tiles, for use in Python."""
    return [Tile(*fields) for fields in design.tiles.tolist()]


def multiply_in_threads(design: Design, effects: Floats) -> Floats:
    """Return the very numbers of `multiply`, for X @ effects, with the tiles shared out."""
    if design.data.nbytes < LEAST_BYTES_FOR_THREADS or thread_count() == 1:
        return multiply(design, effects, False)

    def tile_values(tile: Tile) -> Floats:
        alone = design._replace(tiles=np.array([tile._replace(first=0)]), n_individuals=tile.size)
        return multiply(alone, effects, False)

    return np.concatenate(in_threads(tile_values, tiles_of(design)))


def scaled(design: Design, factors: Floats | float) -> Design:
    """Return X with each column multiplied by its factor. It shares the stored rows."""
    factors = np.broadcast_to(factors, design.n_markers)
    by_row = [factors[tile.first_marker : tile.stop_marker] for tile in tiles_of(design)]
    return design._replace(steps=design.steps * np.concatenate(by_row))
