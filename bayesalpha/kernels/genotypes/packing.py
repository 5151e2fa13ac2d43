"""Passes over whole calls, with a row for each marker."""

import numpy as np
from numpy.typing import NDArray

from bayesalpha.kernels.genotypes.rounded_loops import rounded_place
from bayesalpha.kernels.genotypes.simd_emitter import LANES
from bayesalpha.kernels.genotypes.simd_loops import CHUNK
from bayesalpha.kernels.genotypes.tiles import GROUP
from bayesalpha.kernels.jit import Indices, jit

MISSING = -128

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


@jit
def unpack(table: NDArray[np.uint8], quartets: NDArray[np.uint32]) -> NDArray[np.int8]:
    """Return the calls in rows of bytes, given the four calls that each byte stands for."""
    calls = np.empty(table.shape, np.uint32)
    for j in range(len(table)):
        for k in range(table.shape[1]):
            calls[j, k] = quartets[table[j, k]]
    return calls.view(np.int8)


@jit
def choose(calls: NDArray[np.int8], individuals: NDArray[np.uint32]) -> NDArray[np.int8]:
    """Return some columns of the calls, which must all exist."""
    chosen = np.empty((len(calls), len(individuals)), np.int8)
    for j in range(len(calls)):
        source = calls[j]
        row = chosen[j]
        for k in range(len(individuals)):
            row[k] = source[individuals[k]]
    return chosen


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
def list_missing(
    calls: NDArray[np.int8], first: int, size: int, most: int
) -> tuple[Indices, NDArray[np.uint16]]:
    """Return each marker's number of missing calls, and their places if there are at `most`."""
    counts = np.empty(len(calls), np.int64)
    places = np.empty(len(calls) * (most + GROUP), np.uint16)
    flags = np.zeros(-(-size // 8) * 8, np.uint8)
    eights = flags.view(np.uint64)
    filled = 0
    for j in range(len(calls)):
        part = calls[j, first : first + size]
        count = np.int32(0)
        for i in range(size):
            flags[i] = part[i] == MISSING
            count = np.int32(count + (part[i] == MISSING))
        counts[j] = count
        for k in range(len(eights) if 0 < count <= most else 0):
            for i in range(8 * k, 8 * k + 8 * (eights[k] != 0)):
                if flags[i]:
                    places[filled] = rounded_place(i)
                    filled += 1
        while filled % GROUP:
            places[filled] = -(-size // CHUNK) * CHUNK
            filled += 1
    return counts, places[:filled].copy()
