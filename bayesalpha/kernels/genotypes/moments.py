"""The parts of X'WX that a sweep needs."""

from typing import NamedTuple

import numpy as np

from bayesalpha.kernels.genotypes.matrix import aligned_zeros, padded
from bayesalpha.kernels.genotypes.rounded_loops import LONGEST_ROW
from bayesalpha.kernels.genotypes.tile_products import add_tile_columns
from bayesalpha.kernels.genotypes.tiles import BLOCK, Design, tile_at
from bayesalpha.kernels.jit import Floats, Singles, hot, jit
from bayesalpha.kernels.numerics.reuse import reusable
from bayesalpha.kernels.numerics.threads import in_threads

_PIECE = 1024  # Individuals in one float32 sum. A block of them fits in the cache.
_CALLS_FOR_A_THREAD = 1 << 24


class Moments(NamedTuple):
    """The diagonal of X'WX, and each marker's row of X'WX within its own block.

    `gram` has no rows if the weights change too often to keep it. A block is then one marker.
    """

    squares: Floats
    gram: Singles


@hot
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
def _fill(design: Design, roots: Floats, first: int, stop: int, found: Moments) -> None:
    """Fill in the moments of some whole blocks, given the padded roots of the weights."""
    longest = min(design.n_individuals, LONGEST_ROW)
    column = aligned_zeros(1, longest, np.float64)[0]
    rows = aligned_zeros(BLOCK, longest, np.float32)
    sums = np.empty((BLOCK, BLOCK))
    one = np.ones(1)
    for start in range(first, stop, BLOCK):
        count = min(BLOCK, stop - start)
        sums[:] = 0.0
        for t in range(len(design.tiles)):
            tile = tile_at(design.tiles, t)
            if tile.stop_marker <= start or start + count <= tile.first_marker:
                continue
            tile_roots = roots[tile.first :]
            for k in range(count):
                add_tile_columns(design, tile, start + k, one, 0.0, None, column[: tile.width])
                row = rows[k]
                squares = 0.0
                for i in range(tile.width):
                    value = column[i] * tile_roots[i]
                    squares += value * value
                    row[i] = value
                    column[i] = 0.0
                found.squares[start + k] += squares
            for piece in range(0, tile.width if len(found.gram) else 0, _PIECE):
                for a in range(0, count, 4):
                    for b in range(0, a + 4, 2):
                        _add_corner(rows, a, b, piece, min(piece + _PIECE, tile.width), sums)
        for a in range(count if len(found.gram) else 0):
            for b in range(count):
                found.gram[start + a, b] = sums[max(a, b), min(a, b)]


def moments(design: Design, weights: Floats, with_gram: bool = True) -> Moments:
    """Return the moments under the weights of the individuals."""
    count = design.n_markers
    found = Moments(np.zeros(count), np.zeros((count * with_gram, BLOCK), np.float32))
    roots = padded(np.sqrt(weights), np.float64)
    step = BLOCK * max(1, _CALLS_FOR_A_THREAD // (BLOCK * design.n_individuals))
    in_threads(
        lambda start: _fill(design, roots, start, min(start + step, count), found),
        range(0, count, step),
    )
    return found


# Not for weights that change: a `Memory` would keep those of every sweep.
fixed_moments = reusable(moments)
