"""Passes over whole calls, with a row for each marker."""

import numpy as np
from numpy.typing import NDArray

from bayesalpha.kernels.genotypes.simd_emitter import LANES
from bayesalpha.kernels.genotypes.simd_loops import CHUNK
from bayesalpha.kernels.jit import Indices, jit

MISSING = -128


@jit
def tally(calls: NDArray[np.int8]) -> Indices:
    """Return rows of each marker's number of calls, sum, sum of squares, least and greatest."""
    found = np.empty((5, len(calls)), np.int64)
    for j in range(len(calls)):
        count = total = squares = np.int32(0)
        least = np.int32(127)
        greatest = np.int32(MISSING)
        for i in range(calls.shape[1]):
            call = np.int32(calls[j, i])
            value = call if call != MISSING else np.int32(0)
            count = count + (call != MISSING)
            total = total + value
            squares = squares + value * value
            least = min(least, call if call != MISSING else np.int32(127))
            greatest = max(greatest, call)
        found[0, j] = count
        found[1, j] = total
        found[2, j] = squares
        found[3, j] = least
        found[4, j] = greatest
    return found


@jit
def pack(calls: NDArray[np.int8], centre: int, words: NDArray[np.uint32]) -> None:
    """Store calls - centre, which are -1, 0 or 1, packed as `simd_loops` says. Missing is zero."""
    codes = np.zeros(words.shape[1] * CHUNK // LANES, np.uint32)
    for j in range(len(calls)):
        for i in range(calls.shape[1]):
            codes[i] = (calls[j, i] - centre) & 3 if calls[j, i] != MISSING else 0
        for chunk in range(len(codes) // CHUNK):
            for w in range(LANES):
                word = np.uint32(0)
                for k in range(CHUNK // LANES):
                    word |= codes[chunk * CHUNK + k * LANES + w] << np.uint32(30 - 2 * k)
                words[j, chunk * LANES + w] = word
