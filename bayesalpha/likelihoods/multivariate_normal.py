"""Normal residuals of several traits, which are correlated within a record."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesalpha.data.messages import warn
from bayesalpha.data.records import Records
from bayesalpha.data.traits import check_collinearity, never_together
from bayesalpha.distributions.partly_observed import PartlyObservedNormal
from bayesalpha.distributions.priors import Known, Prior, PriorLike
from bayesalpha.distributions.trait_priors import (
    WishartPrior,
    as_covariance_prior,
    declare_correlation,
    declare_covariance,
    jeffreys,
    wishart_with_mean,
)
from bayesalpha.kernels.jit import ByTrait
from bayesalpha.likelihoods.normal import Normal
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.parameters import owned_covariance
from bayesalpha.step_methods.core.update import Update
from bayesalpha.step_methods.likelihoods.normal import ResidualCovariance
from bayesalpha.terms.core.sampler import Start


class MultivariateNormal(Normal):
    """The likelihood of several traits. Its density is that of the cells that are not missing."""

    noise_name = "residual_covariance"

    def _noise_prior(self, given: PriorLike, mean: ByTrait) -> Known | Prior:
        records = self.context.records
        check_collinearity(records)
        apart = "; ".join(never_together(records))
        prior: Known | Prior
        if isinstance(given, str):
            if given != "jeffreys":
                raise ValueError(
                    f"residual_covariance: the only name is 'jeffreys', not {given!r}."
                )
            if apart or len(records) <= len(mean):
                raise ValueError(
                    "residual_covariance='jeffreys' gives an improper posterior, because too few "
                    f"records have the traits together ({apart or 'all'}). Use an inverse Wishart."
                )
            return jeffreys(np.diag(mean))
        if given is None:
            prior = wishart_with_mean(np.diag(mean), self.context.df)
        else:
            prior = as_covariance_prior(given, self.noise_name, records.traits)
        if apart and isinstance(prior, Prior):
            warn(
                f"These traits are never seen together, so their residual covariance rests on the "
                f"prior: {apart}."
            )
        return prior

    def declare(self, records: Records, predictor: TensorVariable) -> TensorVariable:
        noise = declare_covariance(self.noise_name, self.noise)
        if isinstance(self.noise, Prior):
            declare_correlation("residual_correlation", noise)
        covariance = noise if records.weights is None else noise / records.weights[:, None, None]
        if np.isnan(records.values).any():
            # As a tensor the NaNs stay in the data, where PyMC would make unknowns of them.
            observed = pt.constant(records.values)
            PartlyObservedNormal("y", predictor, covariance, observed=observed, dims=records.dims)
        else:
            pm.MvNormal("y", predictor, covariance, observed=records.values, dims=records.dims)
        return noise

    @property
    def covariances(self) -> list[str]:
        return [self.noise_name]

    def updates(self, state: ChainState) -> list[Update]:
        noise = owned_covariance(state, self.noise_name, self.noise)
        return [ResidualCovariance(state, noise)] if noise else []

    def start(self, heritability: float, rng: np.random.Generator) -> Start:
        if not isinstance(self.noise, WishartPrior):
            return {}
        return {self.noise_name: np.diag(self.context.guess(heritability))}
