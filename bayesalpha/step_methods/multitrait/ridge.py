"""The step that draws all the effects of a dense multi-trait model at once."""

from collections.abc import Sequence

import numpy as np

from bayesalpha.kernels.genotypes.matrix import scaled
from bayesalpha.kernels.jit import Floats
from bayesalpha.kernels.normal.collapsed_variances import Posterior, slide_traits
from bayesalpha.kernels.numerics import small_matrices
from bayesalpha.kernels.numerics.blas_threads import one_thread
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.step_methods.core.parameters import Covariance
from bayesalpha.step_methods.core.slots import Free
from bayesalpha.step_methods.core.trait_state import TraitEffectState
from bayesalpha.step_methods.normal.collapsed_variances import InBasis
from bayesalpha.step_methods.normal.independent_bases import Basis, basis_of


class BlockedTraits(InBasis):
    """Draws the effects from their joint full conditional, by one solve in an eigenbasis.

    With mixing variances D this is the sampler of Gianola and Fernando (2020, Appendix D), and it
    decomposes X D X' anew each time. It first slice samples the `collapsed` covariances, those of
    the markers and of the residuals, with the effects integrated out.
    """

    markers: TraitEffectState

    def __init__(
        self,
        markers: TraitEffectState,
        effects: Free,
        collapsed: Sequence[Covariance | None],
        sweeps_per_draw: int,
        n_traits: int,
    ) -> None:
        super().__init__(markers, effects, [c.slot if c else None for c in collapsed], n_traits)
        self._collapsed = collapsed
        self._dfs = np.array([c.prior.df if c else 0.0 for c in collapsed], float)
        absent = np.zeros((n_traits, n_traits))
        self._scales = np.array([c.prior.scale if c else absent for c in collapsed], float)
        self.sweeps_per_draw = sweeps_per_draw
        mixed = markers.slots.mixing is not None
        self.is_near_exact = sweeps_per_draw == 1 and not mixed  # No cell is missing.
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
            return basis_of(scaled(design, roots), self.markers.weights)

    def _move_covariances(
        self, point: Point, basis: Basis, records: Floats, rotated: Floats
    ) -> Point:
        if not any(self._collapsed):
            return point
        factors = [self.markers.slots.variance.get(point), self.chain.noise.get(point)]
        state = small_matrices.to_free(np.array(factors)).ravel()
        data = basis.values, rotated, small_matrices.cross(records, records), len(records)
        posterior = Posterior(*data, self._dfs, self._scales)
        slide_traits(posterior, state, self.directions(state), self.rng)
        for covariance, factor in zip(
            self._collapsed, small_matrices.from_free(state.reshape(2, -1)), strict=True
        ):
            if covariance is not None:
                point = covariance.slot.put(point, factor)
        return point

    def update(self, point: Point) -> Point:
        markers = self.markers
        roots = np.sqrt(self.markers.mixing(point))
        basis = self._decomposed(roots)
        records = markers.chain.completed_residuals(point, self.rng) + markers.get(point)
        rotated = self.rotated(point, basis, records)
        point = self._move_covariances(point, basis, self.chain.whiten(records), rotated)
        traits = markers.canonical(point)
        effects = basis.draw(traits.split(rotated.T), traits.variances, 1.0, self.rng)
        return self.effects.put(point, traits.join(effects) * roots[:, None])
