"""What every multi-trait regression has: intercepts, and residuals correlated within records."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesalpha.data.records import Records
from bayesalpha.data.traits import check_collinearity, never_together
from bayesalpha.distributions.partly_observed import PartlyObservedNormal
from bayesalpha.distributions.priors import Known, NormalPrior, Prior, PriorLike, declare
from bayesalpha.distributions.trait_priors import (
    TRAIT_PAIR,
    WishartPrior,
    as_covariance_prior,
    as_means_prior,
    declare_covariance,
    jeffreys,
    wishart_with_mean,
)
from bayesalpha.likelihoods.normal import Likelihood, declare_heritability, genetic_values
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.trait_state import TraitChainState
from bayesalpha.step_methods.core.update import Update
from bayesalpha.step_methods.multitrait.hyperparameters import ResidualCovariance, TraitMeans
from bayesalpha.step_methods.multitrait.sweeps import Covariance
from bayesalpha.terms.core.term import BuiltTerm


def owned_covariance(chain: ChainState, name: str, prior: Known | Prior) -> Covariance | None:
    """Return the covariance if our steps may move it."""
    if chain.owns(name) and isinstance(prior, WishartPrior):
        return Covariance(chain.free(name), prior)
    return None


def declare_correlation(name: str, covariance: Any) -> None:
    """Record the correlations of `covariance`. They are zero for a trait without variance."""
    sds = pt.sqrt(pt.diagonal(covariance))
    sds = pt.switch(sds > 0.0, sds, 1.0)
    pm.Deterministic(name, covariance / sds / sds[:, None], dims=TRAIT_PAIR)


@dataclass(frozen=True)
class TraitLikelihood(Likelihood):
    """The intercepts and the residual covariance."""

    scope_type = TraitChainState

    @staticmethod
    def noise_prior(given: PriorLike, records: Records, mean: Any, df: float) -> Known | Prior:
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
            prior = wishart_with_mean(np.diag(mean), df)
        else:
            prior = as_covariance_prior(given, "residual_covariance", records.traits)
        if apart and isinstance(prior, Prior):
            warnings.warn(
                f"These traits are never seen together, so their residual covariance rests on the "
                f"prior: {apart}.",
                stacklevel=5,
            )
        return prior

    @staticmethod
    def given_intercept(given: PriorLike, records: Records) -> Known | Prior:
        return as_means_prior(given, "intercept", records.traits)

    def declare(self, terms: dict[str, BuiltTerm]) -> None:
        records = self.context.records
        intercept = declare("intercept", self.intercept, None, ("trait",))
        mean = sum((term.values for term in terms.values()), intercept)
        noise = declare_covariance("residual_covariance", self.context.noise)
        if isinstance(self.context.noise, Prior):
            declare_correlation("residual_correlation", noise)
        for prefix, values in genetic_values(terms).items():
            centred = values - values.mean(axis=0)
            genetic = centred.T @ centred / centred.shape[0]
            genetic = pm.Deterministic(f"{prefix}genetic_covariance", genetic, dims=TRAIT_PAIR)
            if not prefix:
                declare_correlation("genetic_correlation", genetic)
                declare_heritability(genetic, noise, terms, records)
        if records.weights is not None:
            noise = noise / records.weights[:, None, None]
        if np.isnan(records.values).any():
            # As a tensor the NaNs stay in the data, where PyMC would make unknowns of them.
            observed = pt.constant(records.values)
            PartlyObservedNormal("y", mean, noise, observed=observed, dims=records.dims)
        else:
            pm.MvNormal("y", mean, noise, observed=records.values, dims=records.dims)

    def connect(self, chain: ChainState) -> list[Update]:
        assert isinstance(chain, TraitChainState)
        steps = self._location(chain, TraitMeans)
        if noise := owned_covariance(chain, "residual_covariance", self.context.noise):
            steps.append(ResidualCovariance(chain, noise))
        return steps

    def start(self, heritability: float, rng: np.random.Generator) -> dict[str, Any]:
        records = self.context.records
        start = {}
        if isinstance(self.intercept, NormalPrior):
            start["intercept"] = rng.normal(records.mean, 3.0 * self.standard_error)
        if isinstance(self.context.noise, WishartPrior):
            start["residual_covariance"] = np.diag(self.context.guess(heritability))
        return start
