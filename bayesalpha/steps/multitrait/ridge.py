"""The step that draws all the effects of a dense multi-trait model at once."""

from collections.abc import Sequence

import numpy as np

from bayesalpha.kernels import matrices
from bayesalpha.kernels._jit import Floats
from bayesalpha.kernels.eigenbasis import log_marginal_likelihood_of_traits
from bayesalpha.kernels.slice import slice_step
from bayesalpha.kernels.threads import one_thread
from bayesalpha.steps.base import Update
from bayesalpha.steps.bases import Basis, basis_of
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
        self._basis = None if mixed else basis_of(markers.design, markers.weights)
        self.description = "blocked Gibbs" + " in the space of the records" * mixed
        self.description += ", after the covariances with the effects integrated out" * any(
            collapsed
        )

    def _decomposed(self, roots: Floats) -> Basis:
        """Return the basis of the design whose effects share one covariance."""
        if self._basis is not None:
            return self._basis
        design = self.markers.design
        assert design is not None
        with one_thread():
            return basis_of(design._replace(factors=design.factors * roots), self.markers.weights)

    def _move_covariances(
        self, point: Point, basis: Basis, records: Floats, rotated: Floats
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
        basis = self._decomposed(roots)
        records = markers.scope.completed_residuals(point, self.rng) + markers.get(point)
        sums = np.ascontiguousarray(markers.sum_by_individual(records).T)
        rotated = np.array([basis.rotate(trait) for trait in sums])
        point = self._move_covariances(point, basis, self.scope.whiten(records), rotated)
        traits = markers.canonical(point)
        parts = zip(traits.split(rotated.T), traits.variances, strict=True)
        effects = [basis.draw(trait, variance, 1.0, self.rng) for trait, variance in parts]
        return self._effects.put(point, traits.join(effects) * roots[:, None])
