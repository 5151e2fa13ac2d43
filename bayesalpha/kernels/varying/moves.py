"""What both samplers of this family share."""

import math

import numpy as np

from bayesalpha.kernels.jit import inline, jit
from bayesalpha.kernels.numerics.slice_sampling import slice_step

LEADING = 6  # So many eigenvectors can imitate the fixed effects, and are drawn with them.

_slice_step = inline(slice_step)


@jit
def _log_density(move: float, given: tuple[float, float, float, float]) -> float:
    power, inverse, linear, square = given
    factor = math.exp(move)
    return power * move - 0.5 * inverse / factor**2 + (linear - 0.5 * square * factor) * factor


@jit
def draw_factor(
    power: float, inverse: float, linear: float, square: float, rng: np.random.Generator
) -> float:
    """Return a move from s = 1, where log s has a density that is proportional to this.

    s^power exp(-inverse / (2 s^2) + linear s - square s^2 / 2)
    """
    return math.exp(_slice_step(_log_density, 0.3, rng, (power, inverse, linear, square)))
