"""The multi-trait samplers of Cheng et al. (2017), and of Gianola and Fernando (2020)."""

import copy
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from bayesalpha.distributions.priors import NormalPrior, prior_of
from bayesalpha.kernels.alphabet.gibbs_sweep import Effects
from bayesalpha.kernels.genotypes.matrix import columns
from bayesalpha.kernels.jit import Floats
from bayesalpha.kernels.multitrait.categories import find_neighbours
from bayesalpha.kernels.multitrait.category_sweep import BY_TRAIT
from bayesalpha.kernels.numerics.blas_threads import one_thread
from bayesalpha.kernels.numerics.small_matrices import precision, precisions
from bayesalpha.kernels.paper import (
    multitrait_lasso,
    multitrait_lasso_blocks,
    sampler_one,
    sampler_two,
)
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.step_methods.core.slots import Free
from bayesalpha.step_methods.core.trait_state import TraitEffectState
from bayesalpha.step_methods.multitrait.sweeps import DESCRIPTIONS, check_irreducible
from bayesalpha.step_methods.paper.alphabet import PlainSweep
from bayesalpha.step_methods.paper.plain_data import PlainData


class PlainCategories(PlainSweep):
    """Draws each marker's category and slab, by sampler I or II."""

    markers: TraitEffectState

    def __init__(self, markers: TraitEffectState, draws: Sequence[Free], method: int) -> None:
        super().__init__(markers, draws)
        self._by_trait = method == BY_TRAIT
        self._neighbours = find_neighbours(markers.patterns)
        self.description = DESCRIPTIONS[method]

    def update(self, point: Point) -> Point:
        markers = self.markers
        probs = markers.slots.probs.get(point)
        if self._by_trait and not probs.all():
            check_irreducible(markers.patterns, probs)  # pm.set_data may have changed them.
        data = PlainData(markers, self.chain.completed_residuals(point, self.rng))
        beta, category = copy.deepcopy(markers.effects(point))
        by_marker = precisions(markers.factors(point)) * np.ones((markers.count, 1, 1))
        given = precision(self.chain.noise.get(point)), (markers.patterns, probs, self._neighbours)
        u = self.rng.random(beta.shape if self._by_trait else len(beta))
        z = self.rng.standard_normal(beta.shape)
        sweep = sampler_one.sweep if self._by_trait else sampler_two.sweep
        for some, m in data.blocks():
            unknowns = beta[some], category[some]
            data.e = sweep(m, data.e, *unknowns, by_marker[some], *given, z[some], u[some])
        return markers.put_swept(point, Effects(beta, category), data.change)


class _LassoEffects(PlainSweep):
    """Only the product of the paper's v^2 and Sigma matters here, so ours stand for them."""

    def _dispersions(self, point: Point) -> tuple[Floats, Floats, Floats]:
        """Return v^2, and the inverses of Sigma and R0."""
        markers = self.markers
        sigma = markers.slots.variance.get(point)
        return markers.mixing(point), precision(sigma), precision(self.chain.noise.get(point))


class PlainTraitEffects(_LassoEffects):
    """Draws each marker's effects on all traits, as in multi-trait ridge and the LASSO."""

    def update(self, point: Point) -> Point:
        markers = self.markers
        data = PlainData(markers, self.chain.completed_residuals(point, self.rng))
        slab, included = markers.effects(point)
        beta = slab.copy()
        v2, sigma_inv, noise_inv = self._dispersions(point)
        z = self.rng.standard_normal(beta.shape)
        for some, x in data.blocks():
            given = v2[some], sigma_inv, noise_inv
            data.e = multitrait_lasso.sweep(x, data.e, beta[some], *given, z[some])
        return markers.put_swept(point, Effects(beta, included), data.change)


class _InBlocks(_LassoEffects):
    """A sampler that solves equations in all the markers at once."""

    sweeps_per_draw = 1

    @cached_property
    def _gram(self) -> Floats:
        """W'W with the weights, where W = [1, X]."""
        markers = self.markers
        assert markers.design is not None
        rows = np.vstack([np.ones(len(markers.weights)), columns(markers.design, 0, markers.count)])
        return rows * markers.weights @ rows.T

    def _sums(self, point: Point) -> Floats:
        """Return W'Y, where Y is the records less the intercept and all the other terms."""
        markers = self.markers
        records = self.chain.completed_residuals(point, self.rng) + markers.get(point)
        sums = markers.sum_by_individual(records)
        return np.vstack([sums.sum(axis=0), markers.multiply(sums, transposed=True)])


class EffectsByTrait(_InBlocks):
    """Draws all the markers' effects on one trait after another (23, 24)."""

    description = "blocked Gibbs, trait by trait"

    def update(self, point: Point) -> Point:
        slab = self.chain.free(*self.draws)
        beta = slab.get(point).copy()
        z = self.rng.standard_normal(beta.shape)
        with one_thread():
            data = self._gram[1:, 1:], self._sums(point)[1:]
            multitrait_lasso_blocks.draw_by_trait(*data, beta, *self._dispersions(point), z)
        return slab.put(point, beta)


class JointEffects(_InBlocks):
    """Draws all the effects together (19, 20), with the intercepts if their prior is normal."""

    description = "joint Gibbs"

    def __init__(self, markers: TraitEffectState, slab: Free) -> None:
        chain = markers.chain
        prior = prior_of(chain.model["intercept"]) if chain.owns("intercept") else None
        self._prior = prior if isinstance(prior, NormalPrior) else None
        super().__init__(markers, [slab], [chain.free("intercept")] if self._prior else [])

    def update(self, point: Point) -> Point:
        chain = self.chain
        old = chain.intercept.get(point)
        # Y has lost the old intercepts, so the kernel draws the change in them.
        prior = (self._prior.mean - old, self._prior.precision) if self._prior else (old, 0.0 * old)
        rows = slice(0 if self._prior else 1, None)
        with one_thread():
            sums = self._sums(point)[rows]
            z = self.rng.standard_normal(sums.shape)
            new = multitrait_lasso_blocks.draw_jointly(
                self._gram[rows, rows], sums, *self._dispersions(point), prior, z
            )
        if self._prior:
            point = chain.free("intercept").put(point, old + new[0])
        return chain.free(*self.draws).put(point, new[-self.markers.count :])
