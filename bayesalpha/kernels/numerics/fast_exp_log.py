"""Exponentials and logarithms for long loops, where the C library's would cost the most."""

import math

import numpy as np

from bayesalpha.kernels.jit import Floats, jit

_LOG_2 = math.log(2.0)
_TAYLOR = tuple(1.0 / math.factorial(k) for k in range(11, -1, -1))
_ARCTANH = tuple(2.0 / k for k in range(17, 0, -2))
_ROOT_HALF_BITS = int(np.float64(0.5**0.5).view(np.int64))


@jit
def exp_negative(x: float) -> float:
    """Return exp(-x) for x >= 0, to 13 digits. Past x = 700 it returns exp(-700).

    Unlike the C library's exponential, LLVM can vectorise it.
    """
    x = min(x, 700.0)
    halvings = np.int32(x * (1.0 / _LOG_2) + 0.5)
    rest = halvings * _LOG_2 - x
    series = 0.0
    for coefficient in _TAYLOR:
        series = series * rest + coefficient
    return series * np.int64((1023 - halvings) << 52).view(np.float64)


@jit
def fast_log(x: float) -> float:
    """Return log(x) for x >= 0, to 13 digits. It holds x between 1e-300 and 1e300.

    Unlike the C library's logarithm, LLVM can vectorise it.
    """
    bits = np.float64(min(max(x, 1e-300), 1e300)).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    fraction = np.int64(bits - (exponent << 52)).view(np.float64)  # From 0.707 to 1.414.
    z = (fraction - 1.0) / (fraction + 1.0)
    series = 0.0
    for coefficient in _ARCTANH:
        series = series * (z * z) + coefficient
    return np.int32(exponent) * _LOG_2 + z * series


@jit
def log_product(values: Floats) -> float:
    """Return the sum of the logarithms of positive values, with one logarithm for many."""
    total = 0.0
    running = 1.0
    for value in values:
        running *= value
        if not 1e-50 < running < 1e50:
            total = total + np.log(running)
            running = 1.0
    return total + np.log(running)
