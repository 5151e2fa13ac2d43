"""Slice sampling along a line (Neal 2003), which needs no tuning."""

from collections.abc import Callable
from typing import Any

import numpy as np

_MAX_STEPS = 16


def slice_step(
    log_density: Callable[[float, Any], float],
    width: float,
    rng: np.random.Generator,
    given: Any = None,
) -> float:
    """Return a move from zero that leaves `log_density(move, given)` invariant."""
    level = log_density(0.0, given) - rng.standard_exponential()
    if not np.isfinite(level):
        raise FloatingPointError("The chain is at a point where the density is not finite.")
    left = -width * rng.random()
    right = left + width
    steps_left = int(_MAX_STEPS * rng.random())
    for _ in range(steps_left):
        if not log_density(left, given) > level:
            break
        left -= width
    for _ in range(_MAX_STEPS - 1 - steps_left):
        if not log_density(right, given) > level:
            break
        right += width
    while True:
        move = left + (right - left) * rng.random()
        if log_density(move, given) >= level:
            return move
        left, right = (move, right) if move < 0.0 else (left, move)
