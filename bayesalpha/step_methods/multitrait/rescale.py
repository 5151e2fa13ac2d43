"""The multi-trait form of `Rescale`."""

import numpy as np

from bayesalpha.kernels.multitrait.rescale import propose_transform
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.step_methods.core.parameters import Covariance
from bayesalpha.step_methods.core.slots import Free
from bayesalpha.step_methods.core.trait_state import TraitEffectState
from bayesalpha.step_methods.core.update import Update


class TraitRescale(Update):
    """Takes each marker's effects b to A b and their covariance G to A G A'.

    A is any matrix if every marker affects every trait, and is otherwise diagonal.
    """

    description = "transform the effects with their covariance"

    def __init__(self, markers: TraitEffectState, slab: Free, covariance: Covariance) -> None:
        super().__init__(markers.chain, [], [slab, covariance.slot])
        self.markers = markers
        self._covariance = covariance
        size = len(covariance.prior.scale)
        diagonal = markers.slots.included is not None
        self._free = np.argwhere(np.eye(size) if diagonal else np.ones((size, size))).copy()

    def update(self, point: Point) -> Point:
        chain = self.markers.chain
        rng = self.rng
        slot, prior = self._covariance
        matrix, factor, log_ratio = propose_transform(
            chain.whiten(self.markers.get(point)),
            chain.whiten(chain.completed_residuals(point, rng)),
            chain.noise.get(point),
            slot.get(point),
            prior.df,
            prior.scale,
            self._free,
            rng.standard_normal(len(self._free)),
        )
        if -rng.standard_exponential() < log_ratio:
            return slot.put(self.markers.put_transformed(point, matrix), factor)
        return point
