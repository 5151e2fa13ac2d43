"""What the fused loop knows of a likelihood whose response is drawn at each iteration."""

import numpy as np

from bayesalpha.kernels.alphabet.latent_loop import Latent
from bayesalpha.kernels.likelihoods.stretch import COST_SIZE
from bayesalpha.kernels.likelihoods.thresholds import Priors
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.step_methods.alphabet.fused_records import FusedRecords
from bayesalpha.step_methods.likelihoods.response import LatentResponse
from bayesalpha.step_methods.likelihoods.thresholds import Thresholds

_NO_MOVE = Priors(False, 0.0, 0.0, False, np.zeros(COST_SIZE), False, 0.0, 0.0)

# In a part of a sweep. With fewer, the two updates before the part could cost more than the part.
_MARKERS_PER_RECORD = 12
_MOST_PARTS = 8  # More gain little.


class FusedLatent:
    """The two updates that come before the sweep. Only a scored trait has `thresholds`."""

    def __init__(
        self,
        response: LatentResponse,
        thresholds: Thresholds | None,
        records: FusedRecords,
        n_markers: int,
    ) -> None:
        self._response = response
        self._move = move = thresholds.move if thresholds else None
        self._z, self._transposed = records.matrices
        intercept = response.chain.intercept
        slots = records.slot_of_each_effect
        stretched = set(move.moves if move else ()) - {intercept}
        self._stretched = np.array([slot in stretched for slot in slots], bool)
        self._intercept_at = slots.index(intercept) if intercept in slots else -1
        n_records = len(response.chain.model.coords["record"])
        n_parts = n_markers // (_MARKERS_PER_RECORD * n_records) if move else 1
        self._n_parts = max(1, min(n_parts, _MOST_PARTS))

    def at(self, point: Point) -> Latent:
        """Return it at a point, in arrays that the loop may change."""
        move = self._move
        return Latent(
            observations=self._response.observations(point),
            z=self._z,
            transposed=self._transposed,
            predictor=self._response.chain.predictor(point),
            moves_thresholds=move is not None,
            priors=move.priors(point) if move else _NO_MOVE,
            stretched=self._stretched,
            intercept_at=self._intercept_at,
            n_parts=self._n_parts,
        )

    def put(self, point: Point, latent: Latent) -> Point:
        """Return the point with what the loop has drawn."""
        point = self._response.put(point, latent.observations)
        return self._move.cuts.put(point, latent.observations.cuts) if self._move else point
