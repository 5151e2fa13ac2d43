"""What the steps that integrate a ridge regression's effects out have in common."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesalpha.kernels.jit import Floats
from bayesalpha.kernels.numerics import small_matrices
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.step_methods.core.effect_state import EffectState
from bayesalpha.step_methods.core.slots import Free
from bayesalpha.step_methods.core.update import Update
from bayesalpha.step_methods.normal.independent_bases import Basis

_FIRST_SD = 0.2


class InBasis(Update):
    """A step that slides the `variances` of the markers and the residuals, where not None.

    Tuning learns the covariance of their free coordinates, and so directions in which they are
    nearly independent. It draws the `effects`, and any `others` that are integrated out with them.
    """

    adapts = ("_centre", "_spread", "_count")
    is_near_exact = False  # Whether, with no other term, its variances are all but independent.

    def __init__(
        self,
        markers: EffectState,
        effects: Free,
        variances: Sequence[Free | None],
        n_traits: int = 1,
        others: Sequence[Free] = (),
    ) -> None:
        super().__init__(markers.chain, [effects, *others], [slot for slot in variances if slot])
        self.markers = markers
        self.effects = effects
        self._moving = np.repeat([bool(slot) for slot in variances], n_traits * (n_traits + 1) // 2)

    def start_chain(self, rng: np.random.Generator) -> None:
        super().start_chain(rng)
        size = int(self._moving.sum())
        self._centre = np.zeros(size)
        self._spread = _FIRST_SD**2 * np.eye(size)
        self._count = 0
        self._known: Any = None, None
        self._y: Any = None

    def directions(self, state: Floats) -> Floats:
        """Return a row for each direction, one sd long. During tuning, learn from the state."""
        if self.tune:
            moving = state[self._moving]
            rate = 3.0 / (self._count + 4 + 4 * len(self._centre))
            gap = moving - (self._centre if self._count else moving)
            self._centre = moving - (1.0 - rate) * gap
            self._count = self._count + 1
            self._spread = (1.0 - rate) * (self._spread + rate * np.outer(gap, gap))
        if self._known[0] is not self._spread:
            rows = np.zeros((len(self._spread), len(state)))
            rows[:, self._moving] = small_matrices.cholesky(self._spread).T
            self._known = self._spread, rows
        return self._known[1]

    def _rotate(self, basis: Basis, records: Floats) -> Floats:
        sums = self.markers.sum_by_individual(records).reshape(len(self.markers.weights), -1)
        return np.array([basis.rotate(trait) for trait in np.ascontiguousarray(sums.T)])

    def rotated(self, point: Point, basis: Basis, records: Floats) -> Floats:
        """Return the `records` in the basis, with a row for each trait.

        If they are only a complete y less its intercept, two stored rotations give that.
        """
        y = self.chain.response.get(point)
        if self._y is None or self._y[0] is not y or self._y[1] is not basis:
            is_plain = self.chain.has_only(self.markers) and not np.isnan(y).any()
            is_plain &= self.chain.has_fixed_response
            self._y = y, basis
            self._stored = [self._rotate(basis, x) for x in (y, np.ones(len(y))) if is_plain]
        if not self._stored:
            return self._rotate(basis, records)
        intercept = np.reshape(self.chain.intercept.get(point), (-1, 1))
        return self._stored[0] - intercept * self._stored[1]
