"""Many uniform random numbers at once, where a call to the generator for each would cost most."""

import numpy as np

from bayesalpha.kernels.jit import Floats, hot, unsigned

_GAMMA = np.uint64(0x9E3779B97F4A7C15)
_MULTIPLIERS = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_BITS_OF_ONE = np.float64(1.0).view(np.uint64)


@hot
def fill_uniforms(values: Floats, seed: int) -> None:
    """Fill `values` from [0, 1), by SplitMix64 (Steele, Lea and Flood 2014).

    Each number is a hash of the seed and its place, so LLVM can vectorise the loop. Draw a new seed
    from the chain's generator for each call.
    """
    state = np.uint64(seed)
    for j in range(len(values)):
        state += _GAMMA
        bits = (state ^ state >> unsigned(30)) * _MULTIPLIERS[0]
        bits = (bits ^ bits >> unsigned(27)) * _MULTIPLIERS[1]
        bits ^= bits >> unsigned(31)
        values[j] = np.uint64(_BITS_OF_ONE | bits >> unsigned(12)).view(np.float64) - 1.0
