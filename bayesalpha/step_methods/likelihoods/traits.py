"""The updates of scored and censored traits among several.

With several traits the records' density has no closed form. So here the liabilities are part of
the point, as their positions between their bounds.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesalpha.data.censoring import cell_bounds
from bayesalpha.kernels.jit import Floats, Mask
from bayesalpha.kernels.likelihoods.intervals import draw_liabilities
from bayesalpha.kernels.likelihoods.positions import liabilities_at, positions_of
from bayesalpha.kernels.likelihoods.unit_covariance import slide_covariance, standardised
from bayesalpha.kernels.numerics import small_matrices
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.parameters import Covariance
from bayesalpha.step_methods.core.slots import Free, Slot
from bayesalpha.step_methods.core.update import Update
from bayesalpha.step_methods.likelihoods.response import LatentResponse
from bayesalpha.step_methods.likelihoods.thresholds import Cuts, ThresholdMove


class Liabilities(Slot):
    """The response: y, with a liability in each cell that only has bounds.

    `positions` has a column for each of the `bounded` traits, and `cuts` has those that are scored.
    """

    def __init__(
        self,
        y: Slot,
        positions: Slot,
        bounded: list[int],
        cuts: Mapping[int, Cuts],
        limits: Floats | None,
    ) -> None:
        self.y = y
        self.positions = positions
        self.bounded = bounded
        self.cuts = cuts
        self._limits = limits
        self._seen: tuple[Any, ...] = None, None, None

    def bounds(self, point: Point) -> tuple[Floats, Floats]:
        """Return those of each cell of the bounded traits."""
        cuts = {trait: slot.get(point) for trait, slot in self.cuts.items()}
        lower, upper = cell_bounds(self.y.get(point), self._limits, cuts)
        return lower[:, self.bounded], upper[:, self.bounded]

    def get(self, point: Point) -> Floats:
        y = self.y.get(point)
        positions = self.positions.get(point)
        cuts = b"".join(slot.get(point).tobytes() for slot in self.cuts.values())
        if y is not self._seen[0] or positions is not self._seen[1] or cuts != self._seen[2]:
            self._seen = y, positions, cuts
            self._value = y.copy()
            self._value[:, self.bounded] = liabilities_at(positions, *self.bounds(point))
        return self._value


class Standardised(Slot):
    """The factor of a covariance, after its scored traits are given a variance of one."""

    def __init__(self, unscaled: Slot, is_score: Mask) -> None:
        self._unscaled = unscaled
        self._is_score = is_score

    def get(self, point: Point) -> Floats:
        return standardised(self._unscaled.get(point), self._is_score)


class TraitLiabilities(Update):
    """Takes each bounded trait in turn, given the other cells of each record.

    It moves the thresholds with that trait's liabilities integrated out, and then draws those.
    """

    description = "thresholds with the liabilities integrated out, then the liabilities"
    sweeps_per_draw = LatentResponse.sweeps_per_draw

    def __init__(self, chain: ChainState, response: Liabilities, positions: Free) -> None:
        self._moves = {k: ThresholdMove(chain, cuts, k) for k, cuts in response.cuts.items()}
        drawn = [slot for cuts in response.cuts.values() for slot in cuts.owned]
        moved = dict.fromkeys(slot for move in self._moves.values() for slot in move.moves)
        super().__init__(chain, [positions, *drawn], list(moved))
        self._response = response
        self._positions = positions

    def update(self, point: Point) -> Point:
        chain = self.chain
        response = self._response
        y = response.y.get(point)
        values = response.get(point)[:, response.bounded]
        residuals = chain.completed_residuals(point, self.rng)
        precision = small_matrices.precision(chain.noise.get(point))
        roots = chain.whiten(np.ones(len(y)))
        lower, upper = response.bounds(point)
        for column, trait in enumerate(response.bounded):
            seen = ~np.isnan(y[:, trait])
            old = values[seen, column]
            slopes = precision[trait] / precision[trait, trait]
            means = old - np.einsum("it,t->i", residuals[seen], slopes)
            sds = precision[trait, trait] ** -0.5 / roots[seen]
            growth: Any = 0.0
            if trait in self._moves:
                categories = y[seen, trait].astype(np.int64)
                point, growth = self._moves[trait](point, seen, (categories, means, sds), self.rng)
                lower, upper = response.bounds(point)
            bounds = lower[seen, column], upper[seen, column]
            values[seen, column] = new = draw_liabilities(means + growth, sds, *bounds, self.rng)
            residuals[seen, trait] += new - old - growth
        # A cell that is exact or missing has no use for its position, which then has its prior.
        unused = self.rng.logistic(size=values.shape)
        positions = np.where(lower < upper, positions_of(values, lower, upper), unused)
        return self._positions.put(point, positions)


class UnitCovariance(Update):
    """Slice samples the residual covariance, in which scored traits have a variance of one."""

    description = "slice sampling, with unit variances for the scored traits"

    def __init__(self, chain: ChainState, unscaled: Covariance, is_score: Mask) -> None:
        super().__init__(chain, [unscaled.slot])
        self._unscaled = unscaled
        self._is_score = is_score

    def update(self, point: Point) -> Point:
        residuals = self.chain.whiten(self.chain.completed_residuals(point, self.rng))
        slot, prior = self._unscaled
        state = small_matrices.to_free(slot.get(point))
        data = small_matrices.cross(residuals, residuals), float(len(residuals))
        slide_covariance(state, self._is_score, *data, float(prior.df), prior.scale, self.rng)
        return slot.put(point, small_matrices.from_free(state))
