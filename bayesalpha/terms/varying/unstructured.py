"""Any covariance between the columns, by default inverse Wishart."""

import functools

import numpy as np
from pytensor.tensor import TensorVariable

from bayesalpha.distributions.priors import Known, Prior, PriorLike
from bayesalpha.distributions.trait_priors import (
    WishartPrior,
    as_covariance_prior,
    declare_covariance,
    wishart_with_mean,
)
from bayesalpha.kernels.jit import Floats
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.parameters import owned_covariance
from bayesalpha.step_methods.core.update import Update
from bayesalpha.step_methods.varying.state import VaryingDesign, VaryingPart
from bayesalpha.step_methods.varying.unstructured import Coefficients, UnstructuredSweep
from bayesalpha.terms.core.context import Context
from bayesalpha.terms.core.sampler import Start
from bayesalpha.terms.varying.sampler import VaryingSampler


class Unstructured(VaryingSampler):
    """Genetic or permanent coefficients. The update of the first also draws the second."""

    permanent: "Unstructured | None" = None

    def __init__(
        self, context: Context, design: VaryingDesign, guess: Floats, given: PriorLike
    ) -> None:
        super().__init__(context, design, guess)
        self._prior: Known | Prior = (
            wishart_with_mean(guess, context.df)
            if given is None
            else as_covariance_prior(given, self.covariance_name, self.axis.labels)
        )

    def declare_covariance(self) -> TensorVariable:
        return declare_covariance(self.covariance_name, self._prior, None, self.axis.pair)

    @property
    def variables(self) -> list[str]:
        return [self.name, self.covariance_name]

    @property
    def covariances(self) -> list[str]:
        return [self.covariance_name]

    def start(self, heritability: float, rng: np.random.Generator) -> Start:
        if not isinstance(self._prior, WishartPrior):
            return {}
        return {self.covariance_name: self.guess_factor(heritability) * self.guess}

    def _coefficients(self, chain: ChainState) -> Coefficients:
        name = self.covariance_name
        unknown = owned_covariance(chain, name, self._prior)
        return Coefficients(self.design, chain.free(self.name), chain.slot(name), unknown)

    def connect(self, chain: ChainState) -> list[Update]:
        if not self.context.genetic:
            return []
        terms = [self, *filter(None, [self.permanent])]
        part = VaryingPart([(term.design, chain.slot(term.name)) for term in terms])
        chain.terms.append(part)
        if chain.owns(*(term.name for term in terms)):
            permanent = self.permanent._coefficients(chain) if self.permanent else None
            make = functools.partial(
                UnstructuredSweep, chain, part, self._coefficients(chain), permanent
            )
            chain.with_fixed_effects.append(make)
        return []
