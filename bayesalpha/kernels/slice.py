"""Slice sampling along a line (Neal 2003), which needs no tuning."""

from collections.abc import Callable

import numpy as np

_MAX_STEPS = 16


def slice_step(
    log_density: Callable[[float], float], width: float, rng: np.random.Generator
) -> float:
    """Return a move from zero that leaves `log_density` invariant: step out, then shrink."""
    level = log_density(0.0) - rng.standard_exponential()
    if not np.isfinite(level):
        raise FloatingPointError("The chain is at a point where the density is not finite.")
    left = -width * rng.random()
    right = left + width
    steps_left = int(_MAX_STEPS * rng.random())
    for _ in range(steps_left):
        if not log_density(left) > level:
            break
        left -= width
    for _ in range(_MAX_STEPS - 1 - steps_left):
        if not log_density(right) > level:
            break
        right += width
    while True:
        move = left + (right - left) * rng.random()
        if log_density(move) >= level:
            return move
        left, right = (move, right) if move < 0.0 else (left, move)
