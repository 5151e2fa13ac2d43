"""Passes over whole calls, with a row for each marker."""

from typing import Any

import numpy as np
from numba import types
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic
from numpy.typing import NDArray

from bayesalpha.kernels.genotypes.simd_emitter import LANES
from bayesalpha.kernels.genotypes.simd_loops import CHUNK
from bayesalpha.kernels.genotypes.tiles import GROUP
from bayesalpha.kernels.jit import Indices, internal, jit

MISSING = -128

_LOW_BITS = np.uint64(0x5555555555555555)
_EACH_BYTE = np.uint64(0x0101010101010101)
_TALLIED_AT_ONCE = 1 << 16  # Their sum of squares fits in 32 bits.


@jit
def tally(calls: NDArray[np.int8]) -> Indices:
    """Return rows of each marker's number of calls, sum, sum of squares, least and greatest."""
    found = np.zeros((5, len(calls)), np.int64)
    for j in range(len(calls)):
        below_least = np.int8(127)  # Subtracting one wraps MISSING round to the top.
        greatest = np.int8(MISSING)
        for first in range(0, calls.shape[1], _TALLIED_AT_ONCE):
            part = calls[j, first : first + _TALLIED_AT_ONCE]
            absent = total = squares = np.int32(0)
            for i in range(len(part)):
                absent = np.int32(absent + (part[i] == MISSING))
                total = np.int32(total + part[i])
                squares = np.int32(squares + np.int32(part[i]) * np.int32(part[i]))
            for i in range(len(part)):
                below_least = min(below_least, np.int8(part[i] - 1))
                greatest = max(greatest, part[i])
            found[0, j] += len(part) - absent
            found[1, j] += total - MISSING * absent
            found[2, j] += squares - MISSING**2 * absent
        found[3, j] = below_least + 1
        found[4, j] = greatest
    return found


@intrinsic
def _count_ones(_: object, word: types.Type) -> Any:
    return types.int64(types.uint64), lambda context, builder, _, given: builder.ctpop(given[0])


@jit
def count_codes(table: NDArray[np.uint8], wanted: NDArray[np.uint8]) -> Indices:
    """Return how often each row has the codes 1, 2 and 3, where `wanted` has the code 1."""
    counts = np.empty((len(table), 3), np.int64)
    space = np.zeros((2, -(-len(wanted) // 8)), np.uint64)
    words, mask = space[0], space[1]
    as_bytes = space.view(np.uint8)
    for k in range(len(wanted)):
        as_bytes[1, k] = wanted[k]
    for j in range(len(table)):
        for k in range(len(wanted)):
            as_bytes[0, k] = table[j, k]
        lows = highs = both = 0
        for k in range(len(words)):
            low = words[k] & mask[k]
            high = words[k] >> np.uint64(1) & mask[k]
            lows += _count_ones(low)
            highs += _count_ones(high)
            both += _count_ones(low & high)
        counts[j, 0] = lows - both
        counts[j, 1] = highs - both
        counts[j, 2] = both
    return counts


@internal
def _next_calls(
    codes: NDArray[np.uint64], meanings: NDArray[np.uint64], calls: NDArray[np.uint64]
) -> None:
    """Write the call of each byte's lowest code, eight at a time, and shift the next codes down."""
    zero, one, two, three = meanings[0], meanings[1], meanings[2], meanings[3]
    for i in range(len(calls)):
        low = (codes[i] & _EACH_BYTE) * np.uint64(255)
        high = (codes[i] >> np.uint64(1) & _EACH_BYTE) * np.uint64(255)
        calls[i] = low & (high & three | ~high & one) | ~low & (high & two | ~high & zero)
        codes[i] >>= np.uint64(2)


@jit
def unpack(
    table: NDArray[np.uint8], individuals: NDArray[np.uint32], meanings: NDArray[np.int8]
) -> NDArray[np.int8]:
    """Return the calls of some individuals, from rows that have four codes to a byte.

    Picking individuals is the slow part. So it is done once for four markers, whose codes share a
    byte for that time.
    """
    size = len(individuals)
    width = -(-size // 8) * 8
    calls = np.empty(len(table) * size + 8, np.int8)  # A row's last word reaches into the next.
    eights = meanings.view(np.uint8) * _EACH_BYTE
    spread = np.empty(table.shape[1] + 2, np.uint32)
    of_everyone = spread.view(np.uint8)
    picked = np.empty(width, np.uint8)
    is_everyone = True
    for i in range(len(individuals)):
        is_everyone &= individuals[i] == i
    for first in range(0, len(table), 4):
        markers = range(first, min(first + 4, len(table)))
        for j in range(markers.stop - 1, first - 1, -1):
            row = table[j]
            for k in range(len(row)):
                byte = np.uint32(row[k])
                codes = (byte | byte << 6 | byte << 12 | byte << 18) & 0x03030303
                spread[k] = (spread[k] & 0x3F3F3F3F) << 2 | codes
        for i in range(0 if is_everyone else size):
            picked[i] = of_everyone[individuals[i]]
        joined = (of_everyone if is_everyone else picked)[:width].view(np.uint64)
        for j in markers:
            _next_calls(joined, eights, calls[j * size :][:width].view(np.uint64))
    return calls[: len(table) * size].reshape(len(table), size)


@jit
def pack(
    calls: NDArray[np.int8], first: int, size: int, centre: int, words: NDArray[np.uint32]
) -> None:
    """Store calls - centre of `size` individuals, which are -1, 0 or 1, as `simd_loops` says."""
    codes = np.ones(words.shape[1] * CHUNK // LANES, np.uint8)
    quarters = np.empty(len(codes), np.uint8)
    for j in range(len(calls)):
        part = calls[j, first : first + size]
        for i in range(size):
            codes[i] = np.uint8(part[i] - centre + 1) if part[i] != MISSING else np.uint8(3)
        # Eight codes are shifted at once, as one long word. That gives one byte of each word.
        eights = codes.view(np.uint64)
        joined = quarters.view(np.uint64)
        for k in range(len(eights) // 4):
            high = eights[4 * k] << np.uint64(6) | eights[4 * k + 1] << np.uint64(4)
            joined[k] = high | eights[4 * k + 2] << np.uint64(2) | eights[4 * k + 3]
        row = words[j]
        for chunk in range(len(row) // LANES):
            for w in range(LANES):
                at = np.uint64(4 * LANES * chunk + w)
                word = np.uint32(0)
                for k in range(4):
                    word = np.uint32(word << 8 | quarters[at + np.uint64(k * LANES)])
                row[np.uint64(LANES * chunk + w)] = word


@jit
def list_missing(words: NDArray[np.uint32], most: int) -> tuple[Indices, NDArray[np.uint16]]:
    """Return each packed row's number of missing calls, and their places if there are at `most`."""
    counts = np.empty(len(words), np.int64)
    places = np.empty((len(words) + 1) * (most + GROUP) + 16 * words.shape[1], np.uint16)
    gaps = np.empty(words.shape[1] // 2 + 1, np.uint64)
    where = np.empty(len(gaps), np.uint64)
    filled = 0
    for j in range(len(words)):
        row = words[j].view(np.uint64)
        n_left = 0
        for k in range(len(row)):
            gaps[n_left] = row[k] & row[k] >> np.uint64(1) & _LOW_BITS
            where[n_left] = k
            n_left += gaps[n_left] != 0
        end = filled
        while n_left:  # One call from each word that has any, since a branch would be mispredicted.
            n_words, n_left = n_left, 0
            for k in range(n_words):
                bits, word = gaps[k], np.int64(where[k])
                pair = np.int64(trailing_zeros(bits)) >> 1
                places[end + k] = word // 4 * CHUNK + pair % 8 * 16 + word % 4 * 4 + pair // 8
                gaps[n_left] = bits & bits - np.uint64(1)
                where[n_left] = word
                n_left += gaps[n_left] != 0
            end += n_words
        counts[j] = end - filled
        filled = end if counts[j] <= most else filled
        while filled % GROUP:
            places[filled] = 16 * words.shape[1]
            filled += 1
    return counts, places[:filled].copy()
