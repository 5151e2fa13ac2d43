"""Gibbs updates of the intercept and the residual variance, for one trait and for several."""

import numpy as np

from bayesalpha.distributions.priors import ChiSquaredPrior, NormalPrior
from bayesalpha.kernels import conjugate
from bayesalpha.kernels.numerics import small_matrices
from bayesalpha.kernels.numerics.sums import inner
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.parameters import Covariance
from bayesalpha.step_methods.core.slots import Free
from bayesalpha.step_methods.core.update import Update


class Intercept(Update):
    """Draws the intercept."""

    description = "Gibbs (normal)"

    def __init__(self, chain: ChainState, intercept: Free, prior: NormalPrior) -> None:
        super().__init__(chain, [intercept])
        self._intercept = intercept
        self.prior = prior

    def update(self, point: Point) -> Point:
        records = self.chain.residuals(point, without=self._intercept)
        noise = self.chain.noise.get(point)
        prior = self.prior
        likelihood = self.chain.weigh(records).sum() / noise, self.chain.total_weight(point) / noise
        value = conjugate.draw_location(*likelihood, prior.mean, prior.precision, self.rng)
        return self._intercept.put(point, value)


class ResidualVariance(Update):
    """Draws the residual variance."""

    description = "Gibbs (scaled inverse chi-squared)"

    def __init__(self, chain: ChainState, noise: Free, prior: ChiSquaredPrior) -> None:
        super().__init__(chain, [noise])
        self._noise = noise
        self.prior = prior

    def update(self, point: Point) -> Point:
        residuals = self.chain.whiten(self.chain.residuals(point))
        prior = self.prior
        squares = inner(residuals, residuals)
        count = len(residuals)
        value = conjugate.draw_variance(squares, count, prior.df, prior.scale, self.rng)
        return self._noise.put(point, value)


class TraitMeans(Update):
    """Draws the intercepts of all traits together."""

    description = "Gibbs (normal)"

    def __init__(self, chain: ChainState, intercept: Free, prior: NormalPrior) -> None:
        super().__init__(chain, [intercept])
        self._intercept = intercept
        self._prior = prior

    def update(self, point: Point) -> Point:
        residuals = self.chain.completed_residuals(point, self.rng)
        prior = self._prior
        old = self._intercept.get(point)
        precision = small_matrices.precision(self.chain.noise.get(point))
        lhs = self.chain.total_weight(point) * precision + np.diag(prior.precision)
        totals = np.einsum("ik->k", self.chain.weigh(residuals))
        rhs = precision @ totals + prior.precision * (prior.mean - old)
        change = small_matrices.draw_normal(lhs, rhs, self.rng.standard_normal(len(old)))
        return self._intercept.put(point, old + change)


class ResidualCovariance(Update):
    """Draws the residual covariance from IW(df + records, scale + E'E)."""

    description = "Gibbs (inverse Wishart)"

    def __init__(self, chain: ChainState, noise: Covariance) -> None:
        super().__init__(chain, [noise.slot])
        self._noise = noise

    def update(self, point: Point) -> Point:
        residuals = self.chain.whiten(self.chain.completed_residuals(point, self.rng))
        slot, prior = self._noise
        squares = small_matrices.cross(residuals, residuals)[None]
        new = conjugate.draw_covariances(squares, [len(residuals)], prior.df, prior.scale, self.rng)
        return slot.put(point, new[0])
