"""The step that draws all the effects of a dense multi-trait model at once."""

from collections.abc import Sequence

import numpy as np
from threadpoolctl import threadpool_limits

from bayesalpha.kernels import matrices
from bayesalpha.kernels._jit import Floats
from bayesalpha.kernels.design import Design
from bayesalpha.kernels.eigenbasis import (
    Eigenbasis,
    decompose,
    draw_effects,
    log_marginal_likelihood_of_traits,
    rotate,
)
from bayesalpha.kernels.slice import slice_step
from bayesalpha.steps.base import Update
from bayesalpha.steps.multitrait.state import TraitMarkers
from bayesalpha.steps.multitrait.sweeps import Covariance
from bayesalpha.steps.slots import Free, Point


class BlockedTraits(Update):
    """Draws the effects from their joint full conditional, by one solve in an eigenbasis.

    With mixing variances D this is the sampler of Gianola and Fernando (2020, Appendix D), and it
    decomposes X D X' anew each time. It first slice samples the `collapsed` covariances, those of
    the markers and of the residuals, with the effects integrated out.
    """

    def __init__(
        self,
        markers: TraitMarkers,
        effects: Free,
        collapsed: Sequence[Covariance | None],
        sweeps_per_draw: int,
    ) -> None:
        super().__init__(markers.scope, [effects], [c.slot for c in collapsed if c])
        self.markers, self._effects, self._collapsed = markers, effects, collapsed
        self.sweeps_per_draw, mixed = sweeps_per_draw, markers.slots.mixing is not None
        self._basis = None if mixed else decompose(markers.design, markers.weights)
        self.description = "blocked Gibbs" + " in the space of the records" * mixed
        self.description += ", after the covariances with the effects integrated out" * any(
            collapsed
        )

    def _decomposed(self, roots: Floats) -> tuple[Design, Eigenbasis]:
        """Return the design whose effects share one covariance, with its eigenbasis."""
        design = self.markers.design
        if self._basis is not None:
            return design, self._basis
        design = design._replace(factors=design.factors * roots)
        with threadpool_limits(1):  # So that the draws do not depend on the number of cores.
            return design, decompose(design, self.markers.weights)

    def _move_covariances(
        self, point: Point, basis: Eigenbasis, records: Floats, rotated: Floats
    ) -> Point:
        data = basis.values, rotated, matrices.cross(records, records), len(records)
        factors = [self.markers.slots.variance.get(point), self.scope.noise.get(point)]

        def slide(which: int, covariance: Covariance, free: Floats, axis: Floats) -> float:
            def log_density(move: float) -> float:
                factors[which] = matrices.from_free(free + move * axis)
                prior = covariance.prior.log_invariant_density(factors[which])
                return prior + log_marginal_likelihood_of_traits(*data, factors[0], factors[1])

            return slice_step(log_density, 0.5, self.rng)

        for which, covariance in enumerate(self._collapsed):
            if covariance is not None:
                free = matrices.to_free(factors[which])
                for axis in np.eye(len(free)):
                    free = free + axis * slide(which, covariance, free, axis)
                factors[which] = matrices.from_free(free)
                point = covariance.slot.put(point, factors[which])
        return point

    def update(self, point: Point) -> Point:
        markers, roots = self.markers, np.sqrt(self.markers.mixing(point))
        design, basis = self._decomposed(roots)
        records = markers.scope.completed_residuals(point, self.rng) + markers.get(point)
        sums = np.ascontiguousarray(markers.sum_by_individual(records).T)
        rotated = np.array([rotate(design, basis, trait) for trait in sums])
        point = self._move_covariances(point, basis, records, rotated)
        traits = markers.canonical(point)
        parts = zip(traits.split(rotated.T), traits.variances, strict=True)
        effects = [draw_effects(design, basis, *part, 1.0, self.rng) for part in parts]
        return self._effects.put(point, traits.join(effects) * roots[:, None])
