"""One number that stands for a large array, to tell whether two arrays are the same.

Unlike a hash it is almost unchanged by rounding, which differs between machines.
"""

import numpy as np
from numpy.typing import ArrayLike

from bayesalpha.kernels.jit import Floats


def probe(size: int) -> Floats:
    """Return numbers without a pattern. Those of RandomState are the same in every NumPy."""
    return np.random.RandomState(0).standard_normal(size)


def sketch(values: ArrayLike) -> float:
    """Return a positive sum that depends on every value, on its sign and on its place."""
    values = np.asarray(values, float)
    rows = values.reshape(len(values), -1)
    rows = rows @ probe(rows.shape[1])
    return float(np.sum((rows + np.abs(rows).mean() * probe(len(rows))) ** 2))
