"""The moments of X under weights that change at every sweep.

X'WX of a whole block would cost eight sweeps. So these sweeps take short blocks, of which a marker
needs only a few products.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from bayesalpha.kernels.genotypes.matrix import aligned_zeros, padded
from bayesalpha.kernels.genotypes.moments import WHOLE_PIECE, Moments, add_tile_moments
from bayesalpha.kernels.genotypes.residual_buffer import Residuals, set_weights
from bayesalpha.kernels.genotypes.rounded_loops import corner_sums, round_values, triangle_sums
from bayesalpha.kernels.genotypes.simd_emitter import I16, I32, WIDE, Emitter, each, typed, vector
from bayesalpha.kernels.genotypes.simd_loops import CHUNK, PACKED
from bayesalpha.kernels.genotypes.tile_products import Shorts
from bayesalpha.kernels.genotypes.tiles import Design, Tile, tile_at
from bayesalpha.kernels.jit import Floats, Singles, internal, jit, signed

SHORT_BLOCK = 8
_CODE_SHIFT = 13  # A code is read as code * 2^13.
_ROOT_UNIT = 16  # The product of that with a root is shifted down by 17 bits.
_LARGEST_ROOT = 2047.0
_LEAST_ROOT = 128.0  # If most are smaller, whole numbers would be too coarse for rare alleles.


def short_moments(design: Design) -> Moments:
    """Return room for the moments in short blocks. `reweigh` fills it."""
    return Moments(
        np.zeros(design.n_markers), np.zeros((design.n_markers, SHORT_BLOCK), np.float32)
    )


@intrinsic
def _weigh_row(
    _: object,
    data: types.Type,
    start: types.Type,
    has_gaps: types.Type,
    mean: types.Type,
    roots: types.Type,
    into: types.Type,
) -> Any:
    """Store a packed row's centred values times the `roots`, rounded, in the order of those."""

    def emit(e: Emitter) -> None:
        build = e.build
        halves = vector(I16, WIDE)
        row = e.byte(0, e.index(1))
        centre = e.splat(e.scalars(3, types.int16)[0], WIDE)
        missing = each(3 << _CODE_SHIFT, centre)
        for gaps in e.cases(2, (0, 1)):
            with e.loop(e.array(4).nitems, CHUNK) as chunk:
                words = e.load(row, chunk, CHUNK // 4, 0, halves)
                for pair in range(8):
                    shift = _CODE_SHIFT - 2 * pair
                    moved = (build.shl if shift > 0 else build.lshr)(words, each(abs(shift), words))
                    codes = build.and_(moved, missing)
                    values = build.sub(codes, centre)
                    if gaps:
                        is_missing = build.icmp_signed("==", codes, missing)
                        values = build.select(is_missing, halves(None), values)
                    where = chunk, CHUNK, WIDE * pair, halves
                    factors = values, e.load(e.array(4).data, *where)
                    wide = build.mul(*(build.sext(part, vector(I32, WIDE)) for part in factors))
                    twice = build.trunc(build.ashr(wide, each(16, wide)), halves)
                    rounded = build.ashr(build.add(twice, each(1, twice)), each(1, twice))
                    build.store(rounded, e.at(e.array(5).data, *where), align=1)

    return typed(types.none, (data, start, has_gaps, mean, roots, into), emit)


@jit
def _whole_roots(roots: Floats, into: Shorts) -> float:
    """Round the roots of a tile's weights. Return what one becomes, or zero if that is too coarse.

    It is as large as it can be, so that no sum of products over a piece overflows.
    """
    singles = np.empty(len(roots), np.float32)
    largest = 0.0
    heaviest = 0.0
    total = 0.0
    for i in range(len(roots)):
        singles[i] = roots[i]
        largest = max(largest, roots[i])
        total = roots[i] ** 2 + (total if i % WHOLE_PIECE else 0.0)
        heaviest = max(heaviest, total)
    unit = min(_LARGEST_ROOT / largest, math.sqrt(0.99 * 2.0**29 / heaviest))
    round_values(singles, _ROOT_UNIT * unit, into)
    balance = 0
    for root in roots:
        balance += (root > 0.0) * (1 if unit * root >= _LEAST_ROOT else -1)
    return unit if balance > 0 else 0.0


@internal
def _whole_block(
    design: Design, tile: Tile, start: int, roots: Shorts, unit: float, rows: Shorts, sums: Floats
) -> None:
    """Fill empty `sums` with a packed tile's products of one block, to 1e-4 of the diagonal.

    The error of an allele that only a few individuals have can be twenty times that.
    """
    first = tile.row + start
    for k in range(SHORT_BLOCK):
        mean = np.rint((design.origins[first + k] + 1.0) * 2.0**_CODE_SHIFT)
        byte = tile.byte + (start + k) * tile.row_bytes
        _weigh_row(design.data, byte, design.n_missing[first + k] > 0, mean, roots, rows[k])
    for piece in range(0, tile.width, WHOLE_PIECE):
        size = min(WHOLE_PIECE, tile.width - piece)
        for a in (0, 4):
            among = triangle_sums(rows, a, piece, size)
            between = corner_sums(rows, 4, a // 2, piece, size)
            for i in range(4):
                for j in range(i + 1):
                    sums[a + i, a + j] += among[i * (i + 1) // 2 + j]
                for j in range(2):
                    sums[4 + i, a // 2 + j] += between[2 * i + j]
    for i in range(SHORT_BLOCK):
        for j in range(i + 1):
            sums[i, j] *= design.steps[first + i] * design.steps[first + j] * (1.0 / unit**2)


@internal
def _take_block(sums: Floats, squares: Floats, gram: Singles) -> None:
    """Add the lower triangle to the block's moments, and empty it."""
    for a in range(len(squares)):
        squares[a] += sums[a, a]
        for b in range(a + 1):
            gram[a, b] = gram[b, a] = gram[a, b] + sums[a, b]
    for a in range(SHORT_BLOCK):
        for b in range(SHORT_BLOCK):
            sums[a, b] = 0.0


@jit
def reweigh(working: Residuals, weights: Floats) -> None:
    """Give a buffer with `short_moments` new weights of the individuals, in place."""
    set_weights(working, weights)
    design = working.design
    squares = working.squares
    gram = working.gram
    squares[:] = 0.0
    gram[:] = 0.0
    sums = np.zeros((SHORT_BLOCK, SHORT_BLOCK))
    for t in range(len(design.tiles)):
        tile = tile_at(design.tiles, t)
        roots = padded(weights[tile.first : tile.first + tile.size], np.float64)[: tile.width]
        for i in range(tile.size):
            roots[i] = math.sqrt(roots[i])
        singles = aligned_zeros(signed(SHORT_BLOCK), tile.width, np.float32)
        shorts = aligned_zeros(signed(SHORT_BLOCK + 1), tile.width, np.int16)
        whole_roots = shorts[SHORT_BLOCK, : tile.width]
        unit = _whole_roots(roots, whole_roots) if tile.form == PACKED else 0.0
        for start in range(tile.first_marker & -SHORT_BLOCK, tile.stop_marker, SHORT_BLOCK):
            stop = min(start + SHORT_BLOCK, design.n_markers)
            if unit and tile.first_marker <= start and start + SHORT_BLOCK <= tile.stop_marker:
                _whole_block(design, tile, start, whole_roots, unit, shorts, sums)
            else:
                add_tile_moments(design, tile, start, stop - start, roots, singles, sums)
            _take_block(sums, squares[start:stop], gram[start:stop])
