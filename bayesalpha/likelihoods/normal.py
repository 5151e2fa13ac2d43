"""Normal residuals: y ~ N(predictor, residual_variance / weight)."""

from collections.abc import Collection, Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy import special, stats

from bayesalpha.data.records import Records
from bayesalpha.distributions.priors import (
    POSITIVE,
    ChiSquaredPrior,
    Known,
    Prior,
    PriorLike,
    as_prior,
    chi_squared_with_mean,
    declare,
    supported,
)
from bayesalpha.kernels.jit import ByTrait, Floats, Mask
from bayesalpha.likelihoods.likelihood import Likelihood
from bayesalpha.likelihoods.sampler import HeldOut, LikelihoodSampler, Predictor, Response
from bayesalpha.pymc_internals.distributions import parameters_of
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.trait_state import TraitChainState
from bayesalpha.step_methods.core.update import Update
from bayesalpha.step_methods.likelihoods.normal import ResidualVariance
from bayesalpha.terms.core.context import Context
from bayesalpha.terms.core.covariance import Parameters
from bayesalpha.terms.core.sampler import Start


class Normal(LikelihoodSampler, Likelihood):
    """The likelihood of one trait. It is made for one model, and is its own sampler there."""

    title = "normal"
    response = "y"
    is_normal = True
    noise: Known | Prior

    def scale(self, y: Floats) -> tuple[ByTrait, ByTrait]:
        return np.nanmean(y, axis=0), np.nanvar(y, axis=0, ddof=1)

    def _noise_prior(self, given: PriorLike, mean: ByTrait) -> Known | Prior:
        """Return the prior of the residual variance. The default has this mean."""
        if given is None:
            return chi_squared_with_mean(mean, self.context.df)
        return as_prior(given, self.noise_name, POSITIVE)

    def _sampler(self, context: Context, residual_variance: PriorLike) -> LikelihoodSampler:
        self.context = context
        mean = context.share * (1.0 - context.heritability) * context.variance
        self.noise = self._noise_prior(residual_variance, mean)
        return self

    def declare(self, records: Records, predictor: TensorVariable) -> TensorVariable:
        noise = declare(self.noise_name, self.noise)
        variance = noise if records.weights is None else noise / records.weights
        pm.Normal("y", predictor, pt.sqrt(variance), observed=records.values, dims="record")
        return noise

    @property
    def variables(self) -> list[str]:
        return ["y", self.noise_name]

    def chain_state(
        self, model: pm.Model, owned: set[str], covariances: Collection[str]
    ) -> ChainState:
        state_type = TraitChainState if self.context.n_traits else ChainState
        weights = self.context.records.weights
        return state_type(model, owned, covariances, self.response, self.noise_name, weights)

    def updates(self, state: ChainState) -> list[Update]:
        if state.owns(self.noise_name) and isinstance(self.noise, ChiSquaredPrior):
            return [ResidualVariance(state, state.free(self.noise_name), self.noise)]
        return []

    def connect(self, chain: ChainState) -> list[Update]:
        return self.updates(chain)

    def start(self, heritability: float, rng: np.random.Generator) -> Start:
        return {self.noise_name: supported(self.noise, self.context.guess(heritability))}

    @property
    def on_one_scale(self) -> Mask:
        return ~self.context.records.is_bounded

    def predictor_in(self, model: pm.Model) -> TensorVariable:
        """Return the linear predictor of a model that has this likelihood."""
        return parameters_of(model["y"])[0]

    def response_in(
        self, y: Floats, values: Parameters, predictor: Predictor, rng: np.random.Generator
    ) -> Response:
        """Return the response of y, as records by traits, in one draw."""
        return Response(y, np.atleast_2d(values[self.noise_name]))

    def observe(self, response: Floats, values: Parameters) -> Floats:
        """Return the records that a response gives, in one draw."""
        return response

    def _fitted_cells(self, held_out: HeldOut, draws: Mapping[str, Floats]) -> Floats:
        """Return the response of the held-out records' other traits, by draw if it varies."""
        return held_out.records.table[:, None]

    def _held_out_normals(
        self, held_out: HeldOut, draws: Mapping[str, Floats]
    ) -> tuple[Floats, Floats]:
        """Return the means and sds of the hidden cells' response, given their fitted cells."""
        records, predictor, unseen, hidden = held_out
        _, n_draws, n_traits = predictor.shape
        errors = self._fitted_cells(held_out, draws) - predictor
        noise = draws[self.noise_name].reshape(-1, n_traits, n_traits)
        noise = np.broadcast_to(noise, (n_draws, n_traits, n_traits))
        means = predictor.copy()
        variances = np.empty(predictor.shape)
        fitted = ~np.isnan(errors[:, 0])
        fitted[:, hidden] = False
        for seen in np.unique(fitted, axis=0):
            rows = (fitted == seen).all(axis=1)
            seen_rows = noise[:, seen]
            slopes = np.linalg.solve(seen_rows[:, :, seen], seen_rows)
            variances[rows] = np.einsum("dtt->dt", noise) - (slopes * seen_rows).sum(axis=1)
            means[rows] += np.einsum("ids,dst->idt", errors[rows][..., seen], slopes)
        variances = variances.clip(0.0) / records.all_weights[:, None, None] + unseen[:, None]
        return means, np.sqrt(variances)

    def held_out_scores(self, held_out: HeldOut, draws: Mapping[str, Floats]) -> dict[str, Floats]:
        hidden = held_out.hidden
        means, sds = (table[..., hidden] for table in self._held_out_normals(held_out, draws))
        densities = stats.norm.logpdf(held_out.records.table[:, None, hidden], means, sds)
        elpd, expected = np.full((2, *held_out.unseen.shape), np.nan)
        elpd[:, hidden] = special.logsumexp(densities, axis=1) - np.log(means.shape[1])
        expected[:, hidden] = means.mean(axis=1)
        return {"elpd": elpd, "expected": expected}
