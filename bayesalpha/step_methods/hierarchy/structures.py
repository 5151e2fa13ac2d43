"""The updates of B in equation 39: a variance for each family, or any matrix."""

import functools

import numpy as np

from bayesalpha.distributions.priors import ChiSquaredPrior, Prior
from bayesalpha.distributions.trait_priors import WishartPrior
from bayesalpha.kernels import conjugate
from bayesalpha.kernels.log_priors import log_scaling_ratio
from bayesalpha.kernels.numerics.sums import inner
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.step_methods.alphabet.joint_moves import draw_factor
from bayesalpha.step_methods.core.slots import Free
from bayesalpha.step_methods.core.update import Update
from bayesalpha.step_methods.hierarchy.state import DeviationState


class FamilyVariance(Update):
    """Draws each family's variance from (delta_i'delta_i + nu S) / chi-squared(nu + l)."""

    description = "Gibbs (scaled inverse chi-squared) for each family"

    def __init__(self, term: DeviationState, variances: Free, prior: ChiSquaredPrior) -> None:
        super().__init__(term.chain, [variances])
        self._term = term
        self._variances = variances
        self._prior = prior

    def update(self, point: Point) -> Point:
        deviations = self._term.effects(point)
        squares = (deviations**2).sum(axis=0)
        counts = np.full(len(squares), len(deviations))
        prior = self._prior
        new = conjugate.draw_variance(squares, counts, prior.df, prior.scale, self.rng)
        return self._variances.put(point, new)


class FamilyRescale(Update):
    """Applies `Rescale` to the deviations of each family. No two families share a record."""

    description = "rescale each family's deviations with their variance"

    def __init__(self, term: DeviationState, effects: Free, variances: Free, prior: Prior) -> None:
        super().__init__(term.chain, [], [effects, variances])
        self._term = term
        self._variances = variances
        self._prior = prior

    def update(self, point: Point) -> Point:
        term = self._term
        noise = self.chain.noise.get(point)
        variances = self._variances.get(point)
        sums = term.residual_sums(point)
        values = term.values(point).copy()
        factors = np.empty(len(variances))
        for f, members in enumerate(term.layout.members):
            genetic = values[0, members]
            squares = inner(genetic, genetic * term.weights[members])
            prior = functools.partial(log_scaling_ratio, self._prior.log_density, variances[f])
            factors[f] = draw_factor(squares, inner(genetic, sums[members]), noise, prior, self.rng)
            values[0, members] *= factors[f]
        point = term.put(point, term.effects(point) * factors, values, np.abs(factors).max())
        return self._variances.put(point, variances * factors**2)


class DeviationMatrix(Update):
    """Draws B from IW(nu + F, S + sum_i delta_i delta_i'), for F families."""

    description = "Gibbs (inverse Wishart)"

    def __init__(self, term: DeviationState, matrix: Free, prior: WishartPrior) -> None:
        super().__init__(term.chain, [matrix])
        self._term = term
        self._matrix = matrix
        self._prior = prior

    def update(self, point: Point) -> Point:
        deviations = self._term.effects(point)
        products = np.einsum("af,bf->ab", deviations, deviations)[None]
        prior = self._prior
        count = deviations.shape[1]
        factors = conjugate.draw_covariances(products, [count], prior.df, prior.scale, self.rng)
        return self._matrix.put(point, factors[0])
