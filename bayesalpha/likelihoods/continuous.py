"""Measurements of one trait that are censored, have heavy tails, or differ in variance by group."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy import special

from bayesalpha.data.records import Records
from bayesalpha.distributions.bounded import CensoredNormal
from bayesalpha.distributions.priors import (
    POSITIVE,
    ChiSquaredPrior,
    GammaPrior,
    Known,
    Prior,
    PriorLike,
    as_prior,
    declare,
    supported,
)
from bayesalpha.kernels.jit import ByTrait, Floats
from bayesalpha.kernels.likelihoods.intervals import draw_liabilities
from bayesalpha.kernels.likelihoods.predictive import log_student_densities
from bayesalpha.likelihoods.groups import SCALE, GroupVariances
from bayesalpha.likelihoods.latent import WithLatent
from bayesalpha.likelihoods.sampler import HeldOut, Predictor, Response
from bayesalpha.pymc_internals.distributions import parameters_of
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.slots import Slot
from bayesalpha.step_methods.core.update import Update
from bayesalpha.step_methods.likelihoods.response import Drawn, LatentResponse, Spread, Unknown
from bayesalpha.terms.core.covariance import Parameters
from bayesalpha.terms.core.sampler import Start

_DF = "residual_df"
_WEIGHTS = "record_weights"
_DF_SHAPE, _DF_RATE = 2.0, 0.1


def _df_prior(given: PriorLike) -> Known | Prior:
    if given is None:
        return GammaPrior(pm.Gamma.dist(_DF_SHAPE, _DF_RATE), _DF_SHAPE, _DF_RATE)
    return as_prior(given, "StudentT: df", POSITIVE)


class Continuous(WithLatent):
    """Groups go with either of the other two. Censored residuals are normal."""

    def __init__(self, records: Records, choices: Sequence[Any]) -> None:
        super().__init__(records, choices)
        self._df = _df_prior(choices[0].df) if self.has_heavy_tails else None
        self._groups = None if records.groups is None else GroupVariances(records)
        self._is_dispersed = self.has_heavy_tails or self._groups is not None
        self.latent_weights = _WEIGHTS if self.has_heavy_tails else None
        self.title = "residual_groups" if self._records.limits is None else "censored"
        self.title = "student_t" if self.has_heavy_tails else self.title

    def _noise_prior(self, given: PriorLike, mean: ByTrait) -> Known | Prior:
        if self._groups is None:
            return super()._noise_prior(given, mean)
        context = self.context
        prior = self._groups.read_prior(given, mean, context.df)
        self._groups.guess_sizes(context.variances_by_group(self._groups.codes))
        return prior

    def declare(self, records: Records, predictor: TensorVariable) -> TensorVariable:
        groups = self._groups
        noise = declare(self.noise_name, self.noise) if groups is None else groups.declare()
        variances = (noise if groups is None else noise[groups.codes]) / records.all_weights
        sds = pt.sqrt(variances)
        data = {"observed": records.values, "dims": "record"}
        if self._df is not None:
            df = declare(_DF, self._df)
            pm.StudentT("y", df, mu=predictor, sigma=sds, **data)
            squares = (records.values - predictor) ** 2 / variances
            pm.Deterministic(_WEIGHTS, (df + 1.0) / (df + squares), dims="record")
        elif self._records.limits is not None:
            CensoredNormal("y", predictor, sds, *self._records.limits.T.copy(), **data)
        else:
            pm.Normal("y", predictor, sds, **data)
        return noise

    def predictor_in(self, model: pm.Model) -> TensorVariable:
        return parameters_of(model["y"])[1 if self.has_heavy_tails else 0]

    @property
    def variables(self) -> list[str]:
        of_groups = self._groups.variables if self._groups else []
        return [*super().variables, *of_groups, *[_DF] * self.has_heavy_tails]

    def chain_state(
        self, model: pm.Model, owned: set[str], covariances: Collection[str]
    ) -> ChainState:
        records = self.context.records
        weights = records.weights
        if self._groups is not None:
            weights = records.all_weights / self._groups.sizes[self._groups.codes]
        chain = ChainState(model, owned, covariances, "y", self.noise_name, weights)
        chain.stand_in(
            Drawn(np.zeros(len(records))),
            Drawn(1.0) if self._is_dispersed else None,
            Drawn(np.ones(len(records))) if self.has_heavy_tails else None,
        )
        if self._groups is not None and records.limits is None and not self.has_heavy_tails:
            chain.groups = self._spread(chain)
        return chain

    def _spread(self, chain: ChainState) -> Spread:
        records = self.context.records
        groups = self._groups
        codes = np.zeros(len(records), np.int64) if groups is None else groups.codes
        variances = Unknown.of(chain, self.noise_name, self.noise, ChiSquaredPrior)
        spread = Spread(codes, records.all_weights, variances)
        if isinstance(self.noise, ChiSquaredPrior):
            spread = spread._replace(scale=Unknown(Slot(self.noise.scale)), prior_df=self.noise.df)
        if groups is not None and groups.scale is not None:
            spread = spread._replace(scale=Unknown.of(chain, SCALE, groups.scale, GammaPrior))
        if self.has_heavy_tails:
            spread = spread._replace(df=Unknown.of(chain, _DF, self._df, GammaPrior))
        return spread

    def updates(self, state: ChainState) -> list[Update]:
        if self._is_dispersed:
            return [LatentResponse(state, limits=self._records.limits, spread=self._spread(state))]
        return [LatentResponse(state, limits=self._records.limits), *super().updates(state)]

    def start(self, heritability: float, rng: np.random.Generator) -> Start:
        if self._groups is None:
            start = super().start(heritability, rng)
        else:
            start = self._groups.start(self.context.guess(heritability))
        if self._df is not None:
            start[_DF] = supported(self._df, np.exp(rng.uniform(np.log(3.0), np.log(30.0))))
        return start

    def response_in(
        self, y: Floats, values: Parameters, predictor: Predictor, rng: np.random.Generator
    ) -> Response:
        noise = values[self.noise_name]
        weights = self.context.records.all_weights
        if self._groups is not None:
            weights = weights / noise[self._groups.codes]
            noise = 1.0
        response = Response(y, np.full((1, 1), noise), weights if self._groups else None)
        if self.has_heavy_tails:
            df = float(values[_DF])
            squares = weights * (y - predictor(values))[:, 0] ** 2 / noise
            latent = rng.chisquare(df + 1.0, len(y)) / (df + squares)
            return response._replace(weights=weights * latent, tails=(df, noise / weights))
        if self._records.limits is None:
            return response
        bounds = self.bounds(y, values)
        sds = np.sqrt(noise / weights)[:, None]
        liabilities = draw_liabilities(predictor(values), sds, *bounds, rng)
        return response._replace(values=liabilities, bounds=bounds)

    def _noises(self, held_out: HeldOut, draws: Mapping[str, Floats]) -> Floats:
        """Return the residual variances, as records by draws."""
        records = held_out.records
        shape = held_out.predictor.shape[:2]
        noises = draws[self.noise_name]
        if self._groups is not None:
            noises = self._groups.of_records(records.groups, draws, shape[1])
        return np.broadcast_to(noises, shape) / records.all_weights[:, None]

    def _held_out_normals(
        self, held_out: HeldOut, draws: Mapping[str, Floats]
    ) -> tuple[Floats, Floats]:
        variances = self._noises(held_out, draws) + held_out.unseen
        return held_out.predictor, np.sqrt(variances)[..., None]

    def held_out_scores(self, held_out: HeldOut, draws: Mapping[str, Floats]) -> dict[str, Floats]:
        if not self.has_heavy_tails:
            return super().held_out_scores(held_out, draws)
        errors = held_out.records.table - held_out.predictor[..., 0]
        noises = self._noises(held_out, draws)
        densities = log_student_densities(errors, held_out.unseen, noises, draws[_DF])
        elpd = special.logsumexp(densities, axis=1, keepdims=True) - np.log(errors.shape[1])
        return {"elpd": elpd, "expected": held_out.predictor.mean(axis=1)}
