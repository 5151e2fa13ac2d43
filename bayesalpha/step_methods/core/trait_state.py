"""What the steps of a multi-trait chain share."""

from typing import cast

import numpy as np

from bayesalpha.kernels.alphabet.gibbs_sweep import Effects
from bayesalpha.kernels.genotypes.effect_design import EffectDesign
from bayesalpha.kernels.jit import Floats, Mask
from bayesalpha.kernels.numerics import small_matrices
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.effect_state import EffectSlots, EffectState


class TraitChainState(ChainState):
    """A regression whose records have several traits, some of which may be missing."""

    @property
    def n_traits(self) -> int:
        return len(self.model.coords["trait"])

    def completed_residuals(self, point: Point, rng: np.random.Generator) -> Floats:
        """Return the residuals, with a draw for each missing cell given the rest of its record.

        The draws are not part of the chain. Each step makes its own, so that it is valid alone.
        """
        residuals = self.residuals(point)
        count = np.count_nonzero(np.isnan(residuals))
        if not count:
            return residuals
        precision = small_matrices.precision(self.noise.get(point))
        filled = small_matrices.complete(
            self.whiten(residuals), precision, rng.standard_normal(count)
        )
        return filled if self.weights is None else filled / np.sqrt(self.weights)[:, None]

    @staticmethod
    def precision(variance: Floats) -> Floats:
        return small_matrices.precision(variance)

    def precision_among(self, point: Point, seen: Mask) -> Floats:
        rows = self.noise.get(point) * seen[:, None]
        return self.precision(small_matrices.cholesky(rows @ rows.T + np.diag(~seen))) * seen

    def noise_sds(self, point: Point) -> Floats:
        """Return the residual sd of each trait."""
        return np.sqrt((self.noise.get(point) ** 2).sum(axis=1))


class TraitEffectState(EffectState):
    """A marker term with a column of effects for each trait.

    Its `included` slot holds each marker's category, a row of `patterns`. Its `probs` slot holds
    the probabilities of the categories, and its `variance` slot the covariance.
    """

    chain: TraitChainState

    def __init__(
        self,
        chain: TraitChainState,
        design: EffectDesign,
        slots: EffectSlots,
        patterns: Floats | None,
    ) -> None:
        super().__init__(chain, design, slots)
        self.patterns = cast(Floats, patterns)

    def realised(self, effects: Effects) -> Floats:
        if self.slots.included is None:
            return effects.slab
        return effects.slab * self.patterns.take(effects.included, axis=0)

    def completed_sums(self, point: Point, rng: np.random.Generator) -> Floats:
        return self.sum_by_individual(self.chain.completed_residuals(point, rng))

    def factors(self, point: Point) -> Floats:
        """Return the stack of factors of the slab covariance: one, or one for each marker."""
        factors = self.slots.variance.get(point)
        return factors if factors.ndim == 3 else factors[None]

    def canonical(self, point: Point) -> small_matrices.Canonical:
        """Return the basis in which the traits are independent."""
        return small_matrices.canonical(self.slots.variance.get(point), self.chain.noise.get(point))

    def put_transformed(self, point: Point, matrix: Floats) -> Point:
        """Return the point with each marker's slab multiplied by `matrix`.

        It must be diagonal, unless every marker affects every trait.
        """
        slab, categories = self.effects(point)
        sds = self.chain.noise_sds(point)
        values = self.genetic_values(point) @ matrix.T
        effects = Effects(slab @ matrix.T, categories)
        magnification = (np.abs(matrix) @ sds / sds).max()
        return self.put(point, effects, values, self.drift * magnification)
