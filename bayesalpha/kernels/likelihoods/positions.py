"""A liability as its position between its bounds, which can be any real number.

Between two bounds the position is a log odds. Beside one bound it is the inverse softplus of the
distance, which stays exact far from the bound.
"""

import numpy as np
from scipy import special

from bayesalpha.kernels.jit import Floats

_TINY = 1e-300


def liabilities_at(positions: Floats, lower: Floats, upper: Floats) -> Floats:
    """Return the liabilities. Where the bounds are equal or missing, that is the lower one."""
    distances = np.logaddexp(0.0, positions)
    with np.errstate(invalid="ignore"):
        between = lower + (upper - lower) * special.expit(positions)
    return np.select(
        [np.isinf(lower), np.isinf(upper)], [upper - distances, lower + distances], between
    )


def positions_of(liabilities: Floats, lower: Floats, upper: Floats) -> Floats:
    """Undo `liabilities_at`."""
    above = np.maximum(liabilities - lower, _TINY)
    below = np.maximum(upper - liabilities, _TINY)
    distances = np.minimum(above, below)
    beside = distances + np.log(-np.expm1(-distances))
    return np.where(np.isinf(lower) | np.isinf(upper), beside, np.log(above) - np.log(below))
