"""The exponential in a form that LLVM can vectorise, which the C library's is not."""

import math

import numpy as np

from bayesalpha.kernels._jit import jit

_LOG_2 = math.log(2.0)
_TAYLOR = tuple(1.0 / math.factorial(k) for k in range(11, -1, -1))


@jit
def exp_negative(x: float) -> float:
    """Return exp(-x) for x >= 0, to 13 digits. Past x = 700 it returns exp(-700)."""
    x = min(x, 700.0)
    halvings = np.int32(x / _LOG_2 + 0.5)
    rest, series = halvings * _LOG_2 - x, 0.0
    for coefficient in _TAYLOR:
        series = series * rest + coefficient
    return series * np.int64((1023 - halvings) << 52).view(np.float64)
