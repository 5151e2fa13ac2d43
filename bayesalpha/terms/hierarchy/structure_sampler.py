"""Which steps sample the deviations of the `structures`, and where their chains start."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bayesalpha.distributions.priors import ChiSquaredPrior, Known, Prior, supported
from bayesalpha.distributions.trait_priors import WishartPrior
from bayesalpha.kernels.jit import Floats
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.slots import Slot
from bayesalpha.step_methods.core.update import Update
from bayesalpha.step_methods.hierarchy.gibbs import DeviationSweep
from bayesalpha.step_methods.hierarchy.joint_moves import DeviationShift
from bayesalpha.step_methods.hierarchy.state import DeviationSlots, DeviationState, FamilyLayout
from bayesalpha.step_methods.hierarchy.structures import (
    DeviationMatrix,
    FamilyRescale,
    FamilyVariance,
)
from bayesalpha.terms.core.context import Context
from bayesalpha.terms.core.sampler import Start, TermSampler


@dataclass(frozen=True, eq=False)
class _StructureSampler(TermSampler):
    """The variable `name` has the `prior`. `guess` is that of one deviation's variance."""

    context: Context
    layout: FamilyLayout
    name: str
    prior: Known | Prior
    guess: float

    @property
    def _effects(self) -> str:
        return self.context.names("marker_effects")

    @property
    def variables(self) -> list[str]:
        return [self._effects, self.name]

    @property
    def integrated(self) -> list[str]:
        return [self._effects]

    def _join(self, chain: ChainState, independent: Floats, **slots: Slot) -> DeviationState:
        """Add the term to a chain. `independent` are the parameters that give B = I."""
        effects = chain.slot(self._effects)
        term = DeviationState(chain, self.layout, DeviationSlots(effects, Slot(1.0), **slots))
        chain.terms.append(term)
        if self.context.tuned and chain.owns(self._effects):
            typical = term.chromosomes.recursion(independent)
            ratio = self.context.noise_ratio(self.context.guess() / self.guess)
            free = chain.free(self._effects)
            chain.imitators.append(functools.partial(DeviationShift, term, free, typical, ratio))
        return term

    def _sweep(self, term: DeviationState) -> list[Update]:
        chain = term.chain
        return (
            [DeviationSweep(term, chain.free(self._effects))] if chain.owns(self._effects) else []
        )

    def _scattered(self, variance: float, rng: np.random.Generator) -> Start:
        shape = len(self.layout.designs), len(self.layout.chromosomes.order)
        return {self._effects: variance**0.5 * rng.standard_normal(shape)}

    def spreads(self) -> dict[str, ArrayLike]:
        return {self._effects: self.guess**0.5}


class FamilyVarianceSampler(_StructureSampler):
    """Independent deviations, with a variance for each family."""

    def connect(self, chain: ChainState) -> list[Update]:
        term = self._join(chain, np.empty(0), by_family=chain.slot(self.name))
        steps = self._sweep(term)
        if not (chain.owns(self.name) and isinstance(self.prior, Prior)):
            return steps
        variances = chain.free(self.name)
        if steps and self.context.tuned:
            steps.append(FamilyRescale(term, chain.free(self._effects), variances, self.prior))
        if isinstance(self.prior, ChiSquaredPrior):
            steps.append(FamilyVariance(term, variances, self.prior))
        return steps

    def start(self, heritability: float, rng: np.random.Generator) -> Start:
        variance = self.guess * heritability / self.context.heritability
        start = self._scattered(variance, rng)
        if isinstance(self.prior, Prior):
            start[self.name] = np.full(len(self.layout.designs), supported(self.prior, variance))
        return start


class UnstructuredSampler(_StructureSampler):
    """Deviations with one covariance matrix."""

    @property
    def covariances(self) -> list[str]:
        return [self.name]

    def connect(self, chain: ChainState) -> list[Update]:
        identity = np.eye(len(self.layout.chromosomes.order))
        term = self._join(chain, identity, correlation=chain.slot(self.name))
        steps = self._sweep(term)
        if chain.owns(self.name) and isinstance(self.prior, WishartPrior):
            steps.append(DeviationMatrix(term, chain.free(self.name), self.prior))
        return steps

    def start(self, heritability: float, rng: np.random.Generator) -> Start:
        variance = self.guess * heritability / self.context.heritability
        start = self._scattered(variance, rng)
        if isinstance(self.prior, WishartPrior):
            start[self.name] = variance * np.eye(len(self.layout.chromosomes.order))
        return start
