"""The residuals that a sweep keeps up to date as it changes one effect after another.

They are float32, weighted, and in units of the residual sd, so that they serve any phenotype. The
genotypes are read a block of markers at a time: once for every x_j' W e of the block, and once to
apply its changes. In between, the block's own X'WX carries each change to the other markers. That
is the same chain as one marker at a time.

Packed genotypes meet the residuals rounded to 16 bits. The error is usually 1e-4 of the standard
error of x_j' W e, and does not accumulate, because the float32 values are kept. The unit of
rounding follows the largest residual, so one wild record can make it too coarse. Then the sweep
works in float64. A block's changes are also rounded to 16 bits, or to 32 if one of them is large.

Each tile does its share of a block by itself, so threads can take the tiles. Their results are
added in one order, and so do not depend on the threads.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from bayesalpha.kernels.genotypes.matrix import LEAST_BYTES_FOR_THREADS, aligned_zeros, tiles_of
from bayesalpha.kernels.genotypes.moments import Moments
from bayesalpha.kernels.genotypes.rounded_loops import ROUNDED_LIMIT
from bayesalpha.kernels.genotypes.simd_loops import PACKED, SINGLES, prefetch_singles, rows_add
from bayesalpha.kernels.genotypes.tile_products import (
    add_tile_columns,
    add_tile_products,
    read_rounded,
)
from bayesalpha.kernels.genotypes.tiles import BLOCK, Design, tile_at
from bayesalpha.kernels.jit import Floats, Indices, Singles, hot, inline, internal, jit, signed
from bayesalpha.kernels.numerics import team
from bayesalpha.kernels.numerics.threads import thread_count

_Result = TypeVar("_Result")

_LARGEST_ERROR = 0.003  # Of x_j' W e, in its standard errors.
_CHANGE_ERROR = 2e-4  # Of the change in one effect, in standard errors of a mean.
_LEAST_COUNT = 10_000  # Fewer individuals get the accuracy of this many, which costs them little.

# The entries of `Residuals.job`. They are the blocks to apply and to read, and how.
_APPLY, _READ, _DIRECTION, _IS_EXACT, _N_TRAITS = range(5)
_NO_BLOCK = -1
_LEAST_WEIGHT, _TOLERANCE = range(2)


class Residuals(NamedTuple):
    """X, its weights and moments, and the working arrays of one chain.

    Vectors over the individuals have each tile at its `place`. Tables have a row for each trait.
    """

    design: Design
    squares: Floats
    gram: Singles
    weights: Singles
    exact_weights: Floats
    limits: Floats  # The least weight, and the error that a change of an effect may have.
    values: Singles
    exact: Floats  # In place of `values`, when the sweep works in float64.
    rounded: NDArray[np.int16]
    dots: Floats  # x_j' W e for the markers of the block, when it was read.
    moved: Singles  # What the block's own changes have added to those since.
    amounts: Floats  # The changes to apply when the block is done.
    tile_dots: Floats
    job: Indices
    board: team.Board


def new_buffer(design: Design, weights: Floats, moments: Moments, n_traits: int = 1) -> Residuals:
    """Return the buffer for sweeps over X, given the total weight of each individual.

    It serves sweeps of up to `n_traits` traits.
    """
    tiles = tiles_of(design)
    width = tiles[-1].place + tiles[-1].width
    working = Residuals(
        design=design,
        squares=moments.squares,
        gram=moments.gram,
        weights=aligned_zeros(1, width, np.float32)[0],
        exact_weights=np.zeros(width),
        limits=np.zeros(2),
        values=aligned_zeros(n_traits, width, np.float32),
        exact=aligned_zeros(n_traits, width, np.float64),
        rounded=aligned_zeros(len(tiles), max(tile.width for tile in tiles), np.int16),
        dots=np.zeros((n_traits, BLOCK)),
        moved=np.zeros((n_traits, BLOCK), np.float32),
        amounts=np.zeros((n_traits, BLOCK)),
        tile_dots=np.zeros((len(tiles), n_traits, BLOCK)),
        job=np.zeros(5, np.int64),
        board=team.new_board(len(tiles)),
    )
    set_weights(working, weights)
    return working


@hot
def set_weights(working: Residuals, weights: Floats) -> None:
    """Copy the individuals' weights into the buffer. Its moments must be made to match."""
    least = math.inf
    total = 0.0
    for t in range(len(working.design.tiles)):
        tile = tile_at(working.design.tiles, t)
        for i in range(tile.size):
            weight = weights[tile.first + i]
            working.exact_weights[tile.place + i] = working.weights[tile.place + i] = weight
            least = min(least, weight)
            total += weight
    working.limits[_LEAST_WEIGHT] = least
    mean = total / len(weights)
    working.limits[_TOLERANCE] = _CHANGE_ERROR / math.sqrt(mean * max(len(weights), _LEAST_COUNT))


@jit
def rounding_error(largest: float, least_weight: float) -> float:
    """Return a bound on the sd of the error that 16 bits give x_j' W e, in its standard errors.

    Each residual's error is uniform over one unit, so the product's has the variance
    x'x unit^2 / 12. The squared standard error is x'Wx.
    """
    return largest / ROUNDED_LIMIT / math.sqrt(12.0 * least_weight)


@hot
def load(working: Residuals, residuals: Floats, sds: tuple[float, ...]) -> bool:
    """Begin a sweep from W E, which has a row for each trait. Say whether it works in float64."""
    tiles = working.design.tiles
    largest = 0.0
    for k in range(len(sds)):
        for t in range(len(tiles)):
            tile = tile_at(tiles, t)
            given = residuals[k, tile.first : tile.first + tile.size]
            exact = working.exact[k, tile.place :]
            values = working.values[k, tile.place :]
            for i in range(len(given)):
                exact[i] = given[i] / sds[k]
                values[i] = exact[i]
            for i in range(tile.size, tile.width):
                exact[i] = values[i] = 0.0
            for i in range(len(given)):
                largest = max(largest, abs(exact[i]))
    is_exact = rounding_error(largest, working.limits[_LEAST_WEIGHT]) > _LARGEST_ERROR
    working.job[_IS_EXACT] = is_exact
    working.job[_N_TRAITS] = len(sds)
    working.job[_READ] = _NO_BLOCK
    return is_exact


@inline
def _block_size(working: Residuals) -> int:
    return working.gram.shape[1]


@internal
def _do_tile(working: Residuals, t: int) -> None:
    """Apply one block's changes to a tile's residuals, and then read the next block."""
    design = working.design
    tile = tile_at(design.tiles, t)
    span = slice(tile.place, tile.place + tile.width)
    size = _block_size(working)
    old = working.job[_APPLY]
    new = working.job[_READ]
    tolerance = working.limits[_TOLERANCE]
    for k in range(working.job[_N_TRAITS]):
        amounts = working.amounts[k, :size]
        dots = working.tile_dots[t, k, :size]
        for place in range(size):
            dots[place] = 0.0
        if working.job[_IS_EXACT]:
            exact = working.exact[k, span]
            if old != _NO_BLOCK:
                add_tile_columns(
                    design, tile, old, amounts, 0.0, working.exact_weights[span], exact
                )
            if new != _NO_BLOCK:
                add_tile_products(design, tile, new, new + size, exact, dots)
            continue
        values = working.values[k, span]
        weights = working.weights[span]
        if old != _NO_BLOCK:
            add_tile_columns(design, tile, old, amounts, tolerance, weights, values)
        if new == _NO_BLOCK or not tile.first_marker - size < new < tile.stop_marker:
            continue
        if tile.form == PACKED:
            direction = working.job[_DIRECTION]
            read_rounded(design, tile, new, direction, values, working.rounded[t], dots)
        else:
            add_tile_products(design, tile, new, new + size, values, dots)


@inline
def _share_job(working: Residuals, job: int, first_tile: int) -> None:
    count = len(working.tile_dots)
    for turn in range(count):
        t = (first_tile + turn) % count
        if team.claim(working.board, t, job):
            _do_tile(working, t)
            team.finish(working.board, t, job)


@hot
def _assist(working: Residuals, first_tile: int) -> None:
    job = team.next_job(working.board, 0)
    while job != team.DISMISSED:
        _share_job(working, job, first_tile)
        job = team.next_job(working.board, job)


def swept(kernel: Callable[..., _Result], working: Residuals, *arguments: Any) -> _Result:
    """Call a kernel that sweeps in this buffer. Other threads help, if that pays."""
    is_large = working.design.data.nbytes >= LEAST_BYTES_FOR_THREADS
    count = min(thread_count(), len(working.tile_dots)) if is_large else 1
    if count == 1:
        return kernel(working, *arguments)
    with team.helping(working.board, count, functools.partial(_assist, working)):
        return kernel(working, *arguments)


@internal
def _go_to(working: Residuals, start: int, direction: int) -> None:
    """Apply the changes of the block that is done, and read the one that begins at `start`."""
    working.job[_APPLY] = working.job[_READ]
    working.job[_READ] = start
    working.job[_DIRECTION] = direction
    job = team.post(working.board)
    _share_job(working, job, 0)
    size = _block_size(working)
    for t in range(len(working.tile_dots)):
        team.wait_for(working.board, t, job)
    for k in range(working.job[_N_TRAITS]):
        dots = working.dots[k]
        for place in range(size):
            dots[place] = 0.0
            working.moved[k, place] = 0.0
            working.amounts[k, place] = 0.0
        for t in range(len(working.tile_dots)):
            for place in range(size):
                dots[place] += working.tile_dots[t, k, place]


@inline
def visit(working: Residuals, position: int, direction: int) -> int:
    """Return the marker at this `position` of a scan, ready for `cross_product` and `add`."""
    j = position if direction > 0 else len(working.squares) - 1 - position
    start = j & -_block_size(working)
    if start != working.job[_READ]:
        _go_to(working, start, direction)
    return max(j, 0)  # So the compiler leaves out its checks for a negative index.


@inline
def cross_product(working: Residuals, trait: int, j: int) -> float:
    """Return x_j' W e."""
    place = j & (_block_size(working) - 1)
    return working.dots[trait, place] + np.float64(working.moved[trait, place])


@inline
def expect(working: Residuals, j: int) -> None:
    """Start to fetch what `add` reads for marker j. Waiting for that takes longer than adding."""
    prefetch_singles(working.gram, _block_size(working) * j)


@inline
def add(working: Residuals, trait: int, j: int, amount: float) -> None:
    """Add amount * x_j to the residuals. Call it at most once for each trait and visit."""
    working.amounts[trait, j & (_block_size(working) - 1)] = amount
    if _block_size(working) == BLOCK:
        rows_add(working.gram, working.moved[trait], None, SINGLES, 4 * BLOCK * j, amount)
    else:
        for place in range(_block_size(working)):
            working.moved[trait, place] += np.float32(amount) * working.gram[j, place]


@inline
def explained(working: Residuals, before: Floats, sds: tuple[float, ...]) -> Floats:
    """End the sweep, and return X (new - old effects) with a column for each trait."""
    _go_to(working, signed(_NO_BLOCK), signed(1))
    tiles = working.design.tiles
    change = np.empty((working.design.n_individuals, len(sds)))
    for k in range(len(sds)):
        for t in range(len(tiles)):
            tile = tile_at(tiles, t)
            for i in range(tile.size):
                place = tile.place + i
                exact = working.exact[k, place]
                if working.job[_IS_EXACT]:
                    moved = before[k, tile.first + i] / sds[k] - exact
                else:
                    moved = np.float64(np.float32(exact)) - working.values[k, place]
                change[tile.first + i, k] = sds[k] * moved / working.exact_weights[place]
    return change
