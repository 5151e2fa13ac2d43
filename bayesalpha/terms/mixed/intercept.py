"""The intercept, which every regression has."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
from numpy.typing import ArrayLike

from bayesalpha.distributions.priors import (
    REAL,
    Known,
    NormalPrior,
    Prior,
    PriorLike,
    as_prior,
    declare,
    supported,
)
from bayesalpha.distributions.trait_priors import as_means_prior
from bayesalpha.kernels.jit import ByTrait
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.update import Update
from bayesalpha.step_methods.likelihoods.normal import Intercept, TraitMeans
from bayesalpha.step_methods.normal.fixed_effects import FixedEffects, FixedShift, locate
from bayesalpha.terms.core.context import Context
from bayesalpha.terms.core.sampler import BuiltTerm, Start, TermSampler

PRIOR_SDS = 100.0  # The sd of the intercept's default prior, in phenotypic sds.


def _with_fixed_effects(chain: ChainState, *intercept: FixedShift) -> list[Update]:
    return [make(FixedEffects(chain, *intercept)) for make in chain.with_fixed_effects]


@dataclass(frozen=True, eq=False)
class InterceptSampler(TermSampler):
    """It comes after the other terms, and draws the fixed effects together with the intercept."""

    context: Context
    prior: Known | Prior
    is_given: bool

    @property
    def variables(self) -> list[str]:
        return ["intercept"]

    @property
    def _standard_error(self) -> ByTrait:
        return np.sqrt(self.context.total_variance / len(self.context.records))

    def connect(self, chain: ChainState) -> list[Update]:
        chain.intercept = chain.slot("intercept")
        if not (chain.owns("intercept") and isinstance(self.prior, NormalPrior)):
            return _with_fixed_effects(chain) + locate(chain)
        slot = chain.free("intercept")
        chain.intercept_prior = self.prior
        ones = np.ones((len(self.context.records), 1))
        alone = TraitMeans if self.context.n_traits else Intercept
        shift = FixedShift(slot, ones, self.prior)
        own = locate(chain, shift) or [alone(chain, slot, self.prior)]
        return _with_fixed_effects(chain, shift) + own

    def start(self, heritability: float, rng: np.random.Generator) -> Start:
        if self.context.n_traits and not isinstance(self.prior, NormalPrior):
            return {}
        mean = rng.normal(self.context.mean, 3.0 * self._standard_error)
        return {"intercept": mean if self.context.n_traits else supported(self.prior, mean)}

    def spreads(self) -> dict[str, ArrayLike]:
        return {"intercept": self._standard_error}


def build_intercept(context: Context, given: PriorLike, inflation: float) -> BuiltTerm:
    """Add the intercept to the current model. Its default is a wide normal about the mean of y.

    It is wider by the `inflation` of its standard error that the fixed effects cause.
    """
    prior: Known | Prior
    if given is None:
        sd = inflation * PRIOR_SDS * np.sqrt(context.total_variance)
        prior = NormalPrior(pm.Normal.dist(context.mean, sd), context.mean, sd**-2.0)
    elif context.n_traits:
        prior = as_means_prior(given, "intercept", context.records.traits)
    else:
        prior = as_prior(given, "intercept", REAL)
    values = declare("intercept", prior, None, context.records.dims[1:])
    return BuiltTerm(values, InterceptSampler(context, prior, given is not None), {})
