"""Scored, censored and normal traits with correlated residuals (Korsgaard et al. 2003)."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesalpha.data.labels import name_some
from bayesalpha.data.records import Records
from bayesalpha.distributions.bounded import BoundedTraits
from bayesalpha.distributions.priors import Known, Prior, PriorLike
from bayesalpha.distributions.trait_priors import (
    TRAIT_PAIR,
    WishartPrior,
    declare_correlation,
    declare_covariance,
)
from bayesalpha.kernels.jit import ByTrait, Floats
from bayesalpha.kernels.likelihoods.positions import liabilities_at
from bayesalpha.likelihoods.latent import ALL_ROWS, Rows, WithLatent
from bayesalpha.likelihoods.multivariate_normal import MultivariateNormal
from bayesalpha.likelihoods.sampler import HeldOut, Predictor, Response, one_draw
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.parameters import owned_covariance
from bayesalpha.step_methods.core.trait_state import TraitChainState
from bayesalpha.step_methods.core.update import Update
from bayesalpha.step_methods.likelihoods.traits import (
    Liabilities,
    Standardised,
    TraitLiabilities,
    UnitCovariance,
)
from bayesalpha.terms.core.covariance import Parameters
from bayesalpha.terms.core.sampler import Start

_POSITIONS = "liability_positions"
_UNSCALED = "unscaled_residual_covariance"


class BoundedTraitsLikelihood(WithLatent, MultivariateNormal):
    """The prior of the residual covariance is that of a matrix which is then standardised.

    That gives each scored trait a residual variance of one, and leaves the other variances alone.
    """

    title = "scored or censored traits"

    @property
    def _bounded(self) -> list[int]:
        return np.flatnonzero(self._records.is_bounded).tolist()

    @property
    def _declared_noise(self) -> str:
        """The variable that has the prior."""
        return _UNSCALED if self.scored and isinstance(self.noise, Prior) else self.noise_name

    def _noise_prior(self, given: PriorLike, mean: ByTrait) -> Known | Prior:
        records = self._records
        if isinstance(given, str) and self.scored:
            raise ValueError("residual_covariance: scored traits need a proper prior, not a name.")
        prior = super()._noise_prior(given, mean)
        if isinstance(prior, Known) and not np.allclose(np.diag(prior.value)[records.is_score], 1):
            raise ValueError(
                "residual_covariance must have a variance of 1 for each scored trait: "
                f"{name_some(records.traits[records.is_score])}."
            )
        return prior

    def _declare_noise(self) -> TensorVariable:
        noise = declare_covariance(self._declared_noise, self.noise)
        if self._declared_noise == _UNSCALED:
            sds = pt.switch(self._records.is_score, pt.sqrt(pt.diagonal(noise)), 1.0)
            # Exactly one, or the rounding errors would be checked for convergence.
            noise = pt.switch(np.diag(self._records.is_score), 1.0, noise / sds / sds[:, None])
            noise = pm.Deterministic(self.noise_name, noise, dims=TRAIT_PAIR)
        if isinstance(self.noise, Prior):
            declare_correlation("residual_correlation", noise)
        return pt.specify_shape(noise, (len(self._records.traits),) * 2)

    def declare(self, records: Records, predictor: TensorVariable) -> TensorVariable:
        noise = self._declare_noise()
        covariance = noise if records.weights is None else noise / records.weights[:, None, None]
        width = max(map(len, records.categories.values()), default=2) - 1
        thresholds = pt.constant(np.full((len(records.traits), width), np.inf))
        for k, trait in self.scored.items():
            thresholds = thresholds[k, : len(trait.categories) - 1].set(trait.declare())
        pm.modelcontext(None).add_coord("bounded_trait", records.traits[self._bounded])
        drawn = pm.Logistic(_POSITIONS, 0.0, 1.0, dims=("record", "bounded_trait"))
        zeros = np.zeros(records.values.shape)
        positions = pt.constant(zeros)[:, self._bounded].set(drawn)
        limits = (zeros, zeros) if records.limits is None else np.moveaxis(records.limits, -1, 0)
        BoundedTraits(
            *("y", predictor, covariance, thresholds, *map(np.array, limits), positions),
            observed=pt.constant(records.values),  # As a tensor, it keeps its NaNs.
            dims=records.dims,
        )
        return noise

    @property
    def variables(self) -> list[str]:
        return ["y", self._declared_noise, _POSITIONS, *self._of_thresholds]

    @property
    def covariances(self) -> list[str]:
        return [self._declared_noise]

    @property
    def description(self) -> dict[str, Any]:
        return super().description | {"auxiliary": [*self._of_thresholds, _UNSCALED]}

    def chain_state(
        self, model: pm.Model, owned: set[str], covariances: Collection[str]
    ) -> ChainState:
        records = self.context.records
        name = self._declared_noise
        chain = TraitChainState(model, owned, covariances, "y", name, records.weights)
        cuts = {k: trait.cuts(chain) for k, trait in self.scored.items()}
        slots = chain.response, chain.slot(_POSITIONS)
        chain.stand_in(
            Liabilities(*slots, self._bounded, cuts, records.limits),
            Standardised(chain.noise, records.is_score) if name == _UNSCALED else None,
        )
        return chain

    def updates(self, state: ChainState) -> list[Update]:
        assert isinstance(state.response, Liabilities)
        updates = super().updates(state)
        if self.scored and (unscaled := owned_covariance(state, _UNSCALED, self.noise)):
            updates.append(UnitCovariance(state, unscaled, self._records.is_score))
        if state.owns(_POSITIONS):
            updates.append(TraitLiabilities(state, state.response, state.free(_POSITIONS)))
        return updates

    def start(self, heritability: float, rng: np.random.Generator) -> Start:
        start = super().start(heritability, rng)
        if isinstance(self.noise, WishartPrior):
            start[self._declared_noise] = start.pop(self.noise_name)
        return start

    def response_of(self, y: Floats, values: Parameters, rows: Rows = ALL_ROWS) -> Response:
        """Return the response of some rows of y in one draw, which has their liabilities."""
        bounds = self.bounds(y, values, rows)
        lower, upper = (side[:, self._bounded] for side in bounds)
        response = y[rows].copy()
        response[:, self._bounded] = liabilities_at(values[_POSITIONS][rows], lower, upper)
        return Response(response, values[self.noise_name], bounds=bounds)

    def response_in(
        self, y: Floats, values: Parameters, predictor: Predictor, rng: np.random.Generator
    ) -> Response:
        return self.response_of(y, values)

    def _fitted_cells(self, held_out: HeldOut, draws: Mapping[str, Floats]) -> Floats:
        fitted = self._records
        found = np.full(held_out.predictor.shape, np.nan)
        is_fitted = np.isin(held_out.records.positions, fitted.positions)
        rows = np.searchsorted(fitted.positions, held_out.records.positions[is_fitted])
        for number in range(found.shape[1] if len(rows) else 0):
            response = self.response_of(fitted.values, one_draw(draws, number), rows)
            found[is_fitted, number] = response.values
        return found
