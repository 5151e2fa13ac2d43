"""The parts of X'WX that a sweep needs."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayesalpha.kernels.genotypes.matrix import aligned_zeros, padded, tiles_of
from bayesalpha.kernels.genotypes.rounded_loops import corner_sums
from bayesalpha.kernels.genotypes.simd_loops import PACKED
from bayesalpha.kernels.genotypes.tile_products import add_tile_columns
from bayesalpha.kernels.genotypes.tiles import BLOCK, Design, Tile
from bayesalpha.kernels.jit import Floats, Singles, internal, jit
from bayesalpha.kernels.numerics.reuse import reusable
from bayesalpha.kernels.numerics.threads import in_threads

_PIECE = 1024  # Individuals in one float32 sum. A block of them fits in the cache.
_UNIT = 1024
WHOLE_PIECE = 1920  # The sum of so many products of that unit fits in 32 bits.
_CALLS_FOR_A_THREAD = 1 << 26


class Moments(NamedTuple):
    """The diagonal of X'WX, and each marker's row of X'WX within its own block."""

    squares: Floats
    gram: Singles


@internal
def _add_corner(rows: Singles, a: int, b: int, start: int, stop: int, sums: Floats) -> None:
    """Add the products of four rows with two others: as many sums as the registers hold."""
    a0, a1 = rows[a, start:stop], rows[a + 1, start:stop]
    a2, a3 = rows[a + 2, start:stop], rows[a + 3, start:stop]
    b0, b1 = rows[b, start:stop], rows[b + 1, start:stop]
    s00 = s01 = s10 = s11 = s20 = s21 = s30 = s31 = np.float32(0.0)
    for i in range(len(a0)):
        s00, s01 = s00 + a0[i] * b0[i], s01 + a0[i] * b1[i]
        s10, s11 = s10 + a1[i] * b0[i], s11 + a1[i] * b1[i]
        s20, s21 = s20 + a2[i] * b0[i], s21 + a2[i] * b1[i]
        s30, s31 = s30 + a3[i] * b0[i], s31 + a3[i] * b1[i]
    for k, found in enumerate((s00, s01, s10, s11, s20, s21, s30, s31)):
        sums[a + k // 2, b + k % 2] += found


@jit
def add_tile_moments(
    design: Design, tile: Tile, start: int, count: int, roots: Floats, rows: Singles, sums: Floats
) -> None:
    """Add a tile's part of a block's products, given the roots of its weights.

    The diagonal is in float64.
    """
    column = np.zeros(tile.width)
    one = np.ones(1)
    diagonal = np.diag(sums).copy()
    for k in range(count):
        add_tile_columns(design, tile, start + k, one, np.float64(0.0), None, column)
        row = rows[k]
        squares = 0.0
        for i in range(tile.width):
            value = column[i] * roots[i]
            squares += value * value
            row[i] = value
            column[i] = 0.0
        diagonal[k] += squares
    for piece in range(0, tile.width, _PIECE):
        for a in range(0, count, 4):
            for b in range(0, a + 4, 2):
                _add_corner(rows, a, b, piece, min(piece + _PIECE, tile.width), sums)
    for k in range(count):
        sums[k, k] = diagonal[k]


@jit
def _decode_whole(words: NDArray[np.uint16], missing: np.int16, row: NDArray[np.int16]) -> np.int32:
    """Write the values of a packed row in any order, times `_UNIT`. Return their sum."""
    codes = words.copy()
    for pair in range(8):
        part = row[pair * len(codes) :]
        for i in range(len(codes)):
            code = codes[i] & 3
            part[i] = missing if code == 3 else np.int16((code - 1) * _UNIT)
            codes[i] >>= 2
    total = np.int32(0)
    for i in range(8 * len(codes)):
        total = np.int32(total + row[i])
    return total


@jit
def _add_whole_tile(
    design: Design,
    tile: Tile,
    start: int,
    count: int,
    weight: float,
    rows: NDArray[np.int16],
    sums: Floats,
) -> None:
    """Do as `add_tile_moments` in whole numbers, for a packed tile with equal weights.

    That is three times as fast. The mean that a missing call takes is rounded, but not for the
    diagonal. The error is about 1e-4 / sqrt(individuals) of a correlation.
    """
    span = slice(tile.row + start, tile.row + start + count)
    origins = design.origins[span]
    steps = design.steps[span]
    n_missing = design.n_missing[span]
    totals = np.empty(count)
    for k in range(count):
        words = design.data[tile.byte + (start + k) * tile.row_bytes :][: tile.row_bytes]
        missing = np.int16(np.rint(origins[k] * _UNIT))
        totals[k] = _decode_whole(words.view(np.uint16), missing, rows[k]) / _UNIT
    products = np.zeros((BLOCK, BLOCK))
    for piece in range(0, tile.width, WHOLE_PIECE):
        for a in range(0, count, 4):
            for b in range(0, a + 4, 2):
                found = corner_sums(rows, a, b, piece, min(WHOLE_PIECE, tile.width - piece))
                for k in range(8):
                    products[a + k // 2, b + k % 2] += found[k] / _UNIT**2
    for a in range(count):
        for b in range(a):
            shifts = origins[a] * (totals[b] - tile.size * origins[b]) + origins[b] * totals[a]
            sums[a, b] += (products[a, b] - shifts) * steps[a] * steps[b] * weight
        missing = np.rint(origins[a] * _UNIT) / _UNIT
        n_homozygous = products[a, a] - n_missing[a] * missing**2
        n_high = 0.5 * (n_homozygous + totals[a] - n_missing[a] * missing)
        squares = (
            n_high * (1.0 - origins[a]) ** 2 + (n_homozygous - n_high) * (1.0 + origins[a]) ** 2
        )
        squares += (tile.size - n_missing[a] - n_homozygous) * origins[a] ** 2
        sums[a, a] += squares * steps[a] ** 2 * weight


def _fill(design: Design, weights: Floats, blocks: range, found: Moments) -> None:
    """Fill in the moments of the blocks that begin at some markers."""
    tiles = tiles_of(design)
    roots = padded(np.sqrt(weights), np.float64)
    is_even = weights.min() == weights.max()
    shape = BLOCK, max(tile.width for tile in tiles)
    singles = aligned_zeros(*shape, np.float32)
    shorts = aligned_zeros(*shape, np.int16)
    for start in blocks:
        count = min(BLOCK, design.n_markers - start)
        sums = np.zeros((BLOCK, BLOCK))
        for tile in tiles:
            has_all = tile.first_marker <= start and start + count <= tile.stop_marker
            if has_all and is_even and tile.form == PACKED:
                _add_whole_tile(design, tile, start, count, weights[0], shorts, sums)
            elif start < tile.stop_marker and tile.first_marker < start + count:
                add_tile_moments(design, tile, start, count, roots[tile.first :], singles, sums)
        found.squares[start : start + count] = sums.diagonal()[:count]
        lower = np.tril(sums[:count, :count])
        found.gram[start : start + count, :count] = lower + np.tril(lower, -1).T


@reusable
def moments(design: Design, weights: Floats) -> Moments:
    """Return the moments under weights of the individuals that do not change."""
    count = design.n_markers
    found = Moments(np.zeros(count), np.zeros((count, BLOCK), np.float32))
    blocks = range(0, count, BLOCK)
    step = max(1, _CALLS_FOR_A_THREAD // (BLOCK * design.n_individuals))
    shares = [blocks[k : k + step] for k in range(0, len(blocks), step)]
    in_threads(lambda share: _fill(design, weights, share, found), shares)
    return found
