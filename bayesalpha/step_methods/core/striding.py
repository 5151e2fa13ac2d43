"""Metropolis-Hastings moves whose proposals keep their direction."""

import numpy as np

from bayesalpha.kernels.alphabet.joint_proposals import (
    FIRST_STRIDE,
    PLAIN_SWEEPS,
    draw_distance,
    is_accepted,
    next_stride,
    scan_direction,
    tuning_rate,
)
from bayesalpha.step_methods.core.update import Update


class StridingUpdate(Update):
    """A Metropolis-Hastings move along one line, or along each of several in turn.

    On each line the proposals keep their direction until one is rejected (Gustafson 1998). Their
    length is adapted during tuning only.
    """

    n_lines = 1
    line = 0
    _visits = 0
    adapts = ("line", "_visits", "_strides")

    def start_chain(self, rng: np.random.Generator) -> None:
        super().start_chain(rng)
        self._strides = [FIRST_STRIDE * scan_direction(rng) for _ in range(self.n_lines)]
        self.line = int(rng.integers(self.n_lines))
        self._visits = 0

    def may_stride(self) -> bool:
        """Go to the next line, and say whether the chain has left its start."""
        self.line = (self.line + 1) % self.n_lines
        self._visits = self._visits + 1
        return not self.tune or self._visits > PLAIN_SWEEPS

    def distance(self) -> float:
        """Return the distance to propose."""
        return draw_distance(self._strides[self.line], self.rng)

    def accept(self, log_ratio: float) -> bool:
        """Decide on the proposal."""
        accepted = is_accepted(log_ratio, self.rng)
        rate = tuning_rate(self.tune, self._visits, self.n_lines)
        self._strides[self.line] = next_stride(self._strides[self.line], accepted, rate)
        return accepted
